"""Adding an increment to the copy of a layered model's restart. The first rank writes; all calls are collective."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import RunError
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.file_bands import fetch_file_bands, short_bands
from parda.formats.gridded.staggered import Staggered, with_faces
from parda.formats.models.corrections import open_copies
from parda.formats.models.interface import Correction
from parda.formats.netcdf import pieces_of, read_raw, read_values
from parda.formats.piece_marks import Piece
from parda.formats.store import writing
from parda.parallel.bands import shared_rows
from parda.parallel.topology import Point

Watcher = Callable[[slice, np.ndarray, np.ndarray], None]


@contextmanager
def on_first_rank(domain: Domain, path: Path) -> Iterator[tuple[ExitStack, Callable[[Callable[[], object]], None]]]:
    """A stack for what the first rank holds open, and a function that runs one of its steps of writing."""
    comm = domain.grid.comm

    def step(action: Callable[[], object]) -> None:
        with comm.together(), comm.clock.section("I/O"), writing(path):
            if comm.is_root:
                action()

    with ExitStack() as stack:
        yield stack, step
        step(stack.close)


def bands_on_first_rank(
    domain: Domain,
    field: np.ndarray,
    point: Point,
    shape: tuple[int, int],
    write: Callable[[int, slice, np.ndarray], None],
    grain: int = 1,
) -> None:
    """It calls `write` with the files' level, some rows and a tile field's values there, for planes of this `shape`."""
    grid, layout = domain.grid, domain.layout
    bands = short_bands(slice(0, shape[0]), shape[0], grain) if grid.comm.is_root else []

    def stored(k: int, n: int, band: np.ndarray) -> None:
        write(layout.file_level(k) * (field.ndim > 2), bands[n], with_faces(band, shape[1], layout.topology.periodic))

    fetch_file_bands(grid, layout, field, bands, stored, point, shape[0] > layout.shape[0])


def add_to_copies(
    domain: Domain,
    copies: Mapping[Path, Path],
    source: Staggered,
    record: int,
    change: np.ndarray,
    point: Point = "T",
    watch: Watcher | None = None,
) -> None:
    """Missing and unchanged values keep their bits. The first rank shows `watch` each band, old and new."""
    opened: list[tuple[Piece, netCDF4.Dataset]] = []

    def add(level: int, rows: slice, band: np.ndarray) -> None:
        before, after = np.zeros((2, *band.shape))
        with writing(copies[source.path]):
            for piece, dataset in opened:
                y, x = piece.place(variable := dataset[source.name])
                ours, theirs = shared_rows(rows, y)
                if not (change := band[ours, x]).size:
                    continue
                variable.set_auto_maskandscale(False)
                # A restart may keep several time levels of the model's scheme, and all take the increment.
                parts = zip(source.roles, source.index(level, record, theirs), variable.shape, strict=True)
                for index in product(*(range(size) if role == "-" else [part] for role, part, size in parts)):
                    old = read_raw(variable, index)
                    changes = (change != 0) & ~np.isnan(read_values(variable, index, valid_range=False))
                    variable[index] = new = np.where(changes, old + change, old).astype(old.dtype)
                    before[ours, x], after[ours, x] = old, new
        if watch:
            watch(rows, before, after)

    with on_first_rank(domain, copies[source.path]) as (stack, step):
        step(lambda: opened.extend(open_copies(pieces_of(source.path), copies, stack)))
        bands_on_first_rank(domain, change, point, source.stored_shape, add, source.grain)


def sea_level_change(correction: Correction) -> np.ndarray:
    """One that would empty a column is refused."""
    grid, change = correction.domain.grid, correction.increment.or_zeros("ssh")
    assert correction.layers
    if grid.comm.any(((change < 0) & (change <= -correction.layers.thickness.sum(axis=0))).any()):
        raise RunError.shared(
            "output.restart: the increment lowers the sea below its floor in a shallow column. "
            "Check the sea level observations, or lower covariance.ssh.sigma."
        )
    return change


def depth_mean(correction: Correction, name: str) -> np.ndarray:
    assert correction.layers
    shares = correction.layers.shares(correction.domain.grid.variables[name].point)
    return np.cumsum(shares * correction.increment.or_zeros(name), axis=0)[-1]

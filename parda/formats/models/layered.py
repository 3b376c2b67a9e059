"""What the models whose levels may differ by column have in common."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.catalogue import Record, of_each_file, search_variable
from parda.formats.gridded.dates import ASK_FOR_EPOCH
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.layered import CENTRES, THICKNESS, Levels, ModelCatalogue
from parda.formats.gridded.source import Source, gridded_variables
from parda.formats.gridded.staggered import Staggered
from parda.formats.models.copies import add_to_copies
from parda.formats.models.interface import Correction, Model
from parda.formats.netcdf import describe, find_variable
from parda.formats.times import iso_time
from parda.grid.mesh import Mesh
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator
from parda.settings.files import expand
from parda.settings.inputs import BackgroundSettings


@dataclass(frozen=True)
class Holding:
    """What one file holds."""

    sources: dict[str, Source]
    levels: Levels | None  # None if it has only z levels, or no levels
    clock: np.ndarray  # increases with each record's time, whether or not the date is known
    is_restart: bool = False


class LayeredModel(Model):
    def holding(self, path: Path, settings: BackgroundSettings) -> Holding:
        """Not collective."""
        raise NotImplementedError

    def holdings(self, comm: Communicator, paths: Sequence[Path], settings: BackgroundSettings) -> list[Holding]:
        return of_each_file(comm, paths, lambda path: self.holding(path, settings))

    def catalogue(self, comm: Communicator, settings: BackgroundSettings) -> ModelCatalogue:
        paths = comm.on_root(lambda: expand(settings.files, "background.files"))
        holdings = self.holdings(comm, paths, settings)
        with comm.together():
            return _assemble(paths, holdings, settings)

    def read_states(self, domain: Domain, settings: BackgroundSettings) -> Trajectory:
        """Only for a domain of z levels; see `read_background`."""
        catalogue = self.catalogue(domain.grid.comm, settings)
        if catalogue.levels:
            raise InputError.shared(
                f"{catalogue.records['temperature'][0].source} is on levels that differ by column, but grid.file has "
                "z levels. Name the grid of the model that wrote it."
            )
        return super().read_states(domain, settings)

    def correct_declared(
        self, copies: dict[Path, Path], correction: Correction, name: str, record: Record, change: np.ndarray
    ) -> bool:
        source = record.source
        if change.ndim == 2 and source.level_count > 1:  # ice by categories
            return False
        if not isinstance(source, Staggered):  # in another file than the temperature
            source = Staggered(**vars(source), stored_shape=source.shape)
        self.add_to_restart(copies, correction, source, record.position, change)
        return True

    def add_to_restart(
        self, copies: dict[Path, Path], correction: Correction, source: Staggered, record: int, change: np.ndarray
    ) -> None:
        """At T points."""
        add_to_copies(correction.domain, copies, source, record, change)


def as_layered(mesh: Mesh, floor: np.ndarray) -> Mesh:
    """For `layered_grid`, from a mesh that was made with `counted_levels`."""
    return dataclasses.replace(mesh, floor=np.where(mesh.levels > 0, floor, 0.0))


def counted_levels(wet: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `levels`, `depth` and `faces` of a mesh whose levels are only numbered."""
    return (wet * count).astype(np.int16), np.arange(count) + 0.5, np.arange(count + 1.0)


def find_fields(
    path: Path, dataset: netCDF4.Dataset, settings: BackgroundSettings, own_names: Mapping[str, Sequence[str]]
) -> dict[str, netCDF4.Variable]:
    """By the case's names, else by the model's own, else by the usual ones."""
    names: dict[str, str] = {str(key): name for key, name in settings.names.items()}
    found, fields = {}, functools.cache(lambda: gridded_variables(dataset))
    for key in dict.fromkeys([*VARIABLES, *own_names]):
        variable = find_variable(dataset, *([names[key]] if key in names else own_names.get(key, ())))
        if variable is None and key in VARIABLES and key not in names:
            variable = search_variable(path, fields(), key)
        if variable is not None and variable.ndim >= 2:
            found[key] = variable
    return found


def staggered(
    path: Path,
    key: str,
    variable: netCDF4.Variable,
    cells: tuple[int, int],
    role: Callable[[netCDF4.Dimension], str],
    times: np.ndarray | None,
) -> Staggered:
    """`role` tells what each dimension before the last two is. `cells` is the shape of the tracers' planes."""
    roles, stored = "".join(map(role, variable.get_dims()[:-2])) + "yx", variable.shape[-2:]
    along = {"u": 1, "v": 0}.get(key)
    if any(abs(have - need) > (axis == along) for axis, (have, need) in enumerate(zip(stored, cells, strict=True))):
        raise InputError(
            f"{describe(variable)} has {stored[1]} x {stored[0]} points, which do not suit cells of {cells[1]} x "
            f"{cells[0]}. Keep the model's own order of dimensions, and cut all variables alike."
        )
    if 0 in variable.shape:
        raise InputError(f"{describe(variable)} is empty. Use a file that holds data.")
    plain = Source.with_roles(path, variable, roles, times if "t" in roles else None)
    on_cells = dataclasses.replace(plain, shape=cells, axes=None, on_face=True, heeds_range=False)
    return Staggered(**vars(on_cells), stored_shape=stored, is_current=along is not None)


def _assemble(paths: list[Path], holdings: list[Holding], settings: BackgroundSettings) -> ModelCatalogue:
    """A restart's record comes before another file's of the same time."""
    holdings = sorted(holdings, key=lambda holding: not holding.is_restart)
    where = str(paths[0]) + (f" and the {len(paths) - 1} other background files" if len(paths) > 1 else "")
    first = next((holding for holding in holdings if "temperature" in holding.sources), None)
    notes: list[str] = []
    series = {key: found for key in (*VARIABLES, THICKNESS, CENTRES) if (found := _by_time(key, holdings, notes))}
    for key in ("temperature", "salinity", *map(str, settings.names)):
        if key not in series and key != "mixing":
            raise InputError(
                f"No {key} variable was found in {where}. Add its file to background.files, "
                f'or give its name with background.names = {{ {key} = "NAME" }}.'
            )
    assert first
    for holding in holdings:
        if "temperature" in holding.sources and (holding.levels is None) != (first.levels is None):
            raise InputError(
                f"Of {first.sources['temperature'].path} and {holding.sources['temperature'].path}, one is on z levels "
                "and one on the model's own. Keep one kind in background.files."
            )
    if first.levels is None:
        series = {key: found for key, found in series.items() if key in VARIABLES}
    times = sorted(series["temperature"], key=lambda time: time or 0)
    records = {}
    for key, found in series.items():
        if len(found) == 1 and (len(times) == 1 or None in found):
            records[key] = list(found.values()) * len(times)
        elif lacking := [time for time in times if time not in found]:
            source = next(iter(found.values())).source
            problem = f"{source} has no record at " + ("that time" if lacking[0] is None else iso_time(lacking[0]))
            if key in ("salinity", THICKNESS, CENTRES):
                raise InputError(f"{problem}, as the temperature has. Give both the same times.")
            notes.append(f"{problem}, as the temperature has, so it is left out.")
        else:
            records[key] = [found[time] for time in times]
    dates = None if times == [None] else np.array(times, np.int64)
    own = [n for n, each in enumerate(records["temperature"]) if each.source is first.sources["temperature"]]
    preferred = own[-1] if first.is_restart else 0
    notes = list(dict.fromkeys(notes))
    return ModelCatalogue(
        dates, records, notes=tuple(notes), levels=first.levels, paths=tuple(paths), preferred=preferred
    )


def _by_time(key: str, holdings: list[Holding], notes: list[str]) -> dict[int | None, Record]:
    holders = [holding for holding in holdings if key in holding.sources]
    records: dict[int | None, Record] = {}
    for holding in holders:
        source = holding.sources[key]
        if source.times is None:
            if len(holders) > 1:
                other = next(each for each in holders if each is not holding).sources[key]
                raise InputError(
                    f"{source} has no date, and {other.path} holds the {key} too. "
                    f"{ASK_FOR_EPOCH}, or leave one out of background.files."
                )
            if (count := holding.clock.size * ("t" in source.roles)) > 1:
                notes.append(
                    f"{source.path} has no dates, so only the latest of its {count} records is used. {ASK_FOR_EPOCH}."
                )
            return {None: Record(source, int(holding.clock.argmax()) if count else 0)}
        for position, time in enumerate(source.times.tolist()):
            earlier = records.setdefault(time, Record(source, position)).source
            if earlier is not source and key == "temperature":
                notes.append(f"{source.path} repeats {iso_time(time)}, which is taken from {earlier.path}.")
    return records

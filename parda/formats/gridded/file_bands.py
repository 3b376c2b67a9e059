"""A tile field as rows of a model's own files, for the ranks that alone can write them."""

from collections.abc import Callable, Sequence

import numpy as np

from parda.formats.gridded.layout import FileLayout
from parda.grid.geometry import Grid
from parda.parallel.bands import USUAL_BANDS, fetch_bands, split_rows
from parda.parallel.topology import Point


def short_bands(rows: slice, height: int, grain: int = 1) -> list[slice]:
    """These rows, of a file of `height`, in bands that are each a small part of a level."""
    count = rows.stop - rows.start
    bands = split_rows(count, -(-count * USUAL_BANDS // height), grain)
    return [slice(rows.start + band.start, rows.start + band.stop) for band in bands]


def fetch_file_bands(
    grid: Grid,
    layout: FileLayout,
    field: np.ndarray,
    wanted: Sequence[slice],
    write: Callable[[int, int, np.ndarray], None],
    point: Point = "T",
    from_south_face: bool = False,
) -> None:
    """Call `write(k, n, band)` with each level of a 2-D or 3-D tile field in this rank's nth `wanted` rows. Collective.

    A field on faces is a vector. A file that runs `from_south_face` has one more row, of zeros, before the layout's.
    """
    shift = int(from_south_face)
    inner = [slice(max(rows.start - shift, 0), max(rows.stop - shift, 1)) for rows in wanted]

    def arranged(k: int, n: int, band: np.ndarray) -> None:
        band = layout.band_to_file(band, inner[n], point, point != "T")
        write(k, n, np.pad(band, ((1, 0), (0, 0)))[: wanted[n].stop] if wanted[n].start < shift else band)

    needed = [layout.mesh_rows(rows) for rows in inner]
    fetch_bands(grid.comm, grid.tiling, needed, field.reshape(-1, *grid.tile.shape), arranged)

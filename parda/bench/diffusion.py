"""parda's horizontal correlation beside the Gaussian filter of gcm-filters, on real coasts and one core."""

from typing import Any

import numpy as np

from parda.bench.unit import best_seconds, copy_seconds
from parda.covariance.horizontal.root import HorizontalRoot
from parda.covariance.scales import Scales
from parda.errors import InputError
from parda.examples.globe import global_mesh
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.parallel.communicator import Communicator
from parda.progress import Progress

_RESOLUTION = 0.25
_CELLS = 4.0
_ROUNDS = 5


def run() -> dict[str, float]:
    """Both smooth one surface field with exp(-r²/2L²), L being four local cells: parda as in a large analysis."""
    try:
        import gcm_filters  # noqa: F401
    except ImportError:
        raise InputError("This benchmark needs gcm-filters. Run launch/setup, or install parda[bench].") from None
    grid = Grid(global_mesh(Communicator.alone(), _RESOLUTION, 1), Communicator.alone())
    noise, wet = Fields.random(grid, ["ssh"])["ssh"], grid.levels() > 0
    root = HorizontalRoot(grid, Scales.from_cells(grid, _CELLS), ("T",), 1, None, Progress())
    plane = np.empty((1, *grid.tile.shape), np.float32)

    def correlate(field: np.ndarray = noise) -> np.ndarray:
        plane[:] = field
        for _ in root.correlate(lambda _: plane):
            pass
        return plane[0]

    general, regular = _filters(grid)
    # A filter keeps a constant, and a correlation does not.
    ours, theirs = correlate()[wet] / correlate(wet)[wet], general(noise)[wet]
    difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    # They take turns, as a shared machine's speed drifts.
    runs = (correlate, lambda: general(noise), lambda: regular(noise))
    parda, rival, simple = np.transpose([[best_seconds(run, 2) for run in runs] for _ in range(_ROUNDS)])
    return {
        "points": noise.size,
        "copy_ns": copy_seconds(grid.comm) * 1e9,
        "parda_ns_per_point": np.median(parda) / noise.size * 1e9,
        "gcm_filters_ns_per_point": np.median(rival) / noise.size * 1e9,
        "times_faster": np.median(rival / parda),
        "times_faster_than_its_regular_grid_filter": np.median(simple / parda),
        "relative_difference": float(difference),
    }


def _filters(grid: Grid) -> list[Any]:
    """gcm-filters with true metrics and varying scales, as parda has; and its cheaper filter that ignores both."""
    import gcm_filters
    import xarray

    def plane(values: np.ndarray) -> Any:
        return xarray.DataArray(np.asarray(values, float), dims=("y", "x"))

    wet, widest = grid.levels() > 0, grid.dx().max()
    # Its faces are the western and southern ones. With the scale following the cells, the polynomial that it
    # chooses for the widest cell is enough for all, and as short as it can be.
    west = [np.roll(size("U"), 1, axis=1) / widest for size in (grid.dx, grid.dy)]
    south = [np.roll(size("V"), 1, axis=0) / widest for size in (grid.dx, grid.dy)]
    metrics = {
        "wet_mask": wet,
        "area": grid.area() / widest**2,
        "dxw": west[0],
        "dyw": west[1],
        "dxs": south[0],
        "dys": south[1],
    }
    metrics |= {"kappa_w": (west[0] / west[0].max()) ** 2, "kappa_s": (south[1] / south[1].max()) ** 2}
    kinds = {
        gcm_filters.GridType.IRREGULAR_WITH_LAND: metrics,
        gcm_filters.GridType.REGULAR_WITH_LAND: {"wet_mask": wet},
    }
    filters = [
        gcm_filters.Filter(
            filter_scale=np.sqrt(12) * _CELLS,
            dx_min=1.0,
            filter_shape=gcm_filters.FilterShape.GAUSSIAN,
            grid_type=kind,
            grid_vars={name: plane(values) for name, values in variables.items()},
        )
        for kind, variables in kinds.items()
    ]
    return [lambda field, f=f: f.apply(plane(field), dims=["y", "x"]).values for f in filters]

"""This machine's seconds for each thing that the cost model counts."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from parda.bench.counts import LENGTH_CELLS, Counts, predict, profile_count
from parda.bench.workload import Timing, profile_problem, time_iterations
from parda.covariance.scales import Scales
from parda.examples.axes import even_centres, stretched_depths
from parda.grid.geometry import Grid
from parda.grid.lonlat import lonlat_mesh
from parda.grid.mesh import Mesh
from parda.parallel.communicator import Communicator

# Squares like the tiles of large runs: their side, and the share of their cells that is wet.
_BOXES = [(side, wet) for side in (16, 56, 160) for wet in (0.0, 0.5, 1.0)]
# The counts that each part's time grows with, besides a fixed cost for Python's calls.
_PARTS = {
    "horizontal diffusion": ("padded_points", "swept"),
    "halos": ("ghosts",),
    "the rest": ("points", "wet_cells"),
}


@dataclass(frozen=True)
class Rates:
    """Of one iteration on one core, with nothing sent."""

    seconds_for_each: dict[str, float]  # by field of Counts, and "iteration" for the fixed cost
    worst_misfit: float  # as a share of a box's time

    def seconds(self, counts: Counts) -> np.ndarray:
        """For each rank."""
        return sum((rate * _amount(counts, name) for name, rate in self.seconds_for_each.items()), np.zeros(1))


def measure_rates(levels: int) -> Rates:
    """Time the workload on this rank alone, on boxes of several sizes and depths, and fit the rates."""
    meshes = [_box(side, wet, levels) for side, wet in _BOXES]
    return fit_rates([predict(mesh, 1) for mesh in meshes], [_fastest(mesh) for mesh in meshes])


def fit_rates(counts: list[Counts], timings: list[Timing]) -> Rates:
    """Non-negative least squares for each part, with each box weighted by its own total time."""
    totals = np.array([timing.seconds for timing in timings])
    spent = {part: np.array([timing.sections.get(part, 0.0) for timing in timings]) for part in _PARTS}
    spent["the rest"] = totals - sum(spent.values())
    rates = {"iteration": 0.0}
    for part, causes in _PARTS.items():
        names = ("iteration", *causes)
        amounts = np.array([[_amount(box, name)[0] for name in names] for box in counts]) / totals[:, None]
        scale = amounts.max(axis=0)
        for name, rate in zip(names, nnls(amounts / scale, spent[part] / totals)[0] / scale, strict=True):
            rates[name] = rates.get(name, 0.0) + float(rate)
    fitted = np.concatenate([Rates(rates, 0.0).seconds(box) for box in counts])
    return Rates(rates, float(np.abs(fitted / totals - 1).max()))


def _amount(counts: Counts, name: str) -> np.ndarray:
    return np.ones(counts.points.size) if name == "iteration" else getattr(counts, name)


def _box(side: int, wet: float, levels: int) -> Mesh:
    """Periodic, so that it has a halo to fill. One column stays wet, for a profile."""
    depths = np.full((side, side), round(wet * levels))
    depths[side // 2, side // 2] = levels
    return lonlat_mesh(
        even_centres(0, 360, 360 / side), even_centres(-5, 5, 10 / side), stretched_depths(levels), depths
    )


def _fastest(mesh: Mesh) -> Timing:
    """Many short runs, of which one is likely to be undisturbed."""
    grid = Grid(mesh, Communicator.alone())
    problem = profile_problem(grid, Scales.from_cells(grid, LENGTH_CELLS), profile_count(mesh))
    return min((time_iterations(problem, 1) for _ in range(8)), key=lambda timing: timing.seconds)

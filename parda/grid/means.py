"""Means over a region that follow a cycle's progress. They are collective, and None where there is nothing."""

from typing import Any

import numpy as np

from parda.grid.fields import Fields, State
from parda.grid.geometry import Grid
from parda.parallel.sums import exact_dots


def cycle_means(inside: np.ndarray, background: State, increment: Fields) -> dict[str, Any]:
    """The increments by level, and the depth of 20 °C before and after them, over the cells `inside`."""
    grid, before = increment.grid, background["temperature"]
    columns = grid.area() * inside.any(axis=0)
    fields = {"background": before, "analysis": before + increment["temperature"]}
    return {
        "depth": grid.depth.tolist(),
        "increments": {name: level_means(grid, inside, increment[name]) for name in ("temperature", "salinity")},
        "d20": {name: area_mean(grid, columns, isotherm_depth(grid, field)) for name, field in fields.items()},
    }


def area_mean(grid: Grid, weights: np.ndarray, plane: np.ndarray) -> float | None:
    """Of the plane's finite values."""
    known = np.isfinite(plane)
    total, area = exact_dots(grid.comm, [(weights, np.where(known, plane, 0.0)), (weights, known.astype(float))])
    return float(total / area) if area else None


def level_means(grid: Grid, inside: np.ndarray, field: np.ndarray) -> dict[str, list[float | None]]:
    """The "mean" and "rms" on each level, over the cells `inside`."""
    area = grid.area()
    squares = [area_mean(grid, area * cells, plane**2) for cells, plane in zip(inside, field, strict=True)]
    return {
        "mean": [area_mean(grid, area * cells, plane) for cells, plane in zip(inside, field, strict=True)],
        "rms": [square and square**0.5 for square in squares],
    }


def isotherm_depth(grid: Grid, temperature: np.ndarray, value: float = 20.0) -> np.ndarray:
    """Metres to where each column first cools through `value`, linear between levels; else NaN. Not collective."""
    depth = np.full(grid.tile.shape, np.nan)
    for k in range(grid.nz - 1, 0, -1):
        upper, lower = temperature[k - 1].astype(float), temperature[k].astype(float)
        crosses = (upper >= value) & (lower < value) & (k < grid.levels())
        share = (upper[crosses] - value) / (upper[crosses] - lower[crosses])
        depth[crosses] = grid.depth[k - 1] + share * (grid.depth[k] - grid.depth[k - 1])
    return depth

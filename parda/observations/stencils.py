"""The cells and weights that interpolate a field to a site.

Weights are bilinear in the fractional indices. On each of the two levels around the site they are renormalised
over the wet points, and the levels are then joined linearly in depth, so that a field which varies with depth
alone is sampled beside a slope just as in open water.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parda.grid.mesh import Mesh
from parda.observations.records import Status
from parda.observations.sites import run_starts
from parda.parallel.topology import Point

_CHUNK = 8192  # sites at a time, so that the work arrays stay in the cache
_ROUNDING = 1e-10  # of a fractional index
_REACH = 1e-3  # a wet point with less weight than this does not make a site wet


class Terms(NamedTuple):
    """Some sites' terms, each site's together."""

    counts: np.ndarray  # for each site
    level: np.ndarray
    cell: np.ndarray  # flat global column
    weight: np.ndarray


def site_status(mesh: Mesh, sites: np.ndarray, point: Point) -> np.ndarray:
    """USED where there are wet points to interpolate from, else ON_LAND or BELOW_FLOOR."""
    status: list[np.ndarray] = [np.zeros(0, np.uint8)]
    for part, run, corners in corner_chunks(mesh, sites, point):
        wet = (corners.levels > 0) & (corners.weight > _REACH)
        floor = np.where(wet, mesh.shallowest(mesh.floor, corners.j, corners.i, point), -np.inf).max(axis=0)[run]
        reasons = np.select([floor == -np.inf, part["depth"] > floor], [Status.ON_LAND, Status.BELOW_FLOOR])
        status.append(reasons.astype(np.uint8))
    return np.concatenate(status)


def interpolation_terms(mesh: Mesh, sites: np.ndarray, point: Point, has_depth: bool, vector: bool) -> Iterator[Terms]:
    """The terms of successive chunks of sites. A `vector` component changes sign across the fold."""
    for part, run, corners in corner_chunks(mesh, sites, point):
        cell, mirrored = mesh.topology.source(corners.j, corners.i, point)
        position = np.interp(part["depth"] * has_depth, mesh.depth, np.arange(mesh.depth.size)) * has_depth
        upper = position.astype(np.int32)
        level = np.stack([upper, upper + 1])
        weight = corners.weight[:, run] * (level[:, None] < corners.levels[:, run])  # (level, corner, site)
        total = (weight[:, 0] + weight[:, 1]) + (weight[:, 2] + weight[:, 3])
        lower_share = (position - upper) * (total[1] > 0)
        weight *= (np.stack([1 - lower_share, lower_share]) / np.where(total > 0, total, 1.0))[:, None]
        if vector:
            weight *= np.where(mirrored, -1.0, 1.0)[:, run]
        weight = weight.reshape(8, -1).T
        site, slot = np.nonzero(weight)
        counts = np.bincount(site, minlength=part.size)
        yield Terms(counts, upper[site] + (slot >> 2), cell[slot & 3, run[site]], weight[site, slot])


class _Corners(NamedTuple):
    """The four points around each position, as (4, positions) arrays."""

    j: np.ndarray
    i: np.ndarray
    weight: np.ndarray
    levels: np.ndarray


def corner_chunks(mesh: Mesh, sites: np.ndarray, point: Point) -> Iterator[tuple[np.ndarray, np.ndarray, _Corners]]:
    """Some sites, the number of each one's position, and those positions' corners."""
    north, east = np.array([[0], [0], [1], [1]]), np.array([[0], [1], [0], [1]])
    for begin in range(0, sites.size, _CHUNK):
        part = sites[begin : begin + _CHUNK]
        starts = run_starts(part["j"], part["i"])
        row, y = _split(part["j"][starts] - 0.5 * (point == "V"))
        column, x = _split(part["i"][starts] - 0.5 * (point == "U"))
        j, i = row + north, column + east
        weight = np.where(north, y, 1 - y) * np.where(east, x, 1 - x)
        yield part, np.cumsum(starts) - 1, _Corners(j, i, weight, mesh.shallowest(mesh.levels, j, i, point))


def _split(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    whole = np.floor(index + _ROUNDING)
    return whole.astype(np.int64), np.where(index - whole > _ROUNDING, index - whole, 0.0)

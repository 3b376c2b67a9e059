"""The cells and weights that interpolate to a site from levels that differ by column.

Each of the four columns around the site is interpolated to the site's depth, and those that reach so deep are then
joined bilinearly. So no value travels along a sloping level.
"""

from collections.abc import Iterator

import numpy as np

from parda.grid.layers import Layers, among_layers, among_z_levels
from parda.observations.stencils import Terms, corner_chunks
from parda.parallel.route import Route
from parda.parallel.topology import Point

MOST_TERMS = 16  # four columns, two of the model's cells in each, and two z levels for each cell


def layered_terms(layers: Layers, sites: np.ndarray, point: Point, vector: bool, from_z: bool) -> Iterator[Terms]:
    """Terms on the model's own levels; or `from_z` those of H M, on z levels. The call itself is collective."""
    grid, mesh = layers.grid, layers.grid.mesh
    cells = [mesh.topology.source(at.j, at.i, point)[0].ravel() for _, _, at in corner_chunks(mesh, sites, point)]
    needed = np.unique(np.concatenate([np.zeros(0, np.int64), *cells]).clip(0))
    route = Route(grid.comm, grid.tiling.owner(needed))
    held = layers.centres_at(point).reshape(layers.own.nz, -1)
    depths = np.ascontiguousarray(route.reply(held[:, grid.tile_columns(route.send(needed))].T).T)
    has_water = ~np.isnan(depths).all(axis=0)

    def chunks() -> Iterator[Terms]:
        for part, run, corners in corner_chunks(mesh, sites, point):
            cell, mirrored = mesh.topology.source(corners.j, corners.i, point)
            column = np.searchsorted(needed, cell.clip(0))[:, run]  # (corner, site)
            floor = mesh.shallowest(mesh.floor, corners.j, corners.i, point)[:, run]
            wet = corners.levels[:, run]
            weight = corners.weight[:, run] * ((wet > 0) & has_water[column] & (part["depth"] <= floor))
            total = (weight[0] + weight[1]) + (weight[2] + weight[3])
            weight *= np.where(mirrored & vector, -1.0, 1.0)[:, run] / np.where(total > 0, total, 1.0)

            found = among_layers(depths, column.ravel(), np.tile(part["depth"], 4))
            level = np.reshape([found.upper, found.lower], (2, *column.shape))
            weight = weight * np.reshape([1 - found.weight, found.weight], level.shape)
            if from_z:
                found = among_z_levels(grid, np.nan_to_num(depths[level, column]), wet)
                level, weight = np.stack(found[:2]), weight * np.stack([1 - found.weight, found.weight])
            weight, level = (each.reshape(-1, part.size).T for each in (weight, level))
            site, slot = np.nonzero(weight)
            counts = np.bincount(site, minlength=part.size)
            yield Terms(counts, level[site, slot], cell[slot & 3, run[site]], weight[site, slot])

    return chunks()

"""The first baroclinic Rossby radius (Chelton et al. 1998), and correlation scales that follow it."""

import numpy as np

from parda.covariance.scales import Scales
from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.mesh import EARTH_RADIUS, GRAVITY, ROTATION_RATE
from parda.grid.seawater import REFERENCE_DENSITY, level_pressures, potential_density
from parda.grid.smoothing import smooth
from parda.kernels import kernel

_ITERATIONS = 6  # each divides the error of the speed by about 16
_SMOOTHING_PASSES = 4


def rossby_radius(state: State) -> np.ndarray:
    """Metres at T points: c / |f|, or the equatorial radius √(c / 2β) where that is less. 0 on land."""
    grid, speed = state.grid, wave_speed(state)
    beta = 2 * ROTATION_RATE * np.cos(np.radians(grid.latitude())) / EARTH_RADIUS
    return speed / np.maximum(np.maximum(np.abs(grid.coriolis()), np.sqrt(2 * beta * speed)), 1e-20)


def wave_speed(state: State) -> np.ndarray:
    return first_mode(state.grid, _buoyancy_jumps(state))


def first_mode(grid: Grid, jumps: np.ndarray, shape: np.ndarray | None = None) -> np.ndarray:
    """m/s: the largest c for which w'' + N² w / c² = 0 has a solution that is 0 at the surface and the floor.

    N² is lumped at the faces between cells, as `jumps` of buoyancy, and the mode is found by iterating with the
    Green's function of w''. A column without stratification has 0. `shape` gets w at T points, with a maximum of 1.
    """
    speed, floor = np.zeros(grid.tile.shape), np.maximum(grid.floor(), 1e-3)
    shape = np.zeros((0, *speed.shape), np.float32) if shape is None else shape
    _first_mode(jumps.astype(np.float32, copy=False), np.asarray(grid.mesh.faces[1:-1], float), floor, speed, shape)
    return speed


@kernel
def _first_mode(jumps: np.ndarray, faces: np.ndarray, floor: np.ndarray, speed: np.ndarray, shape: np.ndarray) -> None:
    count, nx = faces.size, floor.shape[1]
    mode, new = np.zeros((count + 2, nx)), np.zeros((count, nx))
    total, work, norm = np.zeros(nx), np.zeros(nx), np.zeros(nx)
    for j in range(len(floor)):
        bottom = floor[j]
        mode[1:-1] = 1.0
        for _ in range(_ITERATIONS):
            total[:] = 0.0
            for k in range(count):
                for i in range(nx):
                    total[i] += jumps[k, j, i] * mode[k + 1, i] * faces[k]
                    new[k, i] = total[i] * max(1 - faces[k] / bottom[i], 0.0)
            total[:], work[:], norm[:] = 0.0, 0.0, 1e-300
            for k in range(count - 1, -1, -1):
                for i in range(nx):
                    load, value = jumps[k, j, i] * mode[k + 1, i], new[k, i] + total[i] * faces[k]
                    work[i] += load * value
                    norm[i] += load * mode[k + 1, i]
                    total[i] += load * (1 - faces[k] / bottom[i])
                    mode[k + 1, i] = value
        for i in range(nx):
            speed[j, i], norm[i] = (
                np.sqrt(max(work[i] / norm[i], 0.0)),
                max(mode[:, i].max(), 1e-300),
            )  # Rayleigh's quotient
        for k in range(len(shape)):
            for i in range(nx):
                shape[k, j, i] = (mode[k, i] + mode[k + 1, i]) / 2 / norm[i]


def rossby_scales(grid: Grid, radius: np.ndarray, multiple: float, max_cells: float | None = None) -> Scales:
    """So many radii, smoothed over one cell, and no less than a cell's longer side. Collective."""
    metres = np.maximum(multiple * radius, np.maximum(grid.dx(), grid.dy()))
    smooth(grid, metres, _SMOOTHING_PASSES)
    return Scales.from_metres(grid, metres, metres, max_cells)


def _buoyancy_jumps(state: State) -> np.ndarray:
    """(nz - 1, ny, nx): ∫ N² dz from each cell's centre to the next below, or 0 where that is unstable."""
    grid, pressures = state.grid, level_pressures(state.grid)
    jumps = np.zeros((grid.nz - 1, *grid.tile.shape), np.float32)
    for k, jump in enumerate(jumps):
        wet, between = k + 1 < grid.levels(), (pressures[k] + pressures[k + 1]) / 2
        upper, lower = (
            potential_density(
                state["temperature"][n][wet],
                state.temperature_kind,
                state["salinity"][n][wet],
                state.salinity_kind,
                pressures[n],
                between,
            )
            for n in (k, k + 1)
        )
        jump[wet] = GRAVITY / REFERENCE_DENSITY * np.maximum(lower - upper, 0.0)
    return jumps

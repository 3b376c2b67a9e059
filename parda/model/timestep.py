"""Choosing a stable time step, and noticing when it was not."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

import numpy as np

from parda.errors import InputError, RunError
from parda.grid.geometry import Grid
from parda.grid.mesh import ROTATION_RATE
from parda.kernels import kernel
from parda.model.density import Pressure
from parda.model.padded_arrays import PaddedArrays, Stack
from parda.settings.inputs import DAY
from parda.settings.model import ModelSettings

# m/s. The fastest internal wave on a strong current. Few states call for more, so the step mostly depends on
# the grid alone, and stays the same from one restart to the next.
_SIGNAL_SPEED = 5.5
_LONGEST = 3 * 3600
_SHORTEST = 5
# No ocean has a speed in m/s, or a temperature or salinity, beyond these.
_FASTEST, _MOST_TRACER = 20.0, 300.0


def signal_speed(layout: PaddedArrays, pressure: Pressure, state: Stack) -> np.ndarray:
    """m/s in each column: the current, plus a bound on the first mode, c² ≤ ∫ N² z (H - z) / H dz."""
    grid = layout.grid
    stability = layout.field()
    pressure.stability(state.tracers, stability)
    z, floor = grid.mesh.faces[1:, None, None], np.maximum(grid.floor(), 1e-3)
    inside = np.arange(1, grid.nz + 1)[:, None, None] < grid.levels()
    square = (inside * np.maximum(layout.tile(stability), 0.0) * z * np.maximum(1 - z / floor, 0.0)).sum(axis=0)
    current = np.abs(layout.tile(state.velocity)).max(axis=(0, 1))
    return np.maximum(np.sqrt(square) + current, _SIGNAL_SPEED)


def choose_step(grid: Grid, settings: ModelSettings, speed: np.ndarray, spans: Iterable[int]) -> int:
    """Seconds: the longest stable step that divides a day and each of the spans. Collective."""
    whole = int(np.gcd.reduce([DAY, *spans]))
    if settings.steps_per_day:
        if whole % (DAY // settings.steps_per_day):
            raise InputError.shared(
                f"model.steps_per_day = {settings.steps_per_day}: the run is not a whole number of such steps. "
                "Change it or the run's length."
            )
        return DAY // settings.steps_per_day
    curvature = (grid.levels() > 0) * (grid.dx() ** -2.0 + grid.dy() ** -2.0)
    mixing = max(settings.viscosity or 0.0, settings.diffusivity or 0.0)
    rate = speed * np.sqrt(curvature) + 2 * mixing * curvature
    turning = np.abs(np.sin(np.radians(grid.latitude()))) * 2 * ROTATION_RATE * (grid.levels() > 0)
    limit = 1 / grid.comm.largest(np.maximum(rate, turning), 1 / _LONGEST)
    if limit < _SHORTEST:
        raise InputError.shared(
            f"The cell at {_place_of_largest(grid, rate)} needs a time step under {_SHORTEST} s. Make the smallest "
            "cells land, such as those around a pole, lower the lateral mixing, or set model.steps_per_day."
        )

    def longest_dividing(span: int) -> int:
        return next(step for step in range(int(limit + 1e-6), 0, -1) if span % step == 0)

    # Steps that also divide six hours meet the usual times of observations and forcing.
    step = longest_dividing(np.gcd(whole, DAY // 4))
    if 4 * step < longest_dividing(DAY // 4):
        raise InputError.shared("The run's length would need very short time steps. Give window.days in whole hours.")
    return step


class BlowUp(RunError):
    """A run has left all reason."""


def check_bounds(layout: PaddedArrays, x: Stack, time: int, step: int) -> None:
    """Stop all ranks, with the place and time, if the state has left all reason. Collective."""
    grid = layout.grid
    if not grid.comm.any(_count_beyond(x.velocity, _FASTEST) + _count_beyond(x.tracers, _MOST_TRACER) > 0):
        return
    limits = np.array([_FASTEST, _FASTEST, _MOST_TRACER, _MOST_TRACER])[:, None, None, None]
    excess = np.nan_to_num(np.abs(layout.tile(x.fields)) / limits, nan=np.inf).max(axis=0)
    when = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
    raise BlowUp.shared(
        f"The model blew up at {_place_of_largest(grid, excess)} on {when:%Y-%m-%d at %H:%M} UTC. Check the state and "
        f"the forcing there, or raise model.steps_per_day above {DAY // step}, or model.viscosity."
    )


def _place_of_largest(grid: Grid, field: np.ndarray) -> str:
    *level, j, i = np.unravel_index(np.argmax(field), field.shape)
    longitude, latitude = (grid.longitude()[j, i] + 180) % 360 - 180, grid.latitude()[j, i]
    place = f"{abs(longitude):.2f}°{'EW'[int(longitude < 0)]}, {abs(latitude):.2f}°{'NS'[int(latitude < 0)]}"
    place += "".join(f", {grid.depth[k]:.0f} m" for k in level)
    return max(grid.comm.gather_all((float(field.max()), place)))[1]


@kernel
def _count_beyond(fields: np.ndarray, limit: float) -> int:
    count = 0
    for c in range(len(fields)):
        for n in range(fields.shape[1]):
            count += not abs(fields[c, n]) <= limit
    return count

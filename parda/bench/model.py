"""The time of the model, its tangent and its adjoint on the Pacific example's grid: on one rank, and on all."""

from typing import Any

import numpy as np

from parda.bench.unit import best_seconds, copy_seconds
from parda.examples.levitus import levitus_state
from parda.examples.pacific import pacific_mesh
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.model import Forcing, Linearisation, OceanModel, Series
from parda.parallel.communicator import Communicator
from parda.settings.inputs import DAY
from parda.settings.model import ModelSettings, Restoring, Sponge

_ROUNDS = 7


def run(comm: Communicator, resolution: float = 1.0, levels: int = 25, days: int = 2) -> dict[str, Any]:
    """One rank and all take turns, as a shared machine's speed drifts; figures are medians of rounds. Collective."""
    mesh = pacific_mesh(comm, resolution, levels)
    shared = _Runs(Grid(mesh, comm), days)
    alone = _Runs(Grid(mesh, Communicator.alone()), days) if comm.is_root and comm.size > 1 else shared
    serial, parallel, copies = [], [], []
    for _ in range(_ROUNDS):
        copies.append(copy_seconds(comm))
        if comm.is_root:
            serial.append(alone.seconds())
        comm.rest()
        if comm.size > 1:
            parallel.append(shared.seconds())
    seconds = np.array(comm.broadcast(serial))
    forward, tangent, adjoint = seconds.T
    points, wet_points, steps = mesh.levels.size * levels, int(mesh.levels.sum()), shared.linear.steps
    figures = {
        "points": points,
        "wet_points": wet_points,
        "step_seconds": shared.linear.model.step,
        "copy_ns": np.median(copies) * 1e9,
        "seconds_per_model_day": np.median(forward) / days,
        "ns_per_point_and_step": np.median(forward) / steps / points * 1e9,
        "copies_per_point_and_step": np.median(forward / copies) / steps / points,
        "copies_per_wet_point_and_step": np.median(forward / copies) / steps / wet_points,
        "tangent_over_forward": np.median(tangent / forward),
        "adjoint_over_forward": np.median(adjoint / forward),
        "tangent_and_adjoint_over_forward": np.median((tangent + adjoint) / forward),
    }
    if parallel:
        gains = np.median(seconds / parallel, axis=0).tolist()
        figures |= {
            "ranks": comm.size,
            "times_faster": dict(zip(("forward", "tangent", "adjoint"), gains, strict=True)),
        }
    return figures


class _Runs:
    """The Levitus ocean under changing trade winds, with restoring and sponges, and its whole trajectory in memory."""

    def __init__(self, grid: Grid, days: int) -> None:
        self._state, self._end = levitus_state(grid), days * DAY
        trades = np.stack([-0.05 * np.cos(np.radians(3 * grid.latitude())), np.zeros(grid.tile.shape)])
        forcing = Forcing(Series(np.array([0, self._end]), lambda n: (1 + n / 2) * trades))
        restoring = Restoring(temperature_days=60, salinity_days=60)
        model = OceanModel(grid, ModelSettings(restoring=restoring, sponge=Sponge(width_km=600)), forcing, self._state)
        self.linear = Linearisation.of_run(model, self._state, 0, self._end)
        self._noise = Fields.random(grid)

    def seconds(self) -> list[float]:
        """Of a forward, a tangent and an adjoint run, from and to the tile's plain fields."""
        linear, times = self.linear, []
        for action in (
            lambda: linear.model.run(self._state, 0, self._end),
            lambda: linear.forward(self._noise),
            lambda: linear.adjoint(self._noise),
        ):
            linear.model.grid.comm.barrier()
            times.append(linear.model.grid.comm.largest(best_seconds(action, 1)))
        return times

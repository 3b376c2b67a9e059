"""The observations of a user's own operator, in 3D-Var. Every call is collective.

y = h(x),    x = S (background + δx),    H = h'(x) S

S interpolates to the operator's points. h runs on the first rank, which holds all of x and of y.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.operators import Operator
from parda.algebra.spaces import IndexedSpace
from parda.algebra.stacks import hstack
from parda.algebra.vectors import Vector
from parda.errors import InputError
from parda.grid.fields import Fields, State
from parda.grid.trajectory import Trajectory
from parda.observations.custom import ADJOINT_LIMIT, TANGENT_LIMIT, CheckedOperator
from parda.observations.equivalents import Comparison
from parda.observations.interpolation import Interpolation, wetness
from parda.observations.operator import ObservationOperator
from parda.observations.records import RECORD, Status, is_live
from parda.observations.sites import locate, settle
from parda.parallel.hashing import checksum
from parda.progress import Progress
from parda.schemes.parts import STATE, Linearised, Solution, Term

_MOST_NONLINEAR = 0.5  # observation errors, RMS
_PLACES = {Status.OUTSIDE_GRID: "outside the grid", Status.ON_LAND: "on land", Status.BELOW_FLOOR: "below the floor"}


class CustomObservations(Term):
    """`operator` is None but on the first rank. `state` is the one of the trajectory that takes the increment."""

    def __init__(
        self, operator: CheckedOperator | None, trajectory: Trajectory, state: State, progress: Progress
    ) -> None:
        grid, self._operator, self._progress = state.grid, operator, progress
        self._comm = comm = grid.comm
        self.title, self._size, self._count = comm.broadcast(
            (operator.name, operator.points.size, operator.values.size) if operator else ("", 0, 0)
        )
        self.name = f"observations of {self.title}"
        records = operator.points.copy() if operator else np.empty(0, RECORD)
        sites, records = settle(grid, locate(grid, records), records)
        self._places, live = records["order"].copy(), is_live(records)
        records["status"][live] = wetness(grid, sites[live])
        self._require_sea(self._joined(records["status"]))
        interpolation = Interpolation(grid, sites, state.layers)
        self._S, self.variables = ObservationOperator(interpolation), interpolation.variables
        self.domain = BlockSpace(comm, {STATE: self._S.domain})
        self.range = IndexedSpace(comm, np.arange(self._count * comm.is_root), self.name)
        comparison = Comparison(interpolation, trajectory.times)
        for index in filter(comparison.needs, range(trajectory.times.size)):
            comparison(index, trajectory.state(index))
        self._background = self._joined(comparison.equivalents(records, np.arange(records.size)))
        self._latest = self._background  # the x of the last linearisation

    def linearise(self, increment: BlockVector | None) -> Linearised:
        x = self._at_points(increment)
        self._latest = x
        departures = self._on_root(lambda h: h.values - h.observe(x))
        H = hstack({STATE: _Tangent(self, x)})
        return Linearised(H, self.range.wrap(departures), self._on_root(lambda h: h.errors**-2))

    def errors(self) -> dict[str, tuple[float, float]]:
        """Of its adjoint and its tangent about the background, each with its limit."""
        x = self._background
        adjoint, tangent = self._comm.broadcast(self._on_root(lambda h: [h.adjoint_error(x), h.tangent_error(x)]))
        return {"adjoint": (float(adjoint), ADJOINT_LIMIT), "tangent": (float(tangent), TANGENT_LIMIT)}

    def identity(self) -> dict[str, Any]:
        columns = self._on_root(lambda h: np.concatenate([h.values, h.errors, h.observe(self._background)]))
        return {self.name: self._comm.broadcast(checksum(columns, np.arange(columns.size), 0))}

    def facts(self) -> dict[str, str]:
        return {f"{self.title} ": f"{self._count:,} value(s) from {self._size:,} point(s)"}

    def write(self, solution: Solution) -> dict[str, Any]:
        x = self._at_points(solution.increment)

        def rows(h: CheckedOperator) -> list[np.ndarray]:
            return [h.values, h.errors, h.observe(self._background), h.observe(x)]

        columns = self._comm.broadcast(self._on_root(rows)).tolist()
        entry = dict(zip(("value", "error", "background", "analysis"), columns, strict=True))
        self._warn_if_nonlinear(x)
        return {"operators": {self.title: entry}}

    def release(self) -> None:
        self._S.release()

    def tangent(self, x: np.ndarray, fields: Fields) -> np.ndarray:
        dx = self._joined(self._S.forward(fields).values)
        return self._on_root(lambda h: h.tangent(x, dx))

    def adjoint(self, x: np.ndarray, dy: np.ndarray) -> Fields:
        at_points = self._comm.broadcast(self._on_root(lambda h: h.adjoint(x, dy)))
        return self._S.adjoint(self._S.range.wrap(at_points[self._places]))

    def _at_points(self, increment: BlockVector | None) -> np.ndarray:
        if not increment:
            return self._background
        return self._background + self._joined(self._S.forward(increment[STATE]).values)

    def _joined(self, mine: np.ndarray) -> np.ndarray:
        """Each point has one owner, so the sum is exact."""
        whole = np.zeros(self._size)
        whole[self._places] += mine
        return self._comm.reduce(whole, "sum")

    def _on_root(self, action: Callable[[CheckedOperator], Any]) -> np.ndarray:
        """Empty on the other ranks."""
        with self._comm.together():
            return np.array(action(self._operator) if self._operator else [], float)

    def _require_sea(self, statuses: np.ndarray) -> None:
        with self._comm.together():
            if self._operator and (dry := np.flatnonzero(statuses)).size:
                raise InputError(
                    f"{self._operator.describe(dry[0])} is {_PLACES[Status(int(statuses[dry[0]]))]}. "
                    f"{dry.size:,} of {self._size:,} are not in the model's sea. Move them or leave them out."
                )

    def _warn_if_nonlinear(self, x: np.ndarray) -> None:
        about = self._latest

        def neglected(h: CheckedOperator) -> list[float]:
            return [np.sqrt(np.mean(((h.observe(x) - h.observe(about) - h.tangent(about, x - about)) / h.errors) ** 2))]

        if (size := self._comm.broadcast(self._on_root(neglected))[0]) > _MOST_NONLINEAR:
            self._progress.warn(
                f"The operator {self.title!r} differs from its last linearisation by {size:.2g} times its errors. "
                "Raise solver.outer_loops."
            )


class _Tangent(Operator):
    """H about one x."""

    keeps_argument = True

    def __init__(self, term: CustomObservations, x: np.ndarray) -> None:
        self._term, self._x, self.domain, self.range = term, x, term.domain[STATE], term.range

    def forward(self, x: Fields) -> Vector:
        return self.range.wrap(self._term.tangent(self._x, x))

    def adjoint(self, y: Vector) -> Fields:
        return self._term.adjoint(self._x, y.values)

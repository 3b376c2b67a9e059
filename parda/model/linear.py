"""The tangent-linear model and its adjoint over a window."""

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from parda.algebra.operators import Operator
from parda.grid.fields import Fields, FieldSpace, State
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VARIABLES
from parda.model.checkpoints import Checkpoints, Record
from parda.model.conversion import add_fields, take_fields
from parda.model.forcing import FLUXES, FluxHook, Series
from parda.model.ocean import OceanModel, Visitor
from parda.model.padded_arrays import Stack
from parda.model.stepper import Base

FieldsHook = Callable[[int, Fields], None]


class Linearisation(Operator):
    """M, from a perturbation at the start to that at the end, with the vertical mixing coefficients frozen.

    Make one with `of_run` or `of_trajectory`. Arguments may lack variables, which count as zero, and are left
    as they are; results are new and have all five. All calls are collective.
    """

    keeps_argument = True

    def __init__(self, model: OceanModel, start: int, end: int, advance: Callable[[int, Record, Record], None]) -> None:
        self.model, self.start, self.steps = model, start, model.steps(start, end)
        self.domain = self.range = FieldSpace(model.grid, VARIABLES)
        self.checkpoints = Checkpoints(model, self.steps, advance)
        layout, stepper = model.layout, model.stepper
        self._stacks = Stack(layout), Stack(layout)
        self._flows, self._flow_steps = layout.field(2, 3), [-1, -1]
        self._fluxes = np.zeros((len(FLUXES), *model.grid.tile.shape))

        self._inward, self._outward = model.conversion.weights(1), model.conversion.weights(-1)
        cells = {"T": stepper.t, "U": stepper.u, "V": stepper.v}
        self._adjoint_inward, self._adjoint_outward = dict(self._outward), dict(self._inward)
        for name, quantity in VARIABLES.items():
            if quantity.has_depth:
                dt_over_volume = layout.tile(cells[quantity.point].dt_over_volume)
                self._adjoint_inward[name] = self._outward[name] * dt_over_volume
                self._adjoint_outward[name] = self._inward[name] / np.where(dt_over_volume > 0, dt_over_volume, 1.0)

    @classmethod
    def of_run(
        cls,
        model: OceanModel,
        state: State,
        start: int,
        end: int,
        *,
        at: Iterable[int] = (),
        visit: Visitor | None = None,
        fluxes: FluxHook | None = None,
    ) -> Self:
        """Run the model as `OceanModel.run` does, and linearise about that run.

        Steps that did not fit in memory are run again later, so `fluxes` must keep giving the same values.
        """
        wanted = set(at)

        def advance(n: int, record: Record, following: Record) -> None:
            applied = model.advance(record.state, following.state, record.coefficients, start, n, fluxes)
            record.fresh_water[...] = applied[3]

        def done(n: int, record: Record) -> None:
            if visit and n in wanted:
                visit(n, model.state(record.state))

        linear = cls(model, start, end, advance)
        linear.checkpoints.fill(lambda first: model.load(state, start, first.state), done)
        return linear

    @classmethod
    def of_trajectory(cls, model: OceanModel, trajectory: Trajectory, start: int, end: int) -> Self:
        """Linearise about another model's states, interpolated in time; the mixing coefficients follow from them."""
        states = Series(
            trajectory.times, lambda n: model.conversion.load_state(trajectory.state(n), Stack(model.layout)).planes
        )

        def advance(n: int, record: Record, following: Record) -> None:
            model.stepper.find_coefficients(record.state, record.coefficients)
            record.fresh_water[...] = model.fluxes(start, n)[3]
            np.copyto(following.state.planes, states(start + (n + 1) * model.step))

        linear = cls(model, start, end, advance)
        linear.checkpoints.fill(lambda first: np.copyto(first.state.planes, states(start)), lambda n, record: None)
        return linear

    def coefficients(self, n: int) -> np.ndarray:
        """The mixing coefficients of the step from n to n + 1."""
        return self.checkpoints.step(n)[0].coefficients

    def forward(
        self,
        x: Fields | None,
        *,
        at: Iterable[int] = (),
        observe: FieldsHook | None = None,
        names: Iterable[str] = VARIABLES,
        fluxes: FluxHook | None = None,
    ) -> Fields:
        """The perturbation at the end, from `x` (None: zero) and from what `fluxes(n, zeros)` adds.

        `observe(n, fields)` sees the variables `names` at each step in `at`, in a vector that is reused.
        """
        model, wanted, seen = self.model, set(at), Fields(self.model.grid, names)
        now, following = self._stacks
        now.planes.fill(0.0)
        if x is not None:
            add_fields(x, self._inward, now)
        model.layout.exchange(now)
        for n in range(self.steps + 1):
            if observe and n in wanted:
                observe(n, take_fields(now, self._outward, seen))
            if n == self.steps:
                break
            base = self._base(n)
            self._fluxes.fill(0.0)
            if fluxes:
                fluxes(n, self._fluxes)
            with model.grid.comm.clock.section("tangent model"):
                model.stepper.tangent(base, now, following, self._fluxes)
            now, following = following, now
        return take_fields(now, self._outward, Fields(model.grid, VARIABLES))

    def adjoint(
        self,
        y: Fields | None,
        *,
        at: Iterable[int] = (),
        force: FieldsHook | None = None,
        names: Iterable[str] = VARIABLES,
        fluxes: FluxHook | None = None,
    ) -> Fields:
        """The gradient at the start, from `y` at the end (None: zero) and from what `force` gives on the way.

        `force(n, fields)` adds to zeros of the variables `names` at each step in `at`, last first.
        `fluxes(n, gradient)` sees the gradient by the fluxes of each step, in an array that is reused.
        """
        model, wanted, given = self.model, set(at), Fields(self.model.grid, names)
        now, earlier = self._stacks
        now.planes.fill(0.0)
        if y is not None:
            add_fields(y, self._adjoint_inward, now)
        # Before anything is given the adjoint state is zero, and need not be stepped.
        last = self.steps if y is not None or fluxes else min(max(wanted, default=0), self.steps)
        for n in range(last, -1, -1):
            if force and n in wanted:
                given.values.fill(0.0)
                force(n, given)
                add_fields(given, self._adjoint_inward, now)
            if n == 0:
                break
            base = self._base(n - 1)
            with model.grid.comm.clock.section("adjoint model"):
                model.stepper.adjoint(base, now, earlier, self._fluxes)
            if fluxes:
                fluxes(n - 1, self._fluxes)
            now, earlier = earlier, now
        return take_fields(now, self._adjoint_outward, Fields(model.grid, VARIABLES))

    def _base(self, n: int) -> Base:
        before, after = self.checkpoints.step(n)
        # The flow at each time serves two steps.
        for m, record in ((n, before), (n + 1, after)):
            if self._flow_steps[m % 2] != m:
                self.model.stepper.find_flow(record.state, self._flows[m % 2])
                self._flow_steps[m % 2] = m
        old, new = self._flows[n % 2], self._flows[(n + 1) % 2]
        return Base(before.state, old, new, before.coefficients, before.fresh_water)

"""The nonlinear model."""

import copy
import dataclasses
from collections.abc import Callable, Iterable
from typing import Protocol, Self

import numpy as np

from parda.errors import InputError
from parda.grid.fields import Fields, State
from parda.grid.geometry import Grid
from parda.grid.seawater import level_pressures
from parda.model.cells import Cells
from parda.model.conversion import Conversion, add_fields
from parda.model.density import Pressure, fit_polynomials
from parda.model.forcing import FLUXES, FluxHook, Forcing
from parda.model.padded_arrays import PaddedArrays, Stack
from parda.model.stepper import Stepper
from parda.model.timestep import check_bounds, choose_step, signal_speed
from parda.settings.model import ModelSettings

Visitor = Callable[[int, State], None]


class StepWatcher(Protocol):
    """What a run needs of a `Budget`."""

    def add_step(
        self, old: Stack, new: Stack, coefficients: np.ndarray, fluxes: np.ndarray, time: int, part: Stack | None, /
    ) -> None: ...


class FrozenMixing(Protocol):
    """And of a `Linearisation`."""

    def coefficients(self, n: int) -> np.ndarray: ...


class OceanModel:
    """Hydrostatic, Boussinesq primitive equations on the grid's own levels and relief. All calls are collective.

    `reference` gives the kinds of temperature and salinity, the targets of restoring and sponges, and the
    stratification for the time step. That `step`, in seconds, divides a day and each of `spans`.
    """

    def __init__(
        self, grid: Grid, settings: ModelSettings, forcing: Forcing, reference: State, spans: Iterable[int] = ()
    ) -> None:
        self.grid, self.settings, self.forcing = grid, settings, forcing
        layout = self.layout = PaddedArrays(grid)
        self.conversion = Conversion(layout, reference)
        self._stacks = Stack(layout), Stack(layout)
        x = self.conversion.load_state(reference, self._stacks[0])
        kinds = self.conversion.temperature_kind, reference.salinity_kind
        polynomials = grid.comm.on_root(lambda: fit_polynomials(level_pressures(grid), *kinds))
        speed = signal_speed(layout, Pressure(layout, Cells(layout, "T", settings, 1), polynomials, 0.0), x)
        self.step = choose_step(grid, settings, speed, spans)
        self.stepper = Stepper(layout, settings, forcing, x, polynomials, self.step)
        self._coefficients = self.stepper.mixing.new_coefficients()
        self._fluxes = np.zeros((len(FLUXES), *grid.tile.shape))

    def corrected(self, correction: Callable[[int, np.ndarray], None]) -> Self:
        """This model, with what `correction(time, fluxes)` adds to its fluxes. The two share their work space."""
        other = copy.copy(self)
        other.forcing = dataclasses.replace(self.forcing, correction=correction)
        return other

    def steps(self, start: int, end: int) -> int:
        if end < start or (end - start) % self.step:
            raise InputError.shared(
                f"A run of {end - start} s is not a whole number of the model's steps of {self.step} s. "
                "Change its length or model.steps_per_day."
            )
        return (end - start) // self.step

    def run(
        self,
        state: State,
        start: int,
        end: int,
        *,
        at: Iterable[int] = (),
        visit: Visitor | None = None,
        increment: Fields | None = None,
        budget: StepWatcher | None = None,
        fluxes: FluxHook | None = None,
        frozen: FrozenMixing | None = None,
    ) -> State:
        """The state at `end`. A run continued from it has the bits of one unbroken run, unless T is in situ.

        `visit(n, state)` is given a new state at each step in `at`, and must not run this model. `increment` is
        added in equal parts at every step. With `frozen`, the mixing coefficients are those of that linearisation.
        """
        count, wanted = self.steps(start, end), set(at)
        x, y = self._stacks
        self.load(state, start, x)
        part = None
        if increment is not None and count:
            part = Stack(self.layout)
            add_fields(increment, self.conversion.weights(1), part)
            part.planes /= count
            self.layout.exchange(part)
        for n in range(count + 1):
            if visit and n in wanted:
                visit(n, self.state(x))
            if n == count:
                break
            coefficients = frozen.coefficients(n) if frozen else self._coefficients
            applied = self.advance(x, y, coefficients, start, n, fluxes, frozen is not None)
            if budget:
                budget.add_step(x, y, coefficients, applied, self.middle(start, n), part)
            if part:
                y.planes += part.planes
            x, y = y, x
        return self.state(x)

    def state(self, x: Stack) -> State:
        """With the diffusivity that the next step would use. It takes the work space, so call it between steps."""
        state = self.conversion.state(x)
        if self.settings.state_mixing:
            self.stepper.find_coefficients(x, self._coefficients)
            state.mixing = self.stepper.mixing.diffusivity(self._coefficients)
        return state

    def load(self, state: State, time: int, out: Stack) -> None:
        self.conversion.load_state(state, out)
        check_bounds(self.layout, out, time, self.step)

    def middle(self, start: int, n: int) -> int:
        """The time at which the step from n to n + 1 takes its forcing."""
        return start + n * self.step + self.step // 2

    def fluxes(self, start: int, n: int, hook: FluxHook | None = None) -> np.ndarray:
        """The surface fluxes of the step from n to n + 1, in an array that the next call reuses."""
        self.forcing.fluxes(self.middle(start, n), self._fluxes)
        if hook:
            hook(n, self._fluxes)
        return self._fluxes

    def advance(
        self,
        x: Stack,
        y: Stack,
        coefficients: np.ndarray,
        start: int,
        n: int,
        hook: FluxHook | None,
        frozen: bool = False,
    ) -> np.ndarray:
        """Step from x at n to y, set the coefficients unless `frozen`, and return the fluxes that were applied."""
        fluxes = self.fluxes(start, n, hook)
        with self.grid.comm.clock.section("model"):
            self.stepper.forward(x, y, coefficients, frozen, fluxes, self.middle(start, n))
            check_bounds(self.layout, y, start + (n + 1) * self.step, self.step)
        return fluxes

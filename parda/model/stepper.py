"""One time step, its tangent and its adjoint.

The scheme has two time levels, so (T, S, η, u, v) is the whole state:

1. All forces on the old state give a change of velocity; vertical friction is implicit.
2. The Coriolis force deflects that change, which makes it implicit too.
3. The free surface corrects the result.
4. The new velocity carries the tracers, which steps internal waves forward-backward. They then mix vertically.
"""

from dataclasses import dataclass

import numpy as np

from parda.model.cells import Cells
from parda.model.continuity import Continuity
from parda.model.coriolis import Coriolis
from parda.model.density import Pressure
from parda.model.forcing import Forcing
from parda.model.free_surface import FreeSurface
from parda.model.mixing import Mixing
from parda.model.padded_arrays import PaddedArrays, Stack
from parda.model.sources import Sponges, Surface, Wind
from parda.model.transport import Transport
from parda.settings.model import ModelSettings

Array = np.ndarray
# The viscosity on divergence is this times the step: a wave speed of 3 m/s times a current of 0.5 m/s.
_DIVERGENCE_DAMPING = 1.5


@dataclass
class Base:
    """What a linear step needs of the trajectory."""

    state: Stack  # before the step
    old_flow: Array
    new_flow: Array
    coefficients: Array
    fresh_water: Array


class Stepper:
    """The terms of the model and their work space. Every step is collective."""

    def __init__(
        self,
        layout: PaddedArrays,
        settings: ModelSettings,
        forcing: Forcing,
        reference: Stack,
        polynomials: Array,
        step: int,
    ) -> None:
        self.layout = layout
        self.t, self.u, self.v = (Cells(layout, point, settings, step) for point in ("T", "U", "V"))
        self.continuity = Continuity(layout, self.u, self.v)
        self.pressure = Pressure(layout, self.t, polynomials, _DIVERGENCE_DAMPING)
        self.mixing = Mixing(layout, self.t, settings)
        self.surface = Surface(layout, self.t, settings.restoring, forcing, self.top(reference))
        self.sponges = Sponges(layout, settings.sponge, reference.tracers, step)
        self.flow = layout.field(3)  # after a forward step, the flow that carried the tracers
        self._a_flow = layout.field(3)
        self._tracers = Transport(layout, self.t)
        self._momentum = [(slice(c, c + 1), Transport(layout, cells)) for c, cells in enumerate((self.u, self.v))]
        self._coriolis = Coriolis(layout, self.u, self.v, step)
        self._free_surface = FreeSurface(layout, self.continuity, step)
        self._wind = Wind(layout, self.u, self.v)
        self._change, self._p = layout.field(2), layout.field()

    def top(self, stack: Stack) -> Array:
        """A view of T and S in the tile's top cells."""
        return self.layout.tile(stack.tracers)[:, 0]

    def find_flow(self, x: Stack, out: Array) -> None:
        self.continuity.flow(x.velocity, out, self._p)

    def find_coefficients(self, x: Stack, out: Array) -> None:
        """The coefficients of vertical mixing. Leaves x's flow and divergence in the work space."""
        self.find_flow(x, self.flow)
        stability = self._change[0]
        self.pressure.stability(x.tracers, stability)
        self.mixing.coefficients(x.velocity, stability, self.flow[2], out)

    def forward(self, x: Stack, y: Stack, coefficients: Array, frozen: bool, fluxes: Array, time: int) -> None:
        """From x to y, setting the coefficients unless `frozen`. `fluxes` and `time` are those of the step's middle."""
        if frozen:
            self.find_flow(x, self.flow)
        else:
            self.find_coefficients(x, coefficients)
        for c, transport in self._momentum:
            transport.forward(self.flow, x.velocity[c], self._change[c])
        self.pressure.forward(x.tracers, x.ssh, self._p)
        self._accelerate(x, y, coefficients, fluxes)

        self.find_flow(y, self.flow)
        self._tracers.forward(self.flow, x.tracers, y.tracers)
        old, new = self.top(x), self.top(y)
        new += self.surface.by_fluxes(fluxes[2:], old) + self.surface.by_restoring(time, old)
        self.sponges.forward(x.tracers, y.tracers)
        self.mixing.apply(self.t, coefficients[1], y.tracers)
        self.layout.exchange(y)

    def tangent(self, base: Base, x: Stack, y: Stack, fluxes: Array) -> None:
        self.find_flow(x, self.flow)
        for c, transport in self._momentum:
            transport.tangent(base.old_flow, base.state.velocity[c], self.flow, x.velocity[c], self._change[c])
        self.pressure.tangent(base.state.tracers, x.tracers, x.ssh, self._p)
        self._accelerate(x, y, base.coefficients, fluxes)

        self.find_flow(y, self.flow)
        self._tracers.tangent(base.new_flow, base.state.tracers, self.flow, x.tracers, y.tracers)
        self.top(y)[...] += self.surface.tangent(base.fresh_water, self.top(base.state), fluxes[2:], self.top(x))
        self.sponges.linear(x.tracers, y.tracers)
        self.mixing.apply(self.t, base.coefficients[1], y.tracers)
        self.layout.exchange(y)

    def adjoint(self, base: Base, y: Stack, x: Stack, fluxes: Array) -> None:
        """From y, which is overwritten, to x and `fluxes`."""
        x.tracers.fill(0.0)
        self.mixing.apply(self.t, base.coefficients[1], y.tracers)
        self.sponges.linear(y.tracers, x.tracers)
        self.surface.adjoint(base.fresh_water, self.top(base.state), self.top(y), fluxes[2:], self.top(x))
        self._tracers.adjoint(base.new_flow, base.state.tracers, y.tracers, self._a_flow, x.tracers)
        self._p.fill(0.0)
        self.continuity.flow_adjoint(self._a_flow, self._p, y.velocity)

        self._accelerate_adjoint(y, x, base.coefficients, fluxes)
        self.pressure.adjoint(base.state.tracers, self._p, x.tracers, x.ssh)
        for c, transport in self._momentum:
            transport.adjoint(base.old_flow, base.state.velocity[c], self._change[c], self._a_flow, x.velocity[c])
        self.continuity.flow_adjoint(self._a_flow, self._p, x.velocity)
        self.layout.exchange_adjoint(x)

    def _accelerate(self, x: Stack, y: Stack, coefficients: Array, fluxes: Array) -> None:
        """The linear part of the dynamics: from the advected velocity and the pressure to y's velocity and ssh."""
        change = self._change
        self.continuity.gradient(self._p, change)
        self._coriolis.force(x.velocity, change)
        self._wind.forward(fluxes[:2], change)
        self._apply_friction(coefficients, change)
        change -= x.velocity
        self._coriolis.deflect(change, y.velocity, base=x.velocity)
        np.copyto(y.ssh, x.ssh)
        self._free_surface.forward(y.velocity, y.ssh, self.surface.inflow(fluxes[3]))

    def _accelerate_adjoint(self, y: Stack, x: Stack, coefficients: Array, fluxes: Array) -> None:
        change = self._change
        fluxes[3] += self.surface.inflow(self._free_surface.adjoint(y.velocity, y.ssh))
        np.copyto(x.ssh, y.ssh)
        change.fill(0.0)
        self._coriolis.deflect(y.velocity, change, sign=-1.0)
        np.subtract(y.velocity, change, out=x.velocity)
        self._apply_friction(coefficients, change)
        self._wind.adjoint(change, fluxes[:2])
        self._coriolis.force(change, x.velocity, sign=-1.0)
        self.continuity.divergence(change, self._p)

    def _apply_friction(self, coefficients: Array, velocity: Array) -> None:
        self.mixing.apply(self.u, coefficients[0], velocity[:1])
        self.mixing.apply(self.v, coefficients[0], velocity[1:])

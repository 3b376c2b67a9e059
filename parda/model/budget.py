"""Budgets of volume, heat and salt by term (Ricci et al. 2005, eqs. 12-20)."""

from collections import defaultdict
from typing import Any

import numpy as np

from parda.errors import InputError
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.grid.seawater import REFERENCE_DENSITY
from parda.model.conversion import add_fields
from parda.model.ocean import OceanModel
from parda.model.padded_arrays import WIDTH, Stack
from parda.model.sources import HEAT_CAPACITY
from parda.model.transport import Transport
from parda.settings.model import Region

Array = np.ndarray
# Per m³ and per unit of the tracer: joules, and kilograms of salt.
_CONTENT = {"heat": REFERENCE_DENSITY * HEAT_CAPACITY, "salt": REFERENCE_DENSITY / 1000}
_ADVECTION = ("zonal_advection", "meridional_advection", "vertical_advection")


class Budget:
    """Sums over the cells whose centres lie in a region, and over all the runs that it is given to.

    Advection is -u·∇q along each of the grid's axes, as in the paper. Each term is evaluated by itself and none
    is a remainder, so that their sum checks the model. The volume budget is that of the region's whole columns.
    """

    def __init__(self, model: OceanModel, region: Region | None = None) -> None:
        self._model, self._stepper = model, model.stepper
        layout, grid, cells = model.layout, model.grid, model.stepper.t
        inside = cells_inside(grid, region or Region())
        dt_over_volume = layout.tile(cells.dt_over_volume)
        self._volume = np.divide(model.step, dt_over_volume, out=np.zeros(dt_over_volume.shape), where=inside)
        self._columns, self._area = inside.any(axis=0), grid.area()
        if not grid.comm.any(inside.any()):
            raise InputError.shared("model.budget: the region holds no cell of the sea. Widen it.")
        self._advection = Transport(layout, cells, np.zeros_like(cells.conductance))
        self._diffusion = Transport(layout, cells)
        self._flow, self._work = layout.field(3), layout.field(2)
        self._link = self._area * (dt_over_volume[1:] > 0) / model.stepper.mixing.gaps[:-1, None, None]
        self._dt_over_volume = dt_over_volume
        self._tracer_terms: dict[str, Array] = defaultdict(lambda: np.zeros((2, grid.nz)))
        self._volume_terms: dict[str, float] = defaultdict(float)
        self._seconds = 0

    def add_step(
        self, x: Stack, y: Stack, coefficients: Array, fluxes: Array, time: int, increment: Stack | None
    ) -> None:
        """Count the step that the model has just made from x to y, and the increment that it will add to y."""
        stepper, tile = self._stepper, self._model.layout.tile
        old, new, work = tile(x.tracers), tile(y.tracers), tile(self._work)
        for axis, term in enumerate(_ADVECTION):
            self._flow[axis] = stepper.flow[axis]
            self._advection.forward(self._flow, x.tracers, self._work)
            self._flow[axis] = 0.0
            self._add(term, work - old)
        self._diffusion.forward(self._flow, x.tracers, self._work)
        self._add("lateral_diffusion", work - old)

        upward = self._link * tile(coefficients[1])[:-1] * np.diff(new, axis=1)
        self._add("vertical_diffusion", self._dt_over_volume * np.diff(upward, axis=1, prepend=0.0, append=0.0))
        self._add("surface_flux", stepper.surface.by_fluxes(fluxes[2:], old[:, 0])[:, None])
        self._add("surface_restoring", stepper.surface.by_restoring(time, old[:, 0])[:, None])
        self._work.fill(0.0)
        stepper.sponges.forward(x.tracers, self._work)
        self._add("sponge", work)
        added = tile(increment.tracers) if increment else np.zeros((2, 1, *old.shape[2:]))
        self._add("increment", added)
        self._add("change", (new + added if increment else new) - old)
        self._add_volume(x, y, fluxes[3], increment)
        self._seconds += self._model.step

    def add_insertion(self, increment: Fields) -> None:
        """Count an increment that is added to the state at once, between two runs."""
        added = Stack(self._model.layout)
        add_fields(increment, self._model.conversion.weights(1), added)
        for term in ("increment", "change"):
            self._add(term, self._model.layout.tile(added.tracers))
            self._volume_terms[term] += (self._area * added.tile["ssh"])[self._columns].sum()

    def totals(self) -> dict[str, Any]:
        """For "volume" (m³), "heat" (J) and "salt" (kg), each term and the "change" that they add up to;
        also "seconds" and the region's "cubic_metres". Collective.
        """
        comm = self._model.grid.comm
        result: dict[str, Any] = {
            "seconds": self._seconds,
            "cubic_metres": float(comm.reduce(self._volume.sum(), "sum")),
        }
        result["volume"] = {term: float(comm.reduce(value, "sum")) for term, value in self._volume_terms.items()}
        for name, terms in self.profiles().items():
            result[name] = {term: float(profile.sum()) for term, profile in terms.items()}
        return result

    def profiles(self) -> dict[str, dict[str, Array]]:
        """The terms of "heat" and "salt" level by level. Collective."""
        sums = {term: self._model.grid.comm.reduce(values, "sum") for term, values in self._tracer_terms.items()}
        return {
            name: {term: content * values[c] for term, values in sums.items()}
            for c, (name, content) in enumerate(_CONTENT.items())
        }

    def _add(self, term: str, change: Array) -> None:
        """Count a change of both tracers in the upper levels, or in all."""
        levels = change.shape[1]
        self._tracer_terms[term][:, :levels] += np.einsum("ckji,kji->ck", change, self._volume[:levels])

    def _add_volume(self, x: Stack, y: Stack, fresh_water: Array, increment: Stack | None) -> None:
        step = self._model.step
        east, north = self._model.layout.levels(self._stepper.flow[:2]).sum(axis=1)
        own, back = slice(WIDTH, -WIDTH), slice(WIDTH - 1, -WIDTH - 1)
        added = self._area * (increment.tile["ssh"] if increment else 0.0)
        terms = {
            "zonal_inflow": step * (east[own, back] - east[own, own]),
            "meridional_inflow": step * (north[back, own] - north[own, own]),
            "fresh_water": step * self._stepper.surface.inflow(fresh_water),
            "increment": added,
            "change": self._area * (y.tile["ssh"] - x.tile["ssh"]) + added,
        }
        for term, values in terms.items():
            self._volume_terms[term] += values[self._columns].sum()


def cells_inside(grid: Grid, region: Region) -> Array:
    inside = grid.mask()
    if region.longitude:
        west, east = region.longitude
        inside &= (grid.longitude() - west) % 360 <= ((east - west) % 360 or 360)
    for limits, position in ((region.latitude, grid.latitude()), (region.depth_m, grid.depth[:, None, None])):
        if limits:
            inside &= (limits[0] <= position) & (position <= limits[1])
    return inside

"""Between the model's stacks and the states and increments of the rest of parda."""

import numpy as np

from parda.grid.fields import Fields, State, TemperatureKind
from parda.grid.seawater import convert_temperature
from parda.grid.variables import VARIABLES
from parda.model.padded_arrays import PaddedArrays, Stack


class Conversion:
    """The model carries potential or conservative temperature as it is, and in-situ temperature as potential.

    That conversion is linearised in T about the reference state, so that it has an exact inverse and adjoint.
    """

    def __init__(self, layout: PaddedArrays, reference: State) -> None:
        grid = self._grid = layout.grid
        self._layout = layout
        self._kinds = reference.temperature_kind, reference.salinity_kind
        self._masks = {name: quantity.mask(grid) for name, quantity in VARIABLES.items()}
        self._in_situ = reference.temperature_kind == "in-situ"
        self.temperature_kind: TemperatureKind = "potential" if self._in_situ else reference.temperature_kind
        if self._in_situ:
            wet = self._masks["temperature"]
            temperature, salinity = (
                np.where(wet, reference[name], 0.0).astype(float) for name in ("temperature", "salinity")
            )
            # One latitude, as in the equation of state, so that level isotherms stay level.
            potential, warmer = (
                convert_temperature(
                    t, "in-situ", "potential", salinity, self._kinds[1], grid.depth[:, None, None], 45.0
                )
                for t in (temperature, temperature + 1.0)
            )
            self._slope = warmer - potential
            self._offset = wet * (potential - self._slope * temperature)

    def load_state(self, state: State, out: Stack) -> Stack:
        """Collective."""
        assert (state.temperature_kind, state.salinity_kind) == self._kinds
        for name, tile in out.tile.items():
            tile[...] = np.where(self._masks[name], state[name], 0.0)
        if self._in_situ:
            out.tile["temperature"][...] = self._offset + self._slope * out.tile["temperature"]
        self._layout.exchange(out)
        return out

    def state(self, stack: Stack) -> State:
        values = {name: np.where(self._masks[name], tile, 0.0) for name, tile in stack.tile.items()}
        if self._in_situ:
            values["temperature"] = (values["temperature"] - self._offset) / self._slope
        return State(self._grid, values, *self._kinds)

    def weights(self, power: int) -> dict[str, np.ndarray]:
        """Factors from increments to the model's own (power 1) or back (-1); 0 where there is no unknown."""
        if not self._in_situ:
            return dict(self._masks)
        return self._masks | {"temperature": self._masks["temperature"] * self._slope**power}


def add_fields(fields: Fields, weights: dict[str, np.ndarray], stack: Stack) -> None:
    for name in fields.names:
        stack.tile[name] += weights[name] * fields[name]


def take_fields(stack: Stack, weights: dict[str, np.ndarray], fields: Fields) -> Fields:
    for name in fields.names:
        np.multiply(stack.tile[name], weights[name], out=fields[name])
    return fields

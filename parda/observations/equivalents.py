"""The nonlinear observation operator: what each instrument would have read in the model's ocean."""

import numpy as np

from parda.grid.fields import SalinityKind, State, TemperatureKind
from parda.grid.seawater import convert_salinity, convert_temperature
from parda.observations.interpolation import Interpolation
from parda.observations.records import Variable, is_among

_TEMPERATURE_KINDS: dict[TemperatureKind, tuple[Variable, ...]] = {
    "in-situ": (Variable.TEMPERATURE,),
    "potential": (Variable.POTENTIAL_TEMPERATURE, Variable.SST),
}


class Comparison:
    """Takes a trajectory's states one at a time, as `comparison(index, state)`. Collective."""

    def __init__(self, interpolation: Interpolation, times: np.ndarray) -> None:
        self._clock = interpolation.grid.comm.clock
        self._schedule = interpolation.in_time(times)
        self._awaited = self._schedule.needed.copy()
        self._values = np.zeros(interpolation.size)
        self._salinity = np.zeros(interpolation.size)  # beside each temperature, to convert it
        self._kinds: tuple[TemperatureKind, SalinityKind] = ("potential", "practical")

    def needs(self, index: int) -> bool:
        """Whether any rank's observations still need this state; others are ignored. Not collective."""
        return bool(self._awaited[index])

    def __call__(self, index: int, state: State) -> None:
        if not self.needs(index):
            return
        self._awaited[index] = False
        self._kinds = state.temperature_kind, state.salinity_kind
        with self._clock.section("observations"):
            layers, state = state.layers, state.own or state
            for name, sampler in self._schedule.samplers(index, layers):
                if name in state.values:
                    sampler.add_samples(state.grid.variables[name].analysed(state[name]), self._values)
                if name == "temperature":
                    sampler.add_samples(state["salinity"], self._salinity)

    def equivalents(self, records: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The model's values for `records[rows]`, the sites' records, each in its own kind. Not collective."""
        assert not self._awaited.any(), f"states {np.flatnonzero(self._awaited)} were never given"
        temperature_kind, salinity_kind = self._kinds
        values = self._values.copy()

        def columns(variables: tuple[Variable, ...], *names: str) -> list[np.ndarray]:
            at = np.flatnonzero(is_among(records, variables)[rows])
            return [at, *(records[name][rows[at]] for name in names)]

        for kind, variables in _TEMPERATURE_KINDS.items():
            at, *place = columns(variables, "depth", "latitude")
            values[at] = convert_temperature(
                values[at], temperature_kind, kind, self._salinity[at], salinity_kind, *place
            )
        at, *place = columns((Variable.SALINITY,), "depth", "longitude", "latitude")
        values[at] = convert_salinity(values[at], salinity_kind, "practical", *place)
        return values

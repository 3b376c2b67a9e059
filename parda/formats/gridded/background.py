"""The background's states, read on demand."""

from contextlib import AbstractContextManager

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.catalogue import Catalogue, Record, water_kinds
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.placement import OtherGrid, Placement, place
from parda.formats.gridded.regrid import Regridder
from parda.formats.gridded.source import Planes, Source
from parda.formats.gridded.staggered import Staggered
from parda.formats.gridded.tiles import read_tile, refuse_first
from parda.formats.units import Quantity, convert
from parda.grid.fields import SalinityKind, State, TemperatureKind
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VARIABLES
from parda.parallel.topology import Point
from parda.settings.inputs import BackgroundSettings

# In parda's units. They leave room for an earlier analysis that overshot.
LIMITS = {
    "temperature": (-10.0, 50.0),
    "salinity": (-2.0, 90.0),
    "ssh": (-50.0, 50.0),
    "u": (-20.0, 20.0),
    "v": (-20.0, 20.0),
    "mixing": (-1.0, 1e6),
}
_QUANTITIES: dict[str, Quantity] = {
    "temperature": "temperature",
    "salinity": "salinity",
    "ssh": "length",
    "u": "speed",
    "v": "speed",
}
_DIFFUSIVITY_UNITS = {"m2/s": 1.0, "m2s-1": 1.0, "cm2/s": 1e-4, "cm2s-1": 1e-4}
_CURE = "Correct the value or its units, or check that the file belongs to this grid."


def read_states(domain: Domain, catalogue: Catalogue, settings: BackgroundSettings) -> Trajectory:
    """Check that the files fit the domain; a state's values are read each time it is asked for. Collective.

    On a curvilinear domain, a background on longitude and latitude axes of its own is interpolated.
    """
    background = _Background(domain, catalogue, settings)
    if catalogue.times is None:
        return Trajectory(np.zeros(1, np.int64), background.state, dated=False)
    may_be = catalogue.records["temperature"][0].source.may_be if catalogue.times.size == 1 else ()
    return Trajectory(catalogue.times, background.state, yearly=catalogue.yearly, may_be=may_be)


class _Background:
    def __init__(self, domain: Domain, catalogue: Catalogue, settings: BackgroundSettings) -> None:
        self.domain, self.grid = domain, domain.grid
        self.records = dict(catalogue.records)
        # None for a variable that is interpolated.
        self.placements: dict[tuple[str, str], Placement | None] = {}
        with self.grid.comm.together():
            self.kinds = common_kinds(catalogue, settings)
            for text in catalogue.notes:
                domain.note(text)
            for name, records in catalogue.records.items():
                for source in {str(record.source): record.source for record in records}.values():
                    in_standard_units(np.zeros(1), name, source)
                    if not source.heeds_range and not isinstance(source, Staggered):  # whose is never heeded
                        domain.note(f"The valid range of {source.name} shuts out most of its values, so it is ignored.")
                    self.placements[name, str(source)] = self._place(name, source)

    def _place(self, name: str, source: Source) -> Placement | None:
        mesh, is_curvilinear = self.grid.mesh, self.domain.is_curvilinear
        try:
            return place(
                source,
                mesh,
                is_curvilinear,
                _point(name),
                flat=name == "ssh",
                velocity=name in ("u", "v"),
                top_faces=name == "mixing",
            )
        except OtherGrid:
            temperature = self.placements.get(("temperature", str(self.records["temperature"][0].source)))
            if not is_curvilinear or source.axes is None or temperature is not None:
                raise
        if name in ("temperature", "salinity", "ssh"):
            Regridder.check_coverage(source, mesh)
            self.domain.note(f"{source.path} is not on the grid of grid.file, so it is interpolated to that grid.")
            if name == "temperature" and not self.placements:
                water = self.records["temperature"][0], self.records["salinity"][0]
                for text in Regridder(water[0], mesh, water).distant_water(mesh):
                    self.domain.note(text)
        else:
            self.records.pop(name, None)
            self.domain.note(f"{source} is left out: only temperature, salinity and sea level are interpolated.")
        return None

    def state(self, index: int) -> State:
        values = {name: self._read(name, index) for name in self.records}
        mixing = values.pop("mixing", None)
        self._check_water(values["temperature"], values["salinity"], self.records["salinity"][index].source)
        return State(self.grid, values, *self.kinds, mixing)

    def _read(self, name: str, index: int) -> np.ndarray:
        source = self.records[name][index].source
        cure = _CURE if source.units else "It has no units: give it some, or correct the value."
        with self._planes(name, index) as read:

            def converted(k: int, rows: slice) -> np.ndarray:
                plane = in_standard_units(read(k, rows), name, source)
                # Models leave the diffusivity undefined at the surface.
                return np.where(np.abs(plane) < 1e10, plane, 0) if name == "mixing" and k == 0 else plane

            note = self.domain.note if name in ("u", "v") else None
            return read_tile(self.grid, source, converted, _point(name), name == "ssh", LIMITS[name], cure, note)

    def _planes(self, name: str, index: int) -> AbstractContextManager[Planes]:
        record = self.records[name][index]
        placement = self.placements[name, str(record.source)]
        if placement is not None:
            return placement.planes(record.position)
        water: tuple[Record, Record] = self.records["temperature"][index], self.records["salinity"][index]
        with self.grid.comm.together():
            return Regridder(record, self.grid.mesh, water).planes()

    def _check_water(self, temperature: np.ndarray, salinity: np.ndarray, source: Source) -> None:
        """Refuse land zeros in the sea, and a mass fraction that passed for parts per thousand."""
        fault, levels = None, self.grid.levels()
        for k in range(self.grid.nz):
            empty = (salinity[k] == 0) & (temperature[k] == 0) & (k < levels)
            if empty.any():
                j, i = np.argwhere(empty)[0]
                fault = (k, j, i, "and the temperature are both 0, as on land,")
                break
        refuse_first(self.grid, source, fault, False, "Check that the file belongs to this grid.")
        saltiest = self.grid.comm.largest(salinity[0].max())
        with self.grid.comm.together():
            if 0.02 < saltiest < 0.05 and source.units in ("", "1"):
                raise InputError(f"{source} is nowhere above {saltiest:.3g}. If it is in kg/kg, give it those units.")


def common_kinds(catalogue: Catalogue, settings: BackgroundSettings) -> tuple[TemperatureKind, SalinityKind]:
    kinds = {
        water_kinds(temperature.source, salinity.source, settings): temperature.source
        for temperature, salinity in zip(catalogue.records["temperature"], catalogue.records["salinity"], strict=True)
    }
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(
            f"{first.path} and {second.path} hold different kinds of temperature or salinity. "
            "Convert one, or set background.temperature and background.salinity if a label is wrong."
        )
    return next(iter(kinds))


def _point(name: str) -> Point:
    return VARIABLES[name].point if name in VARIABLES else "T"


def in_standard_units(values: np.ndarray, name: str, source: Source) -> np.ndarray:
    """Values without units, as in NEMO's restarts, pass as they are and must then lie within the limits."""
    if not source.units:
        return values
    if name in _QUANTITIES:
        return convert(values, source.units, _QUANTITIES[name], str(source))
    spelling = "".join(letter for letter in source.units.lower().replace("²", "2") if letter not in " ^*.")
    if spelling not in _DIFFUSIVITY_UNITS:
        raise InputError(f"{source} has the units {source.units!r}, which are not a diffusivity's. Give it in m2/s.")
    return values * _DIFFUSIVITY_UNITS[spelling]

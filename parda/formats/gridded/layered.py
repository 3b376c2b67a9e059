"""States on levels that differ by column, with the depth of each of their cells."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.background import LIMITS, common_kinds, in_standard_units, read_states
from parda.formats.gridded.catalogue import Catalogue, Record
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.formulas import Formula
from parda.formats.gridded.placement import OtherGrid, Placement, place
from parda.formats.gridded.source import Source
from parda.formats.units import convert
from parda.grid.fields import State
from parda.grid.layers import Layers
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VARIABLES
from parda.settings.inputs import BackgroundSettings

THICKNESS, CENTRES = "thickness", "centres"  # fields that a catalogue may have beside the ocean's variables
BOUSSINESQ_DENSITY = 1035.0  # kg/m³, for layers that are given as masses
_CURE = "Correct the value or its units, or check that the file belongs to this grid."


@dataclass(frozen=True)
class Levels:
    """How files give their levels, as far as their fields of thickness or depth do not."""

    floor_first: bool = False
    centres: Formula | None = None
    faces: Formula | None = None
    vanished: float = 0.0  # m; a layer no thicker holds no water


@dataclass(frozen=True, kw_only=True)
class ModelCatalogue(Catalogue):
    levels: Levels | None  # None on z levels
    paths: tuple[Path, ...] = ()  # all files that were named
    preferred: int = 0  # the time to take if the case has no window


def is_mass(source: Source) -> bool:
    return "kg" in source.units


def read_layered_states(domain: Domain, catalogue: Catalogue, settings: BackgroundSettings) -> Trajectory:
    """As `read_states`, on a domain with its `own` levels. Collective."""
    grid, first = domain.grid, catalogue.records["temperature"][0].source
    levels = catalogue.levels if isinstance(catalogue, ModelCatalogue) else None
    with grid.comm.together():
        if levels is None and not (domain.own and domain.own.layout.thickness):
            raise InputError(
                f"{first} does not say at what depths its cells are, which differ by column on this grid. "
                "Use the model's own files, with their thicknesses or their vertical coordinate."
            )
        reader = LayeredReader(domain, levels or Levels())
        kinds, is_foreign = common_kinds(catalogue, settings), levels is None and not reader.fits(first)
        records = {name: each for name, each in catalogue.records.items() if name != "mixing"}
        for name, each in ({} if is_foreign else records).items():
            for source in {str(record.source): record.source for record in each}.values():
                reader.place(name, source)
    if is_foreign:
        on_z = read_states(domain, catalogue, settings)
        return dataclasses.replace(on_z, state=lambda index: reader.from_z(on_z.state(index)))
    for text in catalogue.notes:
        domain.note(text)

    def state(index: int) -> State:
        now = {name: each[index] for name, each in records.items()}
        values = {name: reader.field(name, now[name]) for name in VARIABLES if name in now}
        layers = reader.layers(now, values.get("ssh"))
        for name, field in values.items():
            reader.settle(name, now[name].source, field, layers, LIMITS[name])
        empty = (values["temperature"] == 0) & (values["salinity"] == 0) & ~np.isnan(layers.centres)
        reader.refuse(now["salinity"].source, empty, layers.centres, "and the temperature are both 0, as on land,")
        return State.on_layers(layers, values, kinds)

    if catalogue.times is None:
        return Trajectory(np.zeros(1, np.int64), state, dated=False)
    may_be = first.may_be if catalogue.times.size == 1 else ()
    preferred = catalogue.preferred if isinstance(catalogue, ModelCatalogue) else 0
    return Trajectory(catalogue.times, state, yearly=catalogue.yearly, may_be=may_be, preferred=preferred)


class LayeredReader:
    """Tile fields on a domain's own levels, from the top down. All but `fits` and `place` is collective."""

    def __init__(self, domain: Domain, levels: Levels) -> None:
        assert domain.own
        self._domain, self._levels, self._own = domain, levels, domain.own
        self._at_rest: list[np.ndarray | None] = []

    def fits(self, source: Source) -> bool:
        """False for a field on axes of its own, which can be interpolated."""
        try:
            self.place("temperature", source)
        except OtherGrid:
            if source.axes is None or source.depth is None:
                raise
            return False
        return True

    def place(self, name: str, source: Source) -> Placement:
        quantity, mesh = VARIABLES.get(name, VARIABLES["temperature"]), self._own.grid.mesh
        if name in VARIABLES:
            in_standard_units(np.zeros(1), name, source)
        # The axis of depth is only nominal.
        nominal, flat = dataclasses.replace(source, depth=None), not quantity.has_depth
        found = place(nominal, mesh, self._own.is_curvilinear, quantity.point, flat=flat, velocity=quantity.is_vector)
        return dataclasses.replace(found, levels=found.levels[::-1]) if self._levels.floor_first else found

    def field(self, name: str, record: Record, as_stored: bool = False) -> np.ndarray:
        """NaN where it is missing, and in parda's units unless `as_stored`."""
        grid, source = self._own.grid, record.source
        with grid.comm.together():
            field = np.empty(grid.shape[name == "ssh" :], source.dtype)
            placement = self.place(name, source)
        with placement.planes(record.position) as read, np.errstate(over="ignore", invalid="ignore"):
            grid.scatter(read, field, source.grain)
        if as_stored:
            return field
        if name in VARIABLES:
            return in_standard_units(field, name, source)
        if is_mass(source):
            return field / BOUSSINESQ_DENSITY
        with grid.comm.together():
            return convert(field, source.units or "m", "length", str(source))

    def layers(self, records: Mapping[str, Record], ssh: np.ndarray | None) -> Layers:
        grid, levels = self._own.grid, self._levels
        floor, wet, order = grid.floor(), grid.mask(), slice(None, None, -1 if levels.floor_first else 1)
        ssh = np.zeros(floor.shape) if ssh is None else np.where(np.abs(ssh) < 1e3, ssh, 0.0).astype(float)
        ssh = np.maximum(ssh, -0.99 * floor)  # a cell that has run dry keeps a film
        thickness, centres = (self.field(key, records[key]) if key in records else None for key in (THICKNESS, CENTRES))
        if centres is not None and thickness is None:  # below the geoid, or above it if they are heights
            known = np.where(wet & (np.abs(centres) < 2e4), centres, 0)
            centres = ssh + centres * (-1 if grid.comm.largest(-known) > grid.comm.largest(known) else 1)
        if levels.centres:
            centres = levels.centres.depths(floor, ssh)[order]
            thickness = np.diff(levels.faces.depths(floor, ssh)[order], axis=0) if levels.faces else None
        elif centres is None and thickness is None:
            stretch = 1 + ssh / np.maximum(floor, 1e-3)
            thickness, centres = (None if each is None else each * stretch for each in self._cells_at_rest())
        if thickness is None:
            assert centres is not None
            centres = np.where(centres < floor + ssh, centres, np.nan)
            bottoms = np.fmin(np.append((centres[1:] + centres[:-1]) / 2, centres[:1] + np.inf, axis=0), floor + ssh)
            thickness = np.diff(bottoms, axis=0, prepend=0.0)
        thickness = np.where(wet & (thickness < 2e4), thickness, 0.0).astype(float)
        if centres is None:
            centres = np.cumsum(thickness, axis=0) - thickness / 2
        source = records.get(THICKNESS, records["temperature"]).source
        self.refuse(source, thickness < -1e-3, centres, "has cells whose depths are out of order")
        centres = np.where(thickness > levels.vanished, centres, np.nan)
        no_water = np.isnan(centres).all(axis=0) & wet[0]
        self.refuse(source, no_water[None], None, "has no water")
        if count := grid.comm.count(
            np.count_nonzero(np.abs(np.cumsum(thickness, axis=0)[-1] - floor) > 20 + floor / 20)
        ):
            self._domain.note(
                f"{source}: in {count:,} columns the cells do not add up to the depth of the grid's floor. Under an "
                "ice shelf, depths count from its base. Elsewhere, check that the file belongs to this grid."
            )
        return Layers(self._domain.grid, centres, thickness)

    def settle(self, name: str, source: Source, field: np.ndarray, layers: Layers, limits: tuple[float, float]) -> None:
        """Refuse what is impossible in water, and make it 0 elsewhere. A vanished layer keeps its values."""
        quantity = self._own.grid.variables[name]
        wet = quantity.mask(self._own.grid)
        depths = layers.centres_at(quantity.point) if quantity.has_depth else None
        wrong = ~((field >= limits[0]) & (field <= limits[1]))
        in_water = wrong & (wet if depths is None else ~np.isnan(depths))
        if quantity.is_vector and (gaps := self._own.grid.comm.count(np.count_nonzero(in_water & np.isnan(field)))):
            self._domain.note(f"{source} is missing at {gaps:,} points in the sea, and is taken as 0 there.")
            in_water &= ~np.isnan(field)
        self.refuse(source, in_water.reshape(-1, *wet.shape[-2:]), depths, field)
        field[wrong | ~wet] = 0

    def from_z(self, state: State) -> State:
        """A state that was interpolated to the z levels, with the model's own filled from them."""
        assert self._own.layout.thickness
        layers = self.layers({"temperature": Record(self._own.layout.thickness, 0)}, state.values.get("ssh"))
        values = {name: layers.to_own(name, field) for name, field in state.values.items()}
        own = State(layers.own, values, state.temperature_kind, state.salinity_kind)
        return dataclasses.replace(state, own=own, layers=layers)

    def refuse(self, source: Source, faulty: np.ndarray, depths: np.ndarray | None, what: str | np.ndarray) -> None:
        """Name the first faulty cell of all ranks'. `what` is the problem, or the values."""
        grid, fault = self._own.grid, None
        if faulty.any():
            k, j, i = np.unravel_index(faulty.argmax(), faulty.shape)
            if not isinstance(what, str):
                value = what.reshape(faulty.shape)[k, j, i]
                what = "is missing" if np.isnan(value) else f"has the impossible value {value:.6g}"
            place = f"longitude {grid.longitude()[j, i]:g}, latitude {grid.latitude()[j, i]:g}"
            depth = "" if depths is None else f", depth {depths[k, j, i]:.4g} m"
            fault = (k, grid.cells()[j, i], f"{source} {what} in the sea at {place}{depth}. {_CURE}")
        if faults := [each for each in grid.comm.gather_all(fault) if each]:
            raise InputError.shared(min(faults)[2])

    def _cells_at_rest(self) -> list[np.ndarray | None]:
        """The thicknesses and centres that the grid's own file gives."""
        if not self._at_rest:
            layout = self._own.layout
            sources = {THICKNESS: layout.thickness, CENTRES: layout.centres}
            self._at_rest = [self.field(key, Record(each, 0)) if each else None for key, each in sources.items()]
        return self._at_rest

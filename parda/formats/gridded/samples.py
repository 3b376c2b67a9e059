"""Members of an ensemble, increments or differences, in any number of files, read one at a time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats import units
from parda.formats.gridded.catalogue import Record, one_of_each, search_variable
from parda.formats.gridded.coordinates import coordinates_of, dimension_roles
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.layered import CENTRES, THICKNESS, LayeredReader, Levels
from parda.formats.gridded.placement import OtherGrid, Placement, place
from parda.formats.gridded.regrid import Regridder
from parda.formats.gridded.source import Source, gridded_variables
from parda.formats.gridded.tiles import read_tile
from parda.formats.models.layered import Holding, LayeredModel
from parda.formats.models.recognition import model_of_state
from parda.formats.netcdf import find_variable, open_dataset, text_attribute
from parda.formats.times import is_time_units, read_times
from parda.grid.fields import State
from parda.grid.variables import VARIABLES, VELOCITY
from parda.observations.records import NO_TIME
from parda.parallel.bands import ALL_ROWS
from parda.parallel.sums import exact_dots
from parda.progress import Progress
from parda.settings.inputs import BackgroundSettings

_MEMBER_AXIS = r"mem|ens|reali[sz]|number|sample"
_CURE = "Correct the value or its units, or check that the file belongs to this grid."
_STATE_LIMITS, _DIFFERENCE_LIMITS = (-20.0, 60.0), (-60.0, 60.0)  # °C; members drawn from B overshoot the real range
_KELVIN_FROM = 200.0


class _Kind(NamedTuple):
    nemo_increment: str
    quantity: units.Quantity
    limits: tuple[float, float]  # of a state, kelvins too, or of a difference


_KINDS = {
    "temperature": _Kind("bckint", "temperature", (-60.0, 330.0)),
    "salinity": _Kind("bckins", "salinity", (-90.0, 90.0)),
    "ssh": _Kind("bckineta", "length", (-50.0, 50.0)),
    "u": _Kind("bckinu", "speed", (-20.0, 20.0)),
    "v": _Kind("bckinv", "speed", (-20.0, 20.0)),
}


@dataclass(frozen=True)
class _Stack(Source):
    """A variable whose records lie along any axes but depth and the horizontal ones. `times` has each one's."""

    record_shape: tuple[int, ...] = ()

    def index(self, level: int, record: int, rows: slice = ALL_ROWS) -> tuple[int | slice, ...]:
        position = iter(np.unravel_index(record, self.record_shape) if self.record_shape else ())
        parts = zip(self.roles, super().index(level, 0, rows), strict=True)
        return tuple(part if role in "xyz" else int(next(position)) for role, part in parts)


class Part(NamedTuple):
    """One variable of one sample."""

    source: Source
    record: int
    time: int  # or NO_TIME

    def __str__(self) -> str:
        many = self.source.times is not None and self.source.times.size > 1
        return f"{self.source.path}" + f" (record {self.record + 1})" * many


Sample = dict[str, Part]


class Samples:
    """The n-th record of each variable, in the files' order, makes the n-th sample. Everything is collective.

    `ensembles` lists the samples that share a mean: those of each date if dates repeat, else all of them.
    If it `interpolates`, samples may lie on another grid of longitudes and latitudes.
    """

    def __init__(
        self, domain: Domain, background: State, paths: Sequence[Path], names: Mapping[str, str], progress: Progress,
        interpolates: bool = False,
    ) -> None:  # fmt: skip
        self._domain, self._background, self._interpolates = domain, background, interpolates and not domain.own
        self._first: tuple[Part, bool] | None = None
        comm = domain.grid.comm
        paths = comm.on_root(lambda: one_of_each(paths))
        self._holdings = _model_files(domain, paths, names)
        with comm.together():
            share = (
                []
                if self._holdings
                else paths[len(paths) * comm.rank // comm.size : len(paths) * (comm.rank + 1) // comm.size]
            )
            mine = [(path, _recognise(path, names)) for path in share]
        found = {path: stacks for part in comm.gather_all(mine) for path, stacks in part}
        found |= {path: _stacks_of(holding) for path, holding in self._holdings.items()}
        self.paths = [path for path, stacks in found.items() if stacks]
        with comm.together():
            _require_variables(list(found), self.paths, progress)
            samples = _paired([found[path] for path in self.paths], progress)
            elsewhere = set()
            for name in samples[0]:  # find another grid or wrong units before the long reading begins
                for source in {sample[name].source.path: sample[name].source for sample in samples}.values():
                    elsewhere |= set() if self._place(name, source) else {name}
                    _scaled(np.zeros(1), name, source)
            left_out = set(VELOCITY) if elsewhere & set(VELOCITY) else set()
            samples = [{name: part for name, part in each.items() if name not in left_out} for each in samples]
            self.names = tuple(samples[0])
            if elsewhere:
                _tell_of_interpolation(self.names, bool(left_out), progress)
        self.count, self.ensembles = len(samples), _by_date(samples)

    def read(self, sample: Sample) -> dict[str, np.ndarray]:
        """Tile fields in parda's units, 0 on land."""
        if self._domain.own:
            values = self._read_layered(sample)
        else:
            values = {name: self._read(name, part) for name, part in sample.items()}
        if water := next((name for name in ("salinity", "temperature") if name in sample), None):
            is_state = self._is_state(sample[water], values[water], self._background[water])
            if "temperature" in sample:
                self._check_temperature(sample["temperature"], values["temperature"], is_state)
        return values

    def _check_temperature(self, part: Part, values: np.ndarray, is_state: bool) -> None:
        """Turn a state's into °C. Only now is it known which limits apply."""
        grid, given = self._domain.grid, part.source.units
        if is_state:
            given = given or ("K" if grid.comm.largest(values, 0.0) > _KELVIN_FROM else "degC")
            values += (units.conversion(given, "temperature") or (1, 0))[1] * grid.mask()
        low, high = _STATE_LIMITS if is_state else _DIFFERENCE_LIMITS
        least, most = -grid.comm.largest(-values, 0.0), grid.comm.largest(values, 0.0)
        if least < low or most > high:
            kind = "a temperature" if is_state else "a temperature difference"
            raise InputError.shared(f"{part} has {kind} of {least if least < low else most:.4g} °C in the sea. {_CURE}")

    def _place(self, name: str, source: Source) -> Placement | None:
        """None for one that must be interpolated."""
        quantity, domain = VARIABLES[name], self._domain
        if domain.own:
            return self._reader(source).place(name, source)
        flat = not quantity.has_depth
        try:
            return place(
                source, domain.grid.mesh, domain.is_curvilinear, quantity.point, flat=flat, velocity=quantity.is_vector
            )
        except OtherGrid:
            if not self._interpolates or source.axes is None:
                raise
        Regridder.check_coverage(source, domain.grid.mesh)
        return None

    def _read(self, name: str, part: Part) -> np.ndarray:
        grid, quantity = self._domain.grid, VARIABLES[name]
        cure = f"It is in {part}. {_CURE}" if str(part) != str(part.source.path) else _CURE
        with grid.comm.together():
            placement, record = self._place(name, part.source), Record(part.source, part.record)
            planes = placement.planes(part.record) if placement else Regridder(record, grid.mesh).planes()
        with planes as read:
            return read_tile(
                grid,
                part.source,
                lambda k, rows: _scaled(read(k, rows), name, part.source),
                quantity.point,
                not quantity.has_depth,
                _KINDS[name].limits,
                cure,
            )

    def _reader(self, source: Source) -> LayeredReader:
        """A file that does not say which way its levels run has the order of the grid's."""
        assert self._domain.own
        holding, is_floor_first = self._holdings.get(source.path), bool(self._domain.own.layout.levels[0])
        return LayeredReader(self._domain, (holding and holding.levels) or Levels(is_floor_first))

    def _read_layered(self, sample: Sample) -> dict[str, np.ndarray]:
        """On z levels. A member lies on its own layers if it has them, and a difference on the background's."""
        first, layers = next(iter(sample.values())), self._background.layers
        assert layers
        reader, holding = self._reader(first.source), self._holdings.get(first.source.path)
        cells = {key: Record(source, first.record) for key, source in (holding.sources if holding else {}).items()}
        if THICKNESS in cells:
            total = np.nansum(reader.field(THICKNESS, cells[THICKNESS]), axis=0)
            if not layers.grid.comm.any((total < layers.grid.floor() / 2)[layers.grid.levels() > 0].any()):
                layers = reader.layers({key: cells[key] for key in (THICKNESS, CENTRES, *sample) if key in cells}, None)
        values = {}
        for name, part in sample.items():
            field = self._reader(part.source).field(name, Record(part.source, part.record), as_stored=True)
            field = _scaled(field.astype(float), name, part.source)
            reader.settle(name, part.source, field, layers, _KINDS[name].limits)
            values[name] = layers.to_z(name, field)
        return values

    def _is_state(self, part: Part, values: np.ndarray, background: np.ndarray) -> bool:
        """Whether it is nearer to the background than to zero. All samples must agree."""
        comm = self._domain.grid.comm
        product, square = exact_dots(comm, [(values, background), (background, background)])
        is_state = bool(product > square / 2)
        first, first_is_state = self._first = self._first or (part, is_state)
        if is_state != first_is_state:
            state, difference = (part, first) if is_state else (first, part)
            raise InputError.shared(
                f"{state} holds a whole state, but {difference} an increment or a difference. Name files of one kind."
            )
        if is_state and comm.any(((values == 0) & (background > 10)).any()):
            raise InputError.shared(f"{part.source} is 0 in the sea, as on land. {_CURE}")
        return is_state


def _tell_of_interpolation(names: Sequence[str], without_currents: bool, progress: Progress) -> None:
    if not names:
        raise InputError("The members hold only currents, on another grid, which are not interpolated. Regrid them.")
    progress.note("The members are on another grid, and are interpolated.")
    if without_currents:
        progress.warn("The members' currents are on another grid, and are left out: the balance gives them.")


def _scaled(values: np.ndarray, name: str, source: Source) -> np.ndarray:
    if not source.units:
        return values
    return units.convert(values, source.units, _KINDS[name].quantity, str(source), difference=True)


def _model_files(domain: Domain, paths: Sequence[Path], names: Mapping[str, str]) -> dict[Path, Holding]:
    """By the first of each file's pieces; none unless they are a layered model's, on its own grid. Collective."""
    comm = domain.grid.comm
    model = model_of_state(comm, paths[0])
    if not isinstance(model, LayeredModel) or not (
        domain.own or (domain.model == model.name and domain.is_curvilinear)
    ):
        return {}
    settings = BackgroundSettings.model_validate({"files": list(paths), "names": dict(names)})
    holdings = [each for each in model.holdings(comm, paths, settings) if each.sources]
    for holding in holdings:
        if "temperature" in holding.sources and bool(holding.levels) != bool(domain.own):
            raise InputError.shared(
                f"{holding.sources['temperature']} is not on the background's kind of levels. {_CURE}"
            )
    return {next(iter(holding.sources.values())).path: holding for holding in holdings}


def _stacks_of(holding: Holding) -> dict[str, Source]:
    undated = np.full(holding.clock.size, NO_TIME)
    sources = {name: source for name, source in holding.sources.items() if name in VARIABLES}
    return {name: replace(each, times=undated if each.times is None else each.times) for name, each in sources.items()}


def _recognise(path: Path, names: Mapping[str, str]) -> dict[str, Source]:
    stacks: dict[str, Source] = {}
    with open_dataset(path) as dataset:
        fields = gridded_variables(dataset)
        for name, kind in _KINDS.items():
            variable = find_variable(dataset, names[name]) if name in names else None
            if variable is None:
                variable = search_variable(path, fields, name)
            if variable is None:
                variable = find_variable(dataset, kind.nemo_increment, f"{name}_increment", f"{name}_difference")
            if variable is not None and variable.name in [field.name for field in fields]:
                stacks[name] = _stack(path, variable, VARIABLES[name].has_depth)
    return stacks


def _stack(path: Path, variable: netCDF4.Variable, has_depth: bool) -> _Stack:
    coordinates = coordinates_of(variable)
    roles, depth = dimension_roles(variable, coordinates), coordinates.get("z")
    if "z" in roles and depth is None:  # an axis that passed for depth only by its place
        axis = variable.dimensions[roles.index("z")]
        roles = roles.replace("z", "-") if not has_depth or re.search(_MEMBER_AXIS, axis.lower()) else roles
    sizes = dict(zip(roles, variable.shape, strict=True))
    if 0 in variable.shape:
        raise InputError(f"{path}: variable {variable.name} is empty. Use a file that holds data.")
    records = [(role, size) for role, size in zip(roles, variable.shape, strict=True) if role not in "xyz"]
    record_shape, time = tuple(size for _, size in records), coordinates.get("t")
    times = np.full(record_shape, NO_TIME)
    if time is not None and is_time_units(text_attribute(time, "units")) and time.size == sizes.get("t", 1):
        times[...] = read_times(time).reshape([size if role == "t" else 1 for role, size in records])
    stack = _Stack.with_roles(path, variable, roles, times.reshape(-1))
    return replace(stack, dtype=np.float64, record_shape=record_shape)


def _require_variables(paths: list[Path], useful: list[Path], progress: Progress) -> None:
    others = sorted(set(paths).difference(useful))
    if others:
        where = str(others[0]) + f" and {len(others) - 1} other file(s)" * (len(others) > 1)
        problem = f"No temperature, salinity, sea level or current was found in {where}"
        if not useful:
            raise InputError(f"{problem}. Name gridded files, or their variables with background.names.")
        progress.warn(f"{problem}: left out.")


def _paired(files: list[dict[str, Source]], progress: Progress) -> list[Sample]:
    series: dict[str, list[Part]] = {}
    for name in VARIABLES:
        for stack in (stacks[name] for stacks in files if name in stacks):
            assert stack.times is not None
            series.setdefault(name, []).extend(Part(stack, *record) for record in enumerate(stack.times.tolist()))
    leader = max(series, key=lambda name: len(series[name]))
    for name in [name for name in series if len(series[name]) < len(series[leader])]:
        counts = f"The files hold {len(series[leader])} samples of {leader} but {len(series[name])} of {name}"
        if name == "temperature":
            raise InputError(f"{counts}, on which the balance rests. Give every sample a temperature.")
        progress.warn(f"{counts}, which is left out.")
        del series[name]
    samples = [dict(zip(series, parts, strict=True)) for parts in zip(*series.values(), strict=True)]
    for sample in samples:
        for name, part in sample.items():
            if NO_TIME not in (part.time, sample[leader].time) and part.time != sample[leader].time:
                raise InputError(
                    f"The {name} of {part} would go with the {leader} of {sample[leader]}, which has another date. "
                    "Name each variable's files in the same order."
                )
    return samples


def _by_date(samples: list[Sample]) -> list[list[Sample]]:
    dates: dict[int, list[Sample]] = {}
    for sample in samples:
        dates.setdefault(max(part.time for part in sample.values()), []).append(sample)
    return list(dates.values()) if 2 * len(dates) <= len(samples) else [samples]

"""Surface forcing from NetCDF files, on longitude and latitude axes of their own or on the model's grid.

Gaps take the nearest value. A single record is constant. Records that all lie in year 0 or 1, or whose time
axis is marked as a climatology, repeat every year. Any others must cover the run.
A corrected forcing that parda wrote has a record wherever its slope changes, however uneven that makes them.
Several such files may overlap, as those of a cycle do: each holds until the next begins.
"""

import functools
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.formats.flux_variables import FluxVariable, find_variables
from parda.formats.gridded.catalogue import Record
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.placement import Placement, place
from parda.formats.gridded.regrid import Regridder, Uncovered
from parda.formats.gridded.source import Source
from parda.model.forcing import YEAR, Forcing, Series
from parda.settings.files import expand
from parda.settings.inputs import DAY
from parda.settings.model import ModelSettings

_AIR_DENSITY = 1.22  # kg/m³
# In SI. Anything beyond is an undeclared fill value or a wrong unit.
_LIMITS = {
    "stress": (-30, 30),
    "speed": (-95, 95),
    "heat flux": (-5000, 5000),
    "fresh-water flux": (-0.5, 0.5),
    "temperature": (-10, 50),
    "salinity": (0, 90),
}


def read_forcing(domain: Domain, settings: ModelSettings, start: int, end: int) -> Forcing:
    """Check the files for a run from `start` to `end`; records are read when the run reaches them. Collective."""
    find = functools.partial(_find_records, domain, (start, end))

    def series(records: "_Records | None") -> Series | None:
        return Series(records.times, records.read, records.yearly) if records else None

    restoring = settings.restoring
    targets = [
        series(find("model.restoring.files", restoring.files if days else None, name, required=False))
        for name, days in (("temperature", restoring.temperature_days), ("salinity", restoring.salinity_days))
    ]
    if restoring.files and not any(targets):
        raise InputError.shared(
            "model.restoring.files: they hold nothing that is to be restored. "
            "Name the surface temperature sst, or the surface salinity sss."
        )
    wind, drag = settings.wind, settings.drag_coefficient
    return Forcing(
        read_stress(domain, wind, "model.wind", drag, (start, end)) if wind else None,
        series(find("model.heat", settings.heat, "heat flux")),
        series(find("model.fresh_water", settings.fresh_water, "fresh-water flux")),
        temperature=targets[0],
        salinity=targets[1],
    )


def read_stress(
    domain: Domain, patterns: list[Path], key: str, drag: float, period: tuple[int, int] | None = None
) -> Series:
    """The stress along the grid's axes, from stresses or speeds that cover any `period`. Collective."""
    east, north = (_find_records(domain, period, key, patterns, f"{way}ward wind") for way in ("east", "north"))
    assert east and north
    quantities = {field.quantity for field in east.fields + north.fields}
    if len(quantities) > 1 or not np.array_equal(east.times, north.times):
        raise InputError.shared(
            f"{key}: the two components should have the same times, and be all stresses or all speeds. "
            "Name files that belong together."
        )
    angle = domain.grid.angle()

    def record(n: int) -> np.ndarray:
        wind = east.read(n) + 1j * north.read(n)
        if quantities == {"speed"}:
            wind *= _AIR_DENSITY * drag * np.abs(wind)
        if not east.fields[n].along_the_grid:
            wind *= np.exp(-1j * angle)
        return np.stack([wind.real, wind.imag])

    return Series(east.times, record, east.yearly)


def _find_records(
    domain: Domain,
    period: tuple[int, int] | None,
    key: str,
    patterns: list[Path] | None,
    name: str,
    required: bool = True,
) -> "_Records | None":
    if not patterns:
        return None
    fields = domain.grid.comm.on_root(lambda: find_variables(expand(patterns, key), key, name, required))
    with domain.grid.comm.together():
        return _Records(domain, fields, key, period) if fields else None


class _Entry(NamedTuple):
    """A record of the series: a file's own, or one that lies a `share` of the way to the file's next."""

    time: int
    field: FluxVariable
    position: int
    share: float = 0.0


def _entries(field: FluxVariable) -> list[_Entry]:
    times = [0] if field.source.times is None else field.source.times.tolist()
    return [_Entry(time, field, position) for position, time in enumerate(times)]


def _in_succession(fields: list[FluxVariable], key: str, period: tuple[int, int] | None) -> list[_Entry]:
    """Corrected forcings as one series, which jumps in the last second before each file begins."""
    joined: list[_Entry] = []
    files = sorted((sorted(_entries(field), key=lambda entry: entry.time) for field in fields), key=lambda f: f[0].time)
    for own, following in itertools.pairwise(files):
        last, handover = own[-1].time, following[0].time
        if period and max(last, period[0]) < min(handover, period[1]):
            raise InputError(
                f"{key}: {own[0].field.source.path} ends on {np.datetime64(last, 's')}, and the next file begins on "
                f"{np.datetime64(handover, 's')}. Add the files between them, or keep the window within one."
            )
        # Of two files that begin together both are kept, to be refused as any records for one time are.
        kept = [entry for entry in own if entry.time < handover] or own
        joined += kept
        if len(kept) < len(own) and (before := kept[-1]).time < handover - 1:
            share = (handover - 1 - before.time) / (own[len(kept)].time - before.time)
            joined.append(before._replace(time=handover - 1, share=share))
    return joined + files[-1]


class _Records:
    """The records of one quantity in all its files, in order of time."""

    def __init__(self, domain: Domain, fields: list[FluxVariable], key: str, period: tuple[int, int] | None) -> None:
        self._domain = domain
        exact = all(field.exact for field in fields)
        entries = _in_succession(fields, key, period) if exact else [e for field in fields for e in _entries(field)]
        times = np.array([entry.time for entry in entries], np.int64)
        years = times.astype("M8[s]").astype("M8[Y]")
        self.yearly = times.size > 1 and not exact and bool(np.ptp(times) <= YEAR + DAY)
        self.yearly &= all(field.climatology for field in fields) or bool(years.max() <= np.datetime64("0001"))
        if self.yearly:
            times = (times - years.astype("M8[s]").astype(np.int64)) % YEAR
        self.times, order = np.unique(times, return_index=True)
        self._entries = [entries[n] for n in order]
        self.fields = [entry.field for entry in self._entries]
        if times.size > 1 and any(field.source.times is None for field in fields):
            raise InputError(f"{key}: some of its files have no date. Give each record a time, or name one file.")
        if not self.yearly and self.times.size < times.size:
            twice = np.delete(times, order)[0].astype("M8[s]")
            raise InputError(f"{key}: there are two records for {twice}. Name files that do not overlap.")
        if period and times.size > 1 and not self.yearly:
            _check_period(self.times, key, *period, exact)
        self._placements: dict[str, Placement] = {}
        for field in fields:
            self._check_grid(field.source, key)

    def read(self, n: int) -> np.ndarray:
        """A tile plane in SI, 0 on land. Collective."""
        _, field, position, share = self._entries[n]
        values = self._read(field, position)
        return values + share * (self._read(field, position + 1) - values) if share else values

    def _read(self, field: FluxVariable, position: int) -> np.ndarray:
        grid = self._domain.grid

        def band(_: int, rows: slice) -> np.ndarray:
            if field.source.axes:
                values = Regridder(Record(field.source, position), grid.mesh, is_gap=_is_gap).plane(0, rows)
            else:
                with self._placements[str(field.source)].planes(position) as read:
                    values = read(0, rows).astype(float)
            wet = grid.mesh.levels[rows] > 0
            values = np.where(wet, values * field.scale + field.offset, 0.0)
            low, high = _LIMITS[field.quantity]
            if (bad := values[wet & ~((values >= low) & (values <= high))]).size:
                raise InputError(
                    f"{field.source} has a {field.quantity} of {bad[0]:.4g} over the sea in record {position + 1}. "
                    "Correct the value or its units, or declare it as the fill value."
                )
            return values

        tile = np.empty(grid.tile.shape)
        grid.scatter(band, tile, field.source.grain)
        return tile

    def _check_grid(self, source: Source, key: str) -> None:
        mesh = self._domain.grid.mesh
        if source.axes is None:
            self._placements[str(source)] = place(source, mesh, self._domain.is_curvilinear, flat=True)
            return
        try:
            Regridder.check_coverage(source, mesh)
        except Uncovered:
            raise InputError(
                f"{key}: {source} leaves out much of the model's sea. Use a file that covers it."
            ) from None


def _is_gap(values: np.ndarray) -> np.ndarray:
    """Missing values, and the undeclared stand-ins that no flux could be."""
    return ~(np.abs(values) < 9999) | (values == -999)


def _check_period(times: np.ndarray, key: str, start: int, end: int, exact: bool) -> None:
    """A record is a mean over its interval, so the series reaches a little beyond its first and last times."""
    gaps = np.diff(times) * (not exact)
    usual = np.median(gaps)
    inside = (gaps > 3 * usual) & (times[1:] - usual > start) & (times[:-1] + usual < end)
    if start < times[0] - gaps[0] or end > times[-1] + gaps[-1] or inside.any():
        first, last, begin, stop = (np.datetime64(int(time), "s") for time in (times[0], times[-1], start, end))
        gap = f" with a gap after {times[np.argmax(inside)].astype('M8[s]')}" if inside.any() else ""
        raise InputError(
            f"{key}: its records run from {first} to {last}{gap}, and the model from {begin} to {stop}. Add files, "
            "move the window, or mark a yearly cycle with a `climatology` attribute on its time axis."
        )

"""The fields and times of MITgcm's dumps, diagnostics and pickups. Nothing here is collective."""

import dataclasses
import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.catalogue import recognise
from parda.formats.gridded.source import Planes, Source, take_rows
from parda.formats.models.mitgcm.mds import MdsFile, is_mds, open_mds, stem_of
from parda.formats.models.mitgcm.parameters import Parameters, read_parameters
from parda.formats.netcdf import open_dataset
from parda.formats.times import decode_times, since_epoch
from parda.parallel.bands import ALL_ROWS
from parda.settings.inputs import BackgroundSettings

# In lower case: as a dump's file, and as a field of a pickup or of the diagnostics.
_NAMES = {
    "temperature": ("t", "theta"),
    "salinity": ("s", "salt"),
    "ssh": ("eta", "etan"),
    "u": ("u", "uvel"),
    "v": ("v", "vvel"),
}
_FLAT_IN_PICKUP = ("EtaN", "Phi_rLow", "dPhiNH", "dEtaHdt", "EtaH", "EtaHnm1")
_AXES = {"u": 1, "v": 0}


@dataclass(frozen=True, kw_only=True)
class Field(Source):
    """A variable of either kind of file, with the tracers' shape and any current on the east or north faces."""

    stored: Source | None = None  # in an mnc file
    mds: MdsFile | None = None
    first_plane: int = 0
    axis: int | None = None  # along which a current flows

    @contextmanager
    def planes(self, record: int = 0) -> Iterator[Planes]:
        def moved(read: Planes, level: int, rows: slice = ALL_ROWS) -> np.ndarray:
            j = (np.arange(self.shape[0])[rows] + (self.axis == 0)) % self.shape[0]  # MITgcm always wraps
            band = take_rows(lambda stored: read(level, stored), j)[:, : self.shape[1]]
            return np.roll(band, -1, 1) if self.axis == 1 else band

        if mds := self.mds:
            yield lambda level, rows=ALL_ROWS: moved(mds.plane, self.first_plane + int(level), rows)
        else:
            assert self.stored
            with self.stored.planes(record) as read:
                yield functools.partial(moved, read)

    def positions(self, rows: np.ndarray | None = None) -> None:
        return None


def fields_in(path: Path, settings: BackgroundSettings) -> dict[str, Source]:
    names = {str(key): name for key, name in settings.names.items()}
    parameters = read_parameters(path.parent)
    found = (_in_mds if is_mds(path) else _in_mnc)(path, names, settings, parameters)
    # The diagnostics say "potential" and "g/kg" whatever the equation of state.
    kinds = {"temperature": "conservative", "salinity": "absolute"} if parameters.is_teos10 else {}
    return {key: dataclasses.replace(field, units="", long_name=kinds.get(key, "")) for key, field in found.items()}


def planes_by_field(file: MdsFile) -> dict[str, range]:
    """A pickup counts each level as a record, and has its flat fields last."""
    meta = file.tiles[0].meta
    names = file.entries.get("fldList") or [stem_of(meta).name.partition(".")[0]]
    counts = [file.levels] * len(names)
    if is_pickup(file):
        flat = sum(name in _FLAT_IN_PICKUP for name in names)
        levels = (file.records - flat) // max(len(names) - flat, 1)
        counts = [1 if name in _FLAT_IN_PICKUP else levels for name in names]
    if (
        names == ["pickup"]
        or not 0 < sum(counts) <= file.levels * file.records
        or (is_pickup(file) and sum(counts) != file.records)
    ):
        raise InputError(f"{meta} has no fldList that fits its records. Use files that a recent MITgcm wrote.")
    ends = np.cumsum(counts).tolist()
    return {name: range(end - count, end) for name, count, end in zip(names, counts, ends, strict=True)}


def is_pickup(file: MdsFile) -> bool:
    return file.levels == 1 and {"Theta", "Uvel"} <= set(file.entries.get("fldList", ()))


def _in_mds(path: Path, names: dict[str, str], settings: BackgroundSettings, run: Parameters) -> dict[str, Field]:
    if path.name.startswith("pickup_"):  # of the ice or another package
        return {}
    file = open_mds(path)
    held = {name.lower(): (name, planes) for name, planes in planes_by_field(file).items()}
    found = {}
    for key, usual in _NAMES.items():
        spellings = [names[key].lower()] if key in names else usual
        if match := next((held[name] for name in spellings if name in held), None):
            name, planes = match
            found[key] = Field(
                path=file.tiles[0].meta,
                name=name,
                roles="yx" if key == "ssh" or file.levels == 1 == len(planes) else "zyx",
                shape=file.shape,
                level_count=len(planes),
                axes=None,
                depth=None,
                times=_time(file, settings, run),
                units="",
                standard_name="",
                long_name="",
                on_face=True,
                dtype=np.float32 if file.dtype == ">f4" else np.float64,
                mds=file,
                first_plane=planes.start,
                axis=_AXES.get(key),
            )
    return found


def _time(file: MdsFile, settings: BackgroundSettings, run: Parameters) -> np.ndarray | None:
    """That of a mean is its middle."""
    interval, step, where = file.numbers("timeInterval"), file.numbers("timeStepNumber"), str(file.tiles[0].meta)
    if date := next(iter(file.entries.get("timeStepDate", ())), None):
        calendar = settings.calendar or ("360_day" if re.search("-02-30", date) else "proleptic_gregorian")
        back = (interval[0] - interval[-1]) / 2 if interval else 0.0
        return decode_times([back], f"seconds since {date}", calendar, where)
    if not interval and step and run.step_seconds:
        interval = [run.base_seconds + step[0] * run.step_seconds]
    if settings.epoch is None or not (interval or step):
        return None
    if not interval:
        raise InputError(f"{where} gives only its step's number. Put the run's `data` file beside it, for deltaT.")
    units = since_epoch("seconds", settings.epoch)
    return decode_times([np.mean(interval)], units, settings.calendar or "proleptic_gregorian", where)


def _in_mnc(path: Path, names: dict[str, str], settings: BackgroundSettings, run: Parameters) -> dict[str, Field]:
    found = recognise(path, names, settings)
    with open_dataset(path) as dataset:
        dimensions = {key: dataset[source.name].dimensions for key, source in found.items()}
    fields = {}
    for key in _NAMES.keys() & found.keys():
        stored, (ny, nx) = found[key], found[key].shape
        shape = ny - ("Yp1" in dimensions[key]), nx - ("Xp1" in dimensions[key])
        field = Field(**vars(stored), stored=stored, axis=_AXES.get(key))
        fields[key] = dataclasses.replace(field, shape=shape, on_face=True)
    return fields

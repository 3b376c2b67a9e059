"""Finding the background's variables and times among any number of files."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.coordinates import coordinates_of, dimension_roles
from parda.formats.gridded.source import Source, gridded_variables
from parda.formats.netcdf import find_variable, open_dataset, pieces_of, text_attribute
from parda.formats.pieces import family
from parda.formats.times import iso_time
from parda.formats.units import is_absolute_salinity
from parda.grid.fields import SalinityKind, TemperatureKind
from parda.parallel.communicator import Communicator
from parda.settings.files import expand
from parda.settings.inputs import DAY, BackgroundSettings

Found = TypeVar("Found")
# For each variable, the pattern of its standard names and its usual names, the likeliest first.
_SPELLINGS = {
    "temperature": (
        r"sea_water_(potential_|conservative_)?temperature",
        "temperature tn thetao bigthetao toce votemper thetao_con toce_con thetao_pot toce_pot potential_temperature "
        "conservative_temperature theta ptemp pot_temp pottmp temp water_temp t_an to t",
    ),
    "salinity": (
        r"sea_water_(practical_|absolute_)?salinity",
        "salinity sn so soce vosaline so_abs soce_abs so_pra soce_pra practical_salinity absolute_salinity "
        "salt psal sal salin s_an s",
    ),
    "ssh": (
        r"sea_surface_(height|elevation)(_above_(geoid|(mean_)?sea_level))?",
        "ssh sshn zos sossheig sea_surface_height surf_el zeta eta_t etan eta",
    ),
    "u": (r"sea_water_x_velocity|eastward_sea_water_velocity", "u un uo uoce vozocrtx uvel water_u ucur"),
    "v": (r"sea_water_y_velocity|northward_sea_water_velocity", "v vn vo voce vomecrty vvel water_v vcur"),
    "mixing": (r"ocean_vertical_(heat_|tracer_)?diffusivity", "mixing avt votkeavt difvho avt_k"),
}


class Record(NamedTuple):
    """One time of one variable."""

    source: Source
    position: int


@dataclass(frozen=True)
class Catalogue:
    times: np.ndarray | None  # increasing; None for one state with no date
    records: dict[str, list[Record]]  # for each variable that was found, one for each time
    yearly: bool = False  # a climatology: `times` are times of year
    notes: tuple[str, ...] = ()  # for the user


def read_catalogue(comm: Communicator, settings: BackgroundSettings) -> Catalogue:
    """Collective."""
    names = {str(key): name for key, name in settings.names.items()}
    paths = comm.on_root(lambda: expand(settings.files, "background.files"))
    found = of_each_file(comm, paths, lambda path: recognise(path, names, settings))
    with comm.together():
        return assemble(paths, found, names)


def of_each_file(comm: Communicator, paths: Sequence[Path], look: Callable[[Path], Found]) -> list[Found]:
    """What `look` finds in each file, whole or in pieces. The ranks share the files. Collective."""
    paths = comm.on_root(lambda: one_of_each(paths))
    with comm.together():
        share = paths[len(paths) * comm.rank // comm.size : len(paths) * (comm.rank + 1) // comm.size]
        mine = list(map(look, share))
    return [found for part in comm.gather_all(mine) for found in part]


def one_of_each(paths: Sequence[Path]) -> list[Path]:
    """Without those that are further pieces of an earlier one, which is read together with them."""
    kept, joined = [], set()
    sizes = Counter(map(family, paths))
    for path in paths:
        if path.absolute() not in joined:
            kept.append(path)
            if sizes[family(path)] > 1:
                joined |= {piece.path.absolute() for piece in pieces_of(path)}
    return kept


def recognise(path: Path, names: dict[str, str], settings: BackgroundSettings | None = None) -> dict[str, Source]:
    """The ocean variables in a file. `names` overrides the search."""
    with open_dataset(path) as dataset:
        fields = gridded_variables(dataset)
        found = {
            key: find_variable(dataset, names[key]) if key in names else search_variable(path, fields, key)
            for key in _SPELLINGS
        }
        return {key: Source.of(path, variable, settings) for key, variable in found.items() if variable is not None}


def search_variable(path: Path, fields: list[netCDF4.Variable], key: str) -> netCDF4.Variable | None:
    """The likeliest of a file's fields to be the variable `key`."""
    pattern, usual = _SPELLINGS[key][0], _SPELLINGS[key][1].split()
    ranked = []
    for variable in fields:
        name, standard_name = variable.name.lower(), text_attribute(variable, "standard_name").lower()
        declared = re.fullmatch(pattern, standard_name) is not None
        if declared or (name in usual and not re.search("air_|wind", standard_name)):
            flat = "z" not in dimension_roles(variable, coordinates_of(variable))
            if not flat or key in ("temperature", "salinity", "ssh"):
                rank = usual.index(name) if name in usual else len(usual)
                ranked.append(((flat != (key == "ssh"), not declared, rank), variable))
    ranked.sort(key=lambda entry: entry[0])
    if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
        first, second = ranked[0][1].name, ranked[1][1].name
        raise InputError(
            f"{path}: both {first} and {second} could be the {key}. "
            f'Choose with background.names = {{ {key} = "{first}" }}.'
        )
    return ranked[0][1] if ranked else None


def assemble(paths: list[Path], found: list[dict[str, Source]], names: dict[str, str]) -> Catalogue:
    """From what each file holds. Not collective."""
    seasons = [file["temperature"].season for file in found if "temperature" in file]
    sizes = [0 if each is None else each.size for each in seasons]
    yearly = all(sizes) and sum(sizes) > 1
    if yearly:
        found = [{key: replace(source, times=source.season) for key, source in file.items()} for file in found]
    where = str(paths[0]) + (f" and the {len(paths) - 1} other background files" if len(paths) > 1 else "")
    series = {}
    for key in _SPELLINGS:
        sources = [file[key] for file in found if key in file]
        if sources:
            series[key] = _by_time(key, _labelled([source for source in sources if "z" in source.roles] or sources))
        elif key in names:
            raise InputError(f"background.names.{key}: there is no variable {names[key]} in {where}. Correct the name.")
        elif key in ("temperature", "salinity"):
            raise InputError(
                f"No {key} variable was found in {where}. Add its file to background.files, "
                f'or give its name with background.names = {{ {key} = "NAME" }}.'
            )
    leader = next((key for key in series if None not in series[key]), "temperature")
    times = sorted(time for time in series[leader] if time is not None)
    records, notes = {}, []
    for key, available in series.items():
        if None in available or (len(available) == 1 and len(times) <= 1):
            records[key] = list(available.values()) * max(len(times), 1)
            continue
        (time, only), *others = available.items()
        beside = series["temperature"].get(time)
        if not others and key not in ("temperature", "salinity") and beside and beside.source.path == only.source.path:
            records[key] = [only] * len(times)  # a restart beside means that lack some of its variables
            notes.append(f"{only.source} is the only {key}, so it holds at all the background's times.")
            continue
        lacking = [time for time in times if time not in available]
        if lacking:
            raise InputError(
                f"{next(iter(available.values())).source} has no record at {iso_time(lacking[0])}, "
                f"as the {leader} has. Give every variable of background.files the same times."
            )
        records[key] = [available[time] for time in times]
    return Catalogue(np.array(times, np.int64) if times else None, records, yearly, tuple(notes))


def _labelled(sources: list[Source]) -> list[Source]:
    """A restart says nothing of its kinds of temperature and salinity, so it takes the words of the files beside it."""
    other = next((source for source in sources if source.standard_name or source.long_name), sources[0])
    return [
        source
        if source.standard_name or source.long_name or source.units
        else replace(source, standard_name=other.standard_name, long_name=other.long_name)
        for source in sources
    ]


def _by_time(key: str, sources: list[Source]) -> dict[int | None, Record]:
    records: dict[int | None, Record] = {}
    for source in sources:
        if source.times is None and len(sources) > 1:
            other = sources[1] if source is sources[0] else sources[0]
            raise InputError(
                f"{source} has no date, and {other.path} holds the {key} too. "
                "Give both a time, set background.epoch if they count from one, or leave one out of background.files."
            )
        for position, time in enumerate([None] if source.times is None else source.times.tolist()):
            # The days that only a model's calendar has all fall on their month's last second.
            if time is not None and time in records and (time + 1) % DAY:
                raise InputError(
                    f"{source} repeats the {key} at {iso_time(time)}, which {records[time].source.path} already gave. "
                    "Keep one record for each time in background.files."
                )
            records.setdefault(time, Record(source, position))
    return records


def water_kinds(
    temperature: Source, salinity: Source, settings: BackgroundSettings
) -> tuple[TemperatureKind, SalinityKind]:
    """What the case file says, else what the variables say, else the defaults."""
    temperatures: dict[TemperatureKind, str] = {
        "conservative": r"conservative|^bigthetao$|_con$",
        "potential": r"potential",
        "in-situ": r"in.?situ|^sea_water_temperature$",
    }
    salinities: dict[SalinityKind, str] = {"absolute": r"absolute|_abs$", "practical": r"practical|_pra$"}
    # Many models label their potential temperature sea_water_temperature, and say more in the long name.
    vague = temperature.standard_name == "sea_water_temperature"
    labels = [temperature.standard_name, temperature.long_name, temperature.name.lower()]
    labels = labels[1:] + labels[:1] if vague else labels
    said = (kind for label in labels for kind, pattern in temperatures.items() if re.search(pattern, label))
    temperature_kind = settings.temperature or next(said, "potential")

    labels = [salinity.standard_name, salinity.long_name, salinity.name.lower()]
    if is_absolute_salinity(salinity.units):
        labels.append("absolute")
    elif salinity.units.lower().startswith(("psu", "pss")):
        labels.append("practical")
    stated = (kind for label in labels for kind, pattern in salinities.items() if re.search(pattern, label))
    default: SalinityKind = "absolute" if temperature_kind == "conservative" else "practical"
    return temperature_kind, settings.salinity or next(stated, default)

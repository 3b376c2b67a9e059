"""What the title of a table's column says that it holds, and in which units."""

import re
from typing import NamedTuple, get_args

from parda.formats.observations.reading import MEASURED, Reading
from parda.formats.units import Physical, conversion

LONGEST_TITLE = 100


class Column(NamedTuple):
    place: int
    title: str
    name: str  # the title without its units
    units: str = ""
    meaning: str = ""  # a key of MEASURED, a coordinate, or another part of a row; empty if it is not known
    rank: int = 0  # of several columns with one meaning the lowest is used
    depth: float | None = None  # metres, from a title such as "temp_10m"

    @property
    def is_named(self) -> bool:
        """Whether its meaning is the source's word."""
        return self.rank == NAMED

    @property
    def is_adjusted(self) -> bool:
        return "adjusted" in self.name.lower()


NAMED, _ADJUSTED, _QUALIFIED = -1000, -100, 100
Vocabulary = dict[str, tuple[str, int]]


def _vocabulary(table: dict[str, str]) -> Vocabulary:
    return {word: (meaning, rank) for meaning, words in table.items() for rank, word in enumerate(words.split())}


_PLACES = {
    "date": "date obsdate",
    "longitude": "longitude lon long lng longitudes",
    "latitude": "latitude lat latitudes",
    "depth": "depth deph dep z",
    "pressure": "pressure pres",
}
_PLATFORMS = "platform platformid platformnumber platformcode platformname wmo wmoid"
# The columns of a table with one value on each row.
LONG = _vocabulary(
    _PLACES
    | {
        "time": "time datetime timestamp dateandtime obstime observationtime isotime",
        "variable": "variable var variablename parameter param quantity obstype type",
        "value": "value val obsvalue observedvalue observation measurement obs",
        "error": "error err errorstd obserror observationerror sigma std stddev stdev sd standarddeviation uncertainty",
        "platform": f"{_PLATFORMS} station stationid float",
        "units": "units unit",
    }
)
_QUANTITIES = {
    "temperature": "temperature temp insitutemperature seawatertemperature ctdtmp wtmp wtemp t20 t28 t",
    "potential_temperature": "potentialtemperature potm ptemp seawaterpotentialtemperature pottemp tpot thetao theta",
    "salinity": "salinity psal practicalsalinity seawatersalinity seawaterpracticalsalinity ctdsal sal "
    "salt salnty s41 s",
    "absolute_salinity": "absolutesalinity seawaterabsolutesalinity ctdsa",
    "sst": "sst seasurfacetemperature analysedsst t25",
    "sss": "sss seasurfacesalinity",
    "ssh": "ssh seasurfaceheight adt",
    "sla": "sla sealevelanomaly slafiltered slaunfiltered",
    "u": "ucur ewct eastwardseawatervelocity eastwardvelocity eastwardcurrent uvel u320 u1205 wateru u",
    "v": "vcur nsct northwardseawatervelocity northwardvelocity northwardcurrent vvel v321 v1206 waterv v",
}
# What such a table's `variable` column may hold.
LABELS = _vocabulary(_QUANTITIES) | {"sealevel": ("ssh", 0)}
# The columns of a table with a column for each variable.
WIDE = _vocabulary(
    _PLACES
    | _QUANTITIES
    | {
        "time": "timeiso8601 datetime timestamp dateandtime isotime obstime observationtime time juld "
        "yyyymmddthhmmsssss yyyymmddthhmmss yyyymmddthhmm utctime hhmmss hhmm",
        "date": "date obsdate utcdate yyyymmdd mondayyr",
        "depth": "depth deph dep sampledepth sensordepth depthwater ctddepth zlev z",
        "altitude": "altitude",
        "pressure": "pressure pres ctdprs press prs",
        "platform": f"{_PLATFORMS} wmoplatformcode expocode trajectory float floatid buoy buoyid mooring ship cruise "
        "station stationid",
        "year": "year yr yyyy",
        "month": "month mon",
        "day": "day",
        "hour": "hour hr",
        "minute": "minute min",
        "second": "second sec",
        "data_mode": "datamode",
    }
)
# The starts of SeaDataNet's parameter codes.
_CODES = {
    "TEMP": "temperature", "POTM": "potential_temperature", "PSAL": "salinity", "PSLT": "salinity", "LCEW": "u",
    "LCNS": "v", "PRESPR": "pressure", "PRESPS": "pressure", "ADEP": "depth", "DEPH": "depth", "DTUT": "time",
    "CJDY": "time",
}  # fmt: skip
_CODE = re.compile(r"([A-Z]{4}[A-Z0-9]{2}\d\d|CJDY1101|DTUT8601)(_[A-Z]{4})?")
_QUALIFIER = re.compile(
    r"sea|water|seawater|ocean|ctd|in|situ|insitu|of|the|sensor|value|conc|bottle|practical|primary|secondary|adjusted"
    r"|corrected|calibrated|observed|measured|its|ipts|pss|sbe|\d\d?"
)
_AT_DEPTH = re.compile(r"(.+?)[ _@(]*(?:at )?(\d{1,4}(?:\.\d+)?) ?m\)?", re.IGNORECASE)


def squeezed(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def looks_like_units(text: str) -> bool:
    if re.fullmatch(r"utc|gmt|local|iso|\w+ since .*|(deg|dd|rad|°).*|e|n|w|s|east|north|west|south", text.lower()):
        return True
    return any(map(str.isalpha, text)) and any(conversion(text, each) for each in get_args(Physical))


def meaning_of_code(code: str) -> str:
    return next((meaning for start, meaning in _CODES.items() if code.startswith(start)), "")


def identify(place: int, title: str, vocabulary: Vocabulary, reading: Reading) -> Column:
    """From "depth", "Depth (m)" or "depth_m", unless the source says otherwise."""
    column = Column(place, title, title)
    if len(title) <= LONGEST_TITLE:
        column = _by_title(column, vocabulary)
        if vocabulary is WIDE and not column.meaning and (declared := reading.declared_as(column.name)):
            column = column._replace(meaning=declared, rank=_ADJUSTED * column.is_adjusted)
    return as_the_source_says(column, reading)


def as_the_source_says(column: Column, reading: Reading) -> Column:
    if meaning := reading.meaning(column.title) or reading.meaning(column.name):
        column = column._replace(meaning=meaning, rank=NAMED)
    return column._replace(units=reading.units(column.title) or reading.units(column.name, column.units))


def _by_title(column: Column, vocabulary: Vocabulary) -> Column:
    title, is_wide = column.title, vocabulary is WIDE
    name, units = re.split(r"[(\[（]|$", title, maxsplit=1)
    units = units.rstrip(")]） ")
    if is_wide and (both := re.fullmatch(r"(.*\)) ?[(\[](.*)[)\]]", title)):
        name, units = both.groups()
    splits = [(name.strip(), units.strip())]
    gaps = [(title[: gap.start()], title[gap.end() :]) for gap in re.finditer(r"[ _/,]+(in )?", title)]
    for number, (name, units) in enumerate(splits + gaps):
        if (found := vocabulary.get(squeezed(name))) and (number == 0 or looks_like_units(units)):
            return Column(column.place, title, name, units, *found)
    splits += [gap for gap in gaps[-3:] if is_wide and len(gap[1]) <= 20 and looks_like_units(gap[1])]
    for name, units in splits if is_wide else ():
        at_depth = _AT_DEPTH.fullmatch(name)
        found = loosely(at_depth[1] if at_depth else name)
        # u_10m is a wind.
        if found and (not at_depth or (found[0] in MEASURED and squeezed(at_depth[1]) not in ("u", "v"))):
            return Column(column.place, title, name, units, *found, float(at_depth[2]) if at_depth else None)
    return column._replace(name=splits[0][0], units=splits[0][1])


def loosely(name: str) -> tuple[str, int] | None:
    """The meaning and rank of a name with words around it, such as "CTD water temperature 2", or of a code."""
    if (code := _CODE.search(name)) and (meaning := meaning_of_code(code[1])):
        return meaning, _QUALIFIED
    words = words_in(re.sub(r"_[TD]_(VALUE|CONC)_", "_", name))
    rest = "".join(word for word in words if not _QUALIFIER.fullmatch(word))
    meaning, rank = WIDE.get(rest, ("", 0))
    # "Water depth" is mostly the floor's, and T1 or S2 could be anything.
    is_sure = (meaning in MEASURED and (len(rest) > 1 or len(words) == 1)) or meaning == "pressure"
    if not (is_sure or (meaning == "depth" and {"ctd", "adjusted"} & set(words))):
        return None
    return meaning, rank + (_ADJUSTED if "adjusted" in words else _QUALIFIED)

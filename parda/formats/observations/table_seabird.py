"""Sea-Bird's converted files (.cnv): columns 11 characters wide, below a header that names and dates them."""

import re
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.observations.conventions import QUANTITIES
from parda.formats.observations.reading import MEASURED, Reading
from parda.formats.observations.table_dates import parse_dates
from parda.formats.observations.table_numbers import AmbiguousCell
from parda.formats.observations.table_sheet import MAX_COLUMNS, Sheet
from parda.formats.observations.table_text import Dialect, clean
from parda.formats.observations.table_titles import Column, as_the_source_says, squeezed
from parda.formats.times import iso_time
from parda.formats.units import Quantity, conversion
from parda.observations.records import NO_TIME
from parda.settings.inputs import DAY

FORMAT = "Sea-Bird cnv"
_NAME = re.compile(r"# name (\d{1,4}) = ([^:]*):?(.*)")
# Short names, the preferred first. An SBE 38 sits at the intake, before the ship has warmed the water.
_MEANINGS = (
    (r"t38(90|68)?[cf](38)?", "temperature"),
    (r"t(0|v2|4[89]?|nc)?(90|68)[cf]?m?", "temperature"),
    (r"t1(90|68)[cf]?", "temperature"),
    (r"potemp[01](90|68)[cf]?", "potential_temperature"),
    (r"sal00?", "salinity"),
    (r"sal11?", "salinity"),
    (r"gsw_saa?[01]", "absolute_salinity"),
    (r"pr(d|s|50)?[me]?", "pressure"),
    (r"dep[sf][mf]?", "depth"),
    (r"latitude|lat", "latitude"),
    (r"longitude|lon", "longitude"),
)
_CLOCKS = {
    "timeq": "seconds since 2000-01-01", "timen": "seconds since 1970-01-01", "timey": "seconds since 1970-01-01",
    "timek": "seconds since 2000-01-01", "timej": "year", "timejv2": "year", "timescp": "year", "times": "seconds",
    "timem": "minutes", "timeh": "hours",
}  # fmt: skip
_SECONDS = {"year": DAY, "hours": 3600, "minutes": 60}
_LONGEST_CAST = 6 * 3600
_EARLIEST = 10 * 365 * DAY  # a clock that says less was not set, or has lost its century


def recognises(lines: list[str]) -> bool:
    return any(line.startswith(("* Sea-Bird", "*END*")) for line in lines) and lines[0].lstrip()[:1] in "*#"


def sheet(path: Path, lines: list[str], reading: Reading) -> Sheet:
    end = next((number for number, line in enumerate(lines) if line.startswith("*END*")), None)
    header = [clean(line[:300]) for line in lines[:end]]
    names = [found for line in header if (found := _NAME.match(line))]
    said: dict[str, str] = {}
    for line in header:
        key, value = re.split(r"[=:]|$", line, maxsplit=1)
        said.setdefault(squeezed(key), value.strip())
    if end is None or not names or said.get("filetype", "ascii") != "ascii":
        raise InputError(
            f"{path} is a Sea-Bird file, but no whole .cnv in ASCII. Convert it with SBE Data Processing, with the "
            "output format ASCII."
        )
    if len(names) > MAX_COLUMNS or [int(name[1]) for name in names] != list(range(len(names))):
        raise InputError(f"{path}: its '# name' lines do not count from 0, up to the limit of {MAX_COLUMNS} columns.")

    columns = [_column(place, name[2].strip(), name[3]) for place, name in enumerate(names)]
    layout = Dialect(" ", len(columns), len(columns), end + 1, field=11, next_table=("* Sea-Bird", "*END*"))
    result = Sheet(FORMAT, str(path), layout, columns, fills=(_number(said.get("badflag", ""), -9.99e-29),))
    result.expected_rows = int(said["nvalues"]) if re.fullmatch(r"[0-9]{1,12}", said.get("nvalues", "")) else None
    start, doubt = _start(said)
    is_cast = _read_clock(result, said, start)
    result.columns = [as_the_source_says(column, reading) for column in result.columns]
    if not result.has("time"):
        if start == NO_TIME:
            raise InputError(f"{path} has no date. Add a line such as '# start_time = Oct 01 2013 06:00:00'.")
        result.add_constant(Column(0, "start_time", "start_time", "", "time"), iso_time(start), reading)
    if doubt:
        reading.warn(doubt)
    for meaning in ("longitude", "latitude"):
        _place(result, meaning, said, is_cast, reading)
    if platform := next(filter(None, map(said.get, ("ship", "vessel", "platform", "cruise", "station"))), ""):
        result.add_constant(Column(0, "ship", "ship", "", "platform"), platform, reading)
    if not result.has("pressure", "depth") and re.search(r"SBE ?(21|45)\b", header[0]):
        reading.warn("A thermosalinograph gives no depth. Its values are taken to be at the surface.")
        result.add_constant(Column(0, "surface", "surface", "m", "depth"), "0", reading)
    if not result.has("salinity", "absolute_salinity") and any("conductivity" in name[3].lower() for name in names):
        reading.warn("There is conductivity but no salinity. Derive it with SBE Data Processing.")
    return result


def _number(text: str, default: float) -> float:
    try:
        return float(text)
    except ValueError:
        return default


def _column(place: int, name: str, description: str) -> Column:
    for rank, (pattern, meaning) in enumerate(_MEANINGS):
        if re.fullmatch(pattern, name.lower()):
            if meaning in ("longitude", "latitude"):
                return Column(place, name, name, "", meaning, rank)
            quantity: Quantity = "pressure" if meaning == "pressure" else "length"
            quantity = QUANTITIES[MEASURED[meaning]] if meaning in MEASURED else quantity
            parts = "".join(re.findall(r"\[(.*?)\]", description)[:1]).split(",")
            units = next((part for part in parts if conversion(part, quantity)), parts[-1]).strip()
            return Column(place, name, name, units, meaning, rank)
    return Column(place, name, name, "".join(re.findall(r"\[(?:.*, )?(.*?)\]", description)[:1]))


def _start(said: dict[str, str]) -> tuple[int, str]:
    """When the data begin, and a warning if that is in doubt."""
    times = {}
    for key in ("nmeautctime", "starttime", "systemutc", "systemuploadtime"):
        try:
            times[key] = int(parse_dates([said.get(key, "").partition("[")[0]], lambda: None)[0])
        except AmbiguousCell:
            times[key] = NO_TIME
    # A recording instrument's header has the NMEA time of its upload.
    from_instrument = "instrument" in said.get("starttime", "").lower() and times["starttime"] > _EARLIEST
    if times["nmeautctime"] > _EARLIEST and not from_instrument:
        return times["nmeautctime"], ""
    if times["starttime"] > _EARLIEST:
        is_utc = re.search("UTC|NMEA", said["starttime"])
        return times[
            "starttime"
        ], "" if is_utc else "start_time does not say that its clock keeps UTC. That is assumed."
    key = "systemutc" if times["systemutc"] > _EARLIEST else "systemuploadtime"
    if times[key] > _EARLIEST:
        return times[key], "start_time is missing or before 1980. The time of the upload is taken instead, as UTC."
    return NO_TIME, ""


def _read_clock(sheet: Sheet, said: dict[str, str], start: int) -> bool:
    """Give a mooring or a ship under way its time column. A cast keeps one time, and so stays one profile."""
    by_name = {column.name.lower(): column for column in sheet.columns}
    sinks = any(_span(column, said) > 2 for column in sheet.columns if column.meaning in ("pressure", "depth"))
    for name, units in _CLOCKS.items():
        if name in by_name and (start != NO_TIME or "since" in units):
            column = by_name[name]
            if _span(column, said) * _SECONDS.get(units, 1) <= _LONGEST_CAST and sinks and start != NO_TIME:
                return True
            if units == "year":
                year = np.datetime64(start, "s").astype("M8[Y]")
                days = year.astype("M8[D]"), (year + np.timedelta64(1, "Y")).astype("M8[D]")
                units = f"days since {days[0] - np.timedelta64(1, 'D')}"
                sheet.new_year = start - 30 * DAY, int((days[1] - days[0]).astype(int)) * DAY
            elif "since" not in units:
                units += f" since {iso_time(start)}"
            sheet.columns[column.place] = column._replace(meaning="time", units=units)
            return False
    return sinks


def _span(column: Column, said: dict[str, str]) -> float:
    """Infinite if the header does not give it."""
    first, _, last = said.get(f"span{column.place}", "").partition(",")
    return _number(last, np.inf) - _number(first, 0)


def _place(sheet: Sheet, meaning: str, said: dict[str, str], is_cast: bool, reading: Reading) -> None:
    keys = (f"nmea{meaning}", meaning, meaning[:3], meaning[:4], f"start{meaning}")
    text = next((text for key in keys if re.search("[0-9]", text := said.get(key, ""))), "")
    named = any(column.meaning == meaning and column.is_named for column in sheet.columns)
    if text and not named and (is_cast or not sheet.has(meaning)):
        if not re.search("[nsew-]", text.lower()):
            reading.warn(f"The header's {meaning} names no hemisphere. North and east are assumed.")
        sheet.add_constant(Column(0, f"header's {meaning}", f"header's {meaning}", "", meaning, -1), text, reading)
    elif not sheet.has(meaning):
        raise InputError(f"{sheet.where} has no {meaning}. Add lines such as '** Latitude: 44 41.06 N' to its header.")

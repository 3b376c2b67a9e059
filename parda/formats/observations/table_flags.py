"""A table's columns of quality flags: what each judges, and on which scale."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parda.formats.observations import table_seabird
from parda.formats.observations.flag_scales import OCEANSITES, Code, Scale, code
from parda.formats.observations.reading import Reading
from parda.formats.observations.table_sheet import Sheet
from parda.formats.observations.table_text import clean, distinct
from parda.formats.observations.table_titles import LONGEST_TITLE, WIDE, Column, loosely, squeezed, words_in

# The values that pass, by the names that ODV gives the scales.
_SCALES: dict[str, tuple[Code, ...]] = {
    "odv": (0, 1),
    "seadatanet": (0, 1, 2, 5, 8, "b"),
    "argo": (0, 1, 2, 5, 8),
    "gtspp": (0, 1, 2, 5),
    "oceansites": OCEANSITES,
    "wod": (0,),
    "wodstation": (0,),
    "wocebottle": (1, 2),
    "wocectd": (2, 6, 7),
    "wocesample": (2, 6),
    "iode": (1, 2),
    "qartod": (1, 2),
    "eseas": (0, 1, 2, 5),
    "pangaea": ("*",),
    "bodc": ("b", "d", "e"),
    "tao": (1, 2, 3),
}
_FLAG_WORDS = {"qc", "qf", "qv", "flag", "flags", "flg", "quality", "qual", "qartod", "qcflag", "wodflag", "q"}
_BESIDE_FLAG_WORDS = re.compile(
    r"w|woce|wod|agg|code|control|data|primary|test|gross|range|spike|flat|line|rate|of|change|climatological|climatology"
)
_TAO = re.compile(r"Q([TSUV]|CS)_5(\d{3})")
_OF_A_PLACE = {
    "position",
    "pos",
    "location",
    "date",
    "time",
    "juld",
    "sample",
    "row",
    "station",
    "profile",
    "value",
    "obs",
}
_NO_FLAG = ("", "nan", "na", "n/a", "null", "none")
_NAME_IT = "The source's flags can say what it means."


@dataclass
class FlagColumn:
    column: Column
    scale: Scale
    judged: set[int] | None  # the places of the columns that it judges; None for the whole row
    label: str
    labels: tuple[str, ...] = ()  # in a long table, the only variables that it judges
    digit: int | None = None  # its character in a cell that has one for each column
    bad: tuple[float, ...] = ()  # the only values that fail, in place of a scale

    def fails(self, cells: Sequence[str], reading: Reading) -> np.ndarray:
        spellings, places = distinct(cells if self.digit is None else [c.strip()[self.digit :][:1] for c in cells])
        values = [code(re.sub(r"(?<=\d),(?=0+$)", ".", clean(spelling))) for spelling in spellings]
        title = code(self.column.title)
        bad = [value not in (*_NO_FLAG, title) and not self.scale.passes(value) for value in values]
        bad = [value in self.bad for value in values] if self.bad else bad
        for doubt in self.scale.doubts:
            reading.warn(f"The flag {self.label} {doubt}. {_NAME_IT}")
        return np.array(bad, bool)[places]


def _stem(column: Column) -> str | None:
    """What is left of a flag's name without the words that make it one; None if it is no flag."""
    if tao := _TAO.fullmatch(column.name):
        return f"{tao[1]}{int(tao[2])}".lower()
    if column.title.upper().startswith("QV:"):
        return squeezed(column.title.split(":", 2)[2]) if column.title.count(":") > 1 else ""
    name = re.sub(r"\.\d+$", "", column.name[:LONGEST_TITLE]).replace("WODflag", "wodflag")
    words = words_in(name) + [word for word in words_in(column.units[:20]) if word in _FLAG_WORDS]
    if not _FLAG_WORDS & set(words) or words == ["q"]:
        glued = re.fullmatch(r"(.{3,}?)(qc|flag)", squeezed(name))
        return glued[1] if glued else None
    return "".join(word for word in words if word not in _FLAG_WORDS and not _BESIDE_FLAG_WORDS.fullmatch(word))


def is_flag(column: Column, reading: Reading) -> bool:
    return not column.is_named and bool(
        _stem(column) is not None or reading.flag(column.title) or reading.flag(column.name)
    )


def find_flags(sheet: Sheet, parts: dict[str, Column], data: list[Column], reading: Reading) -> list[FlagColumn]:
    """The flags that judge the `parts` of a row, or the depths and values in `data`."""
    read = {column.place for column in (*parts.values(), *data)}
    columns = [c for c in sheet.columns[: sheet.layout.width] if c.place not in read and is_flag(c, reading)]
    others = [column for column in sheet.columns if not is_flag(column, reading)]
    by_name: dict[str, list[Column]] = {}
    for other in others:
        for name in {squeezed(other.name), squeezed(other.title)}:
            by_name.setdefault(name, []).append(other)
    bare = Counter(_stem(column) for column in columns)[""]
    repeats = Counter(column.title for column in columns)
    flags = []
    for column in columns:
        stem, said = _stem(column), reading.flag(column.title) or reading.flag(column.name)
        labels: tuple[str, ...] = ()
        if squeezed(column.name) in by_name:  # "CTDSAL [PSS-78]_FLAG_W"
            column = column._replace(name=column.title)
        if said and not said.good:
            reading.leave(column.name, "the source ignores this flag")
            continue
        if said and repeats[column.title] == 1:
            names = {name.lower() for name in said.of}
            targets = [c for c in others if names & {c.title.lower(), c.name.lower()}] if names else None
            if names and not targets and "variable" in parts:
                targets, labels = None, tuple(names)
            elif names and not targets:
                reading.warn(f"The flag {column.name} is to judge {', '.join(said.of)}, but there is no such column.")
        elif stem == "" and (sheet.has_stations or bare > 1):
            before = [c for c in others if c.place < column.place and squeezed(c.name) not in ("standarddev", "infos")]
            targets = before[-1:]
        else:
            targets = _targets(column, stem or "", by_name, data, reading)
        if targets is not None:
            targets = [target for target in targets if target.place in read]
            if not targets:
                continue
        label = f"{column.title} of {targets[0].name}" if targets and repeats[column.title] > 1 else column.name
        if not said and sheet.format == table_seabird.FORMAT:
            flags.append(FlagColumn(column, Scale(), None, label, bad=sheet.fills))
            reading.heed(label, "all but bad_flag")
            continue
        scale = Scale(set(map(code, said.good))) if said else _scale(column, sheet, reading)
        of_data = targets and {target.place for target in targets} <= {column.place for column in data}
        judged = {target.place for target in targets} if targets and of_data else None
        if not said and stem == "" and _has_a_digit_for_each(column, sheet):
            for place in sorted(read & set(range(column.place))):
                is_datum = sheet.columns[place].meaning not in ("platform", "time", "date", "longitude", "latitude")
                if sheet.columns[place].meaning != "platform":
                    flags.append(FlagColumn(column, scale, {place} if is_datum else None, label, digit=place))
        else:
            flags.append(FlagColumn(column, scale, judged, label, labels))
        reading.heed(label, scale.describe())
    return flags


def _has_a_digit_for_each(column: Column, sheet: Sheet) -> bool:
    """As in Coriolis's tables, whose last cell has the flags of all the others."""
    cell = sheet.first_row[column.place] if sheet.first_row else ""
    return len(cell) == column.place > 3 and cell.isdigit()


def _targets(
    flag: Column, stem: str, by_name: dict[str, list[Column]], data: list[Column], reading: Reading
) -> list[Column] | None:
    """The columns that a flag's name points to; None for the whole row."""
    if stem in ("btlnbr", "bottle"):  # a leaking bottle spoils its sample, and not what the CTD measured
        return [column for column in data if squeezed(column.name) == "salnty"]
    if stem in by_name and stem not in _OF_A_PLACE:
        return by_name[stem]
    meaning = (WIDE.get(stem) or loosely(stem) or (reading.declared_as(stem),))[0]
    if not stem or stem in _OF_A_PLACE or meaning in ("time", "longitude", "latitude"):
        return None
    if meaning in (*reading.measured, "depth", "pressure"):
        return [column for column in data if column.meaning == meaning][:1]
    is_anothers = any(name and (name.startswith(stem) or stem.startswith(name)) for name in by_name)
    if not is_anothers and not stem.startswith("profile") and not _TAO.fullmatch(flag.name):
        reading.warn(f"{flag.name} looks like a flag, but of no column that parda can tell. It is ignored. {_NAME_IT}")
    return []


def _scale(column: Column, sheet: Sheet, reading: Reading) -> Scale:
    title, names = column.title.lower(), {squeezed(each.name) for each in sheet.columns}
    if title.startswith("qv:"):
        name = title.split(":")[1]
        if name == "qartod":
            reading.warn(f"QARTOD has had two scales. In {column.title}, 1 and 2 are taken as good. {_NAME_IT}")
    elif squeezed(title).endswith("flagw") or "woce" in title:
        name = "wocebottle" if title.startswith("btlnbr") else "wocectd" if title.startswith("ctd") else "wocesample"
    elif "qartod" in title or "qc_agg" in title:
        name = "qartod"
    elif "wod" in title:
        name = "wod"
    elif _TAO.fullmatch(column.name):
        name = "tao"
    elif sheet.has_stations:
        name = "odv"
    elif sheet.is_from_copernicus:
        name = "oceansites"
    else:
        name = "argo" if names >= {"platformnumber", "pres"} else ""
    return Scale(set(_SCALES[name])) if name in _SCALES else Scale(set(OCEANSITES), is_assumed=True)

"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from parda.formats.observations.table_text import clean, distinct

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_ANGLE = re.compile(
    r"(?P<before>[nsew])? ?(?P<sign>[-+])?(?P<degrees>\d+(?:\.\d*)?)"
    r"(?:(?: ?[°o] ?| )(?P<minutes>\d\d?(?:\.\d*)?)"
    r"(?:(?: ?['′] ?| )(?P<seconds>\d\d?(?:\.\d*)?))?)? ?[°o'′\"]{0,2} ?(?P<after>[nsew])?"
)
_LONGEST = 64


class AmbiguousCell(Exception):
    """A cell that could be read in two ways: its place in the column, and what to tell the user."""

    def __init__(self, place: int, explanation: str) -> None:
        self.place = place
        self.explanation = explanation


def decimal_mark(angles: Sequence[Sequence[str]], others: Sequence[Sequence[str]], delimiter: str) -> str:
    """The mark that the table uses. Positions have no thousands, so they tell best."""
    text = "".join(map("".join, angles))
    if "," not in text and "." not in text:
        cells = {cell.strip() for column in others for cell in column}
        text = "".join(cell for cell in cells if not _EITHER.fullmatch(cell))
        if "," not in text and "." not in text and delimiter == ";":
            text = "".join(cells)
    return "," if text.count(",") > text.count(".") else "."


def parse_numbers(cells: Sequence[str], mark: str, hemispheres: str = "") -> np.ndarray:
    """The cells as numbers, NaN where there is none. Angles name their `hemispheres`: "ew" or "ns"."""
    text = "\0".join(cells)
    if "_" not in text and (mark == "." or "." not in text):
        try:
            plain = cells if mark == "." or not cells else text.replace(",", ".").split("\0")
            return np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            pass
    spellings, places = distinct(cells)
    numbers = np.empty(len(spellings))
    for place, spelling in enumerate(spellings):
        try:
            numbers[place] = _parse_number(spelling, mark, hemispheres)
        except AmbiguousCell as doubt:
            raise AmbiguousCell(cells.index(spelling), doubt.explanation) from None
    return numbers[places]


def _parse_number(cell: str, mark: str, hemispheres: str) -> float:
    if "_" not in cell and (mark == "." or "." not in cell):
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            pass
    if len(cell) > _LONGEST:
        return np.nan
    text = " ".join(unicodedata.normalize("NFKC", clean(cell)).split()).lower().replace("−", "-").replace("–", "-")
    if negative := re.fullmatch(r"\(([\d., ]+)\)|([\d., ]+)-", text):  # as accountants write it
        text = "-" + (negative[1] or negative[2]).strip()
    if not hemispheres:
        if (doubtful := _EITHER.fullmatch(text)) and doubtful[1] != mark:
            raise AmbiguousCell(
                0,
                f"could be {text.replace(doubtful[1], '')} or {text.replace(doubtful[1], mark)}. "
                "Save the table with one decimal mark and no thousands separators.",
            )
        if not doubtful and (grouped := _THOUSANDS.fullmatch(text)):
            text = text.replace(grouped[1], "")
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    return _parse_angle(text.replace(",", "."), hemispheres) if hemispheres else np.nan


def _parse_angle(text: str, hemispheres: str) -> float:
    """Degrees from forms such as 10.5S and 10°30'S."""
    angle = _ANGLE.fullmatch(text)
    if angle is None:
        return np.nan
    degrees, minutes, seconds = (float(angle[part] or 0) for part in ("degrees", "minutes", "seconds"))
    signs = [sign for sign in (angle["before"], angle["sign"], angle["after"]) if sign]
    if len(signs) > 1 or max(minutes, seconds) >= 60 or (signs and signs[0] not in hemispheres + "+-"):
        return np.nan
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if signs and signs[0] in "ws-" else 1)

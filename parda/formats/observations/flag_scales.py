"""What the values of a quality flag mean, from the words that a file has for them."""

import functools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Code = float | str  # a flag's value: a number, or a letter or word in lower case

_MOST_CODES, _LONGEST_TEXT = 256, 20_000
_NOT = r"\b(?:no|not|non|un|never|without)\b ?(?:\w+ )?"
_BAD_WORDS = (
    r"bad|fail|suspe?[ci]|question|doubt|dubious|missing|reject|wrong|erro|fault|malfunc|problem|issue|anomal"
    r"|spike|outlier|stuck|drift\b|foul|contamin|corrupt|poor|worst|uncertain|unreal|unrel|discard|exclu|duplic"
    r"|discontin|inconsist|invers|excess|exceed|below detec|out of|outside|too |low\b|correctable|flagged"
    r"|invalid|unus[ea]|unaccept|incorrect|unsampled|land\b|ice\b|cloud|rain\b|glint|rfi\b|nok\b"
)
_GOOD_WORDS = (
    r"good|pass(?:e[ds])?\b|accept|correct\b|ok(?:ay)?\b|valid|use?able|best|excellent|high(?:est)? qual|normal"
    r"|fine\b|clean|clear|reliable|success"
)
_BAD, _GOOD = re.compile(rf"\b(?:{_BAD_WORDS})"), re.compile(rf"\b(?:{_GOOD_WORDS})")
_NOT_BAD = re.compile(rf"{_NOT}(?:{_BAD_WORDS})\w*|\b\w+ free\b")
_NOT_GOOD = re.compile(rf"{_NOT}(?:{_GOOD_WORDS})")
_UNJUDGED = re.compile(
    rf"(?:{_NOT}|\bun)(?:qc|quality control|eval|check|test|assess|perform|appl|flag|calibrat|known|qualif|chang)"
    r"|\bnoqc\b|^raw\b|^none$|nominal|chang|modif|adjust|corrected|interpol|estimat|despiked"
)
_NO_VALUE = re.compile(rf"{_NOT}(?:use|data|value|sampl|report|avail|retriev)")
_HARMLESS = re.compile(
    r"\b(?:day|night|ascend|descend|microwave|infrared|reserved|spare|delayed|real ?time)|sea$|ocean|water$"
)
_NEEDED_BIT = re.compile(r"(?:good|valid|ok|use?able|pass(?:ed)?)(?: (?:data|value|quality))?")
_LEGEND = re.compile(r"(?<![\w.])(\d{1,3}) ?(?:=|:| - ) ?([a-z][a-z _/-]{0,80})")

OCEANSITES = (0, 1, 2, 5, 7, 8)
# The good values of the scales that a flag may name instead of listing its meanings.
_NAMED_SCALES = {
    r"wod(profile)?flag": (0,),
    r"qartod|qc_agg": (1, 2),
    r"woce|whp|flag_w\b": (2, 6),
    r"\bodv\b": (0, 1),
    r"oceansites|argo\b|seadatanet|gtspp|qparm|\bq_(pos|date|rec)|imos|copernicus|\bog-?1|\bego\b": OCEANSITES,
}


def code(value: Any) -> Code:
    """One spelling for 1, 1.0, "1" and CDL's "1b"."""
    if isinstance(value, int) and abs(value) < 2**64:
        return float(value)
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip(" '\"\0").lower()
    try:
        number = float(re.sub(r"(?<=\d)u?[bsl]$", "", text))
    except ValueError:
        return text
    return number if math.isfinite(number) else text


@functools.lru_cache(maxsize=1024)
def _words(meaning: str) -> str:
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", meaning[:200]).lower()))


@functools.lru_cache(maxsize=1024)
def verdict(meaning: str) -> bool | None:
    """Whether a value with this meaning may be used; None if the words do not say."""
    words = _words(meaning)
    rest, denials = _NOT_BAD.subn("", words)
    if _BAD.search(rest) or _NOT_GOOD.search(rest):
        return False
    if denials or _UNJUDGED.search(words):
        return True
    if _NO_VALUE.search(words):
        return False
    return True if _GOOD.search(words) or _HARMLESS.search(words) else None


@dataclass
class Scale:
    """Judges a flag's values, and collects what it was unsure of as ends of sentences about the flag."""

    good: set[Code] = field(default_factory=set)
    meanings: dict[Code, str] = field(default_factory=dict)
    bits: list[tuple[int, int, str]] = field(default_factory=list)  # mask, pattern under it, meaning
    is_assumed: bool = False
    doubts: dict[str, None] = field(default_factory=dict)

    @property
    def can_refuse(self) -> bool:
        """False if its meanings say nothing against any value, as those of a direction or a data mode."""
        return not self.meanings or False in map(verdict, self.meanings.values())

    @property
    def can_approve(self) -> bool:
        return any(verdict(meaning) and _GOOD.search(_words(meaning)) for meaning in self.meanings.values())

    def passes(self, value: Code) -> bool:
        if self.bits:
            return self._bits_pass(value)
        if self.is_assumed:
            return self._passes_by_custom(value)
        if value in self.good or not self.meanings:
            return value in self.good
        if value not in self.meanings:
            return self._doubt("has values that its meanings do not list. They count as bad", False)
        meaning = self.meanings[value]
        if verdict(meaning) is None:
            # Beside meanings that are plainly good, another is not. Beside only bad ones, it is.
            outcome = "bad" if self.can_approve else "good"
            return self._doubt(f"has the unknown meaning {meaning[:80]!r}. It counts as {outcome}", outcome == "good")
        return False

    def describe(self) -> str:
        if self.bits:
            bad = sorted({mask for mask, _, meaning in self.bits if not verdict(meaning)})
            needed = [mask for mask, _, meaning in self.bits if _NEEDED_BIT.fullmatch(_words(meaning))]
            parts = (("bits", needed), ("none of the bits", bad))
            return ", ".join(f"{words} {spelt(masks)}" for words, masks in parts if masks) or "any"
        unknown = {value for value, meaning in self.meanings.items() if verdict(meaning) is None}
        return spelt(self.good if self.can_approve else self.good | unknown) + (" (assumed)" if self.is_assumed else "")

    def _doubt(self, text: str, outcome: bool) -> bool:
        self.doubts[text] = None
        return outcome

    def _passes_by_custom(self, value: Code) -> bool:
        if isinstance(value, str) and len(value) > 1 and (said := verdict(value)) is not None:
            return said
        if isinstance(value, str) or value % 1:
            return self._doubt("has values that parda cannot understand. They reject nothing", True)
        value = value - 48 if 48 <= value <= 57 else value  # a digit's character code
        text = f"does not say what its values mean. Those of OceanSITES are assumed: {spelt(OCEANSITES)} are good"
        return value == 0 or self._doubt(text, value in self.good)

    def _bits_pass(self, value: Code) -> bool:
        if isinstance(value, str) or value % 1:
            return self._doubt("has values that are not sets of bits. They reject nothing", True)
        raised = [meaning for mask, pattern, meaning in self.bits if int(value) & mask == pattern]
        if False in map(verdict, raised):
            return False
        if unknown := [meaning for meaning in raised if verdict(meaning) is None]:
            return self._doubt(f"has a bit with the unknown meaning {unknown[0][:80]!r}. It counts as bad", False)
        needed = [meaning for *_, meaning in self.bits if _NEEDED_BIT.fullmatch(_words(meaning))]
        return not needed or any(meaning in raised for meaning in needed)


def spelt(codes: Iterable[Code]) -> str:
    numbers, words = (sorted(each for each in codes if isinstance(each, str) == kind) for kind in (False, True))
    return " ".join([*(f"{number:.10g}" for number in numbers), *(str(word).upper() for word in words)])


def _codes(listed: Any) -> list[Code]:
    if isinstance(listed, str | bytes):
        text = listed.decode(errors="replace") if isinstance(listed, bytes) else listed
        listed = re.findall(r"[^\s,;\[\]]+", text[:_LONGEST_TEXT])
    return [code(value) for value in np.ravel([] if listed is None else listed)[:_MOST_CODES].tolist()]


def _meanings(text: str, count: int) -> list[str]:
    """As many meanings as there are values, whatever parts them; else none."""
    for separator in (r"[\s,;]+", r"[,;\n]"):
        meanings = [part.strip() for part in re.split(separator, text[:_LONGEST_TEXT]) if part.strip()]
        if len(meanings) == count:
            return meanings
    return []


def scale_of(
    values: Any = None,
    masks: Any = None,
    meanings: str = "",
    remarks: str = "",
    conventions: str = "",
    *,
    of_characters: bool = False,
) -> Scale:
    """From CF's flag attributes; else from a legend or a scale's name in the flag's own `remarks`; else from the
    file's `conventions`; else assumed."""
    codes, bits = _codes(values), [int(mask) for mask in _codes(masks) if not isinstance(mask, str)]
    if bits:
        patterns = [int(each) for each in codes if not isinstance(each, str)]
        patterns = patterns if len(patterns) == len(bits) else bits
        names = _meanings(meanings, len(bits)) or [f"bit {mask}" for mask in bits]
        return Scale(bits=[bit for bit in zip(bits, patterns, names, strict=True) if bit[0]])
    if of_characters and all(not isinstance(each, str) and 32 < each < 127 for each in codes):
        codes = [code(chr(int(each))) for each in codes]
    listed = dict(zip(codes, _meanings(meanings, len(codes)), strict=False))
    legend = {code(number): text for number, text in _LEGEND.findall(f"{meanings} ; {remarks}".lower()[:_LONGEST_TEXT])}
    if not listed and {True, False} <= set(map(verdict, legend.values())):
        listed = legend
    doubts = {}
    if not listed and not codes and {True, False} <= set(map(verdict, names := meanings.split()[:_MOST_CODES])):
        listed = {float(number): name for number, name in enumerate(names)}
        doubts = {"lists meanings but no values. They are taken to count from 0": None}
    if listed:
        return Scale({value for value, meaning in listed.items() if verdict(meaning)}, listed, doubts=doubts)
    for pattern, good in _NAMED_SCALES.items():
        # A file's conventions name WOCE for its layout too, and then do not mean its flags.
        if re.search(pattern, remarks) or (good == OCEANSITES and re.search(pattern, conventions)):
            return Scale({*good, *(48 + each for each in good if "seadatanet" in remarks + conventions)})
    return Scale(set(OCEANSITES), is_assumed=True)

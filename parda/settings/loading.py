"""Reading a case file, with one plain message for whatever is wrong in it."""

import codecs
import difflib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from parda.errors import InputError
from parda.settings.base import Section
from parda.settings.case import Case
from parda.settings.toml import TooLarge, explain_syntax, parse_toml

_MAX_CASE_BYTES = 16 * 2**20
_NUMBER = re.compile(r"[+-]?(0[xob])?[\da-fA-F_.+-]+")
_RIVALS = ({"length_km", "length_cells", "length_rossby"}, {"vertical_m", "vertical_levels"})  # one drops the others


def read_case(path: Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """The case in a TOML file, with values for dotted keys laid over it."""
    table = _read_toml(path)
    for key, value in (overrides or {}).items():
        override(table, key, value)
    return build_case(table, path.absolute().parent, str(path))


def build_case(table: dict[str, Any], folder: Path, origin: str = "case") -> Case:
    """The case of a parsed file whose paths are relative to `folder`."""
    try:
        return Case.model_validate(table, context={"folder": folder})
    except ValidationError as invalid:
        # A misspelt key also makes the right one missing, so name the misspelling first.
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(f"{origin}: {_explain(error)}") from None


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. A value that is not TOML is text whose quotes the shell removed."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set solver.iterations=20.")
    try:
        return key, parse_toml(f"value = {value}")["value"]
    except TooLarge as error:
        if value[0] not in "[{" and not _NUMBER.fullmatch(value):
            return key, value
        raise InputError(f"--set {key[:80]}: the value is too large: {error}.") from None
    except (tomllib.TOMLDecodeError, RecursionError):
        if value[0] in "[{\"'":
            raise InputError(f"--set {text}: the value is not valid TOML. Check its quotes and brackets.") from None
        return key, value


def sections(section: type[Section] = Case, prefix: str = "") -> Iterator[tuple[str, type[Section]]]:
    """Every table of the schema, with the prefix of its keys."""
    yield prefix, section
    for name, field in section.model_fields.items():
        if inner := section_in(field.annotation):
            yield from sections(inner, f"{prefix}{name}.")


def section_in(annotation: Any) -> type[Section] | None:
    """The table that a key holds, if it holds one."""
    if arguments := get_args(annotation):
        return next(filter(None, map(section_in, arguments)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, Section) else None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_CASE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the case file {path}: {error.strerror}. `parda example` writes one.") from None
    if len(data) > _MAX_CASE_BYTES:
        raise InputError(f"{path} is over {_MAX_CASE_BYTES >> 20} MB, too large for a case file. Name the TOML file.")
    try:
        text = data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Name a TOML file saved as UTF-8.") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    try:
        return parse_toml(text)
    except TooLarge as error:
        raise InputError(f"{path} is no case file: {error}.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {explain_syntax(text, error)}") from None


def override(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in a parsed case."""
    *parents, last = key.split(".")
    node: Any = table
    try:
        for part in parents:
            node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
        if isinstance(node, list):
            node[int(last)] = value
        else:
            for other in next((rivals for rivals in _RIVALS if last in rivals), ()):
                node.pop(other, None)
            node[last] = value
    except (ValueError, IndexError, AttributeError, TypeError):
        raise InputError(
            f"Cannot set {key}: the case has no such place. Lists are numbered from 0, as in observations.0.role."
        ) from None


def _explain(error: Any) -> str:
    key = ".".join(str(part) for part in error["loc"] if part != "[key]")[:200]
    if error["type"] == "extra_forbidden":
        return f"unknown key {key}. Did you mean {_nearest_key(error['loc'])}?"
    if error["type"] == "missing":
        return f"the key {key}{'.files' if key == 'background' else ''} is required. Add it."
    problem = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] == "model_type":
        problem = f"should be a table, written [{key}]"
    elif error["type"] == "too_short":
        least = error["ctx"]["min_length"]
        problem = "should not be empty" if least == 1 else f"should have at least {least} entries"
    elif error["type"] == "too_long":
        problem = f"should have at most {error['ctx']['max_length']:,} entries"
    if isinstance(error["input"], dict):
        return f"{key or 'the case'} {problem}."
    try:
        given = json.dumps(error["input"], default=str, ensure_ascii=False)
    except ValueError:  # an integer with more digits than Python will print
        given = "a huge number"
    return f"{key} = {given[:80]}: it {problem[0].lower()}{problem[1:]}."


def _nearest_key(location: tuple[Any, ...]) -> str:
    *parents, name = (part[:80].lower() for part in location if isinstance(part, str))
    parents = parents[:1] + parents[2:] if parents[:1] == ["variables"] else parents  # without the case's own word
    home = "".join(f"{part}." for part in parents)

    def likeness(candidate: tuple[str, str]) -> float:
        prefix, known = candidate
        return difflib.SequenceMatcher(None, name, known).ratio() + 0.25 * (prefix == home)

    nearest = "".join(max(((prefix, key) for prefix, table in sections() for key in table.model_fields), key=likeness))
    return re.sub(r"^variables\.", "variables.NAME.", nearest)

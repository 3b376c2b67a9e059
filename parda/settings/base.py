"""The building blocks of the schema."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, WrapValidator

from parda.settings.held import HeldName


class Section(BaseModel):
    """A table of the case file. Each key's docstring is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, validate_default=True
    )


def _text(value: Any) -> Any:
    if not isinstance(value, str | Path) or not str(value) or "\0" in str(value):
        raise ValueError("should be a file name in quotes")
    return value


def _beside_the_case(value: Any, as_path: Callable[[Any], Path], info: ValidationInfo) -> Path:
    path = as_path(value)
    return (
        path if isinstance(value, HeldName) else (info.context or {}).get("folder", Path()) / os.path.expanduser(path)
    )


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError("should be a number")
    if isinstance(value, int) and abs(value) >= 2**63:
        raise ValueError("should be a whole number of at most 18 digits, or be written as 1e20 is")
    return value


def _off_as_none(value: Any) -> Any:
    return None if value is False else value


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_a_switch), Field(ge=0)]
FALSE_IS_OFF = BeforeValidator(_off_as_none)
PositiveOrOff = Annotated[Positive | None, FALSE_IS_OFF]
CasePath = Annotated[Path, BeforeValidator(_text), WrapValidator(_beside_the_case)]
# Names or glob patterns; `parda.settings.files.expand` lists the files.
CasePaths = Annotated[list[CasePath], BeforeValidator(as_list), Field(min_length=1)]

"""Keys that declare a further variable: sea ice or a passive tracer."""

import re
from typing import Annotated, get_args

from pydantic import AfterValidator, Field, StrictBool, StrictStr

from parda.settings.base import Positive
from parda.settings.covariance import Control, Sigma
from parda.settings.observations import Meaning, Measured

ICE = "ice"
MOST_DECLARED = 64
# By observations, by the components of B, or in the files that parda writes.
_TAKEN = re.compile(
    "|".join((*get_args(Meaning), *get_args(Measured)))
    + r"|(temperature|salinity|ssh|velocity|member|log|depth|cell)_.*|.*_(eddy|broad|\d|error)|displacement|mixing"
    r"|speed|x|y|z|level|bounds|floor_depth|wet_levels|grid_angle|e[12][tuvf]|thickness|centres|variable|value|error"
    r"|units|date|year|month|day|hour|minute|second|altitude|floor|data_mode"
)


class DeclaredSettings(Control):
    name: StrictStr | None = None
    """Its name in the background's files. Default: NAME, or [a usual one](variables.md#names-and-units)."""
    units: Annotated[StrictStr, Field(max_length=60)] | None = None
    """Those of a tracer's analysis, and of a background that states none. Default: the background's."""
    surface: StrictBool = False
    """The tracer has no depth."""
    logarithm: StrictBool = False
    """Analyse the tracer's natural logarithm, so that it stays positive. `sigma` and a source's `errors` are then
    relative."""
    floor: Positive | None = None
    """Lesser values count as this one in the logarithm. Default: 0.01 mg/m³ for chlorophyll, and else none."""
    sigma: Sigma = "auto"
    """Standard deviation of the background's error: a number, a file, or [`"auto"`](variables.md#errors)."""


def _usable(declared: dict[str, DeclaredSettings]) -> dict[str, DeclaredSettings]:
    for name, keys in declared.items():
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", name):
            raise ValueError(f"cannot have the name {name[:40]!r}. Use up to 31 small letters, digits and underscores")
        if _TAKEN.fullmatch(name):
            raise ValueError(f"cannot have the name {name}, which parda uses for something else. Choose another")
        if name == ICE and (wrong := [key for key in ("units", "logarithm", "floor") if getattr(keys, key)]):
            raise ValueError(f"has {ICE}.{wrong[0]}, but ice is a fraction from 0 to 1. Remove it")
        if keys.floor and not keys.logarithm:
            raise ValueError(f"has {name}.floor, which only a logarithm needs. Remove it, or add logarithm = true")
        if (name == ICE or keys.surface) and (
            deep := keys.vertical_given + ["length_by_depth"] * bool(keys.length_by_depth)
        ):
            raise ValueError(f"has {name}.{deep[0]}, but {name} has no depth. Remove it")
    return declared


Declarations = Annotated[dict[str, DeclaredSettings], Field(max_length=MOST_DECLARED), AfterValidator(_usable)]

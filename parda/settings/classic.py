"""`defaults = "classic"`: the defaults of parda 0.1, with which its unfinished runs also resume."""

from typing import Annotated, Any, TypeVar

from pydantic import TypeAdapter

from parda.settings.base import Section

AnySection = TypeVar("AnySection", bound=Section)

# Each key whose default has changed since, or that turns on by default what 0.1 did not do, with the value that
# gives 0.1's result.
CLASSIC: dict[str, Any] = {
    "balance.slope": "local",
    "model.richardson": "local",
    "model.state_mixing": False,
    "output.limiter": "shrink",
    "output.keep_volume": False,
    "covariance.adapt": False,
    "covariance.temperature.vertical_levels": 0.7,
    "solver.method": "dual-cg",
    "solver.iterations": 40,
    "solver.cost_tolerance": 0,
    "screening.support": False,
    "screening.salinity_limit": False,
    "screening.buddy_check": False,
    "screening.spike_check": False,
    "screening.stuck_check": False,
    "screening.stability_check": False,
    "screening.series_check": False,
    "screening.profile_check": False,
    "screening.robust_offsets": False,
    "screening.platform_offsets": False,
}


def classic_values(section: Section, prefix: str = "") -> dict[str, Any]:
    """Those of the table's own keys, as a case holds them. `prefix` is its name with a dot."""
    fields = type(section).model_fields
    kinds: dict[str, Any] = {name: Annotated[each.annotation, *each.metadata, None] for name, each in fields.items()}
    return {
        name: TypeAdapter(kind).validate_python(CLASSIC[prefix + name])
        for name, kind in kinds.items()
        if prefix + name in CLASSIC
    }


def with_classic(section: AnySection, prefix: str = "") -> AnySection:
    """A copy in which the keys that were not given have their classic values. They still count as not given."""
    copy = section.model_copy()
    values = classic_values(section, prefix)
    vars(copy).update({name: value for name, value in values.items() if name not in section.model_fields_set})
    vars(copy).update({name: with_classic(t, f"{prefix}{name}.") for name, t in section if isinstance(t, Section)})
    return copy

"""What was fitted of B and R, for one analysis or through a cycle."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from parda.covariance.components import factor_table
from parda.report.markup import Html, note, number, table, words


class _Sizes(BaseModel):
    departure: float
    background_error: float
    observation_error: float


class Adapted(BaseModel):
    """The entry `covariance` of summary.json and cycle.json."""

    values: int
    outliers: int
    factors: dict[str, float | list[tuple[float, float]]]
    rms: dict[str, _Sizes]


def fitted_errors(adapted: Adapted) -> Iterator[Html]:
    if adapted.values:
        yield note(
            f"Factors on the default standard deviations, fitted to {adapted.values:,} departures. "
            f"{adapted.outliers:,} were set aside as outliers."
        )
    else:
        yield note("Nothing was fitted: the standard deviations are the defaults, or the case's.")
    header, rows = factor_table(adapted.factors)
    if rows:
        yield table([title.capitalize() for title in header], rows)
    for name, profile in adapted.factors.items():
        if isinstance(profile, list):
            depths, factors = zip(*profile, strict=True)
            yield table(["Metres", *(f"{z:g}" for z in depths)], [[words(name), *(f"{f:.2f}" for f in factors)]])
    if adapted.rms:
        sizes = ([words(name), *map(number, each.model_dump().values())] for name, each in adapted.rms.items())
        yield table(["RMS over the values used", "Departure", "Background error", "Observation error"], sizes)


def fitted_by_cycle(cycles: Sequence[dict[str, Any]]) -> Iterator[Html]:
    fits = {
        n: Adapted.model_validate(cycle["covariance"]) for n, cycle in enumerate(cycles, 1) if "covariance" in cycle
    }
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.rms))
    if any(fit.values for fit in fits.values()):
        yield note("The RMS of the fitted errors at the values used: the background's / the observations'.")
        rows = ([str(n), *(_pair(fit.rms.get(name)) for name in names)] for n, fit in fits.items())
        yield table(["Cycle", *map(words, names)], rows)


def _pair(sizes: _Sizes | None) -> str:
    return f"{number(sizes.background_error)} / {number(sizes.observation_error)}" if sizes else ""

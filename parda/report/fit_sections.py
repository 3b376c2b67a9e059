"""The parts of the page that set the observations beside the background and the analysis."""

from collections.abc import Iterator

import numpy as np

from parda.observations.records import AT_SURFACE
from parda.report import curves, maps
from parda.report.departures import LATITUDE_BANDS, LATITUDE_EDGES, Fit, Sample
from parda.report.drawing import embedded
from parda.report.markup import Html, change, note, number, table, tag
from parda.report.results import Results

_FIT_COLUMNS = ["Values", "Mean before", "Mean after", "RMS before", "RMS after", "Change"]
_WORST_PLATFORMS = 10


def departures(results: Results) -> Iterator[Html]:
    yield from _departures(results, results.departures.assimilated, "assimilated values")


def verification(results: Results) -> Iterator[Html]:
    yield from _departures(results, results.departures.verifying, "values that the analysis did not use")


def error_estimates(results: Results) -> Iterator[Html]:
    samples = results.departures.assimilated
    if not samples:
        return
    yield note(
        "Standard deviations that the analysis assumed, beside those that its departures imply (Desroziers et al. "
        "2005). They agree when B and R are right. The estimates need many values and a converged minimisation; "
        "a dash stands for a negative variance."
    )
    header = ["Variable", "Values", "Observation, assumed", "estimated", "Background, assumed", "estimated"]
    yield table(header, ([s.label, f"{s.rows.size:,}", *(number(error[0]) for error in s.errors())] for s in samples))
    if profiles := _with_depth(samples):
        yield embedded(curves.errors_by_depth(profiles), "Assumed and estimated errors against depth")


def _departures(results: Results, samples: list[Sample], what: str) -> Iterator[Html]:
    if not samples:
        return
    yield note(f"Observation minus background (before) and minus analysis (after), for {what}.")
    yield table(["Variable", *_FIT_COLUMNS], ([sample.label, *_fit_cells(sample.fit(), 0)] for sample in samples))
    if profiles := _with_depth(samples):
        yield tag("h3", "By depth")
        yield embedded(curves.fit_by_depth(profiles), "Mean and RMS departures against depth")
    yield tag("h3", "By region: means over all depths")
    yield embedded(maps.departure_maps(samples, results.increments), "Maps of mean departures before and after")
    yield tag("details", tag("summary", "By latitude band"), _by_band(samples))
    yield tag("details", tag("summary", "Platforms that the analysis fits worst"), _by_platform(samples))


def _by_band(samples: list[Sample]) -> Html:
    rows = []
    for sample in samples:
        fit = sample.fit(np.digitize(sample["latitude"], LATITUDE_EDGES))
        rows += [[sample.label, LATITUDE_BANDS[n], *_fit_cells(fit, n)] for n in np.flatnonzero(fit.size)[::-1]]
    return table(["Variable", "Latitudes", *_FIT_COLUMNS], rows, labels=2)


def _by_platform(samples: list[Sample]) -> Html:
    """Ranked by the RMS departure from the analysis over the RMS of the stated errors."""
    ranked = []
    for sample in samples:
        names, groups = np.unique(sample["platform"], return_inverse=True)
        fit = sample.fit(groups)
        ratio = fit.rms_after / sample.errors(groups).observation_assumed
        for n in np.argsort(-ratio, kind="stable")[:_WORST_PLATFORMS]:
            ranked.append((ratio[n], [str(names[n]) or "–", sample.label, *_fit_cells(fit, n), number(ratio[n])]))
    ranked.sort(key=lambda entry: -entry[0])
    rows = (row for _, row in ranked[:_WORST_PLATFORMS])
    return table(["Platform", "Variable", *_FIT_COLUMNS, "RMS after / error"], rows, labels=2)


def _fit_cells(fit: Fit, group: int) -> list[str]:
    numbers = (number(column[group]) for column in fit[1:])
    return [f"{fit.size[group]:,}", *numbers, change(fit.rms_before[group], fit.rms_after[group])]


def _with_depth(samples: list[Sample]) -> list[Sample]:
    return [sample for sample in samples if sample.variable not in AT_SURFACE]

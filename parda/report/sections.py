"""The parts of the page. Each turns the results into HTML, and one that yields nothing is left out."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from parda.observations.records import Status
from parda.report import curves, maps
from parda.report.adapted import fitted_errors
from parda.report.analysis_error import deviation_maps, deviation_profiles, read_deviations
from parda.report.corrections import read_corrections
from parda.report.drawing import embedded
from parda.report.fit_sections import departures, error_estimates, verification
from parda.report.increments import POLAR_EDGE, label
from parda.report.markup import Html, bar, change, minute, note, number, table, tag, words
from parda.report.results import Results, error_labels
from parda.report.shares import share_table
from parda.schemes.shares import NOT_SHARED


def overview(results: Results) -> Iterator[Html]:
    summary, counts = results.summary, results.summary.observations
    iterations = f"{summary.iterations:,} iteration{'s' * (summary.iterations != 1)}"
    if summary.gradient_norm and summary.gradient_norm[0] > 0:
        iterations += f"; gradient × {summary.gradient_norm[-1] / summary.gradient_norm[0]:.2g}"
    state = "Converged" if summary.converged else "Stopped short"
    cards = [
        _card("Minimisation", tag("span", state, class_="good" if summary.converged else "wary"), iterations),
        _card("Values used", f"{counts.used:,}", f"of {counts.read:,} read"),
        _card("Run time", f"{number(summary.seconds.get('total', np.nan))} s", _ranks(results)),
    ]
    if "used" in summary.retained:
        cards.insert(2, _card("Retained observations", f"{summary.retained['used']:,}", "from earlier windows"))
    for role, samples in results.departures.roles():
        for sample in samples:
            fit, (name, units) = sample.fit(), sample.names
            before, after = fit.rms_before[0], fit.rms_after[0]
            title = f"{name} misfit" + ", verify only" * (role != "Assimilated")
            cards.append(_card(title, change(before, after), f"RMS {number(before)} → {number(after)} {units}"))
    yield tag("div", *cards, class_="cards")
    if summary.warnings:
        yield tag("ul", *(tag("li", warning) for warning in summary.warnings), class_="warnings")


def convergence(results: Results) -> Iterator[Html]:
    summary = results.summary
    if len(summary.cost) > 1:
        loops = " Dotted lines mark new outer loops." if any(summary.outer_loop_starts) else ""
        yield note(f"The cost went from {number(summary.cost[0])} to {number(summary.cost[-1])}.{loops}")
        yield embedded(curves.convergence(summary), "Cost and gradient norm against iteration")


def increments(results: Results) -> Iterator[Html]:
    fields, forcing = results.increments, results.summary.forcing
    if forcing and not forcing.initial_state:
        return
    if not fields.maps:
        yield note("The increment is zero at the surface." if fields.sections else "The increment is zero.")
    else:
        yield note("Analysis minus background. Grey is land. Colour scales leave out the most extreme 1% of values.")
        yield embedded(maps.increment_maps(fields), "Maps of the increments")
    if fields.polar_maps:
        yield tag("h3", f"North of {POLAR_EDGE:g}°N, with Greenwich downwards")
        yield embedded(maps.polar_maps(fields), "Maps of the increments around the North Pole")
    if fields.sections:
        yield tag("h3", "Sections through the peak of the level that changed most")
        yield embedded(maps.increment_sections(fields), "Sections of the increments")
    rows = ([label(name, fields.labels), *map(number, extremes[:3])] for name, extremes in fields.ranges.items())
    yield table(["Increment", "Least", "Greatest", "RMS over cells"], rows)
    if checks := results.summary.checks:
        yield tag("h3", "Checks on the analysis, in cells")
        yield table([*map(words, checks)], [[f"{count:,.0f}" for count in checks.values()]], labels=0)


def corrections(results: Results) -> Iterator[Html]:
    forcing, path = results.summary.forcing, results.folder / "corrections.nc"
    if not forcing:
        return
    dates = " to ".join(minute(knot) for knot in forcing.knots[:1] + forcing.knots[-1:])
    yield note(
        f"Added to the first guess at {len(forcing.knots):,} knots from {dates} UTC, and linear between them."
        + " The initial state was not corrected." * (not forcing.initial_state)
    )
    if not path.exists():
        yield _gone(path)
    elif images := read_corrections(path, forcing.rms, results.increments):
        yield embedded(maps.increment_maps(results.increments, images), "Maps of the corrections to the forcing")
    yield table(
        ["Correction", "RMS over area and knots"], ([label(part), number(x)] for part, x in forcing.rms.items())
    )


def coverage(results: Results) -> Iterator[Html]:
    columns = results.departures.columns
    status, total = columns["status"], columns["status"].size
    if not total:
        yield note("No observations were read.")
        return
    yield embedded(maps.coverage_maps(results.departures, results.increments), "Maps of the observations")
    names = results.departures.names
    variables = [variable for variable in names if (columns["variable"] == variable).any()]
    reasons = {int(code): words(code.name.lower()) for code in Status}
    rows = []
    for code in np.unique(status).tolist():
        kinds = np.bincount(columns["variable"][status == code], minlength=256)
        cells = [f"{kinds[variable]:,}" if kinds[variable] else "" for variable in variables]
        rows.append([reasons.get(code, f"Reason {code}"), *cells, f"{kinds.sum():,}", bar(kinds.sum() / total)])
    yield table(["Outcome", *(names[variable][0] for variable in variables), "All", ""], rows)


def sources(results: Results) -> Iterator[Html]:
    if results.summary.cost_reduction:
        yield from share_table([results.summary.cost_reduction])
    elif "cost_reduction" in results.summary.model_fields_set:
        yield note(NOT_SHARED)


def adapted_errors(results: Results) -> Iterator[Html]:
    if results.summary.covariance:
        yield from fitted_errors(results.summary.covariance)


def ensemble(results: Results) -> Iterator[Html]:
    if found := results.summary.ensemble:
        localised = f", localised over {found.localisation_km:,g} km" * (found.use == "covariance")
        yield note(f"{found.weight:.0%} of B is the {found.use} of {found.members} members{localised}.")
        yield table(["Unbalanced variable", "RMS spread"], ([name, number(x)] for name, x in found.spread.items()))


def biases(results: Results) -> Iterator[Html]:
    if found := results.summary.bias:
        yield note("The estimated bias at each sensor's values. Departures on this page have had it removed.")
        rows = (
            [str(b.source), b.kind, b.platform or "–", f"{b.count:,}", number(b.mean), number(b.deviation)]
            for b in found
        )
        yield table(["Source", "Variable", "Platform", "Values", "Mean", "Standard deviation"], rows, labels=3)


def analysis_error(results: Results) -> Iterator[Html]:
    estimate, path = results.summary.analysis_error, results.folder / "analysis_error.nc"
    if not estimate:
        return
    members, short = estimate.members, estimate.members - estimate.converged
    yield note(
        f"Standard deviations that follow from the assumed B and R, estimated from {members:,} perturbed "
        f"minimisation{'s' * (members > 1)}. Where observations matter, the value at a point has a sampling error of "
        f"about {(2 * members) ** -0.5:.0%}; means over many scales are better known."
        + f" {short:,} stopped short of solver.tolerance, so this includes the error of stopping early."
        * (short > 0)
    )
    rows = (
        [
            label(name, error_labels(results.summary)),
            number(rms.background),
            number(rms.analysis),
            change(rms.background, rms.analysis),
        ]
        for name, rms in estimate.rms.items()
    )
    yield table(["RMS over cells", "Background", "Analysis", "Change"], rows)
    if not path.exists():
        yield _gone(path)
        return
    deviations = read_deviations(path, results.increments, error_labels(results.summary))
    if profiles := [variable for variable in deviations if variable.depth.size]:
        yield tag("h3", "RMS by depth")
        yield embedded(deviation_profiles(profiles, results.increments), "Background and analysis errors against depth")
    if deviations:
        yield tag("h3", "The analysis error on the level whose variance fell most")
        yield embedded(deviation_maps(deviations, results.increments), "Maps of the analysis error and of its fall")


def timings(results: Results) -> Iterator[Html]:
    summary = results.summary
    total = summary.seconds.get("total") or sum(summary.seconds.values()) or 1
    nz, ny, nx = results.increments.shape
    yield note(f"{nx} × {ny} × {nz} cells {_ranks(results)}; {number(summary.peak_memory_bytes / 1e9)} GB at the peak.")
    rows = ([words(name), f"{seconds:,.2f}", bar(seconds / total)] for name, seconds in summary.seconds.items())
    yield table(["Part", "Seconds", ""], rows)
    if summary.settings:
        text = json.dumps(summary.settings, indent=2, ensure_ascii=False)
        yield tag("details", tag("summary", "Settings of this run"), tag("pre", text))


SECTIONS: list[tuple[str, Callable[[Results], Iterator[Html]]]] = [
    ("Overview", overview),
    ("Increments", increments),
    ("Forcing", corrections),
    ("Convergence", convergence),
    ("Observations", coverage),
    ("Sources", sources),
    ("Departures", departures),
    ("Verification", verification),
    ("Fitted errors", adapted_errors),
    ("Ensemble", ensemble),
    ("Biases", biases),
    ("Errors", error_estimates),
    ("Analysis error", analysis_error),
    ("Timings", timings),
]


def _card(title: str, value: str, detail: str) -> Html:
    return tag("div", tag("div", title), tag("strong", value), tag("div", detail), class_="card")


def _gone(path: Path) -> Html:
    return note(f"There are no maps, since {path.name} is no longer in the folder.")


def _ranks(results: Results) -> str:
    return f"on {results.summary.ranks:,} rank{'s' * (results.summary.ranks != 1)}"

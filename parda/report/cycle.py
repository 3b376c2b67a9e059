"""The page of a cycle: time series of departures, mean increments, budgets and the 20°C isotherm."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parda.formats.results.cycles import RECORD, finished_cycles, read_cycle
from parda.observations.records import Variable
from parda.report.adapted import fitted_by_cycle
from parda.report.departures import NAMES
from parda.report.drawing import (
    AFTER,
    BEFORE,
    GREEN,
    INK,
    MUTED,
    PURPLE,
    colour_bar,
    depth_axis,
    embedded,
    legend_in_last,
    panels,
)
from parda.report.increments import LABELS, label, title_of
from parda.report.markup import Html, minute, note, number, table, tag, words
from parda.report.shares import CostReduction, share_table
from parda.schemes.shares import NOT_SHARED
from parda.settings.case import SCHEMES

_CODES = {variable.name.lower(): variable for variable in Variable}
Cycles = list[dict[str, Any]]  # what each cycle.json holds
_TERM_COLOURS = [AFTER, "#5fb0d9", GREEN, "#8fbf5a", PURPLE, BEFORE, "#e3bb3f", MUTED]
_BUDGETS = {"heat": ("Heat", "TW", 1e-12), "salt": ("Salt", "million kg/s", 1e-6)}


def read_cycles(folder: Path) -> Cycles:
    """The folder's finished cycles; none if it has none, or if a single analysis was written there since."""
    paths, summary = list(finished_cycles(folder).values()), folder / "summary.json"
    if paths and summary.exists() and summary.stat().st_mtime > (paths[-1] / RECORD).stat().st_mtime:
        return []
    return [read_cycle(path) for path in paths]


def overview(cycles: Cycles) -> Iterator[Html]:
    first = cycles[0]
    scheme = SCHEMES[first["scheme"]].title if first["scheme"] in SCHEMES else first["scheme"]
    update = {"iau": ", with incremental analysis updates", "direct": ", with direct insertion"}.get(
        first["update"], ""
    )
    yield note(
        f"{scheme} and the {first['model']} model{update}. Means and budgets are over {_region(first['region'])}. "
        "A report on one cycle's folder shows that analysis in detail."
    )
    rows = (
        [
            str(cycle["number"]),
            *(minute(cycle[key]) for key in ("start", "end")),
            "converged" if cycle["converged"] else "stopped short",
            *(f"{cycle['observations'][key]:,}" for key in ("read", "used")),
            *([f"{cycle['retained']['used']:,}"] if "retained" in first else []),
        ]
        for cycle in cycles
    )
    header = ["Cycle", "From (UTC)", "To", "Minimisation", "Values read", "Used"] + ["Retained"] * ("retained" in first)
    listing = table(header, rows, labels=4)
    yield listing if len(cycles) <= 12 else tag("details", tag("summary", f"The {len(cycles):,} cycles"), listing)
    warned: dict[str, list[int]] = {}
    for cycle in cycles:
        for warning in cycle["warnings"]:
            warned.setdefault(warning, []).append(cycle["number"])
    items = [tag("li", f"Cycle {n[0]}{f' and {len(n) - 1} more' * (len(n) > 1)}: {text}") for text, n in warned.items()]
    if items:
        listing = tag("ul", *items, class_="warnings")
        yield listing if len(items) <= 5 else tag("details", tag("summary", f"{len(items):,} warnings"), listing)


def departures(cycles: Cycles) -> Iterator[Html]:
    fits = [{(fit["role"], fit["variable"]): fit for fit in cycle["fit"]} for cycle in cycles]
    kinds = sorted(
        {kind for fit in fits for kind in fit}, key=lambda kind: (kind[0], _CODES.get(kind[1], 256), kind[1])
    )
    if not kinds:
        return
    yield note("Observation minus background (before) and minus analysis (after). The background is the forecast.")
    figure, axes = _series_panels(cycles, len(kinds), 2 if len(kinds) == 1 else 3)
    for panel, kind in zip(axes, kinds, strict=False):
        title = "{} ({})".format(*NAMES[_CODES[kind[1]]]) if kind[1] in _CODES else title_of(kind[1])
        panel.set_title(title + ", verify only" * (kind[0] == "verify"))
        panel.axhline(0, color=MUTED, linewidth=0.6)
        for measure, style in (("RMS", ".-"), ("Mean", ".:")):
            for when, colour in (("before", BEFORE), ("after", AFTER)):
                values = [fit.get(kind, {}).get(f"{measure.lower()}_{when}") for fit in fits]
                _line(panel, cycles, values, style, colour, f"{measure} {when}")
    yield embedded(legend_in_last(figure, axes), "Mean and RMS departures against cycle")


def sources(cycles: Cycles) -> Iterator[Html]:
    reductions = [CostReduction(**cycle["cost_reduction"]) for cycle in cycles if cycle.get("cost_reduction")]
    if len(reductions) < len(cycles) and any("cost_reduction" in cycle for cycle in cycles):
        yield note(f"This leaves out {len(cycles) - len(reductions):,} of the {len(cycles):,} cycles. {NOT_SHARED}")
    yield from share_table(reductions)


def analysis_error(cycles: Cycles) -> Iterator[Html]:
    errors = [(cycle.get("analysis_error") or {}).get("rms", {}) for cycle in cycles]
    if not any(errors):
        return
    yield note(
        "RMS over all wet cells of the standard deviations that follow from the assumed B and R. "
        "One cycle's analysis error does not change the next one's B."
    )
    figure, axes = _series_panels(cycles, len(LABELS), 3)
    for panel, name in zip(axes, LABELS, strict=False):
        panel.set_title(label(name))
        for when, colour in (("background", BEFORE), ("analysis", AFTER)):
            _line(panel, cycles, [rms.get(name, {}).get(when) for rms in errors], ".-", colour, words(when))
        panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    yield embedded(legend_in_last(figure, axes), "Background and analysis errors against cycle")


def spread(cycles: Cycles) -> Iterator[Html]:
    if "spread" not in cycles[0]:
        return
    yield note(
        f"The standard deviation of the {len(cycles[0]['members'])} members' forecasts at each cycle's end, as an RMS "
        "by volume. Each cycle's spread.nc has the maps."
    )
    figure, axes = _series_panels(cycles, len(cycles[0]["spread"]), 3)
    for panel, name in zip(axes, cycles[0]["spread"], strict=False):
        _line(panel, cycles, [cycle["spread"].get(name) for cycle in cycles], ".-", BEFORE, "Spread")
        panel.set(title=label(name), ylim=(0, 1.05 * panel.get_ylim()[1]))
    yield embedded(legend_in_last(figure, axes), "The members' spread against cycle")


def corrections(cycles: Cycles) -> Iterator[Html]:
    sizes = [cycle.get("forcing", {}).get("rms", {}) for cycle in cycles]
    if not sizes[0]:
        return
    yield note("RMS over area and knots of the corrections to the first guess. Each cycle's own report has maps.")
    figure, axes = _series_panels(cycles, len(sizes[0]), 3)
    for panel, part in zip(axes, sizes[0], strict=False):
        _line(panel, cycles, [rms.get(part) for rms in sizes], ".-", AFTER, "RMS correction")
        panel.set(title=label(part), ylim=(0, None))
    yield embedded(legend_in_last(figure, axes), "RMS corrections to the forcing against cycle")


def mean_increments(cycles: Cycles) -> Iterator[Html]:
    if not any(any(means["rms"]) for cycle in cycles for means in cycle["increments"].values()):
        return
    yield note("Means over each level. One that keeps its sign from cycle to cycle shows a bias of the model.")
    figure, axes = panels(4, 2, 2.4, left=0.7, right=0.9)
    numbers, depth = np.array([cycle["number"] for cycle in cycles]), np.array(cycles[0]["depth"])
    faces = np.r_[0, (depth[1:] + depth[:-1]) / 2, 1.5 * depth[-1] - 0.5 * depth[-2:][0] * (depth.size > 1)]
    for name, series, profile in zip(("temperature", "salinity"), axes[::2], axes[1::2], strict=True):
        mean, rms = (np.array([c["increments"][name][key] for c in cycles], float) for key in ("mean", "rms"))
        limit, held = np.nanmax(np.abs(mean)) or 1.0, np.flatnonzero(np.isfinite(mean[0]))
        edges = np.r_[numbers - 0.5, numbers[-1] + 0.5]
        colour_bar(series, series.pcolormesh(edges, faces, mean.T, cmap="RdBu_r", vmin=-limit, vmax=limit))
        series.set_title(f"{label(name)}: mean increment")
        _cycle_axis(series, cycles)
        profile.axvline(0, color=MUTED, linewidth=0.6)
        profile.plot(mean.mean(axis=0), depth, ".-", color=AFTER, label="Mean")
        profile.plot(np.sqrt((rms**2).mean(axis=0)), depth, ".-", color=BEFORE, label="RMS")
        profile.set_title(f"{label(name)}: all cycles")
        profile.legend(loc="lower right")
        profile.grid()
        for panel in (series, profile):
            depth_axis(panel, faces[held[-1] + 1])
    yield embedded(figure, "Mean increments against cycle and depth")


def budgets(cycles: Cycles) -> Iterator[Html]:
    if not cycles[0]["budget"]:
        return
    yield note(
        "What each term gave to the region from one window's start to the next, as a rate. No term is a remainder, "
        "so the residual checks the model. Advection is -u·∇q along each axis."
    )
    terms = [term for term in cycles[0]["budget"]["heat"] if term != "change"]
    colours = dict(zip(terms, itertools.cycle(_TERM_COLOURS))) | {"increment": "#c2303a", "change": INK}
    figure, axes = _series_panels(cycles, 2, 3, 2.6)
    header, columns = ["Mean of all cycles"], []
    for panel, (name, (title, units, scale)) in zip(axes, _BUDGETS.items(), strict=False):
        rates = {t: np.array([scale * c["budget"][name][t] / c["budget"]["seconds"] for c in cycles]) for t in colours}
        for term, colour in colours.items():
            _line(panel, cycles, rates[term], ".--" if term == "change" else ".-", colour, words(term))
        residual = np.abs(sum(rates[term] for term in terms) - rates["change"]).max()
        header.append(f"{title} ({units})")
        panel.set_title(header[-1])
        columns.append([*(number(rate.mean()) for rate in rates.values()), f"{residual:.1e}"])
    yield embedded(legend_in_last(figure, axes), "The terms of the heat and salt budgets against cycle")
    yield table(header, zip([*map(words, colours), "Largest residual"], *columns, strict=True))


def isotherm(cycles: Cycles) -> Iterator[Html]:
    if all(cycle["d20"]["analysis"] is None for cycle in cycles):
        return
    yield note("At each window's start, as a mean over the region's columns that have that isotherm.")
    figure, axes = _series_panels(cycles, 1, 2)
    for name, colour in (("background", BEFORE), ("analysis", AFTER)):
        _line(axes[0], cycles, [cycle["d20"][name] for cycle in cycles], ".-", colour, words(name))
    axes[0].set_title("Depth of the 20°C isotherm (m)")
    axes[0].invert_yaxis()
    yield embedded(legend_in_last(figure, axes), "Depth of the 20°C isotherm against cycle")


CYCLE_SECTIONS: list[tuple[str, Callable[[Cycles], Iterator[Html]]]] = [
    ("Overview", overview),
    ("Departures", departures),
    ("Sources", sources),
    ("Fitted errors", fitted_by_cycle),
    ("Analysis error", analysis_error),
    ("Ensemble spread", spread),
    ("Forcing", corrections),
    ("Mean increments", mean_increments),
    ("Budgets", budgets),
    ("Thermocline", isotherm),
]


def _series_panels(cycles: Cycles, count: int, columns: int, height: float = 1.9) -> tuple[Figure, list[Axes]]:
    """With one more panel, for the legend."""
    figure, axes = panels(count + 1, columns, height, left=0.7)
    for panel in axes[:-1]:
        _cycle_axis(panel, cycles)
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.grid()
    return figure, axes


def _cycle_axis(panel: Axes, cycles: Cycles) -> None:
    panel.set(xlabel="Cycle", xlim=(cycles[0]["number"] - 0.5, cycles[-1]["number"] + 0.5))
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _line(panel: Axes, cycles: Cycles, values: Sequence[Any] | np.ndarray, style: str, colour: str, name: str) -> None:
    numbers = [cycle["number"] for cycle in cycles]
    panel.plot(numbers, np.array(values, float), style, color=colour, label=name, markersize=5, linewidth=1.3)


def _region(limits: dict[str, list[float]]) -> str:
    forms = {"longitude": "longitudes {:g} to {:g}", "latitude": "latitudes {:g} to {:g}", "depth_m": "{:g} to {:g} m"}
    return ", ".join(forms[key].format(*pair) for key, pair in limits.items()) or "the whole grid"

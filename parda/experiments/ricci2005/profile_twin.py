"""Ricci et al. (2005), section 3.2 and figure 1: a profile of salinity, and so of density, from one of temperature.

The design, fixed before the first run:

- The truth and the background are spun up for two years with different winds, as in `biased_twin`. As in the paper,
  only the forcing differs.
- The truth's temperature is observed without noise at 160°E on the equator, at the 11 depths of TAO's western moorings.
  Its stated error is 0.5 K. One 3D-Var analysis with the paper's B corrects temperature, and salinity by the balance.
- The measures are RMS errors after the analysis over those before it, by thickness from the base of the mixed layer
  to 500 m in the nearest column. That of density is also given without the salinity increment.
- The paper says that other places gave the like. So the analysis is repeated, one place at a time, at eight more of
  the array's moorings, and the errors of all nine are pooled.

That design did not improve salinity. These were added after seeing so, to find the cause:

- `recent`: both states start from the truth, and the wind differs for only 60 days.
- `displaced`: the truth is the background moved down by 10 m, which is just what the balance assumes.
- `unbalanced`: the share of salinity's RMS error that K⁻¹ leaves when given the true error of temperature, in the whole
  TAO region, above and below 150 m. No analysis has a part in it.

The small version has a spin-up of 120 days, and repeats the analysis at one place.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from parda.balance import Balance
from parda.experiments.averages import TAO, volumes
from parda.experiments.biased_twin import BACKGROUND, RICCI_KEYS, BiasedTwin
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.plots import save
from parda.experiments.twin import START
from parda.grid.fields import Fields, State
from parda.grid.seawater import REFERENCE_DENSITY, expansion_coefficients
from parda.grid.stratification import mixed_layer_levels
from parda.observations.records import Variable, new_records
from parda.parallel.sums import exact_dots
from parda.report.drawing import AFTER, BEFORE, INK, MUTED, panels
from parda.settings.balance import BalanceSettings
from parda.settings.inputs import DAY
from parda.workflow.analysis import analyse

_DEPTHS = np.array([1.0, 25, 50, 75, 100, 125, 150, 200, 250, 300, 500])
_PLACES = [(160, 0), (180, 0), (220, 0), (250, 0), (165, 5), (165, -5), (205, 5), (205, -5), (235, -5)]
_RECENT_DAYS, _DISPLACEMENT = 60, 10
_TRACERS = ("temperature", "salinity")


class _Column(NamedTuple):
    """Profiles by variable: the truth minus the background, and the analysis increment."""

    true: dict[str, np.ndarray]
    analysed: dict[str, np.ndarray]
    mixed: int  # levels in the background's mixed layer
    weights: np.ndarray  # metres of each level that are scored


class _Pair(NamedTuple):
    truth: State
    background: State
    file: str  # the background's
    prefix: str  # of its measures and cases


def run(setup: Setup) -> Outcome:
    """Collective."""
    twin = BiasedTwin(setup, 120 if setup.small else 730, diffuse=False)
    pairs = {"Wind wrong from the start": _Pair(twin.truth, twin.background, BACKGROUND, "")}
    pairs[f"Wind wrong for {_RECENT_DAYS} days"] = _recent_pair(twin)
    displaced = _displaced(twin.background)
    pairs[f"Displaced by {_DISPLACEMENT} m"] = _Pair(displaced, twin.background, BACKGROUND, "displaced_")
    measures: dict[str, float] = {}
    shown = {}
    for title, pair in pairs.items():
        columns = [_analyse_profile(twin, pair, *place) for place in _PLACES[: 2 if setup.small else None]]
        shown[title] = columns[0]
        for suffix, scored in [("", columns[:1]), ("_pooled", columns)]:
            measures |= {f"{pair.prefix}{name}{suffix}": ratio for name, ratio in _error_ratios(scored).items()}
        measures |= {f"{pair.prefix}{name}": share for name, share in _unbalanced_shares(twin, pair).items()}
    measures["mixed_layer_m"] = twin.grid.mesh.faces[next(iter(shown.values())).mixed]
    save(setup, "profile", lambda: _draw(twin.grid.depth, shown))
    return Outcome(measures, {"mixed_layer_m": 70})


def _recent_pair(twin: BiasedTwin) -> _Pair:
    end, file = START + _RECENT_DAYS * DAY, f"recent_{BACKGROUND}"
    truth, background = (
        twin.model(START, end, case=case).run(twin.truth, START, end) for case in (twin.example, twin.biased)
    )
    twin.write_state(file, background, end)
    return _Pair(truth, background, file, "recent_")


def _displaced(state: State) -> State:
    grid = state.grid
    source = np.interp(grid.depth - _DISPLACEMENT, grid.depth, np.arange(grid.nz))
    upper, share = source.astype(int), (source % 1)[:, None, None]
    values = {n: grid.mask() * ((1 - share) * state[n][upper] + share * state[n][upper + 1]) for n in _TRACERS}
    return dataclasses.replace(state, values=values)


def _unbalanced_shares(twin: BiasedTwin, pair: _Pair) -> dict[str, float]:
    grid, error = twin.grid, Fields(twin.grid, _TRACERS)
    for name in _TRACERS:
        error[name] = pair.truth[name] - pair.background[name]
    whole = error["salinity"] ** 2
    rest = Balance(pair.background, BalanceSettings(slope="local")).inverse(error)["salinity"] ** 2
    unmixed = np.arange(grid.nz)[:, None, None] >= mixed_layer_levels(pair.background)
    shares = {}
    for name, depths in {"unbalanced_above_150m": (0, 150), "unbalanced_below_150m": (150, _DEPTHS[-1])}.items():
        volume = unmixed * volumes(grid, TAO.model_copy(update={"depth_m": depths}))
        after, before = exact_dots(twin.comm, [(volume, rest), (volume, whole)])
        shares[name] = float(np.sqrt(after / before))
    return shares


def _analyse_profile(twin: BiasedTwin, pair: _Pair, east: float, north: float) -> _Column:
    grid, truth, background = twin.grid, pair.truth, pair.background
    j, i = np.abs(grid.mesh.latitude[:, 0] - north).argmin(), np.abs(grid.mesh.longitude[0] - east).argmin()

    def profile(field: np.ndarray) -> np.ndarray:
        return twin.whole(field)[:, j, i]

    name = f"{pair.prefix}{east}E-{abs(north)}{'S' if north < 0 else 'N'}"
    place = {"longitude": grid.mesh.longitude[j, i], "latitude": grid.mesh.latitude[j, i], "depth": _DEPTHS}
    records = new_records(_DEPTHS.size, error=0.5, variable=Variable.POTENTIAL_TEMPERATURE, **place)
    true_temperature = profile(truth["temperature"])
    wet = np.isfinite(true_temperature)
    records["value"] = np.interp(_DEPTHS, grid.depth[wet], true_temperature[wet])
    twin.write_observations(f"{name}.csv", records)
    case = twin.biased_case(
        name, RICCI_KEYS | {"background.files": [pair.file], "observations": [{"files": [f"{name}.csv"]}]}
    )
    analyse(case, twin.comm, twin.setup.progress)

    true = {n: profile(truth[n] - background[n]) for n in _TRACERS}
    analysed = {n: profile(twin.read_increment(case.output.directory, n)) for n in _TRACERS}
    alpha, beta = map(profile, expansion_coefficients(background))
    for change in (true, analysed):
        change["density"] = REFERENCE_DENSITY * (beta * change["salinity"] - alpha * change["temperature"])
    true["univariate_density"] = true["density"]
    analysed["univariate_density"] = -REFERENCE_DENSITY * alpha * analysed["temperature"]
    mixed = int(grid.whole(mixed_layer_levels(background))[j, i])
    return _Column(true, analysed, mixed, np.diff(np.clip(grid.mesh.faces, grid.mesh.faces[mixed], _DEPTHS[-1])))


def _error_ratios(columns: list[_Column]) -> dict[str, float]:
    ratios = {}
    for name in columns[0].true:
        after = sum(np.nansum(c.weights * (c.true[name] - c.analysed[name]) ** 2) for c in columns)
        before = sum(np.nansum(c.weights * c.true[name] ** 2) for c in columns)
        ratios[f"{name}_error_ratio"] = float(np.sqrt(after / before))
    return ratios


def _draw(depth: np.ndarray, columns: dict[str, _Column]) -> Figure:
    figure, axes = panels(3 * len(columns), 3, 2.8, left=0.7)
    for n, (title, column) in enumerate(columns.items()):
        row = axes[3 * n : 3 * n + 3]
        titles = {"temperature": f"{title}: T, K", "salinity": "Salinity", "density": "Density, kg/m³"}
        for panel, (name, label) in zip(row, titles.items(), strict=True):
            panel.axvline(0, color=MUTED, linewidth=0.6)
            panel.axhspan(0, depth[column.mixed - 1 : column.mixed + 1].mean(), color="#eef1f4", label="mixed layer")
            panel.plot(column.true[name], depth, color=INK, linestyle="--", label="truth minus background")
            panel.plot(column.analysed[name], depth, color=AFTER, label="analysis increment")
            panel.set(title=label, ylim=(520, 0))
            panel.locator_params(axis="x", nbins=5)
        innovations = np.interp(_DEPTHS, depth, column.true["temperature"])
        row[0].plot(innovations, _DEPTHS, "o", color=INK, label="innovations")
        row[0].set(ylabel="depth at 160°E on the equator, m")
        univariate = row[2].plot(column.analysed["univariate_density"], depth, color=BEFORE)
    axes[0].legend(loc="lower right")
    axes[2].legend(univariate, ["without the T-S balance"])
    return figure

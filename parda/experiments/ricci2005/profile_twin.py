"""Ricci et al. (2005), section 3.2 and figure 1: a profile of salinity, and so of density, from one of temperature.

As in the paper, the truth and the background are spun up with different winds. It gives their mean difference alone,
so each kind of difference has a pair of states, named by the prefix of its measures:

    (none)      The background has had 80% of the wind stress for two years: the paper's mean difference
    seasonal_   It has had the wind's seasonal cycle alone, so that the error changes from month to month
    displaced_  The truth is the background moved down by 10 m, which is just what the balance assumes

- The truth's temperature is observed without noise at 160°E on the equator, at the 11 depths of TAO's western moorings.
  One 3D-Var analysis corrects temperature, and salinity by the balance. The paper says that other places gave the
  like, so it is repeated, one place at a time, at eight more moorings, and the errors of all nine are `_pooled`.
- B and R are the paper's, scaled to the departures at those nine. B's standard deviation has the pattern of the model's
  variability and the departures' RMS. R's is a third of their RMS at the worst depth, as 0.5 K is of the real 1.5 K.
- A ratio is the RMS error after the analysis over that before, by thickness from the base of the mixed layer to 500 m.
- The `unbalanced` measures, which look for the cause of a miss, are those of `salinity_errors`.

The small version has a spin-up of 120 days, and repeats the analysis at one place.
"""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from parda.experiments.averages import rms
from parda.experiments.biased_twin import BACKGROUND, RICCI_KEYS, VARIABILITY, BiasedTwin
from parda.experiments.keys import shapiro_filter
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.plots import save
from parda.experiments.ricci2005.salinity_errors import BANDS, TRACERS, shares_of_young_errors, unbalanced_shares
from parda.experiments.seasonal_wind import SEASONAL_WIND, write_seasonal_wind
from parda.experiments.twin import START
from parda.formats.gridded.parameters import read_parameter
from parda.grid.fields import State
from parda.grid.seawater import REFERENCE_DENSITY, expansion_coefficients
from parda.grid.stratification import mixed_layer_levels
from parda.observations.records import Variable, new_records
from parda.report.drawing import AFTER, BEFORE, INK, MUTED, panels
from parda.workflow.analysis import analyse

_DEPTHS = np.array([1.0, 25, 50, 75, 100, 125, 150, 200, 250, 300, 500])
_PLACES = [(160, 0), (180, 0), (220, 0), (250, 0), (165, 5), (165, -5), (205, 5), (205, -5), (235, -5)]
_DISPLACEMENT = 10  # m
_ERROR_SHARE = 1 / 3


class _Column(NamedTuple):
    """Profiles by variable: the truth minus the background, and the analysis increment."""

    true: dict[str, np.ndarray]
    analysed: dict[str, np.ndarray]
    mixed_m: float  # the depth of the background's mixed layer


class _Pair(NamedTuple):
    title: str
    truth: State
    background: State
    file: str  # the background's
    prefix: str  # of its measures and cases


def run(setup: Setup) -> Outcome:
    """Collective."""
    days, places = (120, _PLACES[:2]) if setup.small else (730, _PLACES)
    twin = BiasedTwin(setup, days, diffuse=False)
    pairs = [
        _Pair("Wind too weak", twin.truth, twin.background, BACKGROUND, ""),
        _seasonal_pair(twin, days),
        _Pair(
            f"Displaced by {_DISPLACEMENT} m", _displaced(twin.background), twin.background, BACKGROUND, "displaced_"
        ),
    ]
    measures = shares_of_young_errors(twin)
    shown = {}
    for pair in pairs:
        own, columns = _analyse_profiles(twin, pair, places)
        shown[pair.title] = columns[0]
        for suffix, scored in [("", columns[:1]), ("_pooled", columns)]:
            own |= {name + suffix: ratio for name, ratio in _error_ratios(twin.grid.mesh.faces, scored).items()}
        own |= unbalanced_shares(twin, pair.truth, pair.background)
        measures |= {pair.prefix + name: value for name, value in own.items()}
    measures["mixed_layer_m"] = shown[pairs[0].title].mixed_m
    save(setup, "profile", lambda: _draw(twin.grid.depth, shown))
    return Outcome(measures, {"mixed_layer_m": 70})


def _seasonal_pair(twin: BiasedTwin, days: int) -> _Pair:
    write_seasonal_wind(twin)
    keys = {"background.files": twin.example.background.files, "model.wind": [SEASONAL_WIND]}
    background, file = twin.spun_up(START, days, twin.case("seasonal-spin-up", keys)), f"seasonal_{BACKGROUND}"
    twin.write_state(file, background, START)
    return _Pair("Seasonal wind", twin.truth, background, file, "seasonal_")


def _displaced(state: State) -> State:
    grid = state.grid
    source = np.interp(grid.depth - _DISPLACEMENT, grid.depth, np.arange(grid.nz))
    upper, share = source.astype(int), (source % 1)[:, None, None]
    values = {n: grid.mask() * ((1 - share) * state[n][upper] + share * state[n][upper + 1]) for n in TRACERS}
    return dataclasses.replace(state, values=values)


def _analyse_profiles(
    twin: BiasedTwin, pair: _Pair, places: list[tuple[int, int]]
) -> tuple[dict[str, float], list[_Column]]:
    """The errors that the departures give, and each place's analysis."""
    grid, mesh = twin.grid, twin.grid.mesh
    points = [(np.abs(mesh.latitude[:, 0] - y).argmin(), np.abs(mesh.longitude[0] - x).argmin()) for x, y in places]

    def sampled(field: np.ndarray) -> np.ndarray:
        columns = twin.whole(field)[:, *np.transpose(points)].T
        return np.array([np.interp(_DEPTHS, grid.depth[np.isfinite(c)], c[np.isfinite(c)]) for c in columns])

    observed = sampled(pair.truth["temperature"])
    departures = observed - sampled(pair.background["temperature"])
    variability = read_parameter(twin.domain, twin.setup.runs / VARIABILITY, ["temperature_sigma"])
    assert variability is not None
    factor, error = rms(departures) / rms(sampled(variability)), _ERROR_SHARE * max(map(rms, departures.T))
    twin.write_deviations(sigma := f"{pair.prefix}sigma.nc", {"temperature": factor * variability})
    keys = RICCI_KEYS | shapiro_filter(twin.setup.resolution)
    keys |= {"background.files": [pair.file], "covariance.temperature.sigma": sigma}

    columns = []
    for (east, north), (j, i), values in zip(places, points, observed, strict=True):
        name = f"{pair.prefix}{east}E-{abs(north)}{'S' if north < 0 else 'N'}"
        place = {"longitude": mesh.longitude[j, i], "latitude": mesh.latitude[j, i], "depth": _DEPTHS}
        records = new_records(_DEPTHS.size, value=values, error=error, variable=Variable.POTENTIAL_TEMPERATURE, **place)
        twin.write_observations(f"{name}.csv", records)
        case = twin.biased_case(name, keys | {"observations": [{"files": [f"{name}.csv"]}]})
        analyse(case, twin.comm, twin.setup.progress)
        columns.append(_column(twin, pair, case.output.directory, j, i))
    return {"departure": rms(departures), "sigma_factor": factor, "observation_error": error}, columns


def _column(twin: BiasedTwin, pair: _Pair, folder: Path, j: np.intp, i: np.intp) -> _Column:
    def profile(field: np.ndarray) -> np.ndarray:
        return twin.whole(field)[:, j, i]

    true = {n: profile(pair.truth[n] - pair.background[n]) for n in TRACERS}
    analysed = {n: profile(twin.read_increment(folder, n)) for n in TRACERS}
    alpha, beta = map(profile, expansion_coefficients(pair.background))
    for change in (true, analysed):
        change["density"] = REFERENCE_DENSITY * (beta * change["salinity"] - alpha * change["temperature"])
    true["univariate_density"] = true["density"]
    analysed["univariate_density"] = -REFERENCE_DENSITY * alpha * analysed["temperature"]
    return _Column(true, analysed, twin.grid.mesh.faces[twin.grid.whole(mixed_layer_levels(pair.background))[j, i]])


def _error_ratios(faces: np.ndarray, columns: list[_Column]) -> dict[str, float]:
    ratios = {}
    for name in columns[0].true:
        for band in BANDS if name == "salinity" else [""]:
            top, bottom = BANDS[band]
            after = before = 0.0
            for column in columns:
                metres = np.diff(np.clip(faces, max(top, column.mixed_m), bottom))
                after += np.nansum(metres * (column.true[name] - column.analysed[name]) ** 2)
                before += np.nansum(metres * column.true[name] ** 2)
            ratios[f"{name}_error_ratio{band}"] = float(np.sqrt(after / before))
    return ratios


def _draw(depth: np.ndarray, columns: dict[str, _Column]) -> Figure:
    figure, axes = panels(3 * len(columns), 3, 2.1, left=0.7)
    for n, (title, column) in enumerate(columns.items()):
        row = axes[3 * n : 3 * n + 3]
        titles = {"temperature": f"{title}: T, K", "salinity": "Salinity", "density": "Density, kg/m³"}
        for panel, (name, label) in zip(row, titles.items(), strict=True):
            panel.axvline(0, color=MUTED, linewidth=0.6)
            panel.axhspan(0, column.mixed_m, color="#eef1f4", label="mixed layer")
            panel.plot(column.true[name], depth, color=INK, linestyle="--", label="truth minus background")
            panel.plot(column.analysed[name], depth, color=AFTER, label="analysis increment")
            panel.set(title=label, ylim=(520, 0))
            panel.locator_params(axis="x", nbins=5)
        innovations = np.interp(_DEPTHS, depth, column.true["temperature"])
        row[0].plot(innovations, _DEPTHS, "o", color=INK, label="innovations")
        row[0].set(ylabel="depth at 160°E, 0°N, m")
        univariate = row[2].plot(column.analysed["univariate_density"], depth, color=BEFORE)
    axes[0].legend(loc="lower right")
    axes[2].legend(univariate, ["without the T-S balance"])
    return figure

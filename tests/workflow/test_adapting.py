"""Twins: departures are drawn from B and R with known factors, and the fit must find them."""

import json
import tomllib

import numpy as np
import pytest
from cases import analyse, linear_water, write_case

from parda.formats.results.departures import read_departures
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.page import write_report
from parda.settings.loading import read_case
from parda.workflow.components import background_error
from parda.workflow.inputs import load_background
from parda.workflow.tuning import tune

AXES = {"longitude": np.arange(100) / 2, "latitude": np.arange(60) / 2 + 15, "depth": np.arange(10) * 40.0 + 10}
TRACERS = {"potential_temperature": "temperature", "salinity": "salinity"}
NAMES = [f"{name}_{scale}" for name in TRACERS.values() for scale in ("eddy", "broad", "basin")] + ["displacement"]


def drawn(folder, factor, noise, profiles=700, seed=0):
    """Rows without errors, and each tracer's true variances of background and observations."""
    factors = {f"covariance.factors.{name}": factor * ("basin" not in name) for name in NAMES}
    case = read_case(write_case(folder, [], **AXES), factors)
    background = load_background(case, Communicator.world(), Progress())
    covariance = background_error(case, background.domain, background.state, list(TRACERS.values()), Progress())
    covariance, random = covariance.on(TRACERS.values()), np.random.default_rng(seed)
    control = covariance.U.domain.zeros()
    truth = covariance.U.forward(control.like(random.normal(size=control.flat().size)))
    j, i = np.unravel_index(random.choice(58 * 98, profiles, replace=False), (58, 98))
    rows, variances = [], {}
    for (kind, name), mean in zip(TRACERS.items(), linear_water(AXES["depth"]), strict=True):
        errors = truth[name][:, j + 1, i + 1]
        sigma = noise * errors.std(axis=1, keepdims=True)
        values, variances[name] = mean[:, None] + errors + sigma * random.normal(size=errors.shape), {}
        variances[name] = {"background_error": np.mean(errors**2), "observation_error": np.mean(sigma**2)}
        for k, n in np.ndindex(values.shape):
            rows.append(
                [AXES["longitude"][i[n] + 1], AXES["latitude"][j[n] + 1], AXES["depth"][k], kind, values[k, n], ""]
            )
    return rows, variances


def fitted(folder, rows, **keys):
    return analyse(write_case(folder, rows, **AXES), solver__iterations=2, **keys).summary["covariance"]


@pytest.mark.parametrize("factor", [0.2, 2.0])
def test_known_variances_are_found_for_a_forecast_and_for_a_climatology(tmp_path, factor):
    rows, variances = drawn(tmp_path, factor, noise=0.5)
    found = fitted(tmp_path, rows)["rms"]
    ratios = {(name, key): found[name][key] ** 2 / x for name, truth in variances.items() for key, x in truth.items()}
    print(factor, {key: round(ratio, 2) for key, ratio in ratios.items()})
    assert ratios == pytest.approx(dict.fromkeys(ratios, 1), abs=0.2)


def test_outliers_do_not_steer_the_fit(tmp_path):
    rows, _ = drawn(tmp_path, 0.5, noise=0.5, profiles=300)
    clean = fitted(tmp_path, rows)
    for row in rows[::37]:
        row[4] += 4 if row[3] != "salinity" else 0.8
    spoilt = fitted(tmp_path, rows, screening__spike_check=False, screening__stability_check=False)
    for name, sizes in clean["rms"].items():
        assert spoilt["rms"][name] == pytest.approx(sizes, rel=0.1)


def test_few_data_leave_the_prior(tmp_path):
    rows, _ = drawn(tmp_path, 0.1, noise=0.5, profiles=5)
    assert fitted(tmp_path, rows)["factors"] == {}


def test_what_the_case_gives_is_never_altered(tmp_path):
    rows, _ = drawn(tmp_path, 0.3, noise=0.5, profiles=100)
    rows = [[*row[:5], 0.123 if row[3] == "salinity" else ""] for row in rows]
    found = fitted(tmp_path, rows, covariance__temperature__sigma=0.77, covariance__factors={"salinity_eddy": 0.11})
    assert found["values"] and found["factors"]["salinity_eddy"] == 0.11
    assert found["rms"]["temperature"]["background_error"] == pytest.approx(0.77, rel=1e-5)
    assert found["rms"]["salinity"]["observation_error"] == pytest.approx(0.123)


def test_the_same_bits_on_any_rank_count_and_the_fit_is_shown(tmp_path, run_parda):
    rows, _ = drawn(tmp_path, 0.5, noise=0.5, profiles=80)
    random = np.random.default_rng(0)
    for kind, mean, size in (("ssh", 0, 0.03), ("sst", 23.8, 0.4)):
        rows += [[*random.uniform((1, 16), (48, 43)), 0, kind, random.normal(mean, size), ""] for _ in range(300)]
    case, outputs = write_case(tmp_path, rows, "[solver]\niterations = 4\n", **AXES), []
    for ranks in (1, 3):
        keys = [f"output.directory='out{ranks}'", f"covariance.cache='cache{ranks}'"]
        run = run_parda("analyse", case, *(word for key in keys for word in ("--set", key)), ranks=ranks)
        assert run.returncode == 0 and "factor on" in run.stdout, run.stderr
        summary = json.loads((tmp_path / f"out{ranks}/summary.json").read_text())
        outputs.append((summary["covariance"], summary["cost"], (tmp_path / f"out{ranks}/increment.nc").read_bytes()))
    assert outputs[0] == outputs[1]
    assert "Fitted errors" in write_report(tmp_path / "out1").read_text()


def test_tuned_keys_repeat_the_fit_of_one_window_and_pool_many(tmp_path):
    sizes = {}
    for name, factor in (("small", 0.3), ("large", 0.6)):
        rows, _ = drawn(tmp_path / name, factor, noise=0.5, profiles=150, seed=len(sizes))
        sizes[name] = fitted(tmp_path / name, rows)["factors"]
    path, world = tmp_path / "large/case.toml", Communicator.world()
    for folders in ([tmp_path / "large/out"], []):
        assert tune(read_case(path), folders, world, Progress()).factors.as_keys() == sizes["large"]
    keys, before = (tmp_path / "large/out/factors.toml").read_text(), read_departures(path.parent / "out/departures.nc")
    assert tomllib.loads(keys)["covariance"]["adapt"] is False
    path.write_text(path.read_text() + keys)
    after = read_departures(analyse(path, solver__iterations=2).directory / "departures.nc")
    for column in ("error", "background_error", "analysis"):
        assert after[column] == pytest.approx(before[column], rel=1e-6, nan_ok=True)
    pooled = tune(read_case(path), [tmp_path / name / "out" for name in sizes], world, Progress()).factors
    assert sizes["small"]["temperature_eddy"] < pooled.of("temperature_eddy") < sizes["large"]["temperature_eddy"]


def test_tune_says_why_it_cannot(tmp_path, run_parda):
    case = write_case(tmp_path, drawn(tmp_path, 1, noise=0.5, profiles=3)[0], **AXES)
    for folders, words in (([tmp_path], "holds no departures.nc"), ([], "nothing to tune")):
        run = run_parda("tune", case, *folders)
        assert run.returncode == 2 and words in run.stderr

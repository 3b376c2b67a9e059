"""`parda verify` on data whose scores are known."""

import json

import numpy as np
import pytest
from cases import HEADER, linear_water, write_case
from click.testing import CliRunner
from lockstep import from_first_rank

import parda
from parda.cli.program import parda as program
from parda.observations.skill.baseline import Settings, Trial, best_settings, interpolate
from parda.observations.skill.bootstrap import scores
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.verification import verify

TEXT = """
[window]
start = 2020-01-01
days = 1
[covariance.temperature]
sigma = 1.0
length_cells = 1
vertical_levels = 1
[solver]
tolerance = 1e-10
"""
SPOTS = [(4 + 8 * i, -4 + 8 * j, (-1) ** (i + j) * (0.5 + 0.2 * j)) for i in range(3) for j in range(2)]


def case_with(folder, rows):
    """Rows are (day, longitude, latitude, departure, platform), all at 50 m with an error of 0.5."""
    path = write_case(folder, [], TEXT, longitude=np.arange(25.0), latitude=np.arange(-8.0, 9), depth=[50, 150])
    warmth = linear_water(50)[0]
    lines = [
        f"2020-01-0{t}T12:00,{x},{y},50,potential_temperature,{warmth + d},0.5,{name}" for t, x, y, d, name in rows
    ]
    from_first_rank(lambda: (folder / "observations.csv").write_text("\n".join([f"{HEADER},platform", *lines, ""])))
    return path


def scored(path, keys=None, **options):
    result = verify(parda.load_case(path, keys), Communicator.world(), Progress(), **options)
    return {entry["test"]: entry for entry in result["scores"]}


@pytest.mark.parallel
def test_a_lone_platform_tells_nothing_of_the_others_and_four_fifths_of_its_next_value(shared_path):
    rows = [(day, x, y, d, f"float {n}") for day in (1, 2) for n, (x, y, d) in enumerate(SPOTS)]
    found = scored(case_with(shared_path, rows), folds=2)
    assert found["withheld"]["parda"]["score"] == pytest.approx(1, abs=1e-3)
    assert found["withheld"]["oi"]["score"] > 0.7
    assert found["next_window"]["parda"]["interval"] == pytest.approx([0.2, 0.2], abs=2e-3)  # σo² / (σb² + σo²)
    assert found["next_window"]["oi"]["score"] < 0.02  # tuned, it learns that these data have no noise
    assert [(entry["platforms"], entry["values"]) for entry in found.values()] == [(6, 6), (6, 6)]


@pytest.mark.parallel
def test_a_withheld_platform_is_told_by_its_neighbour(shared_path):
    rows = [(1, x + 0.001 * k, y, d, f"{n}{k}") for k in (0, 1) for n, (x, y, d) in enumerate(SPOTS)]
    rows = [(*row[:3], row[3] + 0.002 * (n >= 6), row[4]) for n, row in enumerate(rows)]
    found = scored(case_with(shared_path, rows), folds=2)
    assert list(found) == ["withheld"] and found["withheld"]["platforms"] == 12
    assert found["withheld"]["parda"]["score"] == pytest.approx(0.2, abs=5e-3)


def test_the_command_with_copies_and_no_platforms(tmp_path):
    """Each value comes twice, and its copy must not be analysed while it is withheld."""
    path = case_with(tmp_path, [(1, x, y, d, "") for x, y, d in SPOTS] * 2)
    run = CliRunner().invoke(program, ["verify", str(path), "--folds", "2"], catch_exceptions=False)
    (entry,) = json.loads((tmp_path / "out/verification.json").read_text())["scores"]
    assert entry["parda"]["score"] == pytest.approx(1, abs=1e-3) and entry["platforms"] == 6
    assert "boxes of 2°" in run.output and "1.000 (1.000 to 1.000)" in run.output


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({}, {"folds": 1}, "everything at once"),
        ({}, {"sources": [1]}, "no such source"),
        ({}, {"folds": 0}, "nothing to score"),
        ({"window.start": "2021-01-01"}, {}, "nothing to score"),
    ],
)
def test_refusals(tmp_path, keys, options, message):
    with pytest.raises(parda.InputError, match=message):
        scored(case_with(tmp_path, [(1, 4, 0, 1, "a")]), keys, **options)


def test_the_interpolation_is_the_textbooks_and_finds_a_fields_scale():
    random = np.random.default_rng(1)
    places = np.column_stack([random.uniform(0, 1500, (700, 2)), np.zeros(700)])
    C = np.exp(-np.sum((places[:, None] - places) ** 2, axis=-1) / (2 * 100**2)) + 0.25 * np.eye(700)
    values = np.linalg.cholesky(C) @ random.normal(size=700)
    trial = Trial(places[:400], values[:400], places[400:], values[400:])
    exact = C[400:, :400] @ np.linalg.solve(C[:400, :400], trial.known)
    best = best_settings([trial])
    assert best.length_km == pytest.approx(100) and 0.125 <= best.noise <= 0.5
    assert np.std(trial.truth - interpolate(trial, best)) < 1.02 * np.std(trial.truth - exact)
    one = Trial(np.zeros((1, 3)), np.array([2.0]), np.array([[100.0, 0, 0]]), np.zeros(1))
    assert interpolate(one, Settings(100, 200, 0.5, 0.25)) == pytest.approx((np.exp(-1 / 2) + np.exp(-1 / 8)) / 1.25)


def test_more_values_from_the_same_platforms_do_not_narrow_the_interval():
    platforms, residuals = np.arange(400), np.sqrt(np.tile([0.5, 1.5], 200))
    once = scores(platforms, np.ones(400), residuals, residuals)
    often = scores(*(np.repeat(each, 50) for each in (platforms, np.ones(400), residuals, residuals)))
    half_width = 1.96 * 0.5 / np.sqrt(400) / 2  # of the root of a mean of 400 squares, each 1 ± 0.5
    assert once["parda"]["interval"] == pytest.approx([1 - half_width, 1 + half_width], abs=0.003)
    assert often["parda"]["interval"] == pytest.approx(once["parda"]["interval"])
    assert once["difference"]["interval"] == [0, 0]
    assert scores(platforms[:4], np.ones(4), np.ones(4), np.ones(4))["parda"]["interval"] is None

"""The sources, the analysis error and the forcing on the page and in the terminal, from real runs of each scheme."""

import json
import re

import netCDF4
import numpy as np
import pytest
from grids import flat_mesh
from small_cases import SEEN, case_in, write_case

import parda
from parda.cli.summary import closing_words
from parda.cycling.run import cycle
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report import cycle as cycle_page
from parda.report import sections
from parda.report.analysis_error import read_deviations
from parda.report.corrections import read_corrections
from parda.report.markup import join, number
from parda.report.results import read_results
from parda.schemes.shares import NOT_SHARED


@pytest.fixture(autouse=True)
def _unrendered(monkeypatch):
    """Figures are built, but test_page.py pays for their pixels."""
    monkeypatch.setattr("parda.report.drawing.png", lambda figure: b"")
    monkeypatch.setattr("parda.report.increments.PIXELS", 60)


def run_cycles(folder, seen=SEEN, **keys):
    write_case(folder, seen, flat_mesh((154, 168), (-6, 6), 2.0, nz=3, dz=80.0))
    return cycle(case_in(folder, cycle__count=2, **keys), Communicator.world(), Progress())


def test_retained_observations_lower_the_error_and_take_no_share(tmp_path):
    keys = {"scheme": "toi", "model__kind": "persistence", "output__error_members": 3, "solver__iterations": 20}
    # On the second day only the retained observations know anything of temperature.
    records = run_cycles(tmp_path, [*SEEN[:3], SEEN[5]], balance__salinity=False, **keys)
    results = read_results(tmp_path / "out/cycle-002")
    reduction, temperature = results.summary.cost_reduction, records[1]["analysis_error"]["rms"]["temperature"]
    assert abs(reduction.remainder) < 1e-9 * reduction.total
    assert [(part.variable, part.count) for part in reduction.sources[0].variables] == [("salinity", 1)]
    assert temperature["analysis"] < 0.99 * temperature["background"]

    path = results.folder / "analysis_error.nc"
    shown = read_deviations(path, results.increments)[0]
    assert np.sqrt(np.mean(shown.profiles**2, axis=1)) == pytest.approx([1.0, temperature["analysis"]], rel=1e-6)
    text = join(sections.analysis_error(results))
    assert text.count("<img") == 2 and f">{number(temperature['analysis'])}<" in text
    path.unlink()
    assert "no longer in the folder" in join(sections.analysis_error(results))

    assert "Timely OI" in join(cycle_page.overview(records)) and "<img" in join(cycle_page.analysis_error(records))
    total = sum(record["cost_reduction"]["total"] for record in records)
    assert re.search(f">All<.*?>4<.*?>{number(total)}<.*?>100.0%<", join(cycle_page.sources(records)))


def test_forcing_control_shows_its_corrections_in_place_of_increments(tmp_path):
    records = run_cycles(tmp_path, scheme="wind-4dvar", solver__iterations=2, forcing_control__knot_days=0.5)
    first, second = (read_results(tmp_path / f"out/cycle-00{n}") for n in (1, 2))
    assert not join(sections.increments(first)) and "<img" in join(sections.corrections(first))
    assert abs(first.summary.cost_reduction.remainder) < 1e-9 * first.summary.cost_reduction.total
    mean, largest, *_ = read_corrections(first.folder / "corrections.nc", ["eastward_stress"], first.increments)
    with netCDF4.Dataset(first.folder / "corrections.nc") as file:
        knots = file["eastward_stress_correction"][:]
    assert np.nanmax(mean.values) == pytest.approx(knots.mean(axis=0).max())
    assert np.nanmin(largest.values) == knots[np.argmax((knots**2).sum(axis=(1, 2)))].min()

    assert NOT_SHARED not in join(sections.sources(second)) + join(cycle_page.sources(records))
    second.summary.cost_reduction = records[1]["cost_reduction"] = None  # as Timely OI may leave it
    assert NOT_SHARED in join(sections.sources(second)) and "1 of the 2 cycles" in join(cycle_page.sources(records))
    words = closing_words(json.loads((second.folder / "summary.json").read_text()) | {"cost_reduction": None})
    assert NOT_SHARED in words and "eastward stress" in words
    assert not join(cycle_page.mean_increments(records)) and "<img" in join(cycle_page.corrections(records))
    with pytest.raises(parda.InputError, match=r"output\.error_members"):
        case_in(tmp_path, scheme="wind-4dvar", output__error_members=2)

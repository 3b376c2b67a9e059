"""Sea ice and tracers that only a case file declares."""

import json

import gsw
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import analyse, write_background, write_case

import parda
from parda.cycling.run import cycle
from parda.errors import InputError, RunError
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.page import write_report
from parda.storage.checkpoint import Checkpoints
from parda.workflow.checking import check
from parda.workflow.verification import verify

AXES = {"longitude": np.arange(21.0), "latitude": 60 + 0.5 * np.arange(21), "depth": np.array([5.0, 20, 45, 90])}
ALL = "[variables.ice]\n[variables.chlorophyll]\nlogarithm = true\n[variables.oxygen]\n"
WINDOW = '[window]\nstart = 2020-01-01T00:00:00Z\ndays = 1\n[model]\nkind = "persistence"\n'
FREEZING = float(gsw.pt_from_CT(34 * 35.16504 / 35, gsw.CT_freezing_poly(34 * 35.16504 / 35, 0, 1)))
EDGE = np.clip((AXES["latitude"][:, None] - 63) / 3, 0, 1)
FIELDS = {"siconc": (100 * EDGE, "%"), "chl": (0.2, "mg m-3"), "o2": (300 - AXES["depth"][:, None, None], "mmol m-3")}
MIXED = [
    (4, 62, 0, "sst", -1.0, 0.3),
    (9, 61, 45, "salinity", 34.5, 0.1),
    (6, 64, 0, "ice", 0.7, ""),
    (7.5, 64.2, 0, "ice", 0.8, ""),
    (12, 65, 20, "chlorophyll", 0.5, ""),
    (13, 65, 45, "chlorophyll", 0.1, ""),
    (15, 67, 45, "oxygen", 270, ""),
]


def polar_water(depth):
    return np.where(depth < 30, FREEZING, 0.5), np.where(depth < 30, 34.0, 34.6)


def polar_case(folder, rows, text=ALL, fields=FIELDS):
    path = write_case(folder, rows, text, water=polar_water, **AXES)

    def add():
        with netCDF4.Dataset(folder / "background.nc", "r+") as file:
            for name, (values, units) in fields.items():
                variable = file.createVariable(name, "f8", ("depth", "lat", "lon")[np.ndim(values) == 2 :])
                variable[:], variable.units = np.broadcast_to(values, variable.shape), units

    Communicator.world().on_root(add)
    return path


def field(folder, name, file="analysis.nc"):
    def read():
        with netCDF4.Dataset(folder / file) as dataset:
            return dataset[name][:].filled(np.nan)

    return Communicator.world().on_root(read)


def gaussian(kilometres):
    """Around 10°E, 65°N."""
    x, y = np.radians(np.meshgrid(AXES["longitude"] - 10, AXES["latitude"]))
    cosine = np.sin(y) * np.sin(y[10, 10]) + np.cos(y) * np.cos(y[10, 10]) * np.cos(x)
    return np.exp(-0.5 * (6371 * np.arccos(np.minimum(cosine, 1)) / kilometres) ** 2)


@pytest.mark.parametrize("seen", [0.0, 1.0])
def test_ice_has_its_closed_form_within_its_bounds(shared_path, seen):
    text = "[variables.ice]\nsigma = 0.3\nlength_km = 150\n"
    background = np.broadcast_to(np.clip(0.5 + (AXES["latitude"][:, None] - 65) / 2, 0, 1), (21, 21))
    path = polar_case(shared_path, [(10, 65, 0, "ice", seen, 0.1)], text, {"siconc": (background, "1")})
    result = analyse(path)
    ice, unbounded = field(result.directory, "ice"), background + 0.9 * (seen - 0.5) * gaussian(150)
    assert np.abs(unbounded - 0.5).max() > 0.8 and ice.min() >= 0 and ice.max() <= 1
    assert ice[10, 10] == pytest.approx(unbounded[10, 10], abs=0.002)
    assert ice == pytest.approx(np.clip(unbounded, 0, 1), abs=0.02)
    assert (
        result.summary["checks"]["ice_at_bounds"] > 0
        and not field(result.directory, "temperature", "increment.nc").any()
    )


def test_a_logarithm_has_its_closed_form_and_stays_positive(shared_path):
    """Analysed as it is, so low a value would take the poorer water around it below zero."""
    text = '[variables.dye]\nname = "TR01"\nlogarithm = true\nsigma = 1.0\nlength_km = 150\nvertical_levels = 0\n'
    background = 0.01 + gaussian(60)
    fields = {"TR01": (background[None], "mol/l")}
    result = analyse(polar_case(shared_path, [(10, 65, 20, "dye", 0.05, 0.025)], text, fields))
    dye, change = field(result.directory, "dye"), 0.8 * np.log(0.05 / 1.01) * gaussian(150)
    assert dye.min() > 0 and np.array_equal(dye[0], background)
    assert dye[1, 10, 10] == pytest.approx(1.01 * np.exp(change[10, 10]), rel=0.01)
    assert np.log(dye[1] / background) == pytest.approx(change, abs=0.04 * np.abs(change).max())
    assert np.array_equal(dye, background + field(result.directory, "dye", "increment.nc"))
    (fit,) = result.summary["fit"]
    assert fit["variable"] == "log_dye" and fit["mean_before"] == pytest.approx(np.log(0.05 / 1.01))
    assert fit["mean_after"] == pytest.approx(np.log(0.05 / dye[1, 10, 10]))


def test_empty_tables_suffice_and_leave_the_ocean_as_it_was(tmp_path):
    rows = [row for row in MIXED if row[3] != "sst"]
    path = polar_case(tmp_path, rows)
    result = analyse(path, solver__tolerance=1e-10, output__error_members=2)
    assert (
        all(fit["rms_after"] < 0.7 * fit["rms_before"] for fit in result.summary["fit"])
        and len(result.summary["fit"]) == 4
    )
    plain = analyse(path, variables={}, solver__tolerance=1e-10, output__directory="plain")
    assert np.ma.allclose(result.increment("salinity"), plain.increment("salinity"), atol=1e-9)
    assert result.increment("ice").max() > 0.2 and result.increment("oxygen").max() > 5
    assert list(result.departures["variable"][2:]) == ["ice", "log_chlorophyll", "log_chlorophyll", "oxygen"]
    errors = result.summary["analysis_error"]["rms"]["chlorophyll"]
    assert errors["analysis"] < errors["background"] == pytest.approx(0.5)
    page = write_report(result.directory).read_text()
    assert all(text in page for text in ("Ice misfit", "Log chlorophyll (ln mg m-3)", "Oxygen (mmol m-3)"))
    found = check(parda.load_case(path), Communicator.world(), Progress())
    assert "ice (1, 0 to 1)" in found.facts["variables"] and all(test.passed for test in found.tests)


@pytest.mark.filterwarnings("ignore:The increment makes")
def test_in_memory(tmp_path):
    path, keys = polar_case(tmp_path, MIXED), {"variables.ice": {}, "variables.chlorophyll.logarithm": True}
    background, table = xr.load_dataset(tmp_path / "background.nc"), pd.read_csv(tmp_path / "observations.csv")
    result = parda.assimilate(background, table, keys | {"variables.oxygen": {}})
    assert result.increments.equals(analyse(path).increments) and result.increments["ice"].max() > 0.2


def test_skill_is_scored(tmp_path):
    path = polar_case(tmp_path, [(x, 65, 20, "chlorophyll", 0.4, "") for x in range(2, 20, 2)])
    (score,) = verify(parda.load_case(path), Communicator.world(), Progress(), folds=2)["scores"]
    assert score["variable"] == "log_chlorophyll"


def test_an_ensemble_leaves_them_their_static_errors(tmp_path):
    path = polar_case(tmp_path, MIXED, ALL + "[solver]\ntolerance = 1e-9\n")
    for n in range(2):
        write_background(tmp_path / f"member{n}.nc", **AXES, water=lambda z, n=n: np.add(polar_water(z), 0.1 * n))
    hybrid = analyse(path, ensemble={"files": "member*.nc", "weight": 1}, output__directory="hybrid")
    assert np.ma.allclose(hybrid.increment("oxygen"), analyse(path).increment("oxygen"), atol=1e-6)


def test_all_minimisers_and_schemes_agree(tmp_path):
    path, exact = polar_case(tmp_path, MIXED, ALL + WINDOW), {"solver.tolerance": 1e-7}
    first = analyse(path, **exact, output__directory="first")
    others = [{"solver.method": method} for method in ("psas", "cg", "lbfgs")]
    for keys in (*others, {"solver.outer_loops": 2}, {"scheme": "4dvar"}, {"scheme": "toi"}):
        result = analyse(path, **exact, **keys)
        for name in ("ice", "chlorophyll", "oxygen"):
            assert np.abs(result.increment(name) - first.increment(name)).max() < 0.01 * first.increment(name).max(), (
                keys
            )


def test_ranks_and_a_resumed_run_give_the_same_bits(tmp_path, run_parda, monkeypatch):
    rows = [*MIXED, (10, 65.5, 0, "sst", -1.0, 0.3)]
    path = polar_case(tmp_path, rows, ALL + '[solver]\nmethod = "psas"\ntolerance = 1e-6\ncheckpoint_every = 2\n')
    whole, save = analyse(path, output__directory="whole"), Checkpoints.save

    def save_and_stop(self, state):
        save(self, state)
        raise RunError("stopped")

    monkeypatch.setattr(Checkpoints, "save", save_and_stop)
    with pytest.raises(RunError, match="stopped"):
        analyse(path)
    done = run_parda("analyse", path, "--resume", ranks=3)
    assert done.returncode == 0 and "Resuming after iteration 2" in done.stdout + done.stderr, done.stderr
    assert whole.summary["checks"]["kept_at_freezing"] > 0
    for name in ("increment.nc", "analysis.nc"):
        assert (tmp_path / "out" / name).read_bytes() == (whole.directory / name).read_bytes()


@pytest.mark.parametrize("scheme", ["3dvar", "toi"])
def test_a_cycle_hands_them_on(tmp_path, scheme):
    later = [("2020-01-02T12:00:00Z", *row) for row in MIXED]
    case = parda.load_case(polar_case(tmp_path, MIXED + later, ALL + WINDOW), {"cycle.count": 2, "scheme": scheme})
    first, second = (record["fit"][2:] for record in cycle(case, Communicator.world(), Progress()))
    assert [fit["rms_before"] for fit in second] == pytest.approx([fit["rms_after"] for fit in first])
    assert scheme == "toi" or "Log chlorophyll" in write_report(tmp_path / "out").read_text()
    assert (
        json.loads((tmp_path / "out/cycle-002/summary.json").read_text())["variables"]["oxygen"]["units"] == "mmol m-3"
    )


def test_the_members_of_a_cycle_differ_in_them_within_their_bounds(tmp_path):
    case = parda.load_case(polar_case(tmp_path, MIXED, ALL + WINDOW), {"cycle.count": 2, "ensemble.members": 3})
    first, second = (record["spread"] for record in cycle(case, Communicator.world(), Progress()))
    # Nothing is observed in the second window, so the variance loses its share and gets no draw for these.
    assert second["chlorophyll"] == pytest.approx(np.sqrt(0.9) * first["chlorophyll"]) and first["ice"] > 0.01
    ice = field(tmp_path / "out/cycle-002/member-001", "ice", "restart.nc")
    assert np.nanmin(ice) >= 0 and np.nanmax(ice) <= 1


def test_sst_does_not_warm_the_water_under_ice(tmp_path):
    rows = [(x, y, 0, "sst", FREEZING + 1, 0.2) for x in range(2, 20, 3) for y in (62, 64, 66, 68)]
    path, pack = polar_case(tmp_path, rows, "[variables.ice]\n[covariance]\nadapt = false\n"), EDGE[:, 0] >= 0.5
    free = analyse(path, variables={}, output__directory="free").increment("temperature")
    held = analyse(path).increment("temperature")
    assert free[0, pack].max() > 0.8 and held[0, pack].max() < 1e-6
    assert np.abs(held[1:, pack]).max() < 0.1 * free[:, pack].max()
    assert np.array_equal(held[:, EDGE[:, 0] == 0], free[:, EDGE[:, 0] == 0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheme": "4dvar", "model.kind": "primitive-equation"}, "does not carry variables.ice"),
        ({"scheme": "wind-4dvar", "model.kind": "primitive-equation"}, "does not carry variables.ice"),
        ({"defaults": "classic"}, 'variables.ice, which defaults = "classic" cannot'),
        ({"variables.nitrate": {}}, "variables.nitrate: no NetCDF file"),
        ({"variables.sst": {}}, "cannot have the name sst"),
        ({"variables.ice.logarithm": True}, "ice is a fraction"),
        ({"variables.ice.sgima": 1}, "Did you mean variables.NAME.sigma"),
        ({"variables.oxygen.units": "m-1"}, "'mmol m-3', which cannot become those of the oxygen"),
        ({"variables.dye": {"name": "siconc"}}, "set variables.dye.surface"),
        ({"variables.dye": {"name": "temperature", "logarithm": True}}, "needs positive values"),
        ({"observations.0.errors.dye": 1}, "'dye' in observations.0.errors"),
    ],
)
def test_refusals_name_their_cause(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        analyse(polar_case(tmp_path, MIXED, ALL + WINDOW), **keys)

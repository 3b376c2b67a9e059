"""parda's own NetCDF files under the IOOS compliance checker, which needs no network for this."""

import layered_files
import netCDF4
import pytest
from grids import rough_mesh
from small_cases import CASE, case_in, write_case, write_seen, write_text

import parda
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.forecast import forecast

suite = pytest.importorskip("compliance_checker.suite")
pytestmark = pytest.mark.filterwarnings("ignore:The ioos_sos checker")


def complaints(path):
    """The checker's errors, warnings and suggestions under the release of CF that the file claims."""
    checks = suite.CheckSuite()
    checks.load_all_available_checkers()
    with netCDF4.Dataset(path) as file:
        assert "parda" in file.history
        ((results, crashes),) = checks.run_all(file, [file.Conventions.replace("CF-", "cf:")]).values()
    # In any file of points this check seeks a cf_role "point_id", which CF does not have, and crashes.
    assert results and crashes.keys() <= ({"check_domain_variables"} if path.stem == "departures" else set())
    texts = [f"{path.name}: {text}" for each in results if each.value[0] < each.value[1] for text in each.msgs]
    # Nor can it tell the axes of a curvilinear grid, so it doubts the very order that it recommends.
    return [text for text in texts if "are depth (Z), y (A), x (A) (with" not in text]


def with_biases_and_errors(folder):
    write_case(folder)
    write_seen(folder / "satellite.csv", [(0.5, 154.0 + 2 * n, 1.0 - n, 0, "sst", 26.0) for n in range(6)])
    write_text(folder / "case.toml", CASE + '[[observations]]\nfiles = ["satellite.csv"]\nbias = true\n')
    parda.analyse(case_in(folder, output__error_members=1, output__compress=True, output__precision="single"))
    return {"increment", "analysis", "departures", "analysis_error", "bias"}


def on_a_folded_grid(folder):
    write_case(folder, mesh=rough_mesh("T"))
    parda.analyse(case_in(folder, background__temperature="conservative", background__salinity="absolute"))
    return {"increment", "analysis", "departures"}


def on_layers(folder):
    layered_files.write_roms(folder / "history.nc")
    layered_files.analyse(folder, "history.nc", [])
    return {"increment", "analysis", "departures"}


def with_forcing(folder):
    write_case(folder)
    keys = {"forcing_control__stress__sigma": 0.1, "forcing_control__heat__sigma": 100, "solver__iterations": 1}
    parda.analyse(case_in(folder, scheme="wind-4dvar", forcing_control__fresh_water__sigma=1e-3, **keys))
    return {"forcing", "corrections"}


def with_retained(folder):
    write_case(folder)
    parda.analyse(case_in(folder, toi__variational=True))
    return {"retained"}


def a_forecast(folder):
    write_case(folder)
    forecast(case_in(folder), Communicator.world(), Progress())
    return {"trajectory"}


@pytest.mark.parametrize(
    "run", [with_biases_and_errors, on_a_folded_grid, on_layers, with_forcing, with_retained, a_forecast]
)
def test_results_conform(tmp_path, run):
    assert not [text for name in sorted(run(tmp_path)) for text in complaints(tmp_path / "out" / f"{name}.nc")]


def test_the_checker_finds_a_fault(tmp_path):
    write_case(tmp_path)
    assert not complaints(tmp_path / "background.nc")
    with netCDF4.Dataset(tmp_path / "background.nc", "a") as file:
        file["temperature"].units = "warmth"
    assert "warmth" in " ".join(complaints(tmp_path / "background.nc"))

"""An ensemble of analyses: its spread against theory, its bits, its models and its stops."""

import json
import sys

import numpy as np
import pytest
from grids import flat_mesh
from small_cases import SEEN, assert_same, case_in, read_fields, write_case, write_seen, write_text

from parda.cycling.run import cycle
from parda.errors import InputError, RunError
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.cycle import spread

PERSISTENCE = {"model__kind": "persistence"}
# A day later, with a thousandth of the perturbation of the heat flux added to the top level.
SCRIPT = """
import netCDF4, pathlib, shutil, sys
analysis, output, number, member, perturbations = sys.argv[1:]
if pathlib.Path(f"fail{number}-{member}").exists():
    sys.exit(7)
with open("calls", "a") as calls:
    print(f"{number}-{member}", file=calls)
with netCDF4.Dataset(shutil.copy(analysis, output), "a") as file, netCDF4.Dataset(perturbations) as noise:
    file["time"][:] += 86400
    file["temperature"][0] += noise["heat_perturbation"][0] / 1000
"""


def run(folder, output="out", comm=None, resume=False, **keys):
    case = case_in(folder, output, **{"cycle__count": 2, "ensemble__members": 3} | keys)
    return cycle(case, comm or Communicator.world(), Progress(), resume)


def variance(folder, number):
    name = "temperature_forecast_error"
    return read_fields(folder / f"out/cycle-00{number}/spread.nc", [name])[name] ** 2


def test_the_spread_is_the_kalman_filters_where_observed_and_stays_that_of_b_elsewhere(tmp_path):
    """Each cell is on its own, with σb = 1. The top level is observed once with σo = 0.2, and the others never."""
    domain, state = write_case(tmp_path, [])
    mesh, top = domain.grid.mesh, state["temperature"][0]
    places = zip(mesh.longitude.ravel(), mesh.latitude.ravel(), top.ravel(), strict=True)
    write_case(tmp_path, [(0.5, x, y, 40, "potential_temperature", value) for x, y, value in places])
    apart = {"covariance__temperature": {"length_cells": 0.1, "sigma": 1.0, "vertical_levels": 0}}
    run(tmp_path, ensemble__members=12, ensemble__weight=0, ensemble__additive_inflation=0.02, **PERSISTENCE, **apart)
    first, second = variance(tmp_path, 1), variance(tmp_path, 2)
    analysed = 0.04 / 1.04
    # 80 cells with 11 degrees of freedom each give a variance to 5%.
    assert first[0].mean() == pytest.approx(analysed + 0.02, rel=0.15)
    assert second[0].mean() == pytest.approx(0.98 * (analysed + 0.02) + 0.02, rel=0.15)
    assert first[1:].mean() == pytest.approx(1.02, rel=0.1)
    assert second[1:].mean() / first[1:].mean() == pytest.approx(1.0, abs=0.015)


@pytest.mark.parallel
def test_no_grouping_rank_count_or_stop_changes_a_bit(shared_path):
    write_case(shared_path)
    world, keys = Communicator.world(), {"solver__iterations": 2, "model__steps_per_day": 8}
    run(shared_path, cycle__count=1, ensemble__groups=2, **keys)
    obstacle = shared_path / "out/cycle-002/member-002"
    world.on_root(lambda: [(obstacle.parent / "checkpoint").mkdir(parents=True), obstacle.touch()])
    with pytest.raises(InputError, match=r"Member 2: .*cannot write"):  # in one group, and raised in all
        run(shared_path, resume=True, ensemble__groups=2, **keys)
    world.on_root(obstacle.unlink)
    records = run(shared_path, resume=True, ensemble__groups=3, **keys)
    assert "ensemble" not in records[0] and records[1]["ensemble"]["members"] == 3
    alone = world.on_root(lambda: run(shared_path, "alone", Communicator.alone(), **keys))
    for key in ("next_background", "members", "spread"):
        assert records[1][key] == alone[1][key]


def test_4dvar_carries_members_with_biases_of_their_own(tmp_path):
    write_case(tmp_path, [*SEEN, (0.5, 160.0, 0.0, 0, "sst", 26.0), (1.5, 162.0, 0.0, 0, "sst", 26.0)])
    records = run(tmp_path, scheme="4dvar", solver__iterations=2, observations__0__bias=True)
    assert records[1]["spread"]["temperature"] == pytest.approx(1.0, rel=0.3)
    assert len({left["handed_on"]["bias.json"] for left in [records[1], *records[1]["members"]]}) == 4


def test_the_members_forecasts_are_the_next_b(tmp_path):
    write_case(tmp_path)
    run(tmp_path, ensemble__inflation=1.5, **PERSISTENCE)
    files = {"background__files": ["out/cycle-001/restart.nc"], "window__start": "2020-01-02T00:00:00Z"}
    files |= {"ensemble__files": ["out/cycle-001/member-*/restart.nc"], "ensemble__members": None, "cycle__count": 1}
    run(tmp_path, "files", ensemble__inflation=1.5, **PERSISTENCE, **files)
    assert_same(tmp_path / "out/cycle-002/increment.nc", tmp_path / "files/cycle-001/increment.nc")
    member = json.loads((tmp_path / "out/cycle-002/member-002/summary.json").read_text())
    fields = np.array(
        [read_fields(path)["temperature"] for path in sorted(tmp_path.glob("out/*1/member-*/restart.nc"))]
    )
    others = (fields - fields.mean(axis=0))[[0, 2]]
    assert member["ensemble"]["spread"]["temperature"] == pytest.approx(1.5 * np.sqrt((others**2).mean() * 3 / 2), 1e-5)


def test_the_forcing_alone_spreads_the_top_level_by_the_heat_that_it_adds(tmp_path):
    write_case(tmp_path)
    nothing = {f"covariance__{name}__sigma": 0 for name in ("salinity", "ssh", "velocity")}
    nothing |= {"covariance__temperature__sigma": 1e-9, "cycle__count": 1}
    forcing = {"stress": 0, "fresh_water": 0, "heat": 100, "length_km": 20, "days": 1000}
    run(tmp_path, ensemble__members=6, ensemble__forcing=forcing, **nothing)
    assert np.sqrt(variance(tmp_path, 1)[0].mean()) == pytest.approx(100 * 86400 / (1026 * 3992 * 80), rel=0.1)


def test_an_external_ensemble_goes_on_from_the_member_that_failed(tmp_path):
    write_case(tmp_path)
    write_text(tmp_path / "model.py", SCRIPT)
    words = ["model.py", "{analysis}", "{output}", "{cycle}", "{member}", "{perturbations}"]
    keys = {"model__kind": "external", "model__command": [sys.executable, *words]}
    (tmp_path / "fail2-2").touch()
    with pytest.raises(RunError, match=r"Member 2: .* ended with status 7.*cycle-002/member-002/model\.log"):
        run(tmp_path, **keys)
    (tmp_path / "fail2-2").unlink()
    records = run(tmp_path, resume=True, **keys)
    assert (tmp_path / "calls").read_text().split() == [f"{n}-{member}" for n in (1, 2) for member in (1, 2, 3, 0)]
    assert "3 members" in "".join(spread(records))
    name = "heat_perturbation"
    own, first, second, other = (
        read_fields(tmp_path / "out" / folder / "perturbations.nc", [name])[name]
        for folder in ("cycle-001", "cycle-001/member-001", "cycle-002/member-001", "cycle-001/member-002")
    )
    assert not own.any() and np.array_equal(first, second) and not np.allclose(first, other)

    (tmp_path / "out/cycle-002/member-003/forecast/analysis.nc").unlink()
    with pytest.raises(InputError, match=r"restart in .*member-003 is missing.*Delete .*cycle-002, and"):
        run(tmp_path, resume=True, cycle__count=3, **keys)
    with pytest.raises(InputError, match="these differ: ensemble"):
        run(tmp_path, resume=True, ensemble__seed=1, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ensemble__members": 2}, "ensemble.members"),
        ({"ensemble__groups": 2}, "ensemble.groups, which is for a cycle's own members"),
        ({"ensemble__members": 5, "scheme": "toi"}, "retained observations"),
        ({"ensemble__members": 5, "scheme": "wind-4dvar"}, "control of the forcing"),
        ({"ensemble__members": 5, "defaults": "classic"}, "ensemble.members, which defaults"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, keys, message):
    write_case(tmp_path)
    with pytest.raises(InputError, match=message):
        case_in(tmp_path, **keys)


def test_a_members_own_eddies_are_not_taken_for_fronts_that_call_for_larger_draws(tmp_path):
    write_case(tmp_path, [], flat_mesh((10, 16), (50, 54), 0.2, nz=2, dz=80.0))
    keys = {"covariance__temperature": {}, "ensemble__additive_inflation": 1, "ensemble__weight": 0}
    write_seen(tmp_path / "seen.csv", [(0.5, 12.0, 52.0, 40, "salinity", 35.0)])
    first, second = (record["spread"]["salinity"] for record in run(tmp_path, **keys, **PERSISTENCE))
    # The first has two draws, and the second one.
    assert second == pytest.approx(first / np.sqrt(2), rel=0.3)

"""Forcing control from case files."""

import dataclasses
import json

import netCDF4
import numpy as np
import pytest
from grids import flat_mesh, rough_mesh
from scipy import ndimage
from small_cases import DAY, SEEN, START, assert_same, case_in, read_fields, write_case

from parda.cycling.run import cycle
from parda.errors import InputError
from parda.formats.results.departures import read_departures
from parda.formats.results.fields import write_parameters, write_state
from parda.grid.fields import State
from parda.model.timestep import BlowUp
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.page import write_report
from parda.schemes.nonlinear import NonlinearCost
from parda.workflow.analysis import analyse
from parda.workflow.checking import check
from parda.workflow.forcing_controls import read_flux_errors
from parda.workflow.forecast import forecast

QUIET = Progress()
STRESS = ("eastward_stress_correction", "northward_stress_correction")
KM_PER_DEGREE = 111.195
SMALL = {"knot_days": 1, "stress__sigma": 0.1, "stress__length_km": 400}
EVERYTHING = {"heat__sigma": 200, "fresh_water__sigma": 1e-3, "initial_state": True}
OVERLAPPING = {"window__days": 2, "cycle__step_days": 1, "cycle__count": 2}


def case_of(folder, output="out", control=SMALL, **keys):
    keys = {f"forcing_control__{key}": value for key, value in control.items()} | keys
    return case_in(folder, output, **{"scheme": "wind-4dvar"} | keys)


def run(folder, output="out", progress=QUIET, resume=False, command=analyse, **keys):
    return command(case_of(folder, output, **keys), Communicator.world(), progress, resume)


def write_fluxes(path, days, variables, longitude=(0, 90, 180, 270), latitude=(-40, 40), year=2020):
    def write():
        with netCDF4.Dataset(path, "w") as file:
            axes = {"time": (days, f"days since {year:04}-01-01"), "lat": (latitude, "degrees_north")}
            for name, (values, units) in (axes | {"lon": (longitude, "degrees_east")}).items():
                file.createDimension(name, len(values))
                file.createVariable(name, "f8", (name,))[:] = values
                file[name].units = units
            for name, (units, values) in variables.items():
                file.createVariable(name, "f8", ("time", "lat", "lon")).units = units
                file[name][:] = np.broadcast_to(values, file[name].shape)

    Communicator.world().on_root(write)


def write_wind(folder):
    days = np.arange(-1, 5, 0.7)
    gusts = np.random.default_rng(0).normal(0, 0.05, (2, days.size, 2, 4))
    write_fluxes(folder / "wind.nc", days, {"taux": ("Pa", gusts[0]), "tauy": ("Pa", gusts[1])})


def corrections(folder, names=STRESS):
    return np.array(list(read_fields(folder / "corrections.nc", names).values()))


@pytest.mark.parametrize("method", ["dual-cg", "lbfgs"])
def test_one_surface_temperature_gives_the_heat_flux_of_the_closed_form(shared_path, method):
    """Still water only warms, by ∫Q dt / ρch. So knot k gets σ² w_k ρ(r) d / (σ² Σ w² + σo²), w_k its hat's area."""
    mesh = flat_mesh((150, 174), (-8, 8), 1.0, nz=1, dz=20.0)
    domain, _ = write_case(shared_path, [(2 - 1e-5, 162, 0, 10, "potential_temperature", 20.01)], mesh)
    values = {"temperature": 20.0 * domain.grid.mask(), "salinity": 35.0 * domain.grid.mask()}
    write_state(shared_path / "background.nc", domain, State(domain.grid, values), START)
    control = {"knot_days": 1, "stress__sigma": 0, "heat__sigma": 100, "heat__length_km": [400, 250]}
    summary = run(shared_path, control=control, window__days=2, solver__method=method, model__diffusivity=0)
    w = np.array([0.5, 1, 0.5]) * DAY / (1026 * 3991.868 * 20)
    x, y = (mesh.longitude - 162) * KM_PER_DEGREE / 400, mesh.latitude * KM_PER_DEGREE / 250
    spread = 100**2 * w @ w + 0.2**2
    expected = np.multiply.outer(100**2 * w * 0.01 / spread, np.exp(-(x**2 + y**2) / 2))
    (found,) = corrections(shared_path / "out", ["heat_correction"])
    assert found[:, 8, 12] == pytest.approx(expected[:, 8, 12], rel=2e-3)
    assert np.abs(found - expected).max() < 0.04 * expected.max()  # the grid's kernel is not quite Gaussian
    assert summary["cost"][-1] == pytest.approx(0.01**2 / spread / 2, rel=2e-3)
    parts = summary["forcing"]["background_cost"] + summary["forcing"]["observation_cost"]
    assert parts == pytest.approx(summary["cost"][-1], rel=1e-3)
    assert not any(field.any() for field in read_fields(shared_path / "out/increment.nc").values())


def test_the_incremental_form_and_lbfgs_find_the_same_joint_minimum(shared_path):
    seen = [(0.9, 160, 1, 40, "u", 0.2), (0.6, 163, -2, 40, "v", -0.2), (0.8, 156, 4, 40, "potential_temperature", 24)]
    write_case(shared_path, seen)
    keys = {"control": SMALL | EVERYTHING, "solver__iterations": 15, "solver__tolerance": 1e-4}
    keys |= {"balance__salinity": False, "balance__ssh": "none", "balance__velocity": False}  # or outer loops change B
    keys |= {"covariance__salinity__sigma": 0.2, "covariance__ssh__sigma": 0}
    full = run(shared_path, "lbfgs", solver__method="lbfgs", **keys)

    def answer(name):
        state = read_fields(shared_path / name / "increment.nc", ["temperature", "salinity"]).values()
        return [*state, *corrections(shared_path / name, [*STRESS, "heat_correction", "fresh_water_correction"])]

    for method in ("cg", "dual-cg"):
        summary = run(shared_path, method, solver__method=method, solver__outer_loops=2, **keys)
        assert summary["cost"][-1] == pytest.approx(full["cost"][-1], rel=1e-3)
        shares = [[v["reduction"] for v in s["cost_reduction"]["sources"][0]["variables"]] for s in (summary, full)]
        assert shares[0] == pytest.approx(shares[1], rel=0.02)
        for found, expected in zip(answer(method), answer("lbfgs"), strict=True):
            assert 0 < np.abs(found - expected).max() < 0.02 * np.abs(expected).max()


@pytest.mark.parametrize("kind", ["walls", pytest.param("T", marks=pytest.mark.parallel)])
def test_a_forecast_with_the_corrected_forcing_is_the_analysed_run(shared_path, kind):
    """The first guesses have their corners between the knots, and the window ends between two."""
    seen = [(0.9, longitude, 8, 6, "potential_temperature", 25) for longitude in range(25, 80, 6)]
    mesh = rough_mesh(kind, ny=12, nx=16, nz=4)
    if kind == "T":
        mesh = dataclasses.replace(mesh, angle=np.full(mesh.levels.shape, 0.4))
    write_case(shared_path, seen, mesh)
    write_wind(shared_path)
    write_fluxes(shared_path / "heat.nc", [0.8, 180], {"qnet": ("W/m2", [[[300]], [[-90]]])}, year=1)
    keys = {"model__wind": "wind.nc", "model__heat": "heat.nc", "solver__iterations": 1}
    run(shared_path, command=cycle, control=SMALL | EVERYTHING | {"knot_days": 0.75}, cycle__count=1, **keys)
    analysed = {f"model__{key}": "out/cycle-001/forcing.nc" for key in ("wind", "heat", "fresh_water")}
    restart = read_fields(shared_path / "out/cycle-001/restart.nc")
    for forcing, is_same in ((analysed, True), (keys, False)):
        case = case_in(shared_path, "run", background__files="out/cycle-001/analysis.nc", **forcing)
        forecast(case, Communicator.world(), QUIET)
        for name, states in read_fields(shared_path / "run/trajectory.nc").items():
            assert (np.abs(states[-1] - restart[name]).max() < 1e-11) == is_same, name
    with pytest.raises(InputError, match=r"model\.wind: its records run from 2020-01-01T00:00:00 to 2020-01-02"):
        forecast(case_in(shared_path, "run", window__days=1.25, **analysed), Communicator.world(), QUIET)


@pytest.mark.parametrize("method", ["dual-cg", "lbfgs"])
def test_a_cycle_starts_from_the_corrections_of_the_one_before(shared_path, method):
    """With no new observations, its first cost is what the overlap and its knots had of the last."""
    write_case(shared_path, [(day, 160 + day, 1, 40, "u", 0.2) for day in (0.3, 0.8, 1.2, 1.7)])
    records = run(shared_path, command=cycle, solver__method=method, screening__superob=False, **OVERLAPPING)
    first, second = (shared_path / f"out/cycle-00{n}" for n in (1, 2))
    control = corrections(first, ["eastward_stress_control", "northward_stress_control"])
    seen = read_departures(first / "departures.nc")
    misfits = ((seen["value"] - seen["analysis"]) / seen["error"])[2:]
    cost = json.loads((second / "summary.json").read_text())["cost"]
    assert cost[0] == pytest.approx((np.sum(control[:, 1:] ** 2) + misfits @ misfits) / 2, rel=1e-9)
    assert cost[-1] < cost[0] and np.abs(control[:, 1:]).max() > 0.01

    # Its shares are of the fall from the first guess, and need next to no remainder.
    seen, shares = read_departures(second / "departures.nc"), records[1]["cost_reduction"]
    unaided = np.nansum(((seen["value"] - seen["background"]) / seen["error"]) ** 2) / 2
    assert shares["total"] == pytest.approx(unaided - cost[-1])
    assert all(abs(r["cost_reduction"]["remainder"]) < 0.01 * r["cost_reduction"]["total"] for r in records)
    assert not any(record["warnings"] for record in records)

    # The overlapping files are one series, which repeats the whole cycled run.
    forecast(
        case_in(shared_path, "run", window__days=2, model__wind="out/cycle-*/forcing.nc"), Communicator.world(), QUIET
    )
    restart = read_fields(second / "restart.nc")
    for name, states in read_fields(shared_path / "run/trajectory.nc").items():
        assert np.abs(states[-1] - restart[name]).max() < 1e-11, name


class Interrupted(Progress):
    def __init__(self, after):
        self.left = after

    def iteration(self, number, cost, gradient_reduction):
        self.left -= 1
        if self.left < 0:
            raise KeyboardInterrupt


@pytest.mark.parallel
def test_a_cycle_resumes_within_its_second_window_with_the_same_bits(shared_path):
    write_case(shared_path, [(day / 10, 155 + day, 1, 40, "u", 0.2) for day in range(1, 8)])
    keys = OVERLAPPING | {"command": cycle, "solver__iterations": 2, "solver__checkpoint_every": 1}
    keys |= {"solver__method": "cg", "window__days": 0.5, "cycle__step_days": 0.25}
    run(shared_path, "whole", **keys)
    with pytest.raises(KeyboardInterrupt):
        run(shared_path, progress=Interrupted(5), **keys)
    assert Communicator.world().broadcast((shared_path / "out/cycle-002/checkpoint").exists())
    run(shared_path, resume=True, **keys)
    whole, resumed = (shared_path / name / "cycle-002" for name in ("whole", "out"))
    assert np.array_equal(corrections(whole), corrections(resumed))
    assert_same(whole / "restart.nc", resumed / "restart.nc")


def test_lbfgs_resumes_to_the_same_minimum_and_refuses_other_controls(shared_path):
    write_case(shared_path)
    keys = {"solver__method": "lbfgs", "solver__checkpoint_every": 1, "solver__iterations": 15}
    keys |= {"control": SMALL | EVERYTHING, "solver__tolerance": 1e-3}
    whole = run(shared_path, "whole", **keys)
    with pytest.raises(KeyboardInterrupt):
        run(shared_path, progress=Interrupted(2), **keys)
    with pytest.raises(InputError, match=r"other inputs \(forcing_control\)"):
        run(shared_path, resume=True, **keys | {"forcing_control__heat__sigma": 50})
    resumed = run(shared_path, resume=True, **keys)
    assert resumed["cost"][:2] == whole["cost"][:2]
    assert resumed["cost"][-1] == pytest.approx(whole["cost"][-1], rel=1e-3)


def test_a_trial_that_blows_up_is_shortened_but_a_start_that_does_is_an_error(shared_path, monkeypatch):
    write_case(shared_path)
    evaluate, failing = NonlinearCost.with_gradient, [False, True]

    def fragile(cost, step):
        if failing and failing.pop(0):
            raise BlowUp.shared("The model blew up")
        return evaluate(cost, step)

    monkeypatch.setattr(NonlinearCost, "with_gradient", fragile)
    first, last = run(shared_path, solver__method="lbfgs", solver__iterations=1)["cost"]
    assert last < first and not failing
    failing.append(True)
    with pytest.raises(BlowUp, match="lower the sigmas of forcing_control"):
        run(shared_path, solver__method="lbfgs")


def test_a_corrected_run_that_misses_the_linearised_cost_is_reported(shared_path):
    write_case(shared_path, [(0.9, 160, 1, 40, "potential_temperature", 35)])
    summary = run(shared_path, control=SMALL | {"stress__sigma": 1}, screening__background_check=False)
    reached = summary["forcing"]["background_cost"] + summary["forcing"]["observation_cost"]
    assert reached > 1.1 * summary["cost"][-1] and f"{reached:.6g} for the corrected run" in summary["warnings"][0]


def test_a_window_a_wind_and_observations_are_enough_for_every_command(shared_path, monkeypatch):
    monkeypatch.setattr("parda.report.drawing.png", lambda figure: b"")  # the report's own tests render these figures
    write_case(shared_path)
    write_wind(shared_path)
    keys = {"control": {}, "model__wind": "wind.nc"}
    summary = run(shared_path, **keys)
    assert summary["cost"][-1] < summary["cost"][0] and summary["forcing"]["knots"][1] == "2020-01-15T00:00:00Z"
    assert set(summary["files"]) >= {"increment.nc", "analysis.nc", "departures.nc", "forcing.nc", "corrections.nc"}
    assert len(run(shared_path, "cycles", command=cycle, cycle__count=2, **keys)) == 2
    assert all(write_report(shared_path / name).exists() for name in ("out", "cycles"))
    for control in ({}, EVERYTHING):
        findings = check(case_of(shared_path, **keys | {"control": control}), Communicator.world(), QUIET)
        errors = {test.name: test.error for test in findings.tests if test.passed}
        assert len(errors) == len(findings.tests) and "2 knots" in findings.facts["forcing"]
        assert 0 < errors["gradient of the cost, by finite differences"] < 1e-2


@pytest.mark.parametrize("method", ["dual-cg", "lbfgs"])
def test_without_observations_nothing_is_corrected(shared_path, method):
    write_case(shared_path, SEEN[3:])
    summary = run(shared_path, solver__method=method)
    assert summary["cost"] == [0] and summary["converged"] and not corrections(shared_path / "out").any()


def test_known_deviations_and_scales_are_recovered_from_a_wind_series(shared_path):
    """Weekly records of a random walk in two-weekly steps, each pair with opposite noise that its mean cancels."""
    mesh = flat_mesh((150, 209), (-12, 12), 1.0, nz=1)
    domain, _ = write_case(shared_path, mesh=mesh)
    rng, steps, shape = np.random.default_rng(1), 60, mesh.levels.shape
    truth = {"taux": (0.04 * np.linspace(0.5, 1.5, shape[1]), 5, 2.5), "tauy": (np.array(0.02), 3, 4)}
    variables = {}
    for name, (sigma, zonal, meridional) in truth.items():
        widths = 0, meridional / 2**0.5, zonal / 2**0.5
        changes = ndimage.gaussian_filter(rng.normal(size=(steps, 64, 128)), widths, mode="wrap")
        means = np.cumsum(changes[:, : shape[0], : shape[1]] / changes.std() * sigma, axis=0)
        noise = rng.normal(0, 0.1, means.shape)
        variables[name] = "Pa", np.stack([means + noise, means - noise], axis=1).reshape(-1, *shape)
    write_fluxes(shared_path / "series.nc", 7 * np.arange(2 * steps), variables, mesh.longitude[0], mesh.latitude[:, 0])
    spreads = read_flux_errors(domain, case_of(shared_path, control={"stress__series": "series.nc"}), QUIET)
    for spread, (sigma, *cells) in zip(spreads.values(), truth.values(), strict=True):
        for columns in (slice(8, 25), slice(35, 52)):
            assert np.mean((spread.sigma / sigma)[:, columns]) == pytest.approx(0.2, rel=0.08)
        assert np.mean(spread.scales.in_cells(domain.grid), axis=(1, 2)) == pytest.approx(cells, rel=0.08)


def test_maps_come_from_files_and_later_cycles_keep_the_estimated_ones(shared_path):
    domain, _ = write_case(shared_path)
    gusts = np.random.default_rng(2).normal(0, 0.2, (2, 12, 9, 11))
    variables = {"taux": ("Pa", gusts[0]), "tauy": ("Pa", gusts[1])}
    write_fluxes(shared_path / "series.nc", np.arange(12), variables, np.arange(140, 181, 4), np.arange(-16, 17, 4))
    estimated = {"knot_days": 1, "stress__series": "series.nc"}
    run(shared_path, command=cycle, control=estimated, cycle__count=2, solver__iterations=1)
    maps = ["northward_stress_sigma", "northward_stress_x_length", "northward_stress_y_length"]
    first, second = (corrections(shared_path / f"out/cycle-00{n}", maps) for n in (1, 2))
    assert np.array_equal(first, second) and np.ptp(first, axis=(1, 2)).all()

    ramp = 1 + domain.grid.latitude() / 20
    write_parameters(shared_path / "rain.nc", domain, {"anything": (ramp, "mm/day", "")})
    write_parameters(
        shared_path / "km.nc", domain, {f"{n}_length": (ramp * 300, "km", "") for n in ("zonal", "meridional")}
    )
    files = dict.fromkeys(["stress__sigma", "stress__length_km"], "out/cycle-001/corrections.nc")
    files |= {"fresh_water__sigma": "rain.nc", "fresh_water__length_km": "km.nc"}
    _, north, rain = read_flux_errors(domain, case_of(shared_path, control=files), QUIET).values()
    assert np.array_equal([north.sigma, north.scales.x, north.scales.y], first)
    assert rain.sigma == pytest.approx(ramp / DAY) and rain.scales.y == pytest.approx(3e5 * ramp)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model__kind": "persistence"}, "parda's own model"),
        ({"control": {"stress__sigma": 0}}, "corrects no flux"),
        ({"control": {"fresh_water__sigma": 2}}, "1 mm a day is 1.16e-5"),
        ({"control": {"heat__length_km": 500}}, "without heat.sigma"),
        ({"covariance__temperature__mixture": [[1, 1e308], [0.5, 1e308]]}, "a share from"),
        ({"control": {"knot_days": 1e-3}}, "knot_days = 0.001"),
        ({"control": SMALL | {"stress__series": "wind.nc"}}, "nothing to estimate"),
        ({"control": {"stress__series": "wind.nc"}}, r"series: its 9 record\(s\) give 0 change"),
        ({"control": {"stress__series": "calm.nc"}}, "series: the wind never changes"),
        ({"control": {"stress__series": "none.nc"}}, "series: there is no file"),
        ({"control": {"stress__sigma": "below.nc"}}, r"stress\.sigma: .* must be from 0 to 1 N m-2"),
        ({"control": {"heat__sigma": "below.nc"}}, r"heat\.sigma: .* unknown units 'Pa'"),
        ({"control": {"stress__length_km": "below.nc"}}, r"forcing_control\.stress\.length_km"),
        ({"model__wind": "later.nc"}, "parda_forcing_format 2"),
    ],
)
def test_bad_input_is_named(shared_path, keys, message):
    domain, _ = write_case(shared_path)
    write_wind(shared_path)
    write_parameters(shared_path / "below.nc", domain, {"sigma": (domain.grid.latitude() / 100, "Pa", "")})
    for name in ("calm.nc", "later.nc"):
        write_fluxes(shared_path / name, 30 * np.arange(12), {"taux": ("Pa", 0.0), "tauy": ("Pa", 0.0)})
    with netCDF4.Dataset(shared_path / "later.nc", "a") as file:
        file.parda_forcing_format = 2
    with pytest.raises(InputError, match=message):
        run(shared_path, **keys)


def test_a_forcing_file_of_the_users_is_never_replaced_and_lost_corrections_are_named(shared_path):
    write_case(shared_path)
    write_wind(shared_path)
    (shared_path / "wind.nc").rename(shared_path / "forcing.nc")
    with pytest.raises(InputError, match="would replace the input"):
        run(shared_path, ".", model__wind="forcing.nc")
    run(shared_path, command=cycle, cycle__count=1, solver__iterations=1)
    with pytest.raises(InputError, match="is an input"):
        run(shared_path, command=cycle, cycle__count=1, model__wind="out/cycle-001/forcing.nc")
    (shared_path / "out/cycle-001/corrections.nc").unlink()
    with pytest.raises(InputError, match=r"corrections\.nc, from which the next cycle starts, is missing"):
        run(shared_path, command=cycle, resume=True, cycle__count=2, solver__iterations=1)

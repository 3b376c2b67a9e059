"""Corrections to the forcing: the gradient of the cost, and what the operator does against closed forms."""

import dataclasses

import numpy as np
import pytest
from grids import flat_mesh, on_all_ranks, on_one_rank, rough_mesh
from oceans import spun_up

from parda.covariance.blocks import ClassicControl
from parda.covariance.classic import ClassicError
from parda.covariance.forcing_error import FluxError
from parda.covariance.scales import Scales
from parda.grid.fields import State
from parda.model import Forcing, Linearisation, OceanModel, Series
from parda.model.corrections import FluxInterpolation, Knots
from parda.model.forcing import PARTS, YEAR
from parda.observations import ObservingSystem
from parda.observations.records import Variable, new_records
from parda.progress import Progress
from parda.schemes.controls.forcing import ForcingControl
from parda.schemes.controls.state import StateControl
from parda.schemes.controls.wind_changes import WindChanges
from parda.schemes.nonlinear import NonlinearCost
from parda.schemes.problem import Problem
from parda.schemes.propagators.linear_model import RerunModel
from parda.schemes.propagators.window import ModelWindow
from parda.schemes.terms.window import WindowObservations
from parda.settings.balance import BalanceSettings
from parda.settings.inputs import DAY
from parda.settings.model import ModelSettings
from parda.settings.observations import Screening


def turned(mesh, angle):
    return dataclasses.replace(mesh, angle=np.broadcast_to(angle, mesh.levels.shape))


@pytest.mark.parallel
def test_the_gradient_by_each_flux_and_by_the_state_matches_finite_differences():
    """Away from the first guess, on a turned grid with a fold, with the mixing that the adjoint holds fixed."""
    grid = on_all_ranks(turned(rough_mesh("T", ny=12, nx=16, nz=4), 0.4))
    model, state = spun_up(grid)
    rng, count = np.random.default_rng(0), 60
    limits = {"longitude": (0, 360), "latitude": (-15, 24), "depth": (2, 40)}
    records = new_records(count, error=0.02, **{name: rng.uniform(*ends, count) for name, ends in limits.items()})
    records["time"], records["order"] = rng.integers(0, DAY, count), np.arange(count)
    records["variable"] = np.resize([Variable.POTENTIAL_TEMPERATURE, Variable.SSH, Variable.U], count)
    records["value"] = np.resize([26.0, 0.0, 0.0], count)
    screening = Screening(background_check=False, superob=False)
    system = ObservingSystem(grid, records[grid.comm.rank :: grid.comm.size], screening)
    knots, scales, sea = Knots.spanning(0, DAY, 15 * 3600), Scales.from_cells(grid, 1.5), grid.levels() > 0
    fluxes = FluxInterpolation(grid, knots, PARTS)
    propagator = RerunModel(system, ModelWindow(model, 0, DAY), state, fluxes)
    propagator.compare()
    initial = ClassicError(state, [ClassicControl({"temperature": 0.1}, scales, 1.0)], BalanceSettings())
    system.screen(initial.total_deviations(system.variables))
    errors = {part: FluxError(sigma * sea, scales) for part, sigma in zip(PARTS, (0.05, 0.03, 100, 1e-3), strict=True)}
    forcing = ForcingControl(None, model, fluxes, errors, None, DAY, None, Progress(), True, True)
    problem = Problem(
        grid, (StateControl(initial, state), forcing), (WindowObservations(system, propagator),), propagator
    )

    point = problem.control_space.random(1)
    cost = NonlinearCost(problem, point.zeros_like())
    gradient = cost.with_gradient(point)[1]
    for part in [*range(len(PARTS)), "state"]:
        # Along the observations' part of the gradient, so that the background's cannot hide an error.
        observed, direction = gradient.copy().add(-1.0, point), point.zeros_like()
        if part == "state":
            direction["state"].assign(observed["state"])
        else:
            direction["forcing"]["forcing"].planes[:, part] = observed["forcing"]["forcing"].planes[:, part]
        size = 0.01 / direction.norm()
        with propagator.frozen_mixing():
            ahead, behind = (cost.value(point.copy().add(side * size, direction)) for side in (1, -1))
        found = (ahead - behind) / (2 * size) - point.dot(direction)
        assert found == pytest.approx(observed.dot(direction), rel=1e-5), part


def test_a_correction_of_eastward_stress_drives_the_ekman_transport_on_a_turned_grid():
    """τ / ρf to the right of the wind, once a patch far from the walls has grown for some inertial periods."""
    angle, days = 0.5, 6
    grid = on_one_rank(turned(flat_mesh((140, 200), (20, 60), 2.0, nz=4, dz=100.0), angle))
    layers = 10 - grid.depth[:, None, None] / 200
    still = State(grid, {"temperature": layers * grid.mask(), "salinity": 35.0 * grid.mask()})
    model = OceanModel(grid, ModelSettings(bottom_drag=0), Forcing(), still)
    knots = Knots.spanning(0, days * DAY, days * DAY // 2)
    fluxes = FluxInterpolation(grid, knots, list(PARTS)[:2])
    change = fluxes.space.zeros().planes
    change[1:, 0] = 0.1 * np.exp(-(((grid.longitude() - 170) / 16) ** 4) - ((grid.latitude() - 40) / 12) ** 4)
    M = Linearisation.of_run(model, still, 0, days * DAY)
    last = M.forward(None, fluxes=lambda n, array: fluxes.add(change, model.middle(0, n), array))
    # Less the flow that is the same at all depths, which the sea level drives.
    currents = last["u"][:, 10, 14:16].mean(axis=1), last["v"][:, 9:11, 15].mean(axis=1)
    along = [100.0 * np.sum(column - column[-1]) for column in currents]
    transport = complex(*along) * np.exp(1j * angle)
    assert transport == pytest.approx(-0.1j / (1026 * 2 * 7.292e-5 * np.sin(np.radians(40))), rel=0.03)


def test_knots_cover_the_window_and_hand_their_values_on():
    knots = Knots.spanning(100, 156, 14)
    assert knots.times.tolist() == [100, 114, 128, 142, 156]
    assert Knots.spanning(100, 110, 14).times.tolist() == [100, 114]
    values = np.arange(1.0, 6.0)[:, None]
    assert knots.resample(values, Knots(114, 14, 5)).ravel().tolist() == [2, 3, 4, 5, 0]
    assert knots.resample(values, Knots(135, 14, 4)).ravel().tolist() == [3.5, 4.5, 2.5, 0]


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        (np.arange(60), [14, 14, 14]),  # the last four days are no mean
        (np.r_[0:28, 56:84], [14, 14]),  # nor is a change taken across a gap
        ([0, 31, 59, 90, 151, 181], [31, 28, 31, 30]),
        ([0], []),
    ],
)
def test_changes_are_between_consecutive_means(days, expected):
    changes = WindChanges(Series(np.multiply(days, DAY), lambda n: np.array(float(days[n]))), 14 * DAY)
    assert len(changes) == len(expected) and list(changes) == expected


def test_a_yearly_series_has_corners_in_every_year():
    series = Series(np.array([10, 500]), np.array, yearly=True)
    assert series.times_within(-YEAR + 100, YEAR + 500).tolist() == [-YEAR + 500, 10, 500, YEAR + 10]

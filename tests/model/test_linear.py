"""The tangent-linear model against the nonlinear one, and the adjoint against the tangent."""

import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified, whole
from oceans import DAY, driven_model, perturbation, spun_up

from parda.algebra.operators import adjoint_error
from parda.errors import InputError
from parda.grid.fields import Fields
from parda.grid.lonlat import lonlat_mesh
from parda.grid.trajectory import Trajectory
from parda.model import Forcing, Linearisation, OceanModel
from parda.parallel.sums import exact_sum
from parda.settings.model import ModelSettings

FLUX_SIZES = np.array([0.05, 0.05, 50.0, 3e-5])[:, None, None]


def flux_noise(grid, n):
    return FLUX_SIZES * Fields.random(grid, ["temperature"], seed=100 + n)["temperature"][:4]


def difference(grid, a, b):
    result = Fields(grid)
    for name in result.names:
        result[name] = a[name] - b[name]
    return result


@pytest.mark.parallel
def test_adjoint_identity_over_thirty_days():
    grid = on_all_ranks(rough_mesh("walls"))
    model, state = spun_up(grid)
    linear = Linearisation.of_run(model, state, 0, 30 * DAY)
    assert adjoint_error(linear, Fields.random(grid, seed=1), Fields.random(grid, seed=2)) < 1e-11


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("kind", "temperature"), [(kind, "in-situ" if kind == "walls" else "potential") for kind in ROUGH_KINDS]
)
def test_adjoint_identity_with_observations_and_fluxes(kind, temperature):
    grid = on_all_ranks(rough_mesh(kind))
    model, state = spun_up(grid, temperature)
    linear = Linearisation.of_run(model, state, 0, DAY)
    x, at, names = perturbation(grid), [0, 3, linear.steps - 1], ["temperature", "ssh", "v"]
    seen, gains = {}, []

    def push(n, fluxes):
        fluxes += flux_noise(grid, n)

    linear.forward(x, at=at, names=names, observe=lambda n, fields: seen.update({n: fields.copy()}), fluxes=push)
    gradient = linear.adjoint(
        None,
        at=at,
        names=names,
        force=lambda n, fields: fields.add(1.0, seen[n]),
        fluxes=lambda n, fluxes: gains.append(exact_sum(grid.comm, fluxes * flux_noise(grid, n))),
    )
    assert list(seen) == at and len(gains) == linear.steps
    assert x.dot(gradient) + sum(gains) == pytest.approx(sum(y.dot(y) for y in seen.values()), rel=1e-12)


@pytest.mark.parametrize(("kind", "temperature"), [("walls", "in-situ"), ("T", "potential"), ("F", "conservative")])
def test_tangent_remainder_falls_with_the_square(kind, temperature):
    grid = on_one_rank(rough_mesh(kind))
    model, state = spun_up(grid, temperature)
    linear = Linearisation.of_run(model, state, 0, 5 * DAY)
    x, base = perturbation(grid), model.run(state, 0, 5 * DAY)

    def push(size):
        return lambda n, fluxes: np.add(fluxes, size * flux_noise(grid, n), out=fluxes)

    tangent = linear.forward(x, fluxes=push(1.0))
    remainders = []
    for size in (1e-1, 1e-2, 1e-3):
        start = state.plus(x.zeros_like().add(size, x))
        moved = model.run(start, 0, 5 * DAY, fluxes=push(size), frozen=linear)
        rest = difference(grid, moved, base).add(-size, tangent)
        remainders.append([np.linalg.norm(rest[name]) for name in rest.names])
    np.testing.assert_allclose(np.divide(remainders[:-1], remainders[1:]), 100, rtol=0.05)


def test_checkpoints_give_the_same_bits_within_the_limit():
    grid = on_one_rank(rough_mesh("periodic"))
    _, state = spun_up(grid)
    x, results, dropped = perturbation(grid), [], []
    for memory in (1.0, 0.006, 0.0036):
        linear = Linearisation.of_run(driven_model(grid, memory_gb=memory), state, 0, 5 * DAY)
        assert linear.checkpoints.bytes <= memory * 1e9
        dropped.append(linear.checkpoints.dropped)
        results.append([linear.forward(x).values, linear.adjoint(x).values, linear.forward(x).values])
    assert 0 == dropped[0] < dropped[1] < dropped[2]
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])
    with pytest.raises(InputError, match=r"model\.memory_gb.*at least"):
        Linearisation.of_run(driven_model(grid, memory_gb=1e-3), state, 0, 5 * DAY)


def test_a_given_trajectory_serves_like_the_models_own():
    grid = on_one_rank(rough_mesh("walls"))
    model, state = spun_up(grid)
    states, x = [], perturbation(grid)
    own = Linearisation.of_run(model, state, 0, 2 * DAY, at=range(100), visit=lambda n, s: states.append(s))
    expected = own.forward(x)
    times = model.step * np.arange(own.steps + 1)
    every = Linearisation.of_trajectory(model, Trajectory(times, states.__getitem__), 0, 2 * DAY)
    np.testing.assert_array_equal(every.forward(x).values, expected.values)
    sparse = Linearisation.of_trajectory(model, Trajectory(times[::4], states[::4].__getitem__), 0, 2 * DAY)
    assert 0 < sparse.forward(x).add(-1.0, expected).norm() < 0.1 * expected.norm()
    assert adjoint_error(sparse, x, Fields.random(grid, seed=2)) < 1e-12


def test_a_current_carries_perturbations_down_and_gradients_up_stream():
    grid = on_one_rank(flat_mesh(lon=(0, 40), lat=(-3, 3), nz=2))
    state = stratified(grid)
    state.values["u"] = 0.5 * grid.mask("U")
    for name in ("temperature", "salinity"):
        state.values[name] = np.full(grid.shape, state[name][0, 3, 0])
    linear = Linearisation.of_trajectory(
        OceanModel(grid, ModelSettings(), Forcing(), state), Trajectory.constant(state), 0, 10 * DAY
    )
    # Depth-uniform and zonally small, so that the flow which it drives moves no uniform water.
    blob = Fields(grid, ["salinity"])
    blob["salinity"] = np.exp(-(((grid.longitude() - 20) / 3) ** 2))
    for result, sign in ((linear.forward(blob), 1), (linear.adjoint(blob), -1)):
        centre = np.average(grid.longitude(), weights=result["salinity"].sum(axis=0))
        assert (centre - 20) * 111.2e3 == pytest.approx(sign * 0.5 * 10 * DAY, rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", [*ROUGH_KINDS, "pond"])
def test_any_tiling_gives_the_same_run_and_gradient(kind):
    mesh = rough_mesh(kind)
    if kind == "pond":  # fewer wet columns than ranks, so that a tile is all land
        levels = np.zeros((6, 8), int)
        levels[2, 3:5] = 3
        mesh = lonlat_mesh(np.arange(8.0), np.arange(6.0), np.array([10.0, 50, 200]), levels)
    results = []
    for grid in (on_one_rank(mesh), on_all_ranks(mesh)):
        model, state = spun_up(grid)
        gradient = Linearisation.of_run(model, state, 0, DAY // 2).adjoint(perturbation(grid))
        results.append([whole(grid, fields[name]) for fields in (state, gradient) for name in gradient.names])
    for alone, shared in zip(*results, strict=True):
        np.testing.assert_allclose(shared, alone, rtol=0, atol=1e-7 * np.abs(alone).max())

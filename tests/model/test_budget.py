"""Budgets close, and their terms are what they are called."""

import itertools

import numpy as np
import pytest
from grids import ROUGH_KINDS, flat_mesh, on_all_ranks, on_one_rank, rough_mesh, stratified
from oceans import DAY, perturbation, spun_up

from parda.errors import InputError
from parda.grid.fields import Fields
from parda.model import Budget, Forcing, OceanModel
from parda.settings.model import ModelSettings, Region

HEAT_PER_DEGREE = 1026 * 3991.868


def volumes(grid):
    faces = grid.mesh.faces[:, None, None]
    return grid.mask() * grid.area() * (np.minimum(faces[1:], grid.floor()) - faces[:-1])


def imbalance(terms):
    return abs(sum(terms.values()) - 2 * terms["change"]) / max(map(abs, terms.values()))


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_budgets_close(kind):
    grid = on_all_ranks(rough_mesh(kind))
    model, state = spun_up(grid)
    for region in (Region(), Region(longitude=(-320, 70), latitude=(-15, 30), depth_m=(0, 300))):
        budget = Budget(model, region)
        last = model.run(state, 0, DAY, increment=perturbation(grid), budget=budget)
        totals = budget.totals()
        assert max(imbalance(totals[name]) for name in ("volume", "heat", "salt")) < 1e-10
    assert all(totals["heat"].values()) and all(totals["volume"].values())
    inside = (abs(grid.longitude() - 55) <= 15) & (grid.latitude() >= -15) & (grid.depth[:, None, None] < 300)
    warming = grid.comm.reduce((inside * volumes(grid) * (last["temperature"] - state["temperature"])).sum(), "sum")
    assert totals["heat"]["change"] == pytest.approx(HEAT_PER_DEGREE * warming, rel=1e-10)


@pytest.mark.parametrize("kind", ROUGH_KINDS)
def test_a_closed_sea_trades_only_through_its_surface(kind):
    grid = on_one_rank(rough_mesh(kind))
    state, states = spun_up(grid)[1], []
    heat, rain = np.full(grid.tile.shape, 80.0), np.full(grid.tile.shape, 4e-5)
    model = OceanModel(grid, ModelSettings(), Forcing(heat=lambda time: heat, fresh_water=lambda time: rain), state)
    budget = Budget(model)
    model.run(state, 0, DAY, at=range(99), visit=lambda n, s: states.append(s), budget=budget)
    totals, area = budget.totals(), grid.area() * (grid.levels() > 0)
    assert (area * (states[-1]["ssh"] - state["ssh"])).sum() == pytest.approx(area.sum() * 4e-8 * DAY, rel=1e-10)
    assert totals["heat"]["surface_flux"] == pytest.approx(80 * area.sum() * DAY, rel=1e-12)
    assert totals["salt"]["surface_flux"] == pytest.approx(-35.2 * 1.026 * totals["volume"]["fresh_water"], rel=0.01)
    # What rises through the top of the fixed cells takes its heat along.
    risen = sum(
        (area * (new["ssh"] - old["ssh"] - 4e-8 * model.step) * old["temperature"][0]).sum()
        for old, new in itertools.pairwise(states)
    )
    warming = (volumes(grid) * (states[-1]["temperature"] - state["temperature"])).sum()
    assert HEAT_PER_DEGREE * (warming + risen) == pytest.approx(80 * area.sum() * DAY, rel=1e-10)


def test_restoring_sponges_and_increments_act_at_their_rates():
    grid = on_one_rank(flat_mesh(lon=(0, 10), lat=(-5, 5), nz=2))
    reference = stratified(grid)
    reference.values.update(temperature=np.full(grid.shape, [[[25.0]], [[10.0]]]), salinity=np.full(grid.shape, 35.0))
    nudge = Fields(grid, ["temperature"])
    nudge["temperature"] = 1e-6

    def left(settings, state, increment=None):
        model = OceanModel(grid, ModelSettings(diffusivity=0, **settings), Forcing(), reference)
        return (model.run(state, 0, 5 * DAY, increment=increment)["temperature"] - reference["temperature"]) / 1e-6

    np.testing.assert_allclose(left({}, reference, nudge), 1, rtol=1e-6)
    restored = left({"restoring": {"temperature_days": 10}}, reference.plus(nudge))
    np.testing.assert_allclose(restored[:, 5, 5], [np.exp(-0.5), 1], rtol=1e-6)
    reference.values["temperature"][:] = 10.0  # without stratification no wave spreads the nudge
    absorbed = left({"sponge": {"width_km": 222.39, "days": 5}}, reference.plus(nudge))
    np.testing.assert_allclose(absorbed[:, :4, 5].mean(axis=0), np.exp([-1, -0.25, 0, 0]), atol=1e-3)


def test_an_empty_region_is_refused():
    model, _ = spun_up(on_one_rank(rough_mesh("walls")))
    with pytest.raises(InputError, match=r"model\.budget"):
        Budget(model, Region(latitude=(70, 80)))

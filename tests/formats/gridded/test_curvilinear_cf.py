"""Curvilinear CF files, laid out as CMIP6's are."""

import cases
import numpy as np
import pytest
from formats.gridded.samples import Tripolar, global_field, load, save

GRID = Tripolar("F")


def cmip(folder, name, values, offset=(0, 0), halos=False, step=1, masked=False, **labels):
    """`values(j, i)` is NaN on land. A `step` of -1 runs from north to south."""
    j, i = GRID.indices(halos)
    j, i = j[::step] + offset[0], i + offset[1]
    field = np.nan_to_num(values(j, i), nan=1e20).astype("f4")
    corners = np.stack(
        [GRID.position(j + dj, i + di) for dj, di in [(-0.5, -0.5), (-0.5, 0.5), (0.5, 0.5), (0.5, -0.5)]], -1
    )
    variables = {
        "time": ("time", [15.5], {"units": "days since 2020-01-01", "calendar": "noleap"}),
        "lev": ("lev", 100 * GRID.depth, {"units": "centimeters", "positive": "down", "bounds": "lev_bnds"}),
        "lev_bnds": ("lev bnds", 100 * np.stack([GRID.faces[:-1], GRID.faces[1:]], 1)),
        "j": ("j", np.arange(j.size), {"units": "1", "long_name": "cell index along second dimension"}),
        "i": ("i", np.arange(i.size), {"units": "1", "long_name": "cell index along first dimension"}),
        name: ("time lev j i", field[None], labels | {"coordinates": "latitude longitude", "_FillValue": 1e20}),
    }
    for axis, units, centres, vertices in zip(
        ("longitude", "latitude"), ("degrees_east", "degrees_north"), GRID.position(j, i), corners, strict=True
    ):
        centres = np.where(masked & (field[0] > 1e19), 1e20, centres)
        variables[axis] = ("j i", centres, {"units": units, "bounds": f"vertices_{axis}", "_FillValue": 1e20})
        variables[f"vertices_{axis}"] = ("j i vertices", vertices, {"units": units})
    return save(folder / f"{name}_Omon.nc", variables, unlimited=["time"])


def tracer(mean):
    return lambda j, i: np.where(np.arange(4)[:, None, None] < GRID.levels(j, i), mean + GRID.scalar(j, i), np.nan)


def tracers(folder, **layout):
    return cmip(folder, "thetao", tracer(10), units="degC", **layout), cmip(folder, "so", tracer(35), **layout)


@pytest.mark.parametrize(
    "layout", [{}, {"halos": True}, pytest.param({"step": -1}, marks=pytest.mark.parallel), {"masked": True}]
)
def test_the_grid_is_the_true_one(folder, layout):
    domain, background = load(*tracers(folder, **layout))
    mesh, (j, i) = domain.grid.mesh, GRID.indices(False)
    wet = GRID.levels(j, i) > 0
    assert (mesh.topology.fold, mesh.topology.periodic) == ("F", True) and np.array_equal(mesh.faces, GRID.faces)
    assert np.array_equal(mesh.levels, GRID.levels(j, i))
    assert np.allclose(mesh.dx["T"][wet], GRID.spacing(j, i)[wet], rtol=0.1 if "masked" in layout else 0.02)
    assert np.allclose(global_field(background, "temperature"), np.nan_to_num(tracer(10)(j, i)), atol=1e-5)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("offset", [(0, 0.5), (0, -0.5), (0.5, 0.5), (0, 0)])
def test_a_current_is_moved_from_wherever_it_lies(tmp_path, offset, step):
    def flow(j, i):
        return np.broadcast_to(0.01 * j + 0.02 * i, (4, j.size, i.size))

    domain, background = load(
        *tracers(tmp_path, step=step), cmip(tmp_path, "uo", flow, offset, step=step, units="m s-1")
    )
    j, i = GRID.indices(False)
    assert np.allclose(global_field(background, "u")[..., 1:-1], (flow(j, i + 0.5) * domain.grid.mask("U"))[..., 1:-1])


def test_eastward_and_northward_currents_are_turned(tmp_path):
    currents = [
        cmip(tmp_path, name, lambda j, i, speed=speed: speed + 0 * tracer(0)(j, i), standard_name=label)
        for name, speed, label in [("uo", 1, "eastward_sea_water_velocity"), ("vo", 0, "northward_sea_water_velocity")]
    ]
    domain, background = load(*tracers(tmp_path), *currents)
    j, i = GRID.indices(False)
    for name, point, exact in [("u", "U", np.cos(GRID.angle(j, i + 0.5))), ("v", "V", -np.sin(GRID.angle(j + 0.5, i)))]:
        assert np.allclose(global_field(background, name)[:, :-3], (exact * domain.grid.mask(point))[:, :-3], atol=0.02)


def test_an_increment_keeps_the_order_of_rows_that_run_south(tmp_path):
    j, i = GRID.indices(False)
    column = int(np.argmax(GRID.levels(j, i)[17] == 3))
    value = 11 + GRID.scalar(17, column)
    row = (*GRID.position(17, column), GRID.depth[1], "potential_temperature", value, 1)
    case = cases.write_case(tmp_path, [row], longitude=[0], latitude=[0], depth=[5])
    keys = {"covariance__temperature__length_cells": 2, "covariance__temperature__sigma": 1}
    files = list(map(str, tracers(tmp_path, step=-1)))
    result = cases.analyse(case, background__files=files, **keys)
    assert result.increment("temperature")[1, 2, column] == pytest.approx(0.5, rel=0.03)
    assert not (result.directory / "assim_background_increments.nc").exists()
    analysis = global_field(load(result.directory / "analysis.nc")[1], "temperature")
    assert analysis[1, 17, column] == pytest.approx(value - 0.5, abs=0.015)

"""NEMO's files by rank, a restart beside means, and the corrected restart."""

import cases
import numpy as np
import pytest
from formats.gridded.samples import Tripolar, contents, global_field, load, save

from parda.errors import InputError

GRID = Tripolar("T")
DATE = {"ndastp": ("", 20191231.0), "adatrj": ("", 10.0), "kt": ("", 240.0), "rdt": ("", 3600.0)}


def by_rank(folder, name, variables, halo=0):
    """Three pieces across and two up, which overlap by `halo` cells of rubbish."""
    ny, nx = next(np.shape(values)[-2:] for dimensions, values, *_ in variables.values() if "y x" in dimensions)
    spans = [(rows, columns) for rows in ((0, 9), (9, ny)) for columns in ((0, 10), (10, 31), (31, nx))]
    for number, ((south, north), (west, east)) in enumerate(spans):
        j, i = (
            np.arange(max(south - halo, 0), min(north + halo, ny)),
            np.arange(max(west - halo, 0), min(east + halo, nx)),
        )
        own = ((j >= south) & (j < north))[:, None] & (i >= west) & (i < east)
        piece = {
            key: (dimensions, np.where(own, values[..., j[:, None], i], 7) if "y x" in dimensions else values)
            for key, (dimensions, values) in variables.items()
        }
        labels = {"number_total": 6, "number": number, "size_global": [nx, ny], "size_local": [i.size, j.size]}
        labels |= {"position_first": [i[0] + 1, j[0] + 1], "halo_size_start": [halo] * 2, "halo_size_end": [halo] * 2}
        labels = {f"DOMAIN_{key}": value for key, value in labels.items()}
        save(folder / f"{name}_{number:04}.nc", piece, labels, format="NETCDF3_64BIT_DATA")
    return folder / f"{name}_*.nc"


@pytest.mark.parametrize("halo", [0, 1])
def test_files_by_rank_read_as_the_whole(folder, halo):
    mesh, restart = GRID.mesh_variables(bool(halo)), GRID.restart_variables(bool(halo)) | DATE
    whole = load(save(folder / "restart.nc", restart), grid=save(folder / "mesh.nc", mesh))
    patterns = by_rank(folder, "restart", restart, halo), by_rank(folder, "mesh", mesh, halo)
    for files in (patterns, (folder / "restart_0002.nc", folder / "mesh_0005.nc")):
        domain, background = load(files[0], grid=files[1])
        assert np.array_equal(domain.grid.mesh.floor, whole[0].grid.mesh.floor) and domain.grid.topology.fold == "T"
        assert background.times == whole[1].times
        for name in ("temperature", "ssh", "v"):
            assert np.array_equal(global_field(background, name), global_field(whole[1], name))


def test_a_missing_piece_is_refused(tmp_path):
    mesh, restart = save(tmp_path / "mesh.nc", GRID.mesh_variables(False)), GRID.restart_variables(False) | DATE
    pattern = by_rank(tmp_path, "restart", restart)
    (tmp_path / "restart_0004.nc").unlink()
    with pytest.raises(InputError, match="one of 6 pieces of the grid, but 5 are beside it"):
        load(pattern, grid=mesh)


def test_a_restart_beside_daily_means(tmp_path):
    restart = GRID.restart_variables(False) | DATE
    means = {
        name: ("t z y x", np.concatenate([restart[key][1] * 1.01, restart[key][1] * 1.02]), {"standard_name": label})
        for name, key, label in [
            ("toce", "tn", "sea_water_conservative_temperature"),
            ("soce", "sn", "sea_water_absolute_salinity"),
        ]
    } | {"t": ("t", [0.5, 1.5], {"units": "days since 2020-01-01"})}
    files = save(tmp_path / "grid_T.nc", means), save(tmp_path / "restart.nc", restart)
    domain, background = load(*files, grid=save(tmp_path / "mesh.nc", GRID.mesh_variables(False)))
    assert (background.times - background.times[0]).tolist() == [0, 43_200, 129_600]
    assert np.allclose(global_field(background, "temperature", 2), 1.02 * global_field(background, "temperature"))
    assert background.state(0).temperature_kind == "conservative" and "un is the only u" in " ".join(domain.notes)


@pytest.mark.parallel
def test_the_corrected_restart(folder):
    """The mesh has no halos and the restart has them, by rank."""
    j, i = GRID.indices(True)
    thickness = GRID.mesh_variables(True)["e3t_0"][1]
    restart = GRID.restart_variables(True) | DATE | {"e3t_n": ("t z y x", thickness), "en": ("t z y x", thickness)}
    restart["uu_n"] = ("t y x", np.zeros((1, j.size, i.size)))
    deep = np.argwhere(GRID.levels(j, i)[-3] == 3)[0, 0]
    row = (*(float(each[-3, deep]) for each in GRID.position(j, i)), 20, "potential_temperature", 12, 0.5)
    case = cases.write_case(folder, [row], longitude=[0, 1], latitude=[0, 1], depth=[5])
    pattern, mesh = by_rank(folder, "restart", restart), save(folder / "mesh.nc", GRID.mesh_variables(False))
    ice = save(folder / "restart_ice.nc", {"a_i": ("y x", np.ones((2, 2)))})
    before = [path.read_bytes() for path in sorted(folder.glob(pattern.name))]
    keys = {"covariance__temperature__length_cells": 2, "covariance__temperature__sigma": 1, "output__restart": True}
    result = cases.analyse(case, background__files=[str(folder / "restart_0*.nc")], grid__file=str(mesh), **keys)

    assert before == [path.read_bytes() for path in sorted(folder.glob(pattern.name))]
    assert (result.directory / "restart" / ice.name).read_bytes() == ice.read_bytes()
    pieces = [contents(result.directory / f"restart/restart_{number:04}.nc") for number in range(6)]

    def change(name):
        return (np.block([[piece[name] for piece in pieces[n : n + 3]] for n in (0, 3)]) - restart[name][1])[0]

    for stored, name in {"tn": "temperature", "tb": "temperature", "sshn": "ssh", "un": "u", "vn": "v"}.items():
        increment = result.increment(name).filled(0)
        assert np.abs(increment).max() > 1e-5 and np.allclose(change(stored)[..., :-1, 1:-1], increment, 0, 1e-14)
    assert np.allclose(change("tn")[:, -1, 1:-1], np.roll(change("tn")[:, -3, 1:-1][:, ::-1], 1, -1), 0, 1e-14)
    assert not change("en").any() and np.allclose(change("e3t_n").sum(axis=0), change("sshn"), 0, 1e-12)
    floor = np.minimum(GRID.floor(j, i), GRID.floor(j, i + 1))
    flow = (change("un") * np.diff(np.minimum(GRID.faces[:, None, None], floor), axis=0)).sum(axis=0)
    assert np.allclose(change("uu_n") * floor, flow, 0, 1e-10) and np.abs(flow).max() > 1e-4


@pytest.mark.parallel
def test_ice_by_categories_and_a_tracer(folder):
    j, i = GRID.indices(False)
    restart, column = GRID.restart_variables(False) | DATE, np.argwhere(GRID.levels(j, i)[-6] == 3)[0, 0]
    area = np.array([0.1, 0.3])[None, :, None, None] * (GRID.levels(j, i) > 0)
    ice = {name: ("t numcat y x", area * each) for name, each in {"a_i": 1, "v_i": 2, "e_i_l01": 9, "t_su": 3}.items()}
    tracers = dict.fromkeys(("TRNO2", "TRBO2"), ("t z y x", 1e-05 * restart["sn"][1]))
    place = [float(each[-6, column]) for each in GRID.position(j, i)]
    text = '[variables.ice]\nlength_cells = 1\n[variables.oxygen]\nunits = "mol/l"\nlength_cells = 1\n'
    rows = [(*place, 0, "ice", 0.9, 0.05), (*place, 20, "oxygen", 4e-4, 1e-5)]
    case = cases.write_case(folder, rows, text, longitude=[0, 1], latitude=[0, 1], depth=[5])
    by_rank(folder, "restart_ice", ice)
    save(folder / "restart.nc", restart), save(folder / "restart_trc.nc", tracers)
    keys = {"grid.file": str(save(folder / "mesh.nc", GRID.mesh_variables(False))), "output.restart": True}
    result = cases.analyse(case, background__files=[str(folder / "restart*.nc")], **keys)

    more, oxygen = (result.increment(name).filled(0) for name in ("ice", "oxygen"))
    assert more.max() > 0.4 and oxygen.max() > 1e-5
    assert np.array_equal(contents(result.directory / "assim_background_increments.nc")["bckinseaice"][0], more)
    pieces = [contents(result.directory / f"restart/restart_ice_{number:04}.nc") for number in range(6)]
    new = {name: np.block([[piece[name] for piece in pieces[n : n + 3]] for n in (0, 3)]) for name in ice}
    assert np.allclose((new["a_i"] - area).sum(axis=1)[0], more, 0, 1e-14) and np.array_equal(new["t_su"], 3 * area)
    assert np.allclose(new["v_i"], 2 * new["a_i"]) and np.allclose(new["e_i_l01"], 9 * new["a_i"])
    for name, values in contents(result.directory / "restart/restart_trc.nc").items():
        assert np.allclose((values - tracers[name][1])[0], oxygen, 0, 1e-18)

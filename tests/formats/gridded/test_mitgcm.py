"""MITgcm's MDS and mnc files, written here to its layout, and its corrected pickup."""

from datetime import UTC, datetime

import cases
import numpy as np
import pytest
from formats.gridded.samples import contents, global_field, load, save

from parda.errors import InputError
from parda.formats.times import iso_time
from parda.parallel.communicator import Communicator

NZ, NY, NX = 3, 8, 12
FACES = np.array([0.0, 50, 150, 400])
X, Y = np.meshgrid(15.0 + 30 * np.arange(NX), 21.0 + 2 * np.arange(NY))  # round the globe
DEPTH = np.where((Y < 22) | (Y > 34) | ((X == 105) & (Y < 28)), 0, 130 + 0.7 * X)
SHARE = np.clip((DEPTH - FACES[:-1, None, None]) / np.diff(FACES)[:, None, None], 0, 1)
WET = SHARE > 0
T, S = WET * (20 + X / 100 + Y / 50 - 4 * np.arange(NZ)[:, None, None]), WET * 35.0
U, V = (WET & np.roll(WET, 1, axis) for axis in (2, 1))
U, V = U * (X - 15) / 1000, V * (Y - 1) / 100  # each is its own face's position
METRES = 6_371_000 * np.pi / 180
GRID = {"XC": X, "YC": Y, "XG": X - 15, "YG": Y - 1, "DYC": 0 * X + 2 * METRES, "hFacC": SHARE}
PROFILES = {"RC": -(FACES[1:] + FACES[:-1]) / 2, "RF": -FACES}
PICKUP = {"Uvel": U, "Vvel": V, "Theta": T, "Salt": S, "GuNm1": U / 7, "EtaN": 0 * X, "dEtaHdt": 0 * X, "EtaH": 0 * X}
TILES = [(1 + n % 3, 1 + n // 3, slice(n // 3 * 4, n // 3 * 4 + 4), slice(n % 3 * 4, n % 3 * 4 + 4)) for n in range(6)]


def write_mds(folder, name, values, tiled=False, more="", deep=True):
    def write():
        planes = values.reshape(-1, *values.shape[-2:])
        count, ny, nx = planes.shape
        for across, up, rows, columns in TILES if tiled else [(0, 0, slice(0, ny), slice(0, nx))]:
            stem = f"{name}.{across:03}.{up:03}" if tiled else name
            sizes = f"{nx}, {columns.start + 1}, {columns.stop},\n {ny}, {rows.start + 1}, {rows.stop}"
            sizes += f",\n {count}, 1, {count}" * (deep and count > 1)
            text = f" dimList = [\n {sizes}\n ];\n dataprec = [ 'float64' ];\n nrecords = [ {1 if deep else count} ];\n"
            (folder / f"{stem}.meta").write_text(text + more)
            planes[:, rows, columns].astype(">f8").tofile(folder / f"{stem}.data")

    Communicator.world().on_root(write)


def mds_run(folder, tiled, grid=GRID):
    for name, values in grid.items():
        write_mds(folder, name, values, tiled)
    for name, values in PROFILES.items():
        write_mds(folder, name, values[:, None, None])
    for name, values in {"T": T, "S": S, "U": U, "V": V}.items():
        write_mds(folder, f"{name}.0000000024", values, tiled, " timeStepNumber = [ 24 ];")
    fields = " ".join(f"'{name:8}'" for name in PICKUP)
    more = f" timeStepNumber = [ 24 ];\n timeInterval = [ 4.32E+04 ];\n fldList = {{\n {fields}\n }};\n"
    stack = np.concatenate([values.reshape(-1, NY, NX) for values in PICKUP.values()])
    write_mds(folder, "pickup.ckptA", stack, tiled, more, deep=False)
    Communicator.world().on_root(lambda: (folder / "data").write_text(" &PARM03\n# deltaT=1.,\n deltaT = 1.8D3,\n &\n"))


def mnc_run(folder):
    def with_last(values, axis):
        return np.concatenate([values, values.take([0], axis)], axis)

    for number, (_, _, rows, columns) in enumerate(TILES, 1):
        labels = {"MITgcm_mnc_ver": 0.9, "tile_number": number, "sNx": 4, "sNy": 4, "Nx": NX, "Ny": NY}
        axes = {
            "X": ("X", X[0, columns], {"units": "degrees_east"}),
            "Y": ("Y", Y[rows, 0], {"units": "degrees_north"}),
        }
        axes["Z"] = ("Z", PROFILES["RC"], {"units": "meters", "positive": "up"})
        grid = {name: ("Z Y X"[-2 * values.ndim + 1 :], values[..., rows, columns]) for name, values in GRID.items()}
        grid |= {"rC": ("Z", PROFILES["RC"]), "rF": ("Zp1", PROFILES["RF"])}
        state = {name: ("T Z Y X", f[None, :, rows, columns]) for name, f in {"Temp": T, "S": S, "guNm1": T}.items()}
        state["U"] = ("T Z Y Xp1", with_last(U, 2)[None, :, rows, columns.start : columns.stop + 1])
        state["V"] = ("T Z Yp1 X", with_last(V, 1)[None, :, rows.start : rows.stop + 1, columns])
        save(folder / f"grid.t{number:03}.nc", axes | grid, labels, format="NETCDF3_64BIT_DATA")
        state["T"] = ("T", [43200.0], {"units": "s"})
        save(folder / f"pickup.t{number:03}.nc", axes | state, labels, format="NETCDF3_64BIT_DATA")


@pytest.mark.parametrize(
    ("kind", "files"),
    [("global", "[TSUV].*"), ("tiles", "[TSUV].*.data"), ("tiles", "pickup.ckptA.002.001.meta"), ("mnc", "pickup*")],
)
def test_every_kind_gives_the_same_ocean(folder, kind, files):
    mnc_run(folder) if kind == "mnc" else mds_run(folder, kind == "tiles")
    for grid in (folder, None):
        domain, background = load(folder / files, grid=grid, epoch=datetime(2020, 1, 1, tzinfo=UTC))
        mesh = domain.grid.mesh
        assert domain.model == "MITgcm" and mesh.topology.periodic and np.allclose(mesh.floor, DEPTH)
        assert iso_time(background.times[0]) == "2020-01-01T12:00:00" and not domain.notes
        assert np.array_equal(global_field(background, "temperature"), T)
        assert np.allclose(global_field(background, "u"), (WET & np.roll(WET, -1, 2)) * ((X + 15) % 360) / 1000)
        assert np.allclose(global_field(background, "v"), (WET & np.roll(WET, -1, 1)) * (Y + 1) / 100)


def test_faults(tmp_path):
    mds_run(tmp_path, True, GRID | {"DYC": 0 * X + 2})
    with pytest.raises(InputError, match="does not support Cartesian"):
        load(tmp_path / "pickup*")
    with (tmp_path / "pickup.ckptA.001.002.data").open("r+b") as file:
        file.truncate(100)
    with pytest.raises(InputError, match=r"001\.002\.data is cut off"):
        load(tmp_path / "pickup*")
    (tmp_path / "pickup.ckptA.001.002.meta").unlink()
    with pytest.raises(InputError, match="cover 83% of it"):
        load(tmp_path / "pickup*.meta")
    mnc_run(tmp_path)
    (tmp_path / "pickup.t003.nc").unlink()
    with pytest.raises(InputError, match="one of 6 pieces of the grid, but 5"):
        load(tmp_path / "pickup.t001.nc")


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["tiles", "mnc"])
def test_the_corrected_pickup(folder, kind):
    mnc_run(folder) if kind == "mnc" else mds_run(folder, True)
    case = cases.write_case(
        folder, [(345, 29, 100, "potential_temperature", 21, 0.5)], longitude=[0], latitude=[0], depth=[5]
    )
    keys = {"covariance__temperature__length_cells": 1, "covariance__temperature__sigma": 1, "output__restart": True}
    result = cases.analyse(case, background__files=["pickup*"], **keys)
    made = {name: result.increment(name).filled(0) for name in ("temperature", "u", "v", "ssh")}
    u, v = np.roll(made["u"], 1, 2), np.roll(made["v"], 1, 1)
    assert np.abs(u[..., 0]).max() > 1e-6  # on the seam
    if kind == "mnc":
        tile = contents(result.directory / "restart/pickup.t006.nc")
        assert np.allclose(tile["U"][0], (U + u)[:, 4:, [8, 9, 10, 11, 0]], 0, 1e-15)
        assert np.array_equal(tile["Temp"][0], (T + made["temperature"])[:, 4:, 8:])
        return
    stack = np.empty((18, NY, NX))
    for across, up, rows, columns in TILES:
        path = result.directory / f"restart/pickup.ckptA.{across:03}.{up:03}.data"
        stack[:, rows, columns] = np.fromfile(path, ">f8").reshape(18, 4, 4)
    assert np.array_equal(stack[:9], np.concatenate([U + u, V + v, T + made["temperature"]]))
    assert np.array_equal(stack[12:15], U / 7) and np.array_equal(stack[[15, 17]], [made["ssh"]] * 2)
    east = (u * np.minimum(SHARE, np.roll(SHARE, 1, 2)) * np.diff(FACES)[:, None, None]).sum(axis=0) * 2
    north = (v * np.minimum(SHARE, np.roll(SHARE, 1, 1)) * np.diff(FACES)[:, None, None]).sum(axis=0) * 30
    north *= np.cos(np.radians(Y - 1))
    inflow = (east - np.roll(east, -1, 1) + north - np.roll(north, -1, 0)) / (60 * METRES * np.cos(np.radians(Y)))
    assert np.allclose(stack[16], inflow, rtol=1e-3, atol=1e-6 * np.abs(inflow).max())

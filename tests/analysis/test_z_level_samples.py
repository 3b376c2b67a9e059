"""On what NEMO, MITgcm and data centres wrote: an observation 1 K above a cell moves it by σb² / (σb² + σo²)."""

import cases
import netCDF4
import numpy as np
import pytest

from parda import load_case
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.checking import check


def nemo(version, state, files=None, mesh="mesh_mask.nc"):
    def cell(data):
        folder = data / "models/nemo" / version
        with netCDF4.Dataset(folder / "mesh_mask.nc") as grid, netCDF4.Dataset(folder / state) as file:
            place = grid["glamt"][0, 12, 16], grid["gphit"][0, 12, 16], grid["gdept_1d"][0, 14]
            return folder / (files or state), folder / mesh, (14, 12, 16), (*place, file["tn"][0, 14, 12, 16])

    return cell


def mitgcm(run, files, shape, at, name, record=0):
    """Values are read from MDS files, of the first tile if there are several."""

    def cell(data):
        folder = data / "models/mitgcm" / run

        def read(name, kind=">f4"):
            return np.fromfile(sorted(folder.with_name(run.replace("mnc", "mds")).glob(f"{name}.*data"))[0], kind)

        value = read(name, ">f8" if "pickup" in name else ">f4").reshape(-1, *shape)[record + at[0], at[1], at[2]]
        x, y = (read(name).reshape(shape)[at[1:]] for name in ("XC", "YC"))
        return folder / files, folder, at, (x, y, -read("RC")[at[0]], value)

    return cell


def cf(file, names, at, offset=0.0):
    def cell(data):
        with netCDF4.Dataset(data / "failing_backgrounds" / file) as dataset:
            dataset.set_auto_mask(False)
            place = (dataset[name][index] for name, index in zip(names[:3], at[::-1], strict=True))
            return data / "failing_backgrounds" / file, None, at, (*place, dataset[names[3]][0][at] - offset)

    return cell


RESTART, JB = "GYRE_00004446_restart.nc", "assim_background_state_Jb.nc"
SAMPLES = {
    "NEMO 4.2 restart": nemo("nemo4.2", "GYRE_00008892_restart.nc"),
    "NEMO 5.0 Jb": nemo("nemo5.0", JB),
    "NEMO 5.0 by rank": nemo("nemo5.0", RESTART, "two-ranks/GYRE_*.nc", "two-ranks/mesh_mask_0000.nc"),
    "MITgcm globe": mitgcm("global_mds", "*.0000036002.*", (40, 90), (7, 12, 0), "T"),
    "MITgcm tiles": mitgcm("labsea_mds", "[TSUVE]*.0000000024.*", (8, 10), (3, 7, 9), "T"),
    "MITgcm pickup": mitgcm("labsea_mds", "pickup.*", (8, 10), (3, 7, 9), "pickup", 46),
    "MITgcm mnc": mitgcm("labsea_mnc", "state.*.nc", (8, 10), (3, 7, 9), "T"),
    "GLORYS": cf("GLORYS_NA_20120101.nc", ("longitude", "latitude", "depth", "thetao"), (2, 6, 6)),
    "EN4": cf("en4_standin.nc", ("lon", "lat", "depth", "temperature"), (8, 15, 17), 273.15),
}


def write_case(shared_data, folder, sample, text=""):
    files, grid, at, (*place, value) = SAMPLES[sample](shared_data)
    row = (*map(float, place), "potential_temperature", float(value) + 1, 0.5)
    text += "[covariance.temperature]\nsigma = 1\n" + f"[grid]\nfile = '{grid}'\n" * bool(grid)
    case = cases.write_case(folder, [row], text, longitude=[0], latitude=[0], depth=[5])
    case.write_text(case.read_text().replace('"background.nc"', f"'{files}'"))
    return case, at


@pytest.mark.parametrize("sample", SAMPLES)
def test_one_observation(shared_data, tmp_path, sample):
    case, at = write_case(shared_data, tmp_path, sample)
    increment = cases.analyse(case).increment("temperature")
    assert increment[at] == pytest.approx(1 / (1 + 0.5**2), rel=0.02)
    assert np.unravel_index(increment.argmax(), increment.shape) == at


def test_adjoints_and_the_same_bits_on_three_ranks(shared_data, tmp_path, run_parda):
    case, _ = write_case(shared_data, tmp_path, "MITgcm pickup", "[output]\nrestart = true\n")
    tests = check(load_case(case), Communicator.world(), Progress()).tests
    assert max(test.error for test in tests if "adjoint" in test.name) < 1e-12
    alone = cases.analyse(case, output__directory="alone").directory
    assert run_parda("analyse", case, ranks=3).returncode == 0
    names = ["increment.nc", *(path.relative_to(alone) for path in alone.glob("restart/*.data"))]
    assert len(names) == 5 and all((alone / n).read_bytes() == (tmp_path / "out" / n).read_bytes() for n in names)

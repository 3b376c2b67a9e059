"""Analyses on NEMO's real tripolar meshes."""

import json
import tarfile

import netCDF4
import numpy as np
import pytest
from cases import HEADER, NOON, analyse

import parda
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.checking import check

MESHES = {"ORCA2": "mesh_mask_ORCA2.nc4", "ORCA1": "mesh_mask_ORCA1v2_light.nc4"}


def levitus_case(folder, ferret, mesh, text):
    levitus = ferret / "levitus_climatology.cdf"
    head = f'[grid]\nfile = "{mesh}"\n[background]\nfiles = ["{levitus}"]\ntemperature = "in-situ"\n'
    (folder / "case.toml").write_text(head + text)
    return folder / "case.toml"


def top_levels(mesh, path, count):
    """A copy of the mesh that ends after so many levels."""
    with netCDF4.Dataset(mesh) as whole, netCDF4.Dataset(path, "w") as top:
        for name, dimension in whole.dimensions.items():
            top.createDimension(name, count if name == "z" else len(dimension))
        for name, variable in whole.variables.items():
            part = tuple(slice(count if dimension == "z" else None) for dimension in variable.dimensions)
            top.createVariable(name, variable.dtype, variable.dimensions)[:] = variable[part]
    return path


def unit_vectors(longitude, latitude):
    lon, lat = np.radians(longitude), np.radians(latitude)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


@pytest.mark.parametrize(("name", "variable", "length"), [("ORCA2", "temperature", 250), ("ORCA1", "ssh", 200)])
def test_an_observation_beside_the_fold_spreads_roundly_over_it(
    tmp_path, shared_data, ferret, run_parda, name, variable, length
):
    mesh = shared_data / "nemo_orca" / MESHES[name]
    if name == "ORCA1":  # ORCA2 goes to the floor
        mesh = top_levels(mesh, tmp_path / "mesh.nc", 12)
    with netCDF4.Dataset(mesh) as file:
        longitude, latitude = (np.squeeze(file[key][:]).astype(float) for key in ("glamt", "gphit"))
    j = len(latitude) - 3
    i = int(np.argmax(latitude[j, : latitude.shape[1] // 2]))
    observed, value = ("sst", 0.0) if variable == "temperature" else ("ssh", 0.1)
    (tmp_path / "one.csv").write_text(f"{HEADER}\n{NOON},{longitude[j, i]},{latitude[j, i]},0,{observed},{value},0.5\n")
    others = "".join(f"[covariance.{key}]\nsigma = 0\n" for key in ("temperature", "salinity") if key != variable)
    text = f'[[observations]]\nfiles = ["one.csv"]\n{others}[covariance.{variable}]\nsigma = 1\nlength_km = {length}\n'
    path = levitus_case(tmp_path, ferret, mesh, text + "[output]\nanalysis = false\n")

    result = analyse(path)
    surface = result.increment(variable).reshape(-1, *latitude.shape)[0]
    amplitude = surface[j, i] / (0.8 * result.summary["fit"][0]["mean_before"])
    points = unit_vectors(longitude, latitude)
    distance = 6371 * np.linalg.norm(points - points[j, i], axis=-1)
    shape = np.abs(surface / surface[j, i] - np.exp(-(distance**2) / (2 * length**2)))[distance < 2.5 * length].max()
    print(name, "amplitude", amplitude - 1, "shape", shape)
    assert amplitude == pytest.approx(1, abs=0.01)
    assert shape < 0.03
    assert surface[:-2, latitude.shape[1] // 2 :].max() > 0.5 * surface[j, i]

    done = run_parda("analyse", path, "--set=output.directory=four", "--set=covariance.cache=cache", ranks=4)
    assert done.returncode == 0, done.stderr
    for file in ("increment.nc", "assim_background_increments.nc"):
        assert (tmp_path / "four" / file).read_bytes() == (result.directory / file).read_bytes()
    tests = check(parda.load_case(path), Communicator.world(), Progress()).tests
    assert max(test.error for test in tests if "adjoint" in test.name) < 1e-12


def test_the_first_argo_window_lowers_the_misfit_to_the_second(tmp_path, shared_data, ferret, run_parda):
    text = ""
    for days, role in (("01-10", "assimilate"), ("11-20", "verify")):
        with tarfile.open(shared_data / f"argo/indian_201310/nodc_argo_201310_{days}.tar.xz") as archive:
            for number, member in enumerate(member for member in archive if member.isfile()):
                (tmp_path / f"{days}-{number:04}.nc").write_bytes(archive.extractfile(member).read())
        text += f'[[observations]]\nfiles = ["{days}-*.nc"]\nrole = "{role}"\n'
    text += "[solver]\niterations = 15\n[output]\nanalysis = false\n"
    done = run_parda(
        "analyse", levitus_case(tmp_path, ferret, shared_data / "nemo_orca" / MESHES["ORCA2"], text), ranks=2
    )
    assert done.returncode == 0, done.stderr
    fits = [fit for fit in json.loads((tmp_path / "out/summary.json").read_text())["fit"] if fit["role"] == "verify"]
    print(done.stdout)
    assert {fit["variable"] for fit in fits} == {"temperature", "salinity"}
    assert all(fit["rms_after"] < 0.9 * fit["rms_before"] for fit in fits)

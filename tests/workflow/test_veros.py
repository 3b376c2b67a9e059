"""A twin with a real outside model: Veros is cycled through `model.kind = "external"`, on the files that it writes."""

import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from parda import load_case
from parda.cycling.run import cycle
from parda.parallel.communicator import Communicator
from parda.progress import Progress

PYTHON, BASIN = Path(__file__).parents[2] / ".venv/veros/bin/python", Path(__file__).with_name("veros_basin.py")
CASE = """
[background]
files = ["first/snapshot.nc"]
epoch = 2020-01-01T00:00:00Z
[window]
start = 2020-01-02T00:00:00Z
days = 1
[[observations]]
files = ["profiles.csv"]
[cycle]
count = 2
[model]
kind = "external"
"""


def temperature(folder):
    with netCDF4.Dataset(folder / "snapshot.nc") as file:
        return file["temp"][:], [file[name][:] for name in ("zt", "yt", "xt")]


@pytest.mark.skipif(not PYTHON.exists(), reason="Veros is installed by launch/setup --test")
def test_two_cycles_bring_veros_nearer_to_the_truth(tmp_path):
    subprocess.run([PYTHON, BASIN, "twin", tmp_path], check=True, cwd=tmp_path, timeout=600)
    truth, (height, latitude, longitude) = temperature(tmp_path / "truth")
    rows = [
        f"2020-01-0{2 + day},{longitude[i]},{latitude[j]},{-height[k]},potential_temperature,{truth[day, k, j, i]},0.05"
        for day in (0, 1)
        for k, j, i in np.argwhere(~truth.mask[day])
        if i % 3 == j % 3 == 1 + day
    ]
    (tmp_path / "profiles.csv").write_text("\n".join(["time,longitude,latitude,depth,variable,value,error", *rows]))
    (tmp_path / "case.toml").write_text(CASE)
    command = [str(PYTHON), str(BASIN), "day", "{background}", "{increment}", "{output}"]
    records = cycle(load_case(tmp_path / "case.toml", {"model.command": command}), Communicator.world(), Progress())

    assert sum(record["observations"]["used"] for record in records) == len(rows)
    assert not [warning for record in records for warning in record["warnings"] if "dated" in warning]
    cycled, free = (
        np.sqrt(np.mean((temperature(tmp_path / name)[0][-1] - truth[-1]) ** 2))
        for name in ("out/cycle-002/forecast", "free")
    )
    print(f"RMS error on the last day: {cycled:.3f} K, and {free:.3f} K without assimilation")
    assert cycled < free / 2

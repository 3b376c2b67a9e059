"""Twins in which the background is the truth, and a satellite is wrong."""

import json

import netCDF4
import numpy as np
import pytest
from cases import HEADER, analyse, write_case

import parda
from parda.cycling.run import cycle
from parda.formats.results.departures import read_departures
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.page import write_report

AXES = {"longitude": np.arange(50.0), "latitude": np.arange(30.0) + 15, "depth": np.arange(3) * 40.0 + 10}
SST, SATELLITE = 23.8, '[[observations]]\nfiles = ["satellite.csv"]\nbias = true\n'


def scattered(count, day, kind, value, noise, seed):
    random = np.random.default_rng([seed, day])
    x, y = random.uniform((1, 16), (48, 43), (count, 2)).T
    values = value(x, y) + noise * random.normal(size=count)
    return [(f"2020-01-{day:02}T12:00:00Z", *row[:2], 0, kind, row[2], "") for row in zip(x, y, values, strict=True)]


def twin(folder, satellite, buoys, text=""):
    path = write_case(folder, buoys, SATELLITE + text, **AXES)
    lines = "\n".join([HEADER, *(",".join(map(str, row)) for row in satellite)])
    Communicator.world().on_root(lambda: (folder / "satellite.csv").write_text(lines + "\n"))
    return path


def warm_satellite(folder):
    satellite = scattered(2000, 1, "sst", lambda x, y: SST + 0.5, 0.3, 0)
    return twin(folder, satellite, scattered(12, 1, "sst", lambda x, y: SST, 0.1, 1))


def test_a_warm_satellite_beside_a_few_buoys_does_not_warm_the_analysis(tmp_path):
    path = warm_satellite(tmp_path)
    assert analyse(path, **{"observations.1.bias": False}).increment("temperature")[0].mean() > 0.4
    result = analyse(path)
    print(warming := result.increment("temperature")[0].mean(), result.summary["bias"])
    assert abs(warming) < 0.05 and result.summary["bias"][0]["mean"] == pytest.approx(0.5, abs=0.05)
    rows = read_departures(result.directory / "departures.nc")
    assert abs(np.nanmean((rows["value"] - rows["analysis"])[rows["source"] == 1])) < 0.005
    assert "Biases" in write_report(result.directory).read_text()


@pytest.mark.parallel
def test_all_minimisers_find_one_bias(shared_path):
    path, found = warm_satellite(shared_path), []
    for method in ("dual-cg", "psas", "cg"):
        keys = {"solver.method": method, "solver.tolerance": 1e-6, "solver.iterations": 200, "covariance.adapt": False}
        keys |= {"observations.1.thin_km": 600}
        found.append(analyse(path, **keys).summary["bias"][0])
    assert found[1] == pytest.approx(found[0], abs=1e-4) and found[2] == pytest.approx(found[0], abs=1e-4)


def test_a_bias_that_varies_is_recovered_over_five_cycles(tmp_path):
    def bias(x, y):
        return 0.2 + 0.4 * np.sin(2 * np.pi * x / 60) * np.cos((y - 30) / 15)

    satellite = [
        row for day in range(1, 6) for row in scattered(700, day, "sst", lambda x, y: SST + bias(x, y), 0.3, 0)
    ]
    buoys = [row for day in range(1, 6) for row in scattered(30, day, "sst", lambda x, y: SST, 0.1, 1)]
    text = '[window]\nstart = 2020-01-01T00:00:00Z\ndays = 1\n[cycle]\ncount = 5\n[model]\nkind = "persistence"\n'
    cycle(parda.load_case(twin(tmp_path, satellite, buoys, text)), Communicator.world(), Progress())
    last = tmp_path / "out/cycle-005"
    with netCDF4.Dataset(last / "bias.nc") as file:
        found = file["sst_bias_1"][:] + json.loads((last / "bias.json").read_text())["sensors"][0]["offset"]
    truth = bias(*np.meshgrid(AXES["longitude"], AXES["latitude"]))
    print(miss := np.linalg.norm(found - truth) / np.linalg.norm(truth), np.std(found - truth) / truth.std())
    assert miss < 0.2


def test_an_altimeters_offset_is_carried_so_that_a_real_rise_is_kept(tmp_path):
    rises = {}
    for day, level in ((1, 0.4), (2, 0.45)):
        path = twin(tmp_path, scattered(600, day, "ssh", lambda x, y, level=level: level, 0.02, 0), [])
        keys = {"output.directory": f"day{day}"} | ({"bias.previous": "day1"} if day == 2 else {})
        rises[day] = analyse(path, **keys).increment("ssh").mean()
    assert rises == pytest.approx({1: 0, 2: 0.05}, abs=0.005)
    first, second = (json.loads((tmp_path / f"day{day}/bias.json").read_text())["sensors"] for day in (1, 2))
    assert first[0]["offset"] == second[0]["offset"] == pytest.approx(0.4, abs=0.003)

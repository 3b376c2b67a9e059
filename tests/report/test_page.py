import json
import os
import re
import shutil
import subprocess
import tracemalloc
from types import SimpleNamespace
from urllib.parse import unquote

import netCDF4
import numpy as np
import pytest
from full_disk import files_no_larger_than
from grids import flat_mesh

from parda.errors import InputError, RunError
from parda.formats.gridded.domain import Domain
from parda.formats.results.departures import write_departures
from parda.formats.results.fields import write_increment
from parda.grid.fields import Fields, State
from parda.observations.records import Status, Variable, new_records
from parda.parallel.communicator import Communicator
from parda.report import page
from parda.report.increments import read_increments

TEXT = '<b id="x">$\\frac{$ & é</b>'
SUMMARY = {
    "format": 1,
    "ranks": 2,
    "cost": [9.0, 4.0, 3.5],
    "iterations": 2,
    "converged": True,
    "observations": {"read": 4, "used": 2, "rejected": {"bad_position": 1, "verify_only": 1}},
    "seconds": {"total": 2.0, "read": 0.5},
    "peak_memory_bytes": 1e8,
}


def write_folder(folder, records, amplitude=1.0, mesh=None, **summary):
    """An increment that peaks at 175°W, 5°N and 125 m, and an analysis that halves each departure."""
    domain = Domain.from_mesh(mesh or flat_mesh(nz=4), Communicator.alone())
    grid, increment = domain.grid, Fields(domain.grid, ["temperature"])
    distance = np.hypot(grid.longitude() - 185, grid.latitude() - 5) / 3, (grid.depth[:, None, None] - 125) / 50
    increment["temperature"] = amplitude * np.exp(-(distance[0] ** 2) - distance[1] ** 2)
    write_increment(folder / "increment.nc", domain, increment, State(grid, {}), None)
    records["order"] = np.arange(records.size)
    models = {
        "background": 0 * records["value"],
        "analysis": records["value"] / 2,
        "background_error": records["error"],
        "has_default_error": np.zeros(records.size, bool),
    }
    write_departures(
        folder / "departures.nc",
        SimpleNamespace(comm=Communicator.alone(), grid=domain.grid, records=records, **models),
    )
    (folder / "summary.json").write_text(json.dumps(SUMMARY | summary))
    return folder


@pytest.fixture
def empty(tmp_path):
    """The folder of an analysis without observations."""
    counts = {"read": 0, "used": 0, "rejected": {}}
    return write_folder(tmp_path, new_records(0), amplitude=0, cost=[0.0], iterations=0, observations=counts)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    records = new_records(
        4,
        longitude=-175,
        latitude=[5, 5, 5, 3.4e38],
        depth=[10, 125, 0, np.nan],
        variable=[Variable.TEMPERATURE, Variable.TEMPERATURE, Variable.SST, Variable.SALINITY],
        status=[Status.USED, Status.USED, Status.VERIFY_ONLY, Status.BAD_POSITION],
        value=[1, 7, 3, np.nan],
        error=0.5,
        platform=TEXT.encode(),
    )
    folder = tmp_path_factory.mktemp("out") / "<i> $x$"
    folder.mkdir()
    entries = {"warnings": [TEXT], "settings": {"files": TEXT}, "gradient_norm": [4, 1, 0], "checks": {TEXT: 3}}
    parts = [
        {"variable": "temperature", "count": 2, "reduction": 6.6},
        {"variable": TEXT, "count": 1, "reduction": -1.1},
    ]
    sources = [{"source": 0, "name": TEXT, "variables": parts}]
    entries["cost_reduction"] = {"total": 5.5, "remainder": -0.11, "sources": sources}
    entries["bias"] = [{"source": 0, "kind": "ssh", "platform": TEXT, "count": 2, "mean": 0.4, "deviation": 0}]
    entries["ensemble"] = {"members": 5, "weight": 1, "use": TEXT, "localisation_km": 500, "spread": {TEXT: 0.2}}
    entries["covariance"] = {"values": 0, "outliers": 0, "factors": {}, "rms": {}}
    return page.write_report(write_folder(folder, records, **entries))


def test_the_page_gives_the_figures(report):
    text = report.read_text(encoding="utf-8")
    rows = [re.sub("<.*?>", "", row.replace("</td>", "|")) for row in re.findall("<tr>(.*?)</tr>", text)]
    assert "Temperature (K)|2|4.00|2.00|5.00|2.50|−50%|" in rows
    assert "Temperature (K)|2|0.500|3.54|0.500|3.54|" in rows
    assert "SST (K)|5°N to 20°N|1|3.00|1.50|3.00|1.50|−50%|" in rows
    assert "Bad position||1||1||" in rows
    assert "|Temperature|2|6.60|3.30|120.0%||" in rows and "2.0% of it belongs to no observation" in text
    assert any(row.endswith("|All|3|5.50|1.83|100.0%||") for row in rows)
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', text))


def test_a_browser_shows_every_image_and_users_text_as_text(report, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    # The page allows no script, so one around it does the looking.
    (tmp_path / "probe.html").write_text(f"""<iframe width="1200" src="{report.as_uri()}" onload="
        const page = this.contentDocument;
        document.body.textContent = encodeURIComponent(JSON.stringify({{
            widths: [...page.images].map(image => image.naturalWidth),
            strays: page.querySelectorAll('b, i').length,
            warning: page.querySelector('.warnings').innerText,
            headings: [...page.querySelectorAll('h2')].map(heading => heading.innerText),
            overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
        }}))"></iframe>""")
    options = ["headless", "disable-gpu", "no-first-run", "disable-background-networking", "disable-component-update"]
    options += ["disable-sync", "disable-quic", "allow-file-access-from-files", f"user-data-dir={tmp_path}/profile"]
    options += ["no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *(f"--{option}" for option in options), "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(unquote(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert seen.pop("headings") == [title for title, _ in page.SECTIONS if title not in ("Forcing", "Analysis error")]
    assert seen == {"widths": [1540] * 8, "strays": 0, "warning": TEXT, "overflow": 0}


@pytest.mark.parametrize("upside_down", [False, True])
def test_maps_and_sections_go_through_the_peak(tmp_path, upside_down):
    path = write_folder(tmp_path, new_records(0)) / "increment.nc"
    if upside_down:
        with netCDF4.Dataset(path, "a") as dataset:
            for name in ("depth", "depth_bounds", "temperature"):
                dataset[name][:] = dataset[name][::-1]
    increments = read_increments(path)
    assert [image.title for image in increments.maps] == ["Temperature at 25 m", "Temperature at 125 m"]
    values = increments.maps[1].values
    places = np.broadcast_arrays(*increments.extent.pixels(*values.shape[::-1]))
    assert [place[values == 1].mean() for place in places] == pytest.approx([185, 5], abs=0.1)
    assert [image.title for image, _ in increments.sections] == ["Temperature along 5°N", "Temperature along 175°W"]
    for image, _ in increments.sections:
        assert np.nanmax(image.values, axis=1) == pytest.approx(np.exp([-4, -1, 0, -1]))
    assert increments.faces.tolist() == [0, 50, 100, 150, 200]


def test_memory_does_not_grow_with_a_field(tmp_path, monkeypatch):
    monkeypatch.setattr("parda.report.increments.PIXELS", 40)
    path = write_folder(tmp_path, new_records(0), mesh=flat_mesh(step=0.4, nz=100)) / "increment.nc"
    tracemalloc.start()
    read_increments(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * 101 * 101 * 100


def test_no_observations(empty):
    text = page.write_report(empty).read_text(encoding="utf-8")
    assert "No observations were read" in text and "The increment is zero." in text and "<img" not in text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", None, "Name the output folder"),
        ("summary.json", json.dumps({"format": 2}), "format 2.* as new as"),
        ("summary.json", json.dumps(SUMMARY)[:50], "damaged"),
        ("summary.json", "[]", "damaged"),
        ("summary.json", json.dumps(SUMMARY | {"cost": "low"}), "entry cost"),
        ("increment.nc", None, "does not exist"),
        ("increment.nc", 2, "parda_format 2"),
        ("departures.nc", 2, "parda_format 2"),
        ("departures.nc", "text", "not a NetCDF"),
    ],
)
def test_a_wrong_folder_is_refused(empty, name, content, message):
    if content is None:
        (empty / name).unlink()
    elif isinstance(content, str):
        (empty / name).write_text(content)
    else:
        with netCDF4.Dataset(empty / name, "a") as dataset:
            dataset.parda_format = content
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        page.write_report(empty)
    assert not (empty / "report.html").exists()


def test_a_full_disk_leaves_the_earlier_report(empty):
    (empty / "report.html").write_text("earlier")
    with pytest.raises(RunError, match="File too large"), files_no_larger_than(1000):
        page.write_report(empty)
    assert (empty / "report.html").read_text() == "earlier" and len(list(empty.iterdir())) == 4

"""`parda.assimilate` against the analysis of the same data in files."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import linear_water, scattered_rows, write_case
from lockstep import from_first_rank

import parda
from parda.formats.models.recognition import read_background, read_domain
from parda.formats.observations import read_observations
from parda.formats.observations.frames import as_table
from parda.formats.xarray_view import DatasetView
from parda.parallel.communicator import Communicator
from parda.settings.held import HeldName, holding
from parda.settings.inputs import BackgroundSettings

pytestmark = pytest.mark.filterwarnings("ignore:The increment makes")
KEYS = {"window.start": "2020-01-01", "window.days": 1, "covariance.temperature.length_km": 150}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A case with land and two times, and its result."""
    folder = from_first_rank(lambda: tmp_path_factory.mktemp("case"))
    levels = np.full((9, 12), 4)
    levels[:2, :3], levels[5, 5] = 0, 2
    write_case(
        folder,
        scattered_rows(40, (1, 10), (31, 38), 250),
        longitude=np.arange(12.0),
        latitude=30 + np.arange(9.0),
        depth=[10, 50, 150, 300],
        levels=levels,
        water=lambda depth, day: linear_water(depth + 5 * day),
        days=[0, 1],
    )
    return folder, parda.analyse(parda.load_case(folder / "case.toml", KEYS))


@pytest.fixture
def inputs(files):
    with xr.open_dataset(files[0] / "background.nc") as background:
        yield background, pd.read_csv(files[0] / "observations.csv", float_precision="round_trip")


@pytest.mark.parallel
def test_it_gives_the_files_results_and_writes_nothing(files, inputs, tmp_path, monkeypatch):
    (background, observations), expected = inputs, parda.open_result(files[0] / "out")
    background = background.transpose("lon", "time", "lat", "depth").load()
    kept = background.copy(deep=True), observations.copy(deep=True)
    monkeypatch.chdir(tmp_path)
    result = parda.assimilate(background, observations, KEYS)
    assert not os.listdir() and result.directory is None
    assert background.identical(kept[0]) and observations.equals(kept[1])
    assert float(abs(result.increments.temperature).max()) > 0.1
    assert result.increments.temperature[0, 0, 0].isnull()
    xr.testing.assert_identical(result.increments, expected.increments)
    xr.testing.assert_identical(result.analysis, expected.analysis)
    pd.testing.assert_frame_equal(result.departures, expected.departures, check_exact=True)
    assert result.summary["cost"] == expected.summary["cost"] == files[1].summary["cost"]
    assert list(result.departures["variable"]) == list(observations["variable"])
    assert (result.departures["time"] == pd.Timestamp("2020-01-01 12:00")).all()
    assert (result.departures["status"] == "used").sum() == result.summary["observations"]["used"]
    assert np.array_equal(result.increment("ssh").filled(np.nan), result.increments.ssh, equal_nan=True)


def test_an_analysis_is_a_background_and_each_table_a_source(inputs):
    background, observations = inputs
    first = parda.assimilate(background, observations, KEYS | {"output.error_members": np.int64(2)})
    assert float(first.dataset("analysis_error.nc").temperature_analysis_error.max()) > 0
    keys = KEYS | {"window.start": np.datetime64("2020-01-01"), "observations.1.role": "verify"}
    second = parda.assimilate(first.analysis, [observations[:30], observations[30:]], keys).departures
    assert set(second["status"][second["source"] == 1]) <= {"verify_only", "on_land", "below_floor"}
    at_noon = background.mean("time").temperature - background.temperature[0]  # it has lost the background's trend
    rows = (second["variable"] == "sst") & second["background"].notna()
    expected = first.departures["analysis"][rows] - float(at_noon.mean())
    assert rows.any() and np.allclose(second["background"][rows], expected, atol=1e-9)


def records_of(frame):
    with holding({(path := Path("<table>")): as_table(frame, "table")}):
        return np.concatenate(list(read_observations(path)))


PLAIN = pd.DataFrame(
    {
        "time": ["2020-01-01T12:00:00Z", "2020-07-01T23:30:15Z", None],
        "longitude": [0.1 + 0.2, 2.0, 3.0],
        "latitude": 40,
        "depth": [5.0, None, 7.5],
        "variable": ["salinity", "sst", "temperature"],
        "value": [35.0, 1 / 3, 20.0],
        "error": [None, 0.5, 0.25],
        "platform": ["1901234", None, "42"],
    }
)
TIMES = pd.to_datetime(PLAIN["time"])
FORMS = {
    "plain": PLAIN,
    "naive times": PLAIN.assign(time=TIMES.dt.tz_convert(None).astype("M8[s]")),
    "a zone with summer time": PLAIN.assign(time=TIMES.dt.tz_convert("Europe/Paris")),
    "Timestamp objects": PLAIN.assign(time=TIMES.dt.tz_convert("Asia/Kolkata").astype(object)),
    "categoricals": PLAIN.assign(time=TIMES).astype(dict.fromkeys(["time", "variable", "platform"], "category")),
    "nullable": PLAIN.convert_dtypes(),
    "numbered platforms": PLAIN.assign(platform=[1901234, None, 42]),
    "bytes": PLAIN.assign(platform=[b"1901234 ", None, b"42"]),
    "indexed": PLAIN.assign(time=TIMES).set_index(["time", "platform"]),
    "nameless index of times": PLAIN.drop(columns="time").set_axis(pd.DatetimeIndex(TIMES.rename(None))),
    "repeated index, other columns": PLAIN.set_axis([7, 7, 1]).assign(remark='a, "b"\nc').rename(columns=str.upper),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_pandas_holds_them(form):
    records = records_of(FORMS[form])
    assert not records["status"].any()
    assert records["time"].astype("M8[s]").astype(str).tolist() == ["2020-01-01T12:00:00", "2020-07-01T23:30:15", "NaT"]
    assert records["platform"].tolist() == [b"1901234", b"", b"42"]
    assert records["variable"].tolist() == [2, 3, 0]
    for name in ("longitude", "value", "error"):
        assert np.array_equal(records[name], PLAIN[name], equal_nan=True)


def read(background, grid=None):
    """The times and the last state, from paths or Datasets."""
    names = [HeldName(f"<{n}>") if isinstance(each, xr.Dataset) else each for n, each in enumerate(background)]
    settings = BackgroundSettings(files=names)
    pairs = zip(settings.files, background, strict=True)
    with holding({path: DatasetView(each, path) for path, each in pairs if isinstance(each, xr.Dataset)}):
        series = read_background(read_domain(Communicator.world(), grid, settings), settings)
        state = series.state(series.times.size - 1)
        return series.times.tolist(), {name: each.tobytes() for name, each in (state.own or state).values.items()}


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_packed_values_and_calendars_keep_their_bits(inputs, tmp_path, calendar):
    packing = {"dtype": "i2", "scale_factor": np.float32(7.3e-4), "add_offset": np.float32(21), "_FillValue": -32767}
    made = inputs[0].assign_coords(
        time=("time", [58.5, 61.25], {"units": "days since 2020-01-01", "calendar": calendar})
    )
    made.to_netcdf(tmp_path / "packed.nc", encoding={"temperature": packing})
    expected = read([tmp_path / "packed.nc"])
    for options in ({}, {"decode_cf": False}):
        with xr.open_dataset(tmp_path / "packed.nc", **options) as opened:
            assert read([opened]) == expected
            assert read([opened.isel(time=1)]) == (expected[0][1:], expected[1])
    changed = xr.load_dataset(tmp_path / "packed.nc")
    changed["temperature"].values += 2e-4  # less than half a step of the packing, which it still declares
    old, new = (np.frombuffer(each[1]["temperature"], "f4") for each in (expected, read([changed])))
    assert np.allclose((new - old)[old > 0], 2e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("pattern", "grid"),
    [
        ("nemo_gyre/4.0/GYRE*.nc", "nemo_gyre/4.0/mesh_mask.nc"),
        ("failing_backgrounds/GLORYS_NA_20120101.nc", None),
    ],
)
def test_real_backgrounds_in_any_order(shared_data, pattern, grid):
    paths, grid = sorted(shared_data.glob(pattern)), grid and shared_data / grid
    assert read([xr.load_dataset(path).transpose() for path in paths], grid) == read(paths, grid)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda b, o: (b.temperature, o, {}), "background must be an xarray.Dataset .* not a DataArray"),
        (lambda b, o: (b, o.to_numpy(), {}), "observations must be a pandas.DataFrame"),
        (lambda b, o: (b.drop_vars("salinity"), o, {}), "No salinity variable was found in <background>"),
        (lambda b, o: (b, o.drop(columns="latitude"), {}), "<observations>.*latitude"),
        (lambda b, o: (b, o, {"solver.iteration": 3}), "Did you mean solver.iterations"),
        (lambda b, o: (b, o, {"background.files": "a.nc"}), "would replace the argument"),
        (lambda b, o: (b, o, {"output.feedback": True}), "writes none"),
    ],
)
def test_bad_arguments(inputs, change, message):
    with pytest.raises(parda.InputError, match=message):
        parda.assimilate(*change(*inputs))


@pytest.mark.parallel
def test_ranks_may_not_share_the_table_out(inputs):
    comm = Communicator.world()
    if comm.size == 1:
        pytest.skip("it takes several ranks")
    with pytest.raises(parda.InputError, match="ranks differ in <observations>"):
        parda.assimilate(inputs[0], inputs[1][comm.rank :: comm.size])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "Cannot read"),
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format": 2}', "Upgrade"),
        ('{"format": 1}', "damaged"),
    ],
)
def test_a_folder_without_a_result(tmp_path, text, message):
    if text:
        (tmp_path / "summary.json").write_text(text)
    with pytest.raises(parda.InputError, match=message):
        parda.open_result(tmp_path)

"""Compressed files, and files that claim more than they hold."""

import bz2
import gzip
import tempfile

import netCDF4
import pytest
from observation_files import DAYS, DEPTH, TEMPERATURE, read_all, series, write_netcdf

from parda.errors import InputError
from parda.formats.observations import compressed, recognise, write_table


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path / "scratch"))
    folder.mkdir()
    return folder


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_compressed_files_give_the_same_records_and_leave_nothing(tmp_path, scratch, pack):
    netcdf, table, packed = write_netcdf(tmp_path / "a.nc", series()), tmp_path / "a.csv", tmp_path / "packed"
    write_table(table, read_all(netcdf))
    for plain in (netcdf, table):
        packed.write_bytes(pack(plain.read_bytes()))
        assert read_all(packed).tobytes() == read_all(plain).tobytes()
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(bytes(100))[:-9], "is cut off or damaged"),
        (gzip.compress(b""), "is empty"),
        (gzip.compress(b"CDF\x01\0\0"), "is cut off"),
        (gzip.compress(gzip.compress(b"again")), "is an archive"),
        (3 * gzip.compress(bytes(500)), "unpacks to more than the limit"),
    ],
    ids=range(5),
)
def test_a_bad_compressed_file_is_named(tmp_path, scratch, monkeypatch, content, words):
    monkeypatch.setattr(compressed, "MAX_UNPACKED_BYTES", 1000)
    (path := tmp_path / "a.nc.gz").write_bytes(content)
    with pytest.raises(InputError) as raised:
        read_all(path)
    assert str(raised.value).startswith(f"{path} {words}") and not list(scratch.iterdir())


@pytest.mark.parametrize("data", ["temperature", "sla", "analysed_sst", "smap_sss"])
def test_values_that_are_only_declared_are_refused(tmp_path, data):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("n", 10**12)
        described = {"time": DAYS, "lon": {}, "lat": {}, "depth": DEPTH, data: TEMPERATURE}
        for name, attributes in described.items():
            file.createVariable(name, "f4", "n", chunksizes=[1000]).setncatts(attributes)
    with pytest.raises(InputError, match="declares 1,000,000,000,000 values"):
        read_all(path)


def test_unwritten_values_without_a_fill_value_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(recognise, "_FEW_VALUES", 1000)
    path = write_netcdf(tmp_path / "a.nc", series(TEMP=None, time=("", 0.0, DAYS)))
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("n", 10**6)
        file.createVariable("sst", "i1", "n", chunksizes=[1000]).units = "degC"
    with pytest.raises(InputError, match="can hardly be measurements"):
        read_all(path)

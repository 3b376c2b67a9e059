import gzip

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from observation_files import chars, write_netcdf

from parda.errors import InputError
from parda.formats.netcdf import attribute, find_variable, open_dataset, read_text, read_values, require_variable

NAN = np.nan


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("record_variables", [0, 1, 2])
def test_a_whole_file_opens_and_any_cut_is_refused(tmp_path, file_format, record_variables):
    path = tmp_path / "cut.nc"
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.title = "odd"
        file.createDimension("t", None)
        file.createDimension("x", 3)
        file.createVariable("fixed", "f8", ["x"])[:] = 1
        for number in range(record_variables):
            file.createVariable(f"record{number}", "i2", ["t", "x"])[:4] = 1
    whole = path.read_bytes()
    with open_dataset(path) as dataset:
        assert read_values(dataset["fixed"]).sum() == 3
    # The last two bytes may be padding.
    for size in np.linspace(8, len(whole) - 3, 25).astype(int):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut\.nc is cut off"), open_dataset(path):
            pass


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "does not exist"), (b"", "empty"), (b"<html>", "not a NetCDF"), (gzip.compress(b"CDF", mtime=0), "Unpack")],
)
def test_a_wrong_file_is_named(tmp_path, content, cause):
    path = tmp_path / "wrong.nc"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=f"wrong.nc.*{cause}"), open_dataset(path):
        pass


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="folder"), open_dataset(tmp_path):
        pass


def test_damage_met_while_reading_is_an_input_error(tmp_path):
    path = tmp_path / "damaged.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", 50_000)
        file.createVariable("v", "f8", ["x"], zlib=True)[:] = np.random.default_rng(0).random(50_000)
    content = bytearray(path.read_bytes())
    content[100_000:101_000] = bytes(1000)
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"damaged\.nc is damaged"), open_dataset(path) as dataset:
        read_values(dataset["v"])


def test_other_errors_pass_through(tmp_path):
    with pytest.raises(RuntimeError, match="mine"), open_dataset(write_netcdf(tmp_path / "a.nc", {})):
        raise RuntimeError("mine")


PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(10)}


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.float32([1, 99999]), {"_fillvalue": 99999.0}, [1, NAN]),
        (np.float32([1, 99999]), {"_Fillvalue": np.float32(99999)}, [1, NAN]),
        (np.float32([1, 1e20]), {"missing_value": 1e20}, [1, NAN]),
        (np.float32([1, -9, -99]), {"missing_value": [-9, -99]}, [1, NAN, NAN]),
        (np.float32([1, -999]), {"missing_value": "-999"}, [1, NAN]),
        (np.float32([1, 9.96921e36]), {}, [1, NAN]),
        (np.int16([-32767, 5]), {"_FillValue": 5}, [-32767, NAN]),
        (np.int8([-127, 5]), {}, [-127, 5]),
        (np.int8([-56, -1]), {"_Unsigned": "true", "_FillValue": -1}, [200, NAN]),
        (np.int8([-56, -2]), {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [200, NAN]),
        (np.int16([150, 3100]), {**PACKED, "valid_range": np.int16([0, 3000])}, [11.5, NAN]),
        (np.int16([150, 3000, 3100]), {**PACKED, "valid_range": np.float32([-5, 40])}, [11.5, 40, NAN]),
        (np.int16([150, 3100]), {**PACKED, "valid_range": np.float32([100, 3000])}, [11.5, NAN]),
        (np.float32([0.1, 0.2]), {"valid_max": 0.1}, [np.float32(0.1), NAN]),
        (np.float32([1, 2]), {"valid_min": 0.0, "valid_max": 0.0}, [1, 2]),
    ],
)
def test_missing_and_packed_values(tmp_path, stored, attributes, expected):
    with open_dataset(write_netcdf(tmp_path / "a.nc", {"v": ("x", stored, attributes)})) as dataset:
        assert_allclose(read_values(dataset["v"]), expected, rtol=1e-14)
        assert_allclose(read_values(dataset["v"], 0, np.float32), expected[0], rtol=1e-6)
        assert dataset["v"].mask  # the library's own settings are left as they were


def test_names_in_any_case_and_text(tmp_path):
    variables = {
        "Name": ("n width", chars([" ab", "c\0junk"], 8), {"Long_Name": "who"}),
        "label": ("n", ["é ", "x"]),
    }
    with open_dataset(write_netcdf(tmp_path / "a.nc", variables)) as dataset:
        name = find_variable(dataset, "other", "NAME")
        assert attribute(name, "long_name") == "who"
        assert read_text(name).tolist() == [b"ab", b"c"]
        assert read_text(dataset["label"]).tolist() == ["é".encode(), b"x"]
        with pytest.raises(InputError, match=r"a\.nc has no variable salt"):
            require_variable(dataset, "salt")
        with pytest.raises(InputError, match="Name holds text"):
            read_values(name)

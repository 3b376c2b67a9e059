"""IODA files of versions 1 to 3, written here to their layouts."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from observation_files import read_told, seconds

from parda.errors import InputError
from parda.observations.records import Status, Variable

PLACE = {"MetaData/longitude": [1.0, 2], "MetaData/latitude": [3.0, 4]}
COUNTED = {"MetaData/dateTime": ([-3600, 0], "seconds since 2018-04-15T12:00:00Z")}
SPELT = {"MetaData/datetime": ["2018-04-15T11:00:00Z", "2018-04-15T12:00:00Z"]}


def write(path, variables, grouped=True):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("Location", 2)
        for name, entry in (PLACE | variables).items():
            values, units = entry if isinstance(entry, tuple) else (entry, "")
            values, text = np.array(values), isinstance(values[0], str)
            stored = name if grouped else "@".join(reversed(name.split("/")))
            variable = file.createVariable(stored, str if text else values.dtype, "Location")
            variable[:] = values.astype(object) if text else values
            if units:
                variable.units = units
    return path


@pytest.mark.parametrize(
    ("name", "metadata", "grouped"),
    [
        ("waterTemperature", COUNTED | {"MetaData/depthBelowWaterSurface": [5.0, 50]}, True),
        ("sea_water_temperature", SPELT | {"MetaData/depth": [5.0, 50]}, True),
        ("sea_water_temperature", SPELT | {"MetaData/depth": [5.0, 50]}, False),
    ],
)
def test_profiles(tmp_path, name, metadata, grouped):
    variables = metadata | {
        f"ObsValue/{name}": ([293.15, 283.15], "K"),
        f"ObsError/{name}": [0.5, 0.25],
        f"PreQC/{name}": [0, 2],
        "MetaData/stationIdentification": ["A", "B"],
        "ObsValue/airTemperature": [1.0, 2],
    }
    records, told = read_told(write(tmp_path / "a.nc", variables, grouped))
    assert_allclose(records["value"], [20, 10])
    assert records[["time", "longitude", "latitude", "depth", "error", "platform", "status"]].tolist() == [
        (seconds("2018-04-15T11"), 1, 3, 5, 0.5, b"A", 0),
        (seconds("2018-04-15T12"), 2, 4, 50, 0.25, b"B", Status.QUALITY_FLAG),
    ]
    assert (told.format, list(told.left), told.warnings) == ("IODA", ["airTemperature"], [])


@pytest.mark.parametrize(("values", "units"), [([20.0, 10], "K"), ([20.0, 10], ""), ([293.15, 283.15], "")])
def test_temperature_units_are_judged_by_range_with_a_warning(tmp_path, values, units):
    records, told = read_told(write(tmp_path / "a.nc", COUNTED | {"ObsValue/seaSurfaceTemperature": (values, units)}))
    assert_allclose(records["value"], [20, 10])
    assert "By its values" in told.warnings[0]


def test_sea_level_with_fractions_for_flags(tmp_path):
    name = "absoluteDynamicTopography"
    path = write(tmp_path / "adt_j3.nc", COUNTED | {f"ObsValue/{name}": [0.5, 1], f"PreQC/{name}": [0.3, 0.4]})
    records, told = read_told(path)
    assert records[["variable", "anomaly", "platform", "status"]].tolist() == 2 * [(Variable.SSH, True, b"j3", 0)]
    assert "fractions" in told.warnings[0] and not read_told(path, flags={f"PreQC/{name}": False})[1].warnings


def test_a_file_of_other_variables_is_refused_unless_the_source_names_one(tmp_path):
    path = write(tmp_path / "a.nc", COUNTED | {"ObsValue/skinSalt": [35.0, 36]})
    with pytest.raises(InputError, match="IODA file of skinSalt"):
        read_told(path)
    assert read_told(path, variables={"skinSalt": "sss"})[0]["value"].tolist() == [35, 36]

"""The biases that an analysis leaves for the next: each sensor's offset, and a map for each smooth field."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats import store
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.parameters import read_parameter
from parda.formats.results.fields import write_parameters
from parda.observations.biases import Sensor
from parda.settings.held import held

OFFSETS, MAPS = "bias.json", "bias.nc"
_FORMAT = 1
_UNITS = {"sst": "K", "salinity": "1e-3"}


def write_offsets(path: Path, offsets: Mapping[Sensor, float], mapped: list[Sensor]) -> None:
    """Not collective."""
    rows = [sensor._asdict() | {"offset": offset, "has_map": sensor in mapped} for sensor, offset in offsets.items()]
    if held(path.parent) is None:
        store.write_record(path, {"format": _FORMAT, "sensors": rows})


def write_maps(path: Path, domain: Domain, maps: Mapping[Sensor, np.ndarray]) -> None:
    """Collective."""
    write_parameters(
        path,
        domain,
        {
            _name(sensor): (field, _UNITS[sensor.kind], f"bias of observations.{sensor.source}, less its offset")
            for sensor, field in maps.items()
        },
    )


def read_biases(folder: Path, domain: Domain) -> tuple[dict[Sensor, float], dict[Sensor, np.ndarray]]:
    """The offsets and the maps. Collective."""
    offsets, mapped = domain.grid.comm.on_root(lambda: _read_offsets(folder / OFFSETS))
    maps = {}
    for sensor in mapped:
        field = read_parameter(domain, folder / MAPS, [_name(sensor)])
        if field is None or field.ndim != 2:
            raise InputError.shared(f"{folder / MAPS} lacks the map {_name(sensor)}. Run that analysis again.")
        maps[sensor] = field.astype(float)
    return offsets, maps


def _read_offsets(path: Path) -> tuple[dict[Sensor, float], list[Sensor]]:
    try:
        record = store.read_record(path)
    except store.Damaged as damage:
        raise InputError(f"{damage}. bias.previous must be the output folder of an analysis with biases.") from None
    if record["format"] > _FORMAT:
        raise InputError(f"{path} is from a later parda. Upgrade parda.")
    rows = {Sensor(row["source"], row["kind"], row["platform"]): row for row in record["sensors"]}
    return {sensor: row["offset"] for sensor, row in rows.items()}, [s for s, row in rows.items() if row["has_map"]]


def _name(sensor: Sensor) -> str:
    return f"{sensor.kind}_bias_{sensor.source}"

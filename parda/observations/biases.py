"""Which values have a bias to estimate, and a first guess of it. Every call is collective."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from parda.observations.errors import kinds_of
from parda.observations.offsets import measure_offsets
from parda.observations.records import Status, is_live
from parda.observations.system import ObservingSystem

KINDS = ("sst", "salinity", "ssh")
_SURFACE_METRES = 10.0


class Sensor(NamedTuple):
    """Values that share an offset. Only altimeters are told apart by platform."""

    source: int
    kind: str
    platform: str = ""


class Biases:
    """Made after the comparison with the background.

    `offsets` has the first guess for each of the `sensors`, and `numbers` each record's sensor, or -1.
    """

    def __init__(self, system: ObservingSystem, carried: Mapping[Sensor, float]) -> None:
        records, comm = system.records, system.comm
        self.sensors: list[Sensor] = []
        self.offsets: list[float] = []
        self.counts: list[int] = []
        self.numbers = np.full(records.size, -1, np.int32)
        self.unanchored: list[str] = []
        is_biased, departures = system.is_biased(), records["value"] - system.background
        kinds, at_surface = kinds_of(records, (*KINDS, "temperature")), records["depth"] <= _SURFACE_METRES
        for number, kind in enumerate(KINDS):
            screening = system.screening.model_copy(update={"platform_offsets": kind == "ssh", "robust_offsets": True})
            rows = np.flatnonzero(is_live(records) & is_biased & at_surface & (kinds == number))
            means, group = measure_offsets(comm, records, rows, departures[rows], screening)
            if not means:
                continue
            self.numbers[rows] = len(self.sensors) + group
            alike = np.isin(kinds, [number, len(KINDS)] if kind == "sst" else number) & at_surface
            rows = np.flatnonzero((records["status"] == Status.USED) & ~is_biased & alike)
            anchors = measure_offsets(comm, records, rows, departures[rows], screening)[0]
            sensors = [Sensor(mean.source, kind, mean.platform) for mean in means]
            # The background's own mean error, by those who can tell it: the anchors, or else the sensors known before.
            errors = [(mean.metres, mean.values) for mean in anchors] or [
                (mean.metres - carried[sensor], mean.values)
                for sensor, mean in zip(sensors, means, strict=True)
                if sensor in carried
            ]
            error = sum(mean * count for mean, count in errors) / max(sum(count for _, count in errors), 1)
            self.sensors += sensors
            self.counts += [mean.values for mean in means]
            self.offsets += [carried.get(s, mean.metres - error) for s, mean in zip(sensors, means, strict=True)]
            self.unanchored += [kind] * (not anchors)
        self.uncorrected = comm.count(np.count_nonzero(is_live(records) & is_biased & (self.numbers < 0)))

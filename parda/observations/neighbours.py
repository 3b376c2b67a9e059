"""What the departures around each value are, from sums over boxes: no pair of values is ever compared."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parda.grid.mesh import EARTH_RADIUS
from parda.observations.groups import Tally, group_key, number_groups, platform_keys
from parda.observations.records import AT_SURFACE, Variable, is_among
from parda.parallel.communicator import Communicator

_QUANTUM, _LARGEST = 1e-3, 60.0  # departures are summed as whole numbers, which is exact in any order
_LAYERS = 32


def layer_of(depth: np.ndarray) -> np.ndarray:
    """Layers that are 16 m thick at the surface and 700 m at 2,000 m."""
    return (np.log1p(np.maximum(depth, 0) / 40) / np.log(1.4)).astype(np.int16)


class Around(NamedTuple):
    """The departures of the other witnesses near each value. Each witness has the same weight."""

    witnesses: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    alike: np.ndarray  # their RMS, with those of the other sign than the value's counted as 0


class Neighbours:
    """The departures of `records[rows]`, by variable, depth layer and box. Collective.

    A faulty sensor must not vouch for itself, so a witness is all the profiles of a platform, or all else that a
    platform gives at one place. Each value of SST or sea level is a witness.
    """

    def __init__(
        self, comm: Communicator, records: np.ndarray, rows: np.ndarray, departures: np.ndarray, profiled: np.ndarray
    ) -> None:
        self._comm = comm
        self._longitude, self._latitude = records["longitude"][rows] % 360, records["latitude"][rows]
        variable = records["variable"][rows].astype(np.int16)
        variable[variable == Variable.POTENTIAL_TEMPERATURE] = Variable.TEMPERATURE
        self._layer = variable * _LAYERS + layer_of(records["depth"][rows])
        self._departure = np.rint(np.clip(departures, -_LARGEST, _LARGEST) / _QUANTUM).astype(np.int64)
        self._grouped = ~is_among(records, AT_SURFACE)[rows]
        grouped = rows[self._grouped]
        self._roams = np.zeros(rows.size, bool)
        self._roams[self._grouped] = profiled[grouped] & (records["platform"] != b"")[grouped]
        place = (axis[self._grouped].view(np.int64) for axis in (self._longitude, self._latitude))
        self._witness = np.zeros(rows.size, np.int64)
        self._witness[self._grouped] = group_key(
            platform_keys(records, grouped), *(axis * ~self._roams[self._grouped] for axis in place)
        )

    def around(self, kilometres: float, asked: np.ndarray | slice = np.s_[:]) -> Around:
        """For the asked values, over their box of this size and the eight beside it."""
        comm, grouped, boxes = self._comm, self._grouped, _Boxes(kilometres)
        box = boxes.of(self._layer, self._longitude, self._latitude)
        terms = _terms(self._departure[grouped], box[grouped])
        reports = Tally(comm, group_key(self._witness[grouped], box[grouped]), terms)
        means = _means(reports.sums)
        totals = Tally(
            comm,
            np.concatenate([box[~grouped], means[:, -1]]),
            np.concatenate([_terms(self._departure[~grouped]), means[:, :-1]]),
        )

        box, witness, grouped, departure = box[asked], self._witness[asked], grouped[asked], self._departure[asked]
        number, first = number_groups(box)
        sums = np.sum([totals.at(beside) for beside in boxes.beside(box[first])], axis=0)[number]
        sums -= _terms(departure) * ~grouped[:, None]
        roams = self._roams[asked]
        fixed = grouped & ~roams
        sums[fixed] -= _means(reports.at(group_key(witness[fixed], box[fixed])))[:, :-1]
        number, first = number_groups(group_key(witness[roams], box[roams]))
        witness, box = witness[roams][first], box[roams][first]
        own = [_means(reports.at(group_key(witness, beside)))[:, :-1] for beside in boxes.beside(box)]
        sums[roams] -= np.sum(own, axis=0)[number]

        witnesses, total, above, below = sums.T
        weight = 1 / np.maximum(witnesses, 1)
        mean = total * weight * _QUANTUM
        variance = np.maximum((above + below) * weight * _QUANTUM**2 - mean**2, 0)
        return Around(
            witnesses.copy(), mean, variance, np.sqrt(np.where(departure > 0, above, below) * weight) * _QUANTUM
        )


def _terms(departure: np.ndarray, *more: np.ndarray) -> np.ndarray:
    squares = (np.maximum(departure, 0) ** 2, np.minimum(departure, 0) ** 2)
    return np.stack([np.ones_like(departure), departure, *squares, *more], axis=1)


def _means(sums: np.ndarray) -> np.ndarray:
    return sums // np.maximum(sums[:, :1], 1)


class _Boxes:
    """Nearly square boxes in bands of latitude, numbered through all layers."""

    def __init__(self, kilometres: float) -> None:
        self._bands = bands = round(np.pi * EARTH_RADIUS / (1000 * kilometres))
        self._lengths = np.rint(2 * bands * np.sin((np.arange(bands) + 0.5) * (np.pi / bands))).astype(np.int64)

    def of(self, layer: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        band = np.minimum(((latitude + 90) * (self._bands / 180)).astype(np.int64), self._bands - 1)
        return self._number(layer.astype(np.int64), band, longitude / 360, 0)

    def beside(self, box: np.ndarray) -> Iterator[np.ndarray]:
        """Nine arrays: each box itself and those around it; -1 beyond a pole."""
        row, column = np.divmod(box, 2 * self._bands)
        layer, band = np.divmod(row, self._bands)
        turns = (column + 0.5) / self._lengths[band]
        for other in (band - 1, band, band + 1):
            inside = np.clip(other, 0, self._bands - 1)
            for step in (-1, 0, 1):
                yield np.where(other == inside, self._number(layer, inside, turns, step), -1)

    def _number(self, layer: np.ndarray, band: np.ndarray, turns: np.ndarray, step: int) -> np.ndarray:
        length = self._lengths[band]
        return (layer * self._bands + band) * (2 * self._bands) + ((turns * length).astype(np.int64) + step) % length

"""The constant by which an altimeter's sea level differs from the model's, which is not information."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from parda.observations.groups import Tally, group_key, number_groups, platform_keys
from parda.observations.statistics import group_means
from parda.parallel.communicator import Communicator
from parda.settings.observations import Screening

_FEWEST = 5  # an offset of fewer values would take most of their signal, so such platforms share one
_BIN, _BINS = 0.01, 4001  # departures are counted by the centimetre, out to ±20 m
_OUTLIER_DEVIATIONS, _LEAST_OUTLIER = 5 * 1.4826, 0.25  # median absolute deviations; metres
_NAMED = 8


class Offset(NamedTuple):
    source: int
    platform: str  # empty for those without an offset of their own
    metres: float  # added to the model's sea level
    values: int


def measure_offsets(
    comm: Communicator, records: np.ndarray, rows: np.ndarray, departures: np.ndarray, screening: Screening
) -> tuple[list[Offset], np.ndarray]:
    """The offsets of `records[rows]`, and which of them each row takes. Collective."""
    if not comm.any(rows.size > 0):
        return [], rows
    names, group = _groups(comm, records, rows, screening.platform_offsets)
    sound = _without_outliers(comm, departures, group) if screening.robust_offsets else slice(None)
    means = group_means(comm, departures[sound], group[sound], len(names)).tolist()
    sizes = comm.reduce(np.bincount(group, minlength=len(names)), "sum").tolist()
    return [
        Offset(source, platform.decode(errors="replace"), mean, size)
        for (source, platform), mean, size in zip(names, means, sizes, strict=True)
    ], group


def by_source(offsets: list[Offset]) -> dict[int, float]:
    """The mean offset of each source's values."""
    means = {}
    for source, parts in _of_each_source(offsets):
        total = sum(part.values for part in parts)
        means[source] = sum(part.metres * (part.values / total) for part in parts)
    return means


def describe_offsets(offsets: list[Offset]) -> list[str]:
    """A sentence for each source that has several."""
    sentences = []
    for source, parts in _of_each_source(offsets):
        if len(parts) > 1:
            listed = ", ".join(f"{part.platform or 'the others'} {part.metres:+.3f} m" for part in parts[:_NAMED])
            more = f" and {len(parts) - _NAMED:,} more" * (len(parts) > _NAMED)
            sentences.append(f"Each platform of observations.{source} has its own sea level offset: {listed}{more}.")
    return sentences


def _of_each_source(offsets: list[Offset]) -> list[tuple[int, list[Offset]]]:
    return [(source, list(parts)) for source, parts in groupby(offsets, lambda offset: offset.source)]


def _groups(
    comm: Communicator, records: np.ndarray, rows: np.ndarray, by_platform: bool
) -> tuple[list[tuple[int, bytes]], np.ndarray]:
    """The sorted (source, platform) pairs of all ranks, and each row's."""
    key = records["source"][rows].astype(np.int64)
    if by_platform:
        key = group_key(platform_keys(records, rows), key)
    local, first = number_groups(key)
    sizes = Tally(comm, key[first], np.bincount(local)[:, None]).at(key[first])[:, 0]
    heads = records[rows[first]]
    platforms = np.where(by_platform & (sizes >= _FEWEST), heads["platform"], b"")
    own = list(zip(heads["source"].tolist(), platforms.tolist(), strict=True))
    names = sorted(set().union(*comm.gather_all(set(own))))
    numbers = {name: number for number, name in enumerate(names)}
    return names, np.array([numbers[name] for name in own], np.int64)[local]


def _without_outliers(comm: Communicator, departures: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Which departures lie near the median of their group."""
    bins = np.clip(np.rint(departures / _BIN) + _BINS // 2, 0, _BINS - 1).astype(np.int64)
    distance = np.abs(bins - _medians(comm, bins, group)[group])
    limit = np.maximum(_OUTLIER_DEVIATIONS * _medians(comm, distance, group), _LEAST_OUTLIER / _BIN)
    return distance <= limit[group]


def _medians(comm: Communicator, bins: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each group's median bin, from a histogram, so that no rank needs all the values."""
    tally = Tally(comm, group * _BINS + bins, np.ones((bins.size, 1), np.int64))
    keys, counts = (np.concatenate(comm.gather_all(column)) for column in (tally.keys, tally.sums[:, 0]))
    in_order = np.argsort(keys)
    keys, reached = keys[in_order], np.cumsum(counts[in_order])
    ends = reached[np.r_[np.diff(keys // _BINS) > 0, True]]
    starts = np.r_[0, ends[:-1]]
    lower, upper = (keys[np.searchsorted(reached, (starts + ends + n) // 2)] % _BINS for n in (1, 2))
    return (lower + upper) // 2

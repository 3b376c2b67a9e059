"""Counts and departure statistics over all ranks, by exact sums."""

from typing import Any

import numpy as np

from parda.observations.records import Status, is_live
from parda.parallel.communicator import Communicator
from parda.parallel.sums import exact_sums_by_group


def count_statuses(comm: Communicator, records: np.ndarray) -> dict[str, Any]:
    counts = comm.reduce(np.bincount(records["status"], minlength=max(Status) + 1), "sum").tolist()
    rejected = {status.name.lower(): counts[status] for status in Status if status != Status.USED and counts[status]}
    return {"read": sum(counts), "used": counts[Status.USED], "rejected": rejected}


def group_means(comm: Communicator, values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """The mean of each group; 0 for an empty one."""
    sizes = comm.reduce(np.bincount(groups, minlength=count), "sum")
    return exact_sums_by_group(comm, values, groups, count) / np.maximum(sizes, 1)


def fit_by_variable(
    comm: Communicator, records: np.ndarray, background: np.ndarray, analysis: np.ndarray, words: dict[int, str]
) -> list[dict[str, Any]]:
    live, codes = is_live(records), max(words) + 1
    groups = records["status"][live].astype(np.int64) * codes + records["variable"][live]
    count = 2 * codes
    sizes = comm.reduce(np.bincount(groups, minlength=count), "sum")
    columns = {}
    for when, equivalents in (("before", background), ("after", analysis)):
        departures = (records["value"] - equivalents)[live]
        columns[f"mean_{when}"] = group_means(comm, departures, groups, count)
        columns[f"rms_{when}"] = np.sqrt(group_means(comm, departures**2, groups, count))
    return [
        {
            "variable": words[group % codes],
            "role": ("assimilate", "verify")[group // codes],
            "count": int(sizes[group]),
            **{name: None if np.isnan(column[group]) else float(column[group]) for name, column in columns.items()},
        }
        for group in map(int, np.flatnonzero(sizes))
    ]

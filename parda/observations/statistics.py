"""Counts and departure statistics over all ranks, by exact sums."""

from typing import Any

import numpy as np

from parda.observations.records import Status, Variable, is_live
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
    comm: Communicator, records: np.ndarray, background: np.ndarray, analysis: np.ndarray
) -> list[dict[str, Any]]:
    live = is_live(records)
    groups = records["status"][live].astype(np.int64) * len(Variable) + records["variable"][live]
    count = 2 * len(Variable)
    sizes = comm.reduce(np.bincount(groups, minlength=count), "sum")
    columns = {}
    for when, equivalents in (("before", background), ("after", analysis)):
        departures = (records["value"] - equivalents)[live]
        columns[f"mean_{when}"] = group_means(comm, departures, groups, count)
        columns[f"rms_{when}"] = np.sqrt(group_means(comm, departures**2, groups, count))
    return [
        {
            "variable": Variable(group % len(Variable)).name.lower(),
            "role": ("assimilate", "verify")[group // len(Variable)],
            "count": int(sizes[group]),
            **{name: None if np.isnan(column[group]) else float(column[group]) for name, column in columns.items()},
        }
        for group in map(int, np.flatnonzero(sizes))
    ]

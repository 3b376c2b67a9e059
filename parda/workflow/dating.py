"""Bringing a background's times to the case's: a climatology's seasons, and dates that a file leaves open."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from parda.formats.times import in_year, iso_time
from parda.grid.fields import State
from parda.grid.trajectory import Trajectory
from parda.observations.records import NO_TIME, is_live
from parda.parallel.communicator import Communicator
from parda.settings.case import Case
from parda.settings.inputs import DAY

SLACK_SECONDS = 60  # restarts are dated to the minute


def in_window(series: Trajectory, case: Case, note: Callable[[str], None]) -> Trajectory:
    """A climatology without a window stays as it is, for `in_season`."""
    if series.yearly and case.window:
        start, end = case.window.seconds
        seasons = _in_years(series, range(_year(start), _year(end) + 1), start)
        first = int(np.searchsorted(seasons.times, start))
        # 4D-Var runs its model from one state: a climatology is no trajectory to linearise about.
        last = first if case.has_linear_model else int(np.searchsorted(seasons.times, end))
        return Trajectory(seasons.times[first : last + 1], lambda index: seasons.state(first + index))
    if case.window and could_be(series.may_be, start := case.window.seconds[0]):
        return Trajectory(np.array([start]), series.state)
    if series.may_be and all(first == last for first, last in series.may_be):
        likeliest, *others = (iso_time(time) for time, _ in series.may_be)
        note(
            f"The background is taken as of {likeliest}, but its file could also mean {' or '.join(others)}. "
            "A window that starts at one of these settles it, and background.calendar may."
        )
    return series


def could_be(spans: Iterable[tuple[int, int]], time: int) -> bool:
    return any(first - SLACK_SECONDS <= time <= last + SLACK_SECONDS for first, last in spans)


def in_season(series: Trajectory, records: np.ndarray, comm: Communicator) -> tuple[Trajectory, int] | None:
    """A climatology through the years of the observations, and the index of their median day. Collective."""
    own = np.unique(records["time"][is_live(records) & (records["time"] != NO_TIME)] // DAY, return_counts=True)
    days, counts = (np.concatenate(part) for part in zip(*comm.gather_all(own), strict=True))
    if days.size == 0:
        return None
    order = np.argsort(days)
    middle = DAY * int(days[order][np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)]) + DAY // 2
    seasons = _in_years(series, {_year(DAY * day) for day in days.tolist()}, middle)
    return seasons, seasons.nearest(middle)


def _year(time: int) -> int:
    return 1970 + int(np.datetime64(time, "s").astype("M8[Y]").astype(np.int64))


def _in_years(series: Trajectory, years: Iterable[int], time: int) -> Trajectory:
    """The seasons of these years and of those beside them, and one more state, interpolated to `time`."""
    around = sorted({year + step for year in years for step in (-1, 0, 1)})
    knots = np.concatenate([in_year(series.times, year) for year in around])
    times = np.union1d(knots, [time])

    def state(index: int) -> State:
        before = int(np.searchsorted(knots, times[index], side="right")) - 1
        first = series.state(before % series.times.size)
        if knots[before] == times[index]:
            return first
        second = series.state((before + 1) % series.times.size)
        share = float((times[index] - knots[before]) / (knots[before + 1] - knots[before]))
        return _between(first, second, share)

    return Trajectory(times, state)


def _between(first: State, second: State, share: float) -> State:
    values = {name: first[name] + share * (second[name] - first[name]) for name in first.values}
    own = first.own and second.own and _between(first.own, second.own, share)
    return dataclasses.replace(first if share < 0.5 else second, values=values, own=own)

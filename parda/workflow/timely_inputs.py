"""What Timely OI asks of a case, and the retained observations that an analysis starts from."""

import os
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.results.retained import NAME, read_retained, valid_time
from parda.formats.times import iso_time
from parda.grid.geometry import Grid
from parda.observations.drift import drift
from parda.observations.retained import RETAINED, Reference, Retained
from parda.observations.sites import settle
from parda.progress import Progress
from parda.schemes.terms.batches import residuals
from parda.schemes.terms.retention import is_unexpired
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.workflow.dynamics import require_window
from parda.workflow.inputs import Background

_LONGEST_GAP_DAYS = 366  # else a mistyped year would have observations drift for hours


def check_timely_keys(case: Case) -> None:
    """Refuse keys that would be dropped. Those that only say how retained observations behave may stand in any case."""
    toi = case.toi
    if not case.retains_observations:
        for key in ("previous", "evolve"):
            if getattr(toi, key):
                raise InputError.shared(
                    f'toi.{key} has no effect with scheme = "{case.scheme}". Remove it, or set scheme = "toi" '
                    "or toi.variational = true."
                )
        return
    require_window(case, "Timely OI")
    if toi.evolve and case.is_4dvar:
        raise InputError.shared('toi.evolve takes the place of 4D-Var\'s model. Remove it, or set scheme = "toi".')
    if toi.correlated_growth is not None and case.output.error_members:
        raise InputError.shared("output.error_members needs uncorrelated errors. Remove it or toi.correlated_growth.")
    if toi.previous and os.path.realpath(toi.previous) == os.path.realpath(case.output.directory / NAME):
        raise InputError.shared(
            f"toi.previous: this run would replace {toi.previous}, and so could not be repeated. "
            "Give each day its own output.directory."
        )


def moves(case: Case) -> bool:
    return case.toi.advect and case.model.kind != "persistence"


def _is_steady(case: Case, background: Background) -> bool:
    """Whether nothing moves or ages, and the problem is linear, so that the analyses are batches of one."""
    is_linear = case.screening.huber is None and case.solver.outer_loops == 1
    is_still = case.model.kind == "persistence" and background.trajectory.times.size == 1
    return is_linear and is_still and not case.toi.time_scales


def inherit(case: Case, background: Background, cycle: Path | None, progress: Progress) -> tuple[Retained, int]:
    """The observations retained at the window's start, and how many were read. Collective.

    They come from the folder of the `cycle` before, or else from toi.previous.
    """
    grid, (start, _) = background.domain.grid, require_window(case, "Timely OI")
    found = read_retained(cycle / NAME, grid) if cycle else _previous(case, grid, start, progress)
    rows = found.rows[is_unexpired(case.toi, found.rows, start)]
    if found.time < start and moves(case):
        rows = settle(grid, drift(grid, rows, found.time, start, background.trajectory))[0]
    reference = _reference(case, background, rows, found.reference, start)
    return Retained(rows, start, reference), grid.comm.count(found.rows.size)


def _previous(case: Case, grid: Grid, start: int, progress: Progress) -> Retained:
    """What toi.previous names, if anything."""
    path, own = case.toi.previous, case.output.directory / NAME
    if path is None:
        earlier = grid.comm.on_root(lambda: valid_time(own))
        if earlier is not None and earlier <= start:
            progress.warn(
                f"toi.previous is not set, so the observations of an earlier window in {own} are not retained. "
                "A daily job names yesterday's file there, and gives each day its own output.directory."
            )
        return Retained(np.zeros(0, RETAINED), start)
    try:
        found = read_retained(path, grid)
    except InputError as error:
        raise InputError.shared(f"toi.previous: {error}") from None
    end, cure = iso_time(found.time), "Name the file of the window before this one."
    if found.time > start:
        raise InputError.shared(
            f"toi.previous: {path} has observations up to {end}, after the window's start at {iso_time(start)}, "
            f"so some would count twice. {cure}"
        )
    is_stale = start - found.time > _LONGEST_GAP_DAYS * DAY
    if is_stale and moves(case) and grid.comm.any(is_unexpired(case.toi, found.rows, start).any()):
        raise InputError.shared(
            f"toi.previous: {path} ends at {end}, over {_LONGEST_GAP_DAYS} days before the window's start at "
            f"{iso_time(start)}, which is too long to move its observations. {cure}"
        )
    if found.time < start:
        progress.warn(f"toi.previous ends at {end}, before the window's start. Nothing since then is retained.")
    return found


def _reference(
    case: Case, background: Background, rows: np.ndarray, earlier: Reference | None, start: int
) -> Reference | None:
    """That of the batches, if this is one. When it is older than any observation can be, the rows move to a new one."""
    grid, state = background.domain.grid, background.state
    if not _is_steady(case, background):
        return None
    if not grid.comm.any(rows.size > 0):
        return Reference(state, start)
    kinds = state.temperature_kind, state.salinity_kind
    if earlier is None or (earlier.state.temperature_kind, earlier.state.salinity_kind) != kinds:
        return None
    if start - earlier.time <= case.toi.retain_days * DAY:
        return earlier
    rows["departure"] = residuals(grid, rows, earlier.state, state)[1]
    return Reference(state, start)

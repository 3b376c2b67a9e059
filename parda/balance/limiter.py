"""Mending an increment that makes water unstable or impossible."""

from typing import Literal

import numpy as np

from parda.balance.operator import Balance
from parda.balance.plausibility import faults
from parda.balance.redistribution import redistribute
from parda.balance.shrinking import shrink_columns
from parda.balance.water import Columns
from parda.errors import RunError
from parda.grid.fields import Fields, State

_BATCH_POINTS = 1 << 17


def limit_increment(
    state: State, increment: Fields, balance: Balance, limiter: Literal["mix", "shrink"]
) -> dict[str, int]:
    """Change δT and δS just enough that `check_increment` finds nothing; sea level and currents follow.

    Counts the `limited_cells`, and the `shrunk_columns` that did not keep their heat and salt. Collective.
    """
    grid = state.grid
    at_fault = np.zeros(grid.tile.size, bool)
    with grid.comm.together():
        for fault, places in faults(state, increment):
            if fault == "not_finite" and places.size:
                raise RunError("The increment is not finite, so it cannot be limited. Run `parda check` on the case.")
            at_fault[places] = True
    changed = shrunk = 0
    if grid.comm.any(at_fault.any()):
        places, floor = np.flatnonzero(at_fault), grid.floor().ravel()
        with balance.rebalancing(increment):
            for batch in np.array_split(places, places.size * grid.nz // _BATCH_POINTS + 1):
                columns, left = Columns(state, increment, batch), np.arange(batch.size)
                if limiter == "mix":
                    thickness = np.diff(np.minimum(grid.mesh.faces[:, None], floor[batch]), axis=0)
                    left = redistribute(columns, thickness, "salinity" in increment)
                if left.size:
                    shrink_columns(columns, left)
                changed, shrunk = changed + columns.put_back(), shrunk + left.size
    return {"limited_cells": grid.comm.count(changed), "shrunk_columns": grid.comm.count(shrunk)}

"""Keeping SST from warming the water under sea ice above its freezing point."""

import numpy as np

from parda.covariance.multiscale import MultiscaleError
from parda.grid.fields import Fields, State
from parda.grid.seawater import freezing_point
from parda.settings.variables import ICE

# Concentrations: none of the excess goes at the ice edge, where leads warm in summer, and all of it in the pack.
_EDGE, _PACK = 0.15, 0.5


def keep_at_freezing(state: State, increment: Fields, covariance: MultiscaleError) -> int:
    """δx -= e B[:, top] / B[top, top] in each column under the analysis's ice, and count those columns. Collective.

    e, in K, is the warming of the top cell beyond its freezing point. B's own column takes out with it what the
    surface brought to the levels below, in δT and δS, and leaves what profiles say there.
    Sea level and currents follow.
    """
    grid, cover = state.grid, state[ICE] + increment[ICE]
    at = np.flatnonzero((cover > _EDGE) & (increment["temperature"][0] > 0) & (grid.levels() > 0))
    temperature, salinity, warming = (
        field[0].ravel()[at].astype(float)
        for field in (state["temperature"], state["salinity"], increment["temperature"])
    )
    freezing = freezing_point(state.temperature_kind, salinity, state.salinity_kind, 0.0)
    excess = (warming - np.maximum(freezing - temperature, 0)) * np.interp(cover.ravel()[at], (_EDGE, _PACK), (0, 1))
    at, excess = at[excess > 0], excess[excess > 0]
    if count := grid.comm.count(at.size):
        root = covariance.in_columns(at)
        top, response = (
            np.zeros((grid.nz, at.size)),
            {n: np.zeros((grid.nz, at.size)) for n in ("temperature", "salinity")},
        )
        top[0] = 1.0
        root.forward(root.adjoint({"temperature": top, "salinity": np.zeros_like(top)}), response)
        variance = response["temperature"][0]
        gain = np.divide(excess, variance, out=np.zeros(at.size), where=variance > 0)
        with covariance.balance.rebalancing(increment):
            for name, column in response.items():
                increment[name].reshape(grid.nz, -1)[:, at] -= gain * column
    return count

"""The default errors of the variables that a case declares. docs/variables.md gives the reasons. All is collective."""

import numpy as np

from parda.covariance.deviations import SMOOTHING_PASSES, GradientRule
from parda.grid.fields import State
from parda.grid.smoothing import smooth
from parda.grid.stratification import mixed_layer_levels
from parda.parallel.sums import exact_dots
from parda.settings.variables import ICE

_ICE_ANYWHERE, _ICE_AT_EDGE = 0.1, 0.3
_LOGARITHM = 0.5
_OF_SPREAD, _OF_MEAN = 0.25, 0.05
_DISPLACEMENT_METRES, _LARGEST_IN_LEAST = 15.0, 4.0


def default_deviation(state: State, name: str) -> np.ndarray:
    """A float32 tile field, in the units in which the variable is analysed."""
    grid, quantity = state.grid, state.grid.variables[name]
    wet = quantity.mask(grid)
    if name == ICE:
        cover = state[name].astype(np.float32)
        smooth(grid, cover, SMOOTHING_PASSES)
        return (_ICE_ANYWHERE + (_ICE_AT_EDGE - _ICE_ANYWHERE) * 4 * cover * (1 - cover)) * wet
    if quantity.is_logarithmic:
        return np.float32(_LOGARITHM) * wet
    values, count = state[name].astype(float).ravel(), max(grid.comm.count(int(wet.sum())), 1)
    mean, square = exact_dots(grid.comm, [(values, wet.ravel()), (values, values)]) / count
    least = float(max(_OF_SPREAD * np.sqrt(max(square - mean**2, 0)), _OF_MEAN * abs(mean)))
    if not quantity.has_depth:
        return np.float32(least) * wet
    rule = GradientRule(_DISPLACEMENT_METRES, _LARGEST_IN_LEAST * least, mixed=least, deep=least)
    return rule(state, name, mixed_layer_levels(state))

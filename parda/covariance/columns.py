"""K P σ V in some columns: all of U that comes after the horizontal correlations."""

from collections.abc import Mapping

import numpy as np

from parda.balance import Balance
from parda.balance.deviations import unbalanced_weights
from parda.covariance.levels import LevelInterpolation
from parda.covariance.loadings import Loading
from parda.covariance.scale_sum import loadings_adjoint


class ColumnRoot:
    """From each component's smooth noise on the control levels to the model's. Arrays are (levels, columns).

    `loadings` are by component and variable. They, `interpolation` and the wet `floor` are of the whole tile.
    """

    def __init__(
        self,
        balance: Balance,
        loadings: Mapping[str, Mapping[str, Loading]],
        interpolation: LevelInterpolation | None,
        columns: np.ndarray | slice,
        floor: np.ndarray,
    ) -> None:
        self._balance, self._columns, self._floor = balance, columns, floor.ravel()[columns]
        self._interpolation = interpolation.at(columns) if interpolation else None
        self._loadings = {key: {name: x.at(columns) for name, x in each.items()} for key, each in loadings.items()}

    def forward(self, noise: Mapping[str, np.ndarray], out: Mapping[str, np.ndarray]) -> None:
        """Overwrite δT, and δS if `out` has it, in K and in the unit of salinity."""
        interpolation = self._interpolation
        for name, field in out.items():
            total = np.zeros((interpolation.chosen.size if interpolation else len(field), field.shape[1]))
            for component, loadings in self._loadings.items():
                if name in loadings:
                    loadings[name].add(noise[component], total)
            if interpolation:
                interpolation.forward(total, field)
            else:
                field[:] = total
        if "salinity" in out and (slope := self._balance.salinity_slope) is not None:
            out["salinity"][:] += slope.reshape(len(slope), -1)[:, self._columns] * out["temperature"]

    def adjoint(self, weights: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """How a weighted sum of temperature, salinity and sea level down each column depends on each component's noise.

        It overwrites the weights. The covariance of two sums is the product of their responses, times the horizontal
        correlation, summed over levels and components.
        """
        weights, interpolation = (
            unbalanced_weights(self._balance, self._columns, self._floor, weights),
            self._interpolation,
        )
        levels, count = weights["temperature"].shape
        if interpolation:
            levels = interpolation.chosen.size
            for name in weights.keys() - {"ssh"}:
                interpolation.adjoint(weights[name], gathered := np.empty((levels, count)))
                weights[name] = gathered
        responses = {}
        for component, loadings in self._loadings.items():
            if not weights.keys().isdisjoint(loadings):
                responses[component] = np.empty((levels if any(x.has_levels for x in loadings.values()) else 1, count))
                loadings_adjoint(loadings, weights, [responses[component]])
        return responses


def depth_weights(depths: np.ndarray, levels: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """(levels, values), linear between the centres of wet cells."""
    place = np.minimum(np.interp(depth, depths, np.arange(depths.size)), levels - 1)
    return np.maximum(1 - np.abs(np.arange(depths.size)[:, None] - place), 0.0)

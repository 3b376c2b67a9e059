"""A control vector as whole fields of the state's shape, for the Python interface.

A sum of scales has more control values than there are cells. Each value has a wet point of its own in one of several
layers. Further layers are folded onto the first by a fixed shuffle, which keeps U square and its adjoint exact. Noise
in the folded fields then has B's variances, and its correlations but for faint ones between far points.
"""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from parda.algebra.blocks import BlockVector
from parda.covariance.multiscale import MultiscaleError
from parda.parallel.hashing import hashed

_GOLDEN = (5**0.5 - 1) / 2  # whose multiples fall far apart


class ShownControl:
    """Fields are whole, as (levels, ny, nx). Making it and `to_fields` are collective."""

    def __init__(self, covariance: MultiscaleError) -> None:
        grid, operator, counts = covariance.grid, covariance.DF, Counter[str]()
        self._grid, self._space, columns = grid, operator.domain, grid.mesh.levels.size
        wet = {
            name: grid.whole(grid.variables[name].mask(grid).reshape(-1, *grid.tile.shape) * 1.0)
            for name in covariance.space.names
        }
        self._shapes = {name: mask.shape for name, mask in wet.items()}
        # For each layer: its block and variable, and its entries' places in both, with their signs.
        self._layers: list[tuple[str, str, np.ndarray, np.ndarray, np.ndarray]] = []
        for component in covariance.components:
            root = operator.parts[component.name].root
            layers, places = root.homes()
            side, m, column = np.unravel_index(places, (len(root.points), root.depth, grid.tile.size))
            points = covariance.chosen[m] * columns + grid.cells().ravel()[column]
            for layer in np.unique(np.concatenate(grid.comm.gather_all(np.unique(layers)))):
                for n, variable in enumerate(component.variables[: len(root.points)]):
                    entries, sea = np.flatnonzero((layers == layer) & (side == n)), np.flatnonzero(wet[variable] > 0)
                    turn = counts[variable]
                    counts[variable] += 1
                    shifted = sea[(np.searchsorted(sea, points[entries]) + int(turn * _GOLDEN * sea.size)) % sea.size]
                    signs = np.where(hashed(shifted, turn) % 2 * turn, -1.0, 1.0)
                    self._layers.append((component.name, variable, entries, shifted, signs))

    def from_fields(self, field: Callable[[str], np.ndarray]) -> BlockVector:
        control, fields = self._space.zeros(), {name: field(name).ravel() for name in self._shapes}
        for block, variable, entries, points, signs in self._layers:
            control[block].values[entries] = signs * fields[variable][points]
        return control

    def to_fields(self, control: BlockVector) -> Mapping[str, np.ndarray]:
        fields = {name: np.zeros(shape) for name, shape in self._shapes.items()}
        for block, variable, entries, points, signs in self._layers:
            for where, values in self._grid.comm.gather_all((points, signs * control[block].values[entries])):
                fields[variable].ravel()[where] += values
        return fields

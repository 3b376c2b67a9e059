"""The covariances of a block of departures, in closed form: as in open water, since coasts are not heeded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parda.covariance.adaptive.likelihood import Block
from parda.covariance.adaptive.sample import KINDS
from parda.covariance.components import Component
from parda.covariance.shapes import GAUSSIAN, Shape
from parda.grid.mesh import EARTH_RADIUS

SHARED_DEPTH = 0.6  # of the stretched depth, over which values of one place and day share an error


@dataclass(frozen=True)
class Traits:
    """What B and R hold for each of some values, which are the last axis of every array."""

    responses: Mapping[str, np.ndarray]  # by component, as `ColumnRoot.adjoint` gives them
    lengths: Mapping[str, np.ndarray]  # metres along both axes, by component and for "eddies"
    stretched: np.ndarray  # the stretched depth
    errors: np.ndarray  # the default error's own part, and its shared part


def block_of(
    values: np.ndarray, traits: Traits, rows: np.ndarray, components: Sequence[Component], leaders: Mapping[str, str]
) -> Block:
    """For `values[rows]`. The departures are divided by their prior sizes, which leaves the likelihood as it is.

    A component in `leaders` has the factor of the one that it follows.
    """
    values = values[rows]
    chords, is_default = _squared_chords(values), np.isnan(values["error"])
    fixed = np.diag(np.where(is_default, 0.0, values["error"] ** 2))
    matrices: dict[str, np.ndarray] = {}
    correlations: dict[int, np.ndarray] = {}
    for component in components:
        if component.name in traits.responses and (response := traits.responses[component.name][:, rows]).any():
            if (key := id(component.scales)) not in correlations:
                correlations[key] = _correlation(
                    chords, traits.lengths[component.name][:, rows], component.scales.shape
                )
            matrix = correlations[key] * (response.T @ response)
            if component.is_adaptive:
                name = leaders.get(component.name, component.name)
                matrices[name] = matrices.get(name, 0.0) + matrix
            else:
                fixed += matrix
    stretched, days = traits.stretched[rows], values["day"]
    together = _correlation(chords, traits.lengths["eddies"][:, rows], GAUSSIAN) * (days[:, None] == days)
    together *= np.exp(-np.abs(stretched[:, None] - stretched) / SHARED_DEPTH)
    for number, kind in enumerate(KINDS):
        own, shared = traits.errors[:, rows] * (is_default & (values["kind"] == number))
        if own.any():
            matrices[f"{kind}_error"] = np.diag(own**2)
            matrices[f"{kind}_shared_error"] = together * np.outer(shared, shared)
    sizes = np.outer(values["size"], values["size"])
    stack = np.reshape(list(matrices.values()), (-1, *sizes.shape)) / sizes
    return Block(values["departure"] / values["size"], values["kind"], fixed / sizes, list(matrices), stack)


def _squared_chords(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eastward and northward parts of the squared straight distance."""
    longitude, latitude = np.radians(values["longitude"]), np.radians(values["latitude"])
    east, north = ((2 * EARTH_RADIUS * np.sin((angle[:, None] - angle) / 2)) ** 2 for angle in (longitude, latitude))
    return east * np.outer(np.cos(latitude), np.cos(latitude)), north


def _correlation(chords: tuple[np.ndarray, np.ndarray], lengths: np.ndarray, shape: Shape) -> np.ndarray:
    """Gaussians whose scales vary (Paciorek and Schervish 2006)."""
    sums = [length[:, None] ** 2 + length**2 for length in lengths]
    product = lengths[0] * lengths[1]
    exponent = chords[0] / sums[0] + chords[1] / sums[1]
    terms = sum(share * np.exp(-np.minimum(exponent / fraction**2, 50)) for fraction, share in shape.gaussians())
    return 2 * np.sqrt(np.outer(product, product) / (sums[0] * sums[1])) * terms

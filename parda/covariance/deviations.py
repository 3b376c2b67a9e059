"""Standard deviations of the controls, as float32 tile fields."""

from dataclasses import dataclass

import numpy as np

from parda.grid.fields import State
from parda.grid.fronts import horizontal_gradients
from parda.grid.smoothing import smooth
from parda.grid.stratification import mixed_layer_levels, vertical_gradient

SMOOTHING_PASSES = 4


@dataclass(frozen=True)
class GradientRule:
    """Weaver et al. (2005), eqs. 26-27: σ = min(|∂x/∂z| δz, largest), and no less than a floor.

    The error is that of a background displaced vertically by δz metres. The floor is `mixed` in the mixed layer.
    Below it the floor is `deep`, plus `upper` fading over `fading` metres, which the paper does not have.
    Nor has it the error of a front displaced by `sideways` metres, which is capped likewise and adds in squares.
    """

    displacement: float
    largest: float
    mixed: float
    deep: float
    upper: float = 0.0
    fading: float = 1.0
    sideways: float = 0.0

    def __call__(self, state: State, name: str, mixed_levels: np.ndarray) -> np.ndarray:
        """Collective."""
        grid = state.grid
        sigma = np.empty(grid.shape, np.float32)
        for k, depth in enumerate(grid.depth):
            displaced = np.minimum(np.abs(vertical_gradient(grid, state[name], k)) * self.displacement, self.largest)
            floor = np.where(k < mixed_levels, self.mixed, self.deep + self.upper * np.exp(-depth / self.fading))
            sigma[k] = np.maximum(displaced, floor) * (k < grid.levels())
        for k, gradient in enumerate(horizontal_gradients(grid, state[name]) if self.sideways else ()):
            sigma[k] = np.sqrt(sigma[k] ** 2 + np.minimum(gradient * self.sideways, self.largest) ** 2)
        smooth(grid, sigma, SMOOTHING_PASSES)
        return sigma


RULES = {
    ("temperature", "gradient"): GradientRule(displacement=10.0, largest=1.5, mixed=0.5, deep=0.07),
    ("temperature", "auto"): GradientRule(
        displacement=12.0, largest=2.5, mixed=0.9, deep=0.05, upper=0.8, fading=700, sideways=60e3
    ),
    ("salinity", "auto"): GradientRule(
        displacement=9.0, largest=1.0, mixed=0.4, deep=0.025, upper=0.36, fading=350, sideways=250e3
    ),
}


def deviation_fields(state: State, sigmas: dict[str, float | str | np.ndarray]) -> dict[str, np.ndarray]:
    """Each variable's deviation from a number, a 2-D or 3-D field, or the name of a rule. Collective."""
    grid = state.grid
    rules = {name: RULES.get((name, sigma)) for name, sigma in sigmas.items() if isinstance(sigma, str)}
    mixed_levels = mixed_layer_levels(state) if any(rules.values()) else np.zeros(0)
    fields = {}
    for name, sigma in sigmas.items():
        if rule := rules.get(name):
            fields[name] = rule(state, name, mixed_levels)
            continue
        if name == "ssh" and name in rules:
            # Barotropic variability, the unbalanced part, grows towards the poles.
            sigma = 0.01 + 0.02 * np.abs(np.sin(np.radians(grid.latitude())))
        elif name in rules:
            sigma = 0.01 + 0.05 * np.exp(-grid.depth / 300.0)[:, None, None]
        fields[name] = np.where(grid.variables[name].mask(grid), np.asarray(sigma, np.float32), np.float32(0))
    return fields

"""B = (1 - w) B_static + w K (C ∘ P) Kᵀ, with P the members' covariance of the unbalanced variables. All is collective.

C ∘ P = Σ_m diag(x_m) C diag(x_m) (Lorenc 2003), so a member is one more component, whose σ is its perturbation x_m.
K comes after the localisation C, which therefore leaves increments balanced.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from parda.covariance.components import Component, Vertical
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.scales import Scales

# By variable, as float32 (control levels, columns): a member less the mean.
Perturbation = dict[str, np.ndarray]


def with_members(
    static: MultiscaleError,
    members: Sequence[Perturbation],
    factor: float,
    weight: float,
    scales: Scales,
    vertical_m: float | None,
) -> MultiscaleError:
    """P = factor² Σ_m x_m x_mᵀ."""
    has_depth = any(static.grid.variables[name].has_depth for name in members[0])
    vertical = Vertical(vertical_m, "metres") if vertical_m and has_depth else None
    kept = [replace(each, amplitude=each.amplitude * np.sqrt(1 - weight)) for each in static.all_components]
    # Members have none of the case's own variables, which keep all of their static error.
    declared = [each for each in static.all_components if static.is_declared(each)]
    kept = [each for each in kept if not static.is_declared(each)]
    added = [
        Component(f"member_{number}", tuple(member), scales, member, factor * np.sqrt(weight), vertical, is_member=True)
        for number, member in enumerate(members, 1)
    ]
    return static.with_components(kept * (weight < 1) + declared + added)


def with_variances(static: MultiscaleError, variances: Mapping[str, np.ndarray], weight: float) -> MultiscaleError:
    """σ² = (1 - w) σ²_static + w σ²_members at T points. The latter's sampling noise is averaged over an eddy."""
    grid, ratios = static.roots.grid, {}
    eddies = Component("", ("temperature",), static.eddies, 1.0)
    for name, sigma in static.on(variances).D.fields.items():
        if name in variances and grid.variables[name].point == "T":
            has_depth = grid.variables[name].has_depth
            variance = variances[name].reshape(-1, *grid.tile.shape).astype(np.float32)
            static.roots.smoother(replace(eddies, vertical=Vertical(1.0) if has_depth else None))(variance)
            own = (sigma[static.chosen] if has_depth else sigma[None]) ** 2
            shares = np.divide(np.maximum(variance, 0), own, out=np.ones_like(own), where=own > 0)
            ratios[name] = np.sqrt(1 - weight + weight * shares).reshape(len(own), -1)
    return static.modulated(ratios)

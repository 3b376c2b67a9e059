"""Building F's blocks: controls with the same scales share one diffusion and one normalisation."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from parda.covariance.correlation import Block
from parda.covariance.horizontal.diffusion import HorizontalDiffusion
from parda.covariance.horizontal.normalisation import normalisation
from parda.covariance.horizontal.scalar_diffusion import ScalarDiffusion
from parda.covariance.horizontal.vector_diffusion import VectorDiffusion
from parda.covariance.scales import Scales
from parda.covariance.vertical import VerticalDiffusion
from parda.grid.fields import VARIABLES
from parda.grid.geometry import Grid
from parda.progress import Progress

# Part of every cache key: raise it when the diffusion or the probing would give other bits.
_NORMALISATION_METHOD = 2


@dataclass(frozen=True)
class Control:
    """The covariance of one control: a scalar, or the pair ("u", "v")."""

    sigmas: dict[str, float | str | np.ndarray]  # by variable: a number, a tile field or the name of a rule
    scales: Scales
    vertical_levels: float


class FactorCache(Protocol):
    """Tile fields kept between runs. Both calls are collective."""

    def load(self, key: str, out: np.ndarray) -> bool: ...

    def save(self, key: str, factors: np.ndarray) -> None: ...


def correlation_blocks(
    grid: Grid, controls: Sequence[Control], cache: FactorCache | None, progress: Progress
) -> list[Block]:
    """Collective. Controls come in the variables' order, so sea level can use the top level of a 3-D one."""
    shared: dict[object, tuple[HorizontalDiffusion, np.ndarray, np.ndarray]] = {}
    blocks = []
    for control in controls:
        names = tuple(control.sigmas)
        depth = grid.nz if VARIABLES[names[0]].has_depth else 1
        key = (grid.fingerprint(control.scales.x, control.scales.y), control.scales.shape, len(names))
        if key not in shared:
            kind: type[HorizontalDiffusion] = ScalarDiffusion if len(names) == 1 else VectorDiffusion
            diffusion = kind(grid, control.scales)
            with grid.comm.clock.section("normalisation"):
                shared[key] = diffusion, diffusion.new_planes(), _factors(diffusion, depth, cache, progress)
        diffusion, planes, factors = shared[key]
        length = control.vertical_levels if depth > 1 else 0.0
        vertical = [VerticalDiffusion(np.minimum(grid.levels(p), depth), depth, length) for p in diffusion.points]
        blocks.append(Block(names, diffusion, planes, vertical, list(factors[:, :depth])))
    return blocks


def _factors(diffusion: HorizontalDiffusion, depth: int, cache: FactorCache | None, progress: Progress) -> np.ndarray:
    grid = diffusion.grid
    metrics = [spacing(point) for spacing in (grid.dx, grid.dy) for point in ("T", "U", "V")]
    geometry = grid.fingerprint(diffusion.scales.x, diffusion.scales.y, grid.levels().astype(np.int32), *metrics)
    identity = (
        _NORMALISATION_METHOD,
        diffusion.points,
        diffusion.scales.shape,
        diffusion.width,
        depth,
        grid.topology,
        geometry,
    )
    key = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
    factors = np.zeros((len(diffusion.points), depth, *grid.tile.shape), np.float32)
    if cache is None or not cache.load(key, factors):
        progress.stage("Normalising correlations")
        normalisation(diffusion, factors, progress.advance)
        if cache is not None:
            cache.save(key, factors)
    return factors

"""Building F's blocks: controls with the same scales share one diffusion and one normalisation."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parda.covariance.correlation import Block
from parda.covariance.horizontal.diffusion import HorizontalDiffusion
from parda.covariance.horizontal.normalisation import normalisation
from parda.covariance.horizontal.root import FactorCache
from parda.covariance.horizontal.scalar_diffusion import ScalarDiffusion
from parda.covariance.horizontal.vector_diffusion import VectorDiffusion
from parda.covariance.scales import Scales
from parda.covariance.vertical import VerticalDiffusion
from parda.grid.geometry import Grid
from parda.progress import Progress

# Part of every cache key: raise it when the diffusion or the probing would give other bits.
_NORMALISATION_METHOD = 2


@dataclass(frozen=True)
class ClassicControl:
    """The covariance of one control: a scalar, or the pair ("u", "v")."""

    sigmas: dict[str, float | str | np.ndarray]  # by variable: a number, a tile field or the name of a rule
    scales: Scales
    vertical_levels: float


class BlockMaker:
    """Makes each control's block when it is first asked for. Collective."""

    def __init__(self, grid: Grid, cache: FactorCache | None, progress: Progress) -> None:
        self._grid, self._cache, self._progress = grid, cache, progress
        self._shared: dict[object, tuple[HorizontalDiffusion, np.ndarray, np.ndarray]] = {}

    def __call__(self, controls: Sequence[ClassicControl]) -> list[Block]:
        """Those with depth come first, so that one without can use the top level of their normalisation."""
        return [self._block(control) for control in sorted(controls, key=self._depth, reverse=True)]

    def _depth(self, control: ClassicControl) -> int:
        return self._grid.nz if self._grid.variables[next(iter(control.sigmas))].has_depth else 1

    def _block(self, control: ClassicControl) -> Block:
        grid, names, depth = self._grid, tuple(control.sigmas), self._depth(control)
        key = (grid.fingerprint(control.scales.x, control.scales.y), control.scales.shape, len(names))
        if key not in self._shared or self._shared[key][2].shape[1] < depth:
            kind: type[HorizontalDiffusion] = ScalarDiffusion if len(names) == 1 else VectorDiffusion
            diffusion = kind(grid, control.scales)
            with grid.comm.clock.section("normalisation"):
                factors = _factors(diffusion, depth, self._cache, self._progress)
            self._shared[key] = diffusion, diffusion.new_planes(), factors
        diffusion, planes, factors = self._shared[key]
        length = control.vertical_levels if depth > 1 else 0.0
        vertical = [VerticalDiffusion(np.minimum(grid.levels(p), depth), depth, length) for p in diffusion.points]
        return Block(names, diffusion, planes, vertical, list(factors[:, :depth]))


def correlation_blocks(
    grid: Grid, controls: Sequence[ClassicControl], cache: FactorCache | None, progress: Progress
) -> list[Block]:
    """Collective."""
    return BlockMaker(grid, cache, progress)(controls)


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

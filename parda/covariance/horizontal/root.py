"""The square root of a horizontal correlation."""

import copy
import hashlib
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Protocol

import numpy as np

from parda.covariance.horizontal.slab import Slab
from parda.covariance.horizontal.work import Work
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.parallel.topology import Point
from parda.progress import Progress

# Part of every cache key: raise it when the graphs, the diffusion or the probing would give other bits.
_METHOD = "graphs 7"
# Levels whose scales differ by less than a step share their graphs. Half a step moves a correlation by 0.016.
_STEPS_IN_A_DOUBLING = 16


class FactorCache(Protocol):
    """Tile fields kept between runs. Both calls are collective."""

    def load(self, key: str, out: np.ndarray) -> bool: ...

    def save(self, key: str, factors: np.ndarray) -> None: ...


class HorizontalRoot:
    """From a flat control to fields at `points`, so that root rootᵀ has unit variance at every wet point.

    Each level has its own coasts. Noise is diffused on graphs just fine enough for the scale, and interpolated, so
    neither the cost nor the halo grows with the scale. Fields are C-contiguous (depth, ny, nx), one for each point.
    They may be float32, and the control too; then so is all the arithmetic.
    """

    def __init__(
        self, grid: Grid, scales: Scales, points: tuple[Point, ...], depth: int,
        cache: FactorCache | None, progress: Progress, work: Work | None = None,
    ) -> None:  # fmt: skip
        """Collective."""
        self.grid, self.points, self.depth = grid, points, depth
        self._scales, self._work = scales, work or Work()
        self._surface: HorizontalRoot | None = None
        self._factors = np.zeros((len(points), depth, *grid.tile.shape), np.float32)
        with grid.comm.clock.section("normalisation"):
            key = self._cache_key()
            is_cached = cache is not None and cache.load(key, self._factors)
            if not is_cached:
                progress.stage("Normalising correlations")
            self._slabs = self._new_slabs()
            for slab in self._slabs:
                if not is_cached:
                    slab.find_factors(self._factors, lambda done: progress.advance(done / depth))
                slab.forget_probes()
            if cache is not None and not is_cached:
                cache.save(key, self._factors)

    @property
    def size(self) -> int:
        """Of this rank's control."""
        return sum(slab.size for slab in self._slabs)

    def keys(self) -> np.ndarray:
        """A distinct number for each control value, the same on any tiling."""
        layers, places = self.homes()
        plane, column = np.divmod(places, self.grid.tile.size)
        plane += layers * (len(self.points) * self.depth)
        return plane * self.grid.mesh.levels.size + self.grid.cells().ravel()[column]

    def homes(self) -> tuple[np.ndarray, np.ndarray]:
        """A layer for each control value, and a wet point: its flat index in the tile's (component, depth, ny, nx).

        A layer is one graph of one Gaussian, and its values have distinct points.
        """
        layers, places = np.empty((2, self.size), np.int64)
        start = 0
        for slab in self._slabs:
            for layer, component, place in slab.homes():
                part = slice(start, start := start + place.size)
                layers[part], places[part] = layer, component * self.depth * self.grid.tile.size + place
        return layers, places

    def forward(self, control: np.ndarray, fields: Sequence[np.ndarray], add: bool = False) -> None:
        """Overwrite the fields, with 0 on land, or add to them. Collective."""
        with self.grid.comm.clock.section("horizontal diffusion"):
            for slab, part in zip(self._slabs, self._parts(control), strict=True):
                slab.forward(part, self._factors, fields, add)

    def adjoint(self, fields: Sequence[np.ndarray], control: np.ndarray) -> None:
        """Overwrite the control. The fields are left alone, and their land is ignored. Collective."""
        with self.grid.comm.clock.section("horizontal diffusion"):
            for slab, part in zip(self._slabs, self._parts(control), strict=True):
                slab.adjoint(fields, self._factors, part)

    def correlate(self, fill: Callable[[range], np.ndarray], depth: int | None = None) -> Iterator[range]:
        """root rootᵀ of a scalar, a few levels at a time, which stay in the cache. Collective.

        `fill` gives those levels of the field. They have been overwritten when their range is yielded. Levels
        beyond `depth` may be left out.
        """
        for slab in self._slabs:
            for n, levels in enumerate(slab.chunks):
                if depth is not None and levels.start >= depth:
                    return
                field = fill(levels)
                with self.grid.comm.clock.section("horizontal diffusion"):
                    slab.correlate(n, self._factors, field)
                yield levels

    def surface(self) -> "HorizontalRoot":
        """The same for the top level alone, with no new normalisation. Collective."""
        if self.depth == 1:
            return self
        if self._surface is None:
            self._surface = top = copy.copy(self)
            top.depth, top._factors = 1, self._factors[:, :1].copy()
            top._slabs = top._new_slabs()
            top._slabs[0].forget_probes()
        return self._surface

    def expected_bytes(self) -> int:
        """What this rank holds, controls and fields aside."""
        return self._factors.nbytes + sum(slab.nbytes for slab in self._slabs)

    def describe(self) -> str:
        degrees: dict[tuple[int, int], int] = {}
        for halvings, degree in (graph for slab in self._slabs for graph in slab.graphs):
            degrees[halvings] = max(degree, degrees.get(halvings, 0))
        names = [f"{2**i} x {2**j}" for j, i in sorted(degrees, key=lambda halvings: (sum(halvings), halvings))]
        text = f"blocks of {', '.join(names)} cells, degree {max(degrees.values())} at most" if names else "no water"
        return text + (f", in {len(self._slabs)} ranges of depth" if len(self._slabs) > 1 else "")

    def _parts(self, control: np.ndarray) -> list[np.ndarray]:
        return np.split(control, np.cumsum([slab.size for slab in self._slabs])[:-1])

    def _level_factors(self) -> list[float]:
        """The top level's exactly, and the others' to the nearest step from it."""
        factors = np.array((self._scales.by_level or (1.0,) * self.depth)[: self.depth], float)
        if factors.size != self.depth or not np.all(np.isfinite(factors) & (factors > 0)):
            raise ValueError(f"Scales.by_level needs a positive factor for each of {self.depth} levels.")
        steps = np.rint(np.log2(factors / factors[0]) * _STEPS_IN_A_DOUBLING)
        return (factors[0] * 2 ** (steps / _STEPS_IN_A_DOUBLING)).tolist()

    def _new_slabs(self) -> list[Slab]:
        cells, slabs, top = np.array(self._scales.in_cells(self.grid)[::-1]), [], 0
        for factor, levels in groupby(self._level_factors()):
            span = range(top, top := top + len(list(levels)))
            slabs.append(Slab(self.grid, self.points, factor * cells, self._scales, span, self._work))
        return slabs

    def _cache_key(self) -> str:
        grid, scales = self.grid, self._scales
        metrics = [spacing(point) for spacing in (grid.dx, grid.dy) for point in ("T", "U", "V")]
        geometry = grid.fingerprint(*scales.in_cells(grid), grid.levels().astype(np.int32), *metrics)
        identity = _METHOD, self.points, scales.shape, scales.is_nominal, self._level_factors(), grid.topology, geometry
        return hashlib.sha256(repr(identity).encode()).hexdigest()[:32]

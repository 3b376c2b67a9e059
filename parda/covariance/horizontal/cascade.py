"""Noise from several coarse graphs, summed on its way to the grid."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d

from parda.covariance.horizontal.graph import finest_graph
from parda.covariance.horizontal.graph_diffusion import Coefficients, GraphDiffusion
from parda.covariance.horizontal.halving import Halving
from parda.covariance.horizontal.interpolation import Interpolation
from parda.covariance.horizontal.partition import Halvings, Partition
from parda.covariance.horizontal.shares import Share
from parda.grid.geometry import Grid
from parda.kernels import lean_kernel
from parda.parallel.topology import Point

_GRID: Halvings = (0, 0)


def _finer(halvings: Halvings) -> Halvings:
    """Blocks become square first. Of a square's two steps the costlier is along j, where whole rows are blended."""
    j, i = halvings
    return (j, i - 1) if i >= j else (j - 1, i)


def _path(halvings: Halvings) -> list[Halvings]:
    return [halvings] if halvings == _GRID else [halvings, *_path(_finer(halvings))]


@dataclass
class _Chunk:
    """A few levels' operators. They are applied together, and stay in cache."""

    interpolations: dict[Halvings, Interpolation]  # from each graph to the next finer
    diffusions: list[GraphDiffusion]  # one for each share


class Cascade:
    """The graphs of some shares form a tree with the grid at its root. All calls are collective."""

    def __init__(self, grid: Grid, point: Point, shares: Sequence[Share], chunks: Sequence[range]) -> None:
        self.point, self._shares = point, [share.halvings for share in shares]
        self._graphs = sorted({step for share in shares for step in _path(share.halvings)}, key=lambda h: (sum(h), h))
        self._partitions = partitions = {halvings: Partition(grid, point, halvings) for halvings in self._graphs}
        coefficients = [Coefficients(partitions[share.halvings], share) for share in shares]
        self.degrees = [len(each.sweeps) for each in coefficients]
        self._felt = [self._rows_felt(h, each.rows) for h, each in zip(self._shares, coefficients, strict=True)]
        self._wanted = {h: np.any([rows[h] for rows in self._felt if h in rows], axis=0) for h in self._graphs}

        wet = np.minimum(grid.levels(point), grid.nz)
        open_levels = {h: np.full(partitions[_finer(h)].shape, chunks[0].start, np.int16) for h in self._graphs[1:]}
        self._sizes = dict.fromkeys(self._graphs, 0)
        self.chunks = []
        for levels in chunks:
            graphs, interpolations = {_GRID: finest_graph(partitions[_GRID], wet, levels.start, len(levels))}, {}
            for halvings in self._graphs[1:]:
                halving = Halving(graphs[_finer(halvings)], partitions[halvings])
                graphs[halvings], interpolations[halvings] = (
                    halving.coarse,
                    Interpolation(halving, open_levels[halvings]),
                )
            diffusions = [GraphDiffusion(graphs[h], each) for h, each in zip(self._shares, coefficients, strict=True)]
            self.chunks.append(_Chunk(interpolations, diffusions))
            self._sizes = {h: max(size, graphs[h].size) for h, size in self._sizes.items()}

    @property
    def nbytes(self) -> int:
        parts = sum(part.nbytes for c in self.chunks for part in (*c.interpolations.values(), *c.diffusions))
        return parts + 2 * 8 * sum(self._sizes.values())

    def forward(self, chunk: int, controls: Sequence[np.ndarray], work: "Work") -> np.ndarray:
        """From each share's control to the chunk's flat levels, which are junk on land."""
        operators, started = self.chunks[chunk], set()
        for halvings in reversed(self._graphs[1:]):
            values, finer = work.values(halvings, self._sizes), _finer(halvings)
            if halvings not in started:
                values[:] = 0.0
            for share, diffusion, control in zip(self._shares, operators.diffusions, controls, strict=True):
                if share == halvings:
                    diffusion.forward(control, values)
            out = work.values(finer, self._sizes)
            operators.interpolations[halvings].forward(
                values, out, work.spare(finer, self._sizes), self._everywhere(finer), finer in started
            )
            started.add(finer)
        return work.values(_GRID, self._sizes)

    def adjoint(self, chunk: int, y: np.ndarray, controls: Sequence[np.ndarray], work: "Work") -> None:
        """y is the chunk's flat levels, with 0 on land."""
        operators, values = self.chunks[chunk], {_GRID: y}
        for halvings in self._graphs[1:]:
            values[halvings], finer = work.values(halvings, self._sizes), _finer(halvings)
            wanted = self._everywhere(finer), self._everywhere(halvings)
            spare = work.spare(finer, self._sizes)
            operators.interpolations[halvings].adjoint(values[finer], values[halvings], spare, wanted)
        for share, diffusion, control in zip(self._shares, operators.diffusions, controls, strict=True):
            diffusion.adjoint(values[share], control)

    def add_variance(self, chunk: int, variance: np.ndarray) -> None:
        """Add that of each point to the chunk's float32 (levels, ny, nx), by probing."""
        operators = self.chunks[chunk]
        for share, diffusion, felt in zip(self._shares, operators.diffusions, self._felt, strict=True):
            path = _path(share)
            values = {halvings: np.zeros((2, self._sizes[halvings]), np.float32) for halvings in path}
            response = values[_GRID][0, : variance.size].reshape(variance.shape)
            for _ in diffusion.probes(values[share][0]):
                for coarser, finer in pairwise(path):
                    operators.interpolations[coarser].forward(values[coarser][0], *values[finer], felt[finer], False)
                _add_squares(response, felt[_GRID], variance)

    def _everywhere(self, halvings: Halvings) -> np.ndarray:
        return np.ones(self._partitions[halvings].shape[0], bool)

    def _rows_felt(self, halvings: Halvings, rows: np.ndarray) -> dict[Halvings, np.ndarray]:
        """On each graph from this one to the grid, the tile's rows that some global rows reach."""
        felt, previous = {}, self._partitions[halvings].cuts[0]
        for step in _path(halvings):
            cuts = self._partitions[step].cuts[0]
            if cuts.halvings < previous.halvings:
                rows = maximum_filter1d(rows[previous.block_of(cuts.bounds[:-1])], 5)
            felt[step], previous = rows[cuts.first : cuts.stop], cuts
        return felt

    def diffusions(self) -> Iterator[GraphDiffusion]:
        return (diffusion for chunk in self.chunks for diffusion in chunk.diffusions)


class Work:
    """Arrays for the values of graphs, which cascades share."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, np.ndarray] = {}

    def array(self, name: Hashable, size: int) -> np.ndarray:
        if name not in self._arrays or self._arrays[name].size < size:
            self._arrays[name] = np.zeros(size)
        return self._arrays[name][:size]

    def values(self, halvings: Halvings, sizes: dict[Halvings, int]) -> np.ndarray:
        return self.array((halvings, False), sizes[halvings])

    def spare(self, halvings: Halvings, sizes: dict[Halvings, int]) -> np.ndarray:
        return self.array((halvings, True), sizes[halvings])


@lean_kernel
def _add_squares(response: np.ndarray, wanted: np.ndarray, variance: np.ndarray) -> None:
    for k in range(len(variance)):
        for j in range(variance.shape[1]):
            if wanted[j]:
                source, target = response[k, j], variance[k, j]
                for i in range(target.size):
                    target[i] += source[i] * source[i]

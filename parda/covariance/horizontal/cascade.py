"""Noise from several coarse graphs, summed on its way to the grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from parda.covariance.horizontal.graph import finest_graph
from parda.covariance.horizontal.graph_diffusion import Coefficients, GraphDiffusion
from parda.covariance.horizontal.halving import Halving
from parda.covariance.horizontal.interpolation import Interpolation
from parda.covariance.horizontal.partition import GRID, Halvings
from parda.covariance.horizontal.probes import FAR, NEAR, Probes
from parda.covariance.horizontal.shares import Share
from parda.covariance.horizontal.tree import Rows, Tree, finer, path
from parda.covariance.horizontal.work import Work
from parda.grid.geometry import Grid
from parda.kernels import lean_kernel
from parda.parallel.topology import Point

# After so many halvings, further interpolation takes under 1% from the variance, and a few probes can measure that.
_SMOOTH_AFTER = 3


@dataclass
class _Chunk:
    """A few levels' operators. They are applied together, and stay in cache."""

    levels: range
    interpolations: dict[Halvings, Interpolation]  # from each graph to the next finer
    diffusions: list[GraphDiffusion]  # one for each share


class Cascade:
    """The graphs of some shares, on chunks of consecutive levels. All calls are collective."""

    def __init__(self, grid: Grid, point: Point, shares: Sequence[Share], chunks: Sequence[range], work: Work) -> None:
        self._shares, self._work = [share.halvings for share in shares], work
        self._tree = tree = Tree(grid, point, self._shares)
        coefficients = [Coefficients(tree.partitions[share.halvings], share) for share in shares]
        self._probes = [(Probes(each, FAR), Probes(each, NEAR)) for each in coefficients]
        self.degrees = [len(each.sweeps) for each in coefficients]
        self._rows = tree.rows([(each.partition.halvings, each.region.any(axis=1)) for each in coefficients])
        self.rows = self._rows[GRID].nonzero  # of the tile; the others are neither written nor read

        open_levels = {h: np.full(tree.partitions[finer(h)].shape, chunks[0].start, np.int16) for h in tree.coarse}
        self._sizes = dict.fromkeys(tree.partitions, 0)
        self.chunks = []
        for levels in chunks:
            graphs, steps = {GRID: finest_graph(tree.partitions[GRID], levels)}, {}
            for halvings in tree.coarse:
                halving = Halving(graphs[finer(halvings)], tree.partitions[halvings])
                graphs[halvings], steps[halvings] = halving.coarse, Interpolation(halving, open_levels[halvings])
            diffusions = [GraphDiffusion(graphs[each.partition.halvings], each) for each in coefficients]
            self.chunks.append(_Chunk(levels, steps, diffusions))
            self._sizes = {h: max(size, graphs[h].size) for h, size in self._sizes.items()}

    @property
    def nbytes(self) -> int:
        steps = sum(step.nbytes for chunk in self.chunks for step in chunk.interpolations.values())
        return (
            steps
            + sum(each.nbytes for chunk in self.chunks for each in chunk.diffusions)
            + 12 * sum(self._sizes.values())
        )

    def forget_probes(self) -> None:
        self._tree.forget()
        self._probes.clear()
        for chunk in self.chunks:
            for diffusion in chunk.diffusions:
                diffusion.names = None

    def values(self, halvings: Halvings, dtype: np.dtype, is_spare: bool = False) -> np.ndarray:
        return self._work.array((halvings, is_spare), self._sizes[halvings], dtype)

    def forward(self, chunk: int, controls: Sequence[np.ndarray], dtype: np.dtype) -> None:
        """From each share's control to the `values` of the grid, which are junk on land."""
        operators, started = self.chunks[chunk], set()
        for halvings in reversed(self._tree.coarse):
            values, rows, below = self.values(halvings, dtype), self._rows[halvings], finer(halvings)
            step, out = operators.interpolations[halvings], self.values(below, dtype)
            if halvings not in started:
                values[:] = 0.0
            for share, diffusion, control in zip(self._shares, operators.diffusions, controls, strict=True):
                if share == halvings:
                    diffusion.forward(control, values)
            if below not in started:
                step.clear(out, self._rows[below].read & ~rows.written)
            step.forward(values, out, self.values(below, dtype, True), rows.between, rows.written, below in started)
            started.add(below)

    def adjoint(self, chunk: int, controls: Sequence[np.ndarray], dtype: np.dtype) -> None:
        """From the `values` of the grid, which must be 0 on land."""
        operators = self.chunks[chunk]
        for halvings in self._tree.coarse:
            rows, below = self._rows[halvings], finer(halvings)
            y, out, spare = self.values(below, dtype), self.values(halvings, dtype), self.values(below, dtype, True)
            operators.interpolations[halvings].adjoint(y, out, spare, rows.between, rows.nonzero)
        for share, diffusion, control in zip(self._shares, operators.diffusions, controls, strict=True):
            diffusion.adjoint(self.values(share, dtype), control)

    def add_variance(self, chunk: int, variance: np.ndarray) -> None:
        """Add each point's to the chunk's float32 (levels, ny, nx).

        It is the sum of the squared responses to all probes. For long scales they are followed only until they are
        smooth, and that sum is interpolated. What the rest of the way takes from it is then measured with a few.
        """
        operators, single = self.chunks[chunk], np.dtype(np.float32)
        steps, levels = operators.interpolations, operators.levels

        def follow(graphs: list[Halvings], rows: dict[Halvings, Rows], is_variance: bool = False) -> np.ndarray:
            for coarser, below in pairwise(graphs):
                arrays = self.values(coarser, single), self.values(below, single), self.values(below, single, True)
                steps[coarser].forward(*arrays, rows[coarser].between, rows[coarser].written, False, is_variance)
            return self.values(graphs[-1], single)

        for share, diffusion, (many, few) in zip(self._shares, operators.diffusions, self._probes, strict=True):
            graphs, start = path(share), self.values(share, single)
            last = steps[graphs[-2]]
            smooth = next(h for h in graphs if all(h[n] <= max(share[n] - _SMOOTH_AFTER, 0) for n in (0, 1)))
            near, far = graphs[: graphs.index(smooth) + 1], graphs[graphs.index(smooth) :]
            for halvings in graphs:
                self.values(halvings, single)[:] = self.values(halvings, single, True)[:] = 0.0
            if smooth == GRID:
                for felt in many.responses(diffusion, levels, start):
                    rows = self._tree.rows_of_one(share, felt)
                    last.add_squares(follow(graphs[:-1], rows), rows[GRID].nonzero, variance)
                continue
            rows = self._tree.rows_of_one(share, many.rows)
            excess = np.zeros(self._sizes[smooth], np.float32)
            for _ in many.responses(diffusion, levels, start):
                _add_squares(follow(near, rows), np.float32(1), excess)
            for _ in few.responses(diffusion, levels, start):
                _add_squares(follow(near, rows), np.float32(-1), excess)
                last.add_squares(follow(far[:-1], rows), rows[GRID].nonzero, variance)
            self.values(smooth, single)[:] = excess
            rest = follow(far, rows, is_variance=True)[: variance.size].reshape(variance.shape)
            np.add(variance, rest, out=variance, where=rows[GRID].nonzero[:, None])


@lean_kernel
def _add_squares(response: np.ndarray, sign: np.float32, total: np.ndarray) -> None:
    for n in range(total.size):
        total[n] += sign * response[n] * response[n]

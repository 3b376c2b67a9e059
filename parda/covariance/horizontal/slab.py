"""The root of a horizontal correlation on consecutive levels that have the same scales."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from parda.covariance.horizontal.cascade import Cascade, Work
from parda.covariance.horizontal.grid_noise import GridNoise
from parda.covariance.horizontal.shares import shares
from parda.covariance.shapes import Shape
from parda.grid.geometry import Grid
from parda.kernels import lean_kernel
from parda.parallel.topology import Point

_CHUNK_POINTS = 1_600_000  # on a rank: few enough to stay in cache, and enough to be worth their messages


class Slab:
    """x = Λ Σ (noise of each Gaussian on each graph, brought to the grid). All calls but `homes` are collective.

    Fields and factors are indexed by the grid's levels. The control has a part for each chunk of levels and source.
    """

    def __init__(
        self, grid: Grid, points: tuple[Point, ...], cells: np.ndarray, shape: Shape, levels: range, work: Work
    ) -> None:
        """`cells[axis]` is L in cells."""
        self._grid, self._components, self._work, self.levels = grid, len(points), work, levels
        is_wet = grid.levels() > levels.start
        found = [s for scale, variance in shape.gaussians() for s in shares(grid, scale * cells, is_wet, variance)]
        coarse = [share for share in found if any(share.halvings)]
        count = -(-len(levels) // max(_CHUNK_POINTS * grid.comm.size // grid.mesh.levels.size, 1))
        self._chunks = [levels[n * len(levels) // count : (n + 1) * len(levels) // count] for n in range(count)]
        self._fine = [GridNoise(grid, points, share) for share in found if not any(share.halvings)]
        self._cascades = [Cascade(grid, point, coarse, self._chunks) for point in points if coarse]
        self._coarse_count = len(coarse)

        degrees = self._cascades[0].degrees if coarse else []
        self.graphs = [(share.halvings, degree) for share, degree in zip(coarse, degrees, strict=True)]
        self.graphs += [((0, 0), len(noise.diffusion.sweeps)) for noise in self._fine]
        sizes = [
            [noise.size(chunk) for noise in self._fine]
            + [diffusion.size for cascade in self._cascades for diffusion in cascade.chunks[n].diffusions]
            for n, chunk in enumerate(self._chunks)
        ]
        self._ends = np.cumsum(sizes, dtype=int).reshape(count, -1)
        self._starts, self.size = self._ends - np.array(sizes, int), int(np.sum(sizes))

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (*self._fine, *self._cascades))

    def homes(self) -> Iterator[tuple[int, np.ndarray | int, np.ndarray]]:
        """For each part of the control: its source's number, and each value's component and place in the tile."""
        for n, chunk in enumerate(self._chunks):
            for layer, noise in enumerate(self._fine):
                yield layer, *noise.homes(chunk)
            for component, cascade in enumerate(self._cascades):
                for layer, diffusion in enumerate(cascade.chunks[n].diffusions, len(self._fine)):
                    yield layer, component, diffusion.homes.astype(np.int64)

    def forward(self, control: np.ndarray, factors: np.ndarray, fields: Sequence[np.ndarray], add: bool) -> None:
        for n, chunk in enumerate(self._chunks):
            fine_parts, coarse_parts = self._parts(n, control)
            levels, diffused = slice(chunk.start, chunk.stop), self._fine_work(chunk)
            for noise, part, out in zip(self._fine, fine_parts, diffused, strict=True):
                noise.forward(part, chunk.start, out)
            for component, field in enumerate(fields):
                terms = [(noise.amplitude, out[component]) for noise, out in zip(self._fine, diffused, strict=True)]
                target, factor = field[levels], factors[component, levels]
                coarse = None
                if self._cascades:
                    values = self._cascades[component].forward(n, coarse_parts[component], self._work)
                    coarse = values[: target.size].reshape(target.shape)
                    _normalise(coarse, *(terms.pop() if terms else (None, None)), factor, target, add)
                for number, term in enumerate(terms):
                    _normalise(None, *term, factor, target, add or number > 0 or coarse is not None)
                if not self.graphs and not add:
                    target[:] = 0.0

    def adjoint(self, fields: Sequence[np.ndarray], factors: np.ndarray, control: np.ndarray) -> None:
        for n, chunk in enumerate(self._chunks):
            fine_parts, coarse_parts = self._parts(n, control)
            levels, weighted = slice(chunk.start, chunk.stop), self._fine_work(chunk)
            for component, field in enumerate(fields):
                source, factor = field[levels], factors[component, levels]
                for noise, out in zip(self._fine, weighted, strict=True):
                    _weigh(source, noise.amplitude, factor, out[component])
                if self._cascades:
                    y = self._work.array(((0, 0), False), source.size)
                    _weigh(source, None, factor, y.reshape(source.shape))
                    self._cascades[component].adjoint(n, y, coarse_parts[component], self._work)
            for noise, part, y in zip(self._fine, fine_parts, weighted, strict=True):
                noise.adjoint(y, chunk.start, part)

    def find_factors(self, factors: np.ndarray, advance: Callable[[int], None]) -> None:
        """Fill Λ[component, k], with 0 on land. `advance` hears how many of the grid's levels are done."""
        fine = [noise.variances(self.levels) for noise in self._fine]
        points = self._fine[0].diffusion.points if self._fine else [cascade.point for cascade in self._cascades]
        for n, chunk in enumerate(self._chunks):
            variance = factors[:, chunk.start : chunk.stop]
            variance[:] = 0.0
            for cascade, component in zip(self._cascades, variance, strict=False):
                cascade.add_variance(n, component)
            for k in chunk:
                for variances in fine:
                    factors[:, k] += next(variances)
                for point, plane in zip(points, factors[:, k], strict=False):
                    plane[:] = 1 / np.sqrt(np.where(k < self._grid.levels(point), plane, np.inf))
            advance(chunk.stop)

    def forget_probes(self) -> None:
        for cascade in self._cascades:
            for diffusion in cascade.diffusions():
                diffusion.forget_probes()

    def _parts(self, chunk: int, control: np.ndarray) -> tuple[list[np.ndarray], list[list[np.ndarray]]]:
        """A chunk's control: for each source on the grid, then for each component and coarse graph."""
        parts = [control[start:end] for start, end in zip(self._starts[chunk], self._ends[chunk], strict=True)]
        fine, each = len(self._fine), self._coarse_count
        return parts[:fine], [parts[fine + n * each : fine + (n + 1) * each] for n in range(len(self._cascades))]

    def _fine_work(self, chunk: range) -> np.ndarray:
        shape = (len(self._fine), self._components, len(chunk), *self._grid.tile.shape)
        return self._work.array("grid noise", int(np.prod(shape))).reshape(shape)


@lean_kernel
def _normalise(
    coarse: np.ndarray | None, amplitude: np.ndarray | None, fine: np.ndarray | None, factors: np.ndarray,
    out: np.ndarray, add: bool,
) -> None:  # fmt: skip
    for k in range(len(out)):
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                total = 0.0
                if coarse is not None:
                    total += coarse[k, j, i]
                if amplitude is not None and fine is not None:
                    total += amplitude[j, i] * fine[k, j, i]
                total = factors[k, j, i] * total if factors[k, j, i] > 0 else 0.0
                out[k, j, i] = out[k, j, i] + total if add else total


@lean_kernel
def _weigh(y: np.ndarray, amplitude: np.ndarray | None, factors: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                value = factors[k, j, i] * y[k, j, i]
                if amplitude is not None:
                    value *= amplitude[j, i]
                out[k, j, i] = value if factors[k, j, i] > 0 else 0.0

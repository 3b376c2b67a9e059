"""The root of a horizontal correlation on consecutive levels that have the same scales."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from parda.covariance.horizontal.cascade import Cascade
from parda.covariance.horizontal.grid_noise import GridNoise
from parda.covariance.horizontal.partition import GRID
from parda.covariance.horizontal.shares import shares
from parda.covariance.horizontal.work import Work
from parda.covariance.scales import Scales
from parda.grid.geometry import Grid
from parda.kernels import lean_kernel
from parda.parallel.topology import Point

_CHUNK_POINTS = 1_600_000  # on a rank: few enough to stay in cache, and enough to be worth their messages
_MARGIN = 1.3  # for scales that a case gives: it about halves the error of their slope, and so of currents
_ZERO = np.float32(0)


class Slab:
    """x = Λ Σ (noise of each Gaussian on each graph, brought to the grid). All calls but `homes` are collective.

    Fields and factors are indexed by the grid's levels. The control has a part for each chunk of levels and source.
    """

    def __init__(
        self, grid: Grid, points: tuple[Point, ...], cells: np.ndarray, scales: Scales, levels: range, work: Work
    ) -> None:
        """`cells[axis]` is L in cells."""
        self._grid, self._points, self._work, self.levels = grid, points, work, levels
        is_wet = grid.levels() > levels.start
        margin, terms = 1.0 if scales.is_nominal else _MARGIN, scales.shape.gaussians()
        found = [s for scale, variance in terms for s in shares(grid, scale * cells, is_wet, variance, margin)]
        coarse = [share for share in found if any(share.halvings)]
        count = -(-len(levels) // max(_CHUNK_POINTS * grid.comm.size // grid.mesh.levels.size, 1))
        self.chunks = [levels[n * len(levels) // count : (n + 1) * len(levels) // count] for n in range(count)]
        self._fine = [GridNoise(grid, points, share, work) for share in found if not any(share.halvings)]
        self._cascades = [Cascade(grid, point, coarse, self.chunks, work) for point in points if coarse]
        self._amplitudes = np.array([noise.amplitude for noise in self._fine], np.float32).reshape(-1, *grid.tile.shape)
        self._coarse_count = len(coarse)

        degrees = self._cascades[0].degrees if coarse else []
        self.graphs = [(share.halvings, degree) for share, degree in zip(coarse, degrees, strict=True)]
        self.graphs += [(GRID, len(noise.diffusion.sweeps)) for noise in self._fine]
        sizes = [
            [noise.size(chunk) for noise in self._fine]
            + [diffusion.size for cascade in self._cascades for diffusion in cascade.chunks[n].diffusions]
            for n, chunk in enumerate(self.chunks)
        ]
        self._sizes, self.size = np.array(sizes, int).reshape(count, -1), int(np.sum(sizes))

    @property
    def nbytes(self) -> int:
        return sum(noise.nbytes for noise in self._fine) + sum(cascade.nbytes for cascade in self._cascades)

    def homes(self) -> Iterator[tuple[int, np.ndarray | int, np.ndarray]]:
        """For each part of the control: its source's number, and each value's component and place in the tile."""
        for n, chunk in enumerate(self.chunks):
            for layer, noise in enumerate(self._fine):
                yield layer, *noise.homes(chunk)
            for component, cascade in enumerate(self._cascades):
                for layer, diffusion in enumerate(cascade.chunks[n].diffusions, len(self._fine)):
                    yield layer, component, diffusion.homes.astype(np.int64)

    def forward(self, control: np.ndarray, factors: np.ndarray, fields: Sequence[np.ndarray], add: bool) -> None:
        for n, chunk in enumerate(self.chunks):
            self._forward(n, control[self._span(n)], factors, [each[chunk.start : chunk.stop] for each in fields], add)

    def adjoint(self, fields: Sequence[np.ndarray], factors: np.ndarray, control: np.ndarray) -> None:
        for n, chunk in enumerate(self.chunks):
            self._adjoint(n, [each[chunk.start : chunk.stop] for each in fields], factors, control[self._span(n)])

    def correlate(self, n: int, factors: np.ndarray, field: np.ndarray) -> None:
        """In place, on the levels of one chunk."""
        control = self._work.array("control", int(self._sizes[n].sum()), field.dtype)
        self._adjoint(n, [field], factors, control)
        self._forward(n, control, factors, [field], False)

    def _forward(
        self, n: int, control: np.ndarray, factors: np.ndarray, fields: Sequence[np.ndarray], add: bool
    ) -> None:
        chunk, dtype, (fine_parts, coarse_parts) = self.chunks[n], fields[0].dtype, self._parts(n, control)
        diffused = self._fine_work(chunk, dtype)
        for noise, part, out in zip(self._fine, fine_parts, diffused, strict=True):
            noise.forward(part, chunk.start, out)
        for component, field in enumerate(fields):
            if self._cascades:
                self._cascades[component].forward(n, coarse_parts[component], dtype)
            terms = self._amplitudes, diffused, component, *self._coarse_work(component, chunk, dtype)
            _normalise(*terms, factors[component, chunk.start : chunk.stop], field, add, self._line(dtype))

    def _adjoint(self, n: int, fields: Sequence[np.ndarray], factors: np.ndarray, control: np.ndarray) -> None:
        chunk, dtype, (fine_parts, coarse_parts) = self.chunks[n], fields[0].dtype, self._parts(n, control)
        weighted = self._fine_work(chunk, dtype)
        for component, field in enumerate(fields):
            terms = self._amplitudes, weighted, component, *self._coarse_work(component, chunk, dtype)
            _weigh(*terms, factors[component, chunk.start : chunk.stop], field, self._line(dtype))
            if self._cascades:
                self._cascades[component].adjoint(n, coarse_parts[component], dtype)
        for noise, part, y in zip(self._fine, fine_parts, weighted, strict=True):
            noise.adjoint(y, chunk.start, part)

    def find_factors(self, factors: np.ndarray, advance: Callable[[int], None]) -> None:
        """Fill Λ[component, k], with 0 on land. `advance` hears how many of the grid's levels are done."""
        fine = [noise.variances(self.levels) for noise in self._fine]
        for n, chunk in enumerate(self.chunks):
            variance = factors[:, chunk.start : chunk.stop]
            variance[:] = 0.0
            for cascade, component in zip(self._cascades, variance, strict=False):
                cascade.add_variance(n, component)
            for k in chunk:
                for variances in fine:
                    factors[:, k] += next(variances)
                for point, plane in zip(self._points, factors[:, k], strict=True):
                    plane[:] = 1 / np.sqrt(np.where(k < self._grid.levels(point), plane, np.inf))
            advance(chunk.stop)

    def forget_probes(self) -> None:
        for cascade in self._cascades:
            cascade.forget_probes()

    def _span(self, chunk: int) -> slice:
        return slice(self._sizes[:chunk].sum(), self._sizes[: chunk + 1].sum())

    def _parts(self, chunk: int, control: np.ndarray) -> tuple[list[np.ndarray], list[list[np.ndarray]]]:
        """A chunk's control: for each source on the grid, then for each component and coarse graph."""
        parts = np.split(control, np.cumsum(self._sizes[chunk]))
        fine, each = len(self._fine), self._coarse_count
        return parts[:fine], [parts[fine + n * each : fine + (n + 1) * each] for n in range(len(self._cascades))]

    def _fine_work(self, chunk: range, dtype: np.dtype) -> np.ndarray:
        shape = (len(self._fine), len(self._points), len(chunk), *self._grid.tile.shape)
        return self._work.array("grid noise", math.prod(shape), dtype).reshape(shape)

    def _coarse_work(self, component: int, chunk: range, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """The cascade's values on the grid, and the rows that have any."""
        ny, nx = self._grid.tile.shape
        if not self._cascades:
            return np.empty((0, ny, nx), dtype), np.zeros(ny, bool)
        cascade = self._cascades[component]
        return cascade.values(GRID, dtype)[: len(chunk) * ny * nx].reshape(-1, ny, nx), cascade.rows

    def _line(self, dtype: np.dtype) -> np.ndarray:
        return self._work.array("line", self._grid.tile.shape[1], dtype)


@lean_kernel
def _normalise(
    amplitudes: np.ndarray, fine: np.ndarray, component: int, coarse: np.ndarray, has_coarse: np.ndarray,
    factors: np.ndarray, out: np.ndarray, add: bool, line: np.ndarray,
) -> None:  # fmt: skip
    for k in range(len(out)):
        for j in range(out.shape[1]):
            total, factor, target = coarse[k, j] if has_coarse[j] else line, factors[k, j], out[k, j]
            if not has_coarse[j]:
                for i in range(total.size):
                    total[i] = _ZERO
            for n in range(len(fine)):
                amplitude, values = amplitudes[n, j], fine[n, component, k, j]
                for i in range(total.size):
                    total[i] += amplitude[i] * values[i]
            for i in range(target.size):
                value = factor[i] * total[i]
                target[i] = (target[i] if add else _ZERO) + (value if factor[i] > 0 else _ZERO)


@lean_kernel
def _weigh(
    amplitudes: np.ndarray, fine: np.ndarray, component: int, coarse: np.ndarray, has_coarse: np.ndarray,
    factors: np.ndarray, y: np.ndarray, line: np.ndarray,
) -> None:  # fmt: skip
    """The adjoint of `_normalise`."""
    for k in range(len(y)):
        for j in range(y.shape[1]):
            total, factor, source = coarse[k, j] if has_coarse[j] else line, factors[k, j], y[k, j]
            for i in range(total.size):
                value = factor[i] * source[i]
                total[i] = value if factor[i] > 0 else _ZERO
            for n in range(len(fine)):
                amplitude, values = amplitudes[n, j], fine[n, component, k, j]
                for i in range(total.size):
                    values[i] = amplitude[i] * total[i]

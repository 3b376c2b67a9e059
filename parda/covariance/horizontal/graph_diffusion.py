"""Noise diffused on a coarse graph."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from parda.covariance.horizontal.chebyshev import clenshaw_sweeps
from parda.covariance.horizontal.ghosts import Ghosts, deliver
from parda.covariance.horizontal.graph import AXIS_OF_SIDE, FOLD, Edges, Graph, joined
from parda.covariance.horizontal.interpolation import signs
from parda.covariance.horizontal.partition import Partition
from parda.covariance.horizontal.scalar_diffusion import tolerance
from parda.covariance.horizontal.shares import REACH, Share
from parda.covariance.horizontal.sliced_matrix import SlicedMatrix
from parda.covariance.shapes import GAUSSIAN
from parda.kernels import kernel


class Names(NamedTuple):
    """What probing must know of the nodes, and iterations need not keep."""

    owned: np.ndarray
    noisy: np.ndarray
    is_alone: np.ndarray  # of the noisy
    rows: tuple[np.ndarray, ...]  # the matrix by rows: its diagonal, their starts, neighbours and weights


class Coefficients:
    """What a share's diffusion has in common on all levels, as global planes of blocks. For set-up only."""

    def __init__(self, partition: Partition, share: Share) -> None:
        evened = _evened_at_the_fold(partition)
        self.partition, self.noise, self.area = partition, np.sqrt(share.noise).ravel(), (share.area * evened).ravel()
        lengths, is_own = share.diffusion_lengths(), share.noise > 0
        self.capacity = (np.outer(*(cuts.widths for cuts in partition.cuts)) / evened).ravel()  # cells in a block
        if partition.grid.topology.fold:
            lengths[1, -1] = np.sqrt(np.maximum(lengths[1, -1] ** 2 - _spread_along_the_fold(partition, share), 0))
        blocks = share.cells / 2.0 ** np.reshape(share.halvings, (2, 1, 1))
        blocks = np.minimum(blocks, np.reshape(partition.whole, (2, 1, 1)))
        self.reach = (REACH * blocks.max(axis=(1, 2), where=is_own, initial=0.0) + 1).astype(int)
        if partition.is_short_ring:
            self.reach[1] = partition.whole[1]
        self.region = _within_reach(partition, is_own, self.reach)  # around it is a wall
        self.amplitude = np.sqrt(2 * np.pi * share.variance * share.cells.prod(axis=0) * share.area).ravel()
        self.root_diffusivity = (lengths * np.sqrt([share.area / 2, evened * share.area / 2])).reshape(2, -1)

        # Gershgorin's rule for open water. Slivers are then given the area that keeps them within it.
        rates = [(c.blocks > 1) * (1 / c.gaps + np.roll(1 / c.gaps, 1)) / c.widths for c in partition.cuts]
        diagonal = (lengths[0] ** 2 * rates[0][:, None] + lengths[1] ** 2 * rates[1]) / 2
        self.bound = max(2 * diagonal[self.region].max(), 1e-3)
        self.sweeps = clenshaw_sweeps(self.bound, GAUSSIAN, tolerance(self.bound))
        self.blocks, self.is_own = blocks, is_own


def _evened_at_the_fold(partition: Partition) -> np.ndarray:
    """A factor on each block's height. The pivot row belongs to the western half, but lies between both."""
    topology, (rows, columns) = partition.grid.topology, partition.cuts
    factors = np.ones(partition.whole)
    if topology.fold and rows.halvings:
        _, is_duplicate = topology.source(np.array(topology.ny - 1), np.arange(topology.nx), partition.point)
        missing = np.add.reduceat(is_duplicate * 1.0, columns.bounds[:-1]) / columns.widths
        factors[-1] = rows.widths[-1] / (topology.ny - rows.bounds[-2] - missing)
    return factors


def _spread_along_the_fold(partition: Partition, share: Share) -> np.ndarray:
    """What a block adds to L² along i, in cells², by facing parts of two blocks across the fold."""
    topology, (rows, columns) = partition.grid.topology, partition.cuts
    _, opposite = topology.mirror(np.array(topology.ny), columns.bounds[1:] - 1, partition.point)
    part = opposite / 2**columns.halvings % 1 * (columns.blocks > 2)
    return part * (1 - part) / 2 * (share.cells[0, -1] * columns.widths / rows.widths[-1]) ** 2


def _within_reach(partition: Partition, is_own: np.ndarray, reach: np.ndarray) -> np.ndarray:
    topology = partition.grid.topology
    plane = np.vstack([is_own, is_own[::-1, ::-1]]) if topology.fold else is_own
    return maximum_filter(plane, 2 * reach + 1, mode=("constant", "wrap" if topology.periodic else "constant"))[
        : len(is_own)
    ]


class GraphDiffusion:
    """x = g M^-½ exp(-A/2) w v on a graph's nodes, with M their areas and A = -M^-½ div(L²/2 grad) M^-½.

    w² is a block's share of the noise, and g brings the variance in open water to that of the Gaussian. A node's
    control value lives on the rank that holds its deepest column. Each rank repeats the work of its neighbours as
    far out as the polynomial reaches, so one exchange is enough. All calls are collective.
    """

    def __init__(self, graph: Graph, coefficients: Coefficients) -> None:
        partition, grid = graph.partition, graph.partition.grid
        slots = np.flatnonzero(graph.cells)
        owned = graph.ids(slots)
        is_used = coefficients.region.ravel()[partition.block(owned)]
        self.slots, owned = slots[is_used].astype(np.uint32), owned[is_used]
        noisy = coefficients.noise[partition.block(owned)] > 0
        column = graph.deepest[self.slots[noisy]] % grid.mesh.levels.size
        controlled, column = deliver(grid.comm, grid.tiling.owner(column), owned[noisy], column)
        order = np.argsort(controlled, kind="stable")
        controlled, self.size = controlled[order], controlled.size
        self.homes = (partition.place(controlled)[0] * grid.tile.size + grid.tiling.local_index(column[order])).astype(
            np.uint32 if grid.nz * grid.tile.size < 2**32 else np.int64
        )

        nodes = _Neighbourhood(graph, coefficients.region.ravel(), self.slots, controlled, len(coefficients.sweeps))
        self._in = graph.ghosts(nodes.ids)
        cells, edges = self._in.read(graph.cells), nodes.edges
        real, rows = self._weigh(graph, coefficients, nodes, cells)
        # A bay's noise is strong, as its area is small. The whole scale would spread it over the sea outside, but the
        # part left to this graph does not, so it is made no stronger than the sea's.
        fullness = cells / coefficients.capacity[partition.block(nodes.ids)]
        fullest = fullness.copy()
        beside = graph.ghosts(edges.other).read(graph.cells) / coefficients.capacity[partition.block(edges.other)]
        np.maximum.at(fullest, edges.node, beside)
        real *= fullness / fullest
        noise = coefficients.noise[partition.block(nodes.ids)] * np.sqrt(real)
        self.noisy, self._controlled = (
            np.flatnonzero(noise).astype(np.uint32),
            nodes.find(controlled).astype(np.uint32),
        )
        self.noise, ids = noise.astype(np.float32), nodes.ids[self.noisy]
        owners = grid.tiling.owner(self._in.read(graph.deepest)[self.noisy] % grid.mesh.levels.size)
        self._control = Ghosts(grid.comm, ids, owners, lambda ids: np.searchsorted(controlled, ids))
        is_alone = np.bincount(nodes.edges.node, minlength=nodes.ids.size)[self.noisy] == 0
        self.names: Names | None = Names(owned, ids, is_alone, rows)

    @property
    def nbytes(self) -> int:
        return self._matrix.nbytes + 12 * self.noise.size + 16 * self.size

    def forward(self, control: np.ndarray, out: np.ndarray) -> None:
        """Add to the graph's slots."""
        x = np.zeros(self.noise.size, out.dtype)
        _put(self.noisy, self.noise, self._control.read(control), x)
        _add_to_slots(self.slots, self.amplitude, self._matrix.polynomial(self.sweeps, x), out)

    def adjoint(self, y: np.ndarray, control: np.ndarray) -> None:
        x = self._in.read(y)
        x *= self.amplitude
        _take(self._controlled, self.noise, self._matrix.polynomial(self.sweeps, x), control)

    def _weigh(
        self, graph: Graph, coefficients: Coefficients, nodes: "_Neighbourhood", cells: np.ndarray
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Form S = 2 - 4 A / bound for Clenshaw's recurrence. Returns the real part of each node's area, and S."""
        partition, edges, self.sweeps = graph.partition, nodes.edges, coefficients.sweeps
        block, axis = partition.block(nodes.ids), AXIS_OF_SIDE[edges.side]
        here, there = block[edges.node], partition.block(edges.other)
        (rows, columns), root = partition.cuts, coefficients.root_diffusivity
        behind = np.where(edges.side % 2, here, there)
        gaps = np.append(rows.gaps, columns.gaps)[
            np.where(axis, rows.blocks + behind % columns.blocks, behind // columns.blocks)
        ]
        gaps[edges.side == FOLD] = rows.gaps[-1]
        conductance = root[axis, here] * root[axis, there] * edges.faces / gaps
        total = np.bincount(edges.node, conductance, block.size)
        area = np.maximum(cells * coefficients.area[block], total / (coefficients.bound / 2))
        self.amplitude = (coefficients.amplitude[block] / np.sqrt(area)).astype(np.float32)
        diagonal = (2 - 4 / coefficients.bound * total / area).astype(np.float32)
        other = nodes.find(edges.other)
        weights = conductance * signs(graph, edges) / np.sqrt(area[edges.node] * area[other])
        kept = other >= 0
        weights = (4 / coefficients.bound * weights[kept]).astype(np.float32)
        self._matrix = SlicedMatrix(diagonal, edges.node[kept], edges.side[kept], other[kept], weights)
        starts = np.append(0, np.cumsum(np.bincount(edges.node[kept], minlength=block.size))).astype(np.uint32)
        return cells * coefficients.area[block] / area, (diagonal, starts, other[kept].astype(np.uint32), weights)


class _Neighbourhood:
    """A rank's own nodes, then some more, then all within so many edges of either. Collective."""

    def __init__(self, graph: Graph, region: np.ndarray, slots: np.ndarray, more: np.ndarray, hops: int) -> None:
        self._graph, self.ids, self._owned = graph, graph.ids(slots), slots.size
        self._numbers = np.full(graph.size, -1)
        self._numbers[slots] = np.arange(slots.size)
        partition = graph.partition

        def within_region(edges: Edges) -> Edges:
            return edges.where(region[partition.block(edges.other)])

        def unknown(ids: np.ndarray) -> np.ndarray:
            return np.setdiff1d(ids[partition.owner(ids) != partition.grid.comm.rank], self.ids[self._owned :])

        parts = [within_region(graph.edges(slots))]
        front, beyond = unknown(more), parts[0].other
        for hop in range(hops + 1 if partition.grid.comm.size > 1 else 0):
            if hop and not partition.grid.comm.any(front.size > 0):
                break
            edges = within_region(graph.edges_anywhere(front))
            parts.append(edges._replace(node=edges.node + self.ids.size))
            self.ids = np.append(self.ids, front)
            front, beyond = unknown(np.append(beyond, edges.other)), front[:0]
        self.edges = joined(parts) if len(parts) > 1 else parts[0]

    def find(self, ids: np.ndarray) -> np.ndarray:
        """Their numbers in `self.ids`; -1 if they are too far out."""
        partition, ghosts = self._graph.partition, self.ids[self._owned :]
        if not ghosts.size:
            return self._numbers[self._graph.slots(ids)]
        is_mine, order = partition.owner(ids) == partition.grid.comm.rank, np.argsort(ghosts)
        nearest = order[np.minimum(np.searchsorted(ghosts[order], ids[~is_mine]), ghosts.size - 1)]
        numbers = np.empty(ids.size, np.int64)
        numbers[is_mine] = self._numbers[self._graph.slots(ids[is_mine])]
        numbers[~is_mine] = np.where(ghosts[nearest] == ids[~is_mine], self._owned + nearest, -1)
        return numbers


@kernel
def _put(nodes: np.ndarray, scale: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for n, node in enumerate(nodes):
        out[node] = scale[node] * values[n]


@kernel
def _take(nodes: np.ndarray, scale: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for n, node in enumerate(nodes):
        out[n] = scale[node] * values[node] + 0.0  # the sign of a zero would betray the tiling


@kernel
def _add_to_slots(slots: np.ndarray, scale: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for n, slot in enumerate(slots):
        out[slot] += scale[n] * values[n]

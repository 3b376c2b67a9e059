"""Interpolation of the state's variables to a set of sites."""

from collections.abc import Iterator

import numpy as np

from parda.algebra.spaces import IndexedSpace
from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.layers import Layers
from parda.observations.layered_stencils import MOST_TERMS, layered_terms
from parda.observations.records import CURRENTS, SEA_LEVELS, TEMPERATURES, Variable, is_among
from parda.observations.sparse import Sampler, SparseRows
from parda.observations.stencils import interpolation_terms, site_status
from parda.observations.time_weights import TimeWeights


class Interpolation:
    """One sparse matrix for each state variable that some rank's sites need. All calls are collective.

    Sites lie on their owners, in increasing `order`. East and north currents are sums over both grid components,
    each sampled on its own faces. With `layers`, a field on z levels is seen as the model's own cells would hold it.
    """

    def __init__(self, grid: Grid, sites: np.ndarray, layers: Layers | None = None) -> None:
        self._sites = sites if layers else None
        self.grid = grid
        self.size = sites.size
        self.space = IndexedSpace(grid.comm, sites["order"].copy(), "observations")
        self._time, self._period = sites["time"].copy(), sites["period"].copy()
        shares = {
            "temperature": is_among(sites, TEMPERATURES),
            "salinity": sites["variable"] == Variable.SALINITY,
            "ssh": is_among(sites, SEA_LEVELS),
        }
        shares["u"], shares["v"] = _velocity_shares(grid, sites)
        shares |= {name: sites["variable"] == code for name, code in grid.variables.declared.items()}
        present = grid.comm.reduce([np.count_nonzero(share) for share in shares.values()], "sum")
        self._matrices: dict[str, SparseRows] = {}
        self._shares: dict[str, np.ndarray] = {}
        for (name, share), count in zip(shares.items(), present, strict=True):
            if count:
                rows, quantity = np.flatnonzero(share), grid.variables[name]
                if layers and quantity.has_depth:
                    terms = layered_terms(layers, sites[rows], quantity.point, quantity.is_vector, from_z=True)
                    self._matrices[name] = SparseRows(grid, rows, sites["order"][rows], terms, MOST_TERMS)
                else:
                    terms = interpolation_terms(
                        grid.mesh, sites[rows], quantity.point, quantity.has_depth, quantity.is_vector
                    )
                    self._matrices[name] = SparseRows(grid, rows, sites["order"][rows], terms)
                self._shares[name] = share[rows]
        self.variables = grid.variables.with_needs(self._matrices or ["temperature"])

    def samplers(self) -> dict[str, Sampler]:
        """By variable, for a field that holds at all times."""
        return {
            name: Sampler(matrix, np.arange(matrix.targets.size), self._shares[name])
            for name, matrix in self._matrices.items()
        }

    def of_state(self, state: State) -> np.ndarray:
        """Its values at the sites, in its own kinds of temperature and salinity."""
        values = np.zeros(self.size)
        for name, sampler in self.in_time(np.zeros(1)).samplers(0, state.layers):
            if name in state.values:
                sampler.add_samples(self.grid.variables[name].analysed((state.own or state)[name]), values)
        return values

    def in_time(self, times: np.ndarray) -> "Schedule":
        """For a trajectory with states at these times."""
        times = np.asarray(times, np.int64)
        weights = {
            name: TimeWeights(times, self._time[matrix.targets], self._period[matrix.targets])
            for name, matrix in self._matrices.items()
        }
        counts = np.reshape([each.counts for each in weights.values()], (-1, times.size)).astype(np.int64)
        return Schedule(self._matrices, self._shares, weights, self.grid.comm.reduce(counts, "sum") > 0, self._sites)

    def deviation(self, deviations: dict[str, np.ndarray]) -> np.ndarray:
        """A standard deviation at each site from maps of it, taking the two velocity components as independent."""
        variance = np.zeros(self.size)
        for name, matrix in self._matrices.items():
            part = np.zeros(self.size)
            rows = matrix.unsigned() if self.grid.variables[name].is_vector else matrix
            Sampler(rows, np.arange(rows.targets.size), self._shares[name]).add_samples(deviations[name], part)
            variance += part**2
        return np.sqrt(variance)


class Schedule:
    """Which rows each state of a trajectory has a share in."""

    def __init__(
        self,
        matrices: dict[str, SparseRows],
        shares: dict[str, np.ndarray],
        weights: dict[str, TimeWeights],
        needed: np.ndarray,
        sites: np.ndarray | None,
    ) -> None:
        self._sites = sites
        self._matrices, self._shares, self._weights, self._needed = matrices, shares, weights, needed
        self.needed = np.asarray(needed.any(axis=0))  # for each state, whether any rank's sites need it

    def samplers(self, index: int, layers: Layers | None = None) -> Iterator[tuple[str, Sampler]]:
        """By variable, for one state; with its `layers`, for its fields on them. Collective."""
        for (name, matrix), needed in zip(self._matrices.items(), self._needed[:, index], strict=True):
            if needed:
                rows, weights = self._weights[name].of_state(index)
                factors = weights * self._shares[name][rows]
                if layers and layers.grid.variables[name].has_depth:
                    yield name, self._on_layers(layers, name, matrix.targets[rows], factors)
                else:
                    yield name, Sampler(matrix, rows, factors)

    def _on_layers(self, layers: Layers, name: str, targets: np.ndarray, factors: np.ndarray) -> Sampler:
        """Layers move from one state to the next, so each state has its own matrix."""
        assert self._sites is not None
        sites, quantity = self._sites[targets], layers.grid.variables[name]
        terms = layered_terms(layers, sites, quantity.point, quantity.is_vector, from_z=False)
        return Sampler(SparseRows(layers.own, targets, sites["order"], terms), np.arange(targets.size), factors)


def wetness(grid: Grid, sites: np.ndarray) -> np.ndarray:
    """USED, ON_LAND or BELOW_FLOOR for each site. A current needs wet faces for its larger component. Collective."""
    status = site_status(grid.mesh, sites, "T")
    along_i, along_j = np.abs(_velocity_shares(grid, sites))
    on_u = (status == 0) & (along_i > along_j)
    on_v = (status == 0) & (along_j >= along_i) & (along_j > 0)
    status[on_u] = site_status(grid.mesh, sites[on_u], "U")
    status[on_v] = site_status(grid.mesh, sites[on_v], "V")
    return status


def _velocity_shares(grid: Grid, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors of the grid's u and v in each site's east or north current; 0 at other sites."""
    along_i, along_j = np.zeros((2, sites.size))
    rows = np.flatnonzero(is_among(sites, CURRENTS))
    if grid.comm.any(rows.size > 0):
        # The i axis is interpolated as a vector, since its angle jumps at ±180° and across the fold.
        terms = interpolation_terms(grid.mesh, sites[rows], "T", has_depth=False, vector=True)
        every = np.arange(rows.size)
        sampler = Sampler(SparseRows(grid, every, sites["order"][rows], terms), every, np.ones(rows.size))
        cosine, sine = np.zeros((2, rows.size))
        sampler.add_samples(np.cos(grid.angle()), cosine)
        sampler.add_samples(np.sin(grid.angle()), sine)
        cosine[(cosine == 0) & (sine == 0)] = 1.0
        length = np.sqrt(cosine**2 + sine**2)
        east = sites["variable"][rows] == Variable.U
        along_i[rows], along_j[rows] = np.where(east, [cosine, -sine], [sine, cosine]) / length
    return along_i, along_j

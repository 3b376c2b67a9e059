"""The hydrostatic pressure gradient on U or V faces (Weaver et al. 2005, eqs. 21 and 22)."""

import numpy as np

from parda.balance.columns import wet_floor
from parda.grid.geometry import Grid
from parda.kernels import inlined, kernel
from parda.parallel.topology import Point

# Where meridians converge, a gradient is taken over no less than this share of the cell's other side.
_POLAR_LATITUDE = 80.0
_NARROWEST = 0.1


def level_order(grid: Grid, reference_depth: float) -> np.ndarray:
    """The order of integration: from the cell that holds the reference depth up, and then from it down."""
    start = _starting_level(grid, reference_depth)
    return np.concatenate([np.arange(start, -1, -1), np.arange(start + 1, grid.nz)])


def gradient_spacing(grid: Grid, point: Point) -> np.ndarray:
    """Metres between the two cells of a U or V face, kept from vanishing at the poles. Collective."""
    along, across = (grid.dx("U"), grid.dy("U")) if point == "U" else (grid.dy("V"), grid.dx("V"))
    return np.where(np.abs(grid.latitude(point)) > _POLAR_LATITUDE, np.maximum(along, _NARROWEST * across), along)


class PressureGradient:
    """∇δp / (ρ0 g) = ∇δη + ∫ ∇δρ/ρ0 dz from the reference depth down to each cell's middle; no units.

    Density is differenced before it is integrated, and a face shallower than the reference depth starts from
    its own floor. So steps in the floor cause no gradient of their own. A reference depth of 0 gives eq. 21.

    The integral is a running sum: call `begin`, then `advance` for the chunks of `level_order`. The adjoint
    goes through them backwards. Arrays have a halo of one cell, and only the constructor is collective.
    """

    def __init__(self, grid: Grid, point: Point, reference_depth: float) -> None:
        self._offset = (0, 1) if point == "U" else (1, 0)
        wet = grid.levels(point) > 0
        self._column = (
            np.asarray(grid.mesh.faces, float),
            float(reference_depth),
            _starting_level(grid, reference_depth),
            wet_floor(grid, point) * wet,
        )
        self._per_metre = (wet / gradient_spacing(grid, point)).astype(np.float32)
        self._sums = np.zeros((2, *grid.tile.shape))  # upward and downward

    def begin(self, ssh: np.ndarray) -> None:
        (dj, di), (ny, nx) = self._offset, self._per_metre.shape
        self._sums[:] = ssh[1 + dj : 1 + dj + ny, 1 + di : 1 + di + nx] - ssh[1:-1, 1:-1]

    def advance(self, chunk: np.ndarray, density: np.ndarray, gradient: np.ndarray) -> None:
        _advance(*self._column, self._per_metre, chunk, *self._offset, density, *self._sums, gradient)

    def begin_adjoint(self) -> None:
        self._sums[:] = 0

    def advance_adjoint(self, chunk: np.ndarray, gradient: np.ndarray) -> None:
        """Turn the adjoint of the gradient into that of the density differences, in place."""
        _advance_adjoint(*self._column, self._per_metre, chunk, *self._sums, gradient)

    def end_adjoint(self, difference: np.ndarray) -> None:
        """Write the adjoint of the sea-level differences."""
        difference[1:-1, 1:-1] = self._sums[0] + self._sums[1]


@kernel
def differences_adjoint(east: np.ndarray, north: np.ndarray, out: np.ndarray) -> None:
    """The adjoint of differencing a T plane across its faces, from U and V planes whose halos are filled."""
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[j, i] = (east[j + 1, i] - east[j + 1, i + 1]) + (north[j, i + 1] - north[j + 1, i + 1])


def _starting_level(grid: Grid, reference_depth: float) -> int:
    return int(np.count_nonzero(grid.mesh.faces[1:-1] < reference_depth))


@inlined
def _thicknesses(top: float, base: float, reference: float, floor: float) -> tuple[float, float]:
    """Of a whole cell, and of its part above the reference depth."""
    whole = max(min(base, floor) - top, 0.0)
    return whole, min(whole, max(reference - top, 0.0))


@kernel
def _advance(
    faces: np.ndarray,
    reference: float,
    start: int,
    floor: np.ndarray,
    per_metre: np.ndarray,
    chunk: np.ndarray,
    dj: int,
    di: int,
    density: np.ndarray,
    upward: np.ndarray,
    downward: np.ndarray,
    gradient: np.ndarray,
) -> None:
    for n, k in enumerate(chunk):
        top, base = faces[k], faces[k + 1]
        for j in range(floor.shape[0]):
            here, there, out = density[n, j + 1, 1:], density[n, j + 1 + dj, 1 + di :], gradient[n, j + 1, 1:]
            if k <= start:
                for i in range(floor.shape[1]):
                    whole, above = _thicknesses(top, base, reference, floor[j, i])
                    difference = there[i] - here[i]
                    upward[j, i] -= difference * above
                    out[i] = (upward[j, i] + 0.5 * whole * difference) * per_metre[j, i] if whole > 0 else 0.0
            if k >= start:
                for i in range(floor.shape[1]):
                    whole, above = _thicknesses(top, base, reference, floor[j, i])
                    difference = there[i] - here[i]
                    downward[j, i] += difference * (whole - above)
                    out[i] = (downward[j, i] - 0.5 * whole * difference) * per_metre[j, i] if whole > 0 else 0.0


@kernel
def _advance_adjoint(
    faces: np.ndarray,
    reference: float,
    start: int,
    floor: np.ndarray,
    per_metre: np.ndarray,
    chunk: np.ndarray,
    upward: np.ndarray,
    downward: np.ndarray,
    gradient: np.ndarray,
) -> None:
    for n in range(chunk.size - 1, -1, -1):
        k = chunk[n]
        top, base = faces[k], faces[k + 1]
        for j in range(floor.shape[0]):
            row = gradient[n, j + 1, 1:]
            if k >= start:
                for i in range(floor.shape[1]):
                    whole, above = _thicknesses(top, base, reference, floor[j, i])
                    value = row[i] * per_metre[j, i] if whole > 0 else 0.0
                    downward[j, i] += value
                    row[i] = downward[j, i] * (whole - above) - 0.5 * whole * value
                if k == start:
                    for i in range(floor.shape[1]):
                        row[i] -= upward[j, i] * _thicknesses(top, base, reference, floor[j, i])[1]
            else:
                for i in range(floor.shape[1]):
                    whole, above = _thicknesses(top, base, reference, floor[j, i])
                    value = row[i] * per_metre[j, i] if whole > 0 else 0.0
                    upward[j, i] += value
                    row[i] = 0.5 * whole * value - upward[j, i] * above

"""Volume transports, divergence and gradient."""

import numpy as np

from parda.kernels import kernel
from parda.model.cells import Cells, thickness
from parda.model.padded_arrays import ONE, WIDTH, PaddedArrays

Array = np.ndarray
Index = np.uint64


class Continuity:
    """A flow is three fields in m³/s: out through each T cell's east face, north face and bottom.

    The free surface is linear, so cells keep their volume. What rises through the top moves sea level and is
    left out of the flow. `gradient` is the adjoint of `divergence`.
    """

    def __init__(self, layout: PaddedArrays, u: Cells, v: Cells) -> None:
        grid = layout.grid
        self._strides = layout.row, layout.plane
        self._column = np.zeros(int(layout.plane))
        east, north = thickness(layout, "U") * grid.dy("U", WIDTH), thickness(layout, "V") * grid.dx("V", WIDTH)
        self.faces = np.stack([layout.flat(east), layout.flat(north)])  # m²
        self._reach = self.faces * np.stack(
            [u.dt_over_volume, v.dt_over_volume]
        )  # the time step over the distance between T points

    def flow(self, velocity: Array, flow: Array, divergence: Array) -> None:
        self._column.fill(0.0)
        _flow(velocity, self.faces, self._strides[0], self._column, flow, divergence)

    def flow_adjoint(self, flow: Array, divergence: Array, velocity: Array) -> None:
        """Add to `velocity`. Both other arguments are plain adjoints, and are left as zero and as scratch."""
        self._column.fill(0.0)
        _flow_adjoint(flow, divergence, self._reach, self._column, velocity)
        self.gradient(divergence, velocity)

    def divergence(self, velocity: Array, out: Array) -> None:
        """m³/s out through the sides: of each cell, or of each column if `out` is three planes, in the middle one."""
        out.fill(0.0)
        _divergence(velocity, self.faces, *self._strides, out)

    def gradient(self, pressure: Array, velocity: Array) -> None:
        """velocity -= Δt ∇p, for p in m²/s² that is a field, or the middle one of three planes."""
        _gradient(pressure, self._reach, *self._strides, velocity)


@kernel
def _flow(velocity: Array, faces: Array, row: Index, column: Array, flow: Array, divergence: Array) -> None:
    u, v, side_u, side_v, east, north, down = velocity[0], velocity[1], faces[0], faces[1], flow[0], flow[1], flow[2]
    plane = np.uint64(column.size)
    last = np.uint64(u.size) - plane - plane
    for rise in range(np.uint64(0), last, plane):
        top = last - rise
        for n in range(top, top + plane):
            across, along = side_u[n] * u[n], side_v[n] * v[n]
            east[n], north[n] = across, along
            divergence[n] = (across - side_u[n - ONE] * u[n - ONE]) + (along - side_v[n - row] * v[n - row])
        for m in range(plane):
            down[top + m] = column[m]
            column[m] += divergence[top + m]


@kernel
def _flow_adjoint(flow: Array, divergence: Array, reach: Array, column: Array, velocity: Array) -> None:
    plane = np.uint64(column.size)
    down, end = flow[2], np.uint64(divergence.size) - plane
    for top in range(plane, end, plane):
        for m in range(plane):
            divergence[top + m] += column[m]
            column[m] += down[top + m]
            down[top + m] = 0.0
    for c in range(2):
        for n in range(plane, end):
            velocity[c, n] += reach[c, n] * flow[c, n]
            flow[c, n] = 0.0


@kernel
def _divergence(velocity: Array, faces: Array, row: Index, plane: Index, out: Array) -> None:
    u, v, side_u, side_v = velocity[0], velocity[1], faces[0], faces[1]
    for top in range(plane, np.uint64(u.size) - plane, plane):
        first = top if out.size == u.size else plane
        for m in range(plane):
            n = top + m
            across = side_u[n] * u[n] - side_u[n - ONE] * u[n - ONE]
            out[first + m] += across + (side_v[n] * v[n] - side_v[n - row] * v[n - row])


@kernel
def _gradient(p: Array, reach: Array, row: Index, plane: Index, velocity: Array) -> None:
    size = velocity.shape[1]
    for top in range(plane, np.uint64(size) - plane, plane):
        first = top if p.size == size else plane
        for c in range(2):
            shift = row if c else ONE
            for m in range(plane):
                velocity[c, top + m] -= reach[c, top + m] * (p[first + m + shift] - p[first + m])

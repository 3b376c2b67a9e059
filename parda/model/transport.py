"""Advection and lateral diffusion, of tracers and of each velocity component alike.

    q' = q + (Δt / V) Σ_faces (D + F² Δt / 2V_face - F / 2) (q_neighbour - q)

F is the flow out through a face, averaged to the faces of U or V cells, and D its conductance. This is the
Lax-Wendroff scheme: second order, stable with one time level, and without switches. The flow has no divergence,
so the sum equals the flux form and conserves q, but for what rises through the linear free surface.
"""

import numpy as np

from parda.kernels import inlined, kernel
from parda.model.cells import Cells
from parda.model.layout import ONE, Layout

Array = np.ndarray
Index = np.uint64
_BLOCK = np.uint64(2048)  # points whose coefficients stay in cache from one loop to the next


class Transport:
    """Fields come as (count, size) arrays, so that temperature and salinity share one pass."""

    def __init__(self, layout: Layout, cells: Cells, conductance: Array | None = None) -> None:
        self._gain, self._strides = cells.gain, (cells.shift, layout.row, layout.plane)
        self._conductance = cells.conductance if conductance is None else conductance

    def forward(self, flow: Array, q: Array, out: Array) -> None:
        _forward(flow, q, out, self._gain, self._conductance, *self._strides)

    def tangent(self, flow: Array, q: Array, d_flow: Array, d_q: Array, out: Array) -> None:
        self.forward(flow, d_q, out)
        _tangent_by_flow(flow, q, d_flow, out, self._gain, *self._strides)

    def adjoint(self, flow: Array, q: Array, a_out: Array, a_flow: Array, a_q: Array) -> None:
        """Add to `a_q` and to the plain adjoint `a_flow`."""
        _adjoint_by_flow(flow, q, a_out, a_flow, self._gain, *self._strides)
        _adjoint_by_field(flow, a_out, a_q, self._gain, self._conductance, *self._strides)


@inlined
def _face(flow: Array, gain: Array, n: Index, offset: Index, shift: Index) -> tuple[float, float]:
    """Half the flow from cell n to cell n + offset, and that face's Courant number."""
    half = 0.25 * (flow[n] + flow[n + shift])
    return half, half * (gain[n] + gain[n + offset])


@kernel
def _forward(
    flow: Array, fields: Array, out: Array, gain: Array, conductance: Array, shift: Index, row: Index, plane: Index
) -> None:
    east, north, down, mix_east, mix_north = flow[0], flow[1], flow[2], conductance[0], conductance[1]
    end = np.uint64(gain.size) - plane
    for begin in range(plane, end, _BLOCK):
        for c in range(len(fields)):
            q = fields[c]
            for n in range(begin, min(begin + _BLOCK, end)):
                here = q[n]
                f, courant = _face(east, gain, n, ONE, shift)
                total = (mix_east[n] + f * (courant - 1.0)) * (q[n + ONE] - here)
                f, courant = _face(east, gain, n - ONE, ONE, shift)
                total += (mix_east[n - ONE] + f * (courant + 1.0)) * (q[n - ONE] - here)
                f, courant = _face(north, gain, n, row, shift)
                total += (mix_north[n] + f * (courant - 1.0)) * (q[n + row] - here)
                f, courant = _face(north, gain, n - row, row, shift)
                total += (mix_north[n - row] + f * (courant + 1.0)) * (q[n - row] - here)
                f, courant = _face(down, gain, n, plane, shift)
                total += f * (courant - 1.0) * (q[n + plane] - here)
                f, courant = _face(down, gain, n - plane, plane, shift)
                total += f * (courant + 1.0) * (q[n - plane] - here)
                out[c, n] = here + gain[n] * total


@kernel
def _tangent_by_flow(
    flow: Array, fields: Array, d_flow: Array, out: Array, gain: Array, shift: Index, row: Index, plane: Index
) -> None:
    end = np.uint64(gain.size) - plane
    for begin in range(plane, end, _BLOCK):
        for c in range(len(fields)):
            for axis, offset in enumerate((ONE, row, plane)):
                q, along, change = fields[c], flow[axis], d_flow[axis]
                for n in range(begin, min(begin + _BLOCK, end)):
                    back = n - offset
                    ahead = (2.0 * _face(along, gain, n, offset, shift)[1] - 1.0) * (q[n + offset] - q[n])
                    behind = (2.0 * _face(along, gain, back, offset, shift)[1] + 1.0) * (q[back] - q[n])
                    total = ahead * (change[n] + change[n + shift]) + behind * (change[back] + change[back + shift])
                    out[c, n] += 0.25 * gain[n] * total


@kernel
def _adjoint_by_flow(
    flow: Array, fields: Array, a_out: Array, a_flow: Array, gain: Array, shift: Index, row: Index, plane: Index
) -> None:
    end = np.uint64(gain.size) - plane
    share = np.empty(_BLOCK)
    for begin in range(plane, end, _BLOCK):
        count = min(_BLOCK, end - begin)
        for c in range(len(fields)):
            for axis, offset in enumerate((ONE, row, plane)):
                q, a, along = fields[c], a_out[c], flow[axis]
                for m in range(count):
                    n = begin + m
                    twice = 2.0 * _face(along, gain, n, offset, shift)[1]
                    share[m] = 0.25 * (q[n + offset] - q[n]) * (a[n] * (twice - 1.0) - a[n + offset] * (twice + 1.0))
                for first in (begin, begin + shift):
                    for m in range(count):
                        a_flow[axis, first + m] += share[m]


@kernel
def _adjoint_by_field(
    flow: Array, a_out: Array, a_q: Array, gain: Array, conductance: Array, shift: Index, row: Index, plane: Index
) -> None:
    east, north, down, mix_east, mix_north = flow[0], flow[1], flow[2], conductance[0], conductance[1]
    end = np.uint64(gain.size) - plane
    for begin in range(plane, end, _BLOCK):
        for c in range(len(a_out)):
            a = a_out[c]
            for n in range(begin, min(begin + _BLOCK, end)):
                here = a[n]
                f, courant = _face(east, gain, n, ONE, shift)
                total = (mix_east[n] + f * courant) * (a[n + ONE] - here) + f * (a[n + ONE] + here)
                f, courant = _face(east, gain, n - ONE, ONE, shift)
                total += (mix_east[n - ONE] + f * courant) * (a[n - ONE] - here) - f * (a[n - ONE] + here)
                f, courant = _face(north, gain, n, row, shift)
                total += (mix_north[n] + f * courant) * (a[n + row] - here) + f * (a[n + row] + here)
                f, courant = _face(north, gain, n - row, row, shift)
                total += (mix_north[n - row] + f * courant) * (a[n - row] - here) - f * (a[n - row] + here)
                f, courant = _face(down, gain, n, plane, shift)
                total += f * courant * (a[n + plane] - here) + f * (a[n + plane] + here)
                f, courant = _face(down, gain, n - plane, plane, shift)
                total += f * courant * (a[n - plane] - here) - f * (a[n - plane] + here)
                a_q[c, n] += here + gain[n] * total

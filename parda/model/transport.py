"""Advection and lateral diffusion, of tracers and of each velocity component alike.

    q' = q + (Δt / V) Σ_faces (D + F² Δt / 2V_face + F² / 2AU - F / 2) (q_neighbour - q)

F is the flow out through a face of area A, averaged to the faces of U or V cells, and D its conductance. This is
the Lax-Wendroff scheme, which is stable with one time level and has no switches. The third term, for side faces
only, turns it smoothly into upwind differences as a current nears the speed U; without it a front that the grid
cannot resolve overshoots and feeds itself. The flow has no divergence, so the sum equals the flux form and
conserves q, but for what rises through the linear free surface.
"""

import numpy as np

from parda.kernels import inlined, kernel, lean_kernel
from parda.model.cells import Cells
from parda.model.padded_arrays import ONE, PaddedArrays

Array = np.ndarray
Index = np.uint64
Strides = tuple[Index, Index, Index]  # from a face of T cells to the next in these cells' average; a row; a plane
_BLOCK = np.uint64(2048)  # points whose coefficients stay in cache from one loop to the next
_UNSHIFTED = np.uint64(0)


class Transport:
    """Fields come as (count, size) arrays: one velocity component, or temperature and salinity in one pass."""

    def __init__(self, layout: PaddedArrays, cells: Cells, conductance: Array | None = None) -> None:
        self._cells = cells.dt_over_volume, cells.upwinding, (cells.shift, layout.row, layout.plane)
        self._conductance = cells.conductance if conductance is None else conductance

    def forward(self, flow: Array, q: Array, out: Array) -> None:
        _forward(flow, q, out, self._conductance, *self._cells)

    def tangent(self, flow: Array, q: Array, d_flow: Array, d_q: Array, out: Array) -> None:
        self.forward(flow, d_q, out)
        _tangent_by_flow(flow, q, d_flow, out, *self._cells)

    def adjoint(self, flow: Array, q: Array, a_out: Array, a_flow: Array, a_q: Array) -> None:
        """Add to `a_q` and to the plain adjoint `a_flow`."""
        _adjoint_by_flow(flow, q, a_out, a_flow, *self._cells)
        _adjoint_by_field(flow, a_out, a_q, self._conductance, *self._cells)


@inlined
def _face(flow: Array, upwinding: Array, n: Index, shift: Index) -> tuple[float, float]:
    """Half the flow through a face, and the signed share of upwind differences there."""
    half = 0.25 * (flow[n] + flow[n + shift])
    return half, half * upwinding[n]


@inlined
def _links(flow: Array, upwinding: Array, mixing: Array, n: Index, offset: Index, shift: Index) -> tuple[float, float]:
    """The weights of the neighbours ahead and behind along one horizontal axis."""
    f, upwind = _face(flow, upwinding, n, shift)
    g, upwind_behind = _face(flow, upwinding, n - offset, shift)
    return mixing[n] + f * (upwind - 1.0), mixing[n - offset] + g * (upwind_behind + 1.0)


@inlined
def _vertical_links(flow: Array, upwinding: Array, n: Index, plane: Index, shift: Index) -> tuple[float, float]:
    f, upwind = _face(flow, upwinding, n, shift)
    g, upwind_above = _face(flow, upwinding, n - plane, shift)
    return f * (upwind - 1.0), g * (upwind_above + 1.0)


@inlined
def _pull(q: Array, n: Index, offset: Index, links: tuple[float, float]) -> float:
    return links[0] * (q[n + offset] - q[n]) + links[1] * (q[n - offset] - q[n])


@lean_kernel
def _forward(
    flow: Array,
    fields: Array,
    out: Array,
    conductance: Array,
    dt_over_volume: Array,
    upwinding: Array,
    strides: Strides,
) -> None:
    east, north, down, mix_east, mix_north = flow[0], flow[1], flow[2], conductance[0], conductance[1]
    upwinding_east, upwinding_north, upwinding_down = upwinding[0], upwinding[1], upwinding[2]
    shift, row, plane = strides
    q, r, new_q, new_r = fields[0], fields[-1], out[0], out[-1]
    end = np.uint64(dt_over_volume.size) - plane
    if len(fields) == 1:
        for n in range(plane, end):
            x = _links(east, upwinding_east, mix_east, n, ONE, shift)
            y = _links(north, upwinding_north, mix_north, n, row, shift)
            z = _vertical_links(down, upwinding_down, n, plane, shift)
            new_q[n] = q[n] + dt_over_volume[n] * (_pull(q, n, ONE, x) + _pull(q, n, row, y) + _pull(q, n, plane, z))
        return
    # The two tracers share their weights, and their cells need no averaging of the flow.
    for n in range(plane, end):
        x = _links(east, upwinding_east, mix_east, n, ONE, _UNSHIFTED)
        y = _links(north, upwinding_north, mix_north, n, row, _UNSHIFTED)
        z = _vertical_links(down, upwinding_down, n, plane, _UNSHIFTED)
        first = q[n] + dt_over_volume[n] * (_pull(q, n, ONE, x) + _pull(q, n, row, y) + _pull(q, n, plane, z))
        second = r[n] + dt_over_volume[n] * (_pull(r, n, ONE, x) + _pull(r, n, row, y) + _pull(r, n, plane, z))
        new_q[n], new_r[n] = first, second


@kernel
def _tangent_by_flow(
    flow: Array, fields: Array, d_flow: Array, out: Array, dt_over_volume: Array, upwinding: Array, strides: Strides
) -> None:
    shift, row, plane = strides
    end = np.uint64(dt_over_volume.size) - plane
    for begin in range(plane, end, _BLOCK):
        count = min(_BLOCK, end - begin)
        for c in range(len(fields)):
            for axis, offset in enumerate((ONE, row, plane)):
                q, along, upwinding_along, change = fields[c], flow[axis], upwinding[axis], d_flow[axis]
                for first, side in ((begin, -1.0), (begin - offset, 1.0)):
                    for m in range(count):
                        n = first + m
                        twice = 2.0 * _face(along, upwinding_along, n, shift)[1]
                        share = 0.25 * (q[n + offset] - q[n]) * (change[n] + change[n + shift])
                        out[c, begin + m] -= dt_over_volume[begin + m] * share * (side * twice + 1.0)


@kernel
def _adjoint_by_flow(
    flow: Array, fields: Array, a_out: Array, a_flow: Array, dt_over_volume: Array, upwinding: Array, strides: Strides
) -> None:
    shift, row, plane = strides
    end = np.uint64(dt_over_volume.size) - plane
    share = np.empty(_BLOCK)
    for begin in range(plane, end, _BLOCK):
        count = min(_BLOCK, end - begin)
        for c in range(len(fields)):
            for axis, offset in enumerate((ONE, row, plane)):
                q, a, along, upwinding_along = fields[c], a_out[c], flow[axis], upwinding[axis]
                for m in range(count):
                    n = begin + m
                    twice = 2.0 * _face(along, upwinding_along, n, shift)[1]
                    share[m] = 0.25 * (q[n + offset] - q[n]) * (a[n] * (twice - 1.0) - a[n + offset] * (twice + 1.0))
                for first in (begin, begin + shift):
                    for m in range(count):
                        a_flow[axis, first + m] += share[m]


@kernel
def _adjoint_by_field(
    flow: Array, a_out: Array, a_q: Array, conductance: Array, dt_over_volume: Array, upwinding: Array, strides: Strides
) -> None:
    east, north, down, mix_east, mix_north = flow[0], flow[1], flow[2], conductance[0], conductance[1]
    upwinding_east, upwinding_north, upwinding_down = upwinding[0], upwinding[1], upwinding[2]
    shift, row, plane = strides
    end = np.uint64(dt_over_volume.size) - plane
    for begin in range(plane, end, _BLOCK):
        for c in range(len(a_out)):
            a = a_out[c]
            for n in range(begin, min(begin + _BLOCK, end)):
                here = a[n]
                f, upwind = _face(east, upwinding_east, n, shift)
                total = (mix_east[n] + f * upwind) * (a[n + ONE] - here) + f * (a[n + ONE] + here)
                f, upwind = _face(east, upwinding_east, n - ONE, shift)
                total += (mix_east[n - ONE] + f * upwind) * (a[n - ONE] - here) - f * (a[n - ONE] + here)
                f, upwind = _face(north, upwinding_north, n, shift)
                total += (mix_north[n] + f * upwind) * (a[n + row] - here) + f * (a[n + row] + here)
                f, upwind = _face(north, upwinding_north, n - row, shift)
                total += (mix_north[n - row] + f * upwind) * (a[n - row] - here) - f * (a[n - row] + here)
                f, upwind = _face(down, upwinding_down, n, shift)
                total += f * upwind * (a[n + plane] - here) + f * (a[n + plane] + here)
                f, upwind = _face(down, upwinding_down, n - plane, shift)
                total += f * upwind * (a[n - plane] - here) - f * (a[n - plane] + here)
                a_q[c, n] += here + dt_over_volume[n] * total

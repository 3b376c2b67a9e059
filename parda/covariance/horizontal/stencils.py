"""Interpolation along one axis, for arrays of first nodes.

The kernels take (levels, rows, columns) arrays, and touch only the rows in `wanted`. The edge from a node to the
next is open on the first `open_levels[j, i]` levels. Results are wrong at a tile's ends and near listed edges,
where a patch replaces them. Terms are added in the order of the nodes, as a patch adds them, so the bits do not
depend on which of the two gives a value.
"""

import numpy as np

from parda.kernels import inlined, lean_kernel

Real = np.floating
_ZERO, _QUARTER, _ONE = np.float32(0), np.float32(0.25), np.float32(1)


@inlined
def _weight(k: np.int16, open_levels: np.int16) -> np.float32:
    return _QUARTER if k < open_levels else _ZERO


@lean_kernel
def split(
    x: np.ndarray, out: np.ndarray, open_levels: np.ndarray, top: int, wanted: np.ndarray, axis: int, skipped: int,
    add: bool,
) -> None:  # fmt: skip
    """Each child is ¾ its parent and ¼ the next. Parent n's children are `skipped` + 2n and the next."""
    if x.size == 0:
        return
    for n in range(len(out)):
        k = np.int16(top + n)
        for j in range(out.shape[1]):
            if not wanted[j]:
                continue
            if axis == 1:
                _split_row(k, x[n, j], out[n, j, skipped + 1 :], open_levels[j, skipped + 1 :], add)
                continue
            parent, way = (j - skipped) // 2, 2 * ((j - skipped) % 2) - 1
            if j > 0 and min(parent, parent + way) >= 0 and max(parent, parent + way) < x.shape[1]:
                _blend(k, x[n, parent], x[n, parent + way], out[n, j], open_levels[j + min(way, 0)], add)


@lean_kernel
def add_squared_split(
    x: np.ndarray, total: np.ndarray, open_levels: np.ndarray, top: int, wanted: np.ndarray, axis: int, skipped: int,
    slots: np.ndarray, lines: np.ndarray, patched: np.ndarray, row: np.ndarray,
) -> None:  # fmt: skip
    """Add the squares of `split`, with its patch, a row at a time. Storing it would double the cost."""
    levels, ny, nx = total.shape
    for j in range(ny):
        if not wanted[j]:
            continue
        parent, way, m = (j - skipped) // 2, 2 * ((j - skipped) % 2) - 1, np.int64(lines[j])
        for n in range(levels):
            k, first = np.int16(top + n), (n * ny + j) * nx
            if axis == 1:
                _split_row(k, x[n, j], row[skipped + 1 :], open_levels[j, skipped + 1 :], False)
            elif j > 0 and min(parent, parent + way) >= 0 and max(parent, parent + way) < x.shape[1]:
                _blend(k, x[n, parent], x[n, parent + way], row, open_levels[j + min(way, 0)], False)
            while m < lines[j + 1] and slots[m] < first + nx:
                row[slots[m] - first] = patched[m]
                m += 1
            target = total[n, j]
            for i in range(nx):
                target[i] += row[i] * row[i]


@inlined
def _blend(k: np.int16, near: np.ndarray, far: np.ndarray, out: np.ndarray, levels: np.ndarray, add: bool) -> None:
    for i in range(out.size):
        w = _weight(k, levels[i])
        value = (_ONE - w) * near[i] + w * far[i]
        out[i] = out[i] + value if add else value


@inlined
def _split_row(k: np.int16, x: np.ndarray, out: np.ndarray, levels: np.ndarray, add: bool) -> None:
    for i in range(min(x.size - 1, out.size // 2)):
        w = _weight(k, levels[2 * i])
        west, east = (_ONE - w) * x[i] + w * x[i + 1], w * x[i] + (_ONE - w) * x[i + 1]
        out[2 * i] = out[2 * i] + west if add else west
        out[2 * i + 1] = out[2 * i + 1] + east if add else east


@lean_kernel
def merge(
    y: np.ndarray, out: np.ndarray, open_levels: np.ndarray, top: int, wanted: np.ndarray, axis: int, skipped: int
) -> None:
    """The adjoint of `split`."""
    for n in range(len(out)):
        k = np.int16(top + n)
        for j in range(out.shape[1]):
            if not wanted[j]:
                continue
            if axis == 1:
                _clear_ends(out[n, j])
                row, levels, target = y[n, j, skipped + 1 :], open_levels[j, skipped + 1 :], out[n, j, 1:]
                for i in range(min(target.size, row.size // 2 - 1)):
                    a, b = _weight(k, levels[2 * i]), _weight(k, levels[2 * i + 2])
                    target[i] = _four(a, b, row[2 * i], row[2 * i + 1], row[2 * i + 2], row[2 * i + 3])
            elif j > 0 and skipped + 2 * j + 2 < y.shape[1]:
                child = skipped + 2 * j
                south, north, target = open_levels[child - 1], open_levels[child + 1], out[n, j]
                p, q, r, s = y[n, child - 1], y[n, child], y[n, child + 1], y[n, child + 2]
                for i in range(target.size):
                    target[i] = _four(_weight(k, south[i]), _weight(k, north[i]), p[i], q[i], r[i], s[i])
            else:
                _clear(out[n, j])


@inlined
def _clear(row: np.ndarray) -> None:
    """Patches leave land alone, and an adjoint's must be 0."""
    for i in range(row.size):
        row[i] = 0


@inlined
def _clear_ends(row: np.ndarray) -> None:
    if row.size:
        row[0] = row[-1] = 0


@inlined
def _four(a: np.float32, b: np.float32, p: Real, q: Real, r: Real, s: Real) -> Real:
    return ((a * p + (_ONE - a) * q) + (_ONE - b) * r) + b * s


@lean_kernel
def smooth(
    x: np.ndarray, out: np.ndarray, open_levels: np.ndarray, top: int, wanted: np.ndarray, axis: int, add: bool
) -> None:
    """[¼ ½ ¼] over open edges. It is its own adjoint."""
    for n in range(len(out)):
        k = np.int16(top + n)
        for j in range(out.shape[1]):
            if not wanted[j]:
                continue
            if axis == 0 and not 0 < j < out.shape[1] - 1:
                _clear(out[n, j])
                continue
            south, north = j - 1 + axis, j + 1 - axis
            behind, here, ahead = x[n, south], x[n, j, axis:], x[n, north, 2 * axis :]
            target = out[n, j, axis : out.shape[2] - axis]
            _three(k, behind, here, ahead, target, open_levels[south], open_levels[j, axis:], add)
            if axis == 1:
                _clear_ends(out[n, j])


@inlined
def _three(
    k: np.int16, behind: np.ndarray, here: np.ndarray, ahead: np.ndarray, out: np.ndarray,
    open_behind: np.ndarray, open_ahead: np.ndarray, add: bool,
) -> None:  # fmt: skip
    for i in range(out.size):
        a, b = _weight(k, open_behind[i]), _weight(k, open_ahead[i])
        value = (a * behind[i] + (_ONE - a - b) * here[i]) + b * ahead[i]
        out[i] = out[i] + value if add else value

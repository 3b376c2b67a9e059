"""Putting a file's longitudes, latitudes and depths into the mesh's order."""

from dataclasses import dataclass

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.coordinates import Axis, wrapped
from parda.formats.gridded.source import Source
from parda.formats.units import convert


@dataclass(frozen=True)
class SortedAxis:
    centres: np.ndarray  # strictly increasing
    faces: np.ndarray | None  # if the file gives usable bounds
    order: np.ndarray  # the file's index of each centre
    places: np.ndarray  # the centre of each of the file's indices


def sorted_axes(source: Source) -> tuple[SortedAxis, SortedAxis]:
    """Longitudes from west to east, each once and without a jump, and latitudes from south to north."""
    assert source.axes is not None
    x, y = source.axes
    for axis, name, limit in ((x, "longitudes", 1080), (y, "latitudes", 90.001)):
        if axis.units.lower() in ("m", "km", "radian", "radians") or not (np.abs(axis.values) <= limit).all():
            raise InputError(f"{source} has {name} that are missing, impossible or not in degrees. Correct them.")
        if np.unique(axis.values % 360).size < 2:
            raise InputError(f"{source} has fewer than two {name}. Use a grid with at least two.")
    return _longitudes(x, source), _monotonic(np.clip(y.values, -90, 90), y.bounds, "latitudes", source)


def sorted_depths(source: Source) -> SortedAxis:
    """Metres below the surface, from the top down. Negative values are heights."""
    if source.depth is None:
        raise InputError(f"{source} has no depth coordinate. Add one in metres, or use a three-dimensional field.")
    values, bounds, units = source.depth.values, source.depth.bounds, source.depth.units or "m"
    scale = convert(np.ones(1), units, "length", f"{source}: its depth")[0] * (-1 if values.sum() < 0 else 1)
    depth = values * scale + 0.0
    if not ((depth >= 0) & (depth < 20_000)).all():
        raise InputError(f"{source} has depths that are missing, above the surface or beyond 20 km. Correct them.")
    axis = _monotonic(depth, None if bounds is None else bounds * scale, "depths", source)
    if axis.faces is not None:
        axis.faces[0] = 0.0
    return axis


def _monotonic(values: np.ndarray, bounds: np.ndarray | None, name: str, source: Source) -> SortedAxis:
    order = np.arange(values.size)[:: 1 if values[-1] >= values[0] else -1]
    if not (np.diff(values[order]) > 0).all():
        raise InputError(f"{source} has {name} that repeat or are out of order. Make them rise or fall steadily.")
    return SortedAxis(values[order], None if bounds is None else _faces(values[order], bounds[order]), order, order)


def _longitudes(axis: Axis, source: Source) -> SortedAxis:
    values = axis.values
    steps = wrapped(np.diff(values))
    order = np.arange(values.size)[:: 1 if np.median(steps) > 0 else -1]
    east = values[order[0]] + np.concatenate([[0], np.cumsum(np.diff(values[order]) % 360)])
    slack = 0.1 * np.abs(steps).min()
    # Columns beyond a full turn must repeat the first ones.
    count = int(np.searchsorted(east, east[0] + 360 - slack))
    places = np.arange(values.size) % max(count, 1)
    if slack == 0 or (np.abs(wrapped(east - east[places])) > slack).any():
        raise InputError(f"{source} has longitudes that repeat or are out of order. Make them rise or fall steadily.")

    # A regional box that was cut at the file's own seam has its outside in the middle.
    gaps = np.diff(east[:count], append=east[0] + 360)
    beside = np.maximum(np.roll(gaps, 1), np.roll(gaps, -1))
    widest = int(np.argmax(gaps))
    first = (widest + 1) % count if gaps[widest] > 3 * beside[widest] and gaps[-1] < 1.5 * beside[-1] else 0
    file_places = np.empty(values.size, np.int64)
    file_places[order] = (places - first) % count
    order = np.roll(order[:count], -first)
    rough = values[order[0]] + np.concatenate([[0], np.cumsum(np.roll(gaps, -first)[:-1])])
    centres = same_turn(values[order], rough)
    faces = None if axis.bounds is None else _faces(centres, same_turn(axis.bounds[order], centres[:, None]))
    if faces is not None and faces[-1] - faces[0] > 360 + slack:
        faces = None
    return SortedAxis(centres, faces, order, file_places)


def same_turn(longitude: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The longitudes, moved by whole turns to lie nearest to others."""
    return longitude + 360 * np.round((near - longitude) / 360)


def _faces(centres: np.ndarray, bounds: np.ndarray) -> np.ndarray | None:
    """Bounds are of use only if the cells touch and hold their centres; a subset of levels leaves gaps."""
    low, high = bounds.min(axis=1), bounds.max(axis=1)
    slack = 0.01 * (high - low)
    holding = (slack > 0) & (low - slack <= centres) & (centres <= high + slack)
    if not (holding.all() and (np.abs(low[1:] - high[:-1]) <= slack[1:]).all()):
        return None
    return np.append(low, high[-1])


def bracket(centres: np.ndarray, wanted: np.ndarray, period: float | None = None) -> tuple[np.ndarray, ...]:
    """For linear interpolation: the centres on either side of each wanted position, and the second's weight.

    Beyond the ends the nearest centre has all the weight, unless the axis closes on itself after `period`.
    """
    if period:
        wanted = centres[0] + (wanted - centres[0]) % period
    knots = np.append(centres, centres[0] + period) if period else centres
    position = np.interp(wanted, knots, np.arange(knots.size))
    before = position.astype(np.int32)
    weight = position - before
    return before % centres.size, (before + (weight > 0)) % centres.size, weight

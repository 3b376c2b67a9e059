"""A few thousand departures, in blocks small enough for dense matrices. The choice is the same on any tiling.

Blocks of neighbours tell the short scales from the noise, and blocks that are spread over the whole sea tell the
long scales apart. Profiles are joined by the satellite values beside them, which ties sea level to the water below.
"""

import numpy as np

from parda.grid.sphere import unit_vectors
from parda.parallel.communicator import Communicator
from parda.parallel.hashing import hashed

KINDS = ("temperature", "salinity", "sst", "ssh")
VALUE = np.dtype(
    [
        ("order", "i8"),
        ("cell", "i8"),
        ("day", "i8"),
        ("longitude", "f8"),
        ("latitude", "f8"),
        ("depth", "f8"),
        ("departure", "f8"),
        ("size", "f8"),  # σb by the prior
        ("error_scale", "f8"),  # what the default σo is a share of
        ("error", "f8"),  # σo if the case or the file gives it, and else NaN
        ("level", "i2"),  # the nearest control level
        ("kind", "u1"),  # its place in KINDS
        ("role", "u1"),  # bits that say why it was chosen
    ]
)
_NEAR, _WIDE, _BESIDE = 1, 2, 4
_BLOCK, _LEVELS_IN_A_BLOCK = 210, 5
_PROFILE_BLOCKS, _WIDE_PROFILE_BLOCKS, _SURFACE_BLOCKS, _WIDE_SURFACE_BLOCKS = 24, 8, 12, 3
_BESIDE_DEGREES, _BESIDE_RADIANS = 0.5, 0.025


def gather_sample(comm: Communicator, values: np.ndarray) -> np.ndarray:
    """Of all ranks' values, those from which `blocks_of` chooses, on every rank. Collective."""
    at_surface, role = _at_surface(values), np.zeros(values.size, np.uint8)
    rows = np.flatnonzero(~at_surface)
    role[rows] = _roles(comm, values[rows], degrees=20, in_a_box=100, near=1200, wide=150)
    profiles = np.concatenate(comm.gather_all(_one_of_each(values, role)))
    role[:] = 0
    boxes = np.concatenate(
        [_boxes(profiles, _BESIDE_DEGREES, east, north) for east in (-1, 0, 1) for north in (-1, 0, 1)]
    )
    for kind in range(len(KINDS)):
        rows = np.flatnonzero(at_surface & (values["kind"] == kind))
        role[rows] = _roles(comm, some := values[rows], degrees=4, in_a_box=_BLOCK, near=1600, wide=2 * _BLOCK)
        is_beside = np.isin(_boxes(some, _BESIDE_DEGREES), boxes) | np.isin(some["cell"], profiles["cell"])
        beside = np.flatnonzero(is_beside)
        role[rows[beside[_lowest(some[beside], some["cell"][beside])]]] |= _BESIDE
    sample = np.concatenate([profiles, *comm.gather_all(_one_of_each(values, role))])
    return sample[np.argsort(sample["order"])]


def blocks_of(sample: np.ndarray) -> list[np.ndarray]:
    """Rows of the sample."""
    from scipy.spatial import KDTree

    places, at_surface = unit_vectors(sample["longitude"], sample["latitude"]), _at_surface(sample)
    near, wide = (sample["role"] & bit > 0 for bit in (_NEAR, _WIDE))
    bands = np.searchsorted(np.unique(sample["level"][~at_surface]), sample["level"]) // _LEVELS_IN_A_BLOCK
    local, spread = [], []
    for band in np.unique(bands[~at_surface]):
        here = ~at_surface & (bands == band)
        parts = _split(np.flatnonzero(here & near), places)
        local += parts
        if len(parts) > 1:
            rows = np.flatnonzero(here & wide)
            spread.append(rows[np.argsort(hashed(_columns(sample[rows]), band), kind="stable")[:_BLOCK]])
    local = _some(local, _PROFILE_BLOCKS)
    for kind in np.unique(sample["kind"][at_surface]):
        rows = np.flatnonzero(at_surface & (sample["kind"] == kind))
        tree = KDTree(places[rows])
        for n, block in enumerate(local):
            found = tree.query(
                np.unique(places[block[~at_surface[block]]], axis=0)[: _BLOCK // 3],
                [1 + n % 3],
                distance_upper_bound=_BESIDE_RADIANS,
            )[1]
            local[n] = np.r_[block, rows[np.unique(found[found < rows.size])]]
    parts = _split(np.flatnonzero(at_surface & near), places)
    rows = np.flatnonzero(at_surface & wide)
    rows = rows[np.argsort(hashed(sample["order"][rows], 0))]
    scattered = [rows[n * _BLOCK : (n + 1) * _BLOCK] for n in range(_WIDE_SURFACE_BLOCKS)] * (len(parts) > 1)
    blocks = local + _some(spread, _WIDE_PROFILE_BLOCKS) + _some(parts, _SURFACE_BLOCKS) + scattered
    return [block for block in blocks if block.size]


def _roles(comm: Communicator, values: np.ndarray, degrees: int, in_a_box: int, near: int, wide: int) -> np.ndarray:
    """About `near` columns in whole boxes, each thinned to `in_a_box`; and about `wide` columns from everywhere."""
    columns, boxes = _columns(values), _boxes(values, degrees)
    count = (360 // degrees) * (180 // degrees + 1)
    counts = comm.reduce(np.bincount(boxes[np.unique(columns, return_index=True)[1]], minlength=count), "sum")
    by_lot = np.argsort(hashed(np.arange(count), 0))
    kept, is_taken = np.minimum(counts, in_a_box)[by_lot], np.zeros(count, bool)
    is_taken[by_lot] = np.cumsum(kept) - kept < near
    is_near = is_taken[boxes] & (_uniform(columns, 1) * counts[boxes] < in_a_box)
    return (_NEAR * is_near + _WIDE * (_uniform(columns, 2) * counts.sum() < wide)).astype(np.uint8)


def _one_of_each(values: np.ndarray, role: np.ndarray) -> np.ndarray:
    """Of the chosen values, one for each column, day, kind and level."""
    chosen = values[role > 0]
    chosen["role"] = role[role > 0]
    return chosen[_lowest(chosen, _columns(chosen), chosen["kind"], chosen["level"])]


def _lowest(values: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """The row drawn by lot from each group of equal keys."""
    rows = np.lexsort((hashed(values["order"], 3), *keys))
    is_first = np.arange(rows.size) == 0
    for key in keys:
        is_first[1:] |= key[rows[1:]] != key[rows[:-1]]
    return rows[is_first]


def _at_surface(values: np.ndarray) -> np.ndarray:
    return values["depth"] <= 0


def _columns(values: np.ndarray) -> np.ndarray:
    return values["cell"] * 2**20 + values["day"] % 2**20


def _boxes(values: np.ndarray, degrees: float, east: int = 0, north: int = 0) -> np.ndarray:
    around = round(360 / degrees)
    row, column = (values["latitude"] + 90) // degrees + north, (values["longitude"] // degrees + east) % around
    return (row * around + column).astype(np.int64)


def _uniform(keys: np.ndarray, seed: int) -> np.ndarray:
    return hashed(keys, seed) / 2.0**64


def _split(rows: np.ndarray, places: np.ndarray) -> list[np.ndarray]:
    """Into groups of neighbours, by halving along the longest axis."""
    if rows.size <= _BLOCK:
        return [rows]
    rows = rows[np.argsort(places[rows, np.ptp(places[rows], axis=0).argmax()], kind="stable")]
    return _split(rows[: rows.size // 2], places) + _split(rows[rows.size // 2 :], places)


def _some(blocks: list[np.ndarray], count: int) -> list[np.ndarray]:
    return [blocks[n] for n in np.argsort(hashed(np.arange(len(blocks)), 4))[:count]]

"""The baseline: a textbook optimal interpolation of one variable's departures on one level.

estimate = cᵀ (C + ε I)⁻¹ d,    c = (1 - w) exp(-r² / 2L²) + w exp(-r² / 2M²)

L is the eddies' scale and M that of a background's broad errors. With one scale the baseline is too easy to beat.
ε is the ratio of the observations' error variance to the background's. Time, coasts and other levels play no part.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_NEIGHBOURS = 40
_FEW = 150  # so many values are all used at once
_BOXES_PER_LENGTH = 2  # dense tracks are averaged in boxes, so that the neighbours reach beyond L
_MOST_TUNED_ON = 4_000
_BLOCK = 500


class Settings(NamedTuple):
    length_km: float  # L
    broad_length_km: float  # M
    broad_share: float  # w
    noise: float  # ε

    def correlation(self, squared_km: np.ndarray) -> np.ndarray:
        fine, broad = (np.exp(squared_km * (-0.5 / length**2)) for length in self[:2])
        return fine + self.broad_share * (broad - fine)


# The values that each setting may take, and where the search among them starts.
_LATTICE = (12.5 * 2 ** (np.arange(13) / 2), 200 * 2.0 ** np.arange(6), np.arange(6) / 6, 2.0 ** np.arange(-6, 4))
_START = (5, 2, 3, 4)


class Trial(NamedTuple):
    """Departures that the interpolation is given, and those that it is to tell. Places are (n, 3), in km."""

    known_places: np.ndarray
    known: np.ndarray
    places: np.ndarray
    truth: np.ndarray


def interpolate(trial: Trial, settings: Settings) -> np.ndarray:
    estimates = np.zeros(trial.truth.size)
    if not trial.known.size or not estimates.size:
        return estimates
    places, departures = _in_boxes(trial.known_places, trial.known, settings.length_km / _BOXES_PER_LENGTH)
    if departures.size <= _FEW:
        C = settings.correlation(cdist(places, places, "sqeuclidean")) + settings.noise * np.eye(departures.size)
        return settings.correlation(cdist(trial.places, places, "sqeuclidean")) @ np.linalg.solve(C, departures)
    tree = KDTree(places)
    for start in range(0, estimates.size, _BLOCK):
        targets = trial.places[start : start + _BLOCK]
        near = tree.query(targets, _NEIGHBOURS)[1]
        offsets = places[near] - targets[:, None]
        squares = np.sum(offsets**2, axis=-1)
        C = settings.correlation(squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.swapaxes(1, 2))
        weights = np.linalg.solve(C + settings.noise * np.eye(_NEIGHBOURS), departures[near][..., None])[..., 0]
        estimates[start : start + _BLOCK] = np.sum(settings.correlation(squares) * weights, axis=1)
    return estimates


def best_settings(trials: Sequence[Trial]) -> Settings:
    """Those with the least error in these very trials, by descent along one setting after another."""
    sample = _sample(trials)

    def settings(at: tuple[int, ...]) -> Settings:
        return Settings(*(float(values[n]) for values, n in zip(_LATTICE, at, strict=True)))

    @functools.cache
    def error(at: tuple[int, ...]) -> float:
        if not all(0 <= n < values.size for values, n in zip(_LATTICE, at, strict=True)):
            return np.inf
        return sum(np.sum((each.truth - interpolate(each, settings(at))) ** 2) for each in sample)

    last: tuple[int, ...] = ()
    best: tuple[int, ...] = _START
    while best != last:
        last = best
        for axis in range(len(best)):
            best = min(((*best[:axis], best[axis] + step, *best[axis + 1 :]) for step in (0, -1, 1)), key=error)
    return settings(best)


def _sample(trials: Sequence[Trial]) -> list[Trial]:
    """A bounded number of targets, at random. A trial with few known values is cheap, and stays whole."""
    share = _MOST_TUNED_ON / max(1, sum(trial.truth.size for trial in trials if trial.known.size > _FEW))
    random = np.random.default_rng(0)
    kept = ((trial, (random.random(trial.truth.size) < share) | (trial.known.size <= _FEW)) for trial in trials)
    return [trial._replace(places=trial.places[rows], truth=trial.truth[rows]) for trial, rows in kept]


def _in_boxes(places: np.ndarray, departures: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean place and departure in each cube."""
    cubes = np.floor(places / side).astype(np.int64) @ [2**40, 2**20, 1]
    _, box, sizes = np.unique(cubes, return_inverse=True, return_counts=True)
    means = np.stack([np.bincount(box, column) / sizes for column in (*places.T, departures)], axis=1)
    return means[:, :3], means[:, 3]

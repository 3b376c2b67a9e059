"""Gross errors to plant in sound profiles. Their kinds and sizes were fixed before the checks were tuned."""

from collections.abc import Callable

import numpy as np

from parda.observations.records import Variable

# The least and the greatest size of an error, which has either sign.
_SIZES = {Variable.TEMPERATURE: (2.0, 8.0), Variable.SALINITY: (0.5, 3.0)}
_FEWEST_LEVELS = 12
SOUND, SLIGHT = -1, -2  # beside a kind's number: a value left alone, and one changed by less than half the least size

Plant = Callable[[np.ndarray, float, np.random.Generator], None]


def _spike(profile: np.ndarray, size: float, rng: np.random.Generator) -> None:
    profile["value"][rng.integers(profile.size)] += size


def _block(profile: np.ndarray, size: float, rng: np.random.Generator) -> None:
    length = rng.integers(2, 9)
    first = rng.integers(profile.size - length + 1)
    profile["value"][first : first + length] += size


def _offset(profile: np.ndarray, size: float, rng: np.random.Generator) -> None:
    profile["value"] += size


def _jump(profile: np.ndarray, size: float, rng: np.random.Generator) -> None:
    profile["value"][rng.integers(profile.size // 4, 3 * profile.size // 4) :] += size


def _stuck(profile: np.ndarray, size: float, rng: np.random.Generator) -> None:
    first = rng.integers(profile.size // 2)
    profile["value"][first:] = profile["value"][first]


_OF_ONE_SENSOR: dict[str, Plant] = {"spike": _spike, "block": _block, "offset": _offset, "jump": _jump, "stuck": _stuck}
KINDS = (*_OF_ONE_SENSOR, "position")


def plant(
    records: np.ndarray, casts: list[np.ndarray], each: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A copy with `each` errors of every kind, one to a cast; each value's kind; and the number of its error.

    A cast is its rows of `records`, from the top down. A wrong position is 10° to 30° away in any direction.
    """
    rng, spoilt = np.random.default_rng(seed), records.copy()
    kinds, errors = np.full((2, records.size), SOUND)
    variables = np.where(
        records["variable"] == Variable.POTENTIAL_TEMPERATURE, Variable.TEMPERATURE, records["variable"]
    )
    chosen = rng.permutation([n for n, rows in enumerate(casts) if _is_long(variables[rows])])
    for error, cast in enumerate(chosen[: each * len(KINDS)]):
        rows, kind = casts[cast], error % len(KINDS)
        if KINDS[kind] == "position":
            shift = rng.uniform(10, 30) * np.exp(2j * np.pi * rng.random())
            spoilt["longitude"][rows] += shift.real
            spoilt["latitude"][rows] += shift.imag
            kinds[rows] = kind
        else:
            variable = list(_SIZES)[rng.integers(len(_SIZES))]
            rows, (least, greatest) = rows[variables[rows] == variable], _SIZES[variable]
            profile = spoilt[rows]
            _OF_ONE_SENSOR[KINDS[kind]](profile, rng.choice([-1, 1]) * rng.uniform(least, greatest), rng)
            spoilt[rows] = profile
            change = np.abs(profile["value"] - records["value"][rows])
            kinds[rows] = np.select([change >= least / 2, change > 0], [kind, SLIGHT], SOUND)
        errors[rows] = error
    return spoilt, kinds, errors


def _is_long(variables: np.ndarray) -> bool:
    return all(np.count_nonzero(variables == variable) >= _FEWEST_LEVELS for variable in _SIZES)

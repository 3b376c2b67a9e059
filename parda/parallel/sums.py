"""Sums that give the same bits however their terms are ordered or shared among ranks.

Each float64 term is added, without rounding, to a long integer kept in 32-bit limbs. Integer addition is
associative, so one reduction of the limbs gives the exact total, which is then rounded once.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from parda.kernels import inlined, kernel
from parda.parallel.communicator import Communicator

_LIMBS = 68  # 2046 exponents and a 53-bit mantissa with room for carries; the last counts NaN and infinity
_BLOCK = 512  # so many 53-bit mantissas fit in an int64


def exact_dots(comm: Communicator, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Σ a·b over all ranks for each pair of arrays, in one reduction. Collective."""
    limbs = np.zeros((len(pairs), _LIMBS), np.int64)
    with comm.clock.section("inner products"):
        for (a, b), total in zip(pairs, limbs, strict=True):
            assert a.size == b.size
            _add_products(_flat(a), b.ravel() if b.dtype == np.float32 else _flat(b), total)
        return _rounded(comm.reduce(limbs, "sum"))


def exact_sum(comm: Communicator, values: np.ndarray) -> float:
    """Σ values over all ranks. Collective."""
    return float(exact_dots(comm, [(values, np.ones(values.size))])[0])


def exact_sums_by_group(comm: Communicator, values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Σ values over all ranks for each group 0 <= g < count. Collective."""
    limbs = np.zeros((count, _LIMBS), np.int64)
    _add_by_group(_flat(values).view(np.int64), np.ravel(groups).astype(np.int64), limbs)
    return _rounded(comm.reduce(limbs, "sum"))


def _flat(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float64).reshape(-1)


def _rounded(limbs: np.ndarray) -> np.ndarray:
    totals = np.full(len(limbs), np.nan)
    for n, row in enumerate(limbs.tolist()):
        if row[-1] == 0:
            total = Fraction(sum(limb << (32 * k) for k, limb in enumerate(row) if limb), 1 << 1075)
            totals[n] = float(total) if abs(total) < 1 << 1023 else np.nan
    return totals


@inlined
def _split(bits: int) -> tuple[int, int]:
    """A float64's exponent field e and signed mantissa m, so that its value is m 2^(e - 1075)."""
    exponent = (bits >> 52) & 0x7FF
    mantissa = (bits & 0xFFFFFFFFFFFFF) | (min(exponent, 1) << 52)
    sign = bits >> 63
    return max(exponent, 1), (mantissa ^ sign) - sign


@inlined
def _deposit(limbs: np.ndarray, exponent: int, mantissa: int | np.int64) -> None:
    if exponent == 0x7FF:
        limbs[_LIMBS - 1] += 1
        return
    k, shift = exponent >> 5, exponent & 31
    low, high = (mantissa & 0xFFFFFFFF) << shift, (mantissa >> 32) << shift
    limbs[k] += low & 0xFFFFFFFF
    limbs[k + 1] += (low >> 32) + (high & 0xFFFFFFFF)
    limbs[k + 2] += high >> 32


@kernel
def _add_products(a: np.ndarray, b: np.ndarray, limbs: np.ndarray) -> None:
    # Each pass takes what is left of a block's terms down to 50 bits below the largest, as integers on one
    # scale. That vectorises, and two or three passes usually leave nothing.
    rest = np.empty(_BLOCK)
    bits = rest.view(np.int64)
    scale = np.empty(1)
    for begin in range(0, a.size, _BLOCK):
        x, y = a[begin : begin + _BLOCK], b[begin : begin + _BLOCK]
        size = x.size
        for n in range(size):
            rest[n] = x[n] * y[n]
        while True:
            largest = 0
            for n in range(size):
                largest = max(largest, bits[n] & 0x7FFFFFFFFFFFFFFF)
            exponent = (largest >> 52) + 2
            if largest == 0:
                break
            if exponent >= 0x7FF or exponent < 64:
                for n in range(size):
                    place, mantissa = _split(bits[n])
                    _deposit(limbs, place, mantissa)
                break
            # Adding 1.5 · 2^e rounds a term to a multiple of that number's last bit, and shows the multiple.
            base = (exponent << 52) | (1 << 51)
            scale.view(np.int64)[0] = base
            shift = scale[0]
            total = np.int64(0)
            for n in range(size):
                shifted = rest[n] + shift
                total += np.float64(shifted).view(np.int64) - base
                rest[n] -= shifted - shift
            _deposit(limbs, exponent, total)


@kernel
def _add_by_group(bits: np.ndarray, groups: np.ndarray, limbs: np.ndarray) -> None:
    for n in range(bits.size):
        exponent, mantissa = _split(bits[n])
        _deposit(limbs[groups[n]], exponent, mantissa)

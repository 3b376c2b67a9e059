"""Random numbers and checksums keyed on global indices, and so the same on any tiling."""

import numpy as np

from parda.kernels import inlined, kernel


def hashed(index: np.ndarray, seed: int) -> np.ndarray:
    """A well-mixed uint64 for each integer."""
    index = np.asarray(index, np.int64)
    out = np.empty(index.shape, np.uint64)
    _hash_all(index.ravel(), seed, out.reshape(-1))
    return out


def random_signs(index: np.ndarray, seed: int) -> np.ndarray:
    return 1.0 - 2.0 * (hashed(index, seed) >> np.uint64(63))


def random_normal(index: np.ndarray, seed: int) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(((hashed(index, seed) >> np.uint64(12)) + 0.5) / 2.0**52)


def checksum(values: np.ndarray, index: np.ndarray, seed: int = 0) -> int:
    """A checksum of 4- or 8-byte values at their global indices. Ranks' parts add up modulo 2^64."""
    bits = np.ascontiguousarray(values).reshape(-1).view(f"u{values.itemsize}")
    return int(_checksum(bits, np.ravel(index).astype(np.int64, copy=False), seed))


@inlined
def _mix(z: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _hash_all(index: np.ndarray, seed: int, out: np.ndarray) -> None:
    key = _mix(np.uint64(seed))
    for n in range(index.size):
        out[n] = _mix(_mix(np.uint64(index[n])) ^ key)


@kernel
def _checksum(bits: np.ndarray, index: np.ndarray, seed: int) -> np.uint64:
    key = _mix(np.uint64(seed))
    total = np.uint64(0)
    for n in range(bits.size):
        total += _mix(_mix(np.uint64(index[n]) ^ key) ^ np.uint64(bits[n]))
    return total

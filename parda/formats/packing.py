"""From the numbers that a NetCDF variable stores to its values: fill values, packing and valid ranges."""

from typing import Any

import netCDF4
import numpy as np
from numpy.typing import DTypeLike

_FILL_NAMES = {"_fillvalue", "_fill_value", "fillvalue", "fill_value", "missing_value"}
_ENCODING = {"_unsigned", "scale_factor", "add_offset", "valid_range", "valid_min", "valid_max"}


def decoded(variable: netCDF4.Variable, raw: np.ndarray, dtype: DTypeLike, valid_range: bool) -> np.ndarray:
    """See `read_values`."""
    names = variable.ncattrs()
    attributes = {name.lower(): variable.getncattr(name) for name in names if name.lower() in _ENCODING}
    fills = [_numbers(variable.getncattr(name)) for name in names if name.lower() in _FILL_NAMES]
    if "_FillValue" not in names and raw.dtype.itemsize > 1:
        fills.append(np.array([netCDF4.default_fillvals[raw.dtype.str[1:]]], raw.dtype))

    stored = raw
    if raw.dtype.kind == "i" and str(attributes.get("_unsigned")).lower() == "true":
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    missing = np.zeros(raw.shape, bool)
    with np.errstate(over="ignore", invalid="ignore"):
        for fill in (fill for group in fills for fill in group):
            # A double attribute on a float variable must be rounded as the data were.
            missing |= raw == raw.dtype.type(fill) if raw.dtype.kind == "f" else stored == fill
            if raw is not stored:
                missing |= raw == fill

        values = raw.astype(dtype)
        scale, offset = _decimal(attributes, "scale_factor", 1), _decimal(attributes, "add_offset", 0)
        packed = scale != 1 or offset != 0
        if packed:
            values *= scale
            values += offset
        if valid_range:
            missing |= _out_of_range(attributes, stored.dtype, raw, values if packed else None)
    values[missing] = np.nan
    return values


def _numbers(value: Any) -> np.ndarray:
    """A numeric attribute as a vector, even when it was written as text."""
    numbers = np.atleast_1d(value)
    if numbers.dtype.kind in "iuf":
        return numbers
    try:
        return np.array([float(word.rstrip("f")) for word in str(value).replace(",", " ").split()])
    except ValueError:
        return np.empty(0)


def _decimal(attributes: dict[str, Any], name: str, default: float) -> float:
    """The number that the writer meant: 0.01, not the nearest single-precision value to it."""
    numbers = _numbers(attributes.get(name, default))
    return float(str(numbers[0])) if numbers.size else default


def _out_of_range(
    attributes: dict[str, Any], stored: np.dtype, raw: np.ndarray, unpacked: np.ndarray | None
) -> np.ndarray:
    """Limits of the stored type are in packed units, as CF says; those of another type may be in either."""
    limits = [*_numbers(attributes.get("valid_range", ""))]
    if len(limits) != 2:
        limits = [next(iter(_numbers(attributes.get(name, ""))), None) for name in ("valid_min", "valid_max")]
    of_stored_type = all(limit is None or limit.dtype.str[1:] == stored.str[1:] for limit in limits)
    if of_stored_type or raw.dtype.kind == "f":
        limits = [None if limit is None else limit.astype(raw.dtype) for limit in limits]
    low, high = (-np.inf if limits[0] is None else limits[0]), (np.inf if limits[1] is None else limits[1])
    if low >= high or (low == -np.inf and high == np.inf):
        return np.zeros((), bool)
    outside = (raw < low) | (raw > high)
    if unpacked is not None and not (of_stored_type and stored.kind != "f"):
        slack = 1e-6 * np.abs(unpacked)
        outside &= (unpacked + slack < low) | (unpacked - slack > high)
    return outside

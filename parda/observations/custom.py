"""A user's own observation operator: what it must give, and the checks of what it gives. Nothing is collective."""

from typing import Any, Protocol

import numpy as np

from parda.errors import InputError
from parda.grid.variables import Variables
from parda.observations.checks import has_position
from parda.observations.records import AT_SURFACE, is_among, new_records, variable_words
from parda.parallel.hashing import random_normal
from parda.settings.observations import LARGEST_ERROR, SMALLEST_ERROR

ADJOINT_LIMIT, TANGENT_LIMIT = 1e-10, 1e-4
_STEP = 1e-4  # °C, practical salinity, m or m/s: small beside any sea's changes, and large beside rounding


class CustomOperator(Protocol):
    """Observations y = h(x) of your own, where x holds the ocean's values at points that you name.

    Any object with these attributes and methods will do. parda interpolates to the points, on any grid and any
    number of ranks, and calls the methods on the first rank with plain arrays. h may be nonlinear.

    Attributes:
        name: What the summary and `parda check` call these observations.
        points: A DataFrame, or a mapping of columns, with a row for each entry of x: `longitude`, `latitude`,
            `depth` in metres, `variable`, and perhaps `time`. The variables and their units are those of a table of
            observations, so `temperature` is in situ. A tracer that is analysed as its logarithm is `log_NAME`.
            All points must lie in the sea.
        values: The observed y, one-dimensional.
        errors: The standard deviation of each value's error, or one number for all. Errors are independent.
    """

    name: str
    points: Any
    values: Any
    errors: Any

    def observe(self, x: np.ndarray) -> np.ndarray:
        """h(x): what the instrument would read, with one entry for each of `values`."""

    def tangent(self, x: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """H dx, where H is the derivative of h at x. For a linear h this is `observe(dx)`."""

    def adjoint(self, x: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """Hᵀ dy, with one entry for each of `points`."""


class CheckedOperator:
    """A `CustomOperator` whose faults get a message. It is given copies, so it may change its arguments."""

    def __init__(self, given: CustomOperator, where: str, variables: Variables) -> None:
        wanted = ("name", "points", "values", "errors", "observe", "tangent", "adjoint")
        if isinstance(given, type):
            raise InputError(f"{where} is the class {given.__name__}. Give an object of it.")
        if lacking := [name for name in wanted if not hasattr(given, name)]:
            raise InputError(f"{where} has no {' or '.join(lacking)}. An operator needs {', '.join(wanted)}.")
        self._given, self.name = given, str(given.name)
        self._title = f"The operator {self.name!r}"
        try:
            self.values = np.array(given.values, float, ndmin=1)
            self.errors = np.broadcast_to(np.array(given.errors, float), self.values.shape)
        except (TypeError, ValueError):
            raise InputError(f"{self._title} needs numbers for values, and one error for each or for all.") from None
        if self.values.ndim != 1 or not self.values.size or not np.isfinite(self.values).all():
            raise InputError(f"{self._title} needs a flat list of finite values. Leave out the missing ones.")
        if not ((self.errors >= SMALLEST_ERROR) & (self.errors <= LARGEST_ERROR)).all():
            raise InputError(f"{self._title} needs errors from {SMALLEST_ERROR:g} to {LARGEST_ERROR:g}.")
        self.points = self._records(given.points, {w: c for c, w in variable_words(variables).items() if w != "sla"})

    def observe(self, x: np.ndarray) -> np.ndarray:
        return self._call("observe", "values", x)

    def tangent(self, x: np.ndarray, dx: np.ndarray) -> np.ndarray:
        return self._call("tangent", "values", x, dx)

    def adjoint(self, x: np.ndarray, dy: np.ndarray) -> np.ndarray:
        return self._call("adjoint", "points", x, dy)

    def adjoint_error(self, x: np.ndarray) -> float:
        """|dyᵀ H dx - dxᵀ Hᵀ dy| as a share of the size of their terms, for random dx and dy."""
        dx, dy = self._noise(x.size, 1), self._noise(self.values.size, 2) / self.errors
        first, second = dy * self.tangent(x, dx), dx * self.adjoint(x, dy)
        return float(abs(first.sum() - second.sum()) / (np.linalg.norm(np.concatenate([first, second])) or 1.0))

    def tangent_error(self, x: np.ndarray) -> float:
        """Of H dx against a centred difference of h, for a random dx. Each value counts by its error."""
        dx = _STEP * self._noise(x.size, 3)
        difference = (self.observe(x + dx) - self.observe(x - dx)) / (2 * self.errors)
        linear = self.tangent(x, dx) / self.errors
        size = max(np.linalg.norm(difference), np.linalg.norm(linear))
        return float(np.linalg.norm(linear - difference) / (size or 1.0))

    def describe(self, number: int) -> str:
        """A point, to begin a message with."""
        point = self.points[number]
        place = f"{point['longitude']:.3f}°E, {point['latitude']:.3f}°N, {point['depth']:.1f} m"
        return f"{self._title}: its point {number}, at {place},"

    @staticmethod
    def _noise(size: int, seed: int) -> np.ndarray:
        return random_normal(np.arange(size), seed)

    def _call(self, method: str, like: str, *arguments: np.ndarray) -> np.ndarray:
        result = np.array(getattr(self._given, method)(*map(np.array, arguments)), float, ndmin=1)
        if result.shape != (wanted := getattr(self, like).shape):
            raise InputError(f"{self._title}: {method} gave the shape {result.shape}, but its {like} have {wanted}.")
        if not np.isfinite(result).all():
            raise InputError(f"{self._title}: {method} gave a number that is not finite.")
        return result

    def _records(self, points: Any, codes: dict[str, int]) -> np.ndarray:
        import pandas as pd

        try:
            table = pd.DataFrame(points)
            words = table["variable"].astype(str).str.lower()
            places = {name: table[name].to_numpy(float) for name in ("longitude", "latitude")}
            records = new_records(len(table), order=np.arange(len(table)), depth=table.get("depth", np.nan), **places)
            if "time" in table:
                if table["time"].dtype.kind in "iuf":
                    raise ValueError("times must be dates")
                times = pd.to_datetime(table["time"], utc=True, format="ISO8601").dt.tz_convert(None)
                records["time"] = times.to_numpy("M8[s]").astype(np.int64)
        except KeyError as missing:
            raise InputError(f"{self._title}: its points have no column {missing}. Add it.") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._title}: its points cannot be read as a table: {error}.") from None
        if not records.size:
            raise InputError(f"{self._title} has no points.")
        if unknown := sorted(map(str, set(words) - set(codes))):
            raise InputError(f"{self._title} asks for the variable {unknown[0]!r}. Use one of {', '.join(codes)}.")
        records["variable"] = words.map(codes).to_numpy(int)
        records["depth"][is_among(records, AT_SURFACE)] = 0.0
        if (odd := np.flatnonzero(~(has_position(records) & (records["depth"] >= 0)))).size:
            raise InputError(f"{self._title}: its point {odd[0]} needs a position, and a depth that is positive down.")
        return records

"""Statistics of the departures, observation minus model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parda.observations.records import Status, Variable

NAMES: dict[int, tuple[str, str]] = {
    Variable.TEMPERATURE: ("Temperature", "K"),
    Variable.POTENTIAL_TEMPERATURE: ("Potential temperature", "K"),
    Variable.SALINITY: ("Salinity", "psu"),
    Variable.SST: ("SST", "K"),
    Variable.SSH: ("Sea level", "m"),
    Variable.SLA: ("Sea level anomaly", "m"),
    Variable.U: ("Eastward current", "m/s"),
    Variable.V: ("Northward current", "m/s"),
}
_DEPTH_EDGES = np.array([15, 40, 70, 110, 160, 225, 325, 450, 650, 850, 1100, 1500, 2100, 3000, 4000])
LATITUDE_EDGES = np.array([-50, -20, -5, 5, 20, 50])
LATITUDE_BANDS = ["South of 50°S", "50°S to 20°S", "20°S to 5°S", "5°S to 5°N", "5°N to 20°N", "20°N to 50°N"]
LATITUDE_BANDS.append("North of 50°N")


class Fit(NamedTuple):
    """One value for each group; NaN for an empty group."""

    size: np.ndarray
    mean_before: np.ndarray
    mean_after: np.ndarray
    rms_before: np.ndarray
    rms_after: np.ndarray


class Errors(NamedTuple):
    """Standard deviations for each group; NaN where an estimated variance is negative."""

    observation_assumed: np.ndarray
    observation_estimated: np.ndarray
    background_assumed: np.ndarray
    background_estimated: np.ndarray


@dataclass(frozen=True)
class Sample:
    """The values of one variable in one role. `groups` number them from 0; without groups, all are one."""

    variable: int
    names: tuple[str, str]  # its title and units
    columns: dict[str, np.ndarray]
    rows: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name][self.rows]

    @property
    def label(self) -> str:
        return "{} ({})".format(*self.names)

    def layers(self) -> np.ndarray:
        return np.digitize(self["depth"], _DEPTH_EDGES)

    def mean(self, values: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
        groups = np.zeros(values.size, int) if groups is None else groups
        with np.errstate(invalid="ignore"):
            return np.bincount(groups, values) / np.bincount(groups)

    def fit(self, groups: np.ndarray | None = None) -> Fit:
        both = self["value"] - self["background"], self["value"] - self["analysis"]
        means = [self.mean(departure, groups) for departure in both]
        roots = [np.sqrt(self.mean(departure**2, groups)) for departure in both]
        return Fit(np.array([self.rows.size]) if groups is None else np.bincount(groups), *means, *roots)

    def errors(self, groups: np.ndarray | None = None) -> Errors:
        """After Desroziers et al. (2005), with d = y - H xb: R ≈ E[(y - H xa) d] and H B Hᵀ ≈ E[(H xa - H xb) d]."""
        innovation, residual = self["value"] - self["background"], self["value"] - self["analysis"]
        products = (
            self["error"] ** 2,
            residual * innovation,
            self["background_error"] ** 2,
            (innovation - residual) * innovation,
        )
        with np.errstate(invalid="ignore"):
            return Errors(*(np.sqrt(self.mean(product, groups)) for product in products))


class Departures:
    """The rows of departures.nc."""

    def __init__(self, columns: dict[str, np.ndarray], declared: Mapping[int, tuple[str, str]] | None = None) -> None:
        self.columns, self.names = columns, {**NAMES, **(declared or {})}
        self.assimilated = list(self._samples(Status.USED))
        self.verifying = list(self._samples(Status.VERIFY_ONLY))

    def roles(self) -> list[tuple[str, list[Sample]]]:
        """The title and samples of each role that has any."""
        return [role for role in (("Assimilated", self.assimilated), ("Verify only", self.verifying)) if role[1]]

    def _samples(self, status: Status) -> Iterator[Sample]:
        for variable, names in self.names.items():
            rows = np.flatnonzero((self.columns["status"] == status) & (self.columns["variable"] == variable))
            if rows.size:
                yield Sample(variable, names, self.columns, rows)

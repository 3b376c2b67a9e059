"""The observations of one analysis, from their first comparison with the background to their last."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from parda.algebra.vectors import Vector
from parda.errors import RunError
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.grid.layers import Layers
from parda.grid.trajectory import Trajectory
from parda.observations.background_check import check_departures
from parda.observations.duplicates import reject_duplicates
from parda.observations.equivalents import Comparison
from parda.observations.errors import DEFAULT_ERRORS, assign_errors
from parda.observations.exclusions import exclude_platforms
from parda.observations.interpolation import Interpolation, wetness
from parda.observations.merging import Merger
from parda.observations.offsets import Offset, by_source, describe_offsets, measure_offsets
from parda.observations.operator import ObservationOperator, TimedOperator
from parda.observations.profile_checks import check_profiles
from parda.observations.records import SEA_LEVELS, Status, is_among, is_live, variable_words
from parda.observations.sites import locate, owners, send_to_owners, settle
from parda.observations.statistics import count_statuses, fit_by_variable
from parda.observations.thinning import thin
from parda.parallel.hashing import checksum
from parda.settings.observations import Screening, Source


class ObservingSystem:
    """H, R and the innovations d. Making one and all of its methods are collective, except `precision`.

    Call `compare`, then `screen`, which defines the assimilated set: `H`, `sites`, `keys`, `errors`, and
    `assimilated_variables`. `move` takes the sites of the live records to those where they are to be compared.
    Between the two, `check_profiles` may be called, and `records["error"]` changed.
    `records` have passed `check_records` and have distinct `order`s; they are copied, and sent to their owners if
    they are not there yet. `sources` is indexed by their `source`; one that is not in it has default settings.
    `layers` are those of the state that takes the increment, if it has any.

    `background`, `analysis` and `background_error` hold a value for each of `self.records`, or NaN.
    `warnings` are for the user, and are the same on all ranks.
    """

    def __init__(
        self,
        grid: Grid,
        records: np.ndarray,
        screening: Screening,
        sources: Sequence[Source] = (),
        move: Callable[[np.ndarray], np.ndarray] | None = None,
        layers: Layers | None = None,
    ) -> None:
        self.grid, self.comm, self.layers = grid, grid.comm, layers
        self.screening, self.sources = screening, sources
        self.records, sites = _settle(grid, records)
        self.has_default_error = np.isnan(self.records["error"])
        assign_errors(self.records, DEFAULT_ERRORS, self.has_default_error)
        self._exclusion_warnings = exclude_platforms(self.comm, self.records, screening, grid.variables)
        live = np.flatnonzero(is_live(self.records))
        dry = wetness(grid, sites[live])
        self.records["status"][live] = np.maximum(self.records["status"][live], dry)
        verifying = self._of_sources([source.role == "verify" for source in sources])
        reject_duplicates(self.comm, self.records, verifying | (self.records["status"] == Status.VERIFY_ONLY))
        self._moved = move is not None
        if move:
            sites[is_live(self.records)] = move(sites[is_live(self.records)])
            sites, self.records, self.has_default_error = settle(grid, sites, self.records, self.has_default_error)

        self._compared = np.flatnonzero(is_live(self.records))  # the records that get equivalents
        self._sites = sites[self._compared]
        self._interpolation = Interpolation(grid, self._sites, layers)
        self.variables = self._interpolation.variables
        self.background, self.analysis, self.background_error = np.full((3, self.records.size), np.nan)
        self.offsets: dict[int, float] = {}  # by source: the mean of the metres added to the model's sea level
        self.platform_offsets: list[Offset] = []
        self._offset: np.ndarray | float = 0.0
        self._sensors: np.ndarray | None = None
        self.bias_increment: np.ndarray | float = 0.0  # for each record, added to the analysis's equivalents
        self.perturbation: np.ndarray | float = 0.0  # for each of the assimilated set, added to its departure
        self._profiles_checked = self._screened = False

    @property
    def warnings(self) -> list[str]:
        return self._exclusion_warnings + describe_offsets(self.platform_offsets)

    def compare(self, trajectory: Trajectory) -> None:
        """Find the model's equivalents. Before `screen` they are the background's; later they renew `innovation`."""
        with self.comparing(trajectory.times) as compare:
            for index in range(len(trajectory.times)):
                if compare.needs(index):
                    compare(index, trajectory.state(index))

    @contextmanager
    def comparing(self, times: np.ndarray) -> Iterator[Comparison]:
        """As `compare`, for a model that hands over its states as it runs: call the result with (index, state)."""
        comparison = Comparison(self._interpolation, times)
        yield comparison
        latest = np.full(self.records.size, np.nan)
        latest[self._compared] = comparison.equivalents(self.records, self._compared)
        with self.comm.together():
            self._require_finite(latest)
        if not self._screened:
            self._measure_offsets(latest)
            self.background = latest + self._offset
            self._evolves = len(times) > 1 or self._moved
        self._latest = latest + self._offset

    def correct(self, biases: np.ndarray, sensors: np.ndarray) -> None:
        """Before `screen`, add each record's bias to all its equivalents. Values of two sensors are not merged."""
        self._offset, self._sensors = self._offset + biases, sensors
        self.background, self._latest = self.background + biases, self._latest + biases

    def check_profiles(self) -> None:
        """After `compare`, the checks that need no σb. `screen` makes them if they have not been made."""
        if not self._profiles_checked:
            self._profiles_checked = True
            check_profiles(self.comm, self.records, self.background, self.screening)

    def cells(self) -> np.ndarray:
        """Before `screen`, the column of each record that is compared; -1 for the others. Not collective."""
        cells = np.full(self.records.size, -1)
        cells[self._compared] = self._sites["cell"]
        return cells

    def deviations(self, maps: dict[str, np.ndarray]) -> np.ndarray:
        """From maps of a standard deviation, its value at each record, or NaN."""
        values = np.full(self.records.size, np.nan)
        values[self._compared] = self._interpolation.deviation(maps)
        return values

    def merged(self, values: np.ndarray) -> np.ndarray:
        """After `screen`, from a value for each record, the mean for each of the assimilated set. Not collective."""
        return self._merger.mean(values[self._used])

    def screen(self, deviations: dict[str, np.ndarray] | np.ndarray) -> None:
        """Check against the background, with these maps of σb or its value at each record; then thin and merge."""
        assert not self._screened
        self._screened = True
        records, screening = self.records, self.screening
        self.background_error = self.deviations(deviations) if isinstance(deviations, dict) else deviations
        self.check_profiles()
        check_departures(self.grid, records, self.background, self.background_error, screening)
        for number, source in enumerate(self.sources):
            if source.thin_km is not None:
                thin(self.grid, records, number, source.thin_km, screening.slot_seconds)

        used = records["status"][self._compared] == Status.USED
        self._used, sites = self._compared[used], self._sites[used]
        del self._sites
        errors = records["error"][self._used]
        if screening.superob:
            slot = screening.slot_seconds if self._evolves else None
            sensors = None if self._sensors is None else self._sensors[self._used]
            self._merger = Merger.by_cell(self.grid, sites, errors, slot, sensors)
        else:
            self._merger = Merger(np.arange(sites.size), errors)
        self.sites = sites = self._merger.mean_sites(self.grid, sites)
        self.keys = sites["order"].copy()  # increasing on each rank
        self.errors = self._merger.mean(errors)  # that of the mean, when its members' errors are shared
        self._assimilated = Interpolation(self.grid, sites, self.layers)
        self.assimilated_variables = self._assimilated.variables
        self.H = ObservationOperator(self._assimilated)

    def change_background(self, trajectory: Trajectory) -> None:
        """After `screen`, take `background` and `innovation` from this trajectory."""
        self.compare(trajectory)
        self.background = self._latest

    def H_at(self, times: np.ndarray) -> TimedOperator:
        """H for an increment that is given at each of these times."""
        return TimedOperator(self._assimilated, times)

    @property
    def innovation(self) -> Vector:
        """A new vector of the assimilated observations minus the trajectory last compared."""
        return Vector(self.comm, self._departures(self._latest))

    def precision(self, residual: Vector | None = None) -> np.ndarray:
        """The diagonal of R⁻¹. Huber's weights come from the last outer loop's residual d - H δx.

        Without one, each observation gets the variance that gives Huber's answer if it is alone.
        """
        variance, threshold = self.errors**2, self.screening.huber
        if threshold is None:
            return 1 / variance
        if residual is not None:
            return 1 / np.maximum(variance, np.abs(residual.values) * self.errors / threshold)
        sigma = self.background_sigmas()
        return 1 / np.maximum(variance, np.abs(self._departures(self.background)) * self.errors / threshold - sigma**2)

    def background_sigmas(self) -> np.ndarray:
        """The background error's deviation at each of the assimilated set. Not collective."""
        return self.merged(self.background_error)

    def weights(self) -> np.ndarray:
        """For each of the assimilated set, the sum of 1/σo² over its members. Not collective."""
        return self._merger.total(1 / self.records["error"][self._used] ** 2)

    def innovation_terms(self, weights: Vector) -> np.ndarray:
        """For each of `records`, its term in dᵀ weights, d being the background's innovations. Not collective.

        Weights beyond those of the assimilated set are ignored.
        """
        terms, used = np.zeros(self.records.size), self._used
        terms[used] = (self.records["value"][used] - self.background[used]) * self._merger.to_members(weights.values)
        return terms

    def record_analysis(self, result: Fields | Trajectory | None = None) -> None:
        """Set `analysis` from the whole increment, from a trajectory, or from the trajectory last compared."""
        if isinstance(result, Fields):
            self.analysis = self.background + self.bias_increment
            self.analysis[self._compared] += ObservationOperator(self._interpolation).forward(result).values
            return
        if result is not None:
            self.compare(result)
        self.analysis = self._latest + self.bias_increment

    def record_evolving_analysis(self, times: np.ndarray, observe: Callable[[TimedOperator], Vector]) -> None:
        """Set `analysis` from an increment at each of these times, which `observe` shows to the H that it is given."""
        self.analysis = self.background + self.bias_increment
        self.analysis[self._compared] += observe(TimedOperator(self._interpolation, times)).values

    def counts(self) -> dict[str, Any]:
        """`read`, `used` and `rejected` by reason, in values before merging. `verify_only` is one of the reasons."""
        return count_statuses(self.comm, self.records)

    def fit(self) -> list[dict[str, Any]]:
        """By `variable` and `role`: `count`, and `mean_before`, `rms_before`, `mean_after` and `rms_after` of
        observation minus model, before merging. The last two are None until an analysis is recorded.
        """
        return fit_by_variable(
            self.comm, self.records, self.background, self.analysis, variable_words(self.grid.variables)
        )

    def fingerprint(self, innovations: bool = True) -> str:
        """A checksum of the assimilated set, its background's innovations and its errors, on any tiling.

        The last bits of a model's run depend on the tiling. So without `innovations` the values stand in for them,
        and the observed places for those that `move` gave.
        """
        records, used, sites = self.records, self._used, self.sites
        places = [sites["j"], sites["i"]]
        if self._moved and not innovations:
            places = [self._merger.mean(records[name][used]) for name in ("longitude", "latitude")]
        departures = self._departures(self.background if innovations else np.zeros(records.size))
        columns = [sites["time"], *places, sites["depth"], sites["period"], departures, self.errors]
        if innovations:
            columns.append(self.precision())
        part = sum(checksum(column, self.keys, n) for n, column in enumerate(columns))
        part += checksum(records["variable"][used].astype(np.int32), records["order"][used], len(columns))
        return f"{int(self.comm.reduce(np.uint64(part % 2**64), 'sum')):016x}"

    def loses_offset(self) -> np.ndarray:
        """Which records, if they are of sea level, have their mean departure removed. Not collective."""
        asked, refused = (self._of_sources([s.remove_offset is flag for s in self.sources]) for flag in (True, False))
        return (asked | self.records["anomaly"]) & ~refused & ~self.is_biased()

    def is_biased(self) -> np.ndarray:
        """Which records are of a source whose bias is estimated. Not collective."""
        return self._of_sources([source.bias for source in self.sources])

    def _departures(self, equivalents: np.ndarray) -> np.ndarray:
        return self._merger.mean(self.records["value"][self._used] - equivalents[self._used]) + self.perturbation

    def _of_sources(self, chosen: Sequence[bool]) -> np.ndarray:
        return np.isin(self.records["source"], np.flatnonzero(chosen))

    def _measure_offsets(self, equivalents: np.ndarray) -> None:
        records = self.records
        rows = np.flatnonzero(is_live(records) & is_among(records, SEA_LEVELS) & self.loses_offset())
        departures = records["value"][rows] - equivalents[rows]
        self.platform_offsets, group = measure_offsets(self.comm, records, rows, departures, self.screening)
        if self.platform_offsets:
            self.offsets = by_source(self.platform_offsets)
            self._offset = np.zeros(records.size)
            self._offset[rows] = np.array([offset.metres for offset in self.platform_offsets])[group]

    def _require_finite(self, equivalents: np.ndarray) -> None:
        broken = self._compared[~np.isfinite(equivalents[self._compared])]
        if broken.size:
            record = self.records[broken[0]]
            raise RunError(
                f"The model's state is not finite near {record['longitude']:.2f}°E, {record['latitude']:.2f}°N, "
                f"{record['depth']:.0f} m. Check the background there, and the model's time step."
            )


def _settle(grid: Grid, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy of the records that this rank owns, in order, and their sites."""
    records = records[np.argsort(records["order"], kind="stable")]
    sites = locate(grid, records)
    if grid.comm.any(np.any((owners(grid, sites) != grid.comm.rank) & (sites["cell"] >= 0))):
        return _settle(grid, send_to_owners(grid, records))
    return records, sites

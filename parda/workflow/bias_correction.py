"""The biases of a case's sources, from their first guess to the files for the next cycle. Every call is collective."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.spaces import IndexedSpace
from parda.covariance.horizontal.root import FactorCache, HorizontalRoot
from parda.covariance.scales import UNCAPPED, Scales
from parda.formats.gridded.domain import Domain
from parda.formats.results.biases import MAPS, OFFSETS, read_biases, write_maps, write_offsets
from parda.observations import ObservingSystem
from parda.observations.biases import Biases, Sensor
from parda.parallel.sums import exact_dots
from parda.progress import Progress
from parda.schemes.controls.bias import BiasField, Lookup, Offsets
from parda.schemes.parts import Control, Solution
from parda.schemes.problem import Problem
from parda.schemes.terms.window import Observations
from parda.settings.case import Case

# The standard deviation of a sensor's offset when nothing is known of it.
_UNKNOWN = {"sst": 2.0, "salinity": 2.0, "ssh": 1.0}


class BiasCorrection:
    """Made after the comparison and before the screening, it takes the first guess off the departures."""

    def __init__(
        self, case: Case, domain: Domain, system: ObservingSystem, previous: Path | None, progress: Progress
    ) -> None:
        self._settings, self._domain, self._system, self._progress = case.bias, domain, system, progress
        folder, grid = previous or case.bias.previous, domain.grid
        self._carried, self._maps = read_biases(folder, domain) if folder else ({}, {})
        self._biases = biases = Biases(system, self._carried)
        self._columns = grid.tile_columns(system.cells())
        self._mapped = [s for s in biases.sensors if s.kind != "ssh" and getattr(case.bias, s.kind)]
        system.correct(self._at_records(np.array(biases.offsets), self._maps), biases.numbers)
        for kind in set(biases.unanchored) - {"ssh"}:
            progress.warn(
                f"Every source of {kind} has a bias, so none anchors them: their mean is kept to the background's."
            )
        if case.output.error_members:
            progress.warn("analysis_error.nc takes the biases as known, so it is too small where only they are seen.")
        if biases.uncorrected:
            progress.warn(
                f"{biases.uncorrected:,} values of sources with bias = true are used as they are: "
                "only SST, surface salinity and sea level are corrected."
            )

    def added_to(self, problem: Problem, cache: FactorCache) -> Problem:
        """After the screening."""
        system, grid, sensors = self._system, self._domain.grid, self._biases.sensors
        numbers = system.merged(self._biases.numbers)
        sigmas = [getattr(self._settings, s.kind) if s in self._carried else _UNKNOWN[s.kind] for s in sensors]
        files = (OFFSETS, MAPS) if self._mapped or self._maps else (OFFSETS,)
        controls: list[Control] = [Offsets(np.array(sigmas, float), self._held(), self._conclude, files)]
        entries = IndexedSpace(grid.comm, np.arange(len(sensors) * grid.comm.is_root), "sensors")
        seen: dict[str, Operator] = {Offsets.target: Lookup(entries, system.H.range, numbers, is_shared=True)}
        if self._mapped:
            length = self._settings.length_km
            scales = Scales.from_metres(grid, 1000 * length, 1000 * length, UNCAPPED)
            root = HorizontalRoot(grid, scales, ("T",), 1, cache, self._progress)
            columns = IndexedSpace(grid.comm, grid.cells().ravel(), "columns")
            for sensor in self._mapped:
                controls.append(BiasField(_block(sensor), root, getattr(self._settings, sensor.kind), length))
                places = np.where(numbers == sensors.index(sensor), grid.tile_columns(system.sites["cell"]), -1)
                seen[_block(sensor)] = Lookup(columns, system.H.range, places, is_shared=False)
        window, *others = problem.terms
        assert isinstance(window, Observations)
        return dataclasses.replace(problem, terms=(window.also_seeing(seen), *others)).plus(controls)

    def _held(self) -> np.ndarray:
        """Without anchors the altimeters hold each other: those known before, or else all, keep their mean offset.

        Left free, it would follow the shelves, where B is least, and the deep sea would fall or rise to match.
        """
        biases = self._biases
        counts = np.array(biases.counts, float) * [
            s.kind == "ssh" and s.kind in biases.unanchored for s in biases.sensors
        ]
        known = counts * [s in self._carried for s in biases.sensors]
        counts = known if known.any() else counts
        return counts / max(counts.sum(), 1)

    def _conclude(self, solution: Solution) -> dict[str, Any]:
        grid, biases, folder = self._domain.grid, self._biases, solution.folder
        shifts = grid.comm.broadcast(solution.increment[Offsets.target].values)
        changes = {s: solution.increment[_block(s)].values.reshape(grid.tile.shape) for s in self._mapped}
        self._system.bias_increment = self._at_records(shifts, changes)
        # A sensor that is silent in this window keeps what it had.
        offsets = self._carried | dict(zip(biases.sensors, (biases.offsets + shifts).tolist(), strict=True))
        maps = self._maps | {sensor: self._maps.get(sensor, 0.0) + change for sensor, change in changes.items()}
        grid.comm.on_root(lambda: write_offsets(folder.draft(OFFSETS), offsets, list(maps)))
        if maps:
            write_maps(folder.draft(MAPS), self._domain, maps)
        rows = []
        after = self._at_records(biases.offsets + shifts, maps)
        for number, (sensor, count) in enumerate(zip(biases.sensors, biases.counts, strict=True)):
            own = after[biases.numbers == number]
            total, squares = exact_dots(grid.comm, [(own, np.ones(own.size)), (own, own)]) / count
            sizes = {"count": count, "mean": total, "deviation": float(np.sqrt(max(squares - total**2, 0)))}
            rows.append(sensor._asdict() | sizes)
        return {"bias": rows}

    def _at_records(self, offsets: np.ndarray, maps: dict[Sensor, np.ndarray]) -> np.ndarray:
        numbers = self._biases.numbers
        values = np.append(offsets, 0.0)[numbers]
        for number, sensor in enumerate(self._biases.sensors):
            if sensor in maps:
                values[numbers == number] += maps[sensor].ravel()[self._columns[numbers == number]]
        return values


def _block(sensor: Sensor) -> str:
    return f"bias of {sensor.kind} {sensor.source}"

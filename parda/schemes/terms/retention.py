"""The observations that an analysis inherits, how the currents move them, and those that it hands on."""

from typing import Any

import numpy as np

from parda.formats.results.retained import NAME, write_retained
from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VELOCITY
from parda.observations.drift import drift
from parda.observations.records import NO_TIME
from parda.observations.retained import Retained
from parda.parallel.hashing import checksum
from parda.schemes.propagators.window import MOST_WATCHED
from parda.settings.inputs import DAY
from parda.settings.timely import TimelySettings
from parda.storage.output_folder import OutputFolder


def is_unexpired(settings: TimelySettings, rows: np.ndarray, time: int) -> np.ndarray:
    return time - rows["time"] <= settings.retain_days * DAY


class Retention:
    """`inherited` stand at the window's start, and `read` counts the expired too. Calls are collective.

    Observations move with `flow`, or stay in place without it. A first guess shown to `watch` takes its place.
    """

    FILES = (NAME,)

    def __init__(
        self, grid: Grid, settings: TimelySettings, inherited: Retained, read: int, end: int, flow: Trajectory | None
    ) -> None:
        self.grid, self.settings, self.inherited, self._read = grid, settings, inherited, read
        self.start, self.end, self._flow = inherited.time, end, flow
        self._currents: dict[int, State] = {}

    @property
    def moves(self) -> bool:
        return self._flow is not None

    def watch(self, time: int, state: State) -> None:
        self._currents[time] = State(self.grid, {name: state[name].astype(np.float32) for name in VELOCITY})

    def dated(self, sites: np.ndarray) -> np.ndarray:
        return np.where(sites["time"] == NO_TIME, self.start, sites["time"])

    def moved(self, sites: np.ndarray, since: np.ndarray, until: int) -> np.ndarray:
        assert self._flow
        times, currents = sorted(self._currents), self._currents
        flow = Trajectory(np.array(times), lambda n: currents[times[n]]) if times else self._flow
        return drift(self.grid, sites, since, until, flow)

    def expected_bytes(self) -> int:
        reference = self.inherited.reference
        held = sum(field.nbytes for field in reference.state.values.values()) if reference else 0
        times = MOST_WATCHED if self._currents else 1
        return held + (8 * times + 40) * self.moves * self.grid.nz * self.grid.tile.size

    def identity(self) -> dict[str, Any]:
        rows, reference = self.inherited.rows, self.inherited.reference
        columns = ("time", "j", "i", "depth", "variable", "error", "weight", *(["departure"] * bool(reference)))
        part = sum(checksum(rows[name].astype(float), rows["order"], n) for n, name in enumerate(columns))
        keys = self.settings.model_dump(exclude={"previous"}, exclude_defaults=True)
        return {"toi": (sum(self.grid.comm.gather_all(part)) % 2**64, keys, self.start)}

    def facts(self) -> dict[str, str]:
        toi, used = self.settings, self.grid.comm.count(self.inherited.rows.size)
        scales = " and ".join(f"{days:g}" for days, _ in toi.time_scales)
        form = "uncorrelated" if toi.correlated_growth is None else "correlated"
        growth = f"{form} errors grow over {scales} days" if scales else "errors do not grow"
        places = "move with the currents" if self.moves else "stay in place"
        return {"retained": f"{used:,} of {self._read:,} read; they {places} for {toi.retain_days:g} days; {growth}"}

    def write(self, folder: OutputFolder, rows: np.ndarray, new: int) -> dict[str, Any]:
        """Draft retained.nc from the rows, of which the first `new` are the window's own."""
        grid, kept = self.grid, np.flatnonzero(is_unexpired(self.settings, rows, self.end))
        rows, is_new = rows[kept], kept < new
        with grid.comm.clock.section("write"):
            if self.moves:
                since = np.where(is_new & (not self.settings.evolve), rows["time"], self.start)
                rows = self.moved(rows, since, self.end)
            write_retained(folder.draft(NAME), grid, Retained(rows, self.end, self.inherited.reference))
        counts = {"used": grid.comm.count(self.inherited.rows.size), "written": grid.comm.count(rows.size)}
        return {"retained": {"read": self._read, "expired": self._read - counts["used"], **counts}}

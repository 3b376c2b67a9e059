"""A twin whose assimilating model errs as the papers' did: its trades are too weak and its thermocline too diffuse.

Ricci et al. (2005, section 4.2) put the error of their wind stress at 10 to 30%, so the model has 80% of the truth's.
Their assimilation mainly tightened the thermocline (section 4.3), so the model's background diffusivity is three times
the truth's. Where the temperature's gradient changes by 0.1 K/m in 50 m, that makes an error of about 1 K in a year.
Truth and model each have their own spin-up, so the model starts with its bias, as the papers' did.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parda.cycling.run import cycle
from parda.cycling.schedule import Schedule
from parda.cycling.track import RESTART
from parda.examples.pacific import observing_array
from parda.experiments.keys import NO_BALANCE, NO_UNBALANCED_PARTS, UNSCREENED, tropical_covariance
from parda.experiments.outcome import Setup
from parda.experiments.twin import START, Twin
from parda.formats.models.recognition import read_background
from parda.formats.results.cycles import cycle_folder, cycle_folders
from parda.formats.store import writing
from parda.formats.times import utc_stamp
from parda.grid.fields import State
from parda.model.ocean import Visitor
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.inputs import DAY, BackgroundSettings

_WIND_SHARE, _DIFFUSIVITY_FACTOR = 0.8, 3.0
BACKGROUND, VARIABILITY = "background.nc", "variability.nc"
_SAMPLE_DAYS = 5

# Ricci et al. (2005), sections 2.3 and 2.4.
RICCI_KEYS = {
    "scheme": "3dvar",
    **UNSCREENED,
    **tropical_covariance(VARIABILITY, 2),
    **NO_UNBALANCED_PARTS,
    **NO_BALANCE,
    "balance.salinity": True,
    "solver": {"method": "dual-cg", "iterations": 40, "tolerance": 1e-3, "outer_loops": 1, "checkpoint_every": 0},
    "output.analysis": False,
}


class BiasedTwin(Twin):
    """The `truth` and the model's `background` at START, after a spin-up of so many days. All calls are collective.

    The background is in BACKGROUND. VARIABILITY has the standard deviation of the model's temperature over the second
    half of its spin-up, which Ricci et al. take for that of the background's error.
    """

    def __init__(self, setup: Setup, days: int, diffuse: bool = True) -> None:
        super().__init__(setup)
        true = self.example.model
        self._keys: dict[str, Any] = {
            "background.files": [BACKGROUND],
            "model.drag_coefficient": round(_WIND_SHARE * true.drag_coefficient, 12),
            "model.vertical_diffusivity": round(
                (_DIFFUSIVITY_FACTOR if diffuse else 1) * true.vertical_diffusivity, 12
            ),
        }
        self.biased = self.biased_case("spin-up", {"background.files": self.example.background.files})
        self.truth = self.spun_up(START, days)
        self.background = self._spin_up_model(days)
        self.write_state("truth.nc", self.truth, START)
        self.write_state(BACKGROUND, self.background, START)

    def biased_case(self, name: str, keys: Mapping[str, Any]) -> Case:
        """As `case`, with the model's errors and its background."""
        return self.case(name, self._keys | dict(keys))

    def cycling_case(self, name: str, schedule: Schedule, keys: Mapping[str, Any], role: str = "assimilate") -> Case:
        """A case that cycles through the observations of `observe_windows`."""
        cycling = {
            "window": {"start": utc_stamp(schedule.first), "days": schedule.length // DAY},
            "cycle": {"count": schedule.count, "update": "iau"},
            "observations": [{"files": ["observations/*.csv"], "role": role}],
        }
        return self.biased_case(name, cycling | dict(keys))

    def array(self, schedule: Schedule) -> np.ndarray:
        """The temperature records of moorings and ships, with no values yet."""
        return observing_array(self.grid.mesh, schedule.first, schedule.count * schedule.length // DAY)

    def observe_windows(
        self, schedule: Schedule, records: np.ndarray, seed: int, visit: Visitor, with_errors: bool = True
    ) -> None:
        """Write a file of noisy observations for each window, and `visit` the truth at the windows' ends."""
        start, end = schedule.first, schedule.last_instant
        model = self.model(start, end, reference=self.background)
        ends = [model.steps(start, schedule.end(number)) for number in range(1, schedule.count + 1)]
        records, _ = self.observe(model, self.truth, start, end, records, seed, ends, visit)
        records["value"] = records["value"].round(3)
        if not with_errors:
            records["error"] = np.nan
        self.comm.on_root(lambda: (self.setup.runs / "observations").mkdir())
        numbers = (records["time"] - start) // schedule.length + 1
        for number in range(1, schedule.count + 1):
            self.write_observations(f"observations/{number:03d}.csv", records[numbers == number])

    def cycle(self, case: Case) -> list[dict[str, Any]]:
        """As `workflow.cycle`, shown as one stage. Each cycle's warnings are in its record."""
        self.setup.progress.stage(f"Cycling {case.output.directory.name}.toml through {case.cycle.count} windows")
        return cycle(case, self.comm, _WindowsDone(self.setup.progress, case))

    def restarts(self, case: Case) -> Iterator[tuple[Path, State]]:
        """Each finished cycle's folder and last state. Once the caller has seen them, the folder's NetCDF files are
        removed, unless it is the last: they take several megabytes, and the case makes them again.
        """
        for number in range(1, case.cycle.count + 1):
            folder = cycle_folder(case.output.directory, number)
            yield folder, read_background(self.domain, BackgroundSettings(files=[folder / RESTART])).state(0)
            if number < case.cycle.count:
                with self.comm.together(), writing(folder):
                    for path in folder.glob("*.nc") if self.comm.is_root else ():
                        path.unlink()

    def _spin_up_model(self, days: int) -> State:
        case, later = self.biased, days // 2
        middle = START - later * DAY
        halfway = self.spun_up(middle, days - later, case)
        model = self.model(middle, START, case=case)
        samples = range(model.steps(middle, START), 0, -_SAMPLE_DAYS * DAY // model.step)
        self.setup.progress.stage(f"Spinning up for {later} more days")
        return self.write_variability(VARIABILITY, ["temperature"], model, halfway, middle, samples)


class _WindowsDone(Progress):
    """In place of some forty lines for each of hundreds of cycles."""

    def __init__(self, display: Progress, case: Case) -> None:
        self._display, self._case = display, case

    def stage(self, name: str) -> None:
        begun = len(cycle_folders(self._case.output.directory))
        self._display.advance(max(begun - 1, 0) / self._case.cycle.count)

"""The experiments by name, and running one into a folder."""

import importlib
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parda.errors import InputError, RunError
from parda.examples.catalogue import require_size
from parda.experiments.outcome import Outcome, Setup
from parda.formats.store import writing
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.storage.output_folder import OutputFolder
from parda.version import __version__

RESULTS = "results.json"
_FORMAT = 1
_RUNS, _EARLIER_RUNS = "runs", ".earlier-runs"
_MARK = ".parda-experiment"  # in a folder of runs, which the next experiment may therefore replace
_RESOLUTIONS, _LEVELS = (0.25, 6.0), (8, 100)


class Experiment(NamedTuple):
    module: str  # has run(setup: Setup) -> Outcome, which is collective
    figures: str  # their names, so that a clash with the user's files is found before the run
    resolution: float = 2.0
    levels: int = 25


EXPERIMENTS = {
    "single-obs": Experiment(
        "weaver2005.single_observation",
        "temperature-observation sea-level-observation four-dimensional",
        resolution=1.0,
    ),
    "explained-variance": Experiment("weaver2005.explained_variance", "explained-variance"),
    "profile-twin": Experiment("ricci2005.profile_twin", "profile"),
    "ts-cycling": Experiment(
        "ricci2005.ts_cycling", "salinity-sections salinity-errors currents circulation increments budgets"
    ),
    "3dvar-vs-4dvar": Experiment(
        "weaver2003.three_against_four",
        "linear-models evolved-deviation departures mean-increments isotherm-depth true-errors",
    ),
    "wind-twin": Experiment("bonekamp2001.wind_twin", "cost wind temperature"),
    "initial-twin": Experiment("bonekamp2001.initial_twin", "cost wind temperature"),
    "timely-oi": Experiment("bell2003.timely_oi", "errors-and-cost"),
    "good-forecast": Experiment("defaults.good_forecast", "errors"),
    "ensemble": Experiment("defaults.ensemble", "errors", resolution=3.0, levels=20),
}


def run_experiment(
    name: str,
    path: Path,
    comm: Communicator,
    progress: Progress,
    resolution: float | None = None,
    levels: int | None = None,
    small: bool = False,
) -> dict[str, Any]:
    """Write the figures and results.json into a folder, and return what the latter holds. Collective."""
    if name not in EXPERIMENTS:
        raise InputError.shared(f"There is no experiment {name!r}. Choose from: {', '.join(EXPERIMENTS)}.")
    experiment = EXPERIMENTS[name]
    resolution = experiment.resolution if resolution is None else resolution
    levels = experiment.levels if levels is None else levels
    require_size(name, resolution, _RESOLUTIONS, levels, _LEVELS)
    path = path.absolute()
    with OutputFolder(comm, path, "DIR").opened() as folder:
        earlier = comm.on_root(lambda: _earlier_figures(path, experiment))
        with _new_runs(comm, path) as runs:
            setup = Setup(runs, folder.drafts, comm, progress, resolution, levels, small)
            outcome = importlib.import_module(f"parda.experiments.{experiment.module}").run(setup)
            results = comm.on_root(lambda: _write_results(name, setup, outcome))
            folder.publish(earlier)
    return results


def _earlier_figures(folder: Path, experiment: Experiment) -> list[str]:
    """Those of the folder's last experiment. Refuses a folder in which anything else would be replaced."""
    ours = [name for name in (_RUNS, _EARLIER_RUNS) if (folder / name / _MARK).exists()]
    figures: list[str] = []
    with suppress(OSError, ValueError, LookupError, TypeError):
        results = json.loads((folder / RESULTS).read_bytes())
        if results["experiment"] in EXPERIMENTS:
            figures = [str(name) for name in results["figures"]]
            ours += [RESULTS, *figures]
    for name in (RESULTS, _RUNS, _EARLIER_RUNS, *(f"{figure}.png" for figure in experiment.figures.split())):
        if (path := folder / name).is_symlink() or (path.exists() and name not in ours):
            raise InputError(f"{path} is not an experiment's, and would be replaced. Name another folder.")
    return figures


@contextmanager
def _new_runs(comm: Communicator, folder: Path) -> Iterator[Path]:
    """An empty folder for the cases. The earlier one waits aside, to rejoin its results if this run fails."""
    runs, earlier = folder / _RUNS, folder / _EARLIER_RUNS

    def restore() -> None:
        if earlier.exists():
            shutil.rmtree(runs, ignore_errors=True)
            earlier.rename(runs)

    def begin() -> None:
        with writing(runs):
            restore()  # after a run that was killed
            if runs.exists():
                runs.rename(earlier)
            runs.mkdir()
            (runs / _MARK).touch()

    try:
        comm.on_root(begin)
        yield runs
        comm.on_root(lambda: shutil.rmtree(earlier, ignore_errors=True))
    except BaseException:
        if comm.is_root:
            with suppress(OSError):
                restore()
        raise


def _write_results(name: str, setup: Setup, outcome: Outcome) -> dict[str, Any]:
    if undefined := [measure for measure, value in outcome.measures.items() if not np.isfinite(value)]:
        raise RunError(f"On this grid, {name} cannot measure {', '.join(undefined)}. Try a finer one.")
    results = {
        "format": _FORMAT,
        "version": __version__,
        "experiment": name,
        "resolution": setup.resolution,
        "levels": setup.levels,
        "measures": {measure: float(value) for measure, value in outcome.measures.items()},
        "paper": outcome.paper,
        "figures": sorted(path.name for path in setup.figures.iterdir()),
    }
    with writing(setup.runs.parent / RESULTS):
        (setup.figures / RESULTS).write_text(json.dumps(results, indent=1) + "\n")
    return results

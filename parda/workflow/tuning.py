"""B's and R's factors from the departures of one window or many. All is collective."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parda.covariance.adaptive.fit import LEAST_PLACES, Fit, fit_factors
from parda.covariance.multiscale import MultiscaleError
from parda.errors import InputError
from parda.formats.results.cycles import cycle_folders
from parda.formats.results.departures import read_departures
from parda.formats.results.factors import write_factors
from parda.grid.variables import FIRST_DECLARED, VARIABLES
from parda.observations import ObservingSystem
from parda.observations.errors import DEFAULT_ERRORS, assign_errors
from parda.observations.records import RECORD, Status, new_records
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.observations import Screening
from parda.workflow.adapting import sample_of
from parda.workflow.analysis import check_sources
from parda.workflow.components import background_error
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose

KEYS = "factors.toml"
# All that had passed the checks that need no σb. Leaving out those that failed later would shrink each new fit.
_SOUND = (Status.USED, Status.THINNED, Status.BACKGROUND_CHECK, Status.BUDDY_CHECK, Status.BESIDE_FAULT)


def tune(case: Case, folders: Sequence[Path], comm: Communicator, progress: Progress) -> Fit:
    """From the results in these folders, or else from the case's own window. It writes `KEYS` in the output folder."""
    if case.defaults == "classic":
        raise InputError.shared('defaults = "classic" has no factors to tune. Leave that key out.')
    if case.covariance.factors:
        progress.note("The case's covariance.factors are set aside, and all are fitted anew.")
    case = case.model_copy(update={"covariance": case.covariance.model_copy(update={"factors": {}, "adapt": True})})
    paths = comm.on_root(lambda: _departure_files(folders))
    fit = _fit_to_files(case, paths, comm, progress) if paths else _fit_to_window(case, comm, progress)
    if not fit.values:
        raise InputError.shared(
            f"There is nothing to tune: that takes departures in {LEAST_PLACES} or more columns of the grid, "
            "and a sigma or an observation error that is left to its default."
        )
    comm.on_root(lambda: write_factors(case.output.directory / KEYS, fit.factors.as_keys(), max(len(paths), 1)))
    return fit


def _fit_to_window(case: Case, comm: Communicator, progress: Progress) -> Fit:
    check_sources(case, comm)
    if case.retains_observations:
        raise InputError.shared("A case that retains observations is tuned on results: name their folders.")
    errors = pose(case, load_background(case, comm, progress), progress).errors
    assert errors
    return errors.fit


def _fit_to_files(case: Case, paths: Sequence[Path], comm: Communicator, progress: Progress) -> Fit:
    """The case's background gives the patterns of B for all windows."""
    background = load_background(case, comm, progress)
    covariance = background_error(case, background.domain, background.state, list(VARIABLES), progress)
    assert isinstance(covariance, MultiscaleError)
    progress.stage("Reading the departures")
    samples, sigmas = [], dict[str, np.ndarray]()
    for number, path in enumerate(paths):
        with comm.together():
            records = _departures_in(path) if comm.is_root else np.empty(0, RECORD)
        system = ObservingSystem(covariance.grid, records, Screening())
        sigmas |= covariance.total_deviations([name for name in system.variables if name not in sigmas])
        samples.append(sample_of(covariance, system, system.records["value"], system.deviations(sigmas)))
        progress.advance((number + 1) / len(paths))
    progress.stage("Fitting the errors to the departures")
    return fit_factors(covariance, samples)


def _departure_files(folders: Sequence[Path]) -> list[Path]:
    """Not collective."""
    paths = []
    for folder in folders:
        inside = cycle_folders(folder).values() if folder.is_dir() else []
        found = [folder] if folder.is_file() else [each / "departures.nc" for each in (folder, *inside)]
        if not (found := [path.resolve() for path in found if path.is_file()]):
            raise InputError(f"{folder} holds no departures.nc. Name the output folders of analyses or of a cycle.")
        paths += found
    return list(dict.fromkeys(paths))


def _departures_in(path: Path) -> np.ndarray:
    """Records whose values are departures, and whose default errors are NaN. Not collective."""
    columns = read_departures(path)
    rows = np.flatnonzero(
        np.isin(columns["status"], _SOUND) & np.isfinite(columns["background"]) & (columns["variable"] < FIRST_DECLARED)
    )
    names = ("time", "longitude", "latitude", "depth", "variable", "error")
    records = new_records(rows.size, order=rows, **{name: columns[name][rows] for name in names})
    records["value"] = (columns["value"] - columns["background"])[rows]
    if "has_default_error" in columns:
        is_default = columns["has_default_error"][rows] > 0
    else:
        assign_errors(records, DEFAULT_ERRORS)
        is_default = np.isclose(records["error"], columns["error"][rows], rtol=1e-9, atol=0)
    records["error"] = np.where(is_default, np.nan, columns["error"][rows])
    return records

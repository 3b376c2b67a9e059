"""Gross errors planted in real profiles: how many are caught, and how many good values lost."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parda.bench.planted_errors import KINDS, SOUND, plant
from parda.errors import InputError
from parda.examples.axes import even_centres, stretched_depths
from parda.examples.levitus import levitus_state
from parda.examples.relief import etopo_mesh
from parda.formats.gridded.domain import Domain
from parda.formats.observations import read_observations
from parda.formats.results.fields import write_state
from parda.observations.background_check import FAILED
from parda.observations.groups import group_key, number_groups, platform_keys
from parda.observations.records import Status
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.loading import read_case
from parda.workflow.inputs import load_background
from parda.workflow.observing import gather_observations, list_files
from parda.workflow.problem import pose

_SPOILT_SHARE = 0.04  # of the casts, in each trial
_SCREENED = (*FAILED, Status.BAD_PROFILE)


def run(
    paths: Sequence[Path], background_file: Path | None, trials: int, overrides: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    """Screen the profiles as an analysis does: as they are, then with new errors in each trial. Serial."""
    comm = Communicator.alone()
    with tempfile.TemporaryDirectory(prefix="parda-") as scratch:
        case = _case(Path(scratch), paths, background_file, overrides)
        if background_file is None:
            progress.stage("Making the background")
            _write_levitus(comm, case)
        background = load_background(case, comm, progress)
        progress.stage("Reading the observations")
        records = gather_observations(case, background.domain.grid)

        def screened(records: np.ndarray) -> np.ndarray:
            return pose(case, background, Progress(), gather=lambda *_: records).system.records["status"]

        progress.stage("Screening")
        status = screened(records)
        reached = np.isin(status, (Status.USED, *_SCREENED))
        if not reached.any():
            raise InputError("No sound profile lies on the grid. Name Argo files, or folders of them.")
        records, status = records[reached], status[reached]
        casts, outcomes = casts_of(records), []
        each = max(round(_SPOILT_SHARE * len(casts) / len(KINDS)), 1)
        for trial in range(trials):
            progress.advance(trial / trials)
            spoilt, kinds, errors = plant(records, casts, each, trial)
            outcomes.append((screened(spoilt), kinds, errors + trial * len(casts)))
    lost = {f"{reason.name.lower()}_percent": _percent(status == reason) for reason in _SCREENED}
    untouched = {"casts": len(casts), "values": status.size, "lost_percent": _percent(status != Status.USED), **lost}
    return {"as_they_are": untouched} | score(*map(np.concatenate, zip(*outcomes, strict=True)))


def _case(folder: Path, paths: Sequence[Path], background: Path | None, overrides: dict[str, Any]) -> Case:
    files = [str((path / "*.nc" if path.is_dir() else path).absolute()) for path in paths]
    state = str((background or folder / "levitus.nc").absolute())
    lists = [json.dumps(names, ensure_ascii=False) for names in ([state], files)]
    text = "[background]\nfiles = {}\n[[observations]]\nfiles = {}\n".format(*lists)
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return read_case(folder / "case.toml", overrides)


def _write_levitus(comm: Communicator, case: Case) -> None:
    """At 1° with shelves and marginal seas, from 70°S to 70°N over the longitudes of the profiles."""
    occupied = np.zeros(36, bool)
    for _, path in list_files(case, comm):
        for batch in read_observations(path):
            occupied[(batch["longitude"][np.abs(batch["longitude"]) <= 720] // 10).astype(int) % 36] = True
    sectors = np.flatnonzero(occupied) if occupied.any() else np.zeros(1, int)
    gaps = np.diff(sectors, append=sectors[0] + 36)
    west = 10 * int(sectors[gaps.argmax()] + gaps.max()) % 360
    longitude = even_centres(west, west + 10 * (37 - gaps.max()), 1.0)
    domain = Domain.from_mesh(etopo_mesh(comm, longitude, even_centres(-70, 70, 1.0), stretched_depths(30)), comm)
    write_state(case.background.files[0], domain, levitus_state(domain.grid), None, dtype=np.float32)


def casts_of(records: np.ndarray) -> list[np.ndarray]:
    """The rows of each cast, from the top down."""
    cast = number_groups(group_key(platform_keys(records, np.arange(records.size)), records["time"]))[0]
    return np.split(np.lexsort((records["depth"], cast)), np.cumsum(np.bincount(cast))[:-1])


def score(status: np.ndarray, kinds: np.ndarray, errors: np.ndarray) -> dict[str, Any]:
    """An error is caught if nine tenths of its values are. Those moved onto land or off the grid do not count."""
    caught, reached = status != Status.USED, np.isin(status, (Status.USED, *_SCREENED))

    def figures(chosen: np.ndarray) -> dict[str, Any]:
        error = number_groups(errors[chosen & reached])[0]
        shares = np.bincount(error, caught[chosen & reached]) / np.bincount(error)
        return {
            "errors": shares.size,
            "errors_caught_percent": _percent(shares >= 0.9),
            "values": error.size,
            "values_caught_percent": _percent(caught[chosen & reached]),
        }

    by_kind = {name: figures(kinds == number) for number, name in enumerate(KINDS)}
    by_kind["sensor_faults"] = figures((kinds >= 0) & (kinds != KINDS.index("position")))
    return by_kind | {"all": figures(kinds >= 0) | {"good_values_lost_percent": _percent(caught[kinds == SOUND])}}


def _percent(marked: np.ndarray) -> float | None:
    return 100 * float(marked.mean()) if marked.size else None

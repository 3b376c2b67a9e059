"""B's parameters from an ensemble or from forecast differences, from a case and files to its output folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parda.balance import Balance
from parda.covariance.estimation import FEWEST_SAMPLES, Estimate, ExplainedVariance, estimate
from parda.covariance.scales import LEAST_DEFAULT_CAP
from parda.covariance.shapes import ONE_SCALE, Shape
from parda.errors import InputError
from parda.formats.gridded.samples import Samples
from parda.formats.results.calibration import KEYS, MAPS, SUMMARY, keys_text, summary_text, write_maps
from parda.formats.store import writing
from parda.grid.geometry import Grid
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator
from parda.parallel.sums import exact_dots
from parda.progress import Progress, WarningLog
from parda.settings.case import Case
from parda.settings.covariance import CovarianceSettings
from parda.settings.files import expand
from parda.storage.output_folder import OutputFolder
from parda.version import __version__
from parda.workflow.controls import CONTROLS
from parda.workflow.inputs import load_background
from parda.workflow.members import distinct_members
from parda.workflow.memory import require_memory

_ROUND_OFF = 1e-6  # the share of a variance that single-precision files may leave unexplained
_FIELDS_PER_VARIABLE, _OTHER_FIELDS = 10, 14


def calibrate(
    case: Case, case_file: Path, patterns: Sequence[Path], comm: Communicator, progress: Progress
) -> dict[str, Any]:
    """Write the maps, the keys that name them from `case_file`, and the summary, which is returned. Collective."""
    log = WarningLog(progress)
    paths = comm.on_root(lambda: _sample_files(patterns))
    with OutputFolder(comm, case.output.directory).opened() as folder:
        background = load_background(case, comm, log)
        domain, grid = background.domain, background.domain.grid
        names = {str(key): name for key, name in case.background.names.items()}
        samples = Samples(domain, background.state, paths, names, log)
        inputs = [case_file, *samples.paths, *_named_paths(case.model_dump())]
        folder.protect(lambda: [path for path in inputs if path.is_file()], [MAPS, KEYS, SUMMARY])
        fields = _FIELDS_PER_VARIABLE * len(set(samples.names) - {"ssh"}) + _OTHER_FIELDS
        require_memory(comm, 8 * fields * grid.nz * grid.tile.size, "give it fewer variables")

        statistics, count = _gather(samples, Balance(background.state, case.balance), log)
        log.stage("Fitting and smoothing")
        shares = statistics.shares()
        maps_name = _from_case(case.output.directory / MAPS, case_file)
        estimates, tables = {}, {}
        for key, variables in _varying_controls(statistics, log).items():
            if key != "temperature" and all(shares[name].total > 1 - _ROUND_OFF for name in variables):
                log.warn(f"The samples' {key} is wholly in balance, so its sigma is 0: there is no such control.")
                tables[key] = {"sigma": 0}
                continue
            shape = _shape(case.covariance, key)
            found = estimate(*(statistics.unbalanced[name] for name in variables), shape=shape)
            estimates[key], tables[key] = (variables, found), _table(maps_name, key, found, shape)
        controls = {key: _describe(grid, key, *pair, log) for key, pair in estimates.items()}
        summary = {
            "version": __version__,
            "samples": count,
            "degrees_of_freedom": next(iter(statistics.whole.values())).freedom,
            "depth": grid.depth.tolist(),
            "controls": controls,
            "explained_percent": {
                name: {"total": 100 * share.total, "by_level": [_percent(value) for value in share.by_level]}
                for name, share in shares.items()
                if not np.isnan(share.total)
            },
            "warnings": log.warnings,
        }

        def write_texts() -> None:
            for name, text in ((KEYS, keys_text(tables, count)), (SUMMARY, summary_text(summary))):
                with writing(folder.path / name):
                    folder.draft(name).write_text(text, encoding="utf-8", errors="surrogateescape")

        write_maps(folder.draft(MAPS), domain, estimates)
        comm.on_root(write_texts)
        folder.publish()
    return summary


def _sample_files(patterns: Sequence[Path]) -> list[Path]:
    try:
        return expand(patterns, "FILES")
    except InputError as error:
        raise InputError(str(error).replace("to the case file.", "to the working folder.")) from None


def _named_paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _named_paths(part)


def _from_case(path: Path, case_file: Path) -> str:
    folder = case_file.absolute().parent
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)


def _gather(samples: Samples, balance: Balance, progress: Progress) -> tuple[ExplainedVariance, int]:
    """The statistics of the samples that differ from each other, and their number."""
    _require_samples(samples.count, samples.count, len(samples.ensembles))
    progress.stage(f"Reading {samples.count} samples of {', '.join(samples.names)}")
    statistics, count = ExplainedVariance(balance, samples.names), 0
    for count, (before, x) in enumerate(distinct_members(samples, balance, progress), 1):
        if not before:
            statistics.new_mean()
        statistics.add(x)
        progress.advance(count / samples.count)
    _require_samples(samples.count, count, len(samples.ensembles))
    return statistics, count


def _require_samples(count: int, different: int, means: int) -> None:
    if different - means + 1 >= FEWEST_SAMPLES:
        return
    found = f"The files hold {count} sample(s)"
    if different < count:
        found += ", all identical" if different == 1 else f", but only {different} different ones"
    raise InputError.shared(
        f"{found}. Give at least {FEWEST_SAMPLES} that differ, and better 30 or more: "
        "members, increments or forecast differences."
    )


def _varying_controls(statistics: ExplainedVariance, progress: Progress) -> dict[str, tuple[str, ...]]:
    comm, controls = statistics.balance.grid.comm, {}
    varying = [name for name, whole in statistics.whole.items() if comm.any(whole.variance().any())]
    if not varying:
        raise InputError.shared("The samples do not vary measurably. Check their values and their units.")
    for key, names in CONTROLS.items():
        if lacking := [name for name in names if name not in varying]:
            why = "does not vary" if lacking[0] in statistics.whole else "is not in the samples"
            progress.note(f"covariance.{key} is not estimated: {lacking[0]} {why}.")
        else:
            controls[key] = names
    if not controls:
        raise InputError.shared("The samples vary in only one component of the velocity. Give both u and v.")
    return controls


def _shape(settings: CovarianceSettings, key: str) -> Shape:
    """The shape that the case asks for in so many words; else one Gaussian."""
    own = getattr(settings, key)
    common = own if own.lengths_given else settings.temperature
    return Shape(own.mixture or common.mixture or ONE_SCALE, own.matern or common.matern)


def _table(maps: str, key: str, found: Estimate, shape: Shape) -> dict[str, Any]:
    table: dict[str, Any] = {"sigma": maps, "length_km": maps}
    if key != "ssh":
        table["vertical_levels"] = round(found.vertical_levels, 2)
    return table | {name: value for name, value in shape._asdict().items() if value not in (ONE_SCALE, None)}


def _describe(grid: Grid, key: str, names: tuple[str, ...], found: Estimate, progress: Progress) -> dict[str, Any]:
    """Means over the sea's area: of the scales, and of the top level's variance."""

    def mean(field: np.ndarray, name: str = "temperature") -> float:
        area = grid.area() * (grid.levels(VARIABLES[name].point) > 0)
        total, weight = exact_dots(grid.comm, [(field, area), (np.ones(area.shape), area)])
        return float(total / weight)

    if (cells := max(mean(found.x / grid.dx()), mean(found.y / grid.dy()))) > LEAST_DEFAULT_CAP:
        progress.warn(
            f"The {key} scale is about {cells:.0f} cells, which is slow to normalise: see covariance.max_cells."
        )
    tops = [sigma.reshape(-1, *grid.tile.shape)[0] for sigma in found.sigmas]
    return {
        "surface_sigma": {name: mean(top**2, name) ** 0.5 for name, top in zip(names, tops, strict=True)},
        "length_km": [mean(found.x) / 1e3, mean(found.y) / 1e3],
        "vertical_levels": found.vertical_levels,
    }


def _percent(share: float) -> float | None:
    return None if np.isnan(share) else 100 * float(share)

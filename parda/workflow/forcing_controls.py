"""From the keys of `[forcing_control]`, and the files that they name, to the forcing's control. Collective."""

from pathlib import Path

import numpy as np

from parda.covariance.forcing_error import FluxError
from parda.covariance.horizontal.root import FactorCache
from parda.covariance.scales import Scales
from parda.errors import InputError
from parda.formats.flux_variables import to_si
from parda.formats.forcing import read_stress
from parda.formats.gridded.domain import Domain
from parda.formats.results.corrected_forcing import CORRECTIONS, UNITS, read_control
from parda.model import OceanModel
from parda.model.corrections import FluxInterpolation, Knots
from parda.model.forcing import PARTS
from parda.progress import Progress
from parda.schemes.controls.forcing import ForcingControl
from parda.schemes.controls.wind_changes import WindChanges, estimate_stress_errors
from parda.settings.case import Case
from parda.settings.forcing_control import LARGEST_SIGMA
from parda.settings.inputs import DAY
from parda.workflow.dynamics import require_window
from parda.workflow.error_maps import scales_in_file, sigma_in_file, tell_of_cap
from parda.workflow.inputs import Background

# Within the ranges that Bonekamp et al. (2001) found for the tropical Pacific.
_DEFAULT_STRESS_SIGMA = 0.01  # N/m²
_DEFAULT_LENGTHS_KM = (1500.0, 750.0)
_FEWEST_CHANGES = 10
_QUANTITIES = {"stress": "stress", "heat": "heat flux", "fresh_water": "fresh-water flux"}


def forcing_control(
    case: Case,
    background: Background,
    model: OceanModel | None,
    previous: Path | None,
    cache: FactorCache,
    progress: Progress,
) -> ForcingControl:
    """It starts from the corrections in the folder of the `previous` cycle."""
    assert model
    domain, settings, (start, end) = background.domain, case.forcing_control, require_window(case, "4D-Var")
    knots = Knots.spanning(start, end, round(settings.knot_days * DAY))
    parts = [part for part, key in PARTS.items() if getattr(settings, key).sigma != 0]
    fluxes, earlier = FluxInterpolation(domain.grid, knots, parts), previous / CORRECTIONS if previous else None
    inherited = np.broadcast_to(0.0, (*fluxes.space.shape, *domain.grid.tile.shape))
    if earlier:
        old_knots, control = read_control(earlier, domain, parts)
        inherited = old_knots.resample(control, knots)
    errors, is_nonlinear = read_flux_errors(domain, case, progress, earlier), case.solver.method == "lbfgs"
    return ForcingControl(
        domain, model, fluxes, errors, inherited, end, cache, progress, is_nonlinear, settings.initial_state
    )


def read_flux_errors(
    domain: Domain, case: Case, progress: Progress, estimated: Path | None = None
) -> dict[str, FluxError]:
    """By controlled part. An earlier cycle's corrections file spares reading the series again: it is `estimated`."""
    grid, settings, cap = domain.grid, case.forcing_control, case.covariance.max_cells
    has_series = bool(settings.stress.series) and settings.stress.sigma != 0
    found = _estimates(domain, case, progress) if has_series and not estimated else {}
    errors = {}
    for part, key in PARTS.items():
        keys, label = getattr(settings, key), f"forcing_control.{key}"
        if keys.sigma == 0:
            continue
        earlier = estimated if has_series and key == "stress" else None
        sigma, length = keys.sigma or earlier, keys.length_km or earlier
        if isinstance(sigma, Path):
            field = _flux_sigma(domain, part, sigma)
        elif sigma is None and part in found:
            field = found[part].sigma
        else:
            field = (sigma or _DEFAULT_STRESS_SIGMA) * (grid.levels() > 0)
        if isinstance(length, Path):
            scales = scales_in_file(domain, list(dict.fromkeys([part, key])), f"{label}.length_km", length, cap)
        elif length is None and part in found:
            scales = found[part].scales
        else:
            zonal, meridional = np.broadcast_to(length or _DEFAULT_LENGTHS_KM, 2) * 1e3
            scales = Scales.from_metres(grid, zonal, meridional, cap)
        tell_of_cap(scales, part.replace("_", " "), progress)
        errors[part] = FluxError(field, scales)
    return errors


def _estimates(domain: Domain, case: Case, progress: Progress) -> dict[str, FluxError]:
    key, settings, grid = "forcing_control.stress.series", case.forcing_control, domain.grid
    assert settings.stress.series
    progress.stage("Estimating the wind's errors")
    series = read_stress(domain, settings.stress.series, key, case.model.drag_coefficient)
    changes = WindChanges(series, round(settings.knot_days * DAY))
    if len(changes) < _FEWEST_CHANGES:
        raise InputError.shared(
            f"{key}: its {series.times.size} record(s) give {len(changes)} change(s) over {settings.knot_days:g} "
            f"days or more, and an estimate needs {_FEWEST_CHANGES}. Add files, or give sigma and length_km instead."
        )
    errors = estimate_stress_errors(grid, changes, case.covariance.max_cells)
    if not grid.comm.any(any(error.sigma.any() for error in errors)):
        raise InputError.shared(f"{key}: the wind never changes. Name another, or give sigma and length_km instead.")
    return dict(zip(PARTS, errors, strict=False))


def _flux_sigma(domain: Domain, part: str, path: Path) -> np.ndarray:
    key, comm = PARTS[part], domain.grid.comm
    where = f"forcing_control.{key}.sigma: {path}"
    names = [form.format(owner) for owner in (part, key) for form in ("{}_sigma", "sigma_{}")]
    field, unit = sigma_in_file(domain, where, path, names, "T", has_depth=False)
    field = field.astype(float) * comm.on_root(lambda: to_si(unit or UNITS[part], _QUANTITIES[key], where)[0])
    if comm.any(((field < 0) | (field > LARGEST_SIGMA[key])).any()):
        raise InputError.shared(
            f"{where} must be from 0 to {LARGEST_SIGMA[key]:g} {UNITS[part]} in the sea. Check it and its units."
        )
    return field

"""Fitting B and the default observation errors to a window's departures, and screening with them. All is collective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parda.covariance.adaptive.fit import Fit, fit_factors
from parda.covariance.adaptive.observation_errors import default_errors, error_scales, sharers
from parda.covariance.adaptive.sample import KINDS, VALUE, gather_sample
from parda.covariance.components import Factors
from parda.covariance.multiscale import MultiscaleError
from parda.heap import return_free_memory
from parda.observations import ObservingSystem
from parda.observations.errors import assign_declared_errors, kinds_of
from parda.observations.records import CURRENTS, Status, is_among
from parda.parallel.sums import exact_dots
from parda.progress import Progress
from parda.settings.inputs import DAY
from parda.workflow.ensemble import Ensemble

_LEAST_ERROR = 0.05  # of σb, for a default error: data without noise would leave the cost without curvature to spare


@dataclass(frozen=True)
class AdaptedErrors:
    fit: Fit
    rms: dict[str, dict[str, float]]  # by kind of observation: of its departures, and of both errors

    def summary(self) -> dict[str, Any]:
        fit = self.fit
        return {"values": fit.values, "outliers": fit.outliers, "factors": fit.factors.as_keys(), "rms": self.rms}


def sample_of(
    covariance: MultiscaleError, system: ObservingSystem, departures: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Before the screening, from each record's departure and prior σb."""
    records, cells = system.records, system.cells()
    grid, kinds = covariance.grid, kinds_of(records, KINDS)
    rows = np.flatnonzero((records["status"] == Status.USED) & (kinds < len(KINDS)) & (sizes > 0))
    rows = rows[records["depth"][rows] < grid.mesh.faces[grid.levels().ravel()[grid.tile_columns(cells[rows])]]]
    values = np.zeros(rows.size, VALUE)
    for name in ("order", "longitude", "latitude", "depth", "error"):
        values[name] = records[name][rows]
    depths = covariance.roots.grid.depth
    values["level"] = np.searchsorted((depths[1:] + depths[:-1]) / 2, values["depth"])
    values["cell"], values["day"], values["kind"] = cells[rows], records["time"][rows] // DAY, kinds[rows]
    values["departure"], values["size"] = departures[rows], sizes[rows]
    values["error_scale"] = error_scales(covariance, values["kind"], values["size"], values["error"])
    values["error"][system.has_default_error[rows]] = np.nan
    return gather_sample(grid.comm, values)


def adapt_and_screen(
    covariance: MultiscaleError, system: ObservingSystem, adapts: bool, ensemble: Ensemble | None, progress: Progress
) -> tuple[MultiscaleError, AdaptedErrors]:
    """B with its fitted factors and then the ensemble, after the comparison. It sets the system's default errors."""
    clock, given = system.comm.clock, covariance.factors

    def at_records(B: MultiscaleError) -> np.ndarray:
        values = system.deviations(B.total_deviations(system.variables))
        return_free_memory()
        return values

    with clock.section("covariance"):
        prior = covariance.with_factors(Factors())
        sigmas = sizes = at_records(prior)
        has_defaults = system.comm.any(system.has_default_error.any())
        fit = Fit(given)
        if adapts and (has_defaults or any(each.is_adaptive for each in covariance.components)):
            progress.stage("Fitting the errors to the departures")
            system.check_profiles()
            sample = sample_of(covariance, system, system.records["value"] - system.background, sizes)
            fit = fit_factors(covariance, [sample])
        if fit.factors != prior.factors:
            sigmas = at_records(covariance := covariance.with_factors(fit.factors))
    with clock.section("screening"):
        shared = _set_default_errors(covariance, system, sizes, sigmas)
    whole = covariance
    if ensemble:
        whole = ensemble.blended(covariance)
        with clock.section("covariance"):
            sigmas = at_records(whole)
    progress.stage("Screening")
    with clock.section("screening"):
        system.screen(sigmas)
        return_free_memory()
        _count_shared_errors(covariance, system, shared)
    return whole, AdaptedErrors(fit, _root_mean_squares(system))


def _set_default_errors(
    covariance: MultiscaleError,
    system: ObservingSystem,
    sizes: np.ndarray,
    fitted: np.ndarray,
) -> np.ndarray:
    """Returns the share of each record's variance that its neighbours have too."""
    records, factors, shared = system.records, covariance.factors, np.zeros(system.records.size)
    kinds, is_default = kinds_of(records, KINDS), system.has_default_error & np.isfinite(sizes)
    for number, kind in enumerate(KINDS):
        rows = np.flatnonzero(is_default & (kinds == number) & (sizes > 0))
        scales = error_scales(covariance, kinds[rows], sizes[rows], records["error"][rows])
        if covariance.adapts(kind):
            scales *= factors.at_depths(kind, records["depth"][rows])
        own, common = default_errors(kinds[rows], scales)
        own *= factors.of(f"{kind}_error")
        common *= factors.of(f"{kind}_shared_error")
        if factors.of(f"{kind}_error") != 1:
            own = np.maximum(own, _LEAST_ERROR * fitted[rows])
        records["error"][rows] = error = np.sqrt(own**2 + common**2)
        shared[rows] = (common / error) ** 2
    records["error"][is_default & is_among(records, CURRENTS)] *= factors.of("velocity_error")
    assign_declared_errors(records, covariance.grid.variables, fitted, is_default)
    return shared


def _count_shared_errors(covariance: MultiscaleError, system: ObservingSystem, shared: np.ndarray) -> None:
    shared = system.merged(shared)
    rows = np.flatnonzero(shared > 0)
    if system.comm.any(rows.size > 0):
        sites = system.sites[rows]
        counts = sharers(covariance, sites["cell"], sites["depth"], kinds_of(sites, KINDS), sites["time"] // DAY)
        system.errors[rows] *= np.sqrt(1 + shared[rows] * (counts - 1))


def _root_mean_squares(system: ObservingSystem) -> dict[str, dict[str, float]]:
    records, names, rms = system.records, (*KINDS, "velocity"), {}
    kinds = np.where(records["status"] == Status.USED, kinds_of(records, names), len(names))
    for number, name in enumerate(names):
        rows = np.flatnonzero(kinds == number)
        if count := system.comm.count(rows.size):
            columns = (
                records["value"][rows] - system.background[rows],
                system.background_error[rows],
                records["error"][rows],
            )
            roots = np.sqrt(exact_dots(system.comm, [(column, column) for column in columns]) / count).tolist()
            rms[name] = dict(zip(("departure", "background_error", "observation_error"), roots, strict=True))
    return rms

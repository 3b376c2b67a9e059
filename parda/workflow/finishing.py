"""What is done to an increment between the minimisation and the model. Every call is collective."""

import numpy as np

from parda.balance.taper import open_boundary, taper
from parda.balance.volume import keep_volume
from parda.covariance.background_error import BackgroundError
from parda.covariance.multiscale import MultiscaleError
from parda.grid.fields import Fields, State
from parda.observations import ObservingSystem
from parda.observations.records import SEA_LEVELS, Status, Variable, is_among
from parda.observations.sites import locate
from parda.progress import Progress
from parda.settings.case import OutputSettings
from parda.settings.variables import ICE
from parda.workflow.under_ice import keep_at_freezing

_WORTH_A_NOTE = 1e-4  # metres


def fade_at_boundaries(increment: Fields, output: OutputSettings, progress: Progress) -> np.ndarray | float:
    """Returns the weights at T points."""
    if output.taper_km is None:
        return 1.0
    boundary = open_boundary(increment.grid.mesh, output.taper_sides)
    if not boundary.size:
        progress.warn("output.taper_km does nothing: no sea reaches the edge of the grid, or those sides of it.")
        return 1.0
    return taper(increment, boundary, 1000 * output.taper_km)


def bound_declared(
    state: State, increment: Fields, system: ObservingSystem, covariance: BackgroundError, progress: Progress
) -> dict[str, int]:
    """Keep the case's own variables within their bounds, and the water under ice at freezing. Counts the cells."""
    grid, counts = increment.grid, {}
    for name in grid.variables.declared:
        if np.isfinite(grid.variables[name].bounds).any():
            bounded = grid.variables[name].change(state[name], increment[name])
            counts[f"{name}_at_bounds"] = grid.comm.count(np.count_nonzero(bounded != increment[name]))
            increment[name] = bounded
    records = system.records
    if ICE in grid.variables and grid.comm.any(
        (records["variable"][records["status"] == Status.USED] == Variable.SST).any()
    ):
        assert isinstance(covariance, MultiscaleError)
        counts["kept_at_freezing"] = count = keep_at_freezing(state, increment, covariance)
        if count:
            progress.note(f"Columns under ice whose warming beyond the freezing point is taken back: {count:,}.")
    return counts


def remove_mean_sea_level(
    increment: Fields, system: ObservingSystem, retained: np.ndarray, weights: np.ndarray | float, progress: Progress
) -> None:
    """In the seas whose level is not observed. A source whose offset is removed says nothing of it.

    The cells of `retained` sea levels count as observed, since those hold the sea to an earlier analysis's level.
    They do not record their source, so beside altimetry they are taken for altimetry.
    """
    grid, records = increment.grid, system.records
    rows = np.flatnonzero((records["status"] == Status.USED) & is_among(records, SEA_LEVELS))
    is_relative = system.loses_offset()[rows]
    rows, retained = rows[~is_relative], retained[:0] if grid.comm.any(is_relative.any()) else retained
    cells = np.concatenate(grid.comm.gather_all(np.union1d(locate(grid, records[rows])["cell"], retained)))
    taken = keep_volume(increment, np.flatnonzero(np.isin(grid.cells(), cells)), weights)
    if abs(taken) > _WORTH_A_NOTE:
        progress.note(f"The sea level increment's mean of {1000 * taken:+.1f} mm is removed, to keep the sea's volume.")

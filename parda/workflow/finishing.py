"""What is done to an increment between the minimisation and the model. Every call is collective."""

import numpy as np

from parda.balance.taper import open_boundary, taper
from parda.balance.volume import keep_volume
from parda.grid.fields import Fields
from parda.observations import ObservingSystem
from parda.observations.records import SEA_LEVELS, Status, is_among
from parda.observations.sites import locate
from parda.progress import Progress
from parda.settings.case import OutputSettings

_WORTH_A_NOTE = 1e-4  # metres


def fade_at_boundaries(increment: Fields, output: OutputSettings, progress: Progress) -> np.ndarray | float:
    """Returns the weights at T points."""
    if output.taper_km is None:
        return 1.0
    boundary = open_boundary(increment.grid.mesh, output.taper_sides)
    if not boundary.any():
        progress.warn("output.taper_km does nothing: no sea reaches the edge of the grid, or those sides of it.")
        return 1.0
    return taper(increment, boundary, 1000 * output.taper_km)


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

"""What `ts_cycling` keeps of each run: means in time, and series of errors and budgets in the TAO region."""

from collections import defaultdict
from typing import Any

import numpy as np

from parda.experiments.averages import TAO, sea_mean, volumes
from parda.experiments.twin import Twin
from parda.grid.fields import State
from parda.grid.seawater import REFERENCE_DENSITY
from parda.model.sources import HEAT_CAPACITY
from parda.settings.inputs import DAY
from parda.settings.model import Region

CENTRAL_PACIFIC = 190, 240  # degrees east, as in the paper's figure 12
ADVECTION = ("zonal_advection", "meridional_advection", "vertical_advection")
_MONTH = 30 * DAY


class Box:
    """Averages of whole fields. Making it is collective."""

    def __init__(self, twin: Twin) -> None:
        grid, mesh = twin.grid, twin.grid.mesh
        self.longitude, self.latitude, self.depth = mesh.longitude[0], mesh.latitude[:, 0], mesh.depth
        self.equator = int(np.abs(self.latitude).argmin())
        self._tao, self._columns, self.basin = (
            grid.whole(volumes(grid, region))
            for region in (TAO, TAO.model_copy(update={"depth_m": None}), Region(depth_m=TAO.depth_m))
        )

    def average(self, field: np.ndarray, volume: np.ndarray | None = None) -> float:
        """Over the upper 300 m of the TAO region, unless other volumes are given."""
        return sea_mean(field, self._tao if volume is None else volume)

    def profile(self, field: np.ndarray) -> np.ndarray:
        """The TAO region's mean on each level; NaN on those below its floor."""
        total = self._columns.sum(axis=(1, 2))
        return np.nansum(self._columns * field, axis=(1, 2)) / np.where(total > 0, total, np.nan)

    def zonal_mean(self, field: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        between = (limits[0] <= self.longitude) & (self.longitude <= limits[1])
        return np.ma.masked_invalid(field[..., between]).mean(axis=-1).filled(np.nan)

    def salinity_maximum(self, history: "History") -> float:
        """Of the mean on the equator west of the date line, between 100 and 200 m."""
        section = history.mean("salinity")[(self.depth >= 100) & (self.depth <= 200), self.equator]
        return float(np.nanmax(section[:, (self.longitude >= 150) & (self.longitude <= 180)]))


class History:
    """A run from its `first` state, given its states at the windows' ends in turn. Adding is collective.

    Without a `truth` it is the truth, and keeps the fields that the others are compared with.
    """

    def __init__(self, twin: Twin, box: Box, first: State, truth: "History | None" = None) -> None:
        self._twin, self.box, self._truth = twin, box, truth
        self._sums: dict[str, Any] = defaultdict(float)
        self._kept: list[dict[str, np.ndarray]] = []
        self.salt_content = [box.average(twin.whole(first["salinity"]))]  # as mean salinity; the start is included
        self.squared_errors: dict[str, list[float]] = defaultdict(list)
        self.budgets: list[dict[str, Any]] = []

    @property
    def count(self) -> int:
        return len(self.salt_content) - 1

    def add(self, state: State) -> None:
        box = self.box
        fields = {name: self._twin.whole(state[name], name) for name in ("temperature", "salinity", "u", "v")}
        for name, field in fields.items():
            self._sums[name] += field
        if self._truth is None:
            self._kept.append({name: fields[name].astype(np.float32) for name in ("temperature", "salinity", "u")})
        else:
            squares = {name: (fields[name] - true) ** 2 for name, true in self._truth._kept[self.count].items()}
            for name, square in squares.items():
                self.squared_errors[name].append(box.average(square))
            self.squared_errors["basin salinity"].append(box.average(squares["salinity"], box.basin))
            self._sums["squared salinity error"] += squares["salinity"]
        self.salt_content.append(box.average(fields["salinity"]))

    def add_increment(self, name: str, increment: np.ndarray) -> None:
        self._sums[f"{name} increment"] += self._twin.whole(increment)

    def mean(self, name: str) -> np.ndarray:
        return self._sums[name] / self.count

    def monthly_increment(self, name: str) -> np.ndarray:
        return self.mean(f"{name} increment") * _MONTH / self.budgets[0]["seconds"]

    def rms_error(self, name: str) -> float:
        return float(np.sqrt(np.mean(self.squared_errors[name])))

    def accumulated(self, content: str) -> dict[str, np.ndarray]:
        """What each term of "heat" or "salt" has added to the region's mean temperature or salinity, from 0."""
        per_unit = REFERENCE_DENSITY * self.budgets[0]["cubic_metres"] * (HEAT_CAPACITY if content == "heat" else 1e-3)
        return {
            term: np.cumsum([0.0, *(budget[content][term] for budget in self.budgets)]) / per_unit
            for term in self.budgets[0][content]
            if term != "change"
        }

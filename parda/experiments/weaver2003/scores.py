"""The cycled runs against the moorings and against the truth (Weaver 2003, sections 3.3 to 3.5)."""

import numpy as np

from parda.experiments.averages import rms
from parda.experiments.weaver2003.runs import JUDGED, Cycled, DailyRecord, ObservingNetwork

_SERIES_LONGITUDE, SERIES_LATITUDES = 220, (5, 0)
_ISOTHERM = 20.0
_UPPER_THERMOCLINE, _LOWER_THERMOCLINE = (20.0, 24.0), (14.0, 20.0)  # °C


class Scores:
    """Statistics from `first_day` on. Only making one is collective.

    `readings` are what the moorings read by day and site: "observed", "truth", "control", and for each scheme its
    analysed run under its own name, its "background" and the "linear" analysis of its last inner loop.
    """

    def __init__(
        self, network: ObservingNetwork, diaries: dict[str, DailyRecord], cycled: dict[str, Cycled], first_day: int
    ) -> None:
        self.first_day, self.sites, self._cycled = first_day, network.sites, cycled
        self._diaries = diaries | {name: run.daily for name, run in cycled.items()}
        self.readings = {"observed": network.records["value"][network.moorings]}
        self.readings |= {name: np.array(daily.moorings) for name, daily in self._diaries.items()}
        for name, run in cycled.items():
            self.readings |= {f"{name} background": run.background, f"{name} linear": run.linear}
        self.mooring_depths = np.unique(self.sites["depth"])

        grid = network.twin.grid
        self._level = network.cells(np.arange(grid.nz)[:, None, None]).astype(int)
        self.depths = grid.depth[: self._level.max() + 1]
        self._area, self._thickness = network.cells(grid.area()), grid.thickness[: self.depths.size]
        self._nino3 = self._area * network.cells((np.abs(grid.longitude() - 240) <= 30) & (abs(grid.latitude()) <= 5))

    def misfits(self, name: str) -> np.ndarray:
        """The RMS of these readings minus the observed, at each of `mooring_depths`."""
        misfit = self._minus(name, "observed")
        return np.array([rms(misfit[:, self.sites["depth"] == depth]) for depth in self.mooring_depths])

    def errors(self, run: str, variable: str) -> np.ndarray:
        """The RMS of a run minus the truth over the TAO region, at each of `depths`."""
        error = self._days(run, variable) - self._days("truth", variable)
        return np.sqrt(self._by_level(np.mean(error**2, axis=0), self._area))

    def nino3_temperature(self, run: str) -> np.ndarray:
        return self._by_level(self._days(run, "temperature").mean(axis=0), self._nino3)

    def nino3_increment(self, scheme: str) -> np.ndarray:
        """In K for 30 days, so that windows of different lengths compare."""
        increments = self._cycled[scheme].increments
        window = len(self.readings["observed"]) // len(increments)
        return self._by_level(np.mean(increments[self.first_day // window :], axis=0), self._nino3) * 30 / window

    def isotherm_depths(self, name: str, latitude: float) -> np.ndarray:
        """The depth of 20°C at one mooring, on every day."""
        here = (self.sites["longitude"] == _SERIES_LONGITUDE) & (self.sites["latitude"] == latitude)
        cooling = np.minimum.accumulate(self.readings[name][:, here], axis=1)
        return np.array([np.interp(-_ISOTHERM, -profile, self.sites["depth"][here]) for profile in cooling])

    def measures(self, noise_share: float) -> dict[str, float]:
        three, four = (rms(self._minus(scheme, "observed")) for scheme in self._cycled)
        more_noise = (1 - noise_share**2) * np.mean(self.sites["error"] ** 2)
        first = [rms((self.readings[name] - self.readings["observed"])[: self.first_day]) for name in self._cycled]
        measures = {
            "misfit_ratio": four / three,
            "misfit_ratio_first_window": first[1] / first[0],
            "misfit_ratio_projected_to_full_noise": np.sqrt((four**2 + more_noise) / (three**2 + more_noise)),
            "noise_free_misfit_ratio": rms(self._minus("4dvar", "truth")) / rms(self._minus("3dvar", "truth")),
            "noise": rms(self._minus("truth", "observed")),
            "peak_misfit_control": self.misfits("control").max(),
        }
        temperature = self.nino3_temperature("truth")
        for scheme in self._cycled:
            measures |= {
                f"analysis_misfit_{scheme}": rms(self._minus(scheme, "observed")),
                f"peak_background_misfit_{scheme}": self.misfits(f"{scheme} background").max(),
                f"peak_analysis_misfit_{scheme}": self.misfits(scheme).max(),
                f"peak_residual_{scheme}": self.misfits(f"{scheme} linear").max(),
            }
            for part, limits in (("upper", _UPPER_THERMOCLINE), ("lower", _LOWER_THERMOCLINE)):
                along = np.interp(-np.linspace(*limits), -temperature, self.nino3_increment(scheme))
                measures[f"nino3_{part}_increment_{scheme}"] = along.mean()
        for run in ("control", *self._cycled):
            for variable in JUDGED:
                variance = np.average(self.errors(run, variable) ** 2, weights=self._thickness)
                measures[f"{variable}_error_{run}"] = np.sqrt(variance)
            ours, true = (self.isotherm_depths(name, SERIES_LATITUDES[0]) for name in (run, "truth"))
            measures[f"d20_error_{run}"] = rms((ours - true)[self.first_day :])
        return measures | {
            "true_error_ratio": measures["temperature_error_4dvar"] / measures["temperature_error_3dvar"]
        }

    def _minus(self, name: str, other: str) -> np.ndarray:
        return (self.readings[name] - self.readings[other])[self.first_day :]

    def _days(self, run: str, variable: str) -> np.ndarray:
        return np.array(self._diaries[run].cells[variable][self.first_day :], float)

    def _by_level(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self._level, weights * values) / np.bincount(self._level, weights)

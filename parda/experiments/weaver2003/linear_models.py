"""How well each scheme's linear model carries an increment, and what it makes of B (Weaver 2003, sections 3.1, 3.2)."""

from dataclasses import dataclass

import numpy as np

from parda.experiments.twin import Twin
from parda.experiments.weaver2003.runs import Cycled
from parda.grid.fields import Fields, State
from parda.grid.stratification import vertical_gradient
from parda.grid.variables import VARIABLES
from parda.model import Linearisation, OceanModel
from parda.settings.inputs import DAY

_PROFILE_LONGITUDE = 220.0
DEEPEST = 300.0
_EQUATORIAL_DEGREES = 3.0


@dataclass(frozen=True)
class LinearDiagnosis:
    short_days: int
    long_days: int
    # Whole fields of temperature: a perturbation, the same after each time in the model, and in the tangent model.
    initial: np.ndarray
    short: np.ndarray
    long: np.ndarray
    tangent: np.ndarray
    volume: np.ndarray  # of the cells above DEEPEST, else 0
    latitude: np.ndarray
    # Profiles on the equator at _PROFILE_LONGITUDE.
    depth: np.ndarray
    prior: np.ndarray
    evolved: np.ndarray
    gradient: np.ndarray  # the mean |∂T/∂z| over the window

    def measures(self) -> dict[str, float]:
        """A linear model's error is the RMS of its difference from the model's perturbation, over the RMS of that."""
        measures = {}
        near = np.abs(self.latitude) <= _EQUATORIAL_DEGREES
        for band, weights in (("equator", self.volume * near), ("beyond", self.volume * ~near)):
            for name, guess, exact in (
                ("persistence", self.initial, self.short),
                ("long_persistence", self.initial, self.long),
                ("tangent", self.tangent, self.long),
            ):
                squared = np.nansum(weights * (guess - exact) ** 2) / np.nansum(weights * exact**2)
                measures[f"{name}_error_{band}"] = np.sqrt(squared)
        return measures | {
            "surface_deviation_ratio": self.evolved[0] / self.prior[0],
            "prior_peak_depth": self.depth[np.argmax(self.prior)],
            "evolved_peak_depth": self.depth[np.argmax(self.evolved)],
            "thermocline_depth": self.depth[np.argmax(self.gradient)],
            "prior_gradient_correlation": np.corrcoef(self.prior, self.gradient)[0, 1],
            "evolved_gradient_correlation": np.corrcoef(self.evolved, self.gradient)[0, 1],
        }


def diagnose_linear_model(twin: Twin, model: OceanModel, run: Cycled, short: int, long: int) -> LinearDiagnosis:
    """Collective. The perturbation is the analysis minus the background at the end of the run's last window.

    The evolved standard deviation at a point is exact: it is |Uᵀ Mᵀ e|, at the price of one adjoint run for each level.
    """
    grid, daily = twin.grid, DAY // model.step
    base = model.run(run.last_background, *run.last_window)
    start = run.last_window[1]
    end = start + long * DAY
    perturbation = Fields(grid)
    for name in VARIABLES:
        perturbation[name] = run.end_state[name] - base[name]

    levels = range(np.count_nonzero(grid.depth < DEEPEST))
    differences: dict[int, np.ndarray] = {}
    gradient = np.zeros((len(levels), *grid.tile.shape))

    def keep(step: int, state: State) -> None:
        differences[step] = state["temperature"]

    def subtract(step: int, state: State) -> None:
        if step in differences:
            differences[step] = differences[step] - state["temperature"]
        gradient[...] += np.abs([vertical_gradient(grid, state["temperature"], k) for k in levels]) / long

    model.run(run.end_state, start, end, at=(short * daily, long * daily), visit=keep)
    M = Linearisation.of_run(model, base, start, end, at=range(daily, long * daily + 1, daily), visit=subtract)
    tangent = M.forward(perturbation)["temperature"]

    _, ny, nx = grid.mesh.shape
    j, i = ny // 2, int(np.argmin(np.abs(grid.mesh.longitude[0] - _PROFILE_LONGITUDE)))
    U, prior, evolved = run.covariance.on(VARIABLES).U, [], []
    for k in levels:
        twin.setup.progress.advance(k / len(levels))
        impulse = Fields(grid)
        impulse["temperature"][k] = grid.cells() == j * nx + i
        evolved.append(U.adjoint(M.adjoint(impulse)).norm())
        prior.append(U.adjoint(impulse).norm())

    fields = perturbation["temperature"], differences[short * daily], differences[long * daily], tangent
    initial, after_short, after_long, linear = map(twin.whole, fields)
    return LinearDiagnosis(
        short_days=short,
        long_days=long,
        initial=initial,
        short=after_short,
        long=after_long,
        tangent=linear,
        volume=(grid.thickness * (grid.depth < DEEPEST))[:, None, None] * grid.whole(grid.area()),
        latitude=np.asarray(grid.mesh.latitude),
        depth=grid.depth[: len(levels)],
        prior=np.array(prior),
        evolved=np.array(evolved),
        gradient=grid.whole(gradient)[:, j, i],
    )

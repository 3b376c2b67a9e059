"""How far errors of salinity follow the T-S curve. No analysis has a part in this, and every call is collective.

The measure is the share of salinity's RMS error that K⁻¹ leaves when given the true error of temperature, below the
mixed layer of the TAO region. It is what a perfect analysis of temperature would give.
"""

from dataclasses import dataclass, replace

import numpy as np

from parda.balance import Balance
from parda.experiments.averages import TAO, volumes
from parda.experiments.biased_twin import BiasedTwin
from parda.experiments.keys import shapiro_filter
from parda.experiments.twin import START, Twin
from parda.grid.fields import Fields, State
from parda.grid.stratification import mixed_layer_levels
from parda.model import Linearisation
from parda.parallel.sums import exact_dots
from parda.settings.balance import BalanceSettings
from parda.settings.inputs import DAY

BANDS = {"": (0.0, 500.0), "_above_150m": (0.0, 150.0), "_below_150m": (150.0, 500.0)}
TRACERS = ("temperature", "salinity")


@dataclass
class _FixedMixing:
    values: np.ndarray

    def coefficients(self, n: int) -> np.ndarray:
        return self.values


def unbalanced_shares(twin: Twin, truth: State, background: State) -> dict[str, float]:
    grid, error = twin.grid, Fields(twin.grid, TRACERS)
    for name in TRACERS:
        error[name] = truth[name] - background[name]
    whole = error["salinity"] ** 2
    smoothing = shapiro_filter(twin.setup.resolution)["balance.smoothing_km"]
    rest = Balance(background, BalanceSettings(slope="local", smoothing_km=smoothing)).inverse(error)["salinity"] ** 2
    unmixed = np.arange(grid.nz)[:, None, None] >= mixed_layer_levels(background)
    shares: dict[str, float] = {}
    for band, depths in BANDS.items():
        volume = unmixed * volumes(grid, TAO.model_copy(update={"depth_m": depths}))
        after, before = exact_dots(twin.comm, [(volume, rest), (volume, whole)])
        shares[f"unbalanced{band}"] = float(np.sqrt(after / before))
    return shares


def shares_of_young_errors(twin: BiasedTwin) -> dict[str, float]:
    """Both states start from the truth, and the background has the weak wind for some days.

    Two more pairs keep the first step's coefficients of mixing, and differ only in whether T and S diffuse vertically.
    """
    models = [twin.model(START, START + 30 * DAY, case=case) for case in (twin.example, twin.biased)]
    first = Linearisation.of_run(models[0], twin.truth, START, START + models[0].step).coefficients(0)
    viscosity_alone = np.stack([first[0], np.zeros_like(first[1])])
    designs = {
        "after_5_days": (5, None),
        "after_30_days": (30, None),
        "fixed_mixing": (30, _FixedMixing(first)),
        "no_diffusion": (30, _FixedMixing(viscosity_alone)),
    }
    shares: dict[str, float] = {}
    for prefix, (days, mixing) in designs.items():
        truth, background = (model.run(twin.truth, START, START + days * DAY, frozen=mixing) for model in models)
        if mixing:  # so that both are scored in the same water
            background = replace(background, mixing=twin.truth.mixing)
        shares |= {f"{prefix}_{name}": share for name, share in unbalanced_shares(twin, truth, background).items()}
    return shares

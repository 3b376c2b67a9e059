"""What sets a member apart: errors of its forcing, its observations and its state. Every call is collective.

Each draw has a seed of its own and is keyed on global indices, so no rank's or group's history shows in it.
"""

import numpy as np

from parda.algebra.blocks import BlockVector
from parda.covariance.background_error import BackgroundError
from parda.covariance.horizontal.root import FactorCache, HorizontalRoot
from parda.covariance.scales import UNCAPPED, Scales
from parda.grid.fields import Fields, State
from parda.grid.geometry import Grid
from parda.grid.variables import VELOCITY
from parda.model.corrections import Knots
from parda.model.forcing import PARTS
from parda.parallel.hashing import random_normal
from parda.progress import Progress
from parda.schemes.parts import STATE
from parda.settings.ensemble import EnsembleSettings
from parda.settings.inputs import DAY
from parda.storage.identity import digest
from parda.workflow.problem import PosedCase


def _seed(*what: int | str) -> int:
    return int(digest(what), 16) >> 4


class ForcingPerturbations:
    """Independent smooth fields at knots that count from `origin`, so that they run on from one cycle to the next."""

    def __init__(self, grid: Grid, settings: EnsembleSettings, origin: int, cache: FactorCache) -> None:
        noise, self._seed, self._origin = settings.forcing, settings.seed, origin
        self._sigmas = {part: getattr(noise, key) for part, key in PARTS.items()}
        self._spacing = round(noise.days * DAY)
        scales = Scales.from_metres(grid, 1000 * noise.length_km, 1000 * noise.length_km, UNCAPPED)
        self._root = HorizontalRoot(grid, scales, ("T",), 1, cache, Progress())

    def of(self, member: int, start: int, end: int) -> tuple[Knots, np.ndarray]:
        """Shaped (knot, part, ny, nx) at T points, for all `PARTS` and in their units. Member 0 has none."""
        first = (start - self._origin) // self._spacing
        knots = Knots.spanning(self._origin + first * self._spacing, end, self._spacing)
        planes, keys = np.zeros((knots.count, len(PARTS), 1, *self._root.grid.tile.shape)), self._root.keys()
        for knot, parts in enumerate(planes if member else (), first):
            for (part, sigma), plane in zip(self._sigmas.items(), parts, strict=True):
                self._root.forward(sigma * random_normal(keys, _seed(self._seed, member, knot, part)), [plane])
        return knots, planes[:, :, 0]


def perturb_analysis(posed: PosedCase, member: int, number: int, centre: State | None) -> Fields:
    """Change a member's innovations, and give what is to be added to its minimisation's increment, so that

        δx = s + K (d + R^½ ε - H M s) + √q U ξ₂,    s = (√(1 - q) - 1) x'

    x' is its background less the cycle's own `centre`, q the additive inflation and U Uᵀ the static B. In the first
    cycle there is no centre, and s = U ξ₁. Where nothing is observed or moves, the members' covariance stays that B.
    """
    settings, system, state = posed.case.ensemble, posed.system, posed.background.state
    static: BackgroundError = posed.ensemble.static if posed.ensemble else posed.covariance
    # Currents are those of the balance, unless they are controlled: their own correlations are dear.
    static = static.on({*static.space.names, *static.grid.variables.keys() - set(VELOCITY)})
    if centre:  # a member's own perturbations would pass for fronts, and make the next ones larger
        static = static.relinearised(centre)

    def draw(purpose: str) -> Fields:
        return static.increment(static.DF.domain.random(_seed(settings.seed, member, number, purpose)))

    if centre is None:
        shift = draw("first background")
    else:
        shift = Fields(state.grid)
        for name in shift.names:
            own, central = (state.grid.variables[name].analysed(each[name]) for each in (state, centre))
            shift[name] = (np.sqrt(1 - settings.additive_inflation) - 1) * (own - central)
    HM, space = posed.problem.propagator.linearise(None)[0], posed.problem.propagator.domain
    seen = HM.forward(BlockVector(space, {STATE: space[STATE].take(shift).copy()}))
    noise = system.errors * random_normal(system.keys, _seed(settings.seed, member, number, "observations"))
    system.perturbation = noise - seen.values
    if settings.additive_inflation:
        shift.add(np.sqrt(settings.additive_inflation), draw("model error"))
    return shift

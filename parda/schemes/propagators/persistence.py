"""3D-Var FGAT (Ricci et al. 2005, eq. 1): innovations at the observations' own times, and M the identity."""

from collections.abc import Callable

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.operators import Operator
from parda.algebra.stacks import hstack
from parda.algebra.vectors import Vector
from parda.observations import ObservingSystem
from parda.schemes.parts import STATE, Propagator


class Persistence(Propagator):
    """The increment stays as it is through the window. `compare` shows the first guess to the observations."""

    def __init__(self, system: ObservingSystem, compare: Callable[[], None]) -> None:
        self.system, self._compare = system, compare

    @property
    def domain(self) -> BlockSpace:
        return BlockSpace(self.system.comm, {STATE: self.system.H.domain})

    def operator(self) -> Operator:
        """H M."""
        return hstack({STATE: self.system.H})

    def compare(self) -> None:
        self._compare()

    def linearise(self, increment: BlockVector | None) -> tuple[Operator, Vector]:
        HM, innovation = self.operator(), self.system.innovation
        return HM, innovation.add(-1.0, HM.forward(HM.domain.take(increment))) if increment else innovation

    def record_analysis(self, increment: BlockVector) -> None:
        with self.system.comm.clock.section("screening"):
            self.system.record_analysis(increment[STATE])

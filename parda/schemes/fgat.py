"""3D-Var FGAT (Ricci et al. 2005, eq. 1): innovations at the observations' own times, and M the identity."""

import numpy as np

from parda.algebra.operators import Operator
from parda.algebra.vectors import Vector
from parda.grid.fields import Fields
from parda.observations import ObservingSystem


class Persistence:
    """The increment stays as it is through the window."""

    def __init__(self, system: ObservingSystem) -> None:
        self.system = system

    def operator(self) -> Operator:
        """H M."""
        return self.system.H

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        H, innovation = self.operator(), self.system.innovation
        if increment is None:
            return H, innovation, self.system.precision()
        residual = innovation.copy().add(-1.0, H.forward(increment))
        return H, residual, self.system.precision(residual)

    def record_analysis(self, increment: Fields) -> None:
        with self.system.comm.clock.section("screening"):
            self.system.record_analysis(increment)

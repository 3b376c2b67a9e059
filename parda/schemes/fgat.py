"""3D-Var FGAT (Ricci et al. 2005, eq. 1): innovations at the observations' own times, and M the identity."""

import numpy as np

from parda.grid.fields import Fields
from parda.observations import ObservingSystem
from parda.operators import Operator
from parda.parallel.vectors import Vector


class Persistence:
    """The increment stays as it is through the window."""

    def __init__(self, system: ObservingSystem) -> None:
        self.system = system

    def linearise(self, increment: Fields | None) -> tuple[Operator, Vector, np.ndarray]:
        H, innovation = self.system.H, self.system.innovation
        if increment is None:
            return H, innovation, self.system.precision()
        residual = innovation.copy().add(-1.0, H.forward(increment))
        return H, residual, self.system.precision(residual)

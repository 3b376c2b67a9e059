"""A control and a term from outside the package: an instrument that gives a box's mean temperature, with an offset."""

import numpy as np

from parda.algebra.blocks import BlockSpace
from parda.algebra.operators import Diagonal, Identity, Operator
from parda.algebra.spaces import IndexedSpace
from parda.algebra.stacks import hstack
from parda.grid.fields import FieldSpace
from parda.parallel.sums import exact_dots
from parda.schemes.parts import STATE, Control, Linearised, Term


class Offset(Control):
    name = target = "offset"

    def __init__(self, sigma):
        self.sigma = sigma

    def root(self, seen):
        return Diagonal(seen, self.sigma)


class BoxMean(Operator):
    def __init__(self, grid, weights):
        self.domain, self.weights = FieldSpace(grid, ["temperature"]), weights
        self.range = IndexedSpace(grid.comm, np.arange(int(grid.comm.is_root)), "box")  # one entry, on the first rank

    def forward(self, x):
        mean = exact_dots(x.comm, [(self.weights, x["temperature"])])
        return self.range.wrap(mean[: self.range.size])

    def adjoint(self, y):
        return self.domain.wrap((y.comm.broadcast(y.values.sum()) * self.weights).ravel())


class Instrument(Term):
    name = "instrument"

    def __init__(self, grid, weights, departure, error):
        mean = BoxMean(grid, weights)
        self.H = hstack({STATE: mean, "offset": Identity(mean.range)})
        self.domain: BlockSpace = self.H.domain
        self.range, self.departure, self.error = mean.range, departure, error

    def linearise(self, increment):
        d = self.range.wrap(np.full(self.range.size, self.departure))
        if increment:
            d.add(-1.0, self.H.forward(self.domain.take(increment).copy()))
        return Linearised(self.H, d, np.full(self.range.size, self.error**-2))

"""The minimisers, by the names that a case gives."""

from parda.algebra.minimisers.cg import conjugate_gradients
from parda.algebra.minimisers.dual_cg import dual_conjugate_gradients
from parda.algebra.minimisers.lbfgs import lbfgs
from parda.algebra.minimisers.psas import psas
from parda.algebra.minimisers.quadratic import Minimiser

MINIMISERS: dict[str, Minimiser] = {
    "dual-cg": dual_conjugate_gradients,
    "cg": conjugate_gradients,
    "lbfgs": lbfgs,
    "psas": psas,
}

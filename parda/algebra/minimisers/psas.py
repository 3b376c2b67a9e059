"""Preconditioned conjugate gradients on (G Gᵀ + R) w = d, as in PSAS (Cohn et al. 1998), but with J always falling.

The iterates of PSAS itself can have a far larger J than the background. So they only choose the directions z, and give
a lower bound on J: the dual cost D(w) = wᵀ d - ½ wᵀ (G Gᵀ + R) w. The analysis is the least J over all Gᵀ z. J - D then
bounds what is left to gain, and √(2 (J - D)) bounds the gradient's norm in the metric of the inverse Hessian.
"""

import numpy as np

from parda.algebra.minimisers.quadratic import Proceed, Quadratic
from parda.algebra.minimisers.state import InnerLoop, require_finite
from parda.algebra.vectors import Vector

_ROUND_OFF, _SOLVED = 1e-13, 1e-20  # of J at the start


def psas(problem: Quadratic, loop: InnerLoop, proceed: Proceed) -> Vector:
    """In a later outer loop it solves for v + δv, with v as one more direction."""
    space = _Subspace(problem, loop)
    if not loop.cost:
        loop.record(start := problem.initial_cost(), 2 * start)
        loop.numbers |= {"bound": 0.0, "left": 2 * start or 1.0}
    while proceed():
        direction = problem.preconditioned(residual := space.dual_residual())
        left = direction.dot(residual)
        space.extend(direction)
        cost, bound = min(space.least_cost(), loop.cost[-1]), space.greatest_bound()
        # The residual still falls when the bound has no digits left. Once neither moves, one direction would recur.
        is_stuck = not bound > loop.numbers["bound"] and abs(left / loop.numbers["left"] - 1) < 0.01
        loop.exhausted = is_stuck or left <= _SOLVED * loop.cost[0]
        loop.numbers |= {"bound": bound, "left": left}
        loop.record(cost, 2 * max(cost - bound, min(left, _ROUND_OFF * loop.cost[0])))
    return space.step(is_solved=loop.numbers["left"] <= _SOLVED * loop.cost[0])


class _Subspace:
    """The directions z, their images t = G Gᵀ z and all their products, which live in the InnerLoop."""

    def __init__(self, problem: Quadratic, loop: InnerLoop) -> None:
        self._problem, self._loop = problem, loop
        self._d, v = problem.innovation, problem.offset
        self._seen = problem.G.forward(v.copy()).copy() if v else None
        self._first = np.zeros(2)  # v's own entries in the Hessian and the right-hand side
        if v and self._seen:
            self._d, weighted = self._d.copy().add(1.0, self._seen), problem.weighted(self._seen)
            self._first = weighted.dots([self._seen, self._d]) + np.array([v.dot(v), 0.0])
        self._at_zero = self._d.dot(problem.weighted(self._d)) / 2

    def dual_residual(self) -> Vector:
        """d - (G Gᵀ + R) w, at the w of greatest D."""
        weights = _solved(*self._dual())
        w, image = (self._combined(name, weights) for name in ("direction", "image"))
        return self._d.like(self._d.flat() - image.flat() - w.flat() / self._problem.precision)

    def extend(self, z: Vector) -> None:
        problem, loop, n = self._problem, self._loop, self._loop.iterations
        z = self._kept(f"direction {n}", z)
        t = self._kept(f"image {n}", problem.image(z))
        directions, images = ([loop.vectors[f"{name} {m}"] for m in range(n + 1)] for name in ("direction", "image"))
        others = [self._d, self._seen or self._d.zeros_like()]
        products = {
            "background": z.dots([*others, *images]),
            "observations": problem.weighted(t).dots([*others, *images]),
            "noise": np.r_[0, 0, z.like(z.flat() / problem.precision).dots(directions)],
        }
        require_finite(np.sum(list(products.values())))
        for name, row in products.items():
            loop.numbers |= {f"{name} {n} {m}": value for m, value in enumerate(row.tolist(), -2)}

    def greatest_bound(self) -> float:
        matrix, right = self._dual()
        return float(right @ _solved(matrix, right)) / 2

    def least_cost(self) -> float:
        matrix, right = self._primal()
        return self._at_zero - float(right @ _solved(matrix, right)) / 2

    def step(self, is_solved: bool) -> Vector:
        """Both solutions are then the same, and the dual one keeps more digits."""
        problem = self._problem
        of_offset, *weights = (0.0, *_solved(*self._dual())) if is_solved else _solved(*self._primal())
        combined = self._combined("direction", np.array(weights))
        self._loop.vectors.clear()
        control = problem.last_adjoint(combined)
        return control.add(of_offset - 1, problem.offset) if problem.offset else control

    def _kept(self, name: str, vector: Vector) -> Vector:
        """Store it, in no more precision than the images have, and return what was stored."""
        kept = self._loop.vectors[name] = vector.narrowed() if self._problem.is_single else vector
        return vector.assign(kept)

    def _dual(self) -> tuple[np.ndarray, np.ndarray]:
        background = self._products("background")
        return (background + self._products("noise"))[:, 2:], background[:, 0]

    def _primal(self) -> tuple[np.ndarray, np.ndarray]:
        observations = self._products("observations")
        both = (observations + self._products("background"))[:, 1:]
        return np.vstack([np.r_[self._first[0], both[:, 0]], both]), np.r_[self._first[1], observations[:, 0]]

    def _products(self, name: str) -> np.ndarray:
        """A row for each direction: with d, with G v, and then with each direction."""
        numbers, count = self._loop.numbers, len(self._loop.vectors) // 2
        rows = [[numbers[f"{name} {max(n, m)} {min(n, m)}"] for m in range(-2, count)] for n in range(count)]
        return np.reshape(rows, (count, count + 2))

    def _combined(self, name: str, weights: np.ndarray) -> Vector:
        total = self._d.zeros_like()
        for n, weight in enumerate(weights):
            total.add(weight, self._loop.vectors[f"{name} {n}"])
        return total


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For a symmetric matrix, without the combinations that round-off has made singular.

    The rest are damped by the eigenvalues' own error, or round-off could put J below its minimum and D above it.
    """
    scale = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    kept, damping = values > _ROUND_OFF, 4 * np.finfo(float).eps * values.max(initial=0.0)
    return scale * (vectors[:, kept] @ (vectors[:, kept].T @ (scale * right) / (values[kept] + damping)))

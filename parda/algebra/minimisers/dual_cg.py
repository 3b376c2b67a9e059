"""Restricted preconditioned conjugate gradients (Gratton and Tshimanga 2009).

Every vector of `cg` has the form Gᵀ a + μ v, with a the size of the observations and μ a number. Iterating on
(a, μ) gives the same steps with small vectors, so that full reorthogonalisation costs next to nothing.
"""

from collections.abc import Sequence

import numpy as np

from parda.algebra.minimisers.quadratic import Proceed, Quadratic
from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.vectors import Vector

_ROUND_OFF = 1e-15


def dual_conjugate_gradients(problem: Quadratic, loop: InnerLoop, proceed: Proceed) -> Vector:
    """Three reductions in an iteration, and one more in later outer loops."""
    gram, numbers = _Gram(problem), loop.numbers
    step, r, p, t = (_Pair(loop, name) for name in ("step", "residual", "direction", "direction image"))
    if not loop.cost:
        r.set(problem.weighted(problem.innovation), -1.0 if problem.offset else 0.0)
        step.set(r.vector.zeros_like(), 0.0)
        p.set(r.vector.copy(), r.number)
        _, rho = _extend_basis(loop, gram, r, 0)
        t.set(loop.vectors["image 0"].copy(), numbers["image 0"])
        loop.record(problem.initial_cost(), rho)

    while proceed():
        n = loop.iterations
        rho = numbers[f"rho {n}"]
        q = problem.weighted(t.vector).add(1.0, p.vector)
        curvature = q.dot(t.vector) + p.number * t.number
        if curvature <= 0:
            loop.exhausted = True
            break
        alpha = rho / curvature
        step.add(alpha, p)
        r.set(r.vector.add(-alpha, q), r.number - alpha * p.number)
        removed = 0.0
        for m, overlap in enumerate(r.dots([_Pair(loop, f"image {m}") for m in range(n + 1)]).tolist()):
            r.add(-overlap / numbers[f"rho {m}"], _Pair(loop, f"basis {m}"))
            removed += overlap**2 / numbers[f"rho {m}"]
        image, new_rho = _extend_basis(loop, gram, r, n + 1)
        loop.exhausted |= removed > new_rho
        p.add(1.0, r, keep=new_rho / rho)
        t.add(1.0, image, keep=new_rho / rho)
        loop.record(loop.cost[-1] - alpha * rho / 2, new_rho)

    problem.release()
    control = problem.G.adjoint(step.vector.copy())
    return control.add(step.number, problem.offset) if problem.offset else control


def _extend_basis(loop: InnerLoop, gram: "_Gram", r: "_Pair", n: int) -> tuple["_Pair", float]:
    """Keep residual n and its image; return the image and the squared norm of the gradient."""
    basis, image = _Pair(loop, f"basis {n}"), _Pair(loop, f"image {n}")
    basis.set(r.vector.copy(), r.number)
    image.set(*gram(r))
    rho, size = r.dots([image, r]).tolist()
    loop.numbers[f"rho {n}"] = rho
    # With redundant observations, r keeps a part that Gᵀ annuls, and ρ ends as the round-off of that part.
    scale = loop.numbers["scale"] = max(loop.numbers.get("scale", 0.0), rho / size if size else 0.0)
    loop.exhausted = rho <= _ROUND_OFF * scale * size
    return image, rho


class _Gram:
    """(a, μ) -> (G x, vᵀ x) for x = Gᵀ a + μ v, so that a plain product with it is the controls' inner product."""

    def __init__(self, problem: Quadratic) -> None:
        self._image, v = problem.image, problem.offset
        self._offset = (problem.G.forward(v.copy()).copy(), v.dot(v)) if v else None

    def __call__(self, x: "_Pair") -> tuple[Vector, float]:
        image = self._image(x.vector)
        if self._offset is None:
            return image, 0.0
        observed, squared = self._offset
        return image.add(x.number, observed), observed.dot(x.vector) + x.number * squared


class _Pair:
    """An (a, μ) that lives in the InnerLoop under one name."""

    def __init__(self, loop: InnerLoop, name: str) -> None:
        self._search, self._name = loop, name

    @property
    def vector(self) -> Vector:
        return self._search.vectors[self._name]

    @property
    def number(self) -> float:
        return self._search.numbers[self._name]

    def set(self, vector: Vector, number: float) -> None:
        self._search.vectors[self._name], self._search.numbers[self._name] = vector, float(number)

    def add(self, factor: float, other: "_Pair", keep: float = 1.0) -> None:
        self.set(self.vector.add(factor, other.vector, keep), keep * self.number + factor * other.number)

    def dots(self, others: Sequence["_Pair"]) -> np.ndarray:
        return self.vector.dots([o.vector for o in others]) + self.number * np.array([o.number for o in others])

"""Conjugate gradients on the control vector, as in the papers."""

from parda.algebra.minimisers.quadratic import Proceed, Quadratic
from parda.algebra.minimisers.state import InnerLoop
from parda.algebra.vectors import Vector

# Residuals lose their orthogonality to the first ones first, so as many of those are kept as fit in this,
# over all ranks. It is a constant so that the iterates do not depend on the machine.
REORTHOGONALISATION_BYTES = 2**30


def conjugate_gradients(problem: Quadratic, loop: InnerLoop, proceed: Proceed) -> Vector:
    """Solve (I + Gᵀ R⁻¹ G) δv = Gᵀ R⁻¹ d - v, with three reductions in an iteration."""
    G, vectors, numbers = problem.G, loop.vectors, loop.numbers
    if not loop.cost:
        r = G.adjoint(problem.weighted(problem.innovation)).copy()
        if problem.offset:
            r.add(-1.0, problem.offset)
        vectors.update(step=r.zeros_like(), residual=r, direction=r.copy())
        numbers["rho"] = r.dot(r)
        loop.record(problem.initial_cost(), numbers["rho"])
    step, r, p = vectors["step"], vectors["residual"], vectors["direction"]
    work = r.zeros_like()
    room = REORTHOGONALISATION_BYTES // max(r.comm.count(sum(array.nbytes for array in r.arrays())), 1)

    while proceed():
        rho, n = numbers["rho"], loop.iterations
        if n < room:
            vectors[f"basis {n}"] = r.zeros_like().add(rho**-0.5, r)
        q = G.adjoint(problem.weighted(G.forward(work.assign(p)))).add(1.0, p)
        alpha = rho / p.dot(q)
        step.add(alpha, p)
        r.add(-alpha, q)
        basis = [vectors[f"basis {m}"] for m in range(min(n + 1, room))]
        overlaps = r.dots(basis)
        for overlap, earlier in zip(overlaps, basis, strict=True):
            r.add(-overlap, earlier)
        numbers["rho"] = r.dot(r)
        loop.exhausted = bool(overlaps @ overlaps > numbers["rho"])
        p.add(1.0, r, keep=numbers["rho"] / rho)
        loop.record(loop.cost[-1] - alpha * rho / 2, numbers["rho"])
    return step

"""The variational problem, as a value that is put together from parts. Every call is collective.

J(v) = ½ |v|² + Σ_terms ½ |G_term v - d_term|²_R,    v = (v₁, ..., vₙ),    G_term = H_term M U
"""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.minimisers.state import Minimisation
from parda.algebra.operators import Operator, Selection
from parda.algebra.spaces import Mismatch
from parda.algebra.stacks import block_diagonal, hstack, vstack
from parda.algebra.vectors import Vector
from parda.grid.fields import FieldSpace
from parda.grid.geometry import Grid
from parda.model import OceanModel
from parda.schemes.parts import STATE, Control, CostChange, Linearised, Part, Propagator, Term


@dataclass(frozen=True)
class Problem:
    """With `is_nonlinear` the minimiser takes the full cost, and runs the model at every point."""

    grid: Grid
    controls: tuple[Control, ...]
    terms: tuple[Term, ...]
    propagator: Propagator
    is_nonlinear: bool = False

    def __post_init__(self) -> None:
        for parts in (self.controls, self.terms):
            if len({part.name for part in parts}) < len(parts):
                raise Mismatch(f"Two parts share a name: {', '.join(part.name for part in parts)}.")

    def plus(self, controls: Iterable[Control] = (), terms: Iterable[Term] = ()) -> "Problem":
        return dataclasses.replace(self, controls=(*self.controls, *controls), terms=(*self.terms, *terms))

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.controls, *self.terms, self.propagator)

    @functools.cached_property
    def seen(self) -> BlockSpace:
        """As much of the increment as the controls make and the terms depend on."""
        wanted = functools.reduce(BlockSpace.union, (term.domain for term in self.terms))
        if unseen := [control.name for control in self.controls if control.target not in wanted]:
            raise Mismatch(f"No term depends on the control {unseen[0]}.")
        return BlockSpace(self.grid.comm, {control.target: wanted[control.target] for control in self.controls})

    @property
    def idle_terms(self) -> list[Term]:
        """Those that no control can change."""
        return [term for term in self.terms if not term.domain.blocks.keys() & self.seen.blocks.keys()]

    @functools.cached_property
    def U(self) -> Operator:
        """From the control vector to `seen`. Controls with one target add up."""
        roots = {
            target: hstack({control.name: control.root(space) for control in self.controls if control.target == target})
            for target, space in self.seen.blocks.items()
        }
        return block_diagonal(roots)

    @property
    def control_space(self) -> BlockSpace:
        """Its blocks are found by target, and then by name."""
        assert isinstance(self.U.domain, BlockSpace)
        return self.U.domain

    @property
    def increment_space(self) -> BlockSpace:
        """Of the result, whose state has all variables."""
        kept = {control.target: self.seen[control.target] for control in self.controls if not control.is_transient}
        return BlockSpace(self.grid.comm, {STATE: FieldSpace(self.grid)}).union(BlockSpace(self.grid.comm, kept))

    @property
    def observation_space(self) -> BlockSpace:
        return BlockSpace(self.grid.comm, {term.name: term.range for term in self.terms})

    def linearise(self, increment: BlockVector | None) -> Linearised:
        """All terms, one above the other, as an operator on `seen`."""
        each = {term.name: term.linearise(increment) for term in self.terms}
        H = vstack({name: term.H @ Selection(self.seen, term.H.domain) for name, term in each.items()})
        innovation = BlockVector(self.observation_space, {name: term.innovation for name, term in each.items()})
        return Linearised(H, innovation, np.concatenate([term.precision for term in each.values()]))

    def departures(self, increment: BlockVector | None) -> tuple[BlockVector, np.ndarray]:
        each = {term.name: term.departures(increment) for term in self.terms}
        departures = BlockVector(self.observation_space, {name: pair[0] for name, pair in each.items()})
        return departures, np.concatenate([precision for _, precision in each.values()])

    def increment(self, control: BlockVector, is_last: bool = False) -> BlockVector:
        """U v in full, the transient blocks included. It overwrites v, and if it `is_last` frees U on the way."""
        if is_last:
            vars(self).pop("U", None)
        spaces = self.increment_space.union(self.seen)
        blocks: dict[str, Vector] = {}
        for each in self.controls:
            root = each.last_increment if is_last else each.increment
            made = spaces[each.target].take(root(control[each.target][each.name], self.seen[each.target]))
            blocks[each.target] = blocks[each.target].add(1.0, made) if each.target in blocks else made
        return BlockVector(spaces, blocks if STATE in blocks else blocks | {STATE: spaces[STATE].zeros()})

    def start(self) -> Minimisation:
        """From the background, unless a control has a first guess or a term takes back earlier observations."""
        control = increment = None
        guesses = [(each, guess) for each in self.controls if (guess := each.first_guess())]
        if guesses:
            control = self.control_space.zeros()
            for each, guess in guesses:
                control[each.target][each.name].assign(guess)
            if control.norm():
                increment = self.increment_space.take(self.increment(control.copy()))
        for forcing in filter(None, (term.withdrawn() for term in self.terms)):
            offset = self.U.adjoint(self.seen.take(forcing))
            control = control.add(1.0, offset) if control else offset.copy()
            increment = increment or self.increment_space.zeros()
        return Minimisation(control=control, increment=increment)

    def first_gradient_norm(self) -> float:
        start = self.start()
        H, innovation, precision = self.linearise(start.increment)
        gradient = (H @ self.U).adjoint(innovation.like(precision * innovation.flat()))
        return (gradient.add(-1.0, start.control) if start.control and start.increment else gradient).norm()

    def relinearised(self, increment: BlockVector) -> "Problem":
        return dataclasses.replace(self, controls=tuple(control.relinearised(increment) for control in self.controls))

    def cost_change(self, minimisation: Minimisation) -> CostChange:
        assert minimisation.control
        (d, first), (r, last) = self.departures(None), self.departures(minimisation.increment)
        before, after = d.like(first * d.flat()), r.like(last * r.flat())
        costs = d.dot(before) / 2, minimisation.control.dot(minimisation.control) / 2, r.dot(after) / 2
        return CostChange(*costs, before.add(-1.0, after))

    def forecast_model(self, model: OceanModel, increment: BlockVector) -> OceanModel:
        for control in self.controls:
            model = control.forecast_model(model, increment)
        return model

    def release(self) -> None:
        for part in self.parts:
            part.release()

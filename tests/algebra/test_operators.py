"""Every operator is linear, has its adjoint, and gives the same bits on any rank count."""

import functools
import importlib
import pkgutil
from types import SimpleNamespace

import numpy as np
import pytest
from grids import hybrid_layers, on_all_ranks, on_one_rank, rough_mesh, stratified
from oceans import driven_model

import parda
from parda.algebra.blocks import BlockSpace
from parda.algebra.operators import Diagonal, Identity, Operator, Selection, Unshared, adjoint_error
from parda.algebra.spaces import IndexedSpace, Mismatch
from parda.algebra.stacks import block_diagonal, hstack, vstack
from parda.balance import Balance
from parda.covariance.blocks import ClassicControl
from parda.covariance.classic import ClassicError
from parda.covariance.components import Component, Vertical
from parda.covariance.forcing_error import FluxError, ForcingError
from parda.covariance.hybrid import with_members
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.scales import Scales
from parda.grid.fields import Fields, FieldSpace, State
from parda.grid.level_map import LevelMap
from parda.grid.trajectory import Trajectory
from parda.model import Linearisation
from parda.model.corrections import FluxInterpolation, Knots
from parda.model.forcing import PARTS
from parda.observations import ObservingSystem
from parda.observations.custom import CheckedOperator
from parda.observations.records import Variable, new_records
from parda.progress import Progress
from parda.schemes.controls.bias import BiasField, Lookup, WithoutMean
from parda.schemes.propagators.linear_model import EvolvedObservation
from parda.schemes.terms.custom import CustomObservations
from parda.settings.balance import BalanceSettings
from parda.settings.inputs import DAY
from parda.settings.observations import Screening

HOURS = DAY // 4


class Ocean:
    """What the operators are made from, on a rough grid with a fold."""

    def __init__(self, grid):
        self.grid, self.state, self.scales = grid, stratified(grid), Scales.from_cells(grid, 1.5)
        groups = [["temperature"], ["salinity"], ["ssh"], ["u", "v"]]
        controls = [ClassicControl(dict.fromkeys(names, "auto"), self.scales, 1.5) for names in groups]
        self.B = ClassicError(self.state, controls, BalanceSettings())
        self.fluxes = FluxInterpolation(grid, Knots.spanning(0, HOURS, HOURS), PARTS)
        self.tracers, self.fields = FieldSpace(grid, ["salinity", "temperature"]), FieldSpace(grid)

    @functools.cached_property
    def system(self):
        return self.observing(self.state, self.B.total_deviations(["temperature", "salinity", "ssh", "u", "v"]))

    @functools.cached_property
    def layers(self):
        return hybrid_layers(self.grid.mesh, self.grid.comm)

    def on_layers(self):
        ones = Fields(self.layers.grid)
        ones.values[:] = 1.0
        state = State.on_layers(self.layers, stratified(self.layers.own).values, ("potential", "practical"))
        return self.observing(state, {name: ones[name] for name in ones.names}).H

    def observing(self, state, deviations):
        rng, count, comm = np.random.default_rng(0), 80, self.grid.comm
        limits = {"longitude": (0, 360), "latitude": (-15, 24), "depth": (2, 200), "time": (0, HOURS)}
        columns = {name: rng.uniform(*ends, count) for name, ends in limits.items()}
        kinds = np.resize([Variable.POTENTIAL_TEMPERATURE, Variable.SALINITY, Variable.SSH, Variable.U], count)
        records = new_records(count, order=np.arange(count), error=1, variable=kinds, **columns)
        screening = Screening(background_check=False)
        system = ObservingSystem(state.grid, records[comm.rank :: comm.size], screening, layers=state.layers)
        system.compare(Trajectory.constant(state))
        system.screen(deviations)
        return system

    @functools.cached_property
    def M(self):
        return Linearisation.of_run(driven_model(self.grid, steps_per_day=24), self.state, 0, HOURS)

    @functools.cached_property
    def scale_sum(self):
        long = Scales.from_cells(self.grid, 5)
        components = [
            Component("eddy", ("temperature",), self.scales, "auto", vertical=Vertical(0.7)),
            Component("spice", ("salinity", "temperature"), long, "auto", vertical=Vertical(50, "metres")),
            Component("heave", ("temperature", "salinity"), self.scales, "auto", pattern="displaced"),
            Component("ssh", ("ssh",), long, 0.1),
            Component("currents", ("u", "v"), long, 0.1, vertical=Vertical(1, "levels")),
        ]
        return MultiscaleError(self.state, components, self.scales, BalanceSettings())

    def hybrid(self, vertical_m):
        member = Fields.random(self.grid, seed=7)
        member = {name: member[name].reshape(-1, self.grid.tile.size).astype("f4") for name in member.names}
        return with_members(self.scale_sum, [member], 1.0, 1.0, self.scales, vertical_m).U

    def bias(self):
        B, values, comm = self.scale_sum, self.system.H.range, self.grid.comm
        columns = IndexedSpace(comm, self.grid.cells().ravel(), "columns")
        field = BiasField("bias", B.roots.of(B.all_components[3])[0], 0.2, 1.0).root(columns)
        places = self.grid.tile_columns(self.system.sites["cell"])
        sensors = IndexedSpace(comm, np.arange(2 * comm.is_root), "sensors")
        offsets = Lookup(sensors, values, values.keys % 3 - 1, is_shared=True)
        offsets = offsets @ WithoutMean(sensors, np.array([0.25, 0.75])[: sensors.size])
        return hstack({"field": Lookup(columns, values, places, is_shared=False) @ field, "offsets": offsets})

    def custom(self):
        """The squares of temperature at some wet cells."""
        mesh = self.grid.mesh
        cells = np.flatnonzero(mesh.levels > 1)[:40:4]
        places = {"longitude": mesh.longitude.flat[cells], "latitude": mesh.latitude.flat[cells]}
        squares = SimpleNamespace(
            name="squares", points=places | {"depth": [5.0] * 10, "variable": ["potential_temperature"] * 10},
            values=np.ones(10), errors=1.0,
            observe=np.square, tangent=lambda x, dx: 2 * x * dx, adjoint=lambda x, dy: 2 * x * dy,
        )  # fmt: skip
        checked = CheckedOperator(squares, "squares", self.grid.variables) if self.grid.comm.is_root else None
        return CustomObservations(checked, Trajectory.constant(self.state), self.state, Progress()).linearise(None).H

    def evolved(self):
        return EvolvedObservation(self.system.H_at(np.array([0, HOURS])), self.M, [0, self.M.steps], self.fluxes)


EXACT = {
    "K": lambda o: o.B.balance,
    "K on tracers": lambda o: o.B.on(["salinity"]).K,
    "D": lambda o: o.B.D,
    "F": lambda o: o.B.F,
    "D F": lambda o: o.B.DF,
    "U": lambda o: o.B.U,
    "sum of scales": lambda o: o.scale_sum.U,
    "member": lambda o: o.hybrid(None),
    "member localised in depth": lambda o: o.hybrid(60),
    "bias": Ocean.bias,
    "H": lambda o: o.system.H,
    "H of a user": Ocean.custom,
    "H on layers": Ocean.on_layers,
    "z to layers": lambda o: LevelMap.to_own(o.layers),
    "layers to z": lambda o: LevelMap.to_z(o.layers),
    "forcing": lambda o: ForcingError(
        o.fluxes.space, dict.fromkeys(PARTS, FluxError(0.1 * (o.grid.levels() > 0), o.scales))
    ),
    "selection": lambda o: Selection(o.fields, FieldSpace(o.grid, ["temperature", "ssh"])),
    "sum": lambda o: o.B.U + o.B.balance.T @ Diagonal(o.fields, 3.0) + Identity(o.fields),
    "row": lambda o: hstack({"a": o.B.U, "b": o.B.D @ Selection(o.tracers, o.fields)}),
    "column": lambda o: vstack({"a": Unshared(o.system.H), "b": Unshared(o.system.H) @ o.B.U, "c": o.B.balance}),
    "diagonal": lambda o: block_diagonal({"a": o.system.H, "b": o.B.DF}),
}
# PETSc's sums depend on the rank count, so these agree to its solver's tolerance.
THROUGH_PETSC = {
    "elliptic K": lambda o: Balance(o.state, BalanceSettings(ssh="elliptic")),
    "M": lambda o: o.M,
    "H M": Ocean.evolved,
}


@pytest.fixture(scope="module")
def oceans():
    mesh = rough_mesh("T", ny=12, nx=16, nz=4)
    return Ocean(on_all_ranks(mesh)), Ocean(on_one_rank(mesh))


def gathered(space, vector):
    """In an order that does not depend on the tiling."""
    if isinstance(space, BlockSpace):
        return np.concatenate([gathered(block, vector[name]) for name, block in space.blocks.items()])
    if isinstance(space, IndexedSpace):
        keys, values = (np.concatenate(space.comm.gather_all(each)) for each in (space.keys, vector.values))
        return values[np.argsort(keys)]
    return space.grid.whole(vector.values.reshape(-1, *space.grid.tile.shape)).ravel()


@pytest.mark.parallel
@pytest.mark.parametrize("name", EXACT | THROUGH_PETSC)
def test_adjoint_linearity_and_the_same_bits(oceans, name):
    shared, alone = ((EXACT | THROUGH_PETSC)[name](ocean) for ocean in oceans)
    assert adjoint_error(shared) < (1e-12 if name in EXACT else 1e-10)
    for A, reference in ((shared, alone), (shared.T, alone.T)):
        x, y = A.domain.random(3), A.domain.random(4)
        argument = x.copy()
        image = A.forward(argument).copy()
        assert not A.keeps_argument or argument.add(-1.0, x).norm() == 0
        ours = gathered(A.range, image)
        theirs = gathered(reference.range, reference.forward(reference.domain.random(3)))
        assert ours.any() and np.abs(ours - theirs).max() <= (name not in EXACT) * 1e-9 * np.abs(ours).max()
        expected = image.add(-3.0, A.forward(y.copy()), keep=2.0)
        found = A.forward(x.add(-3.0, y, keep=2.0))
        assert found.copy().add(-1.0, expected).norm() < (1e-13 if name in EXACT else 1e-9) * expected.norm()


def test_no_operator_of_the_package_is_left_out(oceans):
    def kinds(value):
        if isinstance(value, Operator):
            return {type(value), *kinds(list(vars(value).values()))}
        parts = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
        return {kind for part in parts for kind in kinds(part)}

    def descendants(kind):
        return {each for child in kind.__subclasses__() for each in (child, *descendants(child))}

    for module in pkgutil.walk_packages(parda.__path__, "parda."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    defined = {kind for kind in descendants(Operator) if kind.__module__.startswith("parda.")}
    assert defined <= kinds([make(oceans[1]) for make in (EXACT | THROUGH_PETSC).values()])


def test_sums_and_stacks_are_their_matrices():
    space = IndexedSpace(on_one_rank(rough_mesh()).comm, np.arange(2), "pair")
    A, B, x = Diagonal(space, np.array([2.0, 3.0])), Diagonal(space, np.array([5.0, 7.0])), np.array([1.0, 10.0])
    assert (A + B).forward(space.wrap(x.copy())).flat().tolist() == [7, 100]
    assert vstack({"a": A, "b": B}).forward(space.wrap(x.copy())).flat().tolist() == [2, 30, 5, 70]
    row = hstack({"a": A, "b": B})
    assert row.forward(row.domain.wrap(np.r_[x, -1, 1])).flat().tolist() == [-3, 37]


def test_a_wrong_composition_fails_where_it_is_written(oceans):
    ocean = oceans[1]
    H, K, tracers = ocean.system.H, ocean.B.balance, ocean.B.on(["salinity"]).K
    for wrong in (
        lambda: K @ H,
        lambda: H @ tracers,
        lambda: K + tracers,
        lambda: hstack({"a": K, "b": H}),
        lambda: vstack({"a": K, "b": tracers}),
        lambda: Selection(K.domain, H.range),
    ):
        with pytest.raises(Mismatch, match="fields of temperature, salinity"):
            wrong()

"""The two-dimensional elliptic equation of balanced sea level and of the implicit free surface, through PETSc."""

from typing import Any

import numpy as np

from parda.errors import RunError
from parda.grid.geometry import Grid
from parda.grid.seas import Seas
from parda.parallel.petsc import petsc
from parda.parallel.route import Route
from parda.parallel.topology import Point

# Up to this many unknowns every rank keeps the whole factor: a solve is then one gather and no other message.
_MOST_REDUNDANT = 50_000
# Up to this many one rank solves for all: PETSc's own triangular solves are several times faster than MUMPS's.
_MOST_SERIAL = 1_500_000
# Past this a factor outgrows memory.
_MOST_DIRECT = 4_000_000
# Multigrid does some thirty times the work of a triangular solve, but all ranks share it.
_MOST_DIRECT_RANKS = 32
_TOLERANCE = 1e-13


class EllipticSolver:
    """Solves diagonal · x - Σ_faces c (x_neighbour - x) = b at wet T points. All calls are collective.

    `east` and `north` are (ny, nx) tile arrays of c > 0 at U and V points. Only their values at the unknowns
    are read, so faces on land carry nothing and a face on the fold counts once.

    Without a diagonal each connected sea has a free constant. The sum of b over each sea is then taken out, in
    proportion to area, and x has zero area mean in each. Either way `solve` is its own adjoint.

    Options in PETSC_OPTIONS that begin with `prefix` override the choice of method.
    """

    def __init__(
        self, grid: Grid, east: np.ndarray, north: np.ndarray, diagonal: np.ndarray | None = None, prefix: str = "ssh_"
    ) -> None:
        self._comm, self._prefix = grid.comm, prefix
        self._wet = grid.levels() > 0
        self.unknowns = grid.comm.count(self._wet.sum())
        self.seas = Seas(grid) if diagonal is None else None
        if self.unknowns == 0:
            return
        with grid.comm.clock.section("elliptic set-up"):
            # A user's own preconditioner may be inexact, so it gets CG around it.
            chosen = petsc().Options(prefix).hasName("pc_type")
            method = _iterative() if chosen else default_method(self.unknowns, grid.comm.size)
            numbers = sum(grid.comm.gather_all(int(self._wet.sum()))[: grid.comm.rank]) + np.arange(self._wet.sum())
            # One rank's factor has the same bits on any tiling, if the unknowns keep the grid's order.
            if in_order := method["pc_type"] in ("redundant", "telescope"):
                cells = grid.cells()[self._wet]
                numbers = np.searchsorted(np.sort(np.concatenate(grid.comm.gather_all(cells))), cells)
            # A tile on a shelf has many times the mean number of columns, so iterations get even shares of them.
            shared = in_order or (method["ksp_type"] == "cg" and grid.comm.size > 1)
            self._route = Route(grid.comm, numbers * grid.comm.size // self.unknowns) if shared else None
            self._places = np.argsort(np.argsort(self._route.send(numbers))) if self._route else None
            matrix = self._assemble(grid, numbers, east, north, diagonal)
            self._x, self._b = matrix.createVecs()
            self._factor(matrix, method)

    def solve(self, b: np.ndarray) -> np.ndarray:
        """A new (ny, nx) array, 0 on land."""
        x = np.zeros(self._wet.shape)
        if self.unknowns == 0:
            return x
        with self._comm.clock.section("elliptic solve"):
            self._b.array[:] = self._to_solver((self.seas.without_mean_adjoint(b) if self.seas else b)[self._wet])
            self._solve()
            x[self._wet] = self._route.reply(self._x.array_r[self._places]) if self._route else self._x.array_r
            return self.seas.without_mean(x) if self.seas else x

    @property
    def iterations(self) -> int:
        """Of the last solve; 1 for a direct method. Not collective."""
        return self._ksp.getIterationNumber() if self.unknowns else 0

    def _to_solver(self, rows: np.ndarray) -> np.ndarray:
        if self._route is None:
            return rows
        arrived = self._route.send(rows)
        in_order = np.empty_like(arrived)
        in_order[self._places] = arrived
        return in_order

    def _assemble(
        self, grid: Grid, numbers: np.ndarray, east: np.ndarray, north: np.ndarray, diagonal: np.ndarray | None
    ) -> Any:
        from scipy import sparse

        PETSc = petsc()
        wet = self._wet
        number = np.zeros(wet.shape)
        number[wet] = numbers
        number = grid.halo(1).pad(number)

        def padded(c: np.ndarray, point: Point) -> np.ndarray:
            return grid.halo(1, point).pad(np.where(grid.levels(point) > 0, c, 0.0).astype(float))

        u, v = padded(east, "U"), padded(north, "V")
        faces = [c[wet] for c in (u[1:-1, 1:-1], u[1:-1, :-2], v[1:-1, 1:-1], v[:-2, 1:-1])]
        cells = (number[1:-1, 1:-1], number[1:-1, 2:], number[1:-1, :-2], number[2:, 1:-1], number[:-2, 1:-1])
        centre = (faces[0] + faces[1]) + (faces[2] + faces[3])
        if self.seas:
            # A spring at one column holds each sea. It carries no load, since b sums to zero there.
            centre += self.seas.anchors[wet] * np.where(centre > 0, centre, 1.0)
        else:
            centre += np.broadcast_to(np.asarray(diagonal), wet.shape)[wet]
        values = self._to_solver(np.stack([centre, *(-c for c in faces)], axis=1))
        columns = self._to_solver(np.stack([cell[wet].astype(PETSc.IntType) for cell in cells], axis=1))
        count = len(values)
        rows = sparse.csr_matrix((values.ravel(), columns.ravel(), 5 * np.arange(count + 1)), (count, self.unknowns))
        rows.eliminate_zeros()
        rows.sum_duplicates()
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        matrix = PETSc.Mat().createAIJ([(count, self.unknowns)] * 2, csr=csr, comm=grid.comm.mpi)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def _factor(self, matrix: Any, method: dict[str, str]) -> None:
        PETSc = petsc()
        options = PETSc.Options(self._prefix)
        defaults = {name: value for name, value in method.items() if not options.hasName(name)}
        self._ksp = PETSc.KSP().create(self._comm.mpi)
        self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(matrix)
        try:
            for name, value in defaults.items():
                options[name] = value
            self._ksp.setFromOptions()
            self._ksp.setUp()
            if self._ksp.getType() == "preonly":
                self._check_exactness(matrix)
        except PETSc.Error as error:
            failure = self._failure(f"could not be set up ({str(error).strip().splitlines()[-1].strip()})")
            raise failure from None
        finally:
            # The database is global, and the next solver with this prefix may be of another size.
            for name in defaults:
                del options[name]

    def _check_exactness(self, matrix: Any) -> None:
        """PETSc calls one application of any preconditioner a success, so try it on a known answer."""
        known = self._x.duplicate()
        known.array[:] = np.cos(np.arange(*known.getOwnershipRange()))
        matrix.mult(known, self._b)
        self._solve()
        matrix.mult(self._x, known)
        known.axpy(-1.0, self._b)
        if not known.norm() <= 1e-8 * self._b.norm():
            raise self._failure("is not solved by one application of its preconditioner")

    def _solve(self) -> None:
        self._ksp.solve(self._b, self._x)
        reason = self._ksp.getConvergedReason()
        if self._comm.any(reason < 0 or not np.isfinite(self._x.array_r).all()):
            names = {code: name for name, code in vars(petsc().KSP.ConvergedReason).items() if name.isupper()}
            raise self._failure(f"failed ({names.get(reason, reason) if reason < 0 else 'its result is not finite'})")

    def _failure(self, what: str) -> RunError:
        return RunError.shared(
            f"The elliptic equation for sea level {what}. Check that the input fields are finite, and any "
            f"-{self._prefix} options in PETSC_OPTIONS; -{self._prefix}ksp_view shows the method."
        )


def default_method(unknowns: int, ranks: int) -> dict[str, str]:
    """PETSc options for the fastest method that this build has. A direct one keeps the operator exactly linear."""
    has = petsc().Sys.hasExternalPackage
    direct = {"ksp_type": "preonly", "pc_type": "cholesky"}
    serial = direct | {"pc_factor_mat_ordering_type": "amd" if has("suitesparse") else "nd"}

    def within(wrapper: str) -> dict[str, str]:
        return {"ksp_type": "preonly", "pc_type": wrapper} | {f"{wrapper}_{k}": v for k, v in serial.items()}

    if ranks == 1 and unknowns <= _MOST_SERIAL:
        return serial
    if unknowns <= _MOST_REDUNDANT:
        return within("redundant")
    if unknowns <= _MOST_SERIAL and ranks <= _MOST_DIRECT_RANKS:
        return within("telescope") | {"pc_telescope_reduction_factor": str(ranks)}
    if has("mumps") and unknowns <= _MOST_DIRECT and ranks <= _MOST_DIRECT_RANKS:
        return direct | {"pc_factor_mat_solver_type": "mumps"}
    return _iterative()


def multigrid() -> str:
    """PETSc's name for the best algebraic multigrid that this build has."""
    return "hypre" if petsc().Sys.hasExternalPackage("hypre") else "gamg"


def _iterative() -> dict[str, str]:
    return {"ksp_type": "cg", "pc_type": multigrid(), "ksp_rtol": str(_TOLERANCE), "ksp_max_it": "2000"}

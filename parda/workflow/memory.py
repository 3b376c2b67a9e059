"""The memory that an analysis will take, and whether the machine has it."""

import resource
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.lonlat import AxesLocator
from parda.observations import ObservingSystem
from parda.parallel.communicator import Communicator
from parda.parallel.petsc import petsc
from parda.schemes.memory import control_bytes, sorting_bytes
from parda.schemes.observed.shortcuts import is_lean
from parda.schemes.problem import Problem
from parda.settings.case import Case

_PROGRAM_BYTES = 240 * 2**20  # Python, its libraries and the compiled kernels
# For each column of the whole grid. The ranks of a node share the first two, and hold the third only in set-up.
_NODE_COLUMN_BYTES = 36  # the mesh, and what the first rank needs to make it
_CURVILINEAR_COLUMN_BYTES = 155  # positions, scale factors and the tree that locates observations
_RANK_COLUMN_BYTES = 4  # the tiling's weights, or that tree's nodes
_TILE_COLUMN_BYTES = 200  # metrics, padded planes and messages
_FACTOR_COLUMN_BYTES = 1000  # the elliptic equation's Cholesky factor
_LEAN_BYTES = 48  # for each point, of the increment and the iterations' fields, that a lean minimisation saves
_FACTORS_BYTES = 150 * 2**20  # of its preconditioner, on the ranks that solve
_MODEL_FIELDS, _LINEAR_FIELDS = 48, 40
_STEP_FIELDS = 5  # T, S, u, v, and two mixing coefficients in single precision


def declared_bytes(shape: tuple[int, int, int], comm: Communicator) -> int:
    """The least that the mean rank takes for a background of this shape, before its mask has been read."""
    levels, columns = shape[0], shape[1] * shape[2]
    return _PROGRAM_BYTES + _mesh_bytes(comm, columns) + (_TILE_COLUMN_BYTES + 64 * levels) * columns // comm.size


def least_bytes(grid: Grid, case: Case) -> int:
    """What any analysis of T and S takes on this rank, before more is known."""
    points = grid.nz * grid.tile.size
    return _base_bytes(grid, case, 8 * points) + 32 * points + control_bytes(case.solver, 2 * points)


def problem_bytes(problem: Problem, case: Case, background: State, system: ObservingSystem, steps: int | None) -> int:
    """This rank's peak, with the model if it runs for so many steps."""
    held = sum(field.nbytes for field in background.values.values())
    solving = sum(part.expected_bytes(case.solver) for part in problem.parts)
    grid, is_screened = problem.grid, hasattr(system, "keys")
    # Until the screening it is not known, and a case that would fit must not be refused.
    if steps is None and (is_lean(problem, case.solver) if is_screened else case.defaults != "classic"):
        solving += _FACTORS_BYTES * (is_screened and grid.comm.rank < 2) - _LEAN_BYTES * grid.nz * grid.tile.size
    total = _base_bytes(grid, case, held) + max(solving, sorting_bytes(system))
    return total if steps is None else total + model_bytes(problem.grid, case, steps)


def _base_bytes(grid: Grid, case: Case, background_bytes: int) -> int:
    """The program, the mesh, the background and the whole increment."""
    is_curvilinear = not isinstance(grid.mesh.locate, AxesLocator)
    total = _PROGRAM_BYTES + 32 * grid.nz * grid.tile.size + background_bytes
    total += _mesh_bytes(grid.comm, grid.mesh.levels.size, is_curvilinear)
    return total + (_TILE_COLUMN_BYTES + _FACTOR_COLUMN_BYTES * (case.balance.ssh == "elliptic")) * grid.tile.size


def forward_model_bytes(grid: Grid) -> int:
    return _MODEL_FIELDS * 8 * (grid.nz + 2) * (grid.tile.shape[0] + 4) * (grid.tile.shape[1] + 4)


def _mesh_bytes(comm: Communicator, columns: int, is_curvilinear: bool = False) -> int:
    """With this rank's share of its node's copy."""
    shared = (_NODE_COLUMN_BYTES + _CURVILINEAR_COLUMN_BYTES * is_curvilinear) * columns
    return shared // comm.ranks_on_node + _RANK_COLUMN_BYTES * columns


def model_bytes(grid: Grid, case: Case, steps: int) -> int:
    """What the model adds on this rank, and in 4D-Var its linear forms and as much of its trajectory as is kept."""
    if not case.has_linear_model:
        return forward_model_bytes(grid)
    field = forward_model_bytes(grid) // _MODEL_FIELDS
    allowed = int(case.model.memory_gb * 1e9 * grid.tile.size / grid.mesh.levels.size)
    step = _STEP_FIELDS * field + 2 * field // (grid.nz + 2)  # with sea level and fresh water
    return (_MODEL_FIELDS + _LINEAR_FIELDS) * field + min(step * (steps + 1), allowed)


def require_memory(
    comm: Communicator, needed: int, cure: str = 'use solver.method = "dual-cg" with one outer loop'
) -> int:
    """Refuse a run whose ranks need more than their node has; else give the total need. Collective."""
    held = _own_bytes("VmRSS")
    on_node = comm.gather_on_node((needed, held))
    wanted, free = sum(need for need, _ in on_node), _available_bytes() + sum(held for _, held in on_node)
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY and needed + _own_bytes("VmSize") - held > address_space:
        wanted, free = needed, address_space - _own_bytes("VmSize") + held
    total = comm.count(needed)
    with comm.together():
        if wanted > free:
            raise InputError(
                f"This case needs about {total / 1e9:.1f} GB of memory: {wanted / 1e9:.1f} GB where "
                f"{free / 1e9:.1f} GB is available. Spread it over more nodes, or {cure}."
            )
    return total


def require_indexable(comm: Communicator, case: Case, entries: int) -> None:
    """Refuse L-BFGS for a control vector, of so many entries on this rank, that PETSc cannot number. Collective."""
    if case.solver.method == "lbfgs" and (total := comm.count(entries)) > (most := np.iinfo(petsc().IntType).max):
        raise InputError.shared(
            f'solver.method = "lbfgs" cannot take {total:,} controls: this PETSc counts to {most:,}. '
            'Use "dual-cg", or a PETSc built --with-64-bit-indices.'
        )


def peak_bytes(comm: Communicator) -> int:
    """The ranks' peak resident memory, summed. Collective."""
    usage = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    # Linux's ru_maxrss starts from that of the process that launched this one; VmHWM does not.
    return comm.count(_own_bytes("VmHWM") or usage)


def _own_bytes(name: str) -> int:
    return _table(Path("/proc/self/status")).get(name, 0) * 1024


def _available_bytes() -> float:
    """What the system and any enclosing control group can still give; unlimited where that is unknown."""
    limits = [_table(Path("/proc/meminfo")).get("MemAvailable", float("inf")) * 1024]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path("/sys/fs/cgroup", controllers, group.lstrip("/"))
                limits += [_room_in(folder) for folder in (own, *own.parents)]
    return min(limits)


def _room_in(group: Path) -> float:
    for limit, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
        with suppress(OSError, ValueError):
            return int((group / limit).read_text()) - _table(group / "memory.stat").get(used, 0)
    return float("inf")


def _table(path: Path) -> dict[str, int]:
    try:
        rows = [line.replace(":", " ").split() for line in path.read_text().splitlines()]
    except OSError:
        return {}
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}

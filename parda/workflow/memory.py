"""The memory that an analysis will take, and whether the machine has it."""

import resource
import sys
from contextlib import suppress
from pathlib import Path

from parda.algebra.minimisers.cg import REORTHOGONALISATION_BYTES
from parda.errors import InputError
from parda.grid.geometry import Grid
from parda.grid.lonlat import AxesLocator
from parda.parallel.communicator import Communicator
from parda.settings.case import Case

_PROGRAM_BYTES = 300 * 2**20  # Python, its libraries and the compiled kernels
_GLOBAL_COLUMN_BYTES = 40  # the mesh, the tiling and a plane in transit
_CURVILINEAR_COLUMN_BYTES = 60  # positions and scale factors
_TILE_COLUMN_BYTES = 400  # metrics, padded planes and messages
_OBSERVATION_BYTES = 700
_FACTOR_COLUMN_BYTES = 1000  # the elliptic equation's Cholesky factor
_CONTROL_VECTORS = {"dual-cg": 1, "cg": 5, "lbfgs": 26}
_MODEL_FIELDS, _LINEAR_FIELDS = 48, 40
_STEP_FIELDS = 5  # T, S, u, v, and two mixing coefficients in single precision


def expected_bytes(grid: Grid, case: Case, controls: int = 2, background_bytes: int = 0, observations: int = 0) -> int:
    """This rank's peak, for so many three-dimensional controls. The defaults are the least that a case takes."""
    solver, points = case.solver, grid.nz * grid.tile.size
    coefficients = 4 * (2 * controls + 1 + 2 * (controls > 2)) + 12  # D, Λv and Λh; ∂S/∂T, α and β
    per_point = 32 + coefficients + 8 * controls * _CONTROL_VECTORS[solver.method]
    if solver.outer_loops > 1:
        per_point += 64 + 8 * controls + coefficients
    if case.output.error_members:
        per_point += 150  # a member's error and increment, and the sums of squares
    total = _PROGRAM_BYTES + per_point * points + max(background_bytes, 8 * points)
    is_curvilinear = not isinstance(grid.mesh.locate, AxesLocator)
    total += (_GLOBAL_COLUMN_BYTES + _CURVILINEAR_COLUMN_BYTES * is_curvilinear) * grid.mesh.levels.size
    total += _TILE_COLUMN_BYTES * grid.tile.size
    total += _FACTOR_COLUMN_BYTES * grid.tile.size * (case.balance.ssh == "elliptic")
    total += observations * (_OBSERVATION_BYTES + 16 * min(solver.iterations, 100) * (solver.method == "dual-cg"))
    if solver.method == "cg":
        total += min(REORTHOGONALISATION_BYTES // grid.comm.size, 8 * controls * points * solver.iterations)
    return total


def timely_bytes(grid: Grid, case: Case, retained: int, controls: int, current_times: int) -> int:
    """What Timely OI adds on this rank: observations, more three-dimensional controls, and the currents it keeps."""
    vectors = _CONTROL_VECTORS[case.solver.method] + 1 + (case.solver.outer_loops > 1)
    per_point = 8 * controls * vectors + 8 * current_times + 40 * bool(current_times)
    observations = expected_bytes(grid, case, observations=retained) - expected_bytes(grid, case)
    return per_point * grid.nz * grid.tile.size + observations


def model_bytes(grid: Grid, case: Case, steps: int) -> int:
    """What the model adds on this rank, and in 4D-Var its linear forms and as much of its trajectory as is kept."""
    field = 8 * (grid.nz + 2) * (grid.tile.shape[0] + 4) * (grid.tile.shape[1] + 4)
    if not case.has_linear_model:
        return _MODEL_FIELDS * field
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

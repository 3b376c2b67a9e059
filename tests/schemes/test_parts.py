"""Problems that are put together from parts, the package's and a user's."""

import re
from pathlib import Path

import extension
import numpy as np
import pytest
from grids import flat_mesh, stratified
from small_cases import SEEN, case_in, read_fields, write_case

from parda.algebra.spaces import Mismatch
from parda.covariance.blocks import ClassicControl
from parda.covariance.classic import ClassicError
from parda.covariance.scales import Scales
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.grid.variables import VARIABLES, Quantity, Variables
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.schemes.outer_loops import minimise
from parda.settings.balance import BalanceSettings
from parda.workflow.analysis import analyse
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose

ROOT = Path(__file__).parents[2]
QUIET = Progress()


def posed_in(folder, **keys):
    case = case_in(folder, **keys)
    return pose(case, load_background(case, Communicator.world(), QUIET), QUIET)


@pytest.mark.parallel
@pytest.mark.parametrize("solver", [{}, {"method": "cg", "outer_loops": 2}, {"method": "lbfgs"}])
def test_a_control_and_a_term_from_outside_match_a_dense_solve(shared_path, solver):
    cells = [(1, 4, 4), (1, 3, 6), (0, 5, 5)]
    write_case(
        shared_path, [(0.5, 150 + 2 * i, 2 * j - 8, 40 + 80 * k, "potential_temperature", 22) for k, j, i in cells]
    )
    posed = posed_in(
        shared_path, solver=solver | {"iterations": 200, "tolerance": 1e-10}, covariance__temperature__vertical_levels=1
    )
    grid, box = posed.problem.grid, np.zeros((4, 9, 11))
    box[:2, 3:6, 4:8] = 1 / 24
    instrument = extension.Instrument(grid, box[(..., *grid.tile.slices)].copy(), departure=0.8, error=0.1)
    increment = minimise(posed.problem.plus([extension.Offset(0.3)], [instrument]), posed.case.solver)

    H = np.array([*(np.eye(box.size)[np.ravel_multi_index(cell, box.shape)] for cell in cells), box.ravel()])
    U = posed.covariance.on(["temperature"]).U
    rows = [U.range.wrap(row.reshape(box.shape)[(..., *grid.tile.slices)].ravel().copy()) for row in H]
    BH = np.array([grid.whole((U @ U.T).forward(row)["temperature"]).ravel() for row in rows]).T
    d = np.r_[22 - H[:3] @ grid.whole(posed.background.state["temperature"]).ravel(), 0.8]
    weights = np.linalg.solve(H @ BH + np.diag([0.2**2] * 3 + [0.1**2 + 0.3**2]), d)
    np.testing.assert_allclose(grid.whole(increment["state"]["temperature"]).ravel(), BH @ weights, atol=1e-6)
    assert np.concatenate(grid.comm.gather_all(increment["offset"].values)) == pytest.approx(0.3**2 * weights[3], 1e-5)


def test_the_manual_shows_that_extension_and_it_is_short():
    source = Path(extension.__file__).read_text()
    assert len(source.splitlines()) < 60
    assert source[source.index("class Offset") :] in (ROOT / "docs/extending.md").read_text()


def test_a_control_that_no_term_sees_is_refused(shared_path):
    write_case(shared_path)
    with pytest.raises(Mismatch, match="No term depends on the control offset"):
        minimise(posed_in(shared_path).problem.plus([extension.Offset(1.0)]), case_in(shared_path).solver)


@pytest.mark.parametrize("method", ["dual-cg", "lbfgs"])
def test_wind_control_takes_retained_observations(shared_path, method):
    """One that was retained beside a new one holds the initial state's increment down."""
    write_case(shared_path, [(0.5, *SEEN[0][1:]), (1.5, *SEEN[0][1:-1], 23.0)])
    world = Communicator.world()
    analyse(case_in(shared_path, "before", scheme="toi", toi__advect=False), world, QUIET)
    wind = {"scheme": "wind-4dvar", "window__start": "2020-01-02", "solver__method": method}
    wind |= {"forcing_control": {"knot_days": 1, "initial_state": True, "stress": {"length_km": 300}}}
    retaining = {"toi__variational": True, "toi__previous": "before/retained.nc"}
    analyse(case_in(shared_path, "forgetful", **wind), world, QUIET)
    summary = analyse(case_in(shared_path, "both", **wind | retaining), world, QUIET)
    assert summary["retained"] == {"read": 1, "expired": 0, "used": 1, "written": 2}
    assert summary["forcing"]["rms"]["eastward_stress"] > 0
    assert {"retained.nc", "corrections.nc"} <= set(summary["files"])
    both, forgetful = (
        read_fields(shared_path / name / "increment.nc")["temperature"] for name in ("both", "forgetful")
    )
    assert 0 < both[1, 5, 4] < 0.75 * forgetful[1, 5, 4]
    wind["forcing_control"]["initial_state"] = False
    warnings = analyse(case_in(shared_path, "idle", **wind | retaining), world, QUIET)["warnings"]
    assert "The retained observations depend only on the state, which is not controlled." in warnings


@pytest.mark.parallel
def test_a_registered_variable_has_a_covariance_whatever_the_registrys_order():
    oxygen = Quantity("T", True, "mmol m-3", "dissolved oxygen")
    columns = []
    for registry in (
        VARIABLES.plus("oxygen", oxygen),
        Variables({"oxygen": oxygen, **dict(reversed([*VARIABLES.items()]))}),
    ):
        grid = Grid(flat_mesh((150, 182), (-16, 16), nz=3), Communicator.world(), registry)
        controls = [ClassicControl({name: 2.0}, Scales.from_cells(grid, 4), 1.0) for name in ("oxygen", "temperature")]
        U, x = ClassicError(stratified(grid), controls, BalanceSettings()).U, Fields(grid)
        x["oxygen"][1] = x["temperature"][1] = grid.cells() == 16 * 33 + 16
        column = (U @ U.T).forward(x)
        assert grid.whole(column["oxygen"])[1, 16, [16, 20]] == pytest.approx([4, 4 * np.exp(-0.5)], rel=0.05)
        columns.append([grid.fingerprint(column[name]) for name in sorted(registry)])
    assert columns[0] == columns[1]


def test_only_the_settings_know_a_scheme_by_its_name():
    tested = re.compile(r"""scheme\S* *(==|!=|in|not in) *[("']""")
    assert not [path for path in (ROOT / "parda").rglob("*.py") if tested.search(path.read_text())]

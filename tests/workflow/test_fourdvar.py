"""4D-Var from case files: against 3D-Var, against the flow, and against the nonlinear model."""

import numpy as np
import pytest
from grids import flat_mesh, rough_mesh
from small_cases import DAY, START, assert_same, case_in, read_fields, write_case, write_seen

from parda.errors import InputError
from parda.formats.results.fields import TrajectoryWriter
from parda.grid.fields import State
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VARIABLES
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.analysis import analyse
from parda.workflow.checking import check
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose

QUIET = Progress()


def run(folder, output="out", progress=QUIET, resume=False, **keys):
    return analyse(case_in(folder, output, **{"scheme": "4dvar"} | keys), Communicator.world(), progress, resume)


def prepared(folder, **keys):
    case = case_in(folder, **{"scheme": "4dvar"} | keys)
    return pose(case, load_background(case, Communicator.world(), QUIET), QUIET)


@pytest.mark.parallel
def test_with_all_observations_at_the_start_it_is_3dvar(shared_path):
    seen = [(0, 158.5, 3, 120, "temperature", 21.5), (0, 161, 1, 200, "salinity", 35.5), (0, 164, -4, 0, "ssh", 0.1)]
    write_case(shared_path, seen)
    three, four = run(shared_path, "three", scheme="3dvar"), run(shared_path, "four")
    assert four["cost"] == pytest.approx(three["cost"], rel=1e-12)
    assert_same(shared_path / "three/increment.nc", shared_path / "four/increment.nc", 1e-12)


@pytest.mark.parametrize("speed", [1.0, -1.0])
def test_a_late_observation_corrects_the_water_upstream(shared_path, speed):
    """The user's trajectory is a uniform current. Salinity without a gradient is only carried, and by u t."""
    days = 4
    mesh = flat_mesh((150, 174), (-3, 3), 1.0, nz=2, dz=80.0)
    domain, _ = write_case(shared_path, [(days - 1e-4, 162, 0, 40, "salinity", 35.01)], mesh)
    grid = domain.grid
    values = {"temperature": 20.0 * grid.mask(), "salinity": 35.0 * grid.mask(), "u": speed * grid.mask("U")}
    writer = TrajectoryWriter(shared_path / "background.nc", domain, [START, START + days * DAY])
    for index in range(2):
        writer.write(index, State(grid, values))
    keys = {"window__days": days, "covariance__temperature__sigma": 0, "covariance__ssh__sigma": 0}
    summary = run(shared_path, covariance__salinity__sigma=0.5, **keys)
    change = read_fields(shared_path / "out/increment.nc")["salinity"][0, 3]
    centre = np.average(mesh.longitude[0], weights=change**2)
    assert centre - 162 == pytest.approx(-speed * days * DAY / 111_195, rel=0.1)
    # With one observation J falls by the factor that its departure does, if the increment was carried to it.
    fit, cost = summary["fit"][0], summary["cost"]
    assert fit["mean_after"] / fit["mean_before"] == pytest.approx(cost[-1] / cost[0], rel=1e-9)


@pytest.mark.parallel
def test_check_passes_the_adjoint_and_tangent_tests_over_rough_relief(shared_path):
    rng = np.random.default_rng(0)
    kinds = {"temperature": 20, "salinity": 35, "ssh": 0.1, "u": 0.1, "v": -0.1}
    seen = [(rng.random(), rng.uniform(22, 75), rng.uniform(-15, 22), 6, *kind) for kind in [*kinds.items()] * 8]
    write_case(shared_path, seen, rough_mesh("walls", ny=12, nx=15, nz=4))
    findings = check(case_in(shared_path, scheme="4dvar"), Communicator.world(), QUIET)
    errors = {test.name: test.error for test in findings.tests if test.passed}
    assert findings.counts["used"] > 15 and len(errors) == len(findings.tests)
    assert max(errors["adjoint of the whole chain G"], errors["adjoint of M, the model"]) < 1e-12
    assert 0 < errors["tangent of the model"] < 1e-3


def test_the_linear_operator_predicts_a_rerun_with_the_same_mixing(shared_path):
    write_case(shared_path)
    analysis = prepared(shared_path)
    change = analysis.covariance.on(VARIABLES).increment(analysis.covariance.on(VARIABLES).U.domain.random(1))
    change.values *= 1e-4
    system, observer = analysis.system, analysis.problem.propagator
    HM, before = observer.linearise(None)
    predicted, persisted = HM.forward({"state": change}).values, system.H.forward(change).values.copy()
    states, start = [], analysis.background.state.plus(change)
    analysis.model.run(start, START, START + DAY, at=range(9), visit=lambda _, x: states.append(x), frozen=observer.M)
    assert analysis.model.step == DAY // 8
    system.compare(Trajectory(START + DAY // 4 * np.arange(5), states[::2].__getitem__))
    found = before.values - system.innovation.values
    assert np.linalg.norm(predicted - found) < 1e-3 * np.linalg.norm(persisted - found)


class Interrupted(Progress):
    def __init__(self, at):
        self.at = at

    def iteration(self, number, cost, gradient_reduction):
        if number == self.at:
            raise KeyboardInterrupt


@pytest.mark.parallel
def test_resuming_in_the_second_outer_loop_and_refusing_another_model(shared_path):
    write_case(shared_path)
    keys = {"solver__outer_loops": 2, "solver__iterations": 2, "solver__checkpoint_every": 1}
    whole = run(shared_path, "whole", **keys)
    with pytest.raises(KeyboardInterrupt):
        run(shared_path, progress=Interrupted(4), **keys)
    with pytest.raises(InputError, match=r"other inputs \(model\)"):
        run(shared_path, resume=True, model__bottom_drag=1e-3, **keys)
    assert run(shared_path, resume=True, **keys)["cost"] == whole["cost"]
    assert_same(shared_path / "whole/increment.nc", shared_path / "out/increment.nc")
    assert all(fit["rms_after"] < fit["rms_before"] for fit in whole["fit"])


def test_velocity_is_a_control_only_when_asked_for_or_observed(shared_path):
    def controls(**keys):
        return [name for each in prepared(shared_path, **keys).covariance.all_components for name in each.variables]

    write_case(shared_path, [(0.5, 158, 3, 120, "temperature", 21.5)])
    for keys in ({"scheme": "3dvar"}, {"model__kind": "persistence"}):
        assert list(prepared(shared_path, **keys).covariance.U.domain.blocks) == ["temperature"]
    assert controls() == ["temperature", "salinity", "ssh"]
    assert controls(covariance__velocity__sigma=0.1)[3:] == ["u", "v"]
    write_seen(shared_path / "seen.csv", [(0.5, 158, 3, 120, "u", 0.1)])
    assert controls()[3:] == ["u", "v"]


def test_the_memory_estimate_counts_the_trajectory(shared_path):
    write_case(shared_path)
    short, long = prepared(shared_path), prepared(shared_path, window__days=5)
    kept = long.problem.propagator.M.checkpoints.bytes - short.problem.propagator.M.checkpoints.bytes
    assert long.expected_bytes - short.expected_bytes == pytest.approx(kept, rel=0.1)


def test_windows_that_are_missing_or_fit_no_step(shared_path):
    write_case(shared_path)
    with pytest.raises(InputError, match="4D-Var needs a window"):
        analyse(case_in(shared_path, scheme="4dvar").model_copy(update={"window": None}), Communicator.world(), QUIET)
    with pytest.raises(InputError, match=r"window\.days in whole hours"):
        run(shared_path, window__days=1.00001)
    assert run(shared_path, window__days=11 / 24)["observations"]["used"] == 2

"""An ensemble and a biased source in the other schemes, through an empty window, and across a stop."""

import numpy as np
import pytest
from small_cases import CASE, assert_same, case_in, read_fields, write_case, write_seen, write_text

from parda.cycling.run import cycle
from parda.errors import InputError
from parda.formats.results.fields import write_state
from parda.grid.fields import Fields
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.workflow.analysis import analyse
from parda.workflow.checking import check

SATELLITE = [(day, 154.0 + 2 * n, 1.0 - n, 0, "sst", 26.0) for day in (0.5, 2.5) for n in range(6)]


@pytest.fixture
def folder(shared_path):
    domain, state = write_case(shared_path)
    for n in range(3):
        change = Fields.random(domain.grid, seed=n)
        change.values *= 0.1
        write_state(shared_path / f"member{n}.nc", domain, state.plus(change))
    write_seen(shared_path / "satellite.csv", SATELLITE)
    more = '[[observations]]\nfiles = ["satellite.csv"]\nbias = true\n[ensemble]\nfiles = ["member*.nc"]\n'
    write_text(shared_path / "case.toml", CASE + more)
    return shared_path


def run(folder, output="out", progress=None, resume=False, **keys):
    return analyse(case_in(folder, output, **keys), Communicator.world(), progress or Progress(), resume)


@pytest.mark.parametrize("keys", [{"scheme": "4dvar"}, {"solver__outer_loops": 2, "output__error_members": 1}])
def test_other_schemes_fit_the_satellite(folder, keys):
    fit = {row["variable"]: row for row in run(folder, **keys)["fit"]}["sst"]
    assert fit["rms_after"] < 0.2


def test_the_chain_has_its_adjoint(folder):
    assert all(test.passed for test in check(case_in(folder), Communicator.world(), Progress()).tests)


def test_timely_oi_takes_the_ensemble_and_refuses_the_bias(folder):
    with pytest.raises(InputError, match="bias = true"):
        run(folder, scheme="toi")
    assert run(folder, scheme="toi", **{"observations.1.bias": False})["ensemble"]["members"] == 3


def test_a_silent_sensor_keeps_its_bias(folder):
    case = case_in(folder, cycle__count=3, model__kind="persistence")
    records = cycle(case, Communicator.world(), Progress())
    assert [len(record["bias"]) for record in records] == [1, 0, 1]
    first, second = (read_fields(folder / f"out/cycle-00{n}/bias.nc", ["sst_bias_1"])["sst_bias_1"] for n in (1, 2))
    assert first.any() and np.array_equal(first, second)


@pytest.mark.parallel
def test_a_stopped_run_resumes_with_the_same_bits(folder):
    class Stop(Progress):
        def iteration(self, number, *_):
            if number == 3:
                raise InputError.shared("stopped")

    run(folder, "whole")
    with pytest.raises(InputError, match="stopped"):
        run(folder, progress=Stop(), solver__checkpoint_every=1)
    assert (folder / "out/checkpoint").is_dir()
    run(folder, resume=True)
    assert_same(folder / "out/increment.nc", folder / "whole/increment.nc")

"""The headline benchmark runs, on a grid small enough for a test."""

import parda
from parda.bench import operational
from parda.parallel.communicator import Communicator
from parda.progress import Progress


def test_it_analyses_all_three_kinds_of_data_to_convergence(ferret, tmp_path):
    figures = operational.run(tmp_path, 5, 6, True, Communicator.world(), Progress())
    assert figures["converged"] and figures["observations_used"] > 4000
    assert figures["times_faster_than_classic"] == figures["classic"]["seconds"]["total"] / figures["seconds"]["total"]
    case = parda.load_case(tmp_path / "case.toml")
    assert not case.solver.model_fields_set and not case.output.limit_increments

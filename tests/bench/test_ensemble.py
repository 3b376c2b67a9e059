"""The hybrid's benchmark runs, on a grid small enough for a test."""

from parda.bench import ensemble
from parda.parallel.communicator import Communicator
from parda.progress import Progress


def test_both_analyses_converge_and_the_members_memory_is_foreseen(ferret, tmp_path):
    figures = ensemble.run(tmp_path, 6, 6, 3, None, Communicator.world(), Progress())
    assert figures["static"]["converged"] and figures["hybrid"]["converged"]
    assert figures["hybrid"]["expected_memory_gb"] > figures["static"]["expected_memory_gb"]

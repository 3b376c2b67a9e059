"""Running the experiments at the size of a test."""

import shutil
from pathlib import Path
from typing import NamedTuple

import lockstep
import pytest


class Finished(NamedTuple):
    measures: dict
    runs: Path


@pytest.fixture(scope="session")
def run_small(tmp_path_factory):
    """`run_small(name, resolution, levels)`. Figures are built, but their pixels are paid for only if `rendered`."""
    from parda.errors import InputError
    from parda.examples.catalogue import write_example
    from parda.examples.datasets import dataset_path
    from parda.experiments import plots, twin
    from parda.experiments.catalogue import EXPERIMENTS, run_experiment
    from parda.parallel.communicator import Communicator
    from parda.progress import Progress

    try:
        dataset_path("etopo5.cdf")
    except InputError as missing:
        pytest.skip(str(missing))
    examples = {}

    def write_once(name, folder, comm, *size):
        if size in examples:
            comm.on_root(lambda: shutil.copytree(examples[size], folder))
        else:
            write_example(name, folder, comm, *size)
            examples[size] = folder

    def run(name, resolution, levels, rendered=False):
        # A folder whose name would break any path that was taken for a pattern, or put in a case unquoted.
        folder = lockstep.from_first_rank(lambda: tmp_path_factory.mktemp(name)) / 'my "[twin]" *'
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(twin, "write_example", write_once)
            if not rendered:
                patch.setattr(plots, "write_png", lambda _, path: path.touch())
            results = run_experiment(name, folder, Communicator.world(), Progress(), resolution, levels, small=True)
        assert results["figures"] == sorted(f"{figure}.png" for figure in EXPERIMENTS[name].figures.split())
        return Finished(results["measures"], folder / "runs")

    return run


@pytest.fixture
def measures(experiment):
    """Of the module's own `experiment` fixture."""
    return experiment.measures

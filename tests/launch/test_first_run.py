"""The steps of launch/demo fit together."""

import numpy as np
import pytest

from parda.examples import basin
from parda.observations.records import Variable
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.page import write_picture
from parda.report.results import read_results
from parda.settings.loading import read_case
from parda.workflow.analysis import analyse


def test_example_analysis_and_report(run_parda, tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit('the working folder was on the path')")
    written = run_parda("example", "basin", "my case", "--resolution", 2, "--levels", 10, ranks=2, cwd=tmp_path)
    assert (written.returncode, written.stderr, written.stdout.count("synthetic")) == (0, "", 1)
    too_soon = run_parda("report", "my case/out", ranks=2, cwd=tmp_path)
    assert too_soon.returncode == 2 and too_soon.stderr.count("\n") == 1 and "summary.json" in too_soon.stderr

    summary = analyse(read_case(tmp_path / "my case/case.toml"), Communicator.alone(), Progress())
    results = read_results(tmp_path / "my case/out")
    samples = {sample.variable: sample for sample in results.departures.assimilated}
    for row in summary["fit"]:
        assert samples[Variable[row["variable"].upper()]].fit().rms_after[0] == pytest.approx(row["rms_after"])
    sea_level = samples[Variable.SSH]
    truth = basin.truth(Variable.SSH, sea_level["longitude"], sea_level["latitude"], sea_level["depth"])
    assert np.linalg.norm(sea_level["analysis"] - truth) < 0.6 * np.linalg.norm(sea_level["background"] - truth)
    assert write_picture(results.folder).read_bytes().startswith(b"\x89PNG")

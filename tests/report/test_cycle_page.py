"""The page of a cycle."""

import re

import pytest
from small_cases import SEEN, case_in, write_case

from parda.cycling.run import cycle
from parda.errors import InputError
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.report.cycle import budgets, read_cycles
from parda.report.markup import number
from parda.report.page import write_report
from parda.workflow.analysis import analyse


def test_the_page_shows_the_series_and_the_budgets_numbers(tmp_path):
    write_case(tmp_path, SEEN[:3])  # none in the second window
    records = cycle(case_in(tmp_path, cycle__count=2), Communicator.world(), Progress())
    text = write_report(tmp_path / "out").read_text()
    assert re.findall("<h2>(.*?)</h2>", text) == [
        "Overview",
        "Departures",
        "Sources",
        "Mean increments",
        "Budgets",
        "Thermocline",
    ]
    assert text.count("<img") == 4 and "Cycle 2: No observation was used" in text
    terawatts = records[0]["budget"]["heat"]["increment"] / (2 * 86_400) / 1e12
    assert re.search(r"Increment</td><td[^>]*>([^<]*)", text)[1] == number(terawatts)


def test_no_budget_without_the_model_and_no_cycles_after_a_later_analysis(tmp_path):
    write_case(tmp_path)
    case = case_in(tmp_path, cycle__count=1, model__kind="persistence")
    cycle(case, Communicator.world(), Progress())
    assert not list(budgets(read_cycles(tmp_path / "out")))
    record = tmp_path / "out/cycle-001/cycle.json"
    record.write_text(record.read_text().replace("persistence", "other"))
    with pytest.raises(InputError, match=r"cycle\.json does not match its checksum"):
        write_report(tmp_path / "out")
    analyse(case, Communicator.world(), Progress())
    assert read_cycles(tmp_path / "out") == []

"""`defaults = "classic"` in a case, and in the digests of its keys."""

from pathlib import Path

import pytest

from parda.settings.classic import CLASSIC, with_classic
from parda.settings.loading import build_case
from parda.storage.identity import changed_keys


def case_of(**table):
    return build_case({"background": {"files": ["unread.nc"]}} | table, Path("/case"))


def test_classic_values_fill_only_the_keys_that_are_not_given():
    case = case_of(defaults="classic", screening={"spike_check": True})
    assert (case.screening.spike_check, case.screening.stuck_check, case.screening.buddy_check) == (True, False, None)
    assert case.output.directory == Path("/case/out")
    assert case_of().screening.stuck_check


def test_every_classic_value_is_that_of_a_case_that_writes_it():
    table = {}
    for key, value in CLASSIC.items():
        *parents, name = key.split(".")
        node = table
        for parent in parents:
            node = node.setdefault(parent, {})
        node[name] = value
    assert case_of(**table).model_dump() == with_classic(case_of()).model_dump() != case_of().model_dump()


@pytest.mark.parametrize(
    ("defaults", "changed"), [("classic", {"spike_check": True}), ("current", {"stuck_check": False})]
)
def test_digests_take_the_keys_that_differ_from_the_cases_own_defaults(defaults, changed):
    case = case_of(defaults=defaults, screening={"spike_check": True, "stuck_check": False})
    assert changed_keys(case, "screening") == changed_keys(case)["screening"] == changed
    assert not {"defaults", "balance", "covariance", "solver"} & set(changed_keys(case))

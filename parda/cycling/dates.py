"""Whether what an external model hands back is of the next window."""

from parda.errors import InputError
from parda.formats.models.recognition import find_states
from parda.formats.times import utc_stamp
from parda.parallel.communicator import Communicator
from parda.settings.case import Case
from parda.workflow.dating import SLACK_SECONDS, could_be


def check_date(comm: Communicator, case: Case, own_time: int | None) -> str | None:
    """Refuse the background of a cycle's case if it is of another time, or return a warning. Collective.

    `own_time` is the last background's time plus the cycle's step. A model whose dates are not the case's, as in a
    spin-up from year 1, is right to hand that back.
    """
    assert case.window
    start, end = case.window.seconds
    catalogue = find_states(comm, case.background)
    if catalogue.times is None:
        return "The model's files state no date, so parda cannot check that they are of the next window."
    source = catalogue.records["temperature"][-1].source
    first, last = catalogue.times[[0, -1]].tolist()

    def covers(time: int) -> bool:
        return could_be([(first, last), *source.may_be], time)

    if covers(start):
        return None
    dated = utc_stamp(first)[: 10 if source.states_day_only else None] + (f" to {utc_stamp(last)}" * (last > first))
    found = f"{source.path} is dated {dated}, but the next window starts at {utc_stamp(start)}."
    if start < first < end - SLACK_SECONDS:
        return None if last > first else f"{found} It lies within that window, so it is used."
    if own_time is not None and covers(own_time):
        return f"{found} It is one cycle later than the last background, so it is used."
    hint = "; in NEMO, hand back the restart, or set nitbkg to the last step" * source.states_day_only
    raise InputError.shared(f"{found} Have the model write its state at {{end}}{hint}.")

"""The terms of a case's own observation operators. Every call is collective."""

import runpy
import traceback
from collections.abc import Iterator

import numpy as np

from parda.errors import InputError
from parda.formats.netcdf import first_bytes
from parda.grid.variables import Variables
from parda.observations.custom import CheckedOperator
from parda.observations.records import NO_TIME
from parda.progress import Progress
from parda.schemes.problem import Problem
from parda.schemes.terms.custom import CustomObservations
from parda.settings.case import Case
from parda.settings.held import held
from parda.settings.observations import OperatorSource
from parda.workflow.inputs import Background


def custom_terms(case: Case, background: Background, progress: Progress) -> list[CustomObservations]:
    comm, terms = background.domain.grid.comm, list[CustomObservations]()
    for number, source in enumerate(case.operators):
        with comm.together():
            operator = _load(source, f"operators.{number}", background.state.grid.variables) if comm.is_root else None
            if operator:
                _require_in_window(operator, case)
                if operator.name in [term.title for term in terms]:
                    raise InputError(f"Two operators are named {operator.name!r}. Give each its own name.")
        terms.append(CustomObservations(operator, background.trajectory, background.state, progress))
    return terms


def operator_errors(problem: Problem) -> Iterator[tuple[str, str, float, float]]:
    """Each operator's name, "adjoint" or "tangent", that test's error, and its limit."""
    for term in problem.terms:
        if isinstance(term, CustomObservations):
            yield from ((term.title, test, *figures) for test, figures in term.errors().items())


def require_sound_operators(problem: Problem, progress: Progress) -> None:
    """A wrong adjoint misleads the minimiser. An approximate tangent only slows the outer loops."""
    for name, test, error, limit in operator_errors(problem):
        fault = f"The {test} of the operator {name!r} is wrong by {error:.1e}, and the limit is {limit:.0e}."
        if error > limit and test == "adjoint":
            raise InputError.shared(f"{fault} Make it the transpose of the tangent.")
        if error > limit:
            progress.warn(f"{fault} It should be the derivative of `observe`.")


def _load(source: OperatorSource, key: str, variables: Variables) -> CheckedOperator:
    """Not collective."""
    if (given := held(source.file)) is not None:
        return CheckedOperator(given, key, variables)
    first_bytes(source.file)
    try:
        names = runpy.run_path(str(source.file))
        if source.name not in names:
            raise InputError(f"{key}.name: {source.file} defines no {source.name}. Name its class or function.")
        made = names[source.name](**source.options)
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename == str(source.file)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise InputError(f"{key}: {source.file}{line}: {type(error).__name__}: {error}") from error
    return CheckedOperator(made, f"{key}: what {source.name} makes", variables)


def _require_in_window(operator: CheckedOperator, case: Case) -> None:
    if case.window:
        times, (start, end) = operator.points["time"], case.window.seconds
        if (outside := np.flatnonzero((times != NO_TIME) & ((times < start) | (times >= end)))).size:
            raise InputError(f"{operator.describe(outside[0])} has a time outside the window. Leave it out.")

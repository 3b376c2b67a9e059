"""What the placeholders of `model.command` stand for in one cycle."""

from pathlib import Path

from parda.cycling.schedule import Schedule
from parda.errors import InputError
from parda.formats.models.interface import Steps
from parda.formats.models.recognition import MODELS, background_model
from parda.formats.models.restarts import RESTART_FOLDER
from parda.formats.results.corrected_forcing import PERTURBATIONS
from parda.formats.times import utc_stamp
from parda.settings.case import Case
from parda.workflow.inputs import Background

_OF_STEPS = {"steps", "first_step", "last_step"}


def placeholders(
    case: Case, background: Background, schedule: Schedule, number: int, folder: Path, member: int = 0
) -> dict[str, str]:
    """All but {output}, which each attempt has its own of. One that cannot be given is an error. Collective."""
    comm, folder = background.domain.grid.comm, folder.absolute()
    reader, taken_by = background_model(comm, case.background), MODELS[background.domain.model].increment_files
    catalogue = reader.catalogue(comm, case.background)
    path = catalogue.records["temperature"][background.index].source.path
    for name in ("analysis", "restart"):
        if case.model.uses(name) and not getattr(case.output, name):
            raise InputError.shared(
                f"model.command uses {{{name}}}, which output.{name} = false leaves out. Change either."
            )
    if case.model.uses("model_increment") and not taken_by:
        raise InputError.shared(
            "model.command uses {model_increment}, but only NEMO and MOM6 read a file of increments, and this is not "
            "the grid of either. Use {restart} or {increment}."
        )
    values = {
        "start": utc_stamp(schedule.start(number)),
        "end": utc_stamp(schedule.start(number + 1)),
        "seconds": schedule.step,
        "cycle": number,
        "member": member,
        "perturbations": folder / PERTURBATIONS,
        "background": path.absolute(),
        "analysis": folder / "analysis.nc",
        "increment": folder / "increment.nc",
        "restart": folder / RESTART_FOLDER / path.name,
        "model_increment": folder.joinpath(*taken_by[:1]),
    }
    if any(map(case.model.uses, _OF_STEPS)):
        stated = comm.on_root(lambda: reader.steps(catalogue, background.index))
        values |= _steps(stated, case.model.step_seconds, schedule.step, number, path)
    return {name: str(value) for name, value in values.items()}


def _steps(stated: Steps, step_seconds: float | None, seconds: int, number: int, path: Path) -> dict[str, int]:
    step = step_seconds or stated.seconds
    if not step:
        raise InputError.shared(
            f"model.command counts steps, but {path} does not say how long one is. Set model.step_seconds."
        )
    count = round(seconds / step)
    if count < 1 or abs(count * step - seconds) > 1e-6 * seconds:
        raise InputError.shared(
            f"A cycle of {seconds:,} s is no whole number of the model's steps of {step:g} s. Change its days."
        )
    taken = (number - 1) * count if stated.taken is None else stated.taken
    return {"steps": count, "first_step": taken + 1, "last_step": taken + count}

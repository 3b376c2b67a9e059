"""A run of the model over the window, from a case to its output folder."""

import json
import time
from typing import Any

import numpy as np

from parda.errors import InputError
from parda.formats.results.fields import TrajectoryWriter
from parda.formats.store import writing
from parda.grid.fields import State
from parda.model import Budget
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.storage.output_folder import OutputFolder
from parda.workflow.dynamics import build_model, require_window, warn_if_dated_otherwise
from parda.workflow.inputs import load_background

TRAJECTORY = "trajectory.nc"
BUDGET = "budget.json"
BUDGET_FORMAT = 1


def forecast(case: Case, comm: Communicator, progress: Progress) -> dict[str, Any]:
    """Write the daily trajectory, and the budgets if the case has a region for them. Collective.

    Returns the "steps", their length "step_seconds", the "seconds" that the run took, and any "budget".
    """
    started = time.perf_counter()
    if case.model.kind != "primitive-equation":
        raise InputError.shared(
            f'model.kind = "{case.model.kind}" is for `parda cycle`. Remove it to run parda\'s model.'
        )
    start, end = require_window(case, "A forecast")
    with OutputFolder(comm, case.output.directory).opened() as folder:
        background = load_background(case, comm, progress)
        warn_if_dated_otherwise(background, start, progress)
        model = build_model(case, background, start, end, progress)
        budget = Budget(model, case.model.budget) if case.model.budget else None
        steps = model.steps(start, end)
        daily = sorted({*range(0, steps, DAY // model.step), steps})
        writer = TrajectoryWriter(folder.draft(TRAJECTORY), background.domain, start + model.step * np.array(daily))

        def write(step: int, state: State) -> None:
            with comm.clock.section("write"):
                writer.write(daily.index(step), state)
            progress.advance(step / max(steps, 1))

        progress.stage(f"Running {steps:,} steps of {model.step} s")
        model.run(background.state, start, end, at=daily, visit=write, budget=budget)
        totals = budget.totals() if budget else None

        def write_budget() -> None:
            with writing(folder.path / BUDGET):
                folder.draft(BUDGET).write_text(
                    json.dumps({"format": BUDGET_FORMAT, **(totals or {})}, indent=1) + "\n"
                )

        if totals:
            comm.on_root(write_budget)
        folder.publish([BUDGET])
    return {"steps": steps, "step_seconds": model.step, "seconds": time.perf_counter() - started, "budget": totals}

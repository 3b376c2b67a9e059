"""The Pacific example as a twin: a run of the model stands for the truth, and is observed with known errors."""

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parda.covariance.moments import Variance
from parda.examples.catalogue import write_example
from parda.examples.folder import CASE
from parda.experiments.outcome import Setup
from parda.formats.gridded.parameters import read_parameter
from parda.formats.observations import write_table
from parda.formats.results.fields import write_parameters, write_state
from parda.formats.store import writing
from parda.grid.fields import State
from parda.grid.variables import VARIABLES
from parda.model import OceanModel
from parda.model.ocean import Visitor
from parda.observations import ObservingSystem
from parda.parallel.hashing import random_normal
from parda.schemes.propagators.linear_model import ModelWindow
from parda.settings.case import Case
from parda.settings.inputs import DAY
from parda.settings.loading import read_case
from parda.settings.observations import Screening
from parda.storage.output_folder import SUMMARY
from parda.workflow.forecast import build_model
from parda.workflow.inputs import load_background

_OCEAN = "ocean"


def seconds(date: str) -> int:
    return int(np.datetime64(date, "s").astype(np.int64))


START = seconds("1986-01-01")  # an El Niño follows, as in the papers' years


class Twin:
    """The example's files in `setup.runs`/ocean. Its real winds last from 1982 to 1992. All calls are collective.

    A model takes the targets of its sponges and of salinity restoring from its `reference`, and a case's model from
    the case's first background. So give a truth that same state as its reference, or the two models differ.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self.comm = setup, setup.comm
        setup.progress.stage("Writing the Pacific example")
        write_example("pacific", setup.runs / _OCEAN, self.comm, setup.resolution, setup.levels)
        self.example = self.comm.on_root(lambda: read_case(setup.runs / _OCEAN / CASE))
        self._climatology = load_background(self.example, self.comm, setup.progress)
        self.domain, self.grid = self._climatology.domain, self._climatology.domain.grid

    def model(self, start: int, end: int, reference: State | None = None, case: Case | None = None) -> OceanModel:
        """The example's model, or that of one of its cases, for runs within these times."""
        background = dataclasses.replace(self._climatology, state=reference or self._climatology.state)
        return build_model(case or self.example, background, start, end, self.setup.progress)

    def spun_up(self, time: int, days: int = 365, case: Case | None = None) -> State:
        """The state after so many days of wind, from the climatology at rest."""
        start = time - days * DAY
        model = self.model(start, time, case=case)
        self.setup.progress.stage(f"Spinning up for {days} days")
        return model.run(self._climatology.state, start, time)

    def observe(
        self,
        model: OceanModel,
        state: State,
        start: int,
        end: int,
        records: np.ndarray,
        seed: int | None = None,
        at: Iterable[int] = (),
        visit: Visitor | None = None,
    ) -> tuple[np.ndarray, State]:
        """Run the truth. Return, on all ranks, the records that lie in the sea with its values, and its last state.

        All ranks give all `records`, as `examples.pacific.observing_array` makes them. With a `seed`, noise of their
        stated errors is added. `at` and `visit` are as in `OceanModel.run`.
        """
        self.setup.progress.stage("Running and observing the truth")
        records = records.copy()
        records["order"] = np.arange(records.size)
        system = ObservingSystem(self.grid, records[self.comm.rank :: self.comm.size], Screening())
        window, wanted = ModelWindow(model, start, end), set(at)
        with system.comparing(window.times) as compare:
            needed = {step: index for index, step in enumerate(window.steps) if compare.needs(index)}

            def look(step: int, truth: State) -> None:
                self.setup.progress.advance(step / window.steps[-1])
                if step in needed:
                    compare(needed[step], truth)
                if visit and step in wanted:
                    visit(step, truth)

            last = model.run(state, start, end, at=wanted | set(needed), visit=look)
        for order, values in self.comm.gather_all((system.records["order"], system.background)):
            records["value"][order] = values
        if seed is not None:
            records["value"] += records["error"] * random_normal(records["order"], seed)
        return records[np.isfinite(records["value"])], last

    def write_variability(
        self, file: str, names: Sequence[str], model: OceanModel, state: State, start: int, samples: range
    ) -> State:
        """Run until START, and write these variables' standard deviations over the steps in `samples`."""
        moments = {name: Variance(self.grid, VARIABLES[name].point) for name in names}

        def add(_: int, now: State) -> None:
            for name, moment in moments.items():
                moment.add(now[name])

        last = model.run(state, start, START, at=samples, visit=add)
        self.write_deviations(file, {name: np.sqrt(moment.variance()) for name, moment in moments.items()})
        return last

    def write_deviations(self, file: str, sigmas: Mapping[str, np.ndarray]) -> None:
        """A file for the keys `covariance.*.sigma`, from tile fields by variable."""
        fields = {
            f"{n}_sigma": (sigma, VARIABLES[n].units, f"standard deviation of {n}") for n, sigma in sigmas.items()
        }
        write_parameters(self.setup.runs / file, self.domain, fields)

    def read_increment(self, folder: Path, name: str) -> np.ndarray:
        field = read_parameter(self.domain, folder / "increment.nc", [name], VARIABLES[name].point)
        assert field is not None
        return field

    def read_summary(self, folder: Path) -> dict[str, Any]:
        return self.comm.on_root(lambda: json.loads((folder / SUMMARY).read_bytes()))

    def write_state(self, name: str, state: State, time: int) -> None:
        write_state(self.setup.runs / name, self.domain, state, time)

    def write_observations(self, name: str, records: np.ndarray) -> None:
        def write() -> None:
            with writing(self.setup.runs / name):
                write_table(self.setup.runs / name, records)

        self.comm.on_root(write)

    def case(self, name: str, keys: Mapping[str, Any]) -> Case:
        """Write and read NAME.toml: the example's model, classic defaults, output in NAME/, and these dotted keys.

        Paths are relative to `setup.runs`. A key whose value is None is removed.
        """
        example = self.example.model
        model = example.model_dump(exclude_defaults=True) | example.model_dump(include={"richardson", "state_mixing"})
        merged = dict(_dotted({"defaults": "classic", "model": model, "output": {"directory": name}})) | dict(
            _dotted(keys)
        )
        lines = [f"{key} = {self._toml(value)}\n" for key, value in merged.items() if value is not None]
        path = self.setup.runs / f"{name}.toml"

        def write_and_read() -> Case:
            with writing(path):
                path.write_text("".join(lines), encoding="utf-8")
            return read_case(path)

        return self.comm.on_root(write_and_read)

    def whole(self, field: np.ndarray, name: str = "temperature") -> np.ndarray:
        """A tile field of this variable as the whole of this small grid, on all ranks, with NaN on land."""
        return self.grid.whole(np.where(VARIABLES[name].mask(self.grid), field, np.nan))

    def _toml(self, value: Any) -> str:
        if isinstance(value, Mapping):
            return "{ " + ", ".join(f"{key} = {self._toml(part)}" for key, part in value.items()) + " }"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(map(self._toml, value)) + "]"
        if isinstance(value, Path):
            value = str(value.relative_to(self.setup.runs) if value.is_absolute() else value)
        return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value

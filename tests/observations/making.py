"""Records and observing systems for tests."""

import numpy as np
from grids import stratified

from parda.grid.fields import State
from parda.grid.trajectory import Trajectory
from parda.grid.variables import VARIABLES
from parda.observations import ObservingSystem
from parda.observations.checks import check_records
from parda.observations.records import Status, Variable, new_records
from parda.settings.classic import CLASSIC
from parda.settings.observations import Screening, Source

DAY = 86_400
_UNCHECKED = {key.removeprefix("screening."): off for key, off in CLASSIC.items() if key.startswith("screening.")}


def source(**keys):
    return Source(files=["unread"], **keys)


def records_of(**columns):
    """Checked records in the given order; by default potential temperatures with an error of 1."""
    columns = {"variable": Variable.POTENTIAL_TEMPERATURE, "error": 1.0, "value": 10.0, "time": 0} | columns
    count = max(np.size(column) for column in columns.values())
    records = new_records(count, order=np.arange(count), **columns)
    check_records(records, source(), None)
    return records


def scattered(count, seed=0, longitude=(-180, 180), latitude=(-20, 28), depth=500):
    """All variables at random places and times, with crowds that share cells."""
    rng = np.random.default_rng(seed)
    variable = rng.integers(0, Variable.SLA, count)
    crowd = rng.integers(0, count // 4, count)
    return records_of(
        variable=variable,
        longitude=rng.uniform(*longitude, count)[crowd] + rng.normal(0, 0.5, count),
        latitude=rng.uniform(*latitude, count)[crowd] + rng.normal(0, 0.5, count),
        depth=depth * rng.random(count) ** 3,
        time=rng.integers(0, 3 * DAY, count),
        period=DAY * (rng.random(count) < 0.2),
        value=np.array([20, 20, 35, 26, 0, 0, 0])[variable] + rng.normal(0, 1, count),
        error=rng.uniform(0.5, 2, count),
        anomaly=variable == Variable.SSH,
    )


def uniform(grid, temperature=10.0, salinity=35.0, **kinds):
    return State(grid, {"temperature": temperature * grid.mask(), "salinity": salinity * grid.mask()}, **kinds)


def system_of(grid, records, background=None, sources=(), deviation=1.0, move=None, plain=True, **screening):
    """A screened system, by default without any check or merging. Ranks start with arbitrary shares."""
    settings = Screening(**{"background_check": False, "superob": False} | (_UNCHECKED if plain else {}) | screening)
    system = ObservingSystem(grid, records[grid.comm.rank :: grid.comm.size], settings, sources, move)
    background = stratified(grid) if background is None else background
    system.compare(background if isinstance(background, Trajectory) else Trajectory.constant(background))
    system.screen({name: np.full(VARIABLES[name].shape(grid), deviation, np.float32) for name in system.variables})
    return system


def in_order(comm, keys, values):
    """All ranks' values, sorted by their keys."""
    keys, values = (np.concatenate(comm.gather_all(np.array(column))) for column in (keys, values))
    return values[np.argsort(keys)]


def of_records(system, values):
    return in_order(system.comm, system.records["order"], values)


def of_entries(system, values):
    return in_order(system.comm, system.keys, values)


def statuses(system):
    return [Status(code).name.lower() for code in of_records(system, system.records["status"])]

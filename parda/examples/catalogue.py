"""The examples by name, and writing one."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from parda.errors import InputError
from parda.examples import basin, globe, pacific
from parda.examples.folder import replacing
from parda.parallel.communicator import Communicator

LEVELS = (2, 300)


class Example(NamedTuple):
    # (empty folder, comm, resolution, levels) -> what to tell the user. Collective.
    write: Callable[[Path, Communicator, float, int], str]
    resolution: float
    levels: int
    resolutions: tuple[float, float]  # the finest and the coarsest


EXAMPLES = {
    "global": Example(globe.write, 1.0, 31, (0.08, 10.0)),
    "pacific": Example(pacific.write, 1.0, 25, (0.1, 10.0)),
    "basin": Example(basin.write, 1.0, 16, (0.05, 5.0)),
}


def write_example(
    name: str, folder: Path, comm: Communicator, resolution: float | None = None, levels: int | None = None
) -> str:
    """Write `folder/case.toml` and its inputs, the same on any rank count, and describe them. Collective."""
    with comm.together():
        if name not in EXAMPLES:
            raise InputError(f"There is no example {name!r}. Choose from: {', '.join(EXAMPLES)}.")
        example = EXAMPLES[name]
        resolution = example.resolution if resolution is None else resolution
        levels = example.levels if levels is None else levels
    require_size(name, resolution, example.resolutions, levels, LEVELS)
    with replacing(folder, comm) as draft:
        return example.write(draft, comm, resolution, levels)


def require_size(
    name: str, resolution: float, resolutions: tuple[float, float], levels: int, counts: tuple[int, int]
) -> None:
    for option, value, (least, most) in [("--resolution", resolution, resolutions), ("--levels", levels, counts)]:
        if not least <= value <= most:
            raise InputError.shared(f"{option} {value} is out of range for {name}. Choose from {least:g} to {most:g}.")

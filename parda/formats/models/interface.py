"""What parda asks of an ocean model's files. The defaults suit NetCDF files with CF's conventions."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.formats.gridded.background import read_states
from parda.formats.gridded.catalogue import Catalogue, Record, read_catalogue
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.layout import FileLayout
from parda.grid.fields import Fields, State
from parda.grid.layers import Layers
from parda.grid.mesh import Mesh
from parda.grid.trajectory import Trajectory
from parda.parallel.communicator import Communicator
from parda.settings.inputs import BackgroundSettings


@dataclass(frozen=True)
class Correction:
    """An increment and the state that it corrects, as tile fields on the model's own levels."""

    domain: Domain
    background: State
    increment: Fields
    time: int | None  # at which the increment is valid
    catalogue: Catalogue
    index: int  # of the background among the catalogue's times
    layers: Layers | None = None  # the background's, if its levels differ by column


class Steps(NamedTuple):
    """What a state's files say of the model's time steps."""

    taken: int | None = None
    seconds: float | None = None  # of each


class Model:
    """One model's files. Methods that are given a communicator, a domain or a correction are collective."""

    name: str
    increment_files: tuple[str, ...] = ()  # what `write_increments` may write

    def has_grid(self, path: Path, is_grid_file: bool) -> bool:
        """Whether `grid.file`, or else the first background file, gives this model's grid. It may be of any format."""
        raise NotImplementedError

    def has_state(self, path: Path) -> bool:
        """Whether this background file, which may be of any format, is for this model to read."""
        raise NotImplementedError

    def read_grid(
        self, comm: Communicator, grid_file: Path | None, settings: BackgroundSettings, notes: list[str]
    ) -> tuple[Mesh, FileLayout]:
        """The grid of `grid_file`, or else the background's own. `notes` takes what the user should know."""
        raise NotImplementedError

    def catalogue(self, comm: Communicator, settings: BackgroundSettings) -> Catalogue:
        """The background's variables and times. A subclass of `Source` can give the planes of any format."""
        return read_catalogue(comm, settings)

    def read_states(self, domain: Domain, settings: BackgroundSettings) -> Trajectory:
        """Check that the files fit the domain; a state's values are read each time it is asked for."""
        return read_states(domain, self.catalogue(domain.grid.comm, settings), settings)

    def write_increments(self, folder: Path, correction: Correction) -> None:
        """Write the file from which the model reads an increment, if it has one."""

    def restart_files(self, catalogue: Catalogue, index: int) -> list[Path]:
        """All files of the restart that holds this state. Any other kind of background is refused."""
        raise not_a_restart(catalogue.records["temperature"][index].source.path, "a model that parda knows")

    def correct_restart(self, copies: dict[Path, Path], correction: Correction) -> None:
        """Add the increment to the copy of each of `restart_files`, and leave all else in them as it is."""
        raise NotImplementedError

    def correct_declared(
        self, copies: dict[Path, Path], correction: Correction, name: str, record: Record, change: np.ndarray
    ) -> bool:
        """Likewise for one of the case's own variables, by a `change` in the file's units. False if it cannot."""
        return False

    def steps(self, catalogue: Catalogue, index: int) -> Steps:
        """For the placeholders of `model.command`. Not collective."""
        return Steps()


def not_a_restart(path: Path, model: str) -> InputError:
    return InputError(
        f"output.restart: {path} is not a restart of {model}. "
        "Name the restart of the window's start in background.files, or remove output.restart."
    )

"""Which model's files a case names, judged by their content. Everything here is collective."""

from pathlib import Path

from parda.formats.gridded.catalogue import Catalogue
from parda.formats.gridded.domain import Domain
from parda.formats.models.cf import CF
from parda.formats.models.interface import Model
from parda.formats.models.nemo.model import Nemo
from parda.grid.geometry import Grid
from parda.grid.trajectory import Trajectory
from parda.parallel.communicator import Communicator
from parda.settings.files import expand
from parda.settings.inputs import BackgroundSettings

# The first that recognises a file reads it. CF takes whatever is left.
MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        Nemo(),
        CF(),
    )
}


def read_domain(comm: Communicator, grid_file: Path | None, settings: BackgroundSettings) -> Domain:
    """The grid of `grid_file`, or else that of the background's first temperature."""
    path = grid_file or find_states(comm, settings).records["temperature"][0].source.path
    name = comm.on_root(lambda: next(name for name, model in MODELS.items() if model.has_grid(path, bool(grid_file))))
    notes: list[str] = []
    mesh, layout = MODELS[name].read_grid(comm, grid_file, settings, notes)
    with comm.together():
        domain = Domain(Grid(mesh, comm), layout, model=name)
    for text in notes:
        domain.note(text)
    return domain


def background_model(comm: Communicator, settings: BackgroundSettings) -> Model:
    """It need not be the grid's: a climatology or parda's own analysis can be the background on any grid."""

    def find() -> str:
        first = expand(settings.files, "background.files")[0]
        return next(name for name, model in MODELS.items() if model.has_state(first))

    return MODELS[comm.on_root(find)]


def find_states(comm: Communicator, settings: BackgroundSettings) -> Catalogue:
    return background_model(comm, settings).catalogue(comm, settings)


def read_background(domain: Domain, settings: BackgroundSettings) -> Trajectory:
    """Check that the files fit the domain; a state's values are read each time it is asked for."""
    return background_model(domain.grid.comm, settings).read_states(domain, settings)

"""Which model's files a case names, judged by their content. Everything here is collective."""

import dataclasses
import glob
from collections.abc import Mapping
from pathlib import Path

from parda.formats.gridded.catalogue import Catalogue
from parda.formats.gridded.declared import Records, find_declared, registry_with, with_declared
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.layered import read_layered_states
from parda.formats.models.cf import CF
from parda.formats.models.interface import Model
from parda.formats.models.mitgcm.model import Mitgcm
from parda.formats.models.mom6.model import Mom6
from parda.formats.models.nemo.model import Nemo
from parda.formats.models.parametric import Parametric
from parda.formats.models.roms.model import Roms
from parda.formats.netcdf import variable_names
from parda.grid.fields import State
from parda.grid.mesh import Mesh
from parda.grid.trajectory import Trajectory
from parda.parallel.communicator import Communicator
from parda.settings.files import expand
from parda.settings.inputs import BackgroundSettings
from parda.settings.variables import DeclaredSettings

# The first that recognises a file reads it. CF takes whatever is left.
MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        Mitgcm(),
        Roms(),
        Mom6(),
        Parametric(),
        Nemo(),
        CF(),
    )
}
_NEMO_DEPTHS = {"deptht", "nav_lev"}


def read_domain(comm: Communicator, grid_file: Path | None, settings: BackgroundSettings) -> Domain:
    """The grid of `grid_file`, or else that of the background's first temperature."""
    if (named := grid_file) and glob.has_magic(named.name):  # any piece stands for all
        grid_file = comm.on_root(lambda: named if named.exists() else expand([named], "grid.file")[0])
    path = grid_file or find_states(comm, settings).records["temperature"][0].source.path
    name = comm.on_root(lambda: next(name for name, model in MODELS.items() if model.has_grid(path, bool(grid_file))))
    notes: list[str] = []
    mesh, layout = MODELS[name].read_grid(comm, grid_file, settings, notes)
    domain = Domain.of_files(mesh, layout, comm, name)
    if name == CF.name and comm.on_root(lambda: _is_flat_with_coasts(mesh) and variable_names(path) & _NEMO_DEPTHS):
        notes.append(
            f"All of the sea in {path} reaches its last level, at {mesh.depth[-1]:,.0f} m. If the model has s-levels, "
            "its depths are only nominal, and values land at the wrong depths. Set grid.file to its mesh."
        )
    for text in notes:
        domain.note(text)
    return domain


def _is_flat_with_coasts(mesh: Mesh) -> bool:
    """As output on s-levels looks. A box with a flat floor has land only at its rim."""
    wet = mesh.levels[mesh.levels > 0]
    return bool(wet.min() == wet.max() > 1 and not mesh.levels[2:-2, 2:-2].all())


def background_model(comm: Communicator, settings: BackgroundSettings) -> Model:
    """It need not be the grid's: a climatology or parda's own analysis can be the background on any grid."""

    def find() -> str:
        # A restart may stand beside means that only CF knows, before them or after.
        paths = expand(settings.files, "background.files")
        paths = list(dict.fromkeys([paths[0], paths[-1], *(expand([each], "")[0] for each in settings.files[:20])]))
        return next(name for name, model in MODELS.items() if any(map(model.has_state, paths)))

    return MODELS[comm.on_root(find)]


def model_of_state(comm: Communicator, path: Path) -> Model:
    return MODELS[comm.on_root(lambda: next(name for name, model in MODELS.items() if model.has_state(path)))]


def find_states(comm: Communicator, settings: BackgroundSettings) -> Catalogue:
    return background_model(comm, settings).catalogue(comm, settings)


def declare(domain: Domain, settings: BackgroundSettings, declared: Mapping[str, DeclaredSettings]) -> None:
    """Add a case's own variables to those of the domain's grids, with the units that the background has."""
    comm = domain.grid.comm
    variables = registry_with(declared, declared_records(comm, find_states(comm, settings), settings, declared))
    for grid in filter(None, (domain.grid, domain.grid.own)):
        grid.variables = variables


def declared_records(
    comm: Communicator, catalogue: Catalogue, settings: BackgroundSettings, declared: Mapping[str, DeclaredSettings]
) -> Records:
    return comm.on_root(lambda: find_declared(catalogue, settings, declared)) if declared else {}


def read_background(
    domain: Domain, settings: BackgroundSettings, declared: Mapping[str, DeclaredSettings] | None = None
) -> Trajectory:
    """Check that the files fit the domain; a state's values are read each time it is asked for."""
    model = background_model(domain.grid.comm, settings)
    if domain.own:
        series = read_layered_states(domain, model.catalogue(domain.grid.comm, settings), settings)
    else:
        series = model.read_states(domain, settings)
    if not declared:
        return series
    catalogue = model.catalogue(domain.grid.comm, settings)
    records = declared_records(domain.grid.comm, catalogue, settings, declared)

    def state(index: int) -> State:
        now = {name: each[index] for name, each in records.items()}
        return with_declared(domain, catalogue, series.state(index), now)

    return dataclasses.replace(series, state=state)

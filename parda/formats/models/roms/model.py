"""The states of ROMS and CROCO, and their corrected restart."""

import dataclasses
import functools
from pathlib import Path

import netCDF4
import numpy as np

from parda.errors import InputError
from parda.formats.gridded.catalogue import Catalogue
from parda.formats.gridded.layout import FileLayout
from parda.formats.gridded.staggered import Staggered
from parda.formats.models.copies import add_to_copies, depth_mean, sea_level_change
from parda.formats.models.interface import Correction, not_a_restart
from parda.formats.models.layered import Holding, LayeredModel, find_fields, staggered
from parda.formats.models.parametric import catalogue_on_grid
from parda.formats.models.roms.grid import read_mesh
from parda.formats.models.roms.levels import read_levels
from parda.formats.netcdf import (
    describe,
    dimension_names,
    find_variable,
    open_dataset,
    pieces_of,
    read_values,
    text_attribute,
    variable_names,
)
from parda.formats.times import decode_times, is_time_units, time_units
from parda.grid.mesh import Mesh
from parda.grid.variables import VARIABLES, VELOCITY
from parda.parallel.communicator import Communicator
from parda.parallel.node_memory import once_per_node
from parda.settings.inputs import BackgroundSettings

_NAMES = {"temperature": ["temp"], "salinity": ["salt"], "ssh": ["zeta"], "u": ["u"], "v": ["v"]}
_LEVELS = {"s_rho", "sc_r"}
_TIME_LEVELS = ("two", "three")  # of PERFECT_RESTART
_CALENDARS = {
    "gregorian_proleptic": "proleptic_gregorian",
    "365.2425 days in every year": "proleptic_gregorian",
    "365.25 days in every year": "julian",
    "360.0 days in every year": "360_day",
}


class Roms(LayeredModel):
    name = "ROMS"

    def has_grid(self, path: Path, is_grid_file: bool) -> bool:
        names = variable_names(path)
        return self.has_state(path) or (is_grid_file and "h" in names and bool(names & {"lon_rho", "x_rho"}))

    def has_state(self, path: Path) -> bool:
        dimensions = dimension_names(path)
        return "xi_rho" in dimensions and bool(
            dimensions & _LEVELS or {"zeta"} == variable_names(path) & {"zeta", "temp"}
        )

    def holding(self, path: Path, settings: BackgroundSettings) -> Holding:
        with open_dataset(path) as dataset:
            fields = find_fields(path, dataset, settings, _NAMES)
            # Currents that were turned east and north, on the rho points, are not the model's own.
            fields = {key: each for key, each in fields.items() if key not in VELOCITY or "ward" not in each.name}
            if not fields:
                return Holding({}, None, np.zeros(1))
            first = next(iter(fields.values()))
            cells = first.shape[-2:]
            if (key := next(iter(fields))) in VELOCITY:
                cells = cells[0] + (key == "v"), cells[1] + (key == "u")
            clock, times = _times(first, settings)
            has_positions = {"lon_rho", "lat_rho"} <= dataset.variables.keys()
            sources = {}
            for key, variable in fields.items():
                source = staggered(path, key, variable, cells, _role, times)
                sources[key] = dataclasses.replace(
                    source,
                    units="" if source.units.startswith("nondim") else source.units,
                    position_names=("lon_rho", "lat_rho") if has_positions and key == "temperature" else None,
                )
            count = sources["temperature"].level_count if "temperature" in sources else 0
            return Holding(dict(sources), read_levels(dataset, count) if count else None, clock, _is_restart(dataset))

    def read_grid(
        self, comm: Communicator, grid_file: Path | None, settings: BackgroundSettings, notes: list[str]
    ) -> tuple[Mesh, FileLayout]:
        catalogue = catalogue_on_grid(self, comm, settings)
        source = catalogue.records["temperature"][0].source

        def read() -> tuple[Mesh, list[str]]:
            if catalogue.levels is None:
                raise InputError(
                    f"{source} is not on the s-levels of {grid_file}. Use the model's own history or restart, "
                    "or remove grid.file to analyse the background on its own grid."
                )
            state, log = source.path if isinstance(source, Staggered) else None, list[str]()
            return read_mesh(grid_file or source.path, state, source.level_count, log), log

        mesh, log = once_per_node(comm, read)
        notes += log
        assert catalogue.levels
        order = np.arange(source.level_count)[:: -1 if catalogue.levels.floor_first else 1]
        return mesh, dataclasses.replace(FileLayout.nemo(mesh), levels=order, is_layered=True, has_outer_ring=True)

    def restart_files(self, catalogue: Catalogue, index: int) -> list[Path]:
        sources = [catalogue.records[key][index].source for key in VARIABLES if key in catalogue.records]
        with open_dataset(sources[0].path) as dataset:
            # The model can start from any file with these, such as its history. Packed values could overflow.
            needed = [dataset.variables.get(name) for name in (*(source.name for source in sources), "ubar", "vbar")]
            is_whole = len(sources) == len(VARIABLES) and len({source.path for source in sources}) == 1
            if not is_whole or any(each is None or np.dtype(each.dtype).kind != "f" for each in needed):
                raise not_a_restart(sources[0].path, "ROMS or CROCO, with zeta, ubar, vbar, u, v, temp and salt")
        return [piece.path for piece in pieces_of(sources[0].path)]

    def correct_restart(self, copies: dict[Path, Path], correction: Correction) -> None:
        domain, ssh = correction.domain, sea_level_change(correction)
        for key, quantity in VARIABLES.items():
            source, record = correction.catalogue.records[key][correction.index]
            assert isinstance(source, Staggered)
            change = ssh if key == "ssh" else correction.increment.or_zeros(key)
            add_to_copies(domain, copies, source, record, change, quantity.point)
            if key in VELOCITY:  # CROCO, and ROMS after a perfect restart, take the depth mean as it is
                mean = domain.grid.comm.on_root(functools.partial(_beside, source, f"{key}bar"))
                add_to_copies(domain, copies, mean, record, depth_mean(correction, key), quantity.point)
        source, record = correction.catalogue.records["temperature"][correction.index]
        if source.times is not None and source.times[record] < source.times.max():
            domain.note(f"Record {record + 1} of {source.path.name} is corrected, and it is not the latest: set NRREC.")


def _role(dimension: netCDF4.Dimension) -> str:
    return "z" if dimension.name in _LEVELS else "-" if dimension.name in _TIME_LEVELS else "t"


def _beside(current: Staggered, name: str) -> Staggered:
    with open_dataset(current.path) as dataset:
        return dataclasses.replace(current, name=name, roles="".join(map(_role, dataset[name].get_dims()[:-2])) + "yx")


def _is_restart(dataset: netCDF4.Dataset) -> bool:
    return "restart" in text_attribute(dataset, "type").lower()


def _times(field: netCDF4.Variable, settings: BackgroundSettings) -> tuple[np.ndarray, np.ndarray | None]:
    """The model's own count for each record, and the dates if they are known. CROCO's restart leaves `time` empty."""
    dataset, axis = field.group(), next((each for each in field.get_dims()[:-2] if _role(each) == "t"), None)
    if axis is None:
        return np.zeros(1), None
    for name in ("ocean_time", "scrum_time", axis.name, "time"):
        time = find_variable(dataset, name)
        if (
            time is None
            or time.size != len(axis)
            or np.isnan(clock := read_values(time, valid_range=False).ravel()).any()
        ):
            continue
        units = time_units(time, settings.epoch)
        if not is_time_units(units):
            return clock, None
        calendar = text_attribute(time, "calendar").lower() or settings.calendar or "proleptic_gregorian"
        return clock, decode_times(clock, units, _CALENDARS.get(calendar, calendar), describe(time))
    if len(axis) > 1:
        raise InputError(f"{describe(field)} has {len(axis)} records but no ocean_time for each. Keep it in the file.")
    return np.zeros(1), None

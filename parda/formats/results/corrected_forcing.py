"""What forcing control writes: the corrected fluxes, and the corrections with their covariance. All is collective."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import netCDF4
import numpy as np

from parda.covariance.forcing_error import FluxError
from parda.errors import InputError
from parda.formats.flux_variables import FORCING_FORMAT, FORMAT_ATTRIBUTE, is_corrected_forcing
from parda.formats.gridded.domain import Domain
from parda.formats.gridded.placement import place
from parda.formats.gridded.source import Source
from parda.formats.gridded.tiles import read_tile
from parda.formats.netcdf import open_dataset, require_variable
from parda.formats.results.header import define_coordinates, horizontal_dimensions
from parda.formats.results.slabs import Slab, SlabFile
from parda.model.corrections import Knots
from parda.model.forcing import FLUXES, PARTS, Forcing, Series

FORCING, CORRECTIONS, PERTURBATIONS = "forcing.nc", "corrections.nc", "perturbations.nc"
UNITS = dict(zip(PARTS, FLUXES.values(), strict=True))
_STANDARD_NAMES = {
    "eastward_stress": "surface_downward_eastward_stress",
    "northward_stress": "surface_downward_northward_stress",
    "heat": "surface_downward_heat_flux_in_sea_water",
    "fresh_water": "water_flux_into_sea_water",
}
_CURE = "Run without --resume to start afresh."


def write_forcing(path: Path, domain: Domain, forcing: Forcing, parts: Sequence[str], knots: Knots, end: int) -> None:
    """These parts of a corrected forcing from the first knot to `end`, for `read_forcing`.

    There is a record at each knot and at each record of the first guess, so the lines between them are exact.
    """
    guesses = {"stress": forcing.stress, "heat": forcing.heat, "fresh_water": forcing.fresh_water}
    series = [guesses[PARTS[part]] for part in parts]
    corners = [guess.times_within(knots.first, end) for guess in series if isinstance(guess, Series)]
    times = np.unique(np.concatenate([np.minimum(knots.times, end), *corners]))
    labels = {part: {"standard_name": _STANDARD_NAMES[part], "units": UNITS[part]} for part in parts}
    file = _create(path, domain, "Corrected surface forcing", times, labels, {})
    fluxes, turn = np.zeros((len(FLUXES), *domain.grid.tile.shape)), np.exp(1j * domain.grid.angle())
    for record, time in enumerate(times.tolist()):
        forcing.fluxes(time, fluxes)
        stress = (fluxes[0] + 1j * fluxes[1]) * turn
        planes = dict(zip(PARTS, (stress.real, stress.imag, *fluxes[2:]), strict=True))
        for part in parts:
            file.write(part, planes[part], record=record)


def write_corrections(
    path: Path,
    domain: Domain,
    knots: Knots,
    corrections: np.ndarray,
    control: np.ndarray,
    errors: Mapping[str, FluxError],
) -> None:
    """For each part, its correction and control vector at the knots, and the maps of its covariance."""
    series, maps = {}, {}
    for part in errors:
        words, units = f"{part.replace('_', ' ')}{'' if PARTS[part] == 'stress' else ' flux'}", UNITS[part]
        series[f"{part}_correction"] = {"long_name": f"correction to the {words}", "units": units}
        series[f"{part}_control"] = {"long_name": f"control vector of the {words}", "units": "1"}
        maps[f"{part}_sigma"] = {"long_name": f"standard deviation of the error in the {words}", "units": units}
        for axis in "xy":
            meaning = f"its correlation scale along the grid's {axis} axis"
            maps[f"{part}_{axis}_length"] = {"long_name": f"error in the {words}: {meaning}", "units": "m"}
    file = _create(path, domain, "Corrections to the surface forcing", knots.times, series, maps)
    for n, (part, error) in enumerate(errors.items()):
        for knot in range(knots.count):
            file.write(f"{part}_correction", corrections[knot, n], record=knot)
            file.write(f"{part}_control", control[knot, n], record=knot)
        for name, plane in (("sigma", error.sigma), ("x_length", error.scales.x), ("y_length", error.scales.y)):
            file.write(f"{part}_{name}", plane)


def write_perturbations(path: Path, domain: Domain, knots: Knots, planes: np.ndarray) -> None:
    """What a member's model is to add to its fluxes, from (knot, part, ny, nx)."""
    labels = {
        f"{part}_perturbation": {"long_name": f"perturbation of {_STANDARD_NAMES[part]}", "units": UNITS[part]}
        for part in PARTS
    }
    file = _create(path, domain, "Perturbations of the surface forcing", knots.times, labels, {})
    for knot, parts in enumerate(planes):
        for name, plane in zip(labels, parts, strict=True):
            file.write(name, plane, record=knot)


def read_control(path: Path, domain: Domain, parts: Sequence[str]) -> tuple[Knots, np.ndarray]:
    """The knots and the control vector of `write_corrections`."""
    found = [_read(path, domain, f"{part}_control") for part in parts]
    times = found[0][0]
    if times is None or times.size < 2 or times[1] <= times[0]:
        raise InputError.shared(f"{path} has lost its times. {_CURE}")
    return Knots(int(times[0]), int(times[1] - times[0]), times.size), np.stack([planes for _, planes in found], 1)


def _create(
    path: Path,
    domain: Domain,
    title: str,
    times: np.ndarray,
    series: Mapping[str, dict[str, str]],
    maps: Mapping[str, dict[str, str]],
) -> SlabFile:
    def header(dataset: netCDF4.Dataset) -> None:
        dataset.setncatts({"title": title, FORMAT_ATTRIBUTE: np.int32(FORCING_FORMAT)})
        define_coordinates(dataset, domain, times)

    plane, positions = (
        horizontal_dimensions(domain),
        {"coordinates": "latitude longitude"} if domain.is_curvilinear else {},
    )
    slabs = {name: Slab(("time", *plane), times.size, labels | positions) for name, labels in series.items()}
    slabs |= {name: Slab(plane, 1, labels | positions) for name, labels in maps.items()}
    return SlabFile(path, domain, header, slabs, fill=1e20)


def _read(path: Path, domain: Domain, name: str) -> tuple[np.ndarray | None, np.ndarray]:
    """A variable's times and its records as tile planes."""

    def find() -> Source:
        if not path.exists():
            raise InputError(f"{path}, from which the next cycle starts, is missing. {_CURE}")
        with open_dataset(path) as dataset:
            is_corrected_forcing(path, dataset)
            return Source.of(path, require_variable(dataset, name))

    grid = domain.grid
    source = grid.comm.on_root(find)
    with grid.comm.together():
        placement = place(source, grid.mesh, domain.is_curvilinear, flat=True)
    planes = []
    for record in range(1 if source.times is None else source.times.size):
        with placement.planes(record) as read:
            planes.append(read_tile(grid, source, read, "T", True, (-1e15, 1e15), _CURE))
    return source.times, np.stack(planes)

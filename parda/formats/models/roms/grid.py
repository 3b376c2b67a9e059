"""The mesh of a ROMS or CROCO grid, history or restart file. It includes the outer ring of rho points."""

import functools
from pathlib import Path

import numpy as np

from parda.errors import InputError
from parda.formats.models.layered import as_layered, counted_levels
from parda.formats.netcdf import open_dataset, read_values
from parda.grid.curvilinear import curvilinear_mesh
from parda.grid.mesh import Mesh
from parda.parallel.topology import Topology


def read_mesh(path: Path, state: Path | None, count: int, notes: list[str]) -> Mesh:
    """For `count` levels. The floor that the model ran with is the `state`'s, if that has one of the grid's shape."""
    if (longitude := _plane(path, "lon_rho")) is None or (latitude := _plane(path, "lat_rho")) is None:
        raise InputError(f"{path} has no lon_rho and lat_rho. Set grid.file to the model's grid, with its positions.")

    def either(name: str) -> np.ndarray | None:
        planes = (_plane(file, name) for file in (state, path) if file)
        return next((plane for plane in planes if plane is not None and plane.shape == longitude.shape), None)

    if (floor := either("h")) is None:
        raise InputError(f"{path} has no variable h. Set grid.file to the model's grid.")
    wet = np.ones(floor.shape, bool) if (mask := either("mask_rho")) is None else mask > 0.5
    wet &= ~np.isnan(floor)
    ashore = wet & (floor <= 0)
    if (flooded := either("wetdry_mask_rho")) is not None:
        ashore |= wet & ~(flooded > 0.5)
    if ashore.any():
        notes.append(f"{path}: {ashore.sum():,} columns that fall dry count as land.")
    if (draft := either("zice")) is not None and (covered := wet & (np.abs(draft) > 0)).any():
        notes.append(f"{path}: {covered.sum():,} columns under ice shelves count as land.")
        ashore |= covered
    wet &= ~ashore
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 720) & (floor < 12_000)
    if min(wet.shape) < 2 or not wet.any() or not known[wet].all():
        raise InputError(f"{path} has no sea, or positions or depths in it that are missing. Use the model's own grid.")

    factors: dict[str, np.ndarray] = {}
    for name, along, axis in (("pm", "e1", 1), ("pn", "e2", 0)):
        if (inverse := either(name)) is not None and (inverse > 0).all():
            padded = np.pad(inverse, ((0, 1), (0, 1)), mode="edge")
            faces = (inverse + (padded[:-1, 1:] if axis else padded[1:, :-1])) / 2
            factors |= {f"{along}t": 1 / inverse, along + "vu"[axis]: 1 / faces}
    # The axes' direction comes from the positions, since `angle` is often labelled as degrees but given in radians.
    positions = {"T": (np.nan_to_num(longitude), np.nan_to_num(latitude))}
    return as_layered(curvilinear_mesh(Topology(*wet.shape), positions, *counted_levels(wet, count), factors), floor)


def _plane(path: Path, name: str) -> np.ndarray | None:
    """The least over the records, of one that has them."""
    with open_dataset(path) as dataset:
        shape = dataset[name].shape if name in dataset.variables else ()
        if len(shape) < 2 or 0 in shape:
            return None
        planes = (read_values(dataset[name], (*index, ...), valid_range=False) for index in np.ndindex(shape[:-2]))
        return functools.reduce(np.minimum, planes)

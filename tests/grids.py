"""Small meshes and states that many tests share."""

import dataclasses

import numpy as np

from parda.grid.fields import State
from parda.grid.geometry import Grid
from parda.grid.layers import Layers, layered_grid
from parda.grid.lonlat import lonlat_mesh
from parda.parallel.communicator import Communicator
from parda.parallel.topology import Topology


def flat_mesh(lon=(150, 190), lat=(-20, 20), step=1.0, nz=10, dz=50.0):
    """A box of open water with walls; cell centres lie on the given limits."""
    longitude, latitude = (np.arange(a, b + step / 2, step) for a, b in (lon, lat))
    levels = np.full((latitude.size, longitude.size), nz)
    return lonlat_mesh(longitude, latitude, (np.arange(nz) + 0.5) * dz, levels)


def rough_levels(ny, nx, nz, seed=0):
    """Islands, one-level shelves, a lake and steep steps."""
    rng = np.random.default_rng(seed)
    coarse = rng.integers(-nz // 2, 2 * nz, (ny // 3 + 1, nx // 3 + 1))
    levels = np.clip(np.kron(coarse, np.ones((3, 3), int))[:ny, :nx] + rng.integers(-1, 2, (ny, nx)), 0, nz)
    levels[2:5, 2:5] = 0
    levels[3, 3] = 2
    return levels


def rough_mesh(kind="periodic", ny=20, nx=24, nz=6):
    """Uneven spacing over rough relief with partial steps, across the equator.

    `kind` is "walls", "periodic", or the pivot of a north fold, "T" or "F". The folded meshes join a
    longitude-latitude grid to itself: right for indices and signs, though not a real tripolar geometry.
    """
    span = 60.0 if kind == "walls" else 360.0
    s = np.arange(nx) / nx
    longitude = 20 + span * (s + (kind in ("walls", "periodic")) * 0.02 * np.sin(2 * np.pi * s))
    latitude = np.sinh(np.linspace(-1.2, 1.5, ny)) * 12
    levels = rough_levels(ny, nx, nz)
    if kind in ("T", "F"):
        topology = Topology(ny, nx, True, kind)
        levels.ravel()[topology.pivots()] = 0
        levels = topology.sample(levels, *np.indices((ny, nx)))
    mesh = lonlat_mesh(longitude, latitude, 5 + 40.0 * np.arange(nz) ** 1.7, levels)
    if kind in ("T", "F"):
        mesh = dataclasses.replace(mesh, topology=topology)
    last = np.diff(mesh.faces)[np.maximum(levels - 1, 0)]
    missing = mesh.topology.sample(np.random.default_rng(1).uniform(0, 0.7, (ny, nx)), *np.indices((ny, nx)))
    return dataclasses.replace(mesh, floor=np.where(levels > 0, mesh.floor - missing * last, 0.0))


ROUGH_KINDS = ["walls", "periodic", "T", "F"]


def on_all_ranks(mesh):
    return Grid(mesh, Communicator.world())


def on_one_rank(mesh):
    return Grid(mesh, Communicator.alone())


def hybrid_layers(mesh, comm):
    """Five layers over the mesh's floor that undulate, and vanish at the floor and here and there at the top."""
    own = dataclasses.replace(
        mesh, levels=(5 * (mesh.levels > 0)).astype(np.int16), depth=np.arange(5) + 0.5, faces=np.arange(6.0)
    )
    grid = layered_grid(own, comm)
    wave = 1 + 0.4 * np.sin(np.radians(3 * grid.longitude()))
    bottoms = np.array([30.0 * (wave > 0.8), 60 * wave, 150 * wave, 300 * wave, 1e4 * wave])
    thickness = np.diff(np.minimum(bottoms, grid.floor()), axis=0, prepend=0)
    return Layers(grid, np.where(thickness > 0, np.cumsum(thickness, axis=0) - thickness / 2, np.nan), thickness)


whole = Grid.whole


def tile_of(grid, field):
    return np.ascontiguousarray(field[(..., *grid.tile.slices)])


def stratified(grid):
    """A thermocline that tilts with latitude, with a salinity maximum in it."""
    z = grid.depth[:, None, None] * (1 + 0.2 * np.sin(np.radians(3 * grid.latitude())))
    temperature = 3 + 24 * np.exp(-z / 350)
    salinity = 34.5 + 0.9 * np.exp(-(((z - 120) / 250) ** 2))
    return State(grid, {"temperature": temperature * grid.mask(), "salinity": salinity * grid.mask()})

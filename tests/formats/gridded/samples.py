"""Small CF and NEMO files, written without parda's help."""

import netCDF4
import numpy as np
from grids import rough_levels, whole

from parda.formats.models.recognition import read_background, read_domain
from parda.parallel.communicator import Communicator
from parda.settings.inputs import BackgroundSettings

LON, LAT, DEPTH = (
    np.arange(0.0, 360, 20),
    np.array([-90.0, -60, -35, -10, 0, 15, 40, 70, 90]),
    np.array([5.0, 20, 60, 200]),
)
LEVELS = rough_levels(LAT.size, LON.size, DEPTH.size)
WET = np.arange(DEPTH.size)[:, None, None] < LEVELS


def save(path, variables, attributes=None, unlimited=(), format="NETCDF4"):
    """Write {name: (dimensions, values[, attributes])} on the first rank."""

    def write():
        with netCDF4.Dataset(path, "w", format=format) as dataset:
            dataset.setncatts(attributes or {})
            for name, (dimensions, values, *labels) in variables.items():
                values, labels = np.asarray(values), dict(*labels)
                for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                    if dimension not in dataset.dimensions:
                        dataset.createDimension(dimension, None if dimension in unlimited else size)
                fill = labels.pop("_FillValue", None)
                variable = dataset.createVariable(name, values.dtype, dimensions.split(), fill_value=fill)
                variable.set_auto_maskandscale(False)
                variable.setncatts(labels)
                variable[...] = values

    Communicator.world().on_root(write)
    return path


def contents(path):
    with netCDF4.Dataset(path) as dataset:
        return {name: variable[...] for name, variable in dataset.variables.items()}


def load(*files, grid=None, **keys):
    settings = BackgroundSettings(files=list(files), **keys)
    domain = read_domain(Communicator.world(), grid, settings)
    return domain, read_background(domain, settings)


def global_field(trajectory, name, index=0):
    state = trajectory.state(index)
    return whole(state.grid, state[name])


def water(lon=LON, lat=LAT, depth=DEPTH):
    """A temperature that differs at every point."""
    return 10 + lon % 360 / 100 + lat[:, None] / 20 - depth[:, None, None] / 70


def cf_variables(lon=LON, lat=LAT, depth=DEPTH, wet=WET, land=np.nan):
    temperature = water(lon, lat, depth)
    return {
        "lon": ("lon", lon, {"units": "degrees_east"}),
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "depth": ("depth", depth, {"units": "m"}),
        "thetao": ("depth lat lon", np.where(wet, temperature, land), {"units": "degC"}),
        "so": ("depth lat lon", np.where(wet, 30 + temperature / 4, land), {"units": "1e-3"}),
    }


class Tripolar:
    """A conformal grid with a north fold: elliptic coordinates in the stereographic plane, whose foci are the poles."""

    OFFSETS = (("t", 0, 0), ("u", 0, 0.5), ("v", 0.5, 0), ("f", 0.5, 0.5))
    FOCUS = 0.2
    faces = np.array([0.0, 10, 30, 70, 150])
    depth = (faces[1:] + faces[:-1]) / 2

    def __init__(self, pivot, ny=20, nx=48):
        self.pivot, self.ny, self.nx, self.step = pivot, ny, nx, 2 * np.pi / nx

    def _elliptic(self, j, i):
        half = 0.5 * (self.pivot == "F")
        return self.step * ((self.ny - 1 + half - j) + 1j * (i + half))

    def position(self, j, i):
        z = self.FOCUS * np.cosh(self._elliptic(j, i))
        return np.degrees(np.angle(z)), 90 - 2 * np.degrees(np.arctan(np.abs(z)))

    def spacing(self, j, i):
        w = self._elliptic(j, i)
        return 6_371_000 * self.step * 2 * np.abs(self.FOCUS * np.sinh(w)) / (1 + np.abs(self.FOCUS * np.cosh(w)) ** 2)

    def angle(self, j, i):
        return np.angle(np.tanh(self._elliptic(j, i)))

    def indices(self, halos):
        return np.arange(self.ny + halos)[:, None], np.arange(-int(halos), self.nx + halos)

    def scalar(self, j, i):
        """A smooth function of position, which therefore obeys the fold."""
        z = self.FOCUS * np.cosh(self._elliptic(j, i))
        return np.sin(9 * z.real + 1) * np.cos(7 * z.imag + 0.5)

    def levels(self, j, i):
        z = self.FOCUS * np.cosh(self._elliptic(j, i))
        sea = (np.abs(z**2 - self.FOCUS**2) > 0.1 * self.FOCUS**2) & (j > 0)
        return np.where(sea, np.clip((2.6 + 3 * self.scalar(j, i)).astype(int), 0, 3), 0)

    def floor(self, j, i):
        levels = self.levels(j, i)
        return np.where(levels > 0, self.faces[levels] - 4 - self.scalar(j, i), 0)

    def velocity(self, j, i):
        """Differences of the scalar along both axes, which change sign across the fold, and where they are wet."""
        k, here = np.arange(4)[:, None, None], self.levels(j, i)
        u, v = self.scalar(j, i + 1) - self.scalar(j, i), self.scalar(j + 1, i) - self.scalar(j, i)
        return u * (k < np.minimum(here, self.levels(j, i + 1))), v * (k < np.minimum(here, self.levels(j + 1, i)))

    def mesh_variables(self, halos, kind="mesh_mask"):
        j, i = self.indices(halos)
        k, levels, full = np.arange(4)[:, None, None], self.levels(j, i), np.diff(self.faces)
        planes = {}
        for point, dj, di in self.OFFSETS:
            planes["glam" + point], planes["gphi" + point] = self.position(j + dj, i + di)
            planes["e1" + point] = planes["e2" + point] = self.spacing(j + dj, i + di)
        thickness = np.where(k == levels - 1, self.floor(j, i) - self.faces[k], full[k])
        variables = {"e3t_0": ("t z y x", thickness[None])}
        if kind == "mesh_mask":
            variables["tmask"] = ("t z y x", (k < levels)[None].astype(np.int8))
            profiles = {"gdept_1d": self.depth, "gdepw_1d": self.faces[:-1]}
        else:
            planes |= {"bottom_level": levels.astype(np.int32), "top_level": (levels > 0).astype(np.int32)}
            profiles = {"e3t_1d": full, "e3w_1d": np.diff(self.depth, prepend=-self.depth[0])}
        variables |= {name: ("t z", values[None]) for name, values in profiles.items()}
        return variables | {name: ("t y x", values[None]) for name, values in planes.items()}

    def restart_variables(self, halos):
        j, i = self.indices(halos)
        wet, scalar = np.arange(4)[:, None, None] < self.levels(j, i), self.scalar(j, i)
        u, v = self.velocity(j, i)
        deep = {"tb": wet * 3.0, "tn": wet * (10 + scalar), "sn": wet * (35 + scalar), "un": u, "vn": v}
        return {
            **{name: ("y x", values) for name, values in zip(("nav_lon", "nav_lat"), self.position(j, i), strict=True)},
            "nav_lev": ("z", self.depth),
            "time_counter": ("t", [0.0]),
            **{name: ("t z y x", values[None]) for name, values in deep.items()},
            "sshn": ("t y x", (wet[0] * scalar)[None]),
        }

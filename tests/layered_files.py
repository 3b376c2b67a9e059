"""Small files of models whose levels differ by column, written as those models write them, over one steep slope."""

import netCDF4
import numpy as np
from cases import HEADER

import parda
from parda.parallel.communicator import Communicator

NZ, NY, NX = 8, 10, 14
LONGITUDE, LATITUDE = np.meshgrid(10 + 0.1 * np.arange(NX), 40 + 0.1 * np.arange(NY))
FLOOR = np.broadcast_to(np.interp(np.arange(NX), [4, 7], [60, 2000]), (NY, NX))  # a shelf in the west
WET = np.ones((NY, NX), bool)
WET[:2, :2] = False
SSH = 0.3 + 0.001 * np.arange(NY)[:, None] + 0 * FLOOR
START = "2013-10-01T06:00:00Z"
CLOSED_FORM = "[covariance.salinity]\nsigma = 0\n[covariance.ssh]\nsigma = 0\n"
CLOSED_FORM += "[covariance.temperature]\nsigma = 1\nlength_cells = 1\n"


def water(depth):
    """Linear, so that any interpolation in true depth is exact."""
    return 20 - 0.008 * depth, 35 - 0.0002 * depth


def write(path, variables, attributes=None, unlimited=()):
    """Each variable is (dimensions, values) or (dimensions, values, attributes)."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts(attributes or {})
        for name, (dimensions, values, *labels) in variables.items():
            for dimension, size in zip(dimensions.split(), np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, None if dimension in unlimited else size)
            variable = file.createVariable(name, "f8", dimensions.split())
            variable.setncatts(labels[0] if labels else {})
            variable[...] = values
    return path


def read(path, name):
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][...].astype(float), np.nan)


def s_depths(s):
    """Below the surface, for Vtransform 2 and Vstretching 4 with theta_s = 4, theta_b = 1 and hc = 50 m."""
    curve = (np.exp((1 - np.cosh(4 * s)) / (np.cosh(4) - 1)) - 1) / (1 - np.exp(-1))
    return -(SSH + FLOOR) * (50 * s[:, None, None] + FLOOR * curve[:, None, None]) / (50 + FLOOR)


S_CENTRES, S_FACES = s_depths((np.arange(NZ) + 0.5) / NZ - 1), s_depths(np.arange(NZ + 1) / NZ - 1)


def roms_variables(seconds=(21600.0,), units="seconds since 2013-10-01 00:00:00", warming=0.0):
    """A restart with its grid. `warming` is per record."""
    rho, u, v, n = "eta_rho xi_rho", "eta_rho xi_u", "eta_v xi_rho", len(seconds)
    temperature, salinity = water(S_CENTRES)
    return {
        "ocean_time": ("time", seconds, {"units": units}),
        **{
            name: ("", x)
            for name, x in {"Vtransform": 2, "Vstretching": 4, "theta_s": 4, "theta_b": 1, "hc": 50}.items()
        },
        **{
            name: (rho, x)
            for name, x in {"lon_rho": LONGITUDE, "lat_rho": LATITUDE, "h": FLOOR, "mask_rho": WET}.items()
        },
        "zeta": (f"time {rho}", [SSH * WET] * n),
        "temp": (f"time s_rho {rho}", [(temperature + warming * t) * WET for t in range(n)], {"units": "Celsius"}),
        "salt": (f"time s_rho {rho}", [salinity * WET] * n),
        "u": (f"time s_rho {u}", np.broadcast_to(0.01 * np.arange(1, NX), (n, NZ, NY, NX - 1))),
        "v": (f"time s_rho {v}", np.zeros((n, NZ, NY - 1, NX))),
        "ubar": (f"time {u}", np.zeros((n, NY, NX - 1))),
        "vbar": (f"time {v}", np.zeros((n, NY - 1, NX))),
        "rho": (f"time s_rho {rho}", np.full((n, NZ, NY, NX), 27.0)),
    }


def write_roms(path, **options):
    return write(path, roms_variables(**options), {"type": "ROMS restart file"}, ["time"])


def cut(variables, spans):
    """The part of each variable within the slices of its dimensions."""
    return {
        name: (dimensions, np.asarray(values)[tuple(spans.get(d, slice(None)) for d in dimensions.split())], *labels)
        for name, (dimensions, values, *labels) in variables.items()
    }


def write_roms_pieces(folder, ucla):
    for n, (row, column) in enumerate(np.ndindex(2, 2)):
        (i0, i1), (j0, j1) = (0, 6, NX)[column : column + 2], (0, 4, NY)[row : row + 2]
        spans = {"xi_rho": slice(i0, i1), "eta_rho": slice(j0, j1)}
        spans |= {"xi_u": slice(max(i0 - 1, 0), i1 - 1), "eta_v": slice(max(j0 - 1, 0), j1 - 1)}
        partition = np.int32([n, 4, i0 + 1, j0 + 1] if ucla else [column, row, 2, 2])
        write(folder / f"rst.{n}.nc", cut(roms_variables(), spans), {"partition": partition}, ["time"])


# Layers that deepen northwards, far from their nominal depths, and vanish at the floor.
_BOTTOMS = np.array([10, 30, 80, 200, 500, 900, 1400, 1e4])[:, None, None] * (1 + 0.04 * np.arange(NY)[:, None])
THICKNESS = np.maximum(np.diff(np.minimum(_BOTTOMS, FLOOR + SSH), axis=0, prepend=0) * WET, 1e-3)
LAYER_CENTRES = np.cumsum(THICKNESS, axis=0) - THICKNESS / 2


def checksum(values, ny=NY, nx=NX):
    return f"{int(np.ascontiguousarray(values[..., :ny, :nx], float).view(np.uint64).sum()):16X}"


def mom6_variables(symmetric=True):
    """A restart of 2013-10-01 06:00 in the no-leap calendar. Vanished layers hold values that must not be used."""
    t, extra = "Time Layer lath lonh", int(symmetric)
    temperature, salinity = (np.where(THICKNESS > 1e-3, each, 30.0) * WET for each in water(LAYER_CENTRES))
    fields = {
        "Temp": (t, temperature, "degC"),
        "Salt": (t, salinity, "PPT"),
        "h": (t, THICKNESS, "m"),
        "u": (
            "Time Layer lath lonq",
            np.broadcast_to(0.01 * np.arange(1 - extra, NX + 1), (NZ, NY, NX + extra)),
            "m s-1",
        ),
        "v": ("Time Layer latq lonh", np.zeros((NZ, NY + extra, NX)), "m s-1"),
        "sfc": ("Time lath lonh", SSH * WET, "m"),
        "frazil": ("Time lath lonh", SSH, "J m-2"),
    }
    sizes = {"lonh": NX, "lath": NY, "lonq": NX + extra, "latq": NY + extra}
    return {
        "Time": ("Time", [2012 * 365 + 273.25], {"units": "days"}),
        "Layer": ("Layer", 5 + 10 * np.arange(NZ), {"units": "meter", "cartesian_axis": "Z"}),
        **{
            n: (n, np.arange(size), {"units": "degrees_east" if "lon" in n else "degrees_north"})
            for n, size in sizes.items()
        },
        **{n: (dims, x[None], {"units": units, "checksum": checksum(x)}) for n, (dims, x, units) in fields.items()},
    }


def write_mom6(folder, symmetric=True, in_pieces=False):
    planes = {"geolon": LONGITUDE, "geolat": LATITUDE, "D": FLOOR * WET, "wet": WET}
    write(folder / "ocean_geometry.nc", {name: ("lath lonh", values) for name, values in planes.items()})
    (folder / "ocean_solo.res").write_text("     4        (Calendar: no_calendar=0, noleap=4)\n")
    whole, extra = mom6_variables(symmetric), int(symmetric)
    if not in_pieces:
        return write(folder / "MOM.res.nc", whole, unlimited=["Time"])
    for n, (first, last) in enumerate([(0, 5), (5, NX)]):
        piece = cut(whole, {"lonh": slice(first, last), "lonq": slice(first, last + extra)})
        for name, more in (("lonh", 0), ("lonq", extra)):
            piece[name] = *piece[name][:2], {"domain_decomposition": np.int32([1, NX + more, first + 1, last + more])}
        write(folder / f"MOM.res.nc.{n:04}", piece, {"NumFilesInSet": np.int32(2)}, ["Time"])
    return folder / "MOM.res.nc.0*"


def case_file(folder, background, rows, grid=None, text=CLOSED_FORM):
    """Rows are (longitude, latitude, depth, variable, value, error), after a time if there are seven."""

    def save():
        lines = [",".join(map(str, row if len(row) == 7 else (START, *row))) for row in rows]
        (folder / "observations.csv").write_text("\n".join([HEADER, *lines]) + "\n")
        head = f'[background]\nfiles = ["{background}"]\n' + (f'[grid]\nfile = "{grid}"\n' if grid else "")
        (folder / "case.toml").write_text(head + '[[observations]]\nfiles = ["observations.csv"]\n' + text)

    Communicator.world().on_root(save)
    return folder / "case.toml"


def analyse(folder, background, rows, grid=None, text=CLOSED_FORM, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return parda.analyse(parda.load_case(case_file(folder, background, rows, grid, text), keys))


def warm(cell, depths, longitude=LONGITUDE, latitude=LATITUDE, temperature=None):
    """An observation 1 K above a cell's own value, with an error of 1 K."""
    value = water(depths[cell])[0] if temperature is None else temperature[cell]
    return (
        float(longitude[cell[1:]]),
        float(latitude[cell[1:]]),
        float(depths[cell]),
        "potential_temperature",
        value + 1,
        1,
    )

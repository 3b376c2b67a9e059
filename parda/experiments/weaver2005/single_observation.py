"""What one observation does to each variable (Weaver et al. 2005, section 4.2 and figs. 2 to 4).

The background is the model's state on 1 January 1986, after a year of wind. B is the paper's: σ by eqs. 26-27, the
tropical length scales, and no unbalanced part. Its vertical scale, "slightly reduced" from two levels, is taken as 1.5.

    temperature       3D-Var; 1 K too warm, with an error of 1 K, at 100 m on the equator at 160°W
    sea-level         3D-Var; 5 cm too high, with an error of 0.5 cm, on the equator at 110°W
    4dvar-balanced    the same temperature, ten days into a window of 4D-Var
    4dvar-univariate  likewise without the balance, and with the paper's σ for salinity, sea level and currents.
                      They are "gradually reduced below the surface", here as exp(-z/300 m)

The increments of 4D-Var are carried to the observation's time by the tangent model.
"""

from typing import Any

import numpy as np

from parda.experiments.keys import NO_BALANCE, NO_UNBALANCED_PARTS, WHOLE_BALANCE, tropical_covariance
from parda.experiments.outcome import Outcome, Setup
from parda.experiments.plots import save
from parda.experiments.twin import START, Twin
from parda.experiments.weaver2005 import single_observation_figures as figures
from parda.experiments.weaver2005.single_observation_figures import DEPTH, SEA_LEVEL_LONGITUDE, TEMPERATURE_LONGITUDE
from parda.formats.times import utc_stamp
from parda.grid.fields import Fields, State
from parda.grid.mesh import Mesh
from parda.grid.variables import VARIABLES
from parda.model import Linearisation, OceanModel
from parda.observations.records import Variable, new_records
from parda.settings.inputs import DAY
from parda.workflow.analysis import analyse

_LEAD_DAYS = 10
_FADING = 300.0  # m
_ZONAL_SCALE = 8.0  # degrees, of the correlations on the equator

_COMMON = {
    "background.files": ["background.nc"],
    "window": {"start": utc_stamp(START), "days": _LEAD_DAYS + 1},
    "screening.background_check": False,
    **tropical_covariance("gradient", 1.5),
}
_BALANCED = WHOLE_BALANCE | NO_UNBALANCED_PARTS
_UNIVARIATE = NO_BALANCE | {
    "covariance": {"salinity.sigma": "deviations.nc", "ssh.sigma": 0.08, "velocity.sigma": "deviations.nc"}
}
# The paper prints no amplitudes, so its first three are ratios of the contour intervals of fig. 2. The rest are what
# its text says, as numbers.
_PAPER = {
    "ssh_per_kelvin": 0.01,
    "u_per_kelvin": 0.05,
    "v_over_u": 0.1,
    "u_symmetry": 1.0,
    "v_symmetry": -1.0,
    "peak_below_thermocline_m": 0.0,
    "dipole_below_salinity_maximum_m": 0.0,
}


def run(setup: Setup) -> Outcome:
    twin = Twin(setup)
    mesh, later = twin.grid.mesh, START + _LEAD_DAYS * DAY
    background = twin.spun_up(START, 120 if setup.small else 365)
    twin.write_state("background.nc", background, START)
    fading = np.exp(-twin.grid.depth / _FADING)[:, None, None] * twin.grid.mask()
    twin.write_deviations("deviations.nc", {"salinity": 0.25 * fading, "u": 0.4 * fading, "v": 0.1 * fading})
    model = twin.model(START, later, background)

    def increment(name: str, time: int, innovation: float, record: dict[str, Any], keys: dict[str, Any]) -> Fields:
        records = new_records(1, time=time, latitude=0.0, platform=b"single", **record)
        records, _ = twin.observe(model, background, START, later, records)
        records["value"] += innovation
        twin.write_observations(f"{name}.csv", records)
        return _analyse(twin, name, _COMMON | keys | {"observations": [{"files": [f"{name}.csv"]}]})

    warm = {"variable": Variable.POTENTIAL_TEMPERATURE, "longitude": TEMPERATURE_LONGITUDE, "depth": DEPTH, "error": 1}
    high = {"variable": Variable.SSH, "longitude": SEA_LEVEL_LONGITUDE, "error": 0.005}
    from_temperature = _whole(twin, increment("temperature", START, 1.0, warm, _BALANCED))
    from_sea_level = _whole(twin, increment("sea-level", START, 0.05, high, _BALANCED))
    initial = {
        name: increment(f"4dvar-{name}", later, 1.0, warm, keys | {"scheme": "4dvar"})
        for name, keys in (("univariate", _UNIVARIATE), ("balanced", _BALANCED))
    }
    evolved = _evolve(twin, model, background, initial)
    ocean = _whole(twin, background)

    save(setup, "temperature-observation", lambda: figures.temperature_maps(mesh, from_temperature))
    save(setup, "sea-level-observation", lambda: figures.sea_level_sections(mesh, from_sea_level, ocean))
    save(setup, "four-dimensional", lambda: figures.evolved_maps(mesh, from_temperature["ssh"], evolved))
    measures = _of_temperature(mesh, from_temperature) | _of_sea_level(mesh, from_sea_level, ocean)
    area = twin.grid.whole(twin.grid.area())
    for name, ssh in ({"3dvar": from_temperature["ssh"]} | evolved).items():
        measures[f"reach_degrees_{name}"] = _reach(mesh, area, ssh)
    for name, ssh in evolved.items():
        measures[f"likeness_to_3dvar_{name}"] = _likeness(ssh * area**0.5, from_temperature["ssh"] * area**0.5)
        west = mesh.longitude[0] < TEMPERATURE_LONGITUDE - 2 * _ZONAL_SCALE
        measures[f"western_trough_{name}"] = -np.nanmin(ssh[:, west]) / np.nanmax(ssh)
    return Outcome(measures, _PAPER)


def _analyse(twin: Twin, name: str, keys: dict[str, Any]) -> Fields:
    case = twin.case(name, keys)
    analyse(case, twin.comm, twin.setup.progress)
    increment = Fields(twin.grid)
    for variable in VARIABLES:
        increment[variable] = twin.read_increment(case.output.directory, variable)
    return increment


def _evolve(twin: Twin, model: OceanModel, background: State, increments: dict[str, Fields]) -> dict[str, np.ndarray]:
    """The sea level of each increment at the observation's time."""
    M = Linearisation.of_run(model, background, START, START + _LEAD_DAYS * DAY)
    return {name: twin.whole(M.forward(increment)["ssh"], "ssh") for name, increment in increments.items()}


def _whole(twin: Twin, fields: Fields | State) -> dict[str, np.ndarray]:
    return {name: twin.whole(fields[name], name) for name in VARIABLES}


def _of_temperature(mesh: Mesh, increment: dict[str, np.ndarray]) -> dict[str, float]:
    warmest = np.nanmax(increment["temperature"])
    u, v = increment["u"][0], increment["v"][0, :-1]  # the last faces are the northern wall
    return {
        "temperature_peak": warmest,
        "ssh_per_kelvin": _on_equator(mesh, increment["ssh"], TEMPERATURE_LONGITUDE).item() / warmest,
        "u_per_kelvin": _on_equator(mesh, u, TEMPERATURE_LONGITUDE).item() / warmest,
        "v_over_u": np.nanmax(np.abs(v)) / np.nanmax(np.abs(u)),
        "u_symmetry": _likeness(u, u[::-1]),
        "v_symmetry": _likeness(v, v[::-1]),
    }


def _of_sea_level(mesh: Mesh, increment: dict[str, np.ndarray], ocean: dict[str, np.ndarray]) -> dict[str, float]:
    depth = mesh.depth[mesh.depth < 400]

    def column(field: np.ndarray, eastward: float = 0.0) -> np.ndarray:
        return _on_equator(mesh, field[: depth.size], SEA_LEVEL_LONGITUDE + eastward)

    def centre(eastward: float) -> float:
        return np.average(depth, weights=column(increment["temperature"], eastward) ** 2)

    thermocline = depth[np.argmin(np.gradient(column(ocean["temperature"]), depth))]
    salt = column(increment["salinity"])
    freshest = int(np.argmin(salt))
    between = slice(freshest, freshest + int(np.argmax(salt[freshest:])) + 1)
    dipole = np.interp(0, np.maximum.accumulate(salt[between]), depth[between])
    return {
        "ssh_fit_m": _on_equator(mesh, increment["ssh"], SEA_LEVEL_LONGITUDE).item(),
        "peak_below_thermocline_m": depth[np.argmax(column(increment["temperature"]))] - thermocline,
        "eastward_rise_m": centre(-_ZONAL_SCALE) - centre(_ZONAL_SCALE),
        "salinity_upper_lobe": salt[freshest],
        "salinity_lower_lobe": salt[freshest:].max(),
        "dipole_below_salinity_maximum_m": dipole - depth[np.argmax(column(ocean["salinity"]))],
    }


def _on_equator(mesh: Mesh, field: np.ndarray, longitude: float) -> np.ndarray:
    """A column, or a map's one value. The equator is the middle row."""
    rows = np.atleast_2d(field[..., mesh.shape[1] // 2, :])
    return np.array([np.interp(longitude, mesh.longitude[0], row) for row in rows])


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine of the angle between two maps."""
    return np.nansum(first * second) / np.sqrt(np.nansum(first**2) * np.nansum(second**2))


def _reach(mesh: Mesh, area: np.ndarray, ssh: np.ndarray) -> float:
    """The RMS distance from the temperature observation, weighted by the square of sea level."""
    weights = np.nan_to_num(area * ssh**2)
    return np.sqrt(np.average((mesh.longitude - TEMPERATURE_LONGITUDE) ** 2 + mesh.latitude**2, weights=weights))

"""What `parda calibrate` leaves: maps that a case can name, the keys that name them, and a summary."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parda.covariance.estimation import Estimate
from parda.formats.gridded.domain import Domain
from parda.formats.results.fields import write_parameters
from parda.grid.variables import VARIABLES

MAPS, KEYS, SUMMARY = "covariance.nc", "covariance.toml", "calibration.json"
FORMAT = 1


def write_maps(path: Path, domain: Domain, estimates: Mapping[str, tuple[tuple[str, ...], Estimate]]) -> None:
    """For each control, its variables and their estimate. Collective.

    The ellipse of scales on a rotated grid is known only along the grid's axes, so there it is stored that way.
    """
    grid = domain.grid
    is_rotated = grid.comm.any((np.abs(np.sin(grid.angle()[grid.levels() > 0])) > 1e-3).any())
    ways = ("x", "y") if is_rotated else ("zonal", "meridional")
    maps = {}
    for key, (names, found) in estimates.items():
        for name, sigma in zip(names, found.sigmas, strict=True):
            part = "" if name == "temperature" else "unbalanced "
            quantity = VARIABLES[name]
            maps[f"{name}_sigma"] = sigma, quantity.units, f"standard deviation of the {part}{quantity.description}"
        for way, metres in zip(ways, (found.x, found.y), strict=True):
            maps[f"{key}_{way}_length_km"] = metres / 1e3, "km", f"{way} correlation scale of the {key} control"
    write_parameters(path, domain, maps)


def keys_text(tables: Mapping[str, Mapping[str, Any]], samples: int) -> str:
    """TOML for each control's table. Its values are numbers, text and lists, which JSON writes as TOML does."""
    lines = [
        f"# Estimated by parda calibrate from {samples} samples. Put these tables in the case, in place of its own."
    ]
    for key, table in tables.items():
        lines += ["", f"[covariance.{key}]"]
        lines += [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in table.items()]
    return "\n".join(lines) + "\n"


def summary_text(summary: Mapping[str, Any]) -> str:
    return json.dumps({"format": FORMAT, **summary}, indent=1, allow_nan=False) + "\n"

"""The Python interface. Under mpirun every rank makes the same calls and gets the same answers."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parda.algebra.operators import Operator, Selection
from parda.covariance.background_error import BackgroundError
from parda.errors import InputError
from parda.formats.netcdf import open_dataset
from parda.grid.fields import Fields
from parda.grid.variables import VARIABLES, VELOCITY
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.loading import read_case
from parda.storage.cache import DiskCache
from parda.workflow import analysis
from parda.workflow.controls import read_controls
from parda.workflow.inputs import load_background


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file. `overrides` gives values for dotted keys, as `--set` does: {"solver.iterations": 20}."""
    return Communicator.world().on_root(lambda: read_case(Path(path), overrides))


@dataclass(frozen=True)
class Result:
    """A finished analysis: its output folder, and the contents of its summary.json."""

    directory: Path
    summary: dict[str, Any]

    def increment(self, name: str) -> np.ma.MaskedArray:
        """A whole variable of increment.nc, with land masked. Only the ranks that call this read it."""
        with open_dataset(self.directory / "increment.nc") as file:
            variable = file[_known(name)]
            variable.set_auto_maskandscale(True)
            return variable[:]


def analyse(case: Case, resume: bool = False) -> Result:
    """Do what `parda analyse` does, quietly. Warnings are in the summary."""
    return Result(case.output.directory, analysis.analyse(case, Communicator.world(), Progress(), resume))


class Covariance:
    """A case's B = K D F Fᵀ D Kᵀ about its background, to apply to whole fields.

    Fields have the shapes and order of increment.nc, and every rank holds all of each, so this is for study
    and not for the largest grids.
    """

    def __init__(self, case: Case) -> None:
        self._background = load_background(case, Communicator.world(), Progress())
        self._domain = self._background.domain
        controls = read_controls(self._domain, case.covariance, list(VARIABLES), Progress())
        cache = DiskCache(self._domain.grid, case.covariance.cache, Progress())
        self._B = BackgroundError(self._background.state, controls, case.balance, cache)

    def zeros(self) -> dict[str, np.ma.MaskedArray]:
        """A zero field for each of temperature, salinity, ssh, u and v, with land masked."""
        return self._to_arrays(Fields(self._domain.grid))

    def apply(self, fields: Mapping[str, np.ndarray], part: str = "B") -> dict[str, np.ma.MaskedArray]:
        """Apply "B", "U", "K", "D" or "F", a transpose such as "K.T", or "K.inverse".

        Variables that are not given are zero, and values on land are ignored. All five are returned.
        """
        x = self._to_fields(fields)
        # Normalising the velocity's correlations is dear, and needless if they only meet zeros.
        has_velocity = x.comm.any(any(x[name].any() for name in VELOCITY))
        B = self._B if has_velocity else self._B.on(VARIABLES.keys() - set(VELOCITY))
        name, _, form = part.partition(".")
        if part == "K.inverse":
            return self._to_arrays(B.balance.inverse(x))
        if name not in ("B", "U", "K", "D", "F") or form not in ("", "T"):
            raise InputError(f'There is no part {part!r}. Use "B", "U", "K", "D", "F", one with ".T", or "K.inverse".')
        return self._to_arrays((_part(B, name).T if form else _part(B, name)).forward(x))

    def _to_fields(self, arrays: Mapping[str, np.ndarray]) -> Fields:
        grid, layout = self._domain.grid, self._domain.layout
        fields = Fields(grid)
        with grid.comm.together():
            for name, array in arrays.items():
                quantity = VARIABLES[_known(name)]
                shape = (layout.levels.size, *layout.shape) if quantity.has_depth else layout.shape
                if np.shape(array) != shape:
                    raise InputError(f"{name} has the shape {np.shape(array)}, but this grid's is {shape}.")
                rows, columns = (
                    _places(*pair) for pair in zip((layout.rows, layout.columns), grid.tile.indices(), strict=True)
                )
                tile: np.ndarray = np.ma.filled(np.ma.asarray(array, float)[..., rows, columns], 0.0)
                tile = tile[_places(layout.levels, np.arange(grid.nz))] if quantity.has_depth else tile
                fields[name] = np.where(quantity.mask(grid), tile, 0.0)
                if not np.isfinite(fields[name]).all():
                    raise InputError(f"{name} is not finite at every wet point.")
        return fields

    def _to_arrays(self, fields: Fields) -> dict[str, np.ma.MaskedArray]:
        grid, layout = self._domain.grid, self._domain.layout
        arrays = {}
        for name, quantity in VARIABLES.items():
            whole = grid.whole(np.where(quantity.mask(grid), fields[name], np.nan).reshape(-1, *grid.tile.shape))
            planes = np.stack([layout.to_file(plane, quantity.point, quantity.is_vector) for plane in whole])
            arrays[name] = np.ma.masked_invalid(planes[layout.levels] if quantity.has_depth else planes[0])
        return arrays


def _part(B: BackgroundError, name: str) -> Operator:
    """On all variables, though B may have been told to leave some controls out."""
    if name == "K":
        return B.balance
    if name in ("U", "B"):
        U = B.balance @ Selection(B.space, B.balance.domain) @ B.DF @ Selection(B.balance.domain, B.space)
        return U if name == "U" else U @ U.T
    return Selection(B.space, B.balance.domain) @ getattr(B, name) @ Selection(B.balance.domain, B.space)


def _known(name: str) -> str:
    if name not in VARIABLES:
        raise InputError(f"There is no variable {name!r}. Use one of {', '.join(VARIABLES)}.")
    return name


def _places(file_axis: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where along a file's axis each of the mesh's indices is."""
    order = np.argsort(file_axis, kind="stable")
    return order[np.searchsorted(file_axis[order], wanted)]

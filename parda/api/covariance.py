"""B and its parts, applied to whole fields. Every call is collective."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from parda.algebra.blocks import BlockVector
from parda.algebra.operators import Operator, Selection
from parda.covariance.background_error import BackgroundError
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.shown import ShownControl
from parda.errors import InputError
from parda.grid.fields import Fields
from parda.grid.level_map import LevelMap
from parda.grid.variables import VARIABLES, VELOCITY
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.case import Case
from parda.workflow.components import background_error
from parda.workflow.ensemble import Ensemble
from parda.workflow.inputs import load_background
from parda.workflow.problem import pose


class _Control(dict[str, np.ma.MaskedArray]):
    """What "U.T" and "F.T" give. Folded fields hold less than the control, so it comes along."""

    def __init__(self, fields: Mapping[str, np.ma.MaskedArray], B: BackgroundError, vector: BlockVector) -> None:
        super().__init__(fields)
        self.B, self.vector, self._made = B, vector, copy.deepcopy(dict(fields))

    @property
    def is_unchanged(self) -> bool:
        return self.keys() == self._made.keys() and all(np.ma.allequal(self[n], x) for n, x in self._made.items())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Covariance:
    """A case's B = K D F Fᵀ D Kᵀ about its background, as its analysis has it, to apply to whole fields.

    Fields have the shapes and order of increment.nc, and every rank holds all of each, so this is for study
    and not for the largest grids. Where levels differ by column, B is M B Mᵀ with the map M from its z levels, and
    each part takes a field that is interpolated to them.

    Args:
        case: From `load_case`. If it has observations, B is fitted to them as its analysis would fit it.
    """

    def __init__(self, case: Case) -> None:
        background = load_background(case, Communicator.world(), Progress())
        self._domain, self._layers = background.domain.own or background.domain, background.state.layers
        self._B = B = background_error(case, background.domain, background.state, list(VARIABLES), Progress())
        if isinstance(B, MultiscaleError) and B.adapts_anything and case.covariance.adapt and case.observations:
            try:
                fitted = pose(case, background, Progress()).covariance
            except InputError as error:
                warnings.warn(f"B is not fitted to the case's observations: {error}", stacklevel=2)
            else:
                self._B = B.with_factors(cast(MultiscaleError, fitted).factors)
        if isinstance(self._B, MultiscaleError) and case.ensemble.is_used:
            self._B = Ensemble(case, background, Progress()).blended(self._B)

    def zeros(self) -> dict[str, np.ma.MaskedArray]:
        """A zero field for each variable, by name, with land masked."""
        return self._to_arrays(Fields(self._domain.grid))

    def apply(self, fields: Mapping[str, np.ndarray], part: str = "B") -> dict[str, np.ma.MaskedArray]:
        """Apply B or one of its factors.

        `"U"` of what `"U.T"` returns is B exactly. So is `"F"` of what `"F.T"` returns the correlation.

        Args:
            fields: Arrays by variable. Those that are not given are zero, and values on land are ignored.
            part: `"B"`; its root `"U"`; the balance `"K"`, the standard deviations `"D"` or the correlations' root
                `"F"`; a transpose such as `"K.T"`; or `"K.inverse"`.

        Returns:
            All variables, with land masked.

        Raises:
            InputError: A name or a shape is wrong, or a value in the sea is not finite.
        """
        name, _, form = part.partition(".")
        if part != "K.inverse" and (name not in ("B", "U", "K", "D", "F") or form not in ("", "T")):
            raise InputError(f'There is no part {part!r}. Use "B", "U", "K", "D", "F", one with ".T", or "K.inverse".')
        tiles, comm = self._to_tiles(fields), self._domain.grid.comm
        # Normalising the velocity's correlations is dear, and needless if they only meet zeros.
        has_velocity = comm.any(any(tiles[key].any() for key in VELOCITY if key in tiles))
        B = self._B if has_velocity else self._B.on(VARIABLES.keys() - set(VELOCITY))
        x = Fields(self._domain.grid)
        for key, tile in tiles.items():
            x[key] = tile
        if self._layers:
            x = (
                LevelMap.to_own(self._layers).adjoint(x)
                if form == "T" or name == "B"
                else LevelMap.to_z(self._layers).forward(x)
            )
        if part == "K.inverse":
            return self._to_arrays(B.balance.inverse(x))
        operator = _part(B, name).T if form else _part(B, name)
        if not isinstance(B, MultiscaleError) or name not in ("U", "F"):
            return self._to_arrays(operator.forward(operator.domain.take(x)), is_transposed=bool(form) and name != "B")
        if form:
            control = cast(BlockVector, operator.forward(x))
            y = Fields(B.grid)
            for key, whole in ShownControl(B).to_fields(control).items():
                y[key] = whole[(..., *B.grid.tile.slices)].reshape(y[key].shape)
            return _Control(self._to_arrays(y, is_transposed=True), B, control)
        if isinstance(fields, _Control) and fields.B.state is B.state and not comm.any(not fields.is_unchanged):
            return self._to_arrays(_part(fields.B, name).forward(fields.vector.copy()))
        control = ShownControl(B).from_fields(lambda key: B.grid.whole(x[key].reshape(-1, *B.grid.tile.shape)))
        return self._to_arrays(operator.forward(control))

    def _to_tiles(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        grid, layout, tiles = self._domain.grid, self._domain.layout, {}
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
                tiles[name] = np.where(quantity.mask(grid), tile, 0.0)
                if not np.isfinite(tiles[name]).all():
                    raise InputError(f"{name} is not finite at every wet point.")
        return tiles

    def _to_arrays(self, fields: Any, is_transposed: bool = False) -> dict[str, np.ma.MaskedArray]:
        grid, layout = self._domain.grid, self._domain.layout
        if self._layers and fields.grid is not grid:
            fields = (
                LevelMap.to_z(self._layers, fields.names).T
                if is_transposed
                else LevelMap.to_own(self._layers, fields.names)
            ).forward(fields)
        arrays = {}
        for name, quantity in VARIABLES.items():
            whole = grid.whole(
                np.where(quantity.mask(grid), fields[name] if name in fields.names else 0.0, np.nan).reshape(
                    -1, *grid.tile.shape
                )
            )
            planes = np.stack([layout.to_file(plane, quantity.point, quantity.is_vector) for plane in whole])
            arrays[name] = np.ma.masked_invalid(planes[layout.levels] if quantity.has_depth else planes[0])
        return arrays


def _part(B: BackgroundError, name: str) -> Operator:
    """To all variables, though B may have been told to leave some controls out."""
    to_all = Selection(B.space, B.balance.domain)
    if name == "K":
        return B.balance
    if name in ("U", "B"):
        U = B.balance @ to_all @ B.DF
        return U if name == "U" else U @ U.T
    return to_all @ getattr(B, name)


def _known(name: str) -> str:
    if name not in VARIABLES:
        raise InputError(f"There is no variable {name!r}. Use one of {', '.join(VARIABLES)}.")
    return name


def _places(file_axis: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where along a file's axis each of the mesh's indices is."""
    order = np.argsort(file_axis, kind="stable")
    return order[np.searchsorted(file_axis[order], wanted)]

"""An xarray Dataset as the NetCDF file that it would be, for the readers of files. Values are fetched as asked for.

It undoes xarray's decoding where that would change a result: times, packing, and the attributes that link variables.
"""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from parda.formats.gridded.coordinates import role_of

_LINKS = ("bounds", "climatology", "formula_terms", "cell_measures", "grid_mapping")
_PACKING = ("scale_factor", "add_offset")
# The dimensions that models leave without a coordinate to tell their direction.
_DIMENSIONS = {
    "t": r"t|time.*|.*_time",
    "z": r"z|k|s_(rho|w)|nav_lev",
    "y": r"n?y(_.*|[hq]|p1)?|n?j|eta_.*|lat[hq]",
    "x": r"n?x(_.*|[hq]|p1)?|n?i|xi_.*|lon[hq]",
}


@dataclass(frozen=True)
class _Dimension:
    name: str
    size: int
    is_unlimited: bool

    def __len__(self) -> int:
        return self.size

    def isunlimited(self) -> bool:
        return self.is_unlimited


class _Attributed:
    def __init__(self, attributes: Mapping[Any, Any]) -> None:
        self._attributes = {str(name): value for name, value in attributes.items() if value is not None}

    def ncattrs(self) -> list[str]:
        return list(self._attributes)

    def getncattr(self, name: str) -> Any:
        value = self._attributes[name]
        return value if isinstance(value, str) else np.asarray(value)[()]

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_attributes", ()):
            raise AttributeError(name)
        return self.getncattr(name)


class DatasetView(_Attributed):
    """`path` names it in messages. `origin` is the file that it was opened from, whose neighbours may give its date."""

    def __init__(self, dataset: xr.Dataset, path: Path) -> None:
        super().__init__(dataset.attrs)
        self._path, self.groups = path, dict[str, Any]()
        self.origin = Path(dataset.encoding.get("source") or path)
        unlimited = dataset.encoding.get("unlimited_dims") or ()
        self.dimensions = {str(name): _Dimension(str(name), n, name in unlimited) for name, n in dataset.sizes.items()}
        self.variables = {str(name): _VariableView(self, dataset, name) for name in dataset.variables}
        places = {name: "t-zyx".index(self._direction(name)) for name in self.dimensions}
        for variable in self.variables.values():
            variable.put_in_order(places)

    def __getitem__(self, name: str) -> "_VariableView":
        return self.variables[name]

    def filepath(self) -> str:
        return str(self._path)

    def _direction(self, dimension: str) -> str:
        axis = self.variables.get(dimension)
        named = (role for role, pattern in _DIMENSIONS.items() if re.fullmatch(pattern, dimension.lower()))
        return (axis is not None and role_of(axis)) or next(named, "-")


class _VariableView(_Attributed):
    mask = scale = chartostring = False

    def __init__(self, group: DatasetView, dataset: xr.Dataset, name: Any) -> None:
        variable = dataset.variables[name]
        self._group, self.name, self._variable = group, str(name), _with_times_as_numbers(variable)
        encoding = variable.encoding
        attributes = {key: encoding[key] for key in _LINKS if key in encoding} | self._variable.attrs
        if name not in dataset.coords:
            listed = str(attributes.get("coordinates") or encoding.get("coordinates") or "").split()
            beside = [other for other, each in dataset.coords.items() if set(each.dims) <= set(variable.dims)]
            names = dict.fromkeys(map(str, [*listed, *variable.dims, *beside]))
            attributes["coordinates"] = " ".join(other for other in names if other in dataset.variables)
        self.dtype = np.dtype("i1") if variable.dtype.kind == "b" else self._variable.dtype
        stored = np.dtype(encoding.get("dtype", self.dtype))
        self._is_packed = stored.kind in "iu" and self.dtype.kind == "f" and any(key in encoding for key in _PACKING)
        if self._is_packed:
            self.dtype = stored
            attributes |= {key: encoding[key] for key in _PACKING if key in encoding}
        super().__init__(attributes)

    def put_in_order(self, places: Mapping[str, int]) -> None:
        """Time, levels, y, x: as models write them, and as their readers expect."""
        known = [places[name] for name in self.dimensions]
        if {3, 4} <= set(known) and not self.name.endswith(("bounds", "bnds")):
            self._variable = self._variable.transpose(*sorted(self.dimensions, key=places.__getitem__))

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(map(str, self._variable.dims))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._variable.shape

    @property
    def ndim(self) -> int:
        return self._variable.ndim

    @property
    def size(self) -> int:
        return self._variable.size

    def group(self) -> DatasetView:
        return self._group

    def get_dims(self) -> tuple[_Dimension, ...]:
        return tuple(self._group.dimensions[name] for name in self.dimensions)

    def chunking(self) -> str:
        return "contiguous"

    def set_auto_maskandscale(self, _: bool) -> None:
        """Values always come as they are stored."""

    set_auto_mask = set_auto_scale = set_auto_chartostring = set_auto_maskandscale

    def __getitem__(self, index: Any) -> np.ndarray:
        values = np.array(self._variable[index].values, order="C")  # a copy, which a reader may change
        return self._repacked(values) if self._is_packed else values.astype(self.dtype, copy=False)

    def _repacked(self, values: np.ndarray) -> np.ndarray:
        """xarray rounds otherwise than parda as it unpacks. A value that the user has changed keeps its fraction."""
        scale, offset = float(self._attributes.get("scale_factor", 1)), float(self._attributes.get("add_offset", 0))
        packed = (values.astype(float) - offset) / scale
        rounding = 2 * np.finfo(values.dtype).eps * (np.abs(values) + abs(offset)) / abs(scale)
        return np.where(np.abs(packed - np.rint(packed)) <= rounding, np.rint(packed), packed)


def _with_times_as_numbers(variable: xr.Variable) -> xr.Variable:
    """In the units of their file, if they came from one."""
    is_cftime = variable.dtype.kind == "O" and variable.size and hasattr(variable.values.flat[0], "calendar")
    if variable.dtype.kind not in "Mm" and not is_cftime:
        return variable
    encoding = {key: variable.encoding[key] for key in ("units", "calendar") if key in variable.encoding}
    if is_cftime:
        encoding["calendar"] = variable.values.flat[0].calendar
    elif variable.dtype.kind == "M":  # numpy's dates are of this calendar, whatever they were before
        encoding["calendar"] = encoding.get("calendar", "proleptic_gregorian")
    encoding.setdefault("units", "seconds" if variable.dtype.kind == "m" else "seconds since 1970-01-01")
    attributes = {key: value for key, value in variable.attrs.items() if key not in encoding}
    plain = xr.Variable(variable.dims, variable.values, attributes, encoding | {"dtype": np.dtype(float)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the precision, which is ample
        return xr.conventions.encode_cf_variable(plain)

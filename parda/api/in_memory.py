"""An analysis of xarray and pandas objects."""

import os
import warnings
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from parda.api.results import Result
from parda.errors import InputError
from parda.formats.observations.frames import as_table
from parda.formats.xarray_view import DatasetView
from parda.observations.custom import CustomOperator
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.base import as_list
from parda.settings.held import HeldName, holding
from parda.settings.loading import build_case, override
from parda.workflow.analysis import analyse_in_memory

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def assimilate(
    background: xr.Dataset | Sequence[xr.Dataset],
    observations: Table | Sequence[Table],
    settings: Mapping[str, Any] | None = None,
    *,
    operators: Sequence[CustomOperator] = (),
) -> Result:
    """Analyse observations in memory, with the increments that `parda analyse` gives, bit for bit.

    No file is written but the cache of normalisation factors, and the arguments are left as they were.

    Args:
        background: Temperature and salinity at least, as in a background file: decoded or not, lazy or loaded, with
            dimensions in any order. A list stands for several files, such as NEMO's T, U and V output.
        observations: A table with the columns `time`, `longitude`, `latitude`, `depth`, `variable` and `value`,
            and perhaps `error` and `platform`; or with a column for each variable. A path or pattern names files of
            any format instead. Each entry of a list is one source, numbered from 0.
        settings: Values for the case file's dotted keys: `{"window.start": "2013-10-01", "window.days": 10}`.
            Paths are relative to the working folder. A Dataset may stand for the path of a grid or of members.
        operators: Observations with operators of your own. `observations` may then be an empty list.

    Returns:
        The increments, the analysis, the departures and the summary. Its warnings are also issued as `UserWarning`.

    Raises:
        InputError: An argument or key is wrong, or the inputs do not fit each other.
        RunError: The run could not finish.
    """
    comm, contents = Communicator.world(), dict[Path, Any]()
    folder = comm.broadcast(Path.cwd())
    with comm.together():
        table = _table_of(background, observations, settings or {}, contents)
        for number, operator in enumerate(operators if isinstance(operators, Sequence) else [operators]):
            contents[path := Path(f"<operator {number}>")] = operator
            table["operators"] = [*as_list(table.get("operators", [])), {"file": HeldName(path), "name": "given"}]
        case = build_case(table, folder, "settings")
        sizes = {str(path): _signature(content) for path, content in contents.items()}
    _require_same(comm, sizes | {"the settings": case.model_dump_json()})
    with holding(contents):
        summary, files = analyse_in_memory(case, comm, Progress())
    for text in summary["warnings"] * comm.is_root:
        warnings.warn(text, stacklevel=2)
    return Result(None, summary, files)


def _table_of(background: Any, observations: Any, settings: Any, contents: dict[Path, Any]) -> dict[str, Any]:
    """The case in which each object has a name for a path. The objects are added to `contents`."""

    def plain(value: Any, name: str) -> Any:
        if isinstance(value, xr.Dataset | pd.DataFrame):
            path = Path(f"<{name}>")
            contents[path] = DatasetView(value, path) if isinstance(value, xr.Dataset) else as_table(value, str(path))
            return HeldName(path)
        if isinstance(value, list | tuple):
            return [plain(each, f"{name} {n}") for n, each in enumerate(value)]
        if isinstance(value, Mapping):
            return {key: plain(each, f"{name}.{key}") for key, each in value.items()}
        if isinstance(value, np.datetime64):
            return str(value.astype("M8[us]"))
        if isinstance(value, np.ndarray | np.generic | xr.DataArray):
            return plain(np.asarray(value)[()] if value.dtype.kind == "M" else np.asarray(value).tolist(), name)
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    _require(background, xr.Dataset, "background", "an xarray.Dataset with temperature and salinity")
    _require(observations, pd.DataFrame | str | os.PathLike, "observations", "a pandas.DataFrame or a path")
    if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
        raise InputError('settings must map dotted keys to values, as in {"solver.iterations": 20}.')
    sources = plain(observations, "observations")
    table: dict[str, Any] = {
        "background": {"files": plain(background, "background")},
        "observations": [{"files": each} for each in (sources if isinstance(sources, list) else [sources])],
    }
    for key, value in _dotted(settings).items():
        parts = key.split(".")
        if parts[0] in table and (len(parts) == 1 or parts[-1] == "files"):
            raise InputError(f"settings: {key} would replace the argument `{parts[0]}`. Remove that key.")
        override(table, key, plain(value, key))
    return table


def _dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A whole table for the background adds to it, and so keeps its files."""
    keys = dict(settings)
    if isinstance(keys.get("background"), Mapping):
        keys |= {f"background.{key}": value for key, value in keys.pop("background").items()}
    return keys


def _require(given: Any, kind: Any, name: str, wanted: str) -> None:
    for each in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(each, kind):
            raise InputError(f"{name} must be {wanted}, or a list of such, and not a {type(each).__name__}.")


def _signature(content: Any) -> Any:
    if isinstance(content, DatasetView):
        return {name: len(dimension) for name, dimension in content.dimensions.items()}
    return zlib.crc32(content) if isinstance(content, bytes) else None


def _require_same(comm: Communicator, signatures: Mapping[str, Any]) -> None:
    """Ranks that each held a share of the data would lose most of it in silence."""
    first, *others = comm.gather_all(signatures)
    if odd := [name for name in first for other in others if other.get(name) != first[name]]:
        raise InputError.shared(f"The ranks differ in {odd[0]}. Give every rank the same arguments, whole.")

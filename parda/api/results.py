"""A finished analysis as xarray and pandas objects, whether it is in a folder or in memory. Nothing is collective."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from parda.errors import InputError
from parda.formats.netcdf import open_dataset
from parda.formats.results.departures import read_departures, read_words
from parda.settings.held import holding
from parda.storage.output_folder import SUMMARY, SUMMARY_FORMAT


@dataclass(frozen=True)
class Result:
    """A finished analysis, from `assimilate`, `analyse` or `open_result`.

    A folder's files are read whole when they are first asked for, and only by the ranks that ask.

    Attributes:
        directory: The output folder, or `None` after `assimilate`.
        summary: What `summary.json` holds: costs, counts, the fit, warnings and the settings.
    """

    directory: Path | None
    summary: dict[str, Any] = field(repr=False)
    _files: Mapping[str, bytes] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def increments(self) -> xr.Dataset:
        """Analysis minus background, laid out as `increment.nc`, with NaN on land."""
        return self.dataset("increment.nc")

    @cached_property
    def analysis(self) -> xr.Dataset:
        """Background plus increments, laid out as `analysis.nc`. It can be the background of another analysis."""
        return self.dataset("analysis.nc")

    @cached_property
    def departures(self) -> pd.DataFrame:
        """One row for each observed value, in the order of reading, with the columns of `departures.nc`.

        `variable` and `status` are categorical words, such as `"salinity"` and `"used"`. `time` is in UTC, without a
        zone. `background` and `analysis` are the model's equivalents, so `value - background` is the departure.
        """
        with self._path("departures.nc") as path:
            columns: dict[str, Any] = read_departures(path)
            for name, codes in read_words(path).items():
                places = pd.Index(list(codes)).get_indexer(columns[name])
                if (places < 0).any():
                    raise InputError(f"{path} has a {name} that this parda does not know. Upgrade parda.")
                columns[name] = pd.Categorical.from_codes(places, list(codes.values()))
        columns["time"] = columns["time"].astype("M8[s]")
        return pd.DataFrame(columns)

    def dataset(self, name: str) -> xr.Dataset:
        """Any NetCDF file of the analysis.

        Args:
            name: One of `summary["files"]`, such as `"analysis_error.nc"`.

        Raises:
            InputError: The analysis made no such file, or it is damaged.
        """
        with self._path(name) as path, open_dataset(path) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # that a model's year 1 needs cftime
            dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file)).load()
        dataset.set_close(None)
        return dataset

    def increment(self, name: str) -> np.ma.MaskedArray:
        """One variable of the increments as a numpy array, with land masked.

        Args:
            name: Such as `"temperature"`, `"salinity"`, `"ssh"`, `"u"` or `"v"`.
        """
        with self._path("increment.nc") as path, open_dataset(path) as file:
            known = [key for key, each in file.variables.items() if "increment" in getattr(each, "long_name", "")]
            if name not in known:
                raise InputError(f"There is no variable {name!r}. Use one of {', '.join(known)}.")
            return file[name][:]

    @contextmanager
    def _path(self, name: str) -> Iterator[Path]:
        if name not in (files := self.summary["files"]):
            cure = "Set output.analysis = true." if name == "analysis.nc" else f"It has {', '.join(files)}."
            raise InputError(f"This analysis made no {name}. {cure}")
        path = (self.directory or Path("<results>")) / name
        with holding({path: self._files[name]} if self._files else {}):
            yield path


def open_result(directory: str | os.PathLike[str]) -> Result:
    """Open what `parda analyse` wrote, or one cycle's folder of `parda cycle`.

    Args:
        directory: The folder that holds `summary.json`.

    Raises:
        InputError: It holds no finished analysis, or one from a later parda.
    """
    path = Path(directory).absolute() / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name the folder of a finished analysis.") from None
    except (ValueError, RecursionError):
        summary = None
    if isinstance(summary, dict) and summary.get("format", SUMMARY_FORMAT) != SUMMARY_FORMAT:
        raise InputError(f"{path} has format {summary['format']!r:.20}, not {SUMMARY_FORMAT}. Upgrade parda.")
    files = summary.get("files") if isinstance(summary, dict) and "format" in summary else None
    if not isinstance(files, list) or not all(isinstance(name, str) for name in files):
        raise InputError(f"{path} is damaged, or is not the summary of an analysis. Run the analysis again.")
    return Result(path.parent, summary)

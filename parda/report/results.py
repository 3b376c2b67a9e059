"""Reading an output folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, PositiveInt, ValidationError

from parda.errors import InputError
from parda.formats.results.departures import read_departures
from parda.report.adapted import Adapted
from parda.report.departures import Departures
from parda.report.increments import LABELS, Increments, Labels, read_increments, title_of, units_of
from parda.report.shares import CostReduction
from parda.storage.output_folder import SUMMARY_FORMAT


class _Counts(BaseModel):
    read: int
    used: int
    rejected: dict[str, int]


class _ErrorSizes(BaseModel):
    background: float
    analysis: float


class _AnalysisError(BaseModel):
    members: PositiveInt
    converged: int
    rms: dict[str, _ErrorSizes]


class _Forcing(BaseModel):
    knots: list[str]
    initial_state: bool
    rms: dict[str, float]


class _Ensemble(BaseModel):
    members: int
    weight: float
    use: str
    localisation_km: float
    spread: dict[str, float]


class _Bias(BaseModel):
    source: int
    kind: str
    platform: str
    count: int
    mean: float
    deviation: float


class _Declared(BaseModel):
    code: Annotated[int, Field(ge=0, le=255)]
    units: str
    logarithm: bool

    def label(self, name: str) -> tuple[str, str]:
        """Of the variable as it is analysed."""
        return (
            (title_of(f"log {name}"), f"ln {units_of(self.units)}")
            if self.logarithm
            else (title_of(name), units_of(self.units))
        )


class Summary(BaseModel):
    """The entries of summary.json that the page shows."""

    ranks: int
    cost: list[float]
    iterations: int
    converged: bool
    observations: _Counts
    seconds: dict[str, float]
    peak_memory_bytes: float
    version: str = ""
    settings: dict[str, Any] = {}
    gradient_norm: list[float] = []
    outer_loop_starts: list[int] = []
    checks: dict[str, float] = {}
    warnings: list[str] = []
    cost_reduction: CostReduction | None = None
    covariance: Adapted | None = None
    ensemble: _Ensemble | None = None
    variables: dict[str, _Declared] = {}
    bias: list[_Bias] = []
    analysis_error: _AnalysisError | None = None
    forcing: _Forcing | None = None
    retained: dict[str, int] = {}


@dataclass(frozen=True)
class Results:
    folder: Path
    summary: Summary
    departures: Departures
    increments: Increments


def read_results(folder: Path) -> Results:
    summary = _read_summary(folder / "summary.json")
    declared = {each.code: each.label(name) for name, each in summary.variables.items()}
    departures = Departures(read_departures(folder / "departures.nc"), declared)
    return Results(folder, summary, departures, read_increments(folder / "increment.nc"))


def error_labels(summary: Summary) -> Labels:
    """Of the variables whose analysis error was estimated."""
    estimated = summary.analysis_error.rms if summary.analysis_error else {}
    return LABELS | {name: each.label(name) for name, each in summary.variables.items() if name in estimated}


def _read_summary(path: Path) -> Summary:
    try:
        entries = json.loads(path.read_bytes())
        if entries["format"] > SUMMARY_FORMAT:
            raise InputError(
                f"{path} has format {entries['format']}, but this parda reads up to {SUMMARY_FORMAT}. "
                "Use a parda as new as the one that wrote it."
            )
        return Summary.model_validate(entries)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Name the output folder of a finished `parda analyse`."
        ) from None
    except ValidationError as invalid:
        problem = f"its entry {invalid.errors()[0]['loc'][0]} is missing or wrong"
    except (ValueError, TypeError, KeyError, RecursionError):
        problem = "it is not a summary in JSON"
    raise InputError(f"{path} is damaged: {problem}. Run the analysis again.")

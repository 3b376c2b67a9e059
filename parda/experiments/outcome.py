"""What an experiment is given, and what it gives back."""

from dataclasses import dataclass, field
from pathlib import Path

from parda.parallel.communicator import Communicator
from parda.progress import Progress


@dataclass(frozen=True)
class Setup:
    runs: Path  # an empty folder for cases and their outputs, which stays
    figures: Path  # where figures are drafted
    comm: Communicator
    progress: Progress
    resolution: float  # of the Pacific example, in degrees
    levels: int
    small: bool = False  # short enough for a test


@dataclass(frozen=True)
class Outcome:
    """The same on all ranks. A measure and the paper's value for it have one name."""

    measures: dict[str, float]
    paper: dict[str, float] = field(default_factory=dict)

"""Keys for observations and their screening."""

from typing import Literal

from parda.settings.base import CasePaths, PositiveOrOff, Section


class Source(Section):
    files: CasePaths
    """The format of each is recognised from its content."""
    role: Literal["assimilate", "verify"] = "assimilate"
    """A source to verify is compared with the background and the analysis, but not used."""


class Screening(Section):
    background_check: PositiveOrOff = 5.0
    """Reject a value this many expected deviations from the background; `false`: off."""
    superob: bool = True
    """Merge the observations of a variable that share a cell and a time slot."""

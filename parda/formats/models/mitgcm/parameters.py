"""What only a run's `data` file says: the length of a step, and the kinds of temperature and salinity."""

import re
from pathlib import Path
from typing import NamedTuple

from parda.errors import InputError

_LONGEST = 2**20  # bytes


class Parameters(NamedTuple):
    step_seconds: float | None
    base_seconds: float  # the time of step 0
    is_teos10: bool


def read_parameters(folder: Path) -> Parameters:
    """From the `data` in this folder or, for mnc's own folders, in the one above. Defaults if there is none."""
    folders = [folder, *[folder.absolute().parent] * folder.absolute().name.startswith("mnc")]
    path = next((each / "data" for each in folders if (each / "data").is_file()), None)
    if path is None:
        return Parameters(None, 0.0, False)
    try:
        with path.open(encoding="latin-1") as file:
            text = re.sub(r"(?m)^\s*#.*|!.*", "", file.read(_LONGEST))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None

    def number(name: str) -> float | None:
        found = re.findall(rf"(?i)\b{name}\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)", text)
        return float(found[-1].lower().replace("d", "e")) if found else None

    # The order is that of ini_parms.F.
    step = number("deltaTClock") or number("deltaT") or number("deltaTtracer") or number("deltaTmom")
    start, first = number("startTime"), number("nIter0")
    base = start - first * step if start is not None and first is not None and step else 0.0
    return Parameters(step, number("baseTime") or base, bool(re.search(r"(?i)eosType\s*=\s*['\"]TEOS10", text)))

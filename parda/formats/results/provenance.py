"""The global attributes of every NetCDF file in parda's own layout."""

from typing import Any

import numpy as np

from parda.version import __version__

HISTORY = f"Written by parda {__version__}"  # with no date or command line, so that one case always gives one file


def provenance(title: str, version: int, conventions: str = "CF-1.8") -> dict[str, Any]:
    """`version` is the layout's."""
    return {
        "Conventions": conventions,
        "title": title,
        "source": f"parda {__version__}",
        "history": HISTORY,
        "parda_format": np.int32(version),
    }

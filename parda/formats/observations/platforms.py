"""Platforms' names, as they fit a record."""

from collections.abc import Iterable

import numpy as np

from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.points import Points
from parda.observations.records import PLATFORM_BYTES


def platform_bytes(name: str) -> bytes:
    """A name as UTF-8, cut between characters to fit the record."""
    return name.encode(errors="replace")[:PLATFORM_BYTES].decode(errors="ignore").strip().encode()


def platform_column(labels: np.ndarray) -> np.ndarray:
    """Byte strings from a file as valid UTF-8 that fits the record."""
    if labels.itemsize <= PLATFORM_BYTES and labels.tobytes().isascii():
        return labels
    distinct, inverse = np.unique(labels, return_inverse=True)
    return np.array([platform_bytes(label.decode(errors="replace")) for label in distinct])[inverse]


def platform_of_file(file: ObservationFile, attributes: Iterable[str]) -> bytes:
    """The first of these global attributes that is not blank."""
    return platform_bytes(next(filter(None, map(file.text, attributes)), ""))


def platforms(
    file: ObservationFile, points: Points, candidates: Iterable[FileVariable | None] = (), default: bytes = b""
) -> np.ndarray:
    """For each point, the first name given by the source's choice of variable, or by one of the candidates."""
    names: np.ndarray = np.full(points.size, b"")
    for variable in filter(None, (*file.named("platform"), *candidates)):
        if points.reaches(variable, text=True) and (names == b"").any():
            names = np.where(names == b"", _spelt_out(variable, points.labels(variable)), names)
            file.reading.take(variable.name, "platform")
    return platform_column(np.where(names == b"", default, names))


def _spelt_out(variable: FileVariable, labels: np.ndarray) -> np.ndarray:
    """Codes become the names that `flag_meanings` gives them."""
    codes, names = np.ravel(variable.attribute("flag_values", [])), variable.text("flag_meanings").split()
    if len(codes) == len(names):
        for code, name in zip(codes, names, strict=True):
            labels = np.where(labels == str(code).encode(), platform_bytes(name), labels)
    return labels

"""How the dimensions of a discrete sampling file lead from a sample to its profile and its platform."""

from typing import NamedTuple

import numpy as np

from parda.errors import InputError
from parda.formats.observations.netcdf_file import FileVariable, ObservationFile
from parda.formats.observations.points import Points, read_numbers


class _Rows(NamedTuple):
    """A contiguous ragged array: the samples of instance n are edges[n] to edges[n + 1]."""

    samples: str
    instances: str
    edges: np.ndarray


class Links:
    """The contiguous and indexed ragged arrays of a file, and OceanSITES' parallel dimensions."""

    def __init__(self, file: ObservationFile) -> None:
        self.lengths = file.lengths
        self.rows: list[_Rows] = []
        self.parents: list[tuple[FileVariable, str]] = []
        for variable in file.variables.values():
            # The second of each pair is the spelling of CF's drafts, which ERDDAP wrote.
            samples = variable.text("sample_dimension") or variable.text("cf:ragged_row_count")
            instances = variable.text("instance_dimension") or variable.text("cf:ragged_row_index")
            if not samples and variable.name.lower() in ("rowsize", "row_size"):
                samples = self._counted_by(variable)
            if samples in self.lengths and len(variable.shape) == 1:
                self.rows.append(_Rows(samples, variable.dimensions[0], self._edges(variable, samples)))
                file.reading.take(variable.name, "row sizes")
            elif instances in self.lengths and len(variable.shape) == 1:
                self.parents.append((variable, instances))
                file.reading.take(variable.name, "row indices")

    def _counted_by(self, counts: FileVariable) -> str:
        """The one dimension whose length the row sizes add up to."""
        total = np.nansum(read_numbers(counts))
        of_numbers = {name for each in counts.file.variables.values() if not each.is_char for name in each.dimensions}
        fitting = [name for name in of_numbers - {*counts.dimensions} if self.lengths.get(name) == total]
        return fitting[0] if len(fitting) == 1 else ""

    def _edges(self, counts: FileVariable, samples: str) -> np.ndarray:
        sizes = np.nan_to_num(read_numbers(counts), posinf=-1)
        if (sizes < 0).any() or sizes.sum() > self.lengths[samples]:
            raise InputError(
                f"{counts.where} has row sizes that do not fit the {self.lengths[samples]} samples of "
                f"{samples}. Use the whole file, not a slice of it."
            )
        return np.concatenate([[0], np.cumsum(sizes.astype(np.intp))])

    def extend(self, points: Points) -> None:
        """Give the points an index along every dimension that theirs lead to."""
        known = -1
        while known < len(points.indices):
            known = len(points.indices)
            for rows in self.rows:
                if rows.samples in points.indices and rows.instances not in points.indices:
                    self._follow_rows(points.indices, rows)
            for variable, instances in self.parents:
                if variable.dimensions[0] in points.indices and instances not in points.indices:
                    parent = points.take(variable)
                    exists = (parent >= 0) & (parent < self.lengths[instances])
                    points.indices[instances] = np.where(exists, parent, -1).astype(np.intp)

        # OceanSITES gives a moving platform's positions dimensions of their own, as long as TIME.
        time = next((name for name in points.indices if name.lower() == "time"), None)
        for name, length in self.lengths.items():
            if time and name.lower() in ("latitude", "longitude", "position") and length == self.lengths[time]:
                points.indices.setdefault(name, points.indices[time])

    def _follow_rows(self, indices: dict[str, np.ndarray], rows: _Rows) -> None:
        sample = indices[rows.samples]
        instance = np.searchsorted(rows.edges, sample, side="right") - 1
        instance[sample >= rows.edges[-1]] = -1
        indices[rows.instances] = instance
        # WOD stores each variable along its own dimension; the nth samples of a cast belong together.
        for other in self.rows:
            if other.instances == rows.instances and other.samples not in indices:
                twin = other.edges[instance] + sample - rows.edges[instance]
                indices[other.samples] = np.where((instance >= 0) & (twin < other.edges[instance + 1]), twin, -1)

"""What the readers made of each source's files, merged over files and ranks."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parda.formats.observations.reading import Reading
from parda.grid.variables import VARIABLES, Variables
from parda.observations.records import NO_TIME, Status, is_live
from parda.parallel.communicator import Communicator
from parda.progress import Progress
from parda.settings.observations import Source

Files = list[tuple[int, Path]]  # each with the number of its source
RANGED = ("time", "longitude", "latitude", "depth", "value")


class _Fact(NamedTuple):
    source: int
    kind: str
    name: str
    text: str = ""


class _Sightings(NamedTuple):
    first: tuple[int, int]  # the file, and the place among its facts: an order that no rank count alters
    files: int

    def plus(self, other: "_Sightings") -> "_Sightings":
        return _Sightings(min(self.first, other.first), self.files + other.files)


@dataclass
class Extent:
    """Of one variable's values as they were read. The ranges are of those that their reader did not reject."""

    statuses: np.ndarray = field(default_factory=lambda: np.zeros(max(Status) + 1, np.int64))
    least: np.ndarray = field(default_factory=lambda: np.full(len(RANGED), np.nan))
    most: np.ndarray = field(default_factory=lambda: np.full(len(RANGED), np.nan))

    def add(self, other: "Extent") -> None:
        self.statuses += other.statuses
        self.least, self.most = np.fmin(self.least, other.least), np.fmax(self.most, other.most)

    @classmethod
    def of(cls, records: np.ndarray) -> "Extent":
        live = records[is_live(records)]
        columns = np.array([live[name] for name in RANGED], float)
        columns[0, live["time"] == NO_TIME] = np.nan
        least, most = (extreme.reduce(columns, axis=1, initial=np.nan) for extreme in (np.fmin, np.fmax))
        return cls(np.bincount(records["status"], minlength=max(Status) + 1), least, most)


@dataclass(frozen=True)
class SourceSurvey:
    """`taken`, `left` and `flags` give for each name what the readers said of it."""

    first_file: Path
    formats: dict[str, int]
    taken: dict[str, list[str]]
    left: dict[str, list[str]]
    flags: dict[str, list[str]]
    extents: dict[int, Extent]
    declared: dict[int, str]  # the case's own variables, by their codes


class Survey:
    """Each rank adds the files that it reads; `complete` is collective."""

    def __init__(self, sources: list[Source], files: Files, *, with_extents: bool = False) -> None:
        self._sources, self._files, self._with_extents = sources, files, with_extents
        self._facts: dict[_Fact, _Sightings] = {}
        self._extents: dict[tuple[int, int], Extent] = defaultdict(Extent)

    def add_records(self, file: int, records: np.ndarray) -> None:
        for variable in np.unique(records["variable"]).tolist() if self._with_extents else ():
            self._extents[self._files[file][0], variable].add(Extent.of(records[records["variable"] == variable]))

    def add_reading(self, file: int, reading: Reading) -> None:
        told = {
            "format": {reading.format: ""},
            "taken": reading.taken,
            "left": reading.left,
            "flags": reading.flags,
            "warning": dict.fromkeys(reading.warnings, ""),
            "found": dict.fromkeys(sorted(reading.found), ""),
        }
        facts = (_Fact(self._files[file][0], kind, *entry) for kind, part in told.items() for entry in part.items())
        self._merge({fact: _Sightings((file, place), 1) for place, fact in enumerate(facts)})

    def complete(self, comm: Communicator, progress: Progress) -> None:
        """Join the ranks' parts, and say once what was doubted or left out."""
        parts = comm.gather_all((self._facts, self._extents))
        self._facts, self._extents = {}, defaultdict(Extent)
        for facts, extents in parts:
            self._merge(facts)
            for key, extent in extents.items():
                self._extents[key].add(extent)
        self._facts = dict(sorted(self._facts.items(), key=lambda entry: entry[1].first))
        for fact, ((file, _), count) in self._facts.items():
            others = f" and {count - 1:,} other file{'s' * (count > 2)}" * (count > 1)
            if fact.kind == "warning":
                progress.warn(f"{self._files[file][1]}{others}: {fact.name}")
            elif fact.kind == "left" and fact.text:
                progress.note(f"{self._files[file][1]}{others}: left out {fact.name}: {fact.text}")
        for number in dict.fromkeys(number for number, _ in self._files):
            self._warn_of_absent_names(number, progress)

    def by_source(self, variables: Variables = VARIABLES) -> dict[int, SourceSurvey]:
        surveys, declared = {}, {code: name for name, code in variables.declared.items()}
        for number, path in self._files:
            if number not in surveys:
                taken, left, flags = (self._told(number, kind) for kind in ("taken", "left", "flags"))
                left = {name: why for name, why in left.items() if why or (name not in taken and name not in flags)}
                formats = {f.name: seen.files for f, seen in self._facts.items() if f[:2] == (number, "format")}
                extents = {key[1]: extent for key, extent in sorted(self._extents.items()) if key[0] == number}
                surveys[number] = SourceSurvey(path, formats, taken, left, flags, extents, declared)
        return surveys

    def _merge(self, facts: dict[_Fact, _Sightings]) -> None:
        for fact, seen in facts.items():
            self._facts[fact] = self._facts[fact].plus(seen) if fact in self._facts else seen

    def _told(self, number: int, kind: str) -> dict[str, list[str]]:
        told: dict[str, list[str]] = {}
        for fact in self._facts:
            if fact[:2] == (number, kind):
                told.setdefault(fact.name, []).extend(filter(None, [fact.text]))
        return told

    def _warn_of_absent_names(self, number: int, progress: Progress) -> None:
        source = self._sources[number]
        known = {fact.name.lower() for fact in self._facts if fact.source == number}
        judged = [name for flag in source.flags.values() for name in flag.of]
        for key, names in (
            ("variables", source.variables),
            ("units", source.units),
            ("flags", [*source.flags, *judged]),
        ):
            if absent := [name for name in names if name.lower() not in known]:
                progress.warn(
                    f"observations.{number}.{key} names {', '.join(absent)}, which none of its files has. "
                    "`parda check` lists the names that they have."
                )

"""Checkpoints of a minimisation, which any rank count can resume.

Each vector is a file named after its checksum, and `state.json` lists those of the latest checkpoint. Replacing
that one file switches from one checkpoint to the next, so a kill at any moment leaves a whole one, and vectors
that have not changed are not written again.
"""

import dataclasses
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from parda.algebra.minimisers.quadratic import InnerLoop
from parda.algebra.vectors import Vector
from parda.errors import InputError
from parda.formats import store
from parda.grid.fields import Fields
from parda.grid.geometry import Grid
from parda.schemes.forced_fields import ForcedFields
from parda.schemes.incremental import Minimisation

CHECKPOINT_FORMAT = 1
_CURE = "Delete that folder, and --resume will start this minimisation afresh."
_TOTALS = ("control", "increment", "pull")  # the vectors of a Minimisation itself


class Checkpoints:
    """Methods are collective. `identity` has a digest of each input that the result depends on."""

    def __init__(self, folder: Path, grid: Grid, observation_keys: np.ndarray, identity: dict[str, str]) -> None:
        self.folder, self._grid, self._identity = folder, grid, identity
        self._label = folder / "state.json"
        self._keys = observation_keys
        self._fields, self._observations = store.GridSpace(grid), store.KeyedSpace(grid.comm, observation_keys)
        self._written: set[str] = set()

    def save(self, descent: Minimisation) -> None:
        record = {
            "format": CHECKPOINT_FORMAT,
            "identity": self._identity,
            "descent": self._describe(descent),
        }
        self._written = _files_in(record)
        self._grid.comm.on_root(lambda: self._switch_to(record))

    def load(self) -> Minimisation | None:
        """None if there is no checkpoint."""
        comm = self._grid.comm
        if not comm.broadcast(self._label.exists()):
            return None
        try:
            record = comm.on_root(lambda: store.read_record(self._label))
            if record["format"] > CHECKPOINT_FORMAT:
                raise InputError.shared(f"The checkpoint in {self.folder} is from a later parda. Upgrade parda.")
            if changed := [part for part, digest in record["identity"].items() if self._identity.get(part) != digest]:
                raise InputError.shared(
                    f"The checkpoint in {self.folder} belongs to other inputs ({', '.join(changed)}). {_CURE}"
                )
            return self._restore(record["descent"])
        except store.Damaged as damage:
            raise InputError.shared(f"The checkpoint in {self.folder} is damaged: {damage}. {_CURE}") from None

    def remove(self) -> None:
        self._written = set()
        if self._grid.comm.is_root:
            with suppress(OSError):
                self._label.unlink(missing_ok=True)
                self._remove_unused()
                self.folder.rmdir()

    def _describe(self, value: Any) -> Any:
        """The value as JSON, with its vectors written to their files."""
        if isinstance(value, Vector):
            names = list(value.names) if isinstance(value, Fields) else None
            fingerprint = self._space(names).fingerprint(value.values)
            file = f"{'observed' if names is None else 'fields'}-{fingerprint}.npy"
            if file not in self._written:
                store.write_array(self.folder / file, self._space(names), value.values)
                self._written.add(file)
            forcing = {"corrections": value.corrections.shape[:2]} if isinstance(value, ForcedFields) else {}
            return {"file": file, "names": names, "fingerprint": fingerprint, **forcing}
        if isinstance(value, Minimisation | InnerLoop):
            value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, dict):
            return {name: self._describe(part) for name, part in value.items()}
        return value.item() if isinstance(value, np.generic) else value

    def _restore(self, saved: dict[str, Any]) -> Minimisation:
        search = InnerLoop(**saved["search"])
        search.vectors = {name: self._read(entry) for name, entry in saved["search"]["vectors"].items()}
        totals: dict[str, Any] = {name: saved.get(name) and self._read(saved[name]) for name in _TOTALS}
        return dataclasses.replace(Minimisation(**saved | totals), search=search)

    def _read(self, entry: dict[str, Any]) -> Vector:
        names = entry["names"]
        if "corrections" in entry:
            vector: Vector = ForcedFields(self._grid, names, *entry["corrections"])
        else:
            vector = Fields(self._grid, names) if names else Vector(self._grid.comm, np.zeros(self._keys.size))
        store.read_array(self.folder / entry["file"], self._space(names), vector.values, entry["fingerprint"])
        self._written.add(entry["file"])
        return vector

    def _space(self, names: list[str] | None) -> store.Space:
        return self._observations if names is None else self._fields

    def _switch_to(self, record: dict[str, Any]) -> None:
        with store.writing(self.folder):
            self.folder.mkdir(exist_ok=True)
            store.write_record(self._label, record)
            self._remove_unused()

    def _remove_unused(self) -> None:
        for pattern in ("fields-*.npy", "observed-*.npy", ".*.draft"):
            for file in self.folder.glob(pattern):
                if file.name not in self._written:
                    file.unlink()


def _files_in(record: dict[str, Any]) -> set[str]:
    descent = record["descent"]
    entries = [*(descent[name] for name in _TOTALS), *descent["search"]["vectors"].values()]
    return {entry["file"] for entry in entries if entry}

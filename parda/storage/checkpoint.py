"""Checkpoints of a minimisation, which any rank count can resume.

Each block of each vector is a file named after its checksum, and `state.json` lists those of the latest checkpoint.
Replacing that one file switches from one checkpoint to the next, so a kill at any moment leaves a whole one, and
blocks that have not changed are not written again. Version 1 had one file for all blocks of a vector.
"""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from parda.algebra.blocks import BlockSpace, BlockVector
from parda.algebra.minimisers.state import InnerLoop, Minimisation
from parda.algebra.spaces import IndexedSpace, Space
from parda.errors import InputError
from parda.formats import store, stored_arrays
from parda.grid.geometry import Grid

CHECKPOINT_FORMAT = 2
CHECKPOINT_RECORD = Path("checkpoint/state.json")  # in an output folder
_CURE = "Delete that folder, and --resume will start this minimisation afresh."
_ROUNDING = 2e-7  # of coefficients that are kept in single precision
_STORED_NAMES = {"inner": "search", "weighted_change": "pull"}
_TOTALS = {"control": "control", "increment": "increment", "weighted_change": "observations"}  # with their spaces


class Checkpoints:
    """Methods are collective. `identity` has a digest of each input that the result depends on."""

    def __init__(
        self,
        folder: Path,
        grid: Grid,
        control: BlockSpace,
        increment: BlockSpace,
        observations: BlockSpace,
        identity: dict[str, str],
        defaults: str,
    ) -> None:
        self.folder, self._grid, self._identity = folder, grid, identity
        self._label, self._defaults = folder / CHECKPOINT_RECORD.name, defaults
        self._spaces = {"control": control, "increment": increment, "observations": observations}
        self._orders: dict[int, stored_arrays.Space] = {}
        self._written: set[str] = set()

    def save(self, state: Minimisation) -> None:
        used: set[str] = set()
        record: dict[str, Any] = {"format": CHECKPOINT_FORMAT, "defaults": self._defaults, "identity": self._identity}
        record["descent"] = self._describe(state, used)
        self._written = used
        self._grid.comm.on_root(lambda: self._switch_to(record))

    def load(self, first_gradient: Callable[[], float] | None = None) -> Minimisation | None:
        """None if there is no checkpoint.

        B's last bits can differ from one kind of processor to another. So if only its digest differs, the norm of
        J's first gradient decides.
        """
        comm = self._grid.comm
        if not comm.broadcast(self._label.exists()):
            return None
        try:
            record = comm.on_root(lambda: store.read_record(self._label))
            if record["format"] > CHECKPOINT_FORMAT:
                raise InputError.shared(f"The checkpoint in {self.folder} is from a later parda. Upgrade parda.")
            then, now = record["identity"], self._identity
            if record["format"] == 1 and "covariance" not in now:  # it stated B even where B was no control
                del then["covariance"]
            changed = [part for part in then | now if then.get(part) != now.get(part)]
            if changed == ["covariance"] and first_gradient:
                norms = record["descent"]["gradient_norm"] or record["descent"]["search"]["gradient_norm"]
                changed *= not (norms and abs(first_gradient() - norms[0]) < _ROUNDING * norms[0])
            if changed:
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

    def _describe(self, value: Any, used: set[str]) -> Any:
        """The value as JSON, with its vectors written to their files."""
        if isinstance(value, BlockVector):
            kind = next(name for name, space in self._spaces.items() if space == value.space)
            blocks = zip(self._spaces[kind].leaves(), value.arrays(), strict=True)
            return {"space": kind, "blocks": {path: self._write(space, array, used) for (path, space), array in blocks}}
        if isinstance(value, Minimisation | InnerLoop):
            names = [field.name for field in dataclasses.fields(value)]
            value = {_STORED_NAMES.get(name, name): getattr(value, name) for name in names}
        if isinstance(value, dict):
            return {name: self._describe(part, used) for name, part in value.items()}
        return value.item() if isinstance(value, np.generic) else value

    def _write(self, space: Space, values: np.ndarray, used: set[str]) -> dict[str, str]:
        order, values = self._order(space), np.asarray(values, float)
        fingerprint = order.fingerprint(values)
        file = f"{'observed' if isinstance(space, IndexedSpace) else 'fields'}-{fingerprint}.npy"
        if file not in self._written | used:
            stored_arrays.write_array(self.folder / file, order, values)
        used.add(file)
        return {"file": file, "fingerprint": fingerprint}

    def _restore(self, saved: dict[str, Any]) -> Minimisation:
        stored = {field.name: _STORED_NAMES.get(field.name, field.name) for field in dataclasses.fields(Minimisation)}
        values: dict[str, Any] = {name: saved.get(key) for name, key in stored.items()}
        inner = values["inner"] = InnerLoop(**values["inner"])
        entries: dict[str, Any] = inner.vectors
        inner.vectors = {name: self._read(entry, "control") for name, entry in entries.items()}
        totals: dict[str, Any] = {
            name: values[name] and self._read(values[name], kind) for name, kind in _TOTALS.items()
        }
        return Minimisation(**values | totals)

    def _read(self, entry: dict[str, Any], kind: str) -> BlockVector:
        """`kind` is the space of a vector of fields in version 1, which did not name it."""
        space = self._spaces[entry.get("space") or (kind if entry["names"] is not None else "observations")]
        if "blocks" in entry:
            vector = space.zeros()
            for (path, block), values in zip(space.leaves(), vector.arrays(), strict=True):
                self._read_file(entry["blocks"][path], self._order(block), values)
            return vector
        keys = [block.keys for _, block in space.leaves() if isinstance(block, IndexedSpace)]
        order = (
            stored_arrays.KeyedSpace(space.comm, np.concatenate(keys)) if keys else stored_arrays.GridSpace(self._grid)
        )
        self._read_file(entry, order, values := np.zeros(space.size))
        return space.wrap(values)

    def _read_file(self, entry: dict[str, Any], order: stored_arrays.Space, values: np.ndarray) -> None:
        stored_arrays.read_array(self.folder / entry["file"], order, values, entry["fingerprint"])
        self._written.add(entry["file"])

    def _order(self, space: Space) -> stored_arrays.Space:
        """Whatever has no keys is a stack of the grid's planes."""
        if not isinstance(space, IndexedSpace):
            return stored_arrays.GridSpace(self._grid)
        if id(space) not in self._orders:
            self._orders[id(space)] = stored_arrays.KeyedSpace(space.comm, space.keys)
        return self._orders[id(space)]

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

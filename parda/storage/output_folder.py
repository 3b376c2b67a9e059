"""The output folder, whose files are replaced only when all the new ones are complete."""

import errno
import fcntl
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from parda.errors import InputError
from parda.formats.models.restarts import RESTART_FOLDER
from parda.formats.store import writing
from parda.parallel.communicator import Communicator

SUMMARY, SUMMARY_FORMAT = "summary.json", 1
_DRAFTS = ".unfinished"
_PLAN = "plan.json"
_LOCK = ".lock"


class OutputFolder:
    """Files are written to `draft(name)`, and `publish` moves them in. Methods are collective."""

    def __init__(self, comm: Communicator, path: Path, key: str = "output.directory") -> None:
        self.comm, self.path, self._key = comm, path, key
        self.drafts = path / _DRAFTS
        self._inputs: set[str] = set()

    @contextmanager
    def opened(self) -> Iterator["OutputFolder"]:
        """Claim the folder for one run. A run that fails leaves it as it was, but for its checkpoint."""
        is_new = self.comm.broadcast(not os.path.exists(self.path))
        with ExitStack() as release:
            self.comm.on_root(lambda: self._claim(release, is_new))
            yield self

    def draft(self, name: str) -> Path:
        return self.drafts / name

    def earlier_files(self) -> list[str]:
        """The names that the summary of an earlier run lists. Not collective."""
        try:
            return [str(name) for name in json.loads((self.path / SUMMARY).read_bytes())["files"]]
        except (OSError, ValueError, LookupError, TypeError):
            return []

    def protect(self, inputs: Callable[[], Iterable[Path]], names: Iterable[str]) -> None:
        """Never remove the inputs, and refuse to write one of `names` over one that is not an earlier result."""

        def check() -> None:
            self._inputs = {os.path.realpath(path) for path in inputs()}
            for name in set(names).difference(self.earlier_files()):
                if os.path.realpath(self.path / name) in self._inputs:
                    raise InputError(
                        f"The results would replace the input {self.path / name}. Set another output.directory."
                    )

        self.comm.on_root(check)

    def protect_folder(self, name: str) -> None:
        """After `protect`, refuse to replace a folder that holds an input, or that is not an earlier result."""

        def check() -> None:
            path = self.path / name
            if self._holds_input(name) or (os.path.lexists(path) and name not in self.earlier_files()):
                problem = "holds an input" if self._holds_input(name) else "is not an earlier result"
                raise InputError(f"The results would replace {path}, which {problem}. Set another {self._key}.")

        self.comm.on_root(check)

    def _holds_input(self, name: str) -> bool:
        real = os.path.realpath(self.path / name)
        return any(Path(path).is_relative_to(real) for path in self._inputs)

    def publish(self, outdated: Iterable[str] = ()) -> None:
        """Move the drafts in, and remove the `outdated` files of an earlier run."""

        def plan_and_move() -> None:
            new = {path.name for path in self.drafts.iterdir()}
            old = {name for name in outdated if not self._holds_input(name)}
            with writing(self.path):
                self.draft(_PLAN).write_text(json.dumps({"format": 1, "remove": sorted(old - new)}))
                self._move_in()

        self.comm.barrier()
        self.comm.on_root(plan_and_move)

    def _claim(self, release: ExitStack, is_new: bool) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock(release, self.path, os.O_RDONLY)
            if is_new:
                release.callback(_remove_quietly, self.path.rmdir)
            # NFS keeps a folder's lock to one node, so a file is locked too. The last run may just have removed it.
            for _ in range(5):
                if self._lock(release, self.path / _LOCK, os.O_RDWR | os.O_CREAT):
                    break
            release.callback(_remove_quietly, (self.path / _LOCK).unlink)
            release.callback(self._discard_drafts)
            with suppress(FileNotFoundError, ValueError):
                self._move_in()  # an earlier run was killed while it moved its files in
            shutil.rmtree(self.drafts, ignore_errors=True)
            self.drafts.mkdir()
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it, or set another {self._key}."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self._key}: cannot write to {self.path}: {error.strerror}. Name another folder."
            ) from None

    @staticmethod
    def _lock(release: ExitStack, path: Path, flags: int) -> bool:
        """Whether what was locked still has that name."""
        descriptor = os.open(path, flags, 0o666)
        release.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return os.path.samestat(os.fstat(descriptor), path.stat())
        except BlockingIOError:
            raise
        except OSError as error:
            # Any other failure means a file system without locks.
            return error.errno not in (errno.ENOENT, errno.ESTALE)

    def _discard_drafts(self) -> None:
        if not (self.drafts / _PLAN).exists():
            shutil.rmtree(self.drafts, ignore_errors=True)

    def _move_in(self) -> None:
        """The old summary goes first and the new one comes last, so a folder with a summary is whole."""
        plan = json.loads(self.draft(_PLAN).read_text())
        if self.draft(SUMMARY).exists():
            (self.path / SUMMARY).unlink(missing_ok=True)
        for name in plan["remove"]:
            _remove(self.path / Path(name).name)
        for path in sorted(self.drafts.iterdir(), key=lambda path: path.name == SUMMARY):
            if path.is_dir():
                _remove(self.path / path.name)
            if path.name != _PLAN:
                path.replace(self.path / path.name)
        self.draft(_PLAN).unlink()


def _remove(path: Path) -> None:
    """The names may come from a damaged summary, so the one folder that parda writes is the only one removed."""
    if path.name == RESTART_FOLDER and path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _remove_quietly(remove: Callable[[], None]) -> None:
    with suppress(OSError):
        remove()

"""A run directory, held open for writing by the one driver that has its lock."""

import contextlib
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from orchestrator.archive import checkpoint, hdf5, job, journal, lock, status
from orchestrator.archive.copies import Copies
from orchestrator.archive.files import exists, write_atomically
from orchestrator.archive.journal import Record
from orchestrator.archive.state import RunState
from orchestrator.archive.summary import Summary
from orchestrator.archive.workdirs import WORK
from orchestrator.config import yaml12
from orchestrator.errors import StudyError

CONFIG = "config.yaml"
LOG = "run.log"

_NEXT_CONFIG = ".config.yaml.next"
_RUN_FILES = (CONFIG, hdf5.NAME, status.NAME, status.STOP_REQUEST, WORK, "study", "arrays", "checkpoints", job.NAME)
_ARCHIVE_PAUSE = 1.0  # the least number of seconds between two writes of archive.h5
_ARCHIVE_SHARE = 0.1  # the share of the driver's time that these writes may take


class RunDirectory:
    """A locked run directory. `add` changes `state` at once, but act on that only after `commit` has saved it."""

    def __init__(self, path: Path, held: lock.Lock) -> None:
        self.path = path
        self.lock = held
        contents = journal.read(path / journal.NAME)
        self.state = RunState(contents.records)
        self.summary = Summary(self.state)
        self._journal = journal.Writer(path / journal.NAME, contents)
        self._uncommitted: list[Record] = []
        self._archived_size = -1
        self._archive_due = 0.0

    @classmethod
    @contextlib.contextmanager
    def open(
        cls, path: Path, first: Callable[[], Sequence[Record]] | None = None, *, keep_stop_request: bool = False
    ) -> Iterator["RunDirectory"]:
        """Lock and open the run at `path`.

        For a new run, `first` is called under the lock and gives its first records.
        """
        if first is not None:
            refuse_occupied(path)
            path.mkdir(parents=True, exist_ok=True)
        elif not (path / journal.NAME).is_file():
            journal.read(path / journal.NAME)  # says why
        with contextlib.ExitStack() as stack:
            held = lock.Lock(path)
            stack.callback(held.release)
            if first is not None:
                refuse_occupied(path)
                journal.create(path / journal.NAME, first())
            if not keep_stop_request:
                (path / status.STOP_REQUEST).unlink(missing_ok=True)
            run = cls(path, held)
            stack.callback(run._journal.close)
            yield run

    @property
    def copies(self) -> Copies:
        """The copies of the study's files that the newest header names."""
        return Copies(**self.state.header["copies"])

    def add(self, record: Record) -> None:
        """For the `Recorder`: apply a record to the state. It reaches the disk at the next `commit`."""
        self.state.apply(record)
        self._uncommitted.append(record)

    def commit(self) -> None:
        """Append the added records to the journal, and return once they are on the disk."""
        if self._uncommitted:
            self.lock.verify()
            self._journal.append(self._uncommitted)
            self._uncommitted = []

    def save_config(self) -> None:
        """Commit, then write config.yaml. A temporary file exists in between, so `shown_config` can detect a crash."""
        write_atomically(self.path / _NEXT_CONFIG, _config_file(self.state))
        self.commit()
        (self.path / _NEXT_CONFIG).replace(self.path / CONFIG)

    def save_arrays(self, id: int, image: bytes) -> None:
        """Save the array outputs of one evaluation, given as the bytes of an HDF5 file."""
        self._save(hdf5.arrays_file(id), image)

    def save_checkpoint(self, data: bytes) -> None:
        """Commit, then save the optimizer's checkpoint."""
        self.commit()  # a checkpoint may lag behind the journal, never run ahead of it
        self._save(checkpoint.NAME, data, durable=False)

    def read_checkpoint(self) -> bytes | None:
        """The optimizer's checkpoint, or None if it cannot be read."""
        try:
            return (self.path / checkpoint.NAME).read_bytes()
        except OSError:
            return None

    def save_status(self, current: status.Status) -> None:
        """Commit, then save the status for other processes to read."""
        self.commit()
        self._save(status.NAME, status.encode(current, self._journal.size), durable=False)

    def save_archive(self, *, when_due: bool = False) -> None:
        """Commit, then rewrite the HDF5 archive if it is stale. `when_due` limits how often."""
        self.commit()
        began = time.monotonic()
        current = self._archived_size == self._journal.size and (self.path / hdf5.NAME).exists()
        if current or (when_due and began < self._archive_due):
            return
        self._save(hdf5.NAME, hdf5.encode_archive(self.state))
        self._archived_size = self._journal.size
        self._archive_due = began + max(_ARCHIVE_PAUSE, (time.monotonic() - began) / _ARCHIVE_SHARE)

    def save_all(self) -> status.Status:
        """Save the archive and the status, for a run whose driver is not working. Returns the status."""
        current = self.summary.status()
        self.save_archive()
        self.save_status(current)
        return current

    def discard_if_unused(self) -> None:
        """Remove what a new run wrote, unless it has simulated something."""
        if not any(row.source == "simulated" for row in self.state.facts):
            for path in (self.path / name for name in (*_RUN_FILES, journal.NAME)):
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                (self.path / "jobs").rmdir()

    def stop_requested(self) -> bool:
        """Whether `orchestrate stop` has left its request."""
        return (self.path / status.STOP_REQUEST).exists()

    def _save(self, name: str, data: bytes, *, durable: bool = True) -> None:
        self.lock.verify()
        (self.path / name).parent.mkdir(exist_ok=True)
        write_atomically(self.path / name, data, durable=durable)


def shown_config(path: Path, state: RunState) -> dict[str, Any]:
    """The config that config.yaml was written from: the journal's last, unless a crash came between the two."""
    behind = False
    with contextlib.suppress(OSError):
        behind = len(state.headers) > 1 and (path / _NEXT_CONFIG).read_bytes() == _config_file(state)
    return dict(state.headers[-2 if behind else -1]["config"])


def _config_file(state: RunState) -> bytes:
    return yaml12.dump(state.header["config"]).encode(errors="replace")


def refuse_occupied(path: Path) -> None:
    """Raise a `StudyError` if a new run at `path` would overwrite anything."""
    if exists(path / journal.NAME):
        raise StudyError(f"{path} already holds a run. Carry it on with `orchestrate resume`, or set another run_dir.")
    if path.exists() and not path.is_dir():
        raise StudyError(f"run_dir: {path} is a file, not a folder.")
    # A start that was killed before its first record leaves the lock and the copies, and nothing of value.
    leftovers = {"study", "arrays"} if (path / lock.NAME).exists() else set()
    if taken := [name for name in _RUN_FILES if name not in leftovers and (path / name).exists()]:
        raise StudyError(f"run_dir: {path} holds '{taken[0]}', which a run would overwrite. Choose an empty folder.")

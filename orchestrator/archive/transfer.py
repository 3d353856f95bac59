"""A run directory on its way to another machine: packed into parts, and unpacked without losing a result there."""

import contextlib
import hashlib
import shutil
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from orchestrator.archive import journal, lock
from orchestrator.archive.files import exists
from orchestrator.archive.state import RunState
from orchestrator.errors import StudyError


def pack(run_dir: Path, into: Path, part_size: int) -> list[Path]:
    """Pack a run into parts, and return their folders. Each holds one part, and their names sort in order."""
    parts: list[Path] = []
    with tempfile.TemporaryFile(dir=into) as whole:
        with tarfile.open(fileobj=whole, mode="w:gz", compresslevel=1, dereference=True) as archive:
            # Only what a run is made of: its directory may be one that holds the user's files as well.
            for name in (journal.NAME, "run.log", "study", "arrays", "checkpoints"):
                if exists(run_dir / name):
                    archive.add(run_dir / name, name)
        whole.seek(0)
        while data := whole.read(part_size):
            parts.append(into / f"orchestrator_parcel_{len(parts):06d}" / hashlib.sha256(data).hexdigest())
            parts[-1].parent.mkdir()
            parts[-1].write_bytes(data)
    return [part.parent for part in parts]


def find_parts(folders: Sequence[str]) -> list[Path]:
    """The parts of a packed run directory that lie in these folders, in order."""
    found = {part.parent.name: part for folder in folders for part in Path(folder).glob("orchestrator_parcel_*/*")}
    return [found[name] for name in sorted(found)]


def unpack(parts: Sequence[Path], target: Path, *, must_be_current: bool) -> None:
    """Make `target` hold the run. If it holds a later state of that run, it stays as it is."""
    target.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        stack.callback(lock.Lock(target).release)
        stage = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".arriving-", dir=target)))
        with tempfile.TemporaryFile(dir=stage) as whole:
            for part in parts:
                whole.write(part.read_bytes())
            whole.seek(0)
            with tarfile.open(fileobj=whole) as archive:
                archive.extractall(stage, filter="data")
        sent, here = _results(stage), _results(target)
        if sent[: len(here)] == here:
            shutil.rmtree(target / "checkpoints", ignore_errors=True)  # it may be ahead of the journal that was sent
            (target / "config.yaml").unlink(missing_ok=True)  # or it would be taken for an edit by the user
            # The journal comes last, so that it never names a file that is missing.
            for path in sorted(stage.rglob("*"), key=lambda path: path == stage / journal.NAME):
                place = target / path.relative_to(stage)
                place.mkdir(exist_ok=True) if path.is_dir() else path.replace(place)
        elif here[: len(sent)] != sent:
            raise StudyError(
                f"{target} on the head node and the directory that was sent each have results that the other lacks. "
                "Copy the head node's directory here to keep it, or set another cluster.folder to carry on this one."
            )
        elif must_be_current:
            raise StudyError(f"{target} on the head node has newer results. Bring it back first, then submit that.")


def _results(run_dir: Path) -> list[tuple[int, str]]:
    if not exists(run_dir / journal.NAME):
        return []
    return [(row.id, repr(row.finished)) for row in RunState.read(run_dir).results]

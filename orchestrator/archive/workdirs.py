"""Working directories: their names and places, and what is kept of them."""

import contextlib
import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.archive.files import names_in

if TYPE_CHECKING:
    from orchestrator.archive.state import RunState

WORK = "work"

_BETWEEN_CASES = "cases"
_LOG_BYTES = 256_000  # the most of each log that is sent back from a node that cannot see the run directory
_LOGS_BYTES = 8_000_000  # the most of all logs together
_FILES_BYTES = 256_000_000  # the most of all the kept files that such a node sends back
_LEFT_OUT = "files-left-out.log"


def scratch_root(setting: str | bool | None, run: str) -> Path | None:
    """Where `simulator.scratch` points on this node."""
    if not setting:
        return None
    return temporary_root(run, None if setting is True else os.path.expandvars(setting))


def temporary_root(name: str, base: str | None = None) -> Path:
    """The path of a folder of ours under `base`, by default the system's temporary directory."""
    return Path(base or tempfile.gettempdir()).expanduser() / f"orchestrator-{name}"


def between_cases(work: Path, id: int) -> Path:
    """The folder for what the cases of one design leave for each other."""
    return work / _BETWEEN_CASES / f"{id:06d}"


def next_try(roots: Sequence[Path], id: int, case: str = "") -> Path:
    """A path in the first of the `roots`, with a name that none of them has."""
    first = f"{id:06d}{case and '.'}{case}"
    names = (first if number == 1 else f"{first}.{number}" for number in itertools.count(1))
    return roots[0] / next(name for name in names if not any(os.path.lexists(root / name) for root in roots))


def create(roots: Sequence[Path], id: int, case: str = "", name: str = "") -> Path:
    """Make a new directory for a try, so that the files of an earlier try are never mistaken for its result."""
    path = roots[0] / name if name else next_try(roots, id, case)
    while True:
        try:
            path.mkdir(parents=True)
            return path
        except FileExistsError:
            if not os.path.lexists(path):  # it is the root that is in the way
                raise
            path = next_try(roots, id, case)


def move(workdir: Path, root: Path, id: int, case: str = "") -> Path:
    """Bring a working directory into `root`, which may be on another disk. Returns its new path."""
    target = create([root], id, case)
    shutil.copytree(workdir, target, symlinks=True, dirs_exist_ok=True)
    shutil.rmtree(workdir, ignore_errors=True)
    return target


def latest(roots: Iterable[Path], id: int, case: str = "") -> Path | None:
    """The working directory of the last try at a point, among those that can be seen from here."""
    tries = [workdir for workdir, number in listing(roots) if number == id]
    tries = [workdir for workdir in tries if not case or workdir.name.split(".")[1:2] == [case]]
    return max(tries, key=lambda path: (path.stat().st_mtime_ns, len(path.name), path.name), default=None)


def sweep(roots: Iterable[Path], state: "RunState", but: Container[int]) -> None:
    """Remove the directories of interrupted tries, and of successes that are journalled and not to be kept."""
    rows = itertools.chain(state.facts, *state.failed_tries.values(), *(each.values() for each in state.cases.values()))
    kept = {row.workdir for row in rows if row.kept}
    kept |= {case["workdir"] for row in state.facts for case in row.cases.values() if case.get("kept")}
    for workdir, id in listing(roots):
        if workdir.name not in kept and id not in but:
            shutil.rmtree(workdir, ignore_errors=True)


def sweep_between_cases(work: Path, is_needed: Callable[[int], bool]) -> None:
    """Remove what the cases have left for each other, where it is of no more use."""
    for folder, id in listing([work / _BETWEEN_CASES]):
        if not is_needed(id):
            shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        (work / _BETWEEN_CASES).rmdir()


def prune(workdir: Path, patterns: Iterable[str]) -> bool:
    """Remove all but the files and folders that match, and what their links lead to. Returns whether any match."""
    workdir = workdir.resolve()
    kept = {path for pattern in patterns for path in workdir.glob(pattern)}
    kept |= {Path(os.path.realpath(path)) for path in kept}
    above = {parent for path in kept for parent in path.parents}
    folders = [] if workdir in kept else [workdir]
    while folders:
        for path in set(folders.pop().iterdir()) - kept:
            if path.is_symlink() or not path.is_dir():  # a link is never followed, since it may lead to others' files
                if path not in above:
                    path.unlink()
            elif path in above:
                folders.append(path)
            else:
                shutil.rmtree(path, ignore_errors=True)
    return bool(kept)


def read_files(workdir: Path) -> dict[str, bytes]:
    """The contents of all files by their paths, except links to the outside.

    Above a limit on the total size, the largest files are left out and listed in a note.
    """
    workdir = workdir.resolve()
    found = [Path(folder, name) for folder, _, names in os.walk(workdir) for name in names]
    sizes = {path: path.stat().st_size for path in found if path.is_file() and path.resolve().is_relative_to(workdir)}
    files, room = {}, _FILES_BYTES
    for path in sorted(sizes, key=sizes.__getitem__):
        with contextlib.suppress(OSError):
            if sizes[path] <= room:
                files[path], room = path.read_bytes(), room - sizes[path]
    if lost := sorted(str(path.relative_to(workdir)) for path in sizes.keys() - files.keys()):
        files[workdir / _LEFT_OUT] = os.fsencode("\n".join(lost))
    return {str(path.relative_to(workdir)): data for path, data in files.items()}


def read_logs(workdir: Path) -> dict[str, bytes]:
    """The end of each text file at the top of a working directory, logs first."""
    logs: dict[str, bytes] = {}
    for path in sorted(workdir.iterdir(), key=lambda path: (path.suffix != ".log", path.name)):
        if path.is_file() and not path.is_symlink() and sum(map(len, logs.values())) < _LOGS_BYTES:
            with contextlib.suppress(OSError), path.open("rb") as file:
                file.seek(max(path.stat().st_size - _LOG_BYTES, 0))
                end = file.read(_LOG_BYTES)
                if path.suffix == ".log" or b"\0" not in end:
                    logs[path.name] = end
    return logs


def cut_files(workdir: Path) -> list[str]:
    """The files that `read_files` has left out, or of which `read_logs` may have sent only the end."""
    if (workdir / _LEFT_OUT).is_file():
        return (workdir / _LEFT_OUT).read_text(errors="replace").splitlines()
    full = [path for path in sorted(workdir.iterdir()) if path.is_file() and path.stat().st_size == _LOG_BYTES]
    return [path.name for path in full if path.suffix == ".log" or b"\0" not in path.read_bytes()]


def save_logs(root: Path, id: int, logs: dict[str, bytes], case: str = "") -> str:
    """Write what a node has sent into a new working directory under `root`. Returns its name."""
    workdir = create([root], id, case)
    for name, data in logs.items():
        if (path := Path(os.path.normpath(workdir / name))).is_relative_to(os.path.normpath(workdir)):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    return workdir.name


def listing(roots: Iterable[Path]) -> Iterator[tuple[Path, int]]:
    """Each working directory, with its evaluation's id."""
    for root in roots:
        for name in names_in(root):
            if (number := name.partition(".")[0]).isdecimal():
                yield root / name, int(number)


def newest_log(workdir: Path) -> Path:
    """The log that was written to last, or the directory itself if no log can be seen from here."""
    with contextlib.suppress(OSError):
        return max(workdir.glob("*.log"), key=lambda log: log.stat().st_mtime_ns, default=workdir)
    return workdir

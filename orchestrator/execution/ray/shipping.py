"""The study's files on a node that may share no file system with the driver.

They travel through Ray's object store, which has neither the size cap nor the ignore rules of its packaging, and
only to nodes that ask for them.
"""

import fcntl
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ray

from orchestrator.archive import lock, workdirs
from simulators import Context

if TYPE_CHECKING:
    from orchestrator.archive.directory import RunDirectory

_CHUNK = 64 * 2**20


class FilesNeededError(Exception):
    """This node cannot see the run directory, and was not sent the files."""


@dataclass(frozen=True)
class Home:
    """The run directory as the driver sees it."""

    path: Path
    token: str
    run: str

    def visible(self) -> bool:
        """Whether this node sees the driver's run directory, and not another of the same path."""
        return lock.read_holder(self.path).get("token") == self.token


Files = dict[str, tuple[int, list[Any]]]
"""By name, the mode of each file and references to its chunks."""
Shipment = tuple[Home, Files | None]


class Shipper:
    """Offers the study's files to other nodes. It lives in the driver."""

    def __init__(self, run: "RunDirectory") -> None:
        self.home = Home(run.path, run.lock.token, run.state.header["run"])
        self._copies = run.copies
        self.files: Files | None = None  # until a node needs them

    def pack(self) -> None:
        """Put the study's files into Ray's object store, once."""
        if self.files is None:
            self.files = {name: _put(self.home.path / self._copies.place / name) for name in self._copies.sha256}


def unpack(context: Context, home: Home, files: Files | None) -> Context:
    """Fetch the study's files if this node lacks them, and return a context that points at them.

    The actors of one node share one copy.
    """
    if home.visible():
        return context
    if files is None:
        raise FilesNeededError
    base = shipped_folder(home)
    base.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (base / "lock").open("w") as guard:
        fcntl.flock(guard, fcntl.LOCK_EX)
        if not (base / "files").exists():
            shutil.rmtree(base / "part", ignore_errors=True)
            (base / "part" / context.folder.relative_to(context.root or context.folder)).mkdir(parents=True)
            for name, (mode, chunks) in files.items():
                path = base / "part" / name
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("wb") as file:
                    for chunk in chunks:
                        data: Any = ray.get(chunk)
                        file.write(data)
                path.chmod(mode)
            (base / "part").rename(base / "files")
    return replace(context, copies=base / "files")


def shipped_folder(home: Home) -> Path:
    """Where a node that cannot see the run directory keeps the study's files."""
    return workdirs.temporary_root(f"{home.token}-files")


def _put(path: Path) -> tuple[int, list[Any]]:
    with path.open("rb") as file:
        return path.stat().st_mode & 0o777, [ray.put(chunk) for chunk in iter(lambda: file.read(_CHUNK), b"")]

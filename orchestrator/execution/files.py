"""The folder jobs/ of a run directory. Every worker saves its result here, so that it survives the driver's death.

A batch job has further files. All lie in one folder, so that one listing shows the state of every try. If a file
exists but cannot be read, the `OSError` goes to the caller, which must not conclude that the file is gone.
"""

import json
import math
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orchestrator.archive.files import exists, names_in, read_if_present, write_all, write_atomically
from orchestrator.archive.outcome import Outcome
from orchestrator.execution.protocol import BULKY, Ended, Started

FOLDER = "jobs"
ORDER, SCRIPT, LOG, CLAIM, UNSTARTED, RESULT, ARRAYS, LATEST = _KINDS = (
    "order",
    "sh",
    "log",
    "claim",
    "fault",
    "result",
    "h5",
    "latest",
)
_FILE = re.compile(r"po[0-9a-f]{12}\.\w+")  # PBS shows 15 characters of a job's name


@dataclass(frozen=True)
class TryFiles:
    """The files of one try. A batch job may run only while its `ORDER` file exists."""

    run_dir: Path
    name: str
    """The name of the `Task`."""

    def __getitem__(self, kind: str) -> Path:
        return self.run_dir / FOLDER / f"{self.name}.{kind}"

    def has(self, kind: str) -> bool:
        """Whether this file exists."""
        return exists(self[kind])

    def claim(self, job: str, time: float = math.inf, host: str = "", workdir: str = "") -> bool:
        """Try to take the right to simulate. Only the first job of this name gets it, and keeps it when requeued."""
        claim = json.dumps({"job": job, "time": time, "host": host, "workdir": workdir}).encode()
        try:
            descriptor = os.open(self[CLAIM], os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            if not job or _json(self[CLAIM]).get("job") != job:
                return False
            write_atomically(self[CLAIM], claim)
            return True
        try:
            write_all(descriptor, claim)
        finally:
            os.close(descriptor)
        return True

    def start(self, id: int, case: str = "") -> Started | None:
        """The `Started` event that the claim file records. None while that file is absent or half written."""
        claim = _json(self[CLAIM])
        return Started(id, claim["time"], claim.get("host", ""), claim.get("workdir", ""), case) if claim else None

    def save_latest(self, values: dict[str, float]) -> None:
        """Save a job's outputs so far, for `orchestrate status` to show."""
        write_atomically(self[LATEST], json.dumps(values).encode(), durable=False)

    def latest(self) -> dict[str, float]:
        """What `save_latest` has left."""
        return _json(self[LATEST])

    def heartbeat(self) -> int | None:
        """The claim file's modification time, which a running job keeps renewing. None if there is no claim."""
        try:
            with self[CLAIM].open("rb") as file:  # opening makes NFS fetch fresh attributes
                return os.fstat(file.fileno()).st_mtime_ns
        except FileNotFoundError:
            return None

    def save_result(self, inputs: dict[str, Any], ended: Ended, *, durable: bool = True) -> None:
        """Save a result and its inputs. With `durable`, return only once they are on the disk."""
        if ended.image is not None:
            write_atomically(self[ARRAYS], ended.image, durable=durable)
        fields = vars(ended) | dict.fromkeys(BULKY)
        saved = {"inputs": inputs, "image_size": len(ended.image or b""), "outcome": fields}
        write_atomically(self[RESULT], json.dumps(saved).encode(), durable=durable)

    def result(self) -> Ended | None:
        """The saved result, or None until all of it is visible on this machine."""
        return read_result(self[RESULT], self[ARRAYS])[0]

    def remove(self, kinds: Collection[str] = _KINDS) -> None:
        """Remove these files. The order is removed first, so that a job that starts late does nothing."""
        for kind in kinds:
            self[kind].unlink(missing_ok=True)


def read_result(path: Path, arrays: Path) -> tuple[Ended | None, Any]:
    """A saved result if it is whole, and the inputs that gave it."""
    saved = _json(path)
    try:
        image = read_if_present(arrays) if saved["image_size"] else None
        ended = Ended(**saved["outcome"])
        if len(image or b"") == saved["image_size"]:
            return replace(ended, status=Outcome(ended.status), image=image), saved.get("inputs")
    except (ValueError, KeyError, TypeError):
        pass
    return None, None


def listing(run_dir: Path) -> set[str]:
    """The names of all the tries' files."""
    return set(filter(_FILE.fullmatch, names_in(run_dir / FOLDER)))


def all_tries(run_dir: Path) -> list[TryFiles]:
    """All tries that have at least one file."""
    return [TryFiles(run_dir, name) for name in sorted({file.partition(".")[0] for file in listing(run_dir)})]


def _json(path: Path) -> dict[str, Any]:
    """Empty for a file that is absent or half written."""
    try:
        return dict(json.loads(read_if_present(path) or b""))
    except (ValueError, TypeError):
        return {}

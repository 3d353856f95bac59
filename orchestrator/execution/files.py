"""jobs/: the files through which a try outlives its driver. Every worker saves its result here.

A batch job has further files. All lie in one folder, so that one listing tells the news of every try. Where a file
cannot be read for another reason than its absence, the `OSError` goes to the caller, who must not take it for gone.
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
    """Those of one try. A batch job is wanted for as long as its order exists."""

    run_dir: Path
    name: str
    """That of the `Task`."""

    def __getitem__(self, kind: str) -> Path:
        return self.run_dir / FOLDER / f"{self.name}.{kind}"

    def has(self, kind: str) -> bool:
        """Whether this file exists."""
        return exists(self[kind])

    def claim(self, job: str, time: float = math.inf, host: str = "", workdir: str = "") -> bool:
        """Take the right to simulate. Of several jobs with one name only the first gets it, and again if requeued."""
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
        """What the claim says, once it can be read whole."""
        claim = _json(self[CLAIM])
        return Started(id, claim["time"], claim.get("host", ""), claim.get("workdir", ""), case) if claim else None

    def save_latest(self, values: dict[str, float]) -> None:
        """The outputs so far of a job, for the status."""
        write_atomically(self[LATEST], json.dumps(values).encode(), durable=False)

    def latest(self) -> dict[str, float]:
        """What `save_latest` has left."""
        return _json(self[LATEST])

    def heartbeat(self) -> int | None:
        """The claim's time stamp, which a living job keeps changing."""
        try:
            with self[CLAIM].open("rb") as file:  # opening makes NFS fetch fresh attributes
                return os.fstat(file.fileno()).st_mtime_ns
        except FileNotFoundError:
            return None

    def save_result(self, inputs: dict[str, Any], ended: Ended, *, durable: bool = True) -> None:
        """`durable` returns only once it is on the disk."""
        if ended.image is not None:
            write_atomically(self[ARRAYS], ended.image, durable=durable)
        fields = vars(ended) | dict.fromkeys(BULKY)
        saved = {"inputs": inputs, "image_size": len(ended.image or b""), "outcome": fields}
        write_atomically(self[RESULT], json.dumps(saved).encode(), durable=durable)

    def result(self) -> Ended | None:
        """None until all of it can be read here."""
        return read_result(self[RESULT], self[ARRAYS])[0]

    def remove(self, kinds: Collection[str] = _KINDS) -> None:
        """The order goes first, so that a job that yet starts does nothing."""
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
    """Those that have any file."""
    return [TryFiles(run_dir, name) for name in sorted({file.partition(".")[0] for file in listing(run_dir)})]


def _json(path: Path) -> dict[str, Any]:
    """Empty for a file that is absent or half written."""
    try:
        return dict(json.loads(read_if_present(path) or b""))
    except (ValueError, TypeError):
        return {}

"""The journal: one JSON object a line, numbered, with a checksum, only ever appended to."""

import contextlib
import gc
import json
import logging
import os
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from orchestrator.archive.files import write_all, write_atomically
from orchestrator.errors import RunError, StudyError

FORMAT_VERSION = 3
NAME = "journal.jsonl"

Record = dict[str, Any]

log = logging.getLogger(__name__)
_CRC_FIELD = b',"crc":"%08x"}'
_CRC_SIZE = len(_CRC_FIELD % 0)


@dataclass(frozen=True)
class Contents:
    """What a journal held when it was read. `torn` says that its last line was incomplete."""

    records: list[Record]
    size: int
    """The number of bytes up to the end of the last complete record."""
    torn: bool


def read(path: Path, start: int = 0) -> Contents:
    """The records from byte `start` on. A torn last line is left out; damage elsewhere is a `RunError`."""
    try:
        with path.open("rb") as file:
            _check_version(file.readline(200), path)
            file.seek(start)
            data = file.read()
    except (FileNotFoundError, NotADirectoryError):
        raise StudyError(f"{path.parent} is not a run directory: it has no {NAME}.") from None
    *lines, rest = data.split(b"\n")
    if lines and not rest and not _has_valid_crc(lines[-1]) and _CRC_FIELD[:8] not in lines[-1][:-_CRC_SIZE]:
        rest = lines.pop() + b"\n"  # a power cut can leave a last line that has its end but not its middle
    for number, line in enumerate(lines, 1):
        if not _has_valid_crc(line):
            raise RunError(
                f"{path} is damaged at line {number}. Restore the file from a backup, or keep a copy and delete "
                "that line: a result on it is then simulated again."
            )
    records = _parse(lines)
    for number in range(1, len(records)):
        if records[number]["n"] != records[number - 1]["n"] + 1:
            log.warning("%s: a record is missing before line %d.", path, number + 1)
    return Contents(records, start + len(data) - len(rest), torn=bool(rest))


def create(path: Path, records: Sequence[Record]) -> None:
    """Write a new journal with these first records, atomically."""
    write_atomically(path, _encode(records, 0))


class Writer:
    """Appends to a journal. It first drops a last line that a crash has torn."""

    def __init__(self, path: Path, contents: Contents) -> None:
        self.size = contents.size
        self._next = contents.records[-1]["n"] + 1
        self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
        if contents.torn:
            log.warning("The last line of %s was torn by a crash, and is dropped.", path)
            os.ftruncate(self._descriptor, self.size)

    def append(self, records: Sequence[Record]) -> None:
        """Returns once the records are on the disk."""
        data = _encode(records, self._next)
        try:
            write_all(self._descriptor, data)
            os.fsync(self._descriptor)
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self.size)
            raise
        self.size += len(data)
        self._next += len(records)

    def close(self) -> None:
        """Close the file. What was appended is already on the disk."""
        os.close(self._descriptor)


def _encode(records: Sequence[Record], first: int) -> bytes:
    bodies = (
        json.dumps({"n": n, **record}, separators=(",", ":"))[:-1].encode() for n, record in enumerate(records, first)
    )
    return b"".join(body + _CRC_FIELD % zlib.crc32(body) + b"\n" for body in bodies)


def _has_valid_crc(line: bytes) -> bool:
    return line[-_CRC_SIZE:] == _CRC_FIELD % zlib.crc32(line[:-_CRC_SIZE])


def _parse(lines: list[bytes]) -> list[Record]:
    text = b"[" + b",".join(lines) + b"]"
    collecting = gc.isenabled()
    gc.disable()  # on a large journal the collector's passes cost more than the parsing
    try:
        records: list[Record] = from_json(text)
    except ValueError:  # the fast parser refuses lone surrogates, which a file name can hold
        records = json.loads(text)
    finally:
        if collecting:
            gc.enable()
    return records


def _check_version(beginning: bytes, path: Path) -> None:
    match = re.search(rb'"format_version":\s*(\d+)', beginning)
    if match is None:
        raise RunError(f"{path} is damaged at line 1, which describes the study. Restore the file from a backup.")
    refuse_newer(int(match[1]), path.parent)


def refuse_newer(version: int, folder: Path) -> None:
    """Raise a `StudyError` for a format version that this release cannot read."""
    if version > FORMAT_VERSION:
        raise StudyError(
            f"{folder} has format version {version}, which is newer than this release reads ({FORMAT_VERSION}). "
            "Upgrade pareto-orchestrator."
        )

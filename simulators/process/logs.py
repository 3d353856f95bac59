"""Log files of bounded size, without secrets."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

LIMIT = 8 << 20  # bytes
KEPT = 2 << 20  # bytes of the beginning, and at least as many of the end
CUT = "[... the middle of this log was cut ...]"

_HIDDEN = b"***"
_TAIL_BYTES = 32_000
_QUOTED = 4000  # characters
# Only the innermost frames of Python's crash dump are kept, so that the program's last lines fit into a message.
_STACK_DUMP = re.compile(r'((?:^  File ".*", line \d+ in .*\n){1,3})(?:  File .*\n)*(?:\nExtension modules: .*)?', re.M)


class Log:
    """Appends to a file, which it creates on the first write. Beyond `LIMIT`, the middle is cut out."""

    def __init__(self, path: Path, secrets: Sequence[str] = ()) -> None:
        self.path = path
        self._file: BinaryIO | None = None
        self._secrets = sorted((os.fsencode(secret) for secret in secrets if secret), key=len, reverse=True)
        self._held = b""

    def write(self, data: bytes) -> None:
        """Append a piece of the program's output, with its secrets hidden."""
        self._append(self._scrub(self._held + data) if self._secrets else data)

    def close(self) -> None:
        """Write what was held back, and close the file."""
        held, self._held = self._held, b""
        try:
            self._append(self._hide(held) if held else b"")
        finally:
            if self._file is not None:
                self._file.close()

    def _hide(self, data: bytes) -> bytes:
        return re.sub(b"|".join(map(re.escape, self._secrets)), _HIDDEN, data)

    def _scrub(self, data: bytes) -> bytes:
        """Hide the secrets. An ending that could be the start of a secret is held back until the next chunk."""
        border = len(data)
        for start in range(max(len(data) - len(self._secrets[0]) + 1, 0), len(data)):
            if any(secret.startswith(data[start:]) for secret in self._secrets):
                border = start
                break
        for match in re.finditer(b"|".join(map(re.escape, self._secrets)), data):
            if match.start() < border < match.end():
                border = match.end()
        self._held = data[border:]
        return self._hide(data[:border])

    def _append(self, data: bytes) -> None:
        if not data:
            return
        if self._file is None:
            self._file = self.path.open("a+b")
        self._file.write(data)
        self._file.flush()
        if self._file.tell() > LIMIT:
            self._file.seek(-KEPT, os.SEEK_END)
            end = self._file.read()
            self._file.truncate(KEPT)
            self._file.seek(KEPT)
            self._file.write(f"\n{CUT}\n".encode() + end)
            self._file.flush()


def last_lines(data: bytes, count: int) -> str:
    """The last `count` lines of `data`, short enough for an error message."""
    text = _STACK_DUMP.sub(r"\1", data[-_TAIL_BYTES:].decode(errors="replace").replace("\0", ""))
    return "\n".join(text.rstrip().splitlines()[-count:])[-_QUOTED:]


def tail(path: Path, lines: int = 15) -> str:
    """The last lines of a file; empty if there is none."""
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            return last_lines(file.read(), lines)
    except OSError:
        return ""


def with_tail(reason: str, log: Path) -> str:
    """An error message: the reason, then the end of the log if it holds anything."""
    end = tail(log)
    return f"{reason}\nEnd of {log.name}:\n{end}" if end else reason

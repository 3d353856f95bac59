"""From the bytes that a spreadsheet saved to text."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from orchestrator.config.files import read_at_most
from orchestrator.errors import StudyError
from simulators.encoding import marked

MAX_BYTES = 256_000_000

_WORKBOOK = "a spreadsheet workbook (.xlsx, .xls or .ods). In the spreadsheet, save it as 'CSV UTF-8'"
_NOT_TEXT = {
    b"PK\x03\x04": f"a zip archive or {_WORKBOOK}",
    b"\xd0\xcf\x11\xe0": _WORKBOOK,
    b"\x89HDF": "an HDF5 file. For an earlier run, name its directory instead",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
}
# The first wins a tie. UTF-8 stands for a file with a few stray bytes; the last three are Excel's Mac and DOS formats.
_CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("cp932", "cp936", "cp949", "cp950", "mac_roman", "cp850", "cp437"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_SAMPLE_LINES = 1000


def fold(name: str) -> str:
    """A name in the form in which it is compared: without case and padding, and with Unicode's variants unified."""
    return " ".join(unicodedata.normalize("NFKC", name).translate(_INVISIBLE).casefold().split())


def read_text(path: Path, expected: Iterable[str]) -> tuple[str, str | None]:
    """The file's text, and a warning if its encoding is a guess. The `expected` words tell code pages apart."""
    too_large = f"above the limit of {MAX_BYTES // 10**6} MB. Keep only the rows and columns you need."
    data = read_at_most(path, MAX_BYTES, too_large)
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise StudyError(f"{path} is not a CSV file: it is {kind}.")
    mark, named = marked(data)
    if encoding := named if mark else _unmarked_utf16(data):
        return data.removeprefix(mark).decode(encoding, errors="replace"), None
    try:
        return codecs.getincrementaldecoder("utf-8")().decode(data), None  # accepts a last character cut in half
    except UnicodeDecodeError:
        encoding = _code_page(data, expected)
    guess = f"{path} is not in UTF-8 and was read as Windows-1252. If its text looks wrong, save it as 'CSV UTF-8'."
    return data.decode(encoding or "cp1252", errors="replace"), None if encoding else guess


def _unmarked_utf16(data: bytes) -> str | None:
    """The encoding of UTF-16 without a byte-order mark, or None. Every other byte of its digits is zero."""
    head = data[:4096].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) * 10 <= len(head):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(data: bytes, expected: Iterable[str]) -> str | None:
    """The code page in which the file spells most of the expected words, if it spells any."""
    telling = {word for text in expected for word in _words(text) if not word.isascii()}
    lines = (line for match in re.finditer(rb"[^\r\n]+", data) if not (line := match[0]).isascii())
    sample = b"\n".join(islice(lines, _SAMPLE_LINES))[:200_000] if telling else b""
    found = {name: len(telling & _words(sample.decode(name, errors="replace"))) for name in _CODE_PAGES}
    best = max(found, key=found.__getitem__)
    return best if found[best] else None


def _words(text: str) -> set[str]:
    return {fold(cell) for cell in set(re.split(r"""[,;\t|"'#\r\n]""", text))}

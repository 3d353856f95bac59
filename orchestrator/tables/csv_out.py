"""Writes CSV that keeps every digit, and in which a spreadsheet takes no text for a formula."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TextIO

import numpy as np

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Floats keep every digit, None and NaN are empty, and text that looks like a formula gets an apostrophe."""
    stream.write(_line(header))
    for row in rows:
        stream.write(_line(row))


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """What `write_csv` would write."""
    return "".join(map(_line, (header, *rows)))


def unguard(cell: str) -> str:
    """The text of a cell, without padding and without the apostrophe that `write_csv` may have put in front."""
    text = cell.lstrip()
    return text[1:] if text.startswith("'") and _needs_guard(text[1:]) else text.rstrip()


def _needs_guard(text: str) -> bool:
    """Whether the text needs an apostrophe in front, since a spreadsheet would run it or a reader change it.

    Apostrophes that it begins with are ignored, so that `unguard` can tell ours from the user's.
    """
    text = text.lstrip("'")
    if text.startswith(_FORMULA_STARTS):
        return not _NEGATIVE_NUMBER.fullmatch(text)
    return text != text.strip() or text.lower() == "nan"


def _line(values: Iterable[object]) -> str:
    # The csv module leaves a carriage return unquoted before Python 3.13, and never quotes another locale's separator.
    return (",".join(map(_cell, values)) or '""') + "\n"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return _cell(float(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    if _needs_guard(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

"""Numbers as spreadsheets in any locale write them.

Only one spelling is ambiguous: a single point or comma before exactly three digits, as in 1.234 or 12,500. Every other
number has one reading, and shows what the mark means in the ambiguous ones.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

Role = Literal["decimal", "thousands"]

_OTHER = {".": ",", ",": "."}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none"}
_TRUE = {"true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "prawda", "sant", "истина"}
_FALSE = {"false", "falsch", "faux", "falso", "onwaar", "fałsz", "falskt", "ложь"}
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f'\u2019", " ")
    | {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789.,+Ee"}  # full-width, as typed in East Asia
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<mark>[., ])\d{3}(?:(?P=mark)\d{3})*)(?P<rest>(?!(?P=mark))[.,]\d*)?"
)
_TWO_MARKS = re.compile(r"[.,]\d\d\d[.,]")
_FORTRAN = re.compile(r"(?<=[\d.])d(?=[-+]?\d+$)")


def _whole_line(pattern: str) -> dict[str, re.Pattern[str]]:
    """For each mark, `pattern` as a regex for a whole line. `M` in it stands for that mark, and `O` for the other."""
    return {
        mark: re.compile(
            r"^[^\S\n]*[-+\u2212]?(?:" + pattern.replace("M", f"[{mark}]").replace("O", f"[{other}]") + r")[^\S\n]*$",
            re.MULTILINE,
        )
        for mark, other in _OTHER.items()
    }


_SHOWS_DECIMAL = _whole_line(
    r"(?![1-9]\d{0,2}M\d{3}[^\S\n]*$)\d*(?:(?:O|[ '\u00a0\u202f\u2019])\d{3})*M\d+(?:[eE][-+\u2212]?\d+)?"
)
_SHOWS_THOUSANDS = _whole_line(r"[1-9]\d{0,2}M\d{3}(?:(?:M\d{3})+(?:O\d*)?|O\d*)")


@dataclass(frozen=True)
class Notation:
    """The decimal marks and thousands marks that some cell of a column uses unambiguously."""

    decimal: frozenset[str]
    thousands: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Notation":
        """What these cells show about their decimal and thousands marks."""
        column = "\n".join(cells)
        present = [mark for mark in _OTHER if mark in column]
        grouped = present if _TWO_MARKS.search(column) else []  # a far quicker search
        return cls(
            frozenset(mark for mark in present if _SHOWS_DECIMAL[mark].search(column)),
            frozenset(mark for mark in grouped if _SHOWS_THOUSANDS[mark].search(column)),
        )

    def decimal_marks(self) -> frozenset[str]:
        """The marks shown to be decimal, directly or because the other one groups thousands."""
        return self.decimal | {_OTHER[mark] for mark in self.thousands}


def roles(column: Notation, table: Iterable[Notation], separator: str) -> dict[str, Role]:
    """What each mark means in 1.234 or 1,234, where that is clear. A wrong guess would be off by a factor of 1000.

    The column's other cells decide, or else the other columns. Without evidence, the decimal mark is a comma in a file
    with semicolons, and else a point. A mark separates thousands only in a column that shows this clearly.
    """
    marks = (
        column.decimal_marks()
        or frozenset().union(*(other.decimal_marks() for other in table))
        or {"," if separator == ";" else "."}
    )
    if len(marks) > 1:
        return {}
    found: dict[str, Role] = dict.fromkeys(column.thousands, "thousands")
    return found | dict.fromkeys(marks, "decimal")


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds NaN or a word such as N/A."""
    return cell.strip().lower() in _MISSING or cell.strip().lower() == "nan"


def parse_numbers(cells: Sequence[str], known: Mapping[str, Role]) -> list[float]:
    """`parse_number` for a whole column, and quicker where all of it is plain."""
    column = "".join(cells)
    if (
        column.isascii()
        and "_" not in column
        and all(known.get(mark) == "decimal" for mark in _OTHER if mark in column)
    ):
        with suppress(ValueError):
            return [float(cell.replace(",", ".") or "nan") for cell in cells]
    return [parse_number(cell, known) for cell in cells]


def parse_number(cell: str, known: Mapping[str, Role]) -> float:
    """The number in a cell. A missing value is NaN, and true and false are 1 and 0. Raises `ValueError`."""
    text = cell.strip()
    mark = text[-4:-3]
    if (mark not in _OTHER or known.get(mark) == "decimal") and "_" not in text and text.isascii():
        with suppress(ValueError):
            return float(text.replace(",", "."))
    text = text.translate(_PLAIN).strip().lower()
    if text in _MISSING:
        return math.nan
    if text in _TRUE or text in _FALSE:
        return float(text in _TRUE)
    if match := _AMBIGUOUS.fullmatch(text):
        mark = match[1]
        if mark not in known:
            raise ValueError(
                f"{cell.strip()!r} could mean {text.replace(mark, '')} or {float(text.replace(mark, '.')):g}. "
                f"Write {text.replace(mark, '')} or {text}0, or save the file with one decimal mark and no "
                "thousands separators"
            )
        text = text.replace(mark, "." if known[mark] == "decimal" else "")
    elif match := _GROUPED.fullmatch(text):
        text = match["whole"].replace(match["mark"], "") + (match["rest"] or "")
    try:
        return float(_FORTRAN.sub("e", text).replace(",", ".").replace("_", "?"))  # float() would take 1_0 for 10
    except ValueError:
        shown = cell.strip() if len(cell) <= 60 else cell[:60] + "…"
        raise ValueError(f"{shown!r} is not a number. Write a plain one, without a unit, or leave it empty") from None

"""Tables of earlier results, as this program, another optimizer or a spreadsheet saved them."""

import csv
import difflib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np

from orchestrator.errors import StudyError
from orchestrator.tables.csv_out import unguard
from orchestrator.tables.numbers import Notation, Role, parse_number, parse_numbers, roles
from orchestrator.tables.progress import tracked
from orchestrator.tables.text import MAX_BYTES, fold, read_text

MAX_ROWS = 1_000_000
HEADER_LINES = 200
"""The header must be among this many first lines."""

_SEPARATORS = "\t,;|"  # a tab first, so that the 1,5 of a table with a single column stays whole
_BLANKS = ""  # stands for any run of spaces and tabs, as between the columns of Dakota and numpy
_LISTED_RANGES = 100
_SUMMARY = re.compile(r"\s*((grand |sub)?total|sum|summe|gesamt|average|mean|mittelwert)[\s:]*", re.IGNORECASE)
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]+")


@dataclass(frozen=True)
class Table:
    """The cells of a file, as text. Rows count from 0. Ask for a column by the study's name, or one of `others`.

    A cell is parsed only when it is read, so nothing in an unused column is an error.
    """

    path: Path
    header: tuple[str, ...]
    header_line: int
    lines: Sequence[int]
    """The line on which each row begins."""
    warnings: tuple[str, ...]
    """What the user should be told, such as that a cut-off last row was left out."""
    _columns: Sequence[Sequence[str]] = field(repr=False)
    _matched: dict[str, int]
    _separator: str
    _notations: dict[int, Notation] = field(default_factory=dict, repr=False)
    _roles: dict[int, dict[str, Role]] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: object) -> bool:
        return self._find(str(name)) is not None

    @property
    def others(self) -> tuple[str, ...]:
        """The columns that match none of the study's names, leaving out those with no name or a repeated one."""
        counts, taken = Counter(self.header), set(self._matched.values())
        return tuple(name for i, name in enumerate(self.header) if name and counts[name] == 1 and i not in taken)

    def cells(self, name: str) -> Sequence[str]:
        """The column as it stands in the file."""
        return self._columns[self._index(name)]

    def rest(self, names: Iterable[str]) -> list[tuple[str, Sequence[str]]]:
        """The heading and cells of every column but these, also where a heading is empty or repeated."""
        taken = {self._index(name) for name in names}
        return [column for i, column in enumerate(zip(self.header, self._columns, strict=True)) if i not in taken]

    def select(self, rows: Sequence[int]) -> "Table":
        """A table of these rows only."""
        columns = [[column[row] for row in rows] for column in self._columns]
        return replace(self, lines=[self.lines[row] for row in rows], _columns=columns, _notations={}, _roles={})

    def text(self, row: int, name: str) -> str | None:
        """The text of one cell, or None if it is blank or NaN."""
        return _text(self._columns[self._index(name)][row])

    def texts(self, name: str) -> list[str | None]:
        """A column as text, with None for what is missing."""
        return [_text(cell) for cell in self._columns[self._index(name)]]

    def number(self, row: int, name: str) -> float:
        """The number in one cell. A missing value is NaN, and true and false are 1 and 0, as in `xopt_error`."""
        index = self._index(name)
        try:
            return parse_number(self._columns[index][row], self._roles_in(index))
        except ValueError as problem:
            raise self.error(row, name, str(problem)) from None

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats. A cell that is no number raises an error that names its place."""
        index = self._index(name)
        known = self._roles_in(index)
        try:
            return np.array(parse_numbers(self._columns[index], known), dtype=float)
        except ValueError:
            return np.array([self.number(row, name) for row in range(len(self))])  # raises, with the place

    def error(self, row: int, name: str, problem: str) -> StudyError:
        """An error to raise about one cell, which names the file, the line and the column."""
        index = self._index(name)
        return StudyError(f"{self.path}, line {self.lines[row]}, column {index + 1} ({self.header[index]}): {problem}.")

    def _find(self, name: str) -> int | None:
        if name in self._matched:
            return self._matched[name]
        taken = set(self._matched.values())
        free = ["" if i in taken else cell for i, cell in enumerate(self.header)]
        return _match(free, [name], f"{self.path}, line {self.header_line}").get(name)

    def _index(self, name: str) -> int:
        index = self._find(name)
        if index is None:
            close = difflib.get_close_matches(name, self.others, n=1, cutoff=0.5)
            hint = f"If {close[0]!r} is meant, rename it." if close else f"Its columns are {_listed(self.header)}."
            raise StudyError(f"{self.path}, line {self.header_line}: the header has no column {name!r}. {hint}")
        return index

    def _notation_in(self, index: int) -> Notation:
        if index not in self._notations:
            self._notations[index] = Notation.of(self._columns[index])
        return self._notations[index]

    def _roles_in(self, index: int) -> dict[str, Role]:
        if index not in self._roles:
            table = (self._notation_in(other) for other in self._matched.values())
            self._roles[index] = roles(self._notation_in(index), table, self._separator)
        return self._roles[index]


def read_table(
    path: Path, names: Sequence[str], choices: Sequence[str] = (), aliases: Sequence[str] = (), keep_empty: bool = False
) -> Table:
    """The table under the row that holds most of `names`, whatever their order, case or padding.

    Not all of `names` need be there: test with `in`, or let the first read of a missing column raise. `choices` are
    texts that cells are expected to hold; like `names`, they help to tell the file's code page. `aliases` count
    as names, but no message lists them. A row that has cells only in other columns is left out, unless `keep_empty`.
    Raises StudyError.
    """
    text, guess = read_text(path, [*names, *aliases, *choices])
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS programs end a file with Ctrl-Z
    _refuse_too_many_rows(path, text)
    csv.field_size_limit(max(csv.field_size_limit(), MAX_BYTES))  # Xopt saves whole tracebacks

    skip, separator = _find_header(path, text, names, aliases)
    records = _records(path, text, separator, skip) if separator else _aligned_records(path, text, skip)
    header_line, cells = next(records)
    header = tuple(unguard(cell) for cell in cells or ())
    matched = _match(header, [*names, *aliases], f"{path}, line {header_line}")
    width, used = len(header), sorted(matched.values())
    named_width = max((i + 1 for i, name in enumerate(header) if name), default=0)

    warnings = [guess] if guess else []
    if (damage := text.find("\ufffd")) >= 0:
        line = sum(1 for _ in _lines(text[: damage + 1]))
        warnings.append(f"{path}, line {line}: a character is damaged, and reads as \ufffd.")
    rows: list[list[str]] = []
    lines: list[int] = []
    unused: list[int] = []
    line, length, length_before = header_line, 0, 0
    for line, row in tracked(records, max(text.count("\n"), text.count("\r"), 1), "Reading the rows"):
        if row is None:
            warnings.append(f"{path}, line {line}: the file ends inside this row, so it is left out as cut off.")
            break
        if row == cells:  # a repeated header, from files that were joined end to end
            continue
        size = len(row)
        if size > width and "".join(row[width:]).strip():
            raise StudyError(
                f"{path}, line {line}, column {width + 1}: the row has {size} cells, but the header has {width}. "
                f"Name every column, and put quotes round any value that holds {separator!r}, such as a decimal comma."
            )
        if size != width:
            row = row[:width] + [""] * (width - size)
        if 0 not in used and _SUMMARY.fullmatch(row[0]):
            warnings.append(f"{path}, line {line}: left out the row {row[0].strip()!r}, as a summary of the others.")
        elif any(row[i].strip() for i in (range(width) if keep_empty else used)):
            rows.append(row)
            lines.append(line)
            length, length_before = size, length
        elif "".join(row).strip():
            unused.append(line)

    if lines and lines[-1] == line and not text.endswith(("\r", "\n")):
        if length < named_width and length != length_before:
            warnings.append(
                f"{path}, line {line}: the file ends in column {length} of {named_width}, so this row is left out "
                "as cut off. If it is whole, end it with a line break."
            )
            del rows[-1], lines[-1]
        elif length - 1 in used and rows[-1][length - 1].strip():
            warnings.append(
                f"{path}, line {line}: no line break follows the last value, {rows[-1][length - 1].strip()!r}. "
                "Check that it was not cut off."
            )
    if unused:
        warnings.append(f"{path}, {listed_numbers('line', unused)}: left out, with nothing in the study's columns.")
    columns = list(zip(*rows, strict=True)) or [()] * width
    return Table(path, header, header_line, lines, tuple(warnings), columns, matched, separator)


def listed_numbers(noun: str, numbers: Iterable[int]) -> str:
    """The numbers as text, with ranges, as in `line 3, line 7 to line 9`."""
    ranges: list[list[int]] = []
    for number in sorted(numbers):
        if ranges and number == ranges[-1][1] + 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    shown = [f"{noun} {first}" + f" to {noun} {last}" * (last > first) for first, last in ranges[:_LISTED_RANGES]]
    more = sum(last - first + 1 for first, last in ranges[_LISTED_RANGES:])
    return ", ".join(shown) + f" and {more:,} more" * (more > 0)


def _text(cell: str) -> str | None:
    return None if cell.strip().lower() in ("", "nan") else unguard(cell)


def _listed(names: Sequence[str]) -> str:
    shown = [repr(name[:40]) for name in names if name]
    return ", ".join(shown[:20]) + (", …" if len(shown) > 20 else "")


@lru_cache(maxsize=2**14)  # every heading is compared with each name that is looked for
def _key(name: str) -> str:
    return fold(name).lstrip("# ")  # numpy's savetxt writes its header as a comment


def _lines(text: str) -> Iterator[str]:
    """Unlike `str.splitlines`, this breaks at CR and LF only, and holds one line at a time."""
    return (match[0] for match in _LINE.finditer(text))


def _refuse_too_many_rows(path: Path, text: str) -> None:
    """Count the rows before parsing them. Empty rows do not count: a spreadsheet may save a million."""
    if max(text.count("\n"), text.count("\r")) <= MAX_ROWS:
        return
    filled = re.finditer(r"[^\s,;|][^\r\n]*", re.sub(r'"[^"]*"', "quoted", text))
    if next(islice(filled, MAX_ROWS + 1, None), None):
        raise StudyError(f"{path} is above the limit of {MAX_ROWS:,} rows. Keep only the rows you need.")


def _find_header(path: Path, text: str, names: Sequence[str], aliases: Sequence[str]) -> tuple[int, str]:
    """How many lines stand above the header, and the separator that splits it into most of the names."""
    if not text.strip():
        raise StudyError(f"{path} is empty. It needs a header row with the names {_listed(names)}.")
    head = list(islice(_lines(text[:2_000_000]), HEADER_LINES))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.IGNORECASE)
    keys = {_key(name) for name in (*names, *aliases)} - {""}
    best, found = (0, 0), None
    for skip in range(len(head)):
        for separator in declared[1] if declared and declared[1] != '"' else _SEPARATORS:
            cells = next(csv.reader(head[skip:], delimiter=separator, skipinitialspace=separator != " "))
            score = len(keys & {_key(unguard(cell)) for cell in cells}), len(cells)
            if score[0] > best[0] or (found and found[0] == skip and score > best):
                best, found = score, (skip, separator)
        if found and best[0] == len(keys):
            break
    if found is None:  # spaces are tried last, or a title that mentions the names would be taken for the header
        scores = [len(keys & {_key(cell) for cell in _aligned_header(line)}) for line in head]
        if max(scores):  # the last of equals, as a title stands above the header
            repeated = _aligned_header(head[max(range(len(head)), key=lambda skip: (scores[skip], skip))])
            return [_aligned_header(line) for line in head].index(repeated), _BLANKS
        first = next((line.strip() for line in head if line.strip()), "")
        raise StudyError(
            f"{path}: no row in the first {HEADER_LINES} lines names any of the study's columns, {_listed(names)}. "
            f"The file begins {first[:100]!r}. Give it a header row, with commas, semicolons or tabs between the names."
        )
    line = head[found[0]]
    if found[1] == "\t" and line.startswith(("%", "#")) and len(keys & set(map(_key, _aligned_header(line)))) > best[0]:
        return found[0], _BLANKS  # spaces and tabs, mixed
    return found


def _aligned_header(line: str) -> list[str]:
    return line.lstrip("#% \t").split()


def _aligned_records(path: Path, text: str, skip: int) -> Iterator[tuple[int, list[str] | None]]:
    """`_records` for columns separated by spaces. A short row is an error, since an empty cell is invisible."""
    header: list[str] = []
    for line, content in enumerate(islice(_lines(text), skip, None), skip + 1):
        cells = content.split()
        if not header or _aligned_header(content) == header:
            header = _aligned_header(content)
            yield line, header
        elif not cells or cells[0][0] in "#%":
            continue
        elif len(cells) == len(header):
            yield line, cells
        elif len(cells) < len(header) and not content.endswith(("\r", "\n")):
            yield line, None
        else:
            raise StudyError(
                f"{path}, line {line}: the row has {len(cells)} cells between blanks, but the header has "
                f"{len(header)}. Fill every cell, or put commas between the columns."
            )


def _records(path: Path, text: str, separator: str, skip: int) -> Iterator[tuple[int, list[str] | None]]:
    """Each row with the line on which it begins; None for a last line that ends inside quotes."""
    current, unclosed = "", False

    def source() -> Iterator[str]:
        nonlocal current, unclosed
        for current in islice(_lines(text), skip, None):  # noqa: UP028
            yield current
        unclosed = True  # if the reader fails now, the text ended inside quotes

    padded = separator != " "
    reader = csv.reader(source(), delimiter=separator, skipinitialspace=padded, strict=True)
    while True:
        line = skip + reader.line_num + 1
        try:
            yield line, next(reader)
        except StopIteration:
            return
        except csv.Error:
            alone = skip + reader.line_num == line
            if alone and not unclosed and current.count('"') % 2 == 0:  # such as padding after a closing quote
                yield line, next(csv.reader([current], delimiter=separator, skipinitialspace=padded))
            elif alone and unclosed and line > skip + 1 and not current.endswith(("\r", "\n")):
                yield line, None
            else:
                raise StudyError(
                    f"{path}, line {line}: a quote opens in this row and is not closed at the end of its cell. "
                    "Close it, or delete the row if the file was cut off there."
                ) from None


def _match(header: Sequence[str], names: Sequence[str], place: str) -> dict[str, int]:
    """The column of each name that has one. An exact spelling has priority, so `Q` and `q` can both be columns."""
    matched: dict[str, int] = {}
    for spelling in (str, _key):
        taken = set(matched.values())
        columns: dict[str, list[int]] = {}
        for index, cell in enumerate(header):
            if cell and index not in taken:
                columns.setdefault(spelling(cell), []).append(index)
        claimed: dict[int, str] = {}
        for name in dict.fromkeys(names):
            if name in matched or spelling(name) not in columns:
                continue
            index, *more = columns[spelling(name)]
            if more:
                raise StudyError(
                    f"{place}: columns {index + 1} and {more[0] + 1} are both named {name!r}. Rename or delete one."
                )
            if index in claimed:
                raise StudyError(
                    f"{place}, column {index + 1}: {header[index]!r} could be {claimed[index]!r} or {name!r}. "
                    "Spell it exactly as the study does."
                )
            matched[name], claimed[index] = index, name
    return matched

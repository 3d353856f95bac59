"""Matches the headings of a text table to its columns, by counting and by alignment."""

import re
from itertools import pairwise

from simulators.command.cells import Line, delimiter_of, parse_number, split_cells

_LIST = re.compile(r'"[^"]*"|(?<!\S)\((".*"|[^()]* [^()]*)\)(?!\S)')  # `(x y z)`, unless it is in quotes
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+(?: \([^\s()]+\)(?!\S))?')  # `Time (s)` is one
_WORD_AND_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")
_UNIT = r"[fpnumckMG]?(m|s|g|A|V|W|J|K|N|T|C|F|H|Hz|eV|Pa|rad|bar|mol|[oO]hm)|deg|dB|atm|sec|min|h|rpm|pi|[(\[-].*"
_PROSE = {"the", "of", "for", "against", "versus", "and", "is", "at", "over", "="}

_Span = tuple[int, int]


def mentions(line: Line, name: str) -> bool:
    """Whether `name` may be a heading in this line."""
    if name not in line.text or line.warning:
        return False
    return name in line.cells or name in _names(line.bare) or (" " in name and not delimiter_of(line.bare.strip()))


def may_head(line: Line) -> bool:
    """Whether a line could be the headings: it has words and no number, and is neither a warning nor a sentence."""
    sentence = len(line.fields) == 1 and not delimiter_of(line.bare.strip()) and not _PROSE.isdisjoint(line.cells)
    numbers = any(parse_number(cell) is not None for cell in line.cells)
    return bool(line.words) and not (numbers or sentence or line.warning)


def is_units(line: Line, *, strictly: bool = False) -> bool:
    """Whether most cells are units. Unless `strictly`, any cell with a digit or a sign in it may be one."""
    unit = _UNIT if strictly else f"{_UNIT}|.*[^a-zA-Z_].*"
    return 2 * sum(bool(re.fullmatch(unit, cell or "-")) for cell in line.cells) > len(line.cells)


def position(column: int, row: Line) -> int:
    """The index of a column's cell. Between tabs, a vector before a single number counts as one column."""
    sizes = [len(split_cells(field)) for field in row.fields] if "\t" in row.text.strip() and "(" in row.text else []
    if sizes[column - 1 : column] == [1] and sum(sizes) == len(row.cells):
        return sum(sizes[: column - 1])
    return column - 1


def has_blank_cell(line: Line, row: Line, column: int) -> bool:
    """Whether any heading in `line`, up to this column, has an empty cell below it in `row`."""
    if "\t" in row.text and line.text.count("\t") == row.text.count("\t"):
        pairs = zip(line.bare.split("\t")[:column], row.text.split("\t"), strict=False)
        return any(name.strip() and not cell.strip() for name, cell in pairs)
    names, columns = _spans(line.bare, line.fields), _spans(row.text, row.cells)
    blank = any(not any(_overlap(name, cell) for cell in columns) for name in names[:column])
    return blank and len(names) > len(columns) and _flush(names, columns) == len(columns) > 1


def headings(line: Line, row: Line) -> list[str]:
    """For each cell of `row`, its heading in `line`, or "" if that is ambiguous. Empty if the two lines do not fit."""
    text, width = line.bare, len(row.cells)
    delimiter, tabbed = delimiter_of(text.strip()), "\t" in text.strip()
    if (delimiter or tabbed) and len(line.cells) == width:
        return line.cells
    if tabbed and "\t" in row.text.strip() and len(line.fields) == len(row.fields):
        names = []
        for field, vector in zip(line.fields, row.fields, strict=True):
            size, inner = len(split_cells(vector)), _names(field)
            names += [field] if size == 1 else inner if len(inner) == size else [""] * size
        return names if len(names) == width else []
    if tabbed or delimiter in (",", ";"):
        one_tab_a_column = "\t" in row.text.strip() and len(row.fields) == width
        return _names(text) if tabbed and len(_names(text)) == width and not one_tab_a_column else []
    columns = _spans(row.text.expandtabs(), row.cells)
    text = text.expandtabs()
    for names in (_names(text), _WORD_AND_UNIT.findall(text), line.fields):
        if len(names) == width:
            return _unless_misaligned(names, _spans(text, names), columns, "  " in row.text)
    if len(line.words) < len(line.cells) or 2 * len(line.fields) <= width or "  " not in row.text:
        return []
    words = _spans(text, text.split())
    over = [[word for word in words if _overlap(word, column)] for column in columns]
    names = [text[found[0][0] : found[-1][1]] for found in over if found]
    fits = len(names) == width and set(words) == {word for found in over for word in found}
    return names if fits and not any("  " in name for name in names) else []


def _unless_misaligned(names: list[str], spans: list[_Span], columns: list[_Span], padded: bool) -> list[str]:
    """If the line is laid out in columns, blank the names that stand over another column than their order says."""
    own = [_overlap(span, column) for span, column in zip(spans, columns, strict=True)]
    if not any(_overlap(span, other) for span, fits in zip(spans, own, strict=True) if not fits for other in columns):
        return names
    gaps = [after[0] - before[1] for before, after in pairwise(spans)]
    if padded and _flush(spans, columns) > max(len(names) / 2, 1):
        sure = 0
    else:  # Among wide gaps, a single space may lie inside a heading.
        sure = gaps.index(1) + 1 if padded and 1 in gaps and max(gaps) > 1 else len(names)
    return [name if at < sure or own[at] else "" for at, name in enumerate(names)]


def _names(text: str) -> list[str]:
    opened = _LIST.sub(lambda match: match[1] or match[0], text)
    return [word.strip('"') for word in _WORD.findall(opened)]


def _spans(text: str, parts: list[str]) -> list[_Span]:
    spans, end = [], 0
    for part in parts:
        start = text.find(part, end)
        spans.append((start, end := start + len(part)))
    return spans


def _overlap(one: _Span, other: _Span) -> bool:
    return one[0] < other[1] and other[0] < one[1]


def _flush(names: list[_Span], columns: list[_Span]) -> int:
    """How many names begin where a cell begins, or end where one ends."""
    return max(len({name[edge] for name in names} & {column[edge] for column in columns}) for edge in (0, 1))

"""One column of the text tables in a program's output, by the rules in docs/reference/output-tables.md."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from simulators.command.cells import Line, is_cut_short, is_numeric, parse_number
from simulators.command.headings import has_blank_cell, headings, is_units, may_head, mentions, position
from simulators.errors import OutputError

_NUMBER_FIRST = re.compile(r"\**[-+]?\.?\d[\d.,*eEdD+-]*(\s|$|nan|inf|\ufffd|\0)", re.IGNORECASE)
_RUN_TOGETHER = re.compile(r"[\d.]+\s+[-+]?[\d.]+")  # what a decimal comma leaves between two commas
_CHOOSE = "Say which table is meant with `after: REGEX`"
_ANOTHER = f"may begin another table. {_CHOOSE}"


class _UnsureError(Exception):
    """The table is ambiguous or damaged. The arguments are a `Line`, and a clause that says what is wrong with it."""


@dataclass
class _Block:
    """Rows with no text between them, and the text above them. The last block of a file has no rows."""

    above: list[Line] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)
    mention: Line | None = None
    """The last line above that names the column."""
    heading: Line | None = None
    names: list[str] = field(default_factory=list)
    index: int | None = None
    """The index of the wanted column, if the block has it."""

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @cached_property
    def known(self) -> set[tuple[str, ...]]:
        """The lines above, each as all its cells and as its words alone."""
        return {cells for line in self.above for cells in (tuple(line.cells), line.words)}

    def follows(self, table: "_Block") -> bool:
        """Whether no blank line lies between the rows of `table` and these."""
        return self.rows[0].number - table.rows[-1].number == len(self.above) + 1

    def new_text(self, table: "_Block") -> list[Line]:
        """The lines above these rows, except horizontal rules, warnings and lines that also stood above `table`."""
        return [line for line in self.above if line.words and not line.warning and (*line.cells,) not in table.known]


def read_column(
    text: str, column: int | str, file: str, after: re.Pattern[str] | None = None, *, pooled: bool = False
) -> list[float]:
    """The column with this heading or number, counted from 1, from every table or from the one after each match.

    `pooled` says that the values will be used together, and not only the first or the last of them.
    """
    lines = [Line.parse(number, raw) for number, raw in enumerate(text.split("\n"), 1) if raw.strip()]
    values: list[float] = []
    try:
        for part in _parts(lines, text, after, file) if after else [lines]:
            tables = list(_tables(_blocks(part, column, chosen=bool(after)), column, bool(after), pooled))
            if not tables:
                named = isinstance(column, int) or any(mentions(line, column) for line in part)
                lack = f"has no row of numbers in column {column!r}" if named else f"has no column {column!r}"
                where = f"{file} after line {part[0].number}" if after else file
                raise OutputError(f"{where} {lack}. It begins: {part[0].text.strip()[:200] if part else ''}")
            values += [value for table in tables for value in _values(table, column)]
        last, table = text.rpartition("\n")[2], tables[-1]
        ends_file = last == table.rows[-1].text and table.index == table.width - 1
        if last.strip() in ("-", "+", ".", "-.") or (ends_file and is_cut_short(table.rows)):
            raise _UnsureError(lines[-1], "ends inside a number, so the file is cut short")
    except _UnsureError as error:
        line, problem = error.args
        raise OutputError(f"{file}, line {line.number} {problem}: {line.text.strip()[:200]}") from None
    return values


def _parts(lines: list[Line], text: str, after: re.Pattern[str], file: str) -> list[list[Line]]:
    """The lines from the end of each match to the next one."""
    marked, number, start = set(), 1, 0
    for match in after.finditer(text):
        end = match.start() + max(len(match[0].rstrip()) - 1, 0)
        number, start = number + text.count("\n", start, end), end
        marked.add(number)
    starts = [at for at, line in enumerate(lines) if line.number in marked and line.number + 1 not in marked]
    if not starts:
        raise OutputError(f"nothing in {file} matches `after`: {after.pattern}")
    return [lines[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def _blocks(lines: list[Line], column: int | str, *, chosen: bool) -> Iterator[_Block]:
    plain = all(line.comment or not line.labelled for line in lines[chosen:])
    block, last = _Block(), None
    for line in lines:
        title = (chosen and line is lines[0]) or (column in line.cells and not block.mention and not last)
        if not title and _is_row(line, last, block, column, plain):
            block.rows.append(last := line)
            continue
        if block.rows:
            yield _with_headings(block, column)
            block = _Block()
        block.above.append(line)
        if isinstance(column, str) and mentions(line, column):
            block.mention = line
    if block.rows:
        yield _with_headings(block, column)
    yield _Block() if block.rows else block


def _is_row(line: Line, last: Line | None, block: _Block, column: int | str, plain: bool) -> bool:
    """Whether a line is a row. If it has words among its numbers, it must fit the row before or the headings."""
    numbers = sum(is_numeric(cell) and "*" not in cell for cell in line.cells) if line.words else 1
    if line.comment or not numbers or not any(map(str.isalnum, line.text)):
        return False
    if not (line.words or line.labelled) or (last and line.is_like(last) and column not in line.cells):
        return True
    if block.mention and not block.rows and column in (names := headings(block.mention, line)):
        may_be_labelled = (not last or last.labelled) and may_head(block.mention)
        return not line.labelled or (may_be_labelled and is_numeric(line.cells[names.index(str(column))]))
    if line.labelled or block.rows:
        return False
    above = next((other for other in reversed(block.above) if other.words), None)
    headed = isinstance(column, int) and above is not None and may_head(above) and bool(headings(above, line))
    return numbers > len(line.words) or (not last and (headed or (plain and numbers == len(line.words))))


def _with_headings(block: _Block, column: int | str) -> _Block:
    """Find a block's headings: the line that names the column, or else the nearest that fits and is not units."""
    row = block.rows[0]
    fitting = [line for line in reversed(block.above) if may_head(line) and headings(line, row)]
    block.heading = next((line for line in fitting if not is_units(line)), fitting[-1] if fitting else None)
    if block.mention and "=" not in block.mention.cells and column in headings(block.mention, row):
        block.heading = block.mention
    block.names = headings(block.heading, row) if block.heading else []
    if isinstance(column, int):
        block.index = position(column, row)
    elif column in block.names:
        block.index = block.names.index(column)
    return block


def _tables(blocks: Iterator[_Block], column: int | str, chosen: bool, pooled: bool) -> Iterator[_Block]:
    """The tables that have the column, each with the rows of the blocks that continue it."""
    table, skipped = None, None
    for block in blocks:
        if table and not skipped:
            _refuse_lost_rows(table, block)
        if not block.rows:
            if table:
                _refuse_empty_table(table, block, column, chosen)
        elif table and chosen and _ends(table, block):
            return
        elif block.index is not None and (not table or _heads_again(table, block, column)):
            _check_head(block, column, chosen and not table)
            if table and pooled and _titles_differ(table, block):
                raise _UnsureError(block.heading, f"heads a table with another title than the one before. {_CHOOSE}")
            table, skipped = block, None
            yield table
        else:
            _refuse_unfit_headings(table, block, column, chosen)
            if table and isinstance(column, str) and (skipped or _is_other(table, block)):
                if skipped and not block.heading and skipped.width != block.width == table.width:
                    raise _UnsureError(block.rows[0], f"may belong to the table of line {table.rows[-1].number}")
                skipped = block
            elif table:
                _refuse_titles(table, block, column, pooled)
                table.rows += block.rows


def _heads_again(table: _Block, block: _Block, column: int | str) -> bool:
    """Whether a later block has headings that include the column, and not just a message that mentions it."""
    if block.heading is None:
        return False
    if isinstance(column, str):
        return (block.index, block.width) == (table.index, table.width) or _shared(table, block) > 1
    labels = [
        [
            (names[0], names[one.index or 0 :][:1])
            for line in one.above
            if may_head(line) and (names := headings(line, one.rows[0]))
        ]
        for one in (table, block)
    ]
    return bool(labels[1]) and labels[0][-len(labels[1]) :] == labels[1] and not is_units(block.heading, strictly=True)


def _is_other(table: _Block, block: _Block) -> bool:
    """Whether a block certainly has the headings of another table, and not a message that looks like headings."""
    if block.heading not in block.new_text(table) or block.names == table.names:
        return False
    laid_out = block.names[:1] == table.names[:1] or len(block.heading.fields) > 1
    return _shared(table, block) > 1 or block.width > table.width or (laid_out and not _continues(table, block))


def _ends(table: _Block, block: _Block) -> bool:
    """Whether the table that `after` chose ends here. If the first column continues, only a clear title ends it."""
    between, row = block.new_text(table), block.rows[0]
    if _is_other(table, block):
        return True
    if not between or (table.names not in ([], block.names) and block.width <= table.width):
        return False
    place = row.number - (table.rows[0].number - table.above[0].number)
    titled = any(line.number == place and (line.comment or row.number > table.rows[-1].number + 2) for line in between)
    if titled or block.width != table.width or not _continues(table, block):
        return True
    raise _UnsureError(between[0], f"may be a message within the table after line {table.above[0].number}, or its end")


def _continues(table: _Block, block: _Block, *, exactly: bool = False) -> bool:
    """Whether the first column continues across the text: it rises by the same step as before or after.

    Without `exactly`, any rise will do if the column has decimals, as a time has, or the only row so far is 0 or 1.
    """
    before, after = ([parse_number(row.cells[0]) for row in rows] for rows in (table.rows[-2:], block.rows[:2]))
    counts = [count for count in (0.0, *before, *after) if count is not None]
    if len(counts) <= len(before) + len(after):
        return False
    steps = [later - earlier for earlier, later in pairwise(counts)]
    step = steps.pop(len(before))
    usual = any(math.isclose(step, other, rel_tol=1e-3) for other in steps[len(before) - 1 :])
    is_time = not (table.rows[-1].cells[0] + block.rows[0].cells[0]).isdecimal()
    return step > 0 and (usual or (not exactly and (is_time or before in ([0], [1]))))


def _shared(table: _Block, block: _Block) -> int:
    return len(set(table.names) & set(block.names) - {""})


def _titles_differ(table: _Block, block: _Block) -> bool:
    """Whether two tables have different titles, in the one line above their headings. Numbers are not compared."""
    titles = [
        [line.words for line in one.above if line.words and one.heading and line.number < one.heading.number]
        for one in (table, block)
    ]
    message = block.follows(table) and _continues(table, block, exactly=True)
    return len(titles[0]) == len(titles[1]) == 1 and titles[0] != titles[1] and not message


def _check_head(block: _Block, column: int | str, chosen: bool) -> None:
    """Refuse a table if another line could be its first row or its headings."""
    row, start = block.rows[0], block.heading.number if block.heading else 0
    if isinstance(column, str) and block.names.count(column) > 1:
        raise _UnsureError(block.heading, f"has several columns {column!r}. Give the number of one")
    drawn = {line.text for line in block.above if line.number < start} | {line.text for line in block.above[:chosen]}
    for line in (line for line in block.above if line.number > start and line.text not in drawn):
        numbers = line.all_values or parse_number(re.split(r"[,;\s]", line.text.strip())[0]) is not None
        if not line.comment and (numbers or (start and (line.overflows(row) or line.may_be_row(row)))):
            raise _UnsureError(line, f"may be a damaged row. {_CHOOSE}")
        if start and may_head(line) and headings(line, row) and not is_units(line):
            raise _UnsureError(line, f"may hold the headings, and not line {start}. Give a column number")
    if last := next((line for line in reversed(block.above) if line.words), None):
        if isinstance(column, int) and has_blank_cell(last, row, column):
            raise _UnsureError(row, f"has nothing under a heading, so column {column} is uncertain")
        twice = block.heading and sum(line.cells == block.heading.cells for line in block.above) > 1
        if chosen and (twice or not (block.heading or last is block.above[0] or is_units(last))):
            raise _UnsureError(last, f"may be the title of another table than line {block.above[0].number}. {_CHOOSE}")


def _refuse_unfit_headings(table: _Block | None, block: _Block, column: int | str, chosen: bool) -> None:
    """Refuse to skip a block whose headings might include the column."""
    row, mention, heading = block.rows[0], block.mention, block.heading
    is_title = mention and heading and heading.number > mention.number and not is_units(heading)
    if mention and may_head(mention) and not is_title and (table or not row.words):
        if not (names := headings(mention, row)):
            problem = f"does not fit the {block.width} columns of line {row.number}, by count or by alignment"
        elif "" in names:
            problem = f"puts {column!r} over one column by its count of words, and over another by alignment"
        else:
            problem = f"has the headings {', '.join(map(repr, names))}, and none is {column!r}"
        raise _UnsureError(mention, f"{problem}. Give a column number")
    if chosen and not table:
        raise _UnsureError(row, f"begins the table that `after` chose, which has no column {column!r}")
    if table and str(column).lower() in (re.split(r"[ (\[]", name)[0].lower() for name in block.names):
        raise _UnsureError(heading, _ANOTHER)


def _refuse_titles(table: _Block, block: _Block, column: int | str, pooled: bool) -> None:
    """Refuse text between two rows of a table if it could be the title or the headings of another table."""
    titled = not table.names and any(line.words for line in table.above)
    unbroken = block.follows(table)
    remarks = unbroken and block.rows[0].cells[0] != table.rows[0].cells[0]
    remarks &= isinstance(column, str) or not any(line.comment for line in table.above)
    for line in reversed(block.new_text(table)):
        known = line.words in table.known  # apart from its numbers, such as a time
        heads = line is block.heading or len({*line.words} & {*table.names}) > 1 or line.cells[:1] == table.names[:1]
        goes_on = _continues(table, block, exactly=not unbroken) or (line.comment and (remarks or known))
        if not (goes_on or (known and not pooled)) or ((heads or titled) and not known):
            raise _UnsureError(line, _ANOTHER)


def _refuse_lost_rows(table: _Block, block: _Block) -> None:
    """Refuse text that could be a damaged row, since text is skipped. Above headings, it may begin with a number."""
    last = table.rows[-1]
    for number, line in enumerate(block.above, last.number + 1):
        if line.comment or tuple(line.cells) in table.known:
            continue
        like_a_row = line.all_values and len(line.cells) == table.width
        like_a_row |= line.number == number and line.may_be_row(last)
        labelled = last.labelled and line.words and line.number == last.number + 1 and line is not block.mention
        led = _NUMBER_FIRST.match(line.cells[0]) and not (block.heading and line.words)
        if like_a_row or labelled or led or line.overflows(last):
            raise _UnsureError(line, "may be a damaged row or a footer")


def _refuse_empty_table(table: _Block, end: _Block, column: int | str, chosen: bool) -> None:
    """Refuse headings at the end of a file, with no rows. Comments are allowed if the table has none above it."""
    commented = any(line.comment for line in table.above)
    for line in (line for line in end.above if may_head(line) and (commented or not line.comment)):
        again = len({*line.words} & {*table.names}) >= max(min(2, table.width), len(line.cells) / 2)
        again = again or headings(line, table.rows[-1]) == table.names != []
        first = not table.names and len(line.fields) > 2 and not chosen
        if (again or first) and (isinstance(column, int) or mentions(line, column)):
            raise _UnsureError(line, "begins a table without rows. Is the file cut short?")


def _values(table: _Block, column: int | str) -> Iterator[float]:
    width, index, last = table.width, table.index or 0, table.rows[0]
    if index >= width:
        raise _UnsureError(last, f"has no column {column}, only {width}")
    for row in table.rows:
        if len(row.cells) != width:
            raise _UnsureError(row, f"has {len(row.cells)} columns instead of {width}. Is it cut, or do numbers touch?")
        value = parse_number(row.cells[index])
        if value is None or ("," in row.text and any(map(_RUN_TOGETHER.fullmatch, row.cells))):
            raise _UnsureError(row, f"has something in column {column} that is not a number with a decimal point")
        if (row.words or last.words) and not row.is_like(last):
            raise _UnsureError(row, f"or line {last.number} may be a damaged row or a footer")
        last = row
        yield value

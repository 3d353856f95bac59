"""One line of a text table: its numbers as programs print them, and its cells."""

import csv
import re
from dataclasses import dataclass

_FORTRAN = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))[dD]([-+]?\d+)|([-+]?\d*\.\d+)([-+]\d{3})")
_DAMAGED = re.compile(r"[-+]?\.?\d[\d.,]*(?:[eEdD][-+]?[\d.,]*)*")  # with a decimal comma, cut off, or run together
_BORDER = re.compile(r"(?<=[\d.])(?=[-+]\d*\.)|(?<=[^*])(?=\*)|(?<=\*)(?=[^*])")
_ENCLOSED = re.compile(r'"[^"]*"|\([^()]*\)')
_COMMENT = re.compile(r"(?!#N/A|#[A-Z/0]+[!?])\s*(?:[#%!]|//)[#%!/\s]*")  # but not a spreadsheet's #DIV/0!
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(\s\d{3})+(\.\d*)?")
_WARNING = re.compile(r"\W*(warning|error|info|note)\b\W*[:!\]]|\W*WARNING\b", re.IGNORECASE)
_MISSING = {"", "-", "--", "n/a", "na", "none", "null"}
_DIGITS_AS_ZEROS = str.maketrans("123456789-", "000000000+")


def parse_number(text: str) -> float | None:
    """Also Fortran's `1.5D-3`, and its `1.5-103` with no room for the letter."""
    try:
        return None if "_" in text else float(text)
    except ValueError:
        match = _FORTRAN.fullmatch(text.strip())
        return float("e".join(filter(None, match.groups()))) if match else None


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number, even a damaged one. Fortran fills a field with stars if its number does not fit."""
    return parse_number(cell) is not None or set(cell) == {"*"} or _DAMAGED.fullmatch(cell) is not None


@dataclass(slots=True)
class Line:
    """A line that is not blank."""

    number: int
    text: str
    cells: list[str]
    comment: bool
    words: tuple[str, ...]
    """The cells that hold letters and are no numbers."""

    @classmethod
    def parse(cls, number: int, text: str) -> "Line":
        """The line with this number, counted from 1."""
        mark = _COMMENT.match(text)
        cells = split_cells(text[mark.end() :] if mark else text.strip())
        words = tuple(cell for cell in cells if not is_numeric(cell) and any(map(str.isalpha, cell)))
        return cls(number, text.rstrip(), cells, mark is not None, words)

    @property
    def bare(self) -> str:
        """The text with spaces in place of its comment mark."""
        mark = _COMMENT.match(self.text)
        return re.sub(r"\S", " ", mark[0]) + self.text[mark.end() :] if mark else self.text

    @property
    def fields(self) -> list[str]:
        """The text between tabs, or else between gaps of several spaces."""
        parts = self.bare.split("\t") if "\t" in self.bare.strip() else self.bare.split("  ")
        return [part.strip() for part in parts if part.strip()]

    @property
    def warning(self) -> bool:
        """Whether the line calls itself a warning, an error or a note."""
        return _WARNING.match(self.text) is not None

    @property
    def labelled(self) -> bool:
        """Whether it begins with a name or a date, and not with a number."""
        return bool(self.cells and self.cells[0]) and not is_numeric(self.cells[0])

    @property
    def all_values(self) -> bool:
        """Whether it holds nothing but numbers and words for missing ones."""
        return all(is_numeric(cell) or cell.lower() in _MISSING for cell in self.cells) and bool(self.words)

    def may_be_row(self, row: "Line") -> bool:
        """Whether it would be a row like `row`, if it were not for its first cell."""
        numbers = len(self.cells) == len(row.cells) > 1 and all(map(is_numeric, self.cells[1:]))
        return numbers and not self.cells[0].endswith(":")

    def is_like(self, row: "Line") -> bool:
        """Whether the two have their numbers in the same cells, unlike `100 steps` and `1 2`."""
        if len(self.cells) != len(row.cells) or self.labelled != row.labelled:
            return False
        pairs = zip(self.cells, row.cells, strict=True)
        return all(is_numeric(a) == is_numeric(b) or {a.lower(), b.lower()} & _MISSING for a, b in pairs)

    def overflows(self, row: "Line") -> bool:
        """Whether it is all stars, and could be a row like `row` rather than an ornament."""
        stars = set(self.text) <= set("*,; \t") and "*" in self.text
        return stars and (len(self.cells) > 1 or len(row.cells) == 1 or len(self.text) <= len(row.text))


def is_cut_short(rows: list[Line]) -> bool:
    """Whether the last row is cut off: its last number is shorter than the format above, or a bracket is left open."""
    *above, last = rows[-6:]
    if not above or "(" in last.text:
        return last.text.count("(") > last.text.count(")")
    *shapes, shape = (row.cells[-1].partition(".")[2].translate(_DIGITS_AS_ZEROS) for row in (*above, last))
    aligned = len({len(row.text) for row in above}) == 1 and all("  " in row.text for row in above)
    if aligned and len(last.text) < len(above[-1].text) and len(set(shapes)) == 1 and (shapes[0] or len(above) > 1):
        return True
    padded = any(re.search(r"\.\d+0([eEdD]|$)", row.cells[-1]) for row in above)
    padded |= shapes[0].startswith(shape) and (shapes[0].isupper() or "e" in shape)
    fixed = len(set(shapes)) == 1 and (padded or (len(above) > 2 and 1 < len(shapes[0]) < 14))
    return fixed and len(shape) < len(shapes[0])


def delimiter_of(text: str) -> str:
    """A line's delimiter: `|` if bars frame it, or `;` or `,` outside quotes and brackets. Empty for white space."""
    if len(text) > 1 and text[0] == text[-1] == "|":
        return "|"
    bare = _ENCLOSED.sub("", text) if '"' in text or "(" in text else text
    return ";" if ";" in bare else "," if "," in bare else ""


def split_cells(text: str) -> list[str]:
    """Split at the delimiter or at white space. Vectors are split too, and so are numbers like `3.000-117.402`."""
    if delimiter := delimiter_of(text):
        try:
            reader = csv.reader([text.strip("|")], delimiter=delimiter, skipinitialspace=True)
            return [cell.strip() for cell in next(reader)] or [""]
        except csv.Error:  # a field of absurd length
            return [text]
    cells = []
    for field in filter(None, map(str.strip, text.split("\t"))):
        words = field.split()
        if "\t" in text and _THOUSANDS.fullmatch(field):
            words = [field]
        elif not all(parse_number(word) is not None for word in words):
            words = [
                cell for word in re.findall(r'"[^"]*"(?!\S)|\S+', field) for cell in _numbers_in(word.strip('"'), text)
            ]
            if "\t" in text and not all(map(is_numeric, words)):
                words = [field.strip('"')]
        cells += words
    return cells


def _numbers_in(word: str, text: str) -> list[str]:
    in_vector = "(" in text and word.startswith("(") != word.endswith(")")  # accountants write (1.5) for -1.5
    parts = _BORDER.split(word.strip("()") if in_vector else word)
    return parts if all(map(is_numeric, parts)) else [word]

"""The commands of a `.ele` file and the statements of a lattice, with the place of each value."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from simulators.accelerator import fortran
from simulators.accelerator.deck import Place, line_of
from simulators.errors import SettingsError

_STRING = r'"(?:[^"\\]|\\.)*"'
_OPENING = re.compile(r"^[^\S\r\n]*(&(?!end\b)(\w+))", re.MULTILINE)
_TOKEN = re.compile(
    rf"""[\s,]+|![^\r\n]*
    |(?P<end>&end\b)
    |(?P<key>\w+(?:\[\d+\])?)\s*(?:\+?=)
    |(?P<value>{_STRING}|\([^()]*\)|(?:<[^<>\s]*>|[^\s,!"&=])+)
    """,
    re.VERBOSE | re.DOTALL,
)
_NAME = rf'{_STRING}|[^\s,:=()"]+'
_DEFINITION = re.compile(rf"\s*({_NAME})\s*:\s*({_NAME})")
_ITEM = re.compile(rf"""(\w+)\s*=\s*({_STRING}|[^\s,"]+)""")
_INCLUDE = re.compile(r'\s*#include\s*:\s*("[^"]*"|\S+)', re.IGNORECASE)
_ENDING = re.compile(rf"\s*(?:use\s*,\s*({_NAME})|return)\s*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Command:
    """A namelist, such as `&run_setup ... &end`."""

    name: str
    values: dict[str, Place]
    """By key. The values of an array have the keys `name[0]`, `name[1]` and so on."""
    texts: dict[str, str]
    """The same values, without their quotes."""
    place: Place
    opening: Place
    """Where its name stands."""
    closing: Place
    """Where a key can be added, before `&end`."""

    def text(self, key: str) -> str:
        """Empty if the command leaves the key at its default."""
        return self.texts.get(key, "")

    def is_set(self, key: str) -> bool:
        """Whether the key has a value other than 0."""
        return bool(self.text(key)) and fortran.number(self.text(key)) != 0


@dataclass(frozen=True)
class Definition:
    """`NAME: TYPE, KEY=value, ...`, or `NAME: LINE=(...)`. Names and keys are in capitals."""

    name: str
    type: str
    values: dict[str, Place]
    members: str
    """For a LINE, the text that lists its members."""
    closing: Place
    """Where a key can be added."""


@dataclass(frozen=True)
class Calculation:
    """A line for the RPN calculator, such as `% 0.25 sto name`. Its place leaves out the `%`."""

    place: Place


@dataclass(frozen=True)
class Include:
    """`#include: file`."""

    file: str


@dataclass(frozen=True)
class Use:
    """`USE, LINE`."""

    line: str


def unquote(text: str) -> str:
    """The content of a string. Other text is returned as it is."""
    return text[1:-1] if text.startswith('"') else text


def commands(text: str, file: str) -> Iterator[Command]:
    """The commands of one file, up to and including `&stop`."""
    position = 0
    while (opening := _OPENING.search(text, position)) is not None:
        position, key = opening.end(), ""
        lists: dict[str, list[Place]] = {}
        while (token := _TOKEN.match(text, position)) is not None and not token["end"]:
            position = token.end()
            if key_here := token["key"]:
                lists.pop(key := key_here, None)
            elif token["value"] and key:
                repeat = re.match(r"(\d{1,3})\*", token["value"])
                lists.setdefault(key, []).extend([Place(file, *token.span())] * (int(repeat[1]) if repeat else 1))
        if token is None and opening[2] != "stop":
            where = f"{file}, line {line_of(text, opening.start(1))}"
            raise SettingsError(f"{where}: &{opening[2]} does not end in &end, or has a string that is not closed")
        closing, position = Place(file, position, position), token.end() if token else position
        values = dict(pair for key, places in lists.items() for pair in _indexed(key, places))
        texts = {key: unquote(text[place.start : place.end]) for key, place in values.items()}
        whole = Place(file, opening.start(1), position)
        yield Command(opening[2], values, texts, whole, Place(file, *opening.span(1)), closing)
        if opening[2] == "stop":
            return


def _indexed(key: str, places: list[Place]) -> Iterator[tuple[str, Place]]:
    name, _, first = key.rstrip("]").partition("[")
    if not first:
        yield name, places[0]
    if first or len(places) > 1:
        yield from ((f"{name}[{index}]", place) for index, place in enumerate(places, int(first or 0)))


def statements(text: str, file: str) -> Iterator[Definition | Calculation | Include | Use]:
    """What elegant reads of a lattice file, which ends at `USE` or `RETURN`."""
    # Blanks stand in for comments and for continued line ends, so that every value keeps its place.
    # Only a comment that begins its line may stand inside a continued statement.
    for pattern in (r"(?m)^![^\n]*\n?", r'("[^"\r\n]*")|![^\r\n]*', r"&[^\S\r\n]*\r?\n"):
        text = re.sub(pattern, lambda match: match[0] if match.lastindex else " " * len(match[0]), text)
    for line in re.finditer(r"[^\r\n]+", text):
        start, end = line.span()
        if line[0].lstrip().startswith("%"):
            yield Calculation(Place(file, start + line[0].index("%") + 1, start + len(line[0].rstrip())))
        elif included := _INCLUDE.match(line[0]):
            yield Include(unquote(included[1]) if '"' in included[1] else included[1].upper())  # as elegant does
        elif ending := _ENDING.fullmatch(line[0]):
            yield from [Use(unquote(ending[1]).upper())] if ending[1] else []
            return
        elif head := _DEFINITION.match(text, start, end):
            name, kind = unquote(head[1]).upper(), unquote(head[2]).upper()
            items = () if kind == "LINE" else _ITEM.finditer(text, head.end(), end)
            values = {item[1].upper(): Place(file, *item.span(2)) for item in items}
            members = text[head.end() : end].strip(" \t=") if kind == "LINE" else ""
            closing = start + len(line[0].rstrip(" \t,;"))
            yield Definition(name, kind, values, members, Place(file, closing, closing))


def members(text: str) -> list[str]:
    """The words of a line's definition: names, `(`, `)`, `-`, and counts such as `2*`."""
    return [word.upper() for word in re.findall(rf'{_STRING}|\d+\s*\*|[()-]|[^\s,()"]+', text)]

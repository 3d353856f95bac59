"""Finds the position of each value in a Fortran namelist. f90nml gives none, and its `patch` garbles indexed keys."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from simulators.accelerator.deck import line_of
from simulators.errors import SettingsError

_MOST_REPEATS = 10_000
_OPENING = re.compile(r"(?:^|(?<=[\r/]))[^\S\r\n]*[&$](?!end\b)([a-z]\w*)", re.IGNORECASE | re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<skip>\s+|![^\r\n]*)
    |(?P<end>/|[&$]end\b)
    |(?P<comma>[,;])
    |(?P<key>[a-z][\w%]*)\s*(?:\((?P<index>[^()=]*)\))?\s*=
    |(?:(?P<repeat>\d+)\*)?(?P<value>'(?:[^']|'')*'|"(?:[^"]|"")*"|\([^()]*\)|[^\s,;/!='"&$]+)
    """,
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Entry:
    """One value in a namelist, which stands from `start` to `end` in the text."""

    namelist: str
    key: str
    """In lower case, with the index of this one value: the second of `screen = 1.1, 2.2` is `screen(2)`."""
    text: str
    start: int
    end: int
    repeated: bool
    """Written once for several elements, as in `3*0.0`."""


def entries(text: str, file: str) -> Iterator[Entry]:
    """Every value of every namelist in `text`, in order. `file` is for error messages."""
    position = 0
    while (opening := _OPENING.search(text, position)) is not None:
        namelist, position = opening[1].lower(), opening.end()
        key, index, count, separated = "", None, 0, True
        while (token := _TOKEN.match(text, position)) is not None and not token["end"]:
            position = token.end()
            if token["key"]:
                key, index, count, separated = token["key"].lower(), token["index"], 0, True
            elif token["comma"]:
                count += separated  # nothing between two commas leaves an element as it was
                separated = True
            elif token["value"] and key:
                if float(token["repeat"] or 1) > _MOST_REPEATS:
                    raise SettingsError(f"{file}, line {line_of(text, position)}: {key} is repeated too many times")
                repeat = int(float(token["repeat"] or 1))
                for element in range(count, count + repeat):
                    name = _element(key, index, element)
                    yield Entry(namelist, name, token["value"], *token.span("value"), repeated=repeat > 1)
                count, separated = count + repeat, False
        if token is None:
            problem = "does not end in /" if text[position : position + 1] in "&$" else "cannot be read from here on"
            raise SettingsError(f"{file}, line {line_of(text, position)}: the namelist &{opening[1]} {problem}")
        position = token.end()


def _element(key: str, index: str | None, offset: int) -> str:
    if index is None:
        return f"{key}({offset + 1})" if offset else key
    first, *others = "".join(index.split()).split(",")
    low = first.partition(":")[0] or "1"
    if not re.fullmatch(r"[+-]?\d{1,9}", low):
        return f"{key}({index})"
    return f"{key}({','.join([str(int(low) + offset), *others])})"


def unquote(text: str) -> str:
    """The content of a Fortran string. Other text is returned as it is."""
    return text[1:-1].replace(text[0] * 2, text[0]).strip() if text[:1] in ("'", '"') else text


def logical(text: str) -> bool | None:
    """The value of `T`, `True` or `.FALSE.`; None for anything else."""
    return {"t": True, "true": True, "f": False, "false": False}.get(text.strip(".").lower())

"""A user's deck. Its parameters are edited in place, so that every other byte stays as it is."""

import difflib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from simulators.accelerator import fortran
from simulators.base import is_undefined
from simulators.errors import SettingsError

Reader = Callable[[str], str]
"""Returns the text of a file, given its path from the deck's folder. Raises `SettingsError` if there is none."""


@dataclass(frozen=True)
class Place:
    """Where a value stands: `texts[file][start:end]`."""

    file: str
    start: int
    end: int

    @property
    def after(self) -> "Place":
        """Where to insert text behind this place."""
        return Place(self.file, self.end, self.end)


@dataclass(frozen=True)
class Parameter:
    """One value of a deck, which may stand in several places."""

    name: str
    places: tuple[Place, ...]
    text: str
    """The value, as the deck spells it."""
    whole: bool = False
    """Whether the program reads an integer."""


@dataclass(frozen=True)
class Reference:
    """A file that a deck names."""

    names: tuple[str, ...]
    """Paths from the deck's folder, of which at least one must exist: a 3D map has up to six."""
    used_by: str
    required: bool = True
    field_map: bool = True
    """Whether the program is known only to read it, so that it can be linked instead of copied."""
    beside_bunch: bool = False
    """Whether the deck still reads this file after `simulator.beam` has replaced the bunch in it."""


def read_deck(path: Path) -> str:
    """Read a deck so that `write_deck` restores every byte, except a byte-order mark, which no code can read."""
    encoding = fortran.encoding_of(path)
    return path.read_bytes().decode(encoding, "replace" if encoding == "utf-16" else "surrogateescape")


def write_deck(path: Path, text: str) -> None:
    """Write the bytes that `read_deck` read, making the folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode("utf-8", "surrogateescape"))


def line_of(text: str, offset: int) -> int:
    """The number, from 1, of the line that holds `text[offset]`."""
    return text.count("\n", 0, offset) + 1


class Deck(ABC):
    """A deck, with the files that it includes. `names[0]` is the main file."""

    def __init__(self, read: Reader, *names: str) -> None:
        self.names = names
        self.texts: dict[str, str] = {}
        self.parameters: dict[str, Parameter] = {}
        """The parameters by each accepted spelling of their names, normalised by `_key`."""
        self._read = read
        self._parse()

    @abstractmethod
    def _parse(self) -> None:
        """Fill `parameters`."""

    @abstractmethod
    def references(self) -> list[Reference]:
        """The files that the deck names, apart from `texts`."""

    def why_idle(self, parameter: Parameter, varied: Mapping[Parameter, Any]) -> str | None:
        """Why `parameter` can have no effect, and the cure, or None. `varied` has an example of the study's values."""
        return None

    def _text(self, name: str) -> str:
        return self.texts.setdefault(name, self._read(name))

    def _key(self, name: str) -> str:
        return "".join(name.lower().split())

    def _hint(self, name: str) -> str:
        """What else to tell a user who asked for the unknown parameter `name`."""
        return ""

    def parameter(self, name: str) -> Parameter:
        """The parameter that `name` spells. Raises `SettingsError`, with close names, if there is none."""
        if (found := self.parameters.get(self._key(name))) is not None:
            return found
        spellings = {key.lower(): parameter.name for key, parameter in self.parameters.items()}
        close = difflib.get_close_matches(self._key(name).lower(), spellings, n=5)
        names = list(dict.fromkeys(spellings[key] for key in close))[:3]
        suggestion = f" Did you mean {' or '.join(names)}?" if names else ""
        raise SettingsError(f"{self.names[0]} has no parameter {name!r}.{suggestion}{self._hint(name)}")

    def spell(self, parameter: Parameter, value: Any) -> str:
        """`value` as the deck must have it. Floats keep every digit."""
        number = fortran.number(value) if isinstance(value, str) else value
        if not isinstance(number, Real | np.bool_) or not math.isfinite(given := float(number)):
            raise SettingsError(f"{parameter.name} takes a finite number, not {value!r}")
        if parameter.whole and not given.is_integer():
            raise SettingsError(f"{parameter.name} takes a whole number, not {value}. Give its variable `type: int`")
        # A value that stands as an integer may be read as one, and then `8.0` would stop the program.
        if given.is_integer() and abs(given) < 2**31 and (parameter.whole or parameter.text.lstrip("+-").isdigit()):
            return str(int(given))
        return repr(given)

    def own_values(self, parameter: Parameter) -> dict[Parameter, float]:
        """Split `parameter` into one parameter for each of its places, each with the number that the deck has there."""
        # An empty place is where a key would be inserted that the deck leaves at its default.
        parts = [replace(parameter, places=(p,), text=self.at(p) or parameter.text) for p in parameter.places]
        numbers = {part: self._number(part.text) for part in parts or [parameter]}
        for part, number in numbers.items():
            if number is None:
                found = f"is {part.text} there" if part.text else "has none"
                raise SettingsError(f"a relative change needs a number to start from, and {part.name} {found}")
        return {part: number for part, number in numbers.items() if number is not None}

    def _number(self, text: str) -> float | None:
        return fortran.number(text)

    def at(self, place: Place) -> str:
        """The text that stands in `place`."""
        return self.texts[place.file][place.start : place.end]

    def with_values(self, values: Mapping[Parameter, Any]) -> Self:
        """The deck with these values in place of its own."""
        return self.edited((place, self.spell(key, value)) for key, value in values.items() for place in key.places)

    def with_defined(self, values: Mapping[Parameter, Any]) -> Self:
        """As `with_values`, leaving out the NaN of a formula that has no value."""
        return self.with_values({key: value for key, value in values.items() if not is_undefined(value)})

    def with_named(self, values: Mapping[str, Any]) -> Self:
        """As `with_values`, by the parameters' names."""
        return self.with_values({self.parameter(name): value for name, value in values.items()})

    def edited(self, edits: Iterable[tuple[Place, str]]) -> Self:
        """The deck with a new text in each place. At an empty place, the text is inserted."""
        texts = dict(self.texts)
        for place, new in sorted(edits, key=lambda edit: (-edit[0].start, -edit[0].end)):
            texts[place.file] = texts[place.file][: place.start] + new + texts[place.file][place.end :]
        return type(self)(lambda name: texts[name] if name in texts else self._read(name), *self.names)

"""An IMPACT-T deck, with parameters named `header:bcurr`, `SOL1:solenoid_field_scale` or `element3:v2`."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from simulators.accelerator import fortran
from simulators.accelerator.deck import Deck, Parameter, Place, Reference
from simulators.errors import SettingsError
from simulators.impact_t.names import DUMP, HEADER, LEADING, PARTICLE_FILES, STOP, TIME_STEP, WHOLE, value_name

ADDED = "added_"
"""The prefix of the names of lines that we add. These get no number, so that the user's lines keep theirs."""
_FULL_LINE = 29  # values, after which IMPACT-T needs no `/`
_NAME = re.compile(r"name\s*:\s*([^\s,]+)", re.IGNORECASE)


@dataclass(frozen=True)
class _Value:
    number: float
    place: Place
    repeated: bool


@dataclass(frozen=True)
class _Line:
    number: int
    values: list[_Value]
    closed: bool
    """Ends in `/`."""
    rest: str
    start: int


@dataclass(frozen=True)
class Element:
    """One line of the lattice. `values` are V1, V2, ..."""

    name: str
    length: float
    bnseg: int
    bmpstp: int
    type: int
    values: tuple[float, ...]
    label: str
    """A name that no other element has."""
    start: Place
    """Where its line begins."""

    @property
    def end(self) -> float:
        """The z of its far edge."""
        return self.v(1) + self.length

    def v(self, position: int) -> float:
        """V1, V2, ...; zero where the line ends before it."""
        return self.values[position - 1] if position <= len(self.values) else 0.0


class ImpactDeck(Deck):
    """`ImpactT.in` and the files of further bunches, read as `header`, `bunches` and `elements`."""

    def _parse(self) -> None:
        file = self.names[0]
        self.elements: list[Element] = []
        self._count = 0
        self.owners: dict[Place, tuple[Element | int, str]] = {}
        """For each value, its element or the index of its bunch, and its name there."""
        self._repeated: set[Place] = set()
        lines = list(_lines(self._text(file), file))[::-1]
        self.header = self._read_header(lines, file, 0)
        while lines and not (self.elements and self.elements[-1].type == STOP):
            self._read_element(lines)
        if not self.elements:
            raise SettingsError(f"{file} has no beamline element after its nine lines of settings")
        self._unread = {match[1].lower() for line in lines if (match := _NAME.search(line.rest))}
        self.bunches = [self.header]
        self.lines_read = len(self.elements)
        """How many of `elements` IMPACT-T uses. It counts them in the file of the last bunch."""
        self._counted: list[Place] = []
        for number in range(2, int(self.header["nbunch"]) + 1):
            other = f"ImpactT{number}.in"
            lines = list(_lines(self._text(other), other))[::-1]
            self.bunches.append(self._read_header(lines, other, number - 1))
            kinds = [line.values[3].number for line in reversed(lines) if line.closed and len(line.values) > 3]
            self.lines_read = kinds.index(STOP) + 1 if STOP in kinds else len(kinds)
            self._counted = [Place(other, line.start, line.start) for line in lines[-1:]]

    def _read_header(self, lines: list[_Line], file: str, bunch: int) -> dict[str, float]:
        header, group = {}, f"bunch{bunch + 1}" if bunch else "header"
        for names in HEADER:
            values: list[_Value] = []
            start = lines[-1].number if lines else None
            while lines and len(values) < len(names):  # Fortran reads on into the next line
                line = lines.pop()
                if (values and len(values) + len(line.values) > len(names)) or not line.values:
                    break
                values += line.values
            if len(values) < len(names):
                where = f"{file} ends early" if start is None else f"{file}, line {start}"
                raise SettingsError(f"{where}: expected {len(names)} numbers, for {', '.join(names)}")
            for name, value in zip(names, values, strict=False):
                header[name] = value.number
                self.owners[value.place] = bunch, name
                self._add(value, name, f"{group}:{name}", *([name] if group == "header" else []))
        return header

    def _read_element(self, lines: list[_Line]) -> None:
        first = last = lines.pop()
        values = list(first.values)
        while not last.closed and len(values) < _FULL_LINE:
            if not lines or len(first.values) < len(LEADING) or self._begins_element(lines[-1]):
                raise SettingsError(f"{self.names[0]}, line {first.number}: expected an element's numbers, ending in /")
            last = lines.pop()
            values += last.values
        if len(values) < len(LEADING):
            raise SettingsError(f"{self.names[0]}, line {first.number}: expected length, Bnseg, Bmpstp and type")
        length, bnseg, bmpstp, kind, *rest = (value.number for value in values)
        labels = [match[1]] if (match := _NAME.search(last.rest)) else []
        if not (labels and labels[0].startswith(ADDED)):
            self._count += 1
            labels.append(f"element{self._count}")
        start = Place(self.names[0], first.start, first.start)
        element = Element(labels[0], length, int(bnseg), int(bmpstp), int(kind), tuple(rest), labels[-1], start)
        self.elements.append(element)
        for position, value in enumerate(values, 1 - len(LEADING)):
            names = [value_name(int(kind), position), f"v{position}"] if position > 0 else [LEADING[position - 1]]
            self.owners[value.place] = element, names[0]
            for label in labels:
                self._add(value, names[0], *(f"{label}:{name}" for name in names))

    def _begins_element(self, line: _Line) -> bool:
        texts = [self._spelling(value) for value in line.values[1 : len(LEADING)]]
        return len(texts) == 3 and all(text.lstrip("+-").isdigit() for text in texts)

    def _spelling(self, value: _Value) -> str:
        return self.at(value.place)

    def _add(self, value: _Value, kind: str, *spellings: str) -> None:
        """Elements that share a name change together."""
        parameter = Parameter(spellings[0], (value.place,), self._spelling(value), whole=kind in WHOLE)
        if value.repeated:
            self._repeated.add(value.place)
        for key in dict.fromkeys(map(self._key, spellings)):
            earlier = self.parameters.get(key)
            self.parameters[key] = replace(earlier, places=(*earlier.places, value.place)) if earlier else parameter

    def _hint(self, name: str) -> str:
        if self._key(name).partition(":")[0] in self._unread:
            return " That element stands after the stop (type -99), where IMPACT-T no longer reads."
        return " Names are header:KEY, or ELEMENT:KEY with the name from `/!name:ELEMENT` or element1, element2, ..."

    def spell(self, parameter: Parameter, value: Any) -> str:
        if self._repeated & set(parameter.places):
            raise SettingsError(f"{parameter.name} is written with a repeat count, as in 5*0.0. Write each value out")
        return super().spell(parameter, value)

    def with_values(self, values: Mapping[Parameter, Any]) -> Self:
        deck = super().with_values(values)
        last = deck.elements[-1]
        given = {self.owners[place] for key in values for place in key.places}
        moved = {name for owner, name in given if isinstance(owner, Element) and owner.label == last.label}
        # IMPACT-T ends at a stop's V1 or its V3, whichever comes first. So if one is moved, the other must follow.
        if last.type == STOP and last.end < last.v(3) and len(moved & {"s", "v1"}) == 1:
            other = {"v1": last.v(3)} if "s" in moved else {"s": last.end}
            return deck.with_named({f"{last.label}:{name}": z for name, z in other.items()})
        return deck

    def end(self) -> float:
        """The z at which the line ends: the end of the last element, or an earlier stop."""
        last = self.elements[-1]
        if last.type < 0 and last.v(1) <= 0:  # a marker without a position of its own
            if last.type == STOP:
                return last.v(3)
            real = next((element.end for element in reversed(self.elements) if element.type >= 0), 0.0)
            return max(real, last.v(3) if last.type == DUMP else 0.0)
        return min(last.end, last.v(3)) if last.type == STOP else last.end

    def with_end(self) -> Self:
        """Write `end` into the last line if that has no position, since IMPACT-T would otherwise stop at once."""
        last = self.elements[-1]
        return self if last.end >= self.end() else self.with_named({f"{last.label}:v1": self.end()})

    def with_dump(self, z: float, unit: int) -> Self:
        """With one more dump, in its order among the others."""
        following = next((dump for dump in self.dumps() if dump.v(3) > z), self.elements[-1])
        line = f"0 1 {unit} {DUMP} {z!r} 0.0 {z!r} /!name:{ADDED}{unit}\n"
        return self.edited((place, line) for place in (following.start, *self._counted))

    def time_step(self, z: float) -> float:
        """The time step in s while the bunch is at `z`."""
        changes = [element.v(4) for element in self.elements if element.type == TIME_STEP and element.v(3) <= z]
        return changes[-1] if changes else self.header["dt"]

    def dumps(self) -> list[Element]:
        """The elements that write the particles to a file (type -2)."""
        return [element for element in self.elements if element.type == DUMP]

    def references(self) -> list[Reference]:
        end = self.end()
        references = [
            # A map is read only when the beam gets to it.
            Reference((name,), element.name, element.type < 0 or element.v(1) < end, not name.startswith("fort."))
            for element in self.elements
            if (name := _file_of(element))
        ]
        for number, bunch in enumerate(self.bunches, 1):
            if bunch["flagdist"] in PARTICLE_FILES and not self.header["rstartflg"]:
                name = f"partcl{number if number > 1 else ''}.data"
                references.append(Reference((name,), f"Flagdist {bunch['flagdist']:g}"))
        return references


def _lines(text: str, file: str) -> Iterator[_Line]:
    """The lines that are neither comments nor blank, each with the numbers at its start."""
    for number, line in enumerate(re.finditer(r"([^\r\n]*)(?:\r\n?|\n|$)", text), 1):
        if line[1].strip()[:1] in ("", "!"):
            continue
        data = re.split("[/!]", line[1], maxsplit=1)[0]
        values = []
        for word in re.finditer(r"(?:(\d{1,2})\*)?([^\s,]+)", data):
            if (value := fortran.number(word[2])) is None:
                break
            if math.isinf(value):
                raise SettingsError(f"{file}, line {number}: {word[2][:40]} is too large a number")
            place = Place(file, line.start() + word.start(2), line.start() + word.end(2))
            values += [_Value(value, place, int(word[1] or 1) > 1)] * int(word[1] or 1)
        else:
            yield _Line(number, values, line[1][len(data) :].startswith("/"), line[1][len(data) :], line.start())
            continue
        yield _Line(number, values, False, line[1][len(data) :], line.start())


def _file_of(element: Element) -> str | None:
    """The file that IMPACT-T opens for this element."""
    if element.type == -6 and element.bnseg > 0:
        return f"fort.{element.bmpstp}"  # a wake function
    if element.type == -12:
        return "linearmap.in"
    position = 5 if element.type > 100 else {1: 3, 3: 3, 4: 4}.get(element.type)
    if position is None or (number := int(element.v(position) + 0.1)) < (100 if element.type == 1 else 1):
        return None
    return f"1T{number}.T7" if element.type in (3, 111, 112) else None if element.type == 110 else f"rfdata{number}"

"""A GPT deck and its includes. Following its branches tells which files it needs, and where its screens are."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Self

from simulators.accelerator.deck import Deck, Parameter, Place, Reference
from simulators.errors import SettingsError
from simulators.gpt import syntax
from simulators.gpt.expression import CONSTANTS, value_of
from simulators.gpt.syntax import Assignment, Branch, Call, Statement

Argument = float | str | None
"""None where the value cannot be worked out."""
_READ_BY_GPT = {"time", "tmax", "dtmin", "dtmax", "dtstart", "dtmaxt", "m", "q", "nmacro", "rmacro", "npart"}


@dataclass(frozen=True)
class Element:
    """A call that GPT makes or, unless `certain`, may make."""

    name: str
    arguments: tuple[Argument, ...]
    certain: bool
    where: str

    def split(self) -> tuple[tuple[Argument, ...], tuple[Argument, ...]]:
        """The arguments that place the element, and its own."""
        kind = self.arguments[1] if len(self.arguments) > 1 else None
        # "I" takes no number; "z" or "GxyzXYZ" one for each axis; without a word there are an origin and two axes.
        count = 2 + sum(letter in "xyzXYZ" for letter in kind) if isinstance(kind, str) else 10
        return self.arguments[:count], self.arguments[count:]


@dataclass
class Trace:
    """What the deck does when it runs, as far as that can be worked out without GPT."""

    known: dict[str, float] = field(default_factory=lambda: dict(CONSTANTS))
    elements: list[Element] = field(default_factory=list)
    reached: set[Place] = field(default_factory=set)
    """The values of the assignments that may run."""
    uses: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The variables that each variable is computed from. Under "" are those that calls and conditions use."""

    def needed(self) -> set[str]:
        """The variables whose values may reach GPT."""
        found, pending = set(), ["", *_READ_BY_GPT]
        while pending:
            found.add(name := pending.pop())
            pending += self.uses[name] - found
        return found


class GptDeck(Deck):
    """A deck whose parameters are its variables. `trace` tells what it does with their present values."""

    def _parse(self) -> None:
        try:
            self._find_parameters()
            self.trace = self.follow()
        except RecursionError:
            raise SettingsError(f"{self.names[0]} nests its blocks or branches too deeply to be read") from None

    def _find_parameters(self) -> None:
        self._statements: dict[str, list[Statement]] = {}
        self._unreadable: set[str] = set()
        assigned: dict[str, list[Place]] = defaultdict(list)
        used: list[str] = []
        for file, statement in self._walk(self.names[0]):
            # `z = z + 0.1` builds on the value that a variable sets, and so must stay.
            if isinstance(statement, Assignment) and statement.name not in _variables(statement):
                assigned[statement.name].append(_place(file, statement))
            used += _variables(statement)
        if not self._statements[self.names[0]]:
            raise SettingsError(f"{self.names[0]} is not a GPT deck: it has no statement")
        # A deck written for `mr` uses names that it never assigns. They are assigned in front of it.
        for name in set(used) - set(assigned) - set(CONSTANTS):
            self.parameters[name] = Parameter(name, (Place(self.names[0], 0, 0),), "")
        for name, places in assigned.items():
            texts = [self.texts[place.file][place.start : place.end] for place in places]
            self.parameters[name] = Parameter(name, tuple(places), texts[-1])
            for index in range(len(places) if len(places) > 1 else 0):
                one = f"{name}({index + 1})"
                self.parameters[one] = Parameter(one, (places[index],), texts[index])

    def _walk(self, file: str, statements: Sequence[Statement] | None = None) -> Iterator[tuple[str, Statement]]:
        """Every statement in every branch, those of an included file where it is first included."""
        if statements is None:
            statements = self._statements[file] = syntax.parse(self._text(file), file)
        for statement in statements:
            yield file, statement
            if isinstance(statement, Branch):
                yield from self._walk(file, [*statement.then, *statement.otherwise])
            elif (name := _included(statement)) is not None and name not in self._statements:
                try:
                    self._text(name)
                except SettingsError:
                    self._unreadable.add(name)  # which matters only if this branch is taken
                else:
                    yield from self._walk(name)

    def _key(self, name: str) -> str:
        return "".join(name.split())

    def spell(self, parameter: Parameter, value: Any) -> str:
        number = super().spell(parameter, value)
        return number if parameter.text else f"{parameter.name} = {number}; "

    def follow(self, unknown: Collection[Parameter] = ()) -> Trace:
        """Trace the deck. If a condition is unknown, as when it depends on `unknown`, both branches are taken."""
        trace, open_places = Trace(), {place for parameter in unknown for place in parameter.places}

        def run(statements: Sequence[Statement], files: tuple[str, ...], certain: bool) -> None:
            for statement in statements:
                trace.uses[statement.name if isinstance(statement, Assignment) else ""].update(_variables(statement))
                if isinstance(statement, Assignment):
                    trace.reached.add(place := _place(files[-1], statement))
                    value = None if place in open_places else value_of(statement.value, trace.known)
                    if value is None:
                        trace.known.pop(statement.name, None)
                    else:
                        trace.known[statement.name] = value
                elif isinstance(statement, Branch):
                    branch(statement, files, certain)
                elif (name := _included(statement)) in files:
                    raise SettingsError(f"{files[-1]}, line {statement.line}: {name} includes itself")
                elif name is not None and name not in self._unreadable:
                    run(self._statements[name], (*files, name), certain)
                else:
                    arguments = tuple(_argument(argument, trace.known) for argument in statement.arguments)
                    where = f"{statement.name} in line {statement.line} of {files[-1]}"
                    trace.elements.append(Element(statement.name, arguments, certain, where))

        def branch(statement: Branch, files: tuple[str, ...], certain: bool) -> None:
            if (taken := value_of(statement.condition, trace.known)) is not None:
                run(statement.then if taken else statement.otherwise, files, certain)
                return
            before = dict(trace.known)
            run(statement.then, files, certain=False)
            one_way, trace.known = trace.known, before
            run(statement.otherwise, files, certain=False)
            trace.known = dict(trace.known.items() & one_way.items())

        run(self._statements[self.names[0]], self.names[:1], certain=True)
        return trace

    def why_idle(self, parameter: Parameter, varied: Mapping[Parameter, Any]) -> str | None:
        if not parameter.text or self.follow(varied).reached & set(parameter.places):
            return None
        return f"{self.names[0]} assigns it only inside an `if` whose condition is never met. Change that condition"

    def _number(self, text: str) -> float | None:
        statements = syntax.parse(f"value = {text or '?'};", self.names[0])
        return value_of(statements[0].value, CONSTANTS) if isinstance(statements[0], Assignment) else None

    def appended(self, statement: str) -> Self:
        """With one more statement at its end."""
        end = len(self.texts[self.names[0]])
        return self.edited([(Place(self.names[0], end, end), f"\n{statement}\n")])

    def with_file(self, old: str, new: str) -> Self:
        """With the file `new` named wherever `old` is."""
        calls = [(file, item) for file, items in self._statements.items() for _, item in self._walk(file, items)]
        arguments = [(file, value) for file, call in calls if isinstance(call, Call) for value in call.arguments]
        places = {Place(file, value[0].start, value[0].end) for file, value in arguments if syntax.string(value) == old}
        return self.edited((place, f'"{new}"') for place in places)

    def references(self) -> list[Reference]:
        needed = {name: element for element in self.trace.elements if element.certain and (name := _file_of(element))}
        references = [
            Reference((name,), element.where, field_map=element.name != "setfile") for name, element in needed.items()
        ]
        # Any other string may name a file too: in a branch that other inputs take, or for a custom element.
        calls = (item for file, items in self._statements.items() for _, item in self._walk(file, items))
        strings = {syntax.string(argument) for call in calls if isinstance(call, Call) for argument in call.arguments}
        others = sorted(name for name in strings - {*needed, *self.texts} if name and len(name) < 256)
        return references + [Reference((name,), "", False, PurePath(name).suffix == ".gdf") for name in others]


def _variables(statement: Statement) -> list[str]:
    """Those that the statement reads."""
    if isinstance(statement, Call):
        return [name for argument in statement.arguments for name in syntax.variables(argument)]
    return syntax.variables(statement.value if isinstance(statement, Assignment) else statement.condition)


def _place(file: str, assignment: Assignment) -> Place:
    return Place(file, assignment.value[0].start, assignment.value[-1].end)


def _argument(expression: syntax.Expression, known: dict[str, float]) -> Argument:
    text = syntax.string(expression)
    return value_of(expression, known) if text is None else text


def _included(statement: Statement) -> str | None:
    if isinstance(statement, Call) and statement.name == "include" and statement.arguments:
        name = syntax.string(statement.arguments[0])
        return os.path.normpath(name) if name else None
    return None


def _file_of(element: Element) -> str | None:
    """The file that this element cannot do without."""
    if element.name in ("setfile", "include"):
        candidates = element.arguments[element.name == "setfile" :]
    else:
        candidates = element.split()[1] if element.name.startswith("map") else ()
    return candidates[0] if candidates and isinstance(candidates[0], str) else None

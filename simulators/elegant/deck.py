"""An elegant command file and its lattices, with parameters named `Q1:K1` or `run_setup:p_central_mev`."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath
from typing import Any, Self

from simulators.accelerator import fortran
from simulators.accelerator.deck import Deck, Parameter, Place, Reference
from simulators.beam import ELECTRON_MASS, MASSES
from simulators.elegant.flow import Flow
from simulators.elegant.names import Names
from simulators.elegant.stages import BEAMS, read_commands, read_stages
from simulators.elegant.syntax import Command, Definition, unquote
from simulators.errors import SettingsError

_INPUTS = {("sdds_beam", "input"), ("load_parameters", "filename"), ("run_setup", "expand_for")}
_INPUTS |= {("sdds_beam", "input_list"), ("load_parameters", "filename_list")}
_SETUP_OUTPUTS = ("output", "centroid", "sigma", "final", "parameters")


@dataclass(frozen=True)
class Occurrence:
    """One element in the beamline."""

    name: str
    number: int
    """Its number among the elements of the same name, counted from 1."""
    end: float | None
    """The s in m at which the beam leaves it. None after an element whose length only elegant can compute."""

    def __str__(self) -> str:
        return f"{self.name}#{self.number}"


class ElegantDeck(Deck):
    """`commands` end with `&track`. `tracked` is the last of the `stages`, and `beamline` has its elements."""

    given: frozenset[str] = frozenset()
    """The names of the parameters that `with_values` has set."""

    def _parse(self) -> None:
        file = self.names[0]
        self._all = read_commands(self._text, file)
        tracks = [index for index, command in enumerate(self._all) if command.name == "track"]
        if len(tracks) != 1:
            raise SettingsError(f"{file} has {len(tracks)} &track commands, and one evaluation needs exactly one")
        self.commands = self._all[: tracks[0] + 1]
        self.stages = read_stages(self._text, file, self.commands)
        self.tracked = self.stages[-1]
        self.setup = self.tracked.setup
        definitions = (own for stage in self.stages for own in stage.statements if isinstance(own, Definition))
        self.owners = {place: (own.name, key) for own in definitions for key, place in own.values.items()}
        """For each value of a lattice, its element and its key."""
        self.naming = Names(self.commands, self.stages, self.texts, self.at)
        self.parameters = self.naming.parameters
        self._example: tuple[dict[Parameter, Any], ElegantDeck] | None = None

    @cached_property
    def flow(self) -> Flow:
        """The analysis of where the deck's values are used."""
        return Flow(self.commands, self.stages, self.at)

    def _key(self, name: str) -> str:
        return self.naming.key(name)

    def _hint(self, name: str) -> str:
        if re.split("[:.#]", name.lower())[0] in {command.name for command in self._all[len(self.commands) :]}:
            return " That command stands after &track, where it cannot change the beam."
        return " Names are ELEMENT:KEY, command:key, command#2:key for the second of its kind, or a stored number."

    def own_values(self, parameter: Parameter) -> dict[Parameter, float]:
        if parameter.places and set(parameter.places) <= self.flow.written.keys():
            numbers = {place: self.flow.written[place].number for place in parameter.places}
            if None not in numbers.values():
                return {replace(parameter, places=(p,), text=self.at(p)): n or 0.0 for p, n in numbers.items()}
        return super().own_values(parameter)

    def spell(self, parameter: Parameter, value: Any) -> str:
        if choices := self.naming.ambiguous.get(parameter.name):
            raise SettingsError(f"{parameter.name} stands for several unrelated values. Name one: {choices}")
        if re.match(r"\d+\*", parameter.text):
            raise SettingsError(f"{parameter.name} is written with a repeat count, as in 3*0. Write each value out")
        if not isinstance(value, str) or fortran.number(value) is not None:
            return super().spell(parameter, value)
        # In a number's place elegant would run the text as an expression.
        read = self.flow.written.get(parameter.places[0])
        is_number = fortran.number(unquote(parameter.text)) is not None or (read and len(read.sources) > 1)
        if is_number or " " in parameter.text or self._key(parameter.name).startswith("%"):
            raise SettingsError(f"{parameter.name} takes a finite number, not {value!r}")
        if not value.isprintable() or set(value) & set('"\\{}<>&!()'):
            raise SettingsError(f"{parameter.name} takes plain text without quotes or brackets, not {value!r}")
        return f'"{value}"'

    def with_values(self, values: Mapping[Parameter, Any]) -> Self:
        closings = {command.closing for command in self.commands}
        edits = []
        for parameter, value in values.items():
            text, key = self.spell(parameter, value), parameter.name.rpartition(":")[2]
            for place in parameter.places:
                added = f" {key} = {text} " if place in closings else f", {key}={text}"
                edits.append((place, text if place.end > place.start else added))
        deck = self.edited(edits)
        deck.given |= {parameter.name for parameter in values}
        return deck

    def edited(self, edits: Iterable[tuple[Place, str]]) -> Self:
        deck = super().edited(edits)
        deck.given = self.given
        return deck

    def places(self, name: str) -> frozenset[Place]:
        """Where the parameter of this name stands, if anywhere."""
        found = self.parameters.get(self._key(name))
        return frozenset(found.places if found else ())

    def place_of(self, element: str, key: str) -> Place | None:
        """Where the element's value stands, if the lattice gives one."""
        return next((own.values[key] for own in self.tracked.ancestry(element) if key in own.values), None)

    def number(self, element: str, key: str) -> float | None:
        """An element's value in the lattice. It is 0 if the lattice gives none, and None if only elegant can tell."""
        place = self.place_of(element, key)
        return 0.0 if place is None else self.flow.written[place].number

    @cached_property
    def beamline(self) -> list[Occurrence]:
        """The elements in the order in which the beam meets them."""
        lengths = [self.flow.number(name, "L") for name in self.tracked.line]
        end = self.flow.written[self.setup.values["s_start"]].number if self.setup.text("s_start") else 0.0
        direction = -1 if self.setup.is_set("back_tracking") else 1
        if direction < 0:  # elegant then counts down to 0, whatever s_start is
            end = None if None in lengths else sum(length or 0 for length in lengths)
        counts: Counter[str] = Counter()
        found = []
        for name, length in zip(self.tracked.line, lengths, strict=True):
            counts[name] += 1
            end = None if end is None or length is None else end + direction * length
            found.append(Occurrence(name, counts[name], end))
        return found

    def outputs(self) -> list[PurePath]:
        """The files that are certainly written: by `&run_setup` and `&save_lattice`, and any with `%s` in its name."""
        places = [*(place for command in self._all for place in command.values.values()), *self.owners]
        names = [self.tracked.output(name) for place in places if "%s" in (name := unquote(self.at(place)))]
        for stage in self.stages:
            own = [command.text("filename") for command in stage.commands if command.name == "save_lattice"]
            names += [stage.output(name) for name in (*own, *map(stage.setup.text, _SETUP_OUTPUTS)) if name]
        return [PurePath(name) for name in names]

    def divides_elements(self) -> bool:
        """Whether elegant cuts elements into pieces, each of which counts as an occurrence."""
        pieces = fortran.number(self.setup.text("element_divisions")) or 0
        return pieces > 1 or any(command.name == "divide_elements" for command in self._all)

    def particle(self) -> tuple[float, str]:
        """The mass in eV and the name of what is tracked."""
        changes = [command for command in self.commands if command.name == "change_particle"]
        name = (changes[-1].text("name") if changes else "") or "electron"
        ratio = fortran.number(changes[-1].text("mass_ratio")) if changes else None
        if name not in MASSES and not ratio:
            raise SettingsError(f"{self.names[0]}: the mass of the particle {name!r} is not known. Give a mass_ratio")
        return (MASSES[name], name) if name in MASSES else ((ratio or 0) * ELECTRON_MASS, "ion")

    def with_keys(self, command: Command, **texts: str) -> Self:
        """With these keys of `command` set, and added where it lacks them."""
        return self.edited(
            (command.values[key], text) if key in command.values else (command.opening.after, f" {key} = {text},")
            for key, text in texts.items()
        )

    def with_element(self, where: str, definition: str) -> Self:
        """With an element inserted into the beamline. `where` holds keys of `&insert_elements`."""
        escaped = definition.replace('"', '\\"')
        return self.edited([(self.setup.place.after, f'\n&insert_elements {where}, element_def = "{escaped}" &end\n')])

    def example(self, varied: Mapping[Parameter, Any]) -> "ElegantDeck":
        """This deck with one example of the values that a study sets."""
        if self._example is None or self._example[0] != varied:  # kept, since each parameter is asked about in turn
            self._example = dict(varied), self.with_defined(varied)
        return self._example[1]

    def references(self) -> list[Reference]:
        """The files that the deck may name. Any text could be a file name, and some elements write `file=x+y`."""
        stages = {command: stage for stage in self.stages for command in stage.commands}
        named: list[tuple[str, str, bool, Command | None]] = []
        for command in self._all:
            for key, text in command.texts.items():
                is_input = (command.name, key) in _INPUTS
                names = text.split() if key.endswith("_list") or command.name == "subprocess" else [text]
                used_by = f"{key} in &{command.name}" if command.name == "run_setup" else f"&{command.name}"
                named += [(name, used_by, is_input, command) for name in names if name]
        named += [(unquote(self.at(place)), element, False, None) for place, (element, _) in self.owners.items()]
        # A file that is named for any other purpose may be written before it is read.
        written = {stages.get(by or self.setup, self.tracked).output(n) for n, _, read, by in named if not read}
        references = {}
        for text, used_by, is_input, by in named:
            name = text.partition("=")[0].strip()
            if not name or len(name) > 255 or "%" in name or fortran.number(name) is not None:
                continue
            names = stages.get(by or self.setup, self.tracked).candidates(name)
            only_read = is_input and os.path.normpath(name) not in written
            required = only_read and not (by and (by.is_set("allow_missing_files") or by.is_set("disable")))
            beside_bunch = is_input and by is not None and not (by.name in BEAMS and by in self.tracked.commands)
            if not set(names) & set(self.texts):
                reference = Reference((name, *names), used_by, required, only_read, beside_bunch)
                references[name, required, beside_bunch] = reference
        return list(references.values())

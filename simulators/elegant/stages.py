"""A command file as elegant goes through it: a stage for each `&run_setup`, with its lattice and its beamline."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath

from simulators.accelerator import fortran
from simulators.accelerator.deck import Reader
from simulators.elegant import syntax
from simulators.elegant.syntax import Calculation, Command, Definition, unquote
from simulators.errors import SettingsError

BEAMS = ("bunched_beam", "bunched_beam_moments", "sdds_beam")
REPORTS = ("twiss_output", "matrix_output", "floor_coordinates", "moments_output", "slice_analysis")
KEEPING = {*BEAMS, *REPORTS, "run_setup", "run_control", "track", "insert_elements", "global_settings", "save_lattice"}
"""The commands after which every element still has the values that the lattice gives it."""
_MOST_ELEMENTS = 1_000_000
_MOST_DEPTH = 50


@dataclass(eq=False)
class Stage:
    """A `&run_setup`, and the commands up to the next one or to `&track`."""

    commands: list[Command]
    root: str
    """What `%s` stands for in a file's name."""
    statements: list[Definition | Calculation | Command] = field(default_factory=list)
    """What it reads, in order. A `&save_lattice` stands for the file that this wrote."""
    definitions: dict[str, Definition] = field(default_factory=dict)
    used: str = ""
    """The line that the lattice selects."""
    cuts: list[Command] = field(default_factory=list)
    """The `&change_start` and `&change_end` that apply."""

    @property
    def setup(self) -> Command:
        """Its `&run_setup`."""
        return self.commands[0]

    def command(self, *names: str) -> Command | None:
        """The last of its commands that has one of these names."""
        return next((command for command in reversed(self.commands) if command.name in names), None)

    def candidates(self, name: str) -> list[str]:
        """Where elegant looks for a file."""
        return [os.path.normpath(PurePath(folder) / name) for folder in (*self.setup.text("search_path").split(), ".")]

    def output(self, name: str) -> str:
        """The file that elegant writes under this name."""
        return os.path.normpath(name.replace("%s", self.root))

    def ancestry(self, element: str) -> list[Definition]:
        """The element's definition, and those that it is a copy of."""
        found = [self.definitions[element]]
        while (parent := self.definitions.get(found[-1].type)) is not None and parent not in found:
            found.append(parent)
        return found

    def type_of(self, element: str) -> str:
        """As the lattice spells it, such as `QUAD` or `QUADRUPOLE`."""
        return self.ancestry(element)[-1].type

    @property
    def line_name(self) -> str:
        """The name of its beamline."""
        lines = [name for name, definition in self.definitions.items() if definition.type == "LINE"]
        line = self.setup.text("use_beamline").upper() or self.used or "".join(lines[-1:])
        if line not in lines:
            raise SettingsError(f"the lattice has no line {line!r}. It has {', '.join(lines) or 'none'}")
        return line

    @cached_property
    def line(self) -> list[str]:
        """The elements of its beamline, in the order in which the beam meets them."""
        names = self._expand(iter([self.line_name]), 0)
        for cut in sorted(self.cuts, key=lambda cut: cut.name == "change_end"):
            found = [index for index, name in enumerate(names) if name == cut.text("element_name").upper()]
            number = int(fortran.number(cut.text("element_occurence")) or 1)
            if not found:
                continue  # which elegant reports
            index = found[number - 1 if 0 < number <= len(found) else -1]
            index += int(fortran.number(cut.text("delta_position")) or 0)
            moved = names[:index] if cut.is_set("ring_mode") else []
            names = names[: index + 1] if cut.name == "change_end" else names[index:] + moved
        return names[::-1] if self.setup.is_set("back_tracking") else names

    def _expand(self, words: Iterator[str], depth: int) -> list[str]:
        if depth > _MOST_DEPTH:
            raise SettingsError("a line of the lattice contains itself")
        names: list[str] = []
        count, direction = 1, 1
        for word in words:
            if word == ")":
                break
            if word == "-" or (word.endswith("*") and word[0].isdigit()):
                count, direction = (count, -direction) if word == "-" else (count * int(word[:-1]), direction)
                continue
            if word == "(":
                part = self._expand(words, depth + 1)
            elif (definition := self.definitions.get(unquote(word))) is None:
                raise SettingsError(f"a line of the lattice uses {word}, which is not defined")
            elif definition.type == "LINE":
                part = self._expand(iter(syntax.members(definition.members)), depth + 1)
            else:
                part = [definition.name]
            if len(names) + count * len(part) > _MOST_ELEMENTS:
                raise SettingsError(f"the beamline has more than {_MOST_ELEMENTS:,} elements")
            names += part[::direction] * count
            count, direction = 1, 1
        return names


def read_commands(read: Reader, file: str, above: tuple[str, ...] = ()) -> list[Command]:
    """In the order in which elegant runs them, through `&include_commands` and up to `&stop`."""
    if file in above:
        raise SettingsError(f"{file} includes itself")
    found: list[Command] = []
    for command in syntax.commands(read(file), file):
        if command.name != "include_commands":
            found.append(command)
        elif not command.is_set("disable"):
            found += read_commands(read, os.path.normpath(command.text("filename")), (*above, file))
        if found and found[-1].name == "stop":
            break
    return found


def read_stages(read: Reader, file: str, commands: list[Command]) -> list[Stage]:
    """The stages of `commands`, which end with the `&track`."""
    stages: list[Stage] = []
    saved: dict[str, tuple[Command, Stage]] = {}
    cuts: dict[str, Command] = {}
    for command in commands:
        if command.name == "run_setup":
            stage = Stage([command], command.text("rootname") or PurePath(file).stem, cuts=list(cuts.values()))
            cuts.pop("change_start", None)  # which lasts for one stage, unlike &change_end
            if lattice := command.text("lattice"):
                _read_lattice(read, stage, saved, lattice, ())
            elif stages:
                stage.definitions, stage.used = stages[-1].definitions, stages[-1].line_name
            else:
                break
            stages.append(stage)
        elif stages:
            stages[-1].commands.append(command)
            if command.name == "save_lattice":
                saved[stages[-1].output(command.text("filename"))] = command, stages[-1]
        elif command.name in ("change_start", "change_end"):
            cuts[command.name] = command
    if not stages:
        raise SettingsError(f"{file} has no &run_setup with a lattice before its &track")
    return stages


def _read_lattice(
    read: Reader, stage: Stage, saved: dict[str, tuple[Command, Stage]], name: str, above: tuple[str, ...]
) -> None:
    *others, plain = stage.candidates(name)
    file = next((other for other in others if other in saved or _exists(read, other)), plain)
    if file in saved:  # whatever lies there now is overwritten by then
        command, source = saved[file]
        stage.statements.append(command)
        stage.definitions |= source.definitions
        stage.used = "" if above else source.line_name
        return
    if file in above:
        raise SettingsError(f"{file} includes itself")
    for statement in syntax.statements(read(file), file):
        if isinstance(statement, syntax.Include):
            _read_lattice(read, stage, saved, statement.file, (*above, file))
        elif isinstance(statement, syntax.Use):
            stage.used = statement.line
        else:
            stage.statements.append(statement)
            if isinstance(statement, Definition):
                stage.definitions[statement.name] = statement


def _exists(read: Reader, file: str) -> bool:
    try:
        read(file)
    except SettingsError:
        return False
    return True

"""Follows a deck's commands in order, to find where each of its values is used. A value's `sources` are its origins."""

import operator
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase

from simulators.accelerator import fortran
from simulators.accelerator.deck import Place
from simulators.elegant import rpn
from simulators.elegant.rpn import Value
from simulators.elegant.stages import BEAMS, KEEPING, Stage
from simulators.elegant.syntax import Calculation, Command, Definition

Lattice = dict[str, dict[str, tuple[Value, ...]]]
"""The values by element and key. A key has several if, for example, a command changes only some occurrences."""

# Any other command, such as &optimize or &correct, may let one element's value decide something elsewhere.
_LOCAL = {*KEEPING, "alter_elements", "load_parameters", "rpn_expression", "change_particle", "semaphores"}
_LOCAL |= {"optimization_setup", "optimization_variable", "optimization_term", "divide_elements", "print_dictionary"}
_FROM_THE_LINE = ("matched_to_cell", "use_moments_output_values")
_SOME_OCCURRENCES = ("start_occurence", "end_occurence", "s_start", "s_end", "after", "before")


class Flow:
    """Follows values through stored numbers, saved lattices, `&alter_elements` and the variables of `&optimize`.

    What other commands do to an element shows only in elegant's own list of parameters, after the run.
    """

    def __init__(self, commands: Sequence[Command], stages: Sequence[Stage], at: Callable[[Place], str]) -> None:
        self.lattice: Lattice = {}
        """The values with which the beam is tracked."""
        self.written: dict[Place, Value] = {}
        """Each value of a lattice or a command, as elegant reads it."""
        self.observed: set[Place] = set()
        """The places whose values reach a command that computes something from the whole line, such as `&optimize`."""
        self.last_observer = -1
        """The index of the last such command."""
        self.overruled: dict[Place, tuple[Command, str]] = {}
        """For a place: the command that replaced a value computed from it, and the name of that value."""
        self.scaled: set[tuple[str, str]] = set()
        """The elements and keys that a command multiplies."""
        self._at, self._calculator = at, rpn.Calculator()
        self._saved: dict[Command, Lattice] = {}
        stage_of = {command: stage for stage in stages for command in stage.commands}
        passes_optics = any(command.text("reference_file") for command in commands)
        for index, command in enumerate(commands):
            self._read_keys(command)
            if (stage := stage_of.get(command)) is not None and not command.is_set("disable"):
                self._run(command, stage)
                if _observes(command, stage) or (passes_optics and command.name == "twiss_output"):
                    self.last_observer = index
                    self.observed.update(*(value.sources for _, _, value in self.values(stage)))

    def values(self, stage: Stage) -> Iterator[tuple[str, str, Value]]:
        """The element, the key and the value, for all in the stage's beamline."""
        for element in dict.fromkeys(stage.line):
            yield from ((element, key, one) for key, values in self.lattice[element].items() for one in values)

    def number(self, element: str, key: str) -> float | None:
        """The tracked value of a key: 0 if nothing sets it, None if it is unknown or differs between occurrences."""
        numbers = {value.number for value in self.lattice[element].get(key, [Value(0.0)])}
        return numbers.pop() if len(numbers) == 1 else None

    def _read_keys(self, command: Command) -> None:
        for key, place in command.values.items():
            text = command.text(key)
            if text.startswith("(") or fortran.number(text) is not None or command.name == "rpn_expression":
                self._evaluate(self._at(place), place)
            else:  # text, which may be an expression that elegant keeps for later
                self.written[place] = Value(None, self._calculator.mentioned(text) | {place})

    def _evaluate(self, text: str, place: Place) -> Value:
        number = fortran.number(text)
        value = self._calculator.run(text, place) if number is None else Value(number)
        self.written[place] = Value(value.number, value.sources | {place})
        return self.written[place]

    def _run(self, command: Command, stage: Stage) -> None:
        if command.name == "run_setup" and command.text("lattice"):
            self._read_lattice(stage)
        elif command.name == "save_lattice":
            self._saved[command] = dict(self.lattice)
        elif command.name == "alter_elements" and not command.is_set("alter_at_each_step"):
            self._alter(command, stage)
        elif command.name in ("optimize", "track"):
            for earlier in stage.commands[: stage.commands.index(command)]:
                element, key = earlier.text("name").upper(), earlier.text("item").upper()
                if earlier.is_set("disable"):
                    continue
                if command.name == "track" and earlier.is_set("alter_at_each_step"):
                    self._alter(earlier, stage)
                elif command.name == "optimize" and earlier.name == "optimization_variable" and element in self.lattice:
                    self._replace(earlier, element, key, Value(None))

    def _read_lattice(self, stage: Stage) -> None:
        self.lattice = {}
        for statement in stage.statements:
            if isinstance(statement, Calculation):
                self._calculator.run(self._at(statement.place), statement.place)
            elif isinstance(statement, Definition):
                texts = {key: self._at(place) for key, place in statement.values.items()}
                self.lattice[statement.name] = self.lattice.get(statement.type, {}) | {
                    # elegant reads a lattice in capitals, except between quotes.
                    key: (self._evaluate(text if '"' in text else text.upper(), statement.values[key]),)
                    for key, text in texts.items()
                }
            else:
                self.lattice |= self._saved.get(statement, {})

    def _alter(self, command: Command, stage: Stage) -> None:
        key, place = command.text("item").upper(), command.values.get("string_value", command.values.get("value"))
        given = self.written[place] if place else Value(0.0)
        partly = any(command.is_set(name) and command.text(name) != "-1" for name in _SOME_OCCURRENCES)
        for element in dict.fromkeys(stage.line):
            if not _selects(command, element, stage.type_of(element)):
                continue
            old = self.lattice[element].get(key, (Value(None),))
            if command.is_set("differential"):
                new = tuple(rpn.combined(operator.add, value, given) for value in old)
            elif command.is_set("multiplicative"):
                # The factor is the value, or in older releases of elegant one more than that.
                factors = given, rpn.combined(operator.add, given, Value(1.0))
                new = tuple(rpn.combined(operator.mul, value, factor) for value in old for factor in factors)
                self.scaled.add((element, key))
            elif partly:
                new = (given,)
            else:
                self._replace(command, element, key, given)
                continue
            values = tuple(dict.fromkeys(old * partly + new))
            if len(values) > 64:  # each such command may double them
                values = (rpn.combined(max, Value(None), *values),)
            self.lattice[element] = self.lattice[element] | {key: values}

    def _replace(self, command: Command, element: str, key: str, value: Value) -> None:
        for old in self.lattice[element].get(key, ()):
            self.overruled |= dict.fromkeys(old.sources, (command, f"{element}:{key}"))
        self.lattice[element] = self.lattice[element] | {key: (value,)}


def _observes(command: Command, stage: Stage) -> bool:
    if command.name in BEAMS:
        twiss = stage.command("twiss_output")
        periodic = command.is_set("use_twiss_command_values") and (twiss is None or twiss.text("matched") != "0")
        return periodic or any(map(command.is_set, _FROM_THE_LINE))
    return command.name not in _LOCAL


def _selects(command: Command, element: str, kind: str) -> bool:
    """Names are matched with their case. elegant knows a `QUADRUPOLE` as a `QUAD`."""
    spellings = [kind, *(kind[:length] for length in range(4, len(kind)))]
    return (
        _matches(element, command.text("name"))
        and not _matches(element, command.text("exclude"))
        and any(_matches(spelling, command.text("type").upper() or "*") for spelling in spellings)
    )


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name, pattern.removeprefix("!").replace("[^", "[!")) != pattern.startswith("!")

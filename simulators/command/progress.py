"""The values of `simulator.outputs` so far, from files that are still being written."""

import itertools
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simulators.base import Outputs
from simulators.command.cells import Line, parse_number
from simulators.command.outputs import Rule
from simulators.command.tables import read_column
from simulators.errors import OutputError
from simulators.watching import Tail

_CARRIED = 10_000  # characters kept after the last match, since a match of several lines may have begun in them
_KEPT_ROWS = 2  # rows kept at each end of a table; `read_column` needs them to tell whether later rows continue it


class _Matches:
    """Finds the new values of a rule with a `regex`."""

    def __init__(self, regex: re.Pattern[str]) -> None:
        self._regex, self._text, self._start = regex, "", 0

    def take(self, lines: str) -> list[Any]:
        text, found = self._text + lines, []
        for match in self._regex.finditer(text, self._start):
            word = (match[1] or "").strip()
            found.append(word if (number := parse_number(word)) is None else number)
            self._start = match.end()
        cut = text.rfind("\n", 0, max(self._start, len(text) - _CARRIED)) + 1
        self._text, self._start = text[cut:], max(self._start - cut, 0)
        return found


class _Column:
    """Finds the new values of a rule with a `column`. It keeps the text so far, without the inner rows of tables."""

    def __init__(self, column: int | str, after: re.Pattern[str] | None) -> None:
        self._column, self._after = column, after
        self._text, self._count = "", 0

    def take(self, lines: str) -> list[Any]:
        self._text += lines
        if (values := self._values(self._text)) is None:
            return []
        new, self._count = values[self._count :], len(values)
        short = _without_inner_rows(self._text)
        if len(short) < len(self._text) and (kept := self._values(short)) and kept[-1:] == values[-1:]:
            self._text, self._count = short, len(kept)
        return new

    def _values(self, text: str) -> list[float] | None:
        try:
            return read_column(text, self._column, "", self._after)
        except OutputError:  # as for headings that have no rows yet
            return None


def _without_inner_rows(text: str) -> str:
    def width(raw: str) -> int:
        line = Line.parse(0, raw)
        return 0 if line.words or line.comment else len(line.cells)

    kept = []
    for cells, group in itertools.groupby(text.split("\n"), width):
        lines = list(group)
        kept += lines[:_KEPT_ROWS] + lines[_KEPT_ROWS:][-_KEPT_ROWS:] if cells else lines
    return "\n".join(kept)


class _Output:
    """One rule, and what it has read of one file."""

    def __init__(self, rule: Rule) -> None:
        self._row = rule.row
        self._reader = _Matches(rule.regex) if rule.regex else _Column(rule.column or 1, rule.after)
        self._numbers: list[float] = []  # all of them, only for `row: all`
        self._value: Any = None
        self.count = 0

    def take(self, lines: str) -> list[Any]:
        """Read new lines. Returns the output's value after each new match or row, or just the last for `row: all`."""
        found = self._reader.take(lines)
        if self._row not in ("first", "last"):
            found = [value for value in found if not isinstance(value, str)]
        if self._row == "all":
            self._numbers += found
            self.count += len(found)
            return [np.array(self._numbers)] if found else []
        return [self._after(value) for value in found]

    def _after(self, value: Any) -> Any:
        self.count += 1
        if self.count == 1 or self._row == "last":
            self._value = value
        elif self._row == "mean":
            self._value += (value - self._value) / self.count
        elif self._row != "first":
            self._value = (max if self._row == "max" else min)(self._value, value)
        return self._value


class OutputsSoFar:
    """Follows the files of all the rules. `logs` are those of the steps, for a rule that names no file."""

    def __init__(self, rules: Mapping[str, Rule], workdir: Path, logs: Sequence[str]) -> None:
        self._rules: dict[Path, dict[str, Rule]] = defaultdict(dict)
        for name, rule in rules.items():
            for file in [rule.file] if rule.file else map(Path, logs):
                self._rules[file][name] = rule
        self._tails = {file: Tail(workdir / file) for file in self._rules}
        self._outputs: dict[Path, dict[str, _Output]] = {}
        self._latest: dict[str, Any] = {}

    def read(self) -> list[Outputs]:
        """One row for each new step, with the outputs that a file prints together. A last row has all latest values."""
        rows: list[Outputs] = []
        for file, tail in self._tails.items():
            lines, afresh = tail.read()
            if afresh or file not in self._outputs:
                self._outputs[file] = {name: _Output(rule) for name, rule in self._rules[file].items()}
            in_step: dict[tuple[int, int], dict[str, list[Any]]] = defaultdict(dict)
            for name, output in self._outputs[file].items():
                if lines and (values := output.take(lines)):
                    in_step[output.count, len(values)][name], self._latest[name] = values, values[-1]
            for group in in_step.values():
                rows += [dict(zip(group, step, strict=True)) for step in zip(*group.values(), strict=True)]
        return [*rows, dict(self._latest)] if rows else []

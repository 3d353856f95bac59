"""Read what a program answered: `outputs.json`, a match in a log, or a column of a table."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simulators.command.cells import parse_number
from simulators.command.tables import read_column
from simulators.command.templates import inside_workdir
from simulators.encoding import decode
from simulators.errors import OutputError, SettingsError
from simulators.process.logs import CUT
from simulators.process.staging import STAGED_TIME

SIZE_LIMIT = 64_000_000  # bytes; parsing takes about ten times as much memory

_KEYS = ("regex", "file", "column", "row", "unit", "after", "default")
_ONE_MATCH = (None, "first", "last")
_ROWS: dict[str, Callable[[list[float]], Any]] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "min": np.min,
    "max": np.max,
    "mean": np.mean,
    "all": np.array,
}


def read_text(workdir: Path, name: str | Path) -> str:
    """The text of a file that the program wrote. Raises `OutputError` if it is missing or too large."""
    path = workdir / name
    if not path.is_file():
        raise OutputError(f"the program wrote no {name}")
    if path.stat().st_mtime == STAGED_TIME:
        raise OutputError(f"the program wrote no {name}. The one in its folder comes from an earlier case")
    if (size := path.stat().st_size) > SIZE_LIMIT:
        raise OutputError(
            f"{name} has {size / 1e6:.0f} MB, and the limit is {SIZE_LIMIT / 1e6:.0f} MB. "
            "Write large results to another file, and read that with simulator.parser"
        )
    return decode(path.read_bytes())


def read_json(workdir: Path, name: str) -> dict[str, Any]:
    """The outputs in a JSON file, which must hold an object that is not empty."""
    text = read_text(workdir, name)
    if not text.strip():
        raise OutputError(f"{name} is empty")
    try:
        answer = json.loads(text)
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 30, 0) : error.pos + 30]
        raise OutputError(f"{name} is cut short or is not JSON: {error}, near {near!r}") from None
    except (ValueError, RecursionError) as error:
        raise OutputError(f"{name} cannot be read: {error}") from None
    if not isinstance(answer, dict) or not answer:
        raise OutputError(f'{name} must hold outputs by name, such as {{"f1": 0.5}}, not {text.strip()[:60]!r}')
    return answer


@dataclass(frozen=True)
class Rule:
    """Where one entry of `simulator.outputs` is found."""

    file: Path | None
    """The file to read. `None` means the logs of all steps."""
    regex: re.Pattern[str] | None
    column: int | str | None
    row: str
    unit: str | None
    after: re.Pattern[str] | None = None
    """Matches the text above the table to read."""
    default: str | None = None
    """The output if `regex` matches nowhere. It is text, so that it cannot pass for a simulated number."""

    @classmethod
    def parse(cls, name: str, given: Any) -> "Rule":
        """The rule for the output `name`, from its entry in `simulator.outputs`."""
        setting = f"outputs.{name}"
        rule = given if isinstance(given, Mapping) else {"regex": given}
        if unknown := [key for key in rule if key not in _KEYS]:
            raise SettingsError(f"simulator.{setting} has no key {unknown[0]!r}. It takes: {', '.join(_KEYS)}")
        regex, file, column, row, unit, after, default = map(rule.get, _KEYS)
        if (regex is None) == (column is None):
            raise SettingsError(f"simulator.{setting} needs either `regex` or `column`")
        if column is not None and not (isinstance(column, str) or (type(column) is int and column >= 1)):
            raise SettingsError(f"simulator.{setting}.column must be a heading or a number from 1, not {column!r}")
        if after is not None and column is None:
            raise SettingsError(f"simulator.{setting}.after chooses a table, so it needs `column` and not `regex`")
        if row is not None and str(row) not in _ROWS:
            raise SettingsError(f"simulator.{setting}.row must be one of {', '.join(_ROWS)}, not {row!r}")
        if default is not None and not (isinstance(default, str) and regex is not None and row in _ONE_MATCH):
            raise SettingsError(
                f"simulator.{setting}.default must be a word, such as `ok`, and needs a `regex` with `row: first` or "
                "`last`. It is meant for a message that may be absent. A missing number always fails the evaluation"
            )
        path = None if file is None else inside_workdir(file, f"{setting}.file")
        pattern = None if regex is None else _compile(regex, setting)
        if pattern and pattern.groups != 1:
            raise SettingsError(
                f"simulator.{setting}: the expression needs one group around the value, as in 'gain = (\\S+)', "
                f"and has {pattern.groups}. Write any other group as (?:...)"
            )
        above = None if after is None else _compile(after, f"{setting}.after")
        return cls(path, pattern, column, row or "last", None if unit is None else str(unit), above, default)

    def read(self, workdir: Path, logs: Sequence[str]) -> Any:
        """The output's value, from the rule's file or else from the steps' `logs`."""
        where = str(self.file or ", ".join(logs))
        text = "\n".join(read_text(workdir, name) for name in ([self.file] if self.file else logs))
        too_long = f"{where} was too long to keep whole. Give the step a `stdout` file, and read that"
        if is_cut := CUT in text:
            if self.row not in ("first", "last"):
                raise OutputError(too_long)
            # The wanted line may have been cut out, so only the matching end of the log may be searched.
            start = text.partition(CUT)[0][:-1].rpartition("\n")[0] + "\n"  # without the line that was cut through
            text = start if self.row == "first" else text.rpartition(CUT)[2].split("\n", 2)[-1]
        if self.regex is None:
            pooled = self.row not in ("first", "last")
            return _ROWS[self.row](read_column(text, self.column or 1, where, self.after, pooled=pooled))
        found = [(match[self.regex.groups] or "").strip() for match in self.regex.finditer(text)]
        if not found and self.default is not None:
            if is_cut:  # the message may have been in the part that is gone
                raise OutputError(too_long)
            return self.default
        if not found:
            raise OutputError(f"nothing in {where} matches {self.regex.pattern}")
        found = {"first": found[:1], "last": found[-1:]}.get(self.row, found)
        values = [number for item in found if (number := parse_number(item)) is not None]
        if len(values) == len(found):
            return _ROWS[self.row](values)
        if self.row in ("first", "last"):
            return found[0]
        raise OutputError(f"not every match of {self.regex.pattern} in {where} is a number")


def _compile(regex: Any, setting: str) -> re.Pattern[str]:
    try:
        return re.compile(regex, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise SettingsError(f"simulator.{setting}: {regex!r} is no regular expression: {error}") from None

"""How the rows of a table say that they failed, or have not finished."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from orchestrator.errors import StudyError
from orchestrator.tables.csv_in import Table
from orchestrator.tables.numbers import parse_number
from orchestrator.tables.text import fold

Status = Literal["ok", "unfinished", "predicted", "unknown", "failed", "timeout"]
_RANK: tuple[Status, ...] = ("ok", "unfinished", "unknown", "predicted", "failed", "timeout")

_OK = re.compile(r"ok|okay|success(ful)?|succeeded|completed?|done|finished|converged|pass(ed)?|valid|good")
_UNFINISHED = re.compile(r"running|waiting|pending|queued|candidate|staged|submitted|dispatched|planned|new|todo")
_TIMEOUT = re.compile(r"timeout|timed? out")
# A pruned or stopped trial holds the value of a calculation that was cut short.
_FAILED = re.compile(
    r"fail(s|ed|ure)?|error(ed)?|exception|crash(ed)?|abort(ed)?|abandoned|cancell?ed|killed|diverged|invalid|"
    r"pruned|(early )?stopped|stale|terminated|unconverged|unsuccessful|incomplete|(did )?not converged?|not ok|"
    r"out of memory|oom|node fail"
)

_STATUS_COLUMN = re.compile(r"(.* )?status|((trial|job|run|task|sim|simulation|eval|evaluation) )?state")
_FAILURE_COLUMN = re.compile(
    r"(xopt |is |has |sim |run |job )?(error|fail(ed|ure)?|crash(ed)?|aborted|diverged|invalid|exception|traceback)"
    r"( (str|msg|message|reason|flag|code))?|(exit|return) ?code|exit status|ierr|timed out"
)
_SUCCESS_COLUMN = re.compile(r"(is |sim |run |job )?(ok|success(ful)?|succeeded|valid|converged|completed|finished)")


@dataclass(frozen=True, slots=True)
class Mark:
    """The status of a row, with the column and the cell's text that gave it."""

    status: Status = "ok"
    column: str = ""
    text: str = ""


def read_marks(table: Table, columns: Iterable[tuple[str, Sequence[str]]]) -> list[Mark]:
    """The mark of each row, from these pairs of name and cells. A failure in any column outweighs all others.

    Raises StudyError for a word of unknown meaning, unless its row has failed anyway.
    """
    marks = [Mark()] * len(table)
    for name, cells in columns:
        distinct = set(cells)
        reading = _reading(name, distinct)
        found = {cell: Mark(status, name, cell.strip()) for cell in distinct if (status := reading(cell)) != "ok"}
        for row, cell in enumerate(cells if found else ()):
            if cell in found and _RANK.index(found[cell].status) > _RANK.index(marks[row].status):
                marks[row] = found[cell]
    for line, mark in zip(table.lines, marks, strict=True):
        if mark.status == "unknown":
            raise StudyError(
                f"{table.path}, line {line}, column {mark.column}: does {mark.text[:60]!r} mean that the evaluation "
                "succeeded? Write ok or failed there. If the column says nothing about that, rename or delete it."
            )
    return marks


def is_mark_column(name: str) -> bool:
    """Whether a column of this name is there to say how the evaluation went."""
    return any(kind.fullmatch(_column_words(name)) for kind in (_STATUS_COLUMN, _FAILURE_COLUMN, _SUCCESS_COLUMN))


def failure_word(cell: str) -> Status:
    """`failed` or `timeout` where the whole cell says so, and otherwise `ok`."""
    if cell[-1:].isdigit():  # most cells, and far quicker
        return "ok"
    words = _words(cell)
    return "timeout" if _TIMEOUT.fullmatch(words) else "failed" if _FAILED.fullmatch(words) else "ok"


def _reading(name: str, cells: set[str]) -> Callable[[str], Status]:
    words = _column_words(name)
    if words == "interface":  # Dakota's
        return lambda cell: "predicted" if cell.strip().startswith("APPROX_INTERFACE") else "ok"
    if _FAILURE_COLUMN.fullmatch(words):
        measured = words == "error" and any(n % 1 > 0 for n in map(_number, cells) if n is not None)
        return failure_word if measured else _failure_flag
    if words == "timeout" and all(n is None or n in (0, 1) or math.isnan(n) for n in map(_number, cells)):
        return lambda cell: "ok" if _failure_flag(cell) == "ok" else "timeout"
    if _SUCCESS_COLUMN.fullmatch(words):
        return _success_flag
    if _STATUS_COLUMN.fullmatch(words):
        return _status
    # In a column of notes a word counts too, but not in a setting such as `log_level`, which all rows share.
    return failure_word if len(cells) > 1 else lambda cell: "ok"


def _status(cell: str) -> Status:
    """The meaning of a cell in a status column.

    A number is unknown: 0 is success to a shell, but not to all solvers.
    """
    words, number = _words(cell), _number(cell)
    if _is_blank(cell) or _OK.fullmatch(words):
        return "ok"
    if number is not None and words.isalpha() and number in (0, 1):  # true or false
        return "ok" if number else "failed"
    if _UNFINISHED.fullmatch(words):
        return "unfinished"
    if _TIMEOUT.match(words):
        return "timeout"
    return "failed" if re.match(rf"({_FAILED.pattern})\b", words) else "unknown"


def _failure_flag(cell: str) -> Status:
    """The meaning of a cell in a column such as `error`. True, a code other than 0 or a message is a failure."""
    words = _words(cell)
    fine = _is_blank(cell) or _number(cell) == 0 or words in ("no", "n", "f", "no error") or _OK.fullmatch(words)
    return "ok" if fine else "failed"


def _success_flag(cell: str) -> Status:
    if _number(cell) == 1 or _words(cell) in ("yes", "y", "t"):
        return "ok"
    return "failed" if _number(cell) == 0 or _words(cell) in ("no", "n", "f") else _status(cell)


def _is_blank(cell: str) -> bool:
    number = _number(cell)
    return cell.strip() == "-" or (number is not None and math.isnan(number))


def _number(cell: str) -> float | None:
    try:
        return parse_number(cell, {".": "decimal", ",": "decimal"})
    except ValueError:
        return None


def _words(text: str) -> str:
    """The text in lower case, without punctuation and without a class name as in `TrialState.FAIL`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"^\w*(state|status)\.", "", fold(text[:200]))))


def _column_words(name: str) -> str:
    return _words(re.sub(r"^(user|system)_attrs_", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))

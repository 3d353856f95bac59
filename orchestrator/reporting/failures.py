"""A run's failed evaluations, grouped by cause."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrator.archive.evaluation import Evaluation, Standing
from orchestrator.archive.state import RunState
from orchestrator.archive.workdirs import WORK

# The numbers in an error differ between evaluations that fail for one cause. Those in names and exit statuses do not.
_NUMBER = re.compile(r"(?<![\w.])(?<!status )(?<!signal )(?<!code )[-+]?(0x[0-9a-f]+|\d+(\.\d*)?([eEdD][-+]?\d+)?)")
_NO_REASON = re.compile(r"exited with status \d+$")


@dataclass(frozen=True)
class Cause:
    """Failed evaluations whose errors are alike."""

    rows: list[Evaluation]
    """In the order of finishing."""
    example: Evaluation
    log: Path
    """The example's log; or its working directory, or the run's log, if it left none."""
    headline: str
    """The example's error in one line. In front stand its fidelity level, and its standing if it does not count."""


def causes(folder: Path, state: RunState, limit: int) -> tuple[list[Cause], int]:
    """The `limit` commonest causes, and the number of failures with other causes. Failures that count come first."""
    groups: dict[tuple[str, Standing, str, str], list[Evaluation]] = {}
    for row in state.evaluations.values():
        if row.status != "ok" and row.source != "imported":
            cause = row.status, row.standing, _level(state, row), _NUMBER.sub("#", _headline(row))
            groups.setdefault(cause, []).append(row)
    ordered = sorted(groups.values(), key=lambda rows: (rows[0].standing is not Standing.COUNTS, -len(rows)))
    return [_cause(folder, state, rows) for rows in ordered[:limit]], sum(map(len, ordered[limit:]))


def _headline(row: Evaluation) -> str:
    """An exit status says little, so the last line of the program's log goes with it."""
    first, *rest = row.error.strip().splitlines() or [row.status]
    return f"{first}: {rest[-1].strip()}" if rest and _NO_REASON.search(first) else first


def _level(state: RunState, row: Evaluation) -> str:
    return row.former_level or (state.study.levels[row.level].name if state.study.levels else "")


def _cause(folder: Path, state: RunState, rows: Sequence[Evaluation]) -> Cause:
    example = next((row for row in reversed(rows) if row.kept), rows[-1])
    workdir = folder / WORK / Path(example.workdir).name
    log = folder / "run.log"
    if example.kept and workdir.is_dir():
        log = workdir
        with contextlib.suppress(OSError, ValueError):
            logs = {path: path.stat() for path in workdir.glob("*.log")}
            log = max(logs, key=lambda path: (logs[path].st_size > 0, logs[path].st_mtime))
    tags = [f"{level} level"] if (level := _level(state, example)) else []
    tags += [str(example.standing)] * (example.standing is not Standing.COUNTS)
    return Cause(list(rows), example, log, f"({', '.join(tags)}) " * bool(tags) + _headline(example))

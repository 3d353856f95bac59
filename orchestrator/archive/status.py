"""A run's progress in brief. The driver keeps it in status.json, so that reading it costs the same at any size."""

import json
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from orchestrator.archive import journal
from orchestrator.archive.job import JobStatus
from orchestrator.errors import RunError, StudyError

NAME = "status.json"
STOP_REQUEST = "stop"
_MAX_REASONS = 4
_LARGE_JOURNAL = 10_000_000  # bytes; a smaller one is read whole in about half a second


@dataclass(frozen=True)
class InFlight:
    """A simulation that runs, or waits in a scheduler's queue."""

    id: int
    host: str
    """The node that it runs on. Empty while it is queued."""
    seconds: float = field(compare=False)
    """The time since it began, or since it was queued."""
    log: str
    """Its newest log, or its working directory if no log can be seen from here."""
    queued: bool = False
    overdue: bool = False
    """It has run far longer than the others at its fidelity level."""
    note: str = ""
    """The scheduler's reason for a wait."""
    case: str = ""
    values: dict[str, float] = field(default_factory=dict)
    """The latest of its outputs so far."""


@dataclass(frozen=True)
class Status:
    """A run's state and counts at one moment."""

    state: str
    """`queued`, `running`, `stopped`, `failed` or `finished`."""
    budget: int
    finished: int
    ok: int
    failed: int
    """The number of failed evaluations, timeouts and aborted ones included."""
    running: int
    hypervolume: float | None
    imported: int
    front: int
    """The number of evaluations on the Pareto front."""
    reference_point: dict[str, float] | None
    workers: int = 0
    seconds_left: float | None = None
    reason: str = ""
    """Why the run ended."""
    job: JobStatus | None = None
    """The job that the run was last submitted as."""
    core_hours: float = 0.0
    """The wall time of the simulations that have ended, times their CPUs."""
    spent: float = 0
    """The part of the budget that is used: `finished`, with each cheaper fidelity level counted by its cost."""
    levels: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each fidelity level: its `cost`, and its own `finished`, `ok`, `spent` and `core_hours`."""
    hypervolume_text: str = field(default="", repr=False, compare=False)
    """The hypervolume for people, in the units of the report."""
    in_flight: list[InFlight] = field(default_factory=list)
    """The `running` evaluations, the oldest first."""
    added_waiting: int = 0
    """How many of the user's own designs have no result yet."""
    left_off: dict[str, dict[str, int]] = field(default_factory=dict)
    """How many results cannot be on the front under today's study, by their standing and then by the reason."""
    aborted: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For each abort rule that has ended any evaluation: their `count`, and an estimate of the `core_hours_saved`."""
    front_text: str | None = field(default=None, repr=False, compare=False)
    """What the progress line says in place of the hypervolume, such as the best value of a single objective."""

    def __post_init__(self) -> None:
        if not self.levels and self.spent in (0, self.finished):  # a whole number, unless the study had levels
            object.__setattr__(self, "spent", self.finished)


def left_off_in_words(left_off: Mapping[str, Mapping[str, int]]) -> list[str]:
    """A line for each of the commonest reasons in `Status.left_off`."""
    kinds = {
        "prior": "as priors",
        "outside": "as outside the study",
        "incomplete": "as incomplete",
        "excluded": "as excluded",
    }
    lines = []
    for standing, reasons in left_off.items():
        ranked = sorted(reasons.items(), key=lambda item: -item[1])
        for reason, count in ranked[:_MAX_REASONS]:
            why = reason and (
                f" ({reason})" if standing == "excluded" else f". {'Each' if count > 1 else 'It'} {reason}"
            )
            lines.append(f"Not on the front, {kinds[standing]}: {count} result{'s' * (count != 1)}{why}.")
        if others := sum(count for _, count in ranked[_MAX_REASONS:]):
            lines.append(f"Not on the front, {kinds[standing]}: {others} more. `orchestrate export` says why.")
    return lines


def machine_fields(status: Status) -> dict[str, Any]:
    """What `status --json` prints."""
    hidden = ["hypervolume_text", "front_text", *(name for name in ("levels", "aborted") if not getattr(status, name))]
    rows = [{key: v for key, v in vars(row).items() if v or key not in ("case", "values")} for row in status.in_flight]
    fields = asdict(replace(status, in_flight=[])) | {"in_flight": rows}
    return {name: value for name, value in fields.items() if name not in hidden}


def encode(status: Status, journal_size: int) -> bytes:
    """The bytes of the status file. `journal_size` tells a reader whether it is stale."""
    saved = {"format_version": journal.FORMAT_VERSION, "journal_size": journal_size, "time": time.time()}
    shown = {"status": machine_fields(status), "hypervolume_text": status.hypervolume_text}
    return json.dumps(saved | shown | {"front_text": status.front_text}).encode()


def request_stop(folder: Path) -> None:
    """Leave the file that asks the run's driver to stop."""
    try:
        (folder / STOP_REQUEST).touch()
    except OSError as error:
        raise StudyError(f"Cannot write to {folder}: {error.strerror}.") from None


def read_saved(folder: Path, live: bool) -> Status | None:
    """What the status file says, or None if the journal must be read instead."""
    try:
        saved = json.loads((folder / NAME).read_bytes())
        age = max(time.time() - saved["time"], 0)
        rows = [InFlight(**row | {"seconds": row["seconds"] + age}) for row in saved["status"].get("in_flight", ())]
        status = Status(
            **saved["status"] | {"in_flight": rows},
            hypervolume_text=str(saved.get("hypervolume_text", "")),
            front_text=saved.get("front_text"),
        )
        known = saved["journal_size"]
        size = (folder / journal.NAME).stat().st_size
        journal.read(folder / journal.NAME, start=size)  # for its check of the format version
        if not live and "left_off" not in saved["status"] and size < _LARGE_JOURNAL:  # an earlier release wrote it
            return None
        if live or known == size:
            return status
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return _caught_up(status, folder, known) if _LARGE_JOURNAL < known < size and status.state == "running" else None


def _caught_up(status: Status, folder: Path, known: int) -> Status | None:
    """Add what a killed driver journalled in its last second to the counts. The front is not updated."""
    try:
        news = journal.read(folder / journal.NAME, start=known).records
    except RunError:  # reading the whole journal will name the damaged line
        return None
    if status.levels or any(record["type"] not in ("ask", "try", "case", "result") for record in news):
        return None
    good = [record["status"] == "ok" for record in news if record["type"] == "result"]
    ok, failed = status.ok + sum(good), status.failed + good.count(False)
    return replace(status, finished=ok + failed, spent=status.spent + len(good), ok=ok, failed=failed)

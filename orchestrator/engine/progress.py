"""A run's progress in words."""

import time

from orchestrator.archive.run_log import RunLogger
from orchestrator.archive.status import Status

log = RunLogger(__name__)

_SHOWN_OUTPUTS = 4  # how many of a simulation's outputs so far its line shows
_PAUSE = 5.0  # seconds between two lines


def duration(seconds: float) -> str:
    """The time in the unit that suits it, from seconds to days."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:.1f} days"


def core_hours(hours: float) -> str:
    """The hours as text: with three significant digits, or as a whole number from 100 on."""
    return f"{hours:,.0f}" if hours >= 100 else f"{hours:.3g}"


def tally(status: Status, of: str = " of ") -> str:
    """How much of the budget is used."""
    if not status.levels and status.spent == status.finished:
        return f"{status.finished}{of}{status.budget} evaluations"
    counts = ", ".join(f"{level['finished']} {name}" for name, level in status.levels.items())
    counts = counts or f"{status.finished} evaluations"
    return f"{round(status.spent, 1):g}{of}{status.budget} units of budget ({counts})"


def progress_in_words(status: Status) -> str:
    """The `tally` with its verb, as in `12 of 100 evaluations finished`."""
    return f"{tally(status)} {'spent' if status.levels else 'finished'}"


def describe(status: Status) -> str:
    """A run's progress in one line."""
    parts = [tally(status, "/"), f"{status.failed} failed"]
    if status.workers:
        parts.append(f"{status.running}/{status.workers} workers busy")
    if overdue := sum(row.overdue for row in status.in_flight):
        parts.append(f"{overdue} overdue")
    if status.front_text:
        parts.append(status.front_text)
    elif status.front_text is None and status.hypervolume is not None:
        parts.append(f"hypervolume {status.hypervolume_text or format(status.hypervolume, '.5g')}")
    if status.seconds_left and status.seconds_left >= 1:
        parts.append(f"{duration(status.seconds_left)} left")
    return ", ".join(parts)


def in_flight_lines(status: Status, most: int) -> list[str]:
    """A line for each of the oldest evaluations in flight, the overdue ones first."""
    rows, lines = sorted(status.in_flight, key=lambda row: not row.overdue), []
    for row in rows[:most]:
        doing = f"queued for {duration(row.seconds)}" if row.queued else f"{duration(row.seconds)} on {row.host}"
        remark = "overdue: far longer than the others" if row.overdue else row.note
        values = "".join(f", {name} = {value:.4g}" for name, value in list(row.values.items())[:_SHOWN_OUTPUTS])
        title = f"Evaluation {row.id}{row.case and f', case {row.case}'}"
        lines.append(f"{title}: {doing}{f' ({remark})' * bool(remark)}{values}, log {row.log}")
    return lines + [f"{len(rows) - most} more are in flight. `status --json` lists them all."] * (len(rows) > most)


def aborted_lines(status: Status) -> list[str]:
    """A line for each abort rule that has ended any evaluation."""
    lines = []
    for rule, done in status.aborted.items():
        saved = done["core_hours_saved"]
        saving = "" if saved is None else f", which saved an estimated {core_hours(saved)} core-hours"
        lines.append(f"The rule '{rule}' has aborted {done['count']} evaluation{'s' * (done['count'] != 1)}{saving}.")
    return lines


def added_waiting(status: Status) -> str:
    """A sentence on the user's designs that have no result yet, if there are any."""
    if not (count := status.added_waiting):
        return ""
    waiting = "1 added design still waits" if count == 1 else f"{count} added designs still wait"
    remedy = " To go on, resume with a larger budget=N." if status.spent > status.budget - 1 else ""
    return f"{waiting} to be simulated.{remedy}"


class ProgressLog:
    """Logs a line when the number of results or of busy workers has changed, from the first simulation on."""

    def __init__(self) -> None:
        self._said: tuple[int, int, int] | None = None
        self._next = 0.0

    def update(self, status: Status) -> None:
        """Log the status if its counts have changed, and a line is due or the run has ended."""
        ended, counts = status.state != "running", (status.finished, status.running, status.workers)
        if self._said is None and not status.running and not ended:
            return
        if counts != self._said and (time.monotonic() >= self._next or ended):
            self._said, self._next = counts, time.monotonic() + _PAUSE
            log.info("%s", describe(status))

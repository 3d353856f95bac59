"""The tries that the executor has, as the driver knows them."""

import math
from dataclasses import dataclass

from orchestrator.archive.status import InFlight
from orchestrator.execution.files import LOG, TryFiles
from orchestrator.execution.protocol import Progress, Started


@dataclass
class Try:
    """One that is queued or running. Times are Unix seconds."""

    id: int
    level: int
    submitted: float
    files: TryFiles
    start: Started | None = None
    """None while it waits in a scheduler's queue."""
    note: str = ""
    overdue: bool = False

    def hear(self, event: Started | Progress) -> None:
        """Take in its news."""
        if isinstance(event, Started):
            self.start, self.note = event, ""
        else:
            self.start, self.note = None if event.queued else self.start, event.note

    def seconds(self, now: float) -> float:
        """For how long it will have run by then. NaN while it is queued."""
        return max(now - self.start.time, 0.0) if self.start else math.nan

    def shown(self, now: float) -> InFlight:
        """As `status` lists it."""
        if self.start is None:
            return InFlight(self.id, "", now - self.submitted, str(self.files[LOG]), queued=True, note=self.note)
        log = self.start.workdir or str(self.files[LOG])
        return InFlight(self.id, self.start.host, self.seconds(now), log, overdue=self.overdue, note=self.note)

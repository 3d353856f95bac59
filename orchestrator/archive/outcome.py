"""How a try at an evaluation can end."""

import enum


class Outcome(enum.StrEnum):
    """A verdict becomes the evaluation's `status` in the journal. After any other outcome the point runs again."""

    OK = "ok"
    FAILED = "failed"
    TIMEOUT = "timeout"
    LOST = "lost"
    """Its worker died, or it was killed from outside."""
    CANCELLED = "cancelled"
    """It was taken back, by the run or by a scheduler."""
    NO_SPACE = "no space"

    @property
    def is_verdict(self) -> bool:
        """Whether it says something about the point, and not only about the cluster."""
        return self in (Outcome.OK, Outcome.FAILED, Outcome.TIMEOUT)

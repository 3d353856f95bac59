"""How a try at an evaluation can end."""

import enum


class Outcome(enum.StrEnum):
    """How a try ended.

    A *verdict* becomes the evaluation's `status`. After any other outcome, the design runs again.
    """

    OK = "ok"
    FAILED = "failed"
    TIMEOUT = "timeout"
    ABORTED = "aborted"
    """One of the study's abort rules ended it."""
    LOST = "lost"
    """Its worker died, or it was killed from outside."""
    CANCELLED = "cancelled"
    """It was taken back, by the run or by a scheduler."""
    NO_SPACE = "no space"

    @property
    def shows_duration(self) -> bool:
        """Whether the try shows how long such simulations take. One that failed or was aborted does not."""
        return self in (Outcome.OK, Outcome.TIMEOUT)

    @property
    def is_verdict(self) -> bool:
        """Whether the outcome says something about the design, and not only about the cluster."""
        return self in (Outcome.OK, Outcome.FAILED, Outcome.TIMEOUT, Outcome.ABORTED)

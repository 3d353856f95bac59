"""The progress of a long import. It goes to the log, and a terminal shows it as a bar."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")

_PAUSE = 0.5  # seconds before a stage's first report, and between two
_REPORTS = 10  # at most, for one stage


def tracked(items: Iterable[T], total: int, stage: str) -> Iterator[T]:
    """Yield the `total` items, and log the progress. Each log record has the finished fraction as `share`."""
    due, step, reported = time.monotonic() + _PAUSE, total / _REPORTS, 0
    for done, item in enumerate(items, 1):
        yield item
        if done >= reported + step and time.monotonic() >= due:
            due, reported = time.monotonic() + _PAUSE, done
            share = min(done / total, 1.0)
            log.info("%s: %.0f%%", stage, 100 * share, extra={"share": share})

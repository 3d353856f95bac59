"""Drives an optimizer with fidelity levels in one process, as the driver would."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict

import numpy as np

from orchestrator.optimizers.base import AskTell
from orchestrator.optimizers.fidelity.account import Account


def located_batches(
    optimizer: AskTell,
    ask: Callable[[int], np.ndarray],
    budget: int,
    costs: Sequence[float],
    in_flight: int | None = None,
    **guidance: object,
) -> Iterator[np.ndarray]:
    """Yield the points that finish next, each with its level in a last column. The caller tells their results.

    Without `in_flight`, they come in the batches of `mode=sync`. With it, they come singly, the oldest first.
    """
    paid, pending = Account(budget, costs, [0] * len(costs)), deque[np.ndarray]()
    while paid.left >= 1:
        levels = [int(x[-1]) for x in pending]
        claimed = Account(budget, costs, [count + levels.count(k) for k, count in enumerate(paid.counts)])
        if len(pending) < (in_flight or 1) and claimed.left >= 1:
            optimizer.guide(account=asdict(claimed), **guidance)  # type: ignore[arg-type,call-arg]
            pending.extend(
                ask(min(in_flight - len(pending), int(claimed.left)) if in_flight else optimizer.next_batch())
            )
        batch: list[np.ndarray] = []
        while pending and paid.left >= 1 and not (batch and in_flight):
            batch.append(pending.popleft())
            paid.counts[int(batch[-1][-1])] += 1
        yield np.array(batch)

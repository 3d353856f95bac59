"""The plain recipe for fidelity levels, which serves any optimizer."""

import numpy as np

from orchestrator.optimizers.common.boxes import undominated_boxes
from orchestrator.optimizers.common.selection import MARGIN, dominance_rank, extent_of
from orchestrator.optimizers.fidelity.base import MultiFidelity


class Ladder(MultiFidelity):
    """Optimise at the cheapest level, then simulate its Pareto front at each next level in turn.

    If budget is left once the last level has that whole front, the optimizer goes on there, from those results.
    """

    def plan(self) -> None:
        account = self.account
        if room := account.room(0):
            self.give(0, self.by_level[0].ask(min(room, self.turns * account.turn(0))))
        for level in range(1, self.truth + 1):
            count = self.turns * account.turn(level)
            self.give(level, self.from_below(level, count if level == self.truth else min(count, account.room(level))))

    def next_batch(self) -> int:
        """The optimizer's own at the cheapest level, and never more than a level has room for."""
        level = next((level for level in range(self.truth) if self.account.room(level)), self.truth)
        self._forward()
        batch = self.by_level[0].next_batch() if level == 0 else self.batch_size
        return batch if level == self.truth else min(batch, self.account.room(level))

    def from_below(self, level: int, n: int) -> np.ndarray:
        """Up to `n` designs from the front of the nearest cheaper level that has results, (n, n_var).

        The next best ones follow, at the last level only as far as they are needed to fill its initial design.
        """
        optimizer = self.by_level[level]
        below = next((other.history for other in self.by_level[level - 1 :: -1] if len(other.history)), None)
        if below is None or not n:
            return np.empty((0, self.designs.n_var))
        rank = dominance_rank(below.f, below.violation())
        tried = np.array([x in optimizer.history for x in below.x])
        rows = np.array([row for row in np.argsort(rank, kind="stable") if not tried[row]], dtype=int)
        rows = rows[self.designs.allows(below.x[rows])]
        front, given, on_front = below.f[rank == 0], self.reference_point, int((rank[rows] == 0).sum())
        if level == self.truth:
            n = min(n, max(on_front, optimizer.n_initial - optimizer.history.n_seen))
        worst, span = extent_of(front, np.ptp(front, axis=0))
        # The user's reference point counts only if this front reaches it.
        reference = np.where(np.isfinite(given) & (front < given).all(axis=1).any(), given, worst + MARGIN * span)
        picks = by_hypervolume(below.f[rows[:on_front]], below.f[tried & (rank == 0)], reference, n, self.rng)
        return below.x[[*rows[picks], *rows[on_front:n]]]


def by_hypervolume(
    f: np.ndarray, reached: np.ndarray, reference: np.ndarray, n: int, rng: np.random.Generator
) -> list[int]:
    """Up to `n` rows of `f`, (k, n_obj). Each adds the most hypervolume to `reached` and to the rows before it."""
    chosen: list[int] = []
    for _ in range(min(n, len(f))):
        boxes, gains = undominated_boxes(np.vstack([reached, f[chosen]]), reference, rng), np.zeros(len(f))
        grid, columns = np.vstack([np.full(len(reference), -np.inf), boxes.grid]), np.arange(len(reference))
        for lower, upper in zip(grid[boxes.lower, columns], grid[boxes.upper, columns], strict=True):
            gains += (upper - np.maximum(f, lower)).clip(0).prod(axis=1)
        gains[chosen] = -1.0
        chosen.append(int(gains.argmax()))
    return chosen

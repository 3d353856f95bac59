"""`optimizer=auto` with fidelity levels. The model of the last level takes the cheap ones as related sources."""

import math
from typing import Any, cast

import numpy as np
import torch

from orchestrator.optimizers.auto.acquisition import Acquisition
from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.auto.optimizer import Auto
from orchestrator.optimizers.auto.searches import best_points
from orchestrator.optimizers.common.failures import expected_to_fail
from orchestrator.optimizers.fidelity.ladder import Ladder

_FIRST_TRUE = 2  # results of the last level come first. A model needs them, and they show whether that level runs.
_HEAD_START = 0.4  # of a cheap level's allowance is released after those. The rest waits until the level is judged.
_LAST_CHEAP = 0.85  # of the last level's evaluations come before the last cheap one, so that the others can use it
_PROVED = 0.75  # the correlation with the truth from which a level may spend its allowance early
_EARLY = 0.2  # the exponent of such a level's schedule. True results of early designs seldom stay on the front.
_TO_JUDGE = 12  # designs of the last level, which every cheap level simulates too, even one that seems useless
_BATCH = 4, 16  # cheap points: the fewest and the most. In between, 2% of the level's results, to save model time.
_MOST_FOR_WORKERS = 96  # cheap points of a batch, if more are needed to keep the workers busy
_GUIDED = 2  # cheap designs that the model of the truth proposes for each true one. Its search is the slower one.
_RETUNE = 1.5  # the factor by which the cheap results may grow before the model of the truth is tuned again
_MOST_PENDING = 64  # points around which the variance shrinks. More would only take longer.
_WELL_KNOWN = 2.0  # times the variance at a cheap design: a cheap simulation would remove less than half
_STD_SCALE = 0.5  # true simulations are few, so they explore little


class RelatedLevels(Ladder):
    """Searches at the cheapest useful level, and has the model of the truth choose the designs that go up.

    Unlike in the plain recipe, the levels take turns. While no level is useful, it is plain `auto` at the last.
    """

    _n_shared = 0  # the rows of `history` whose cheap results the last level has been told
    _n_tuned = 0  # the rows that there were when its model was last made to tune

    def next_batch(self) -> int:
        """Smaller for a small budget, so that the model learns the truth in several rounds."""
        return min(self.batch_size, max(self.account.budget // 10, 2))

    @torch.no_grad()
    def plan(self) -> None:
        finest, new = cast(Auto, self.by_level[-1]), self.successes(self._n_shared)
        finest.tell_related([result.at_one_level(self.truth) for result in new if result.x[-1] < self.truth])
        self._n_shared, has_model = len(self.history), len(finest.history) >= _FIRST_TRUE
        correlations = [finest.correlation(level - self.truth) if has_model else 1 for level in range(self.truth)]
        useful = [level for level, value in enumerate(correlations) if value and not self._always_fails(level)]
        for level in useful:
            count, missing = self._due(level, proved=correlations[level] > _PROVED)
            if count and level == useful[0]:
                if has_model and missing <= _GUIDED * self.next_batch():  # the last ones before a true batch
                    self.give(level, guided := self._chosen(level, min(count, _BATCH[0]), search=True))
                    count -= len(guided)
                self.give(level, self.by_level[level].ask(count))
            elif count and has_model:
                self.give(level, self._chosen(level, count))
        if useful and self.turns:
            self.give(self.truth, (self._chosen if has_model else self.from_below)(self.truth, self.turns))
        self.give_rest()
        first = np.vstack([finest.history.x, finest.history.pending])[:_TO_JUDGE]
        for level in range(self.truth):
            lacking = self.by_level[level].history.untried(first[self.designs.allows(first)])
            self.give(level, lacking[: self.account.room(level)], extra=True)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"n_shared": self._n_shared, "n_tuned": self._n_tuned}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """A checkpoint of format 2 lacks both counts, so its last level is told all cheap results now."""
        super().load_state_dict(state)
        self._n_shared, self._n_tuned = state.get("n_shared", 0), state.get("n_tuned", 0)

    def _always_fails(self, level: int) -> bool:
        history = self.by_level[level].history
        return len(history) < 2 and len(history.failed) >= _TO_JUDGE

    def _due(self, level: int, *, proved: bool) -> tuple[int, int]:
        """How many points a cheap level gets now, and how many of those released to it are still unused."""
        account, optimizer, first = self.account, self.by_level[level], self.next_batch()
        progress = np.interp(account.counts[-1], (first, max(_LAST_CHEAP * account.planned, first + 1)), (0, 1))
        share = _HEAD_START + (1 - _HEAD_START) * progress ** (_EARLY if proved else 1)
        released = share * account.allowance(level) if account.counts[-1] >= _FIRST_TRUE else optimizer.n_initial
        missing = math.ceil(released) - account.counts[level]
        batch = max(optimizer.next_batch(), int(np.clip(account.counts[level] // 50, *_BATCH)))
        busy = min(self.turns * account.turn(level), max(self.turns, _MOST_FOR_WORKERS))
        return min(max(batch, busy), account.room(level)) if missing > 0 and self.turns else 0, missing

    def _chosen(self, level: int, n: int, *, search: bool = False) -> np.ndarray:
        """Up to `n` designs for this level, (n, n_var), by their expected improvement of the true front.

        As a rule, a cheaper level has simulated them. With `search` they are new designs instead, which
        are to improve on all that the cheap results already promise. So the cheap level follows the truth where their
        optima or their limits differ.
        """
        finest, own, rng = cast(Auto, self.by_level[-1]), self.by_level[level].history, self.rng
        if len(self.history) > _RETUNE * self._n_tuned:
            self._n_tuned = len(self.history)
            finest.retune()
        posterior, data = finest.posterior()
        reached = [optimizer.history.pending for optimizer in self.by_level[level:]]
        reached += [] if level == self.truth else [data.expected_x if search else own.x]
        posterior.condition_on_pending(np.vstack(reached), rng, _MOST_PENDING)
        x, chosen = own.untried(data.related_designs), data.x[:0]
        for _ in range(n if search else min(n, len(data.expected_x if level == self.truth else x))):
            goal = Goal(posterior, data, rng, by_distance=False)
            if search:
                best = best_points(goal, own, rng, local=rng.random() < 0.5, std_scale=1)[:1]
            else:
                best = _best_known(goal, x, best_points(goal, own, rng, local=True, std_scale=_STD_SCALE)[:1], rng)
                x = x[(x != best).any(axis=1)]
            posterior.condition_on_pending(best, rng, 1)
            chosen = np.vstack([chosen, best])
        return own.untried(chosen[self.designs.allows(chosen) & ~(search & expected_to_fail(own, chosen))])


def _best_known(goal: Goal, simulated: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The best design, (1, n_var). A `new` one competes if the model knows it nearly as well as the `simulated`."""
    x = np.vstack([simulated, new])
    encoded = goal.posterior.tensor(goal.posterior.space.encode(x))
    variance = goal.posterior.predict(encoded, by_distance=False)[1].cpu().numpy()
    values = Acquisition(goal, rng, std_scale=_STD_SCALE)(encoded).cpu().numpy()
    rival = int(values[: len(simulated)].argmax())
    is_known = (variance[-1] <= _WELL_KNOWN * variance[rival]).all()
    return x[[-1 if is_known and values[-1] > values[rival] else rival]]

"""The loop of `optimizer=auto`: learn, choose an arm, search, and credit the arm with what its point gains."""

import math
from typing import Any

import numpy as np
import torch

from orchestrator.optimizers.auto.acquisition import Acquisition
from orchestrator.optimizers.auto.bandit import Bandit
from orchestrator.optimizers.auto.evidence import ELITE, Evidence, gather
from orchestrator.optimizers.auto.models import Forecast, Models
from orchestrator.optimizers.auto.searches import Ground, Search, over_whole_space, within_trust_region
from orchestrator.optimizers.base import Optimizer, Setup
from orchestrator.optimizers.selection import Population
from orchestrator.surrogates.structured_kernel import StructuredKernel

_MOST_SEARCHES = 16  # for one call; in a larger batch, each search gives several points
_MOST_PENDING = 256
_GROWTH = 0.12  # of the results, between two tunings
_LONGEST_PAUSE = 64  # results


class Auto(Optimizer):
    """Bayesian optimisation with two models and two searches, among which a bandit shares the proposals.

    docs/optimizers.md explains the method. The attributes of the class are its parts, which an ablation replaces.
    """

    by_depth: tuple[bool, ...] = (False, True)
    searches: tuple[Search, ...] = (Search(over_whole_space, 1.0), Search(within_trust_region, 0.5))
    boldness = 3.0
    """Half of the searches multiply their doubt by this. Small sure gains along the front would crowd out the rest."""
    kernel: type[StructuredKernel] = StructuredKernel
    warps = True
    exploration = 0.25

    def __init__(self, setup: Setup, *, n_initial: int | None = None, batch_size: int = 4) -> None:
        if n_initial is None:
            n_initial = max(min(setup.space.n_var + 2, setup.budget // 5), 6)
        super().__init__(setup, n_initial=n_initial, batch_size=batch_size)
        self._models = Models(self.space, self.kernel, setup.device)
        self._bandit = Bandit((len(self.by_depth), len(self.searches)), self.exploration)
        self._elite = Population(ELITE)
        self._arms: dict[bytes, tuple[int, ...]] = {}  # of the points that have not been judged yet
        self._n_judged = 0
        self._tuning_due = 0

    @torch.no_grad()
    def propose(self, n: int) -> np.ndarray:
        evidence = gather(self.history, self._elite, self.rng)
        self._judge(evidence)
        self._tune_if_due(evidence)
        counts = [len(part) for part in np.array_split(np.arange(n), min(n, _MOST_SEARCHES))]
        arms = [self._bandit.draw(self.rng) for _ in counts]
        if not self._models.has_depth:
            arms = [(0, search) for _, search in arms]
        depth = self._models.has_depth and any(self.by_depth[model] for model, _ in arms)
        forecast = Forecast(self._models, evidence, depth=depth)
        chosen: dict[bytes, np.ndarray] = {}
        unannounced = self.history.pending[-_MOST_PENDING:]
        for arm, count in zip(arms, counts, strict=True):
            search, candidates = self.searches[arm[1]], None
            doubt = search.doubt * (self.boldness if self.rng.random() < 0.5 else 1)
            for _ in range(count):
                forecast.expect(unannounced)
                worth = Acquisition(forecast, evidence, self.rng, by_depth=self.by_depth[arm[0]], doubt=doubt)
                ground = Ground(worth, evidence.parents, self.history, self.rng, count)
                candidates = search.run(ground) if candidates is None else ground.ranked(candidates[: 4 * count])
                unannounced = candidates[[x.tobytes() not in chosen for x in candidates]][:1]
                for x in unannounced:
                    chosen[x.tobytes()], self._arms[x.tobytes()] = x, arm
        return np.reshape(list(chosen.values()), (-1, self.space.n_var))

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "models": self._models.state_dict(),
            "bandit": self._bandit.state_dict(),
            "elite": self._elite.state_dict(),
            "points": np.array([np.frombuffer(key) for key in self._arms]),
            "arms": [list(arm) for arm in self._arms.values()],
            "n_judged": self._n_judged,
            "tuning_due": self._tuning_due,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._models.load_state_dict(state["models"])
        self._bandit.load_state_dict(state["bandit"])
        self._elite.load_state_dict(state["elite"])
        self._arms = {x.tobytes(): tuple(arm) for x, arm in zip(state["points"], state["arms"], strict=True)}
        self._n_judged, self._tuning_due = state["n_judged"], state["tuning_due"]

    def _judge(self, evidence: Evidence) -> None:
        """A point that is neither pending nor among the new successes has failed, and gained nothing."""
        rows = {x.tobytes(): row for row, x in enumerate(self.history.x[self._n_judged :], self._n_judged)}
        pending = {x.tobytes() for x in self.history.pending}
        for key in [key for key in self._arms if key not in pending]:
            self._bandit.record(self._arms.pop(key), evidence.gain(rows[key]) if key in rows else 0.0)
        self._n_judged = len(self.history)

    def _tune_if_due(self, evidence: Evidence) -> None:
        finished = len(self.history) + len(self.history.failed)
        if finished >= self._tuning_due:
            self._models.tune(evidence, warp=self.warps)
            self._tuning_due = finished + min(math.ceil(_GROWTH * finished), _LONGEST_PAUSE)

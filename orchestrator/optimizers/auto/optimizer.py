"""The loop of `optimizer=auto`: learn, choose an arm, search, and credit the arm with what its point gains."""

import math
from typing import Any

import numpy as np
import torch

from orchestrator.optimizers.auto.bandit import Bandit
from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.auto.models import JointPosterior, Models
from orchestrator.optimizers.auto.searches import best_points
from orchestrator.optimizers.auto.stall import doubt, draw_escape, stall
from orchestrator.optimizers.auto.thompson import best_batch
from orchestrator.optimizers.auto.training_data import ELITE, TrainingData, select_training_data
from orchestrator.optimizers.base import Optimizer, Setup
from orchestrator.optimizers.common.history import History
from orchestrator.optimizers.common.selection import Population
from orchestrator.surrogates.structured_kernel import StructuredKernel

_MOST_PENDING = 256
_PARTS = 8
_FEWEST_INSIDE = 4  # points of the initial design
_GROWTH = 0.12  # of the results, between two tunings
_LONGEST_PAUSE = 64  # results


class Auto(Optimizer):
    """Bayesian optimisation by expected hypervolume improvement, with two models and two searches.

    A bandit shares the proposals among them. docs/optimizers.md explains the method and gives its sources.
    The attributes of the class are its parts, which an ablation replaces.
    """

    by_distance: tuple[bool, ...] = (False, True)
    local: tuple[bool, ...] = (False, True)
    exploration_scale = 3.0
    """Half of the searches multiply `std_scale` by this. Small sure gains along the front would crowd out the rest."""
    kernel: type[StructuredKernel] = StructuredKernel
    warps = True
    escape_share = 0.12, 0.7
    """Of the searches: while the front moves, and in a stall."""
    starts_at_centre = True
    uniform_share = 0.25
    most_singly = 16
    """Points of one call that get a search each. A larger batch comes from Thompson sampling."""
    models_levels = True
    """With fidelity levels, it learns how they relate."""

    def __init__(self, setup: Setup, *, n_initial: int | None = None, batch_size: int = 4) -> None:
        if n_initial is None:
            n_initial = max(min(setup.space.n_var + 2, setup.budget // 5), 6)
        super().__init__(setup, n_initial=n_initial, batch_size=batch_size)
        self._models = Models(self.space, self.kernel, setup.device)
        self._bandit = Bandit((len(self.by_distance), len(self.local)), self.uniform_share)
        self._elite = Population(ELITE)
        self._arms: dict[bytes, tuple[int, ...]] = {}  # of the points that have not been judged yet
        self._n_judged = 0
        self._tuning_due = 0
        self._costly: list[int] = []

    def learn_from(self, history: History, costly: np.ndarray) -> None:
        """Replace the history by one whose values may differ. The points `costly` stay in the training data."""
        rows = {x.tobytes(): row for row, x in enumerate(history.x)}
        self._costly = [rows[x.tobytes()] for x in costly if x.tobytes() in rows]
        self.history, self._elite, self._n_judged = history, Population(ELITE), 0

    def retune(self) -> None:
        """Have the hyperparameters learnt again before their next use."""
        self._tuning_due = 0

    def posterior(self) -> tuple[JointPosterior, TrainingData]:
        """The models as they are now, and the results that they are conditioned on."""
        data = self._training_data()
        return JointPosterior(self._models, data, distance=False), data

    @torch.no_grad()
    def propose(self, n: int) -> np.ndarray:
        data = self._training_data(n)
        counts = [1] * n if n <= self.most_singly else [len(part) for part in np.array_split(range(n), _PARTS)]
        arms = [self._bandit.draw(self.rng) for _ in counts]
        if not self._models.has_distance:
            arms = [(0, search) for _, search in arms]
        distance = self._models.has_distance and any(self.by_distance[model] for model, _ in arms)
        posterior = JointPosterior(self._models, data, distance=distance)
        escapes = np.interp(stall(data, len(self.history)), (0, 1), self.escape_share) * doubt(posterior.errors)
        posterior.condition_on_pending(self.history.pending, self.rng, _MOST_PENDING)
        chosen: dict[bytes, tuple[float, np.ndarray, tuple[int, ...]]] = {}
        points = data.x[:0]
        for arm, count in zip(arms, counts, strict=True):
            posterior.condition_on_pending(points, self.rng, _MOST_PENDING // _PARTS)
            escape = draw_escape(data, self.rng) if self.rng.random() < escapes else None
            local = self.local[arm[1]]
            goal = Goal(posterior, data, self.rng, by_distance=self.by_distance[arm[0]], escape=escape)
            if n <= self.most_singly:
                std_scale = (0.5 if local else 1) * (self.exploration_scale if self.rng.random() < 0.5 else 1)
                points = best_points(goal, self.history, self.rng, local=local, std_scale=std_scale)
            else:
                points = best_batch(goal, self.history, self.rng, count, local=local)
            points = points[[x.tobytes() not in chosen for x in points]][:count]
            chosen |= {x.tobytes(): (place, x, () if escape else arm) for place, x in enumerate(points)}
        ordered = sorted(chosen.values(), key=lambda entry: entry[0])
        self._arms |= {x.tobytes(): arm for _, x, arm in ordered if arm}
        return np.reshape([x for _, x, _ in ordered], (-1, self.space.n_var))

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

    def _design_left(self) -> int:
        """Results outside the space teach the models as a design would. But the front needs a few points inside."""
        size = max(self.n_initial - self.history.n_outside, min(self.n_initial, _FEWEST_INSIDE))
        return max(size - self.history.n_seen, 0)

    def _training_data(self, n: int = 1) -> TrainingData:
        in_flight = n + len(self.history.pending)
        data = select_training_data(self.history, self._elite, self.rng, self.reference_point, self._costly, in_flight)
        self._reward_arms(data)
        self._tune_if_due(data)
        return data

    def _reward_arms(self, data: TrainingData) -> None:
        """A point that is neither pending nor among the new successes has failed, and gained nothing."""
        rows = {x.tobytes(): row for row, x in enumerate(self.history.x[self._n_judged :], self._n_judged)}
        pending = {x.tobytes() for x in self.history.pending}
        for key in [key for key in self._arms if key not in pending]:
            self._bandit.record(self._arms.pop(key), data.gain(rows[key]) if key in rows else 0.0)
        self._n_judged = len(self.history)

    def _tune_if_due(self, data: TrainingData) -> None:
        finished = len(self.history) + len(self.history.failed)
        if finished >= self._tuning_due:
            self._models.tune(data, warp=self.warps)
            self._tuning_due = finished + min(math.ceil(_GROWTH * finished), _LONGEST_PAUSE)

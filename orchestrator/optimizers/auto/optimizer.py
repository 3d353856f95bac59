"""The loop of `optimizer=auto`: train the models, draw a goal for each point, and search for it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from orchestrator.optimizers.auto.escapes import draw_escape, need_to_escape
from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.auto.models import JointPosterior, Models
from orchestrator.optimizers.auto.searches import best_points
from orchestrator.optimizers.auto.thompson import best_batch
from orchestrator.optimizers.auto.training_data import ELITE, TrainingData, select_training_data
from orchestrator.optimizers.base import Optimizer, Setup
from orchestrator.optimizers.common.selection import Population
from orchestrator.surrogates.structured_kernel import StructuredKernel

_MOST_PENDING = 256  # running simulations that shrink the variance. Each costs as much time as a result.
_PARTS = 8  # of a large batch, each with a goal of its own
_FEWEST_INSIDE = 4  # points of the initial design, however many earlier results there are
_GROWTH = 0.05, 0.12  # of the results, between two tunings: as a rule, and if the terms of formulas make tuning slow
_LONGEST_PAUSE = 64  # results between two tunings
_PHASE = 8  # results for each variable. Relative gains fade out in the first phase, and escapes are timed in phases.
_FEWEST_FOR_GPU = 600  # training results. An H100 is slower than one CPU core at 400, and faster at 1,000.


class Auto(Optimizer):
    """Bayesian optimisation by expected hypervolume improvement, with two models and two searches.

    Each search takes one of each at random. docs/explanation/auto.md explains the method and gives its sources.
    The attributes of the class are its parts, which an ablation replaces.
    """

    by_distance: tuple[bool, ...] = (False, True)
    local: tuple[bool, ...] = (False, True)
    exploration_scale = 3.0
    """Half of the searches multiply `std_scale` by this. Small sure gains along the front would crowd out the rest."""
    kernel: type[StructuredKernel] = StructuredKernel
    warps = True
    escape_share = 0.0, 0.7
    """The largest share of the searches that are escapes: at the first of `_escape_phases`, and from the second on."""
    starts_at_centre = True
    most_singly = 16
    """Up to this size of a batch, each point gets its own search. A larger batch comes from Thompson sampling."""
    models_levels = True
    """With fidelity levels, it learns how they relate."""

    def __init__(self, setup: Setup, *, n_initial: int | None = None, batch_size: int = 4) -> None:
        if n_initial is None:
            n_initial = max(min(setup.space.n_var + 2, setup.budget // 5), 6)
        super().__init__(setup, n_initial=n_initial, batch_size=batch_size)
        self._models = Models(self.space, self.kernel, setup.device)
        self._devices = "cpu" if setup.may_use_cpu else setup.device, setup.device  # for small work, and for large
        self._elite = Population(ELITE)
        self._tuning_due = 0
        # A budget that outlasts two phases can afford escapes sooner, and needs the time to explore what they find.
        self._escape_phases = (0.25, 0.5) if setup.budget > 2 * _PHASE * self.space.n_var else (1, 2)

    def correlation(self, source: int) -> float:
        """How well a related source follows the truth: the median over the outputs. One that ignores it counts as 0."""
        self._training_data()
        gp, known = self._models.outputs.direct, self._models.outputs.layout.sources
        column = known.index(source) if source in known else len(known) - 1
        values = np.sort((gp.correlations * gp.trusted)[:, column]) if known else np.ones(1)
        return float(values[(len(values) - 1) // 2])

    def retune(self) -> None:
        """Have the hyperparameters learnt again before their next use."""
        self._tuning_due = 0

    def posterior(self) -> tuple[JointPosterior, TrainingData]:
        """The models as they are now, and the results that they are conditioned on."""
        return self._posterior(self._training_data(), distance=False)

    @torch.no_grad()
    def propose(self, n: int) -> np.ndarray:
        data = self._training_data(n)
        counts = [1] * n if n <= self.most_singly else [len(part) for part in np.array_split(range(n), _PARTS)]
        models = self.rng.choice(self.by_distance if self._models.has_distance else [False], len(counts)).tolist()
        searches = self.rng.choice(self.local, len(counts)).tolist()
        posterior, data = self._posterior(data, distance=any(models))
        phases = self.history.n_seen / (_PHASE * self.space.n_var)
        escapes = np.interp(phases, self._escape_phases, self.escape_share)
        escapes *= need_to_escape(data, posterior.outputs.errors)
        posterior.condition_on_pending(self.history.pending, self.rng, _MOST_PENDING)
        chosen: dict[bytes, tuple[int, np.ndarray]] = {}
        points = data.x[:0]
        for by_distance, local, count in zip(models, searches, counts, strict=True):
            posterior.condition_on_pending(points, self.rng, _MOST_PENDING // _PARTS)
            escape = draw_escape(data, self.rng) if self.rng.random() < escapes else None
            relative = self.rng.random() > phases
            goal = Goal(posterior, data, self.rng, by_distance=by_distance, escape=escape, relative=relative)
            if n <= self.most_singly:
                std_scale = (0.5 if local else 1) * (self.exploration_scale if self.rng.random() < 0.5 else 1)
                points = best_points(goal, self.history, self.rng, local=local, std_scale=std_scale)
            else:
                points = best_batch(goal, self.history, self.rng, count, local=local)
            points = points[[x.tobytes() not in chosen for x in points]][:count]
            chosen |= {x.tobytes(): (place, x) for place, x in enumerate(points)}
        return np.reshape([x for _, x in sorted(chosen.values(), key=lambda entry: entry[0])], (-1, self.space.n_var))

    def state_dict(self) -> dict[str, Any]:
        own = {"models": self._models.state_dict(), "elite": self._elite.state_dict(), "tuning_due": self._tuning_due}
        return super().state_dict() | own

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._models.load_state_dict(state["models"])
        self._elite.load_state_dict(state["elite"])
        self._tuning_due = state["tuning_due"]

    def _design_left(self) -> int:
        """Priors and results outside the space teach the models as a design would. But the front needs a few points."""
        taught = self.history.n_outside + self.history.related.n_earlier
        size = max(self.n_initial - taught, min(self.n_initial, _FEWEST_INSIDE))
        return max(size - self.history.n_seen, 0)

    def _from_design(self, n: int) -> np.ndarray:
        """The designs of a related source come first, and also serve while there are too few results for a model."""
        x, _, sources = self.history.related.first(len(self.history.related))
        count = n if len(self.history) < 2 else min(n, self._design_left())
        known = self.history.valid_and_untried(x[sources != 0])[:count] if count else x[:0, : self.space.n_var]
        return np.vstack([known, super()._from_design(n)])[:count]

    def _posterior(self, data: TrainingData, *, distance: bool) -> tuple[JointPosterior, TrainingData]:
        """In a robust study, the results are ranked by their predicted values under the tolerances."""
        posterior = JointPosterior(self._models, data, distance=distance)
        if self.space.tolerances is not None:
            f, g = np.hsplit(posterior.outputs.estimates(data.x), [self.space.n_obj])
            violation = (g.clip(0) / self.history.constraint_scale()[: g.shape[1]]).sum(axis=1)
            data = replace(data, f=f, g=g, violation=violation)
        if self._models.outputs.uses_priors and len(data.related_designs):
            data = data.expecting(posterior.outputs.estimates(data.related_designs))
        return posterior, data

    def _training_data(self, n: int = 1) -> TrainingData:
        in_flight = n + len(self.history.pending)
        data = select_training_data(self.history, self._elite, self.rng, self.reference_point, in_flight)
        self._models.move_to(self._devices[len(data.samples.x) >= _FEWEST_FOR_GPU])
        self._tune_if_due(data)
        return data

    def _tune_if_due(self, data: TrainingData) -> None:
        finished = len(self.history) + len(self.history.failed)
        if finished >= self._tuning_due or self._models.outputs.layout != self._models.outputs.layout_for(data.samples):
            self._models.tune(data, warp=self.warps)
            growth = _GROWTH[self._models.outputs.terms is not None]
            self._tuning_due = finished + min(math.ceil(growth * finished), _LONGEST_PAUSE)

"""θ-DEA-DP: θ-DEA with two networks that predict dominance."""

import math
from collections import Counter
from typing import Any

import numpy as np

from orchestrator.optimizers.base import Setup, require_positive
from orchestrator.optimizers.common.failures import expected_to_fail
from orchestrator.optimizers.theta_dea import HORIZON, ThetaDea
from orchestrator.surrogates.dominance_net import DOMINATES, NEITHER, DominanceNet

_PAPER_BATCH = 32  # the paper's pairs in a batch, from which the steps of an epoch follow
_FIRST_EPOCH_STEPS = 64
_UPDATE_EPOCH_STEPS = 20
_TESTED = 16  # new evaluations on which the accuracy is estimated
_OPPONENTS = 16  # the members against which a dominance number is first estimated
_FINALISTS = 12  # the best by that estimate, whose dominance numbers are computed in full
_RESAMPLES = 2  # the sets of offspring that are tried before an unfiltered child is taken


class ThetaDeaDp(ThetaDea):
    """Yuan and Banzhaf, "Expensive multi-objective evolutionary optimization assisted by dominance prediction" (IEEE
    TEVC), Algorithm 1, with the settings of Table III. The window T′ takes the minimum where the paper prints max.

    Departures, for speed:
    - An epoch is a bounded number of batches of 128 pairs, in which the classes are equally common, not a weighted
      pass over all pairs in batches of 32. To make up for that, the learning rate starts at 0.005, not 0.001, and
      falls to 0 within each training; inputs are standardised on the window; and half of the first layer starts as a
      function of the pair's difference.
    - In a large category the dominance numbers are first estimated against 16 members, and then computed in full for
      the 12 best.

    Other departures:
    - The paper scales the objectives by fixed `limits` (see `ThetaDea`), which a user seldom knows. Without them they
      are estimated afresh at each proposal, and can close in on the pieces of the front that were found first.
    - The population stays in the training window, however old it is. Representatives come from the design, the
      population and the latest 1,000 results.
    - If a second set of offspring also leaves every category empty, an unfiltered child is taken.

    Additions: `n` points at once go to the next `n` clusters of the round, out of one set of offspring. One update
    covers all results since the last proposal. A lower constraint violation counts as dominance of both kinds.
    Failures train no network, but offspring in their midst are dropped. The population has at least 10 members.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        n_initial: int | None = None,
        divisions: list[int] | None = None,
        theta: float = 5.0,
        limits: list[list[float]] | None = None,
        n_offspring: int = 7000,
        category_size: int = 300,
        depth: int = 3,
        width: int = 200,
        epochs: int = 20,
        learning_rate: float = 5e-3,
        weight_decay: float = 1e-5,
        window: int | None = None,
        accuracy: float = 0.9,
    ) -> None:
        super().__init__(setup, n_initial=n_initial, divisions=divisions, theta=theta, limits=limits)
        self.window = 11 * self.space.n_var + 24 if window is None else window
        require_positive(n_offspring=n_offspring, category_size=category_size, width=width, window=self.window)
        require_positive(epochs=epochs, learning_rate=learning_rate)
        if depth < 2:
            raise ValueError(f"depth counts the output layer, so it must be at least 2, and is {depth}")
        if not weight_decay >= 0:
            raise ValueError(f"weight_decay must not be negative, and is {weight_decay}")
        if not 0 < accuracy <= 1:
            raise ValueError(f"accuracy must be above 0 and at most 1, and is {accuracy}")
        self.batch_size = 1
        self.n_offspring, self.category_size = n_offspring, category_size
        self.epochs, self.accuracy = epochs, accuracy
        self.learning_rate, self.weight_decay = learning_rate, weight_decay
        self.pareto_net, self.theta_net = (
            DominanceNet(self.space.n_features, self.rng, depth=depth, width=width, device=setup.device)
            for _ in range(2)
        )
        self._round: list[int] = []

    def propose(self, n: int) -> np.ndarray:
        rows, clusters = self._clusters(max(HORIZON, self.window))
        if self._absorbed < len(self.history):
            n_trained = self._absorbed
            self._survive(rows, clusters, self._contenders())
            self._train(rows, n_trained)
        representatives = {
            j: self.space.encode(self.history.x[rows[list(pair)]]) for j, pair in clusters.representatives().items()
        }
        # All empty clusters have the same selection rule, so they are served together under the key None.
        targets = [self._next_cluster() for _ in range(n)]
        wanted = Counter(j if j in representatives else None for j in targets)
        chosen, offspring = [], np.empty((0, self.space.n_var))
        for _ in range(_RESAMPLES):
            offspring = self._new_offspring(max(self.n_offspring, 2 * n))
            for target, count in wanted.items():
                picks = self._preselect(self.space.encode(offspring), representatives, target, count)
                chosen.append(offspring[picks])
                offspring = np.delete(offspring, picks, axis=0)
                wanted[target] -= len(picks)
            if not (wanted := +wanted):
                break
        return np.vstack([*chosen, offspring[:n]])

    def state_dict(self) -> dict[str, Any]:
        nets = {"pareto_net": self.pareto_net.state_dict(), "theta_net": self.theta_net.state_dict()}
        return super().state_dict() | nets | {"round": list(self._round)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.pareto_net.load_state_dict(state["pareto_net"])
        self.theta_net.load_state_dict(state["theta_net"])
        self._round = list(state["round"])

    def _train(self, clustered: np.ndarray, n_trained: int) -> None:
        """Update the networks as in section III-C. They have already seen the first `n_trained` evaluations."""
        rows = np.union1d(clustered[-self.window :], self._population)
        x = self.space.encode(self.history.with_outside(rows, self.window)[0])
        clusters = self._cluster(clustered, max(HORIZON, self.window), self.window)
        new = np.flatnonzero(rows >= n_trained)
        # With many workers, a proposal can be requested long before the initial design has finished.
        first = 2 * len(new) >= len(rows)
        steps_an_epoch = min(
            math.ceil(len(x) ** 2 / _PAPER_BATCH), _FIRST_EPOCH_STEPS if first else _UPDATE_EPOCH_STEPS
        )
        places = np.concatenate([np.searchsorted(clustered, rows), np.arange(len(clustered), len(clusters.f))])
        for net, dominance in (
            (self.pareto_net, clusters.pareto_dominance(places)),
            (self.theta_net, clusters.theta_dominance(places)),
        ):
            share = 1.0 if first else 1 - net.least_accuracy(x, dominance, new[-_TESTED:]) / self.accuracy  # Eq. 5
            if share > 0:
                steps = math.ceil(share * self.epochs * steps_an_epoch)
                net.fit(
                    x,
                    dominance,
                    self.rng,
                    steps=steps,
                    learning_rate=self.learning_rate,
                    weight_decay=self.weight_decay,
                )

    def _next_cluster(self) -> int:
        if not self._round:
            self._round = self.rng.permutation(len(self.weights)).tolist()
        return self._round.pop()

    def _new_offspring(self, n: int) -> np.ndarray:
        offspring = self.history.untried(self._offspring(n))
        return offspring[~expected_to_fail(self.history, offspring)]

    def _preselect(
        self, z: np.ndarray, representatives: dict[int, np.ndarray], target: int | None, count: int
    ) -> np.ndarray:
        """Section III-D: up to `count` rows of `z` for the target cluster, or for any empty one, best first."""
        if target is None:
            rows, confidence = unexplored(self.theta_net, z, [pair[0] for pair in representatives.values()])
        else:
            rows, confidence = improving(self.theta_net, self.pareto_net, z, *representatives[target])
        rows = rows[np.argsort(-confidence, kind="stable")[: max(self.category_size, count)]]
        if len(rows) <= count:
            return rows
        category, n_finalists = z[rows], _FINALISTS + count - 1
        if len(rows) > 2 * (_OPPONENTS + n_finalists):
            opponents = self.rng.choice(len(rows), _OPPONENTS, replace=False)
            finalists = self._by_dominance_number(category, np.arange(len(rows)), opponents)[:n_finalists]
        else:
            finalists = np.arange(len(rows))
        return rows[self._by_dominance_number(category, finalists, np.arange(len(rows)))[:count]]

    def _by_dominance_number(self, z: np.ndarray, rows: np.ndarray, opponents: np.ndarray) -> np.ndarray:
        """`rows`, by how many `opponents` they are expected to dominate (Eq. 6 and 7), most first."""
        number = np.zeros(len(rows))
        for net in (self.pareto_net, self.theta_net):
            relation, probability = net.compare(z[rows], z[opponents])
            number += (probability * ((relation == DOMINATES) & (rows[:, None] != opponents))).sum(axis=1)
        return rows[np.argsort(-number, kind="stable")]


def improving(
    theta_net: DominanceNet, pareto_net: DominanceNet, z: np.ndarray, x_star: np.ndarray, y_star: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `z` in the first of the categories Q1, Q2 and Q3 that has any, and their summed probabilities."""
    by_theta, p_theta = _against(theta_net, z, x_star)
    for theta_class, pareto_classes in ((DOMINATES, (DOMINATES, NEITHER)), (NEITHER, (DOMINATES,))):
        rows = np.flatnonzero(by_theta == theta_class)
        by_pareto, p_pareto = _against(pareto_net, z[rows], y_star)
        for pareto_class in pareto_classes:
            if (member := by_pareto == pareto_class).any():
                return rows[member], (p_theta[rows] + p_pareto)[member]
    return np.empty(0, dtype=np.int64), np.empty(0)


def unexplored(theta_net: DominanceNet, z: np.ndarray, x_stars: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `z` in the category Q5, which share a cluster with no representative, and their probabilities."""
    rows, confidence = np.arange(len(z)), np.zeros(len(z))
    for x_star in x_stars:
        relation, probability = _against(theta_net, z[rows], x_star)
        rows, confidence = rows[relation == NEITHER], (confidence + probability)[relation == NEITHER]
    return rows, confidence


def _against(net: DominanceNet, z: np.ndarray, representative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not len(z):
        return np.empty(0, dtype=np.int64), np.empty(0)
    relation, probability = net.compare(z, representative[None])
    return relation[:, 0], probability[:, 0]

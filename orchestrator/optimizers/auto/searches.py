"""The search for one point: two ways to maximise the acquisition function."""

import numpy as np

from orchestrator.optimizers.auto.acquisition import Acquisition
from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.auto.moves import change_few, downhill, draw, log_uniform, nearby
from orchestrator.optimizers.common.history import History

_POOL = 576  # random candidates, in all pools together. A formula costs more to evaluate, and gets a third of them.
_STARTS = 3  # the best candidates of each pool, from which L-BFGS starts
_STEPS = 18  # of L-BFGS. Each evaluates the acquisition function once, so they set the time of a proposal.
_STEPS_FOR_FORMULAS = 30  # their optima are narrower


def best_points(goal: Goal, history: History, rng: np.random.Generator, *, local: bool, std_scale: float) -> np.ndarray:
    """New valid points, from the highest acquisition value down.

    The parents are the designs of the front. A `local` search stays in a box of random size near them, where the models
    know most. A global one starts anywhere, near the parents, or from parents with a few values changed.
    """
    space, parents, tensor = history.space, goal.parents, goal.posterior.tensor
    acquisition = Acquisition(goal, rng, std_scale=std_scale)

    def ranked(x: np.ndarray) -> np.ndarray:
        x = history.untried(x)
        return x[np.argsort(-acquisition(tensor(space.encode(x))).cpu().numpy(), kind="stable")] if len(x) else x

    size = _POOL // 3 if goal.posterior.outputs.has_terms else _POOL
    if local:
        radius = log_uniform(rng, 0.03, 0.25, 1)[0, 0]
        pools = [nearby(space, parents, rng, size // 2, radius / 2) for _ in range(2)]
    else:
        radius, n = 1.0, size // 3
        pools = [
            nearby(space, parents, rng, n, 0.2),
            change_few(space, draw(parents, rng, n), parents, rng),
            np.vstack([space.sample(rng, n // 2), nearby(space, goal.results, rng, n // 2, 0.1)]),
        ]
    if not len(starts := np.vstack([ranked(goal.confine(pool))[:_STARTS] for pool in pools])):
        return starts
    steps = _STEPS
    if goal.posterior.outputs.has_terms:
        # A formula's optimum can be very narrow. So the search goes on from where the best and the latest ones ended.
        latest = space.decode(goal.posterior.pending[-1:])
        starts, steps = np.vstack([starts, goal.confine(np.vstack([parents[:1], latest]))]), _STEPS_FOR_FORMULAS
    ends = downhill(goal, lambda x: -acquisition(x), starts, radius, steps)
    return ranked(np.vstack([ends, starts]))

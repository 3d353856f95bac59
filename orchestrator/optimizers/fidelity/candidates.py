"""The designs that `auto` may promote to a finer level, and what each is expected to give there."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.special import ndtr

from orchestrator.optimizers.auto.models import JointPosterior
from orchestrator.optimizers.auto.optimizer import Auto
from orchestrator.optimizers.auto.steps import TIE, step_size
from orchestrator.optimizers.auto.training_data import TrainingData
from orchestrator.optimizers.common.failures import expected_to_fail
from orchestrator.optimizers.common.history import History
from orchestrator.optimizers.common.selection import dominance_rank
from orchestrator.optimizers.fidelity.pooling import Relation
from orchestrator.optimizers.fidelity.promotion import choose, claimed, reference_for

_DRAWS = 32
_EXPLORATION = 0.5, 0.0  # scales the standard deviation of the objectives' corrections, at first and at last
_CAUTION = 1.0
_FEWEST_ON_FLOOR = 2


def promote(
    search: Auto, below: Sequence[Relation], finer: Sequence[History], n: int, progress: float, rng: np.random.Generator
) -> np.ndarray:
    """`n` designs for the level whose history is the first of `finer`. `below` are the useful levels under it.

    Uncertainty that a cheaper level could remove counts against a design. That of the last correction counts for it.
    """
    space, m = search.space, search.space.n_obj
    posterior, data = search.posterior()
    pending = np.vstack([history.pending for history in finer])
    x = np.vstack([data.x, pending])
    encoded, y = space.encode(x), _estimates(posterior, data, x, below[-1])
    for relation in below[:-1]:
        for j, correction in enumerate(relation.corrections):
            y[:, j] = correction.warp.invert(correction.warp(y[:, j]) + correction.deviation(encoded, y[:, j]))

    draws = rng.standard_normal((m, _DRAWS // 2))
    samples, chance = np.empty((len(x), _DRAWS, m)), np.ones(len(x))
    for j, correction in enumerate(below[-1].corrections):
        z, deviation = correction.warp(y[:, j]), correction.deviation(encoded, y[:, j])
        if j < m:
            shifts = np.interp(progress, (0, 1), _EXPLORATION) * deviation[:, None] * np.append(draws[j], -draws[j])
            samples[..., j] = correction.warp.invert(z[:, None] + shifts)
        else:
            on_limit = np.abs(z) <= 1e-9 * np.ptp(z)  # as a flag or a count is
            chance *= np.where(on_limit, 1.0, ndtr(-z / deviation.clip(1e-300)))
    samples, y[:, :m] = _above_floors(samples, finer[-1].f), _above_floors(y[:, :m], finer[-1].f)
    if len(data.failed):
        chance *= torch.as_tensor(posterior.log_success(posterior.tensor(encoded))).exp().cpu().numpy()
    if len(finer[-1]):
        chance *= ~expected_to_fail(finer[-1], x)

    rank = dominance_rank(
        y[:, :m], (y[:, m:].clip(0) / search.history.constraint_scale()[: y.shape[1] - m]).sum(axis=1)
    )
    waiting = slice(len(data.x), len(data.x) + len(pending))
    # By their estimates, or a place where those are too good would be chosen again and again.
    met = {point.tobytes() for history in finer for point in history.x[(history.g <= 0).all(axis=1)]}
    reached = [y[[point.tobytes() in met for point in x], :m]]
    reached.append(claimed(samples[waiting][chance[waiting] > 0.5]))
    new = {x[row].tobytes(): row for row in np.argsort(rank, kind="stable") if not any(x[row] in h for h in finer)}
    rows = np.array(list(new.values()), dtype=int)
    rows = rows[space.allows(x[rows])]
    reference = reference_for(y[rank == 0, :m], search.reference_point)
    return x[rows[choose(samples[rows], chance[rows], np.vstack(reached), reference, n, rng)]]


def _above_floors(estimates: np.ndarray, f: np.ndarray) -> np.ndarray:
    """If several true results `f` share an objective's best value, an estimate beyond it is taken for an error.

    Where the objective takes few values, an estimate that is nearer to the next step is believed.
    """
    if len(f) < _FEWEST_ON_FLOOR:
        return estimates
    best, steps = f.min(axis=0), np.array([step_size(values) for values in f.T])
    shared = (f < best + TIE * np.ptp(f, axis=0)).sum(axis=0) >= _FEWEST_ON_FLOOR
    next_step = (steps > 0) & (estimates < best - steps / 2)
    return np.where(shared & ~next_step, np.maximum(estimates, best), estimates)


def _estimates(posterior: JointPosterior, data: TrainingData, x: np.ndarray, relation: Relation) -> np.ndarray:
    """Cautious values of the simulated outputs at `x`, whose first rows are those of `data`.

    What the model cannot fit is noise, or else detail that the truth shares. It is noise as far as the corrections err.
    """
    outputs = posterior.outputs
    means, variance = (part.cpu().numpy() for part in outputs(posterior.tensor(posterior.space.encode(x))))
    y, smooth = outputs.values(means[0] + _CAUTION * np.sqrt(variance)), outputs.values(means[0])
    measured, known = np.hstack([data.f, data.g]), len(data.x)
    best = np.argsort(data.rank, kind="stable")[: max(known // 3, 2)]
    for j, correction in enumerate(relation.corrections):
        misfit = np.square(correction.warp(measured[best, j]) - correction.warp(smooth[best, j])).mean()
        noise = min(correction.error**2 / misfit, 1.0) if misfit else 1.0
        y[:known, j] = noise * y[:known, j] + (1 - noise) * measured[:, j]
    return y

"""Searches that leave the region in which constraints may have trapped a run."""

from dataclasses import dataclass

import numpy as np

from orchestrator.optimizers.auto.training_data import TrainingData
from orchestrator.surrogates.outliers import EARLY

_ERRORS = 0.05, 0.2  # leave-one-out, in standard deviations of an output: of a good model, and of a poor one
_MIN_DISTANCE = 0.15  # of a variable's range, between an escape and the values that the front has
_ASIDE_SHARE = 0.33  # of the escapes force one variable to new values; the others cross an infeasible region
_PULL_SHARE = 0.75  # of the crossings pull back to feasibility, once infeasible results lie ahead of the front
_AHEAD = 0.05  # of the front's range: the least lead that counts as lying ahead
_PARENTS = 4  # the least infeasible of those results, from which a pull starts


@dataclass(frozen=True)
class Escape:
    """How a search departs from the usual one."""

    parents: np.ndarray
    box: np.ndarray | None = None
    """The lower and upper corner of where to search."""
    limits: np.ndarray | float = 0.0
    """The eased limit of each constraint."""
    lead: float = 0.0
    """How far ahead of the front a point must lie to count as a gain, in ranges of the front."""


def need_to_escape(data: TrainingData, errors: np.ndarray) -> float:
    """From 0 to 1, as the models' leave-one-out `errors` grow. Only constraints were seen to trap a run."""
    return float(np.interp(errors.max(initial=0), _ERRORS, (0, 1))) * bool((data.g > 0).any())


def draw_escape(data: TrainingData, rng: np.random.Generator) -> Escape | None:
    """An escape to new values of one variable, or across an infeasible region. None if there is no such region."""
    if rng.random() < _ASIDE_SHARE:
        return _aside(data.parents, rng)
    return _across(data, rng) if (data.violation == 0).any() and (data.g > 0).any() else None


def _across(data: TrainingData, rng: np.random.Generator) -> Escape:
    """Push ahead with eased limits, or pull from such results towards feasibility without falling back.

    After Fan et al., Push and pull search, Swarm and Evolutionary Computation 44, 2019.
    """
    leads = data.allowed * ((data.f[data.rank == 0] - data.f[:, None]) / data.extent[1]).max(axis=2).min(axis=1)
    if leads.max() < _AHEAD or rng.random() > _PULL_SHARE:
        usual = np.array([np.median(g[g > 0]) if (g > 0).any() else 0.0 for g in data.g[:EARLY].T])
        return Escape(data.parents, limits=rng.random() * usual)
    lead = rng.uniform(0.3, 0.8) * leads.max()
    ahead = np.flatnonzero(leads > lead)
    ahead = ahead[np.argsort(data.violation[ahead], kind="stable")[:_PARENTS]]
    return Escape(data.x[ahead], limits=rng.random() * data.g[ahead[0]].clip(0), lead=lead / 2)


def _aside(parents: np.ndarray, rng: np.random.Generator) -> Escape:
    """Confine one variable to an interval that holds none of the parents."""
    n_var = parents.shape[1]
    values = np.vstack([np.full(n_var, -_MIN_DISTANCE), np.sort(parents, axis=0), np.full(n_var, 1 + _MIN_DISTANCE)])
    widths = (np.diff(values, axis=0) - 2 * _MIN_DISTANCE).clip(0)
    if not widths.any():
        return Escape(parents)
    gap, j = np.unravel_index(rng.choice(widths.size, p=(widths / widths.sum()).ravel()), widths.shape)
    box = np.array([np.zeros(n_var), np.ones(n_var)])
    box[:, j] = values[gap, j] + _MIN_DISTANCE + widths[gap, j] * np.sort(rng.random(2))
    return Escape(parents, box)

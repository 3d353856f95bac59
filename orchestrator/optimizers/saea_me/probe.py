"""SAEA/ME's correlation analysis (Algorithm 3): which variables affect which output."""

import numpy as np

from orchestrator.optimizers.common.history import History
from orchestrator.optimizers.common.space import Space

_DELTA = 1e-6  # δ, relative to an output's median absolute deviation


def probe_points(space: Space) -> np.ndarray:
    """The sentinel, at the lower bounds; then the sentinel with each variable in turn at its upper bound."""
    return space.snap(np.eye(space.n_var + 1, space.n_var, k=-1))


def affecting_variables(history: History) -> np.ndarray:
    """Whether each objective, then each constraint, depends on each variable: (n_obj + n_con, n_var).

    A variable whose probe has failed or is pending counts as affecting everything.
    """
    outputs = np.hstack([history.f, history.g])
    row_of = {x.tobytes(): row for row, x in enumerate(history.x)}
    sentinel, *moved = (row_of.get(x.tobytes()) for x in probe_points(history.space))
    affects = np.ones((outputs.shape[1], len(moved)), dtype=bool)
    if sentinel is not None:
        threshold = _DELTA * np.median(np.abs(outputs - np.median(outputs, axis=0)), axis=0)
        for variable, row in enumerate(moved):
            if row is not None:
                affects[:, variable] = np.abs(outputs[row] - outputs[sentinel]) > threshold
    return affects


def variable_sets(affects: np.ndarray, output: int) -> list[np.ndarray]:
    """The masks of variables on which `output` might be modelled, each once.

    They are: the variables that the probe found; those plus the ones that seemed to affect nothing; and all variables.
    """
    found = affects[output]
    options = (found, found | ~affects.any(axis=0), np.ones_like(found))
    return list({option.tobytes(): option for option in options}.values())

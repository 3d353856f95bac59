"""Where evaluations are expected to fail, for optimizers whose models learn from successes alone."""

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.optimizers.common.history import History

_SAMPLE = 512  # about this many evaluations are searched for neighbours, which bounds the cost
_NEIGHBOURS = 3


def expected_to_fail(history: History, x: np.ndarray) -> np.ndarray:
    """Whether the three evaluations nearest to each row of `x` all failed. Random failures rarely cluster like that."""
    stride = 1 + (len(history) + len(history.failed)) // _SAMPLE
    failed = history.failed[::-stride]
    if len(failed) < _NEIGHBOURS:
        return np.zeros(len(x), dtype=bool)
    succeeded, _, _ = history.with_outside(slice(None, None, -stride), _SAMPLE)
    to_failure, to_success = (
        cdist(history.space.encode(x), history.space.encode(known)) for known in (failed, succeeded)
    )
    return (to_failure < to_success.min(axis=1, keepdims=True)).sum(axis=1) >= _NEIGHBOURS

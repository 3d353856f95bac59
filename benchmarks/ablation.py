"""`auto` without each of its parts, for `orchestrate bench benchmarks/ablation.yaml`."""

import math
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from orchestrator.optimizers.auto import Auto, goal, models
from orchestrator.optimizers.base import Setup
from orchestrator.surrogates.structured_kernel import BOWL, CURVES, QUADRATIC, SLOPES, WAVES, StructuredKernel

_OFF = -30.0  # a logarithm


def _kernel_without(*terms: int) -> type[StructuredKernel]:
    class Kernel(StructuredKernel):
        def start(self) -> np.ndarray:
            return _pinned(super().start())

        def bounds(self) -> np.ndarray:
            return _pinned(super().bounds())

    def _pinned(values: np.ndarray) -> np.ndarray:
        values[list(terms)] = _OFF
        return values

    return Kernel


_ATTRIBUTES = {
    "distance": {"by_distance": (False,)},
    "direct": {"by_distance": (True,)},
    "exploration_scale": {"exploration_scale": 1.0},
    "warps": {"warps": False},
    "quadratic": {"kernel": _kernel_without(QUADRATIC, BOWL)},
    "additive": {"kernel": _kernel_without(SLOPES, CURVES, WAVES)},
    "global_search": {"local": (True,)},
    "local_search": {"local": (False,)},
    "escapes": {"escape_share": (0.0, 0.0)},
    "centre": {"starts_at_centre": False},
}
_CONSTANTS = {
    "far_reference": (goal, "_FAR_SHARE", 0.0),
    "floors": (goal, "_FREE_TRIES", math.inf),
    "distance_check": (models, "_LEAST_ERROR_RATIO", -1.0),
}


class Without(Auto):
    def __init__(self, setup: Setup, *, part: str, **settings: int | None) -> None:
        self._constant = _CONSTANTS.get(part)
        vars(self).update({} if self._constant else _ATTRIBUTES[part])
        super().__init__(setup, **settings)

    def propose(self, n: int) -> np.ndarray:
        with ExitStack() as stack:
            if self._constant:
                stack.enter_context(patch.object(*self._constant))
            return super().propose(n)

"""ASM: offspring are filtered by a support vector machine that gives all points of the front the same value."""

import numpy as np

from orchestrator.optimizers.common.selection import dominance_rank
from orchestrator.optimizers.common.svm_filter import SvmFilter
from orchestrator.surrogates.pareto_svm import AggregateSvm


class Asm(SvmFilter[AggregateSvm]):
    """The aggregate surrogate model, as Loshchilov, Schoenauer and Sebag restate it in section 2 of "Dominance-based
    Pareto-surrogate for multi-objective optimization" (SEAL 2010), on S-NSGA-II or MO-CMA-ES.

    Departures:
    - The objective includes the level ρ, without which the flat model would be optimal. ε, not stated, is 1e-5.
    - Of the paper's two variants, this is the one that puts dominated points below the front.
    - The best of a parent's candidate children is always taken. The paper's σ² = 0.001 has nearly that effect.

    Additions: see `SvmFilter` and the base algorithm.
    """

    model_class = AggregateSvm

    def fit(self, x: np.ndarray, f: np.ndarray, violation: np.ndarray) -> None:
        self.model.fit(x, dominance_rank(f, violation) == 0)

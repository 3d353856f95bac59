"""What is asked of the model of one output, and what cross-validation has found out about it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from orchestrator.explanation.designs import Designs


@dataclass(frozen=True)
class Quality:
    """What cross-validation has found. A figure is None if it could not be measured."""

    results: int
    """How many results of today's simulator, within today's ranges, the model has learnt from."""
    r2: float | None = None
    """R² for designs anywhere in the range."""
    r2_nearby: float | None = None
    """R² for designs that are as close to the results as those are to each other. It is of the warped output."""
    coverage: float | None = None
    tests: int = 0
    """How many predictions were checked for `coverage`. One result can be predicted in several tests."""
    ids: list[int] = field(default_factory=list)
    """The evaluations on which `r2` was measured. `actual` has their values, and `predicted` the model's."""
    actual: np.ndarray = field(default_factory=lambda: np.zeros(0))
    predicted: np.ndarray = field(default_factory=lambda: np.zeros(0))
    others: int = 0
    """How many further results the model has learnt from: of cheap levels, priors, and results outside the ranges."""
    exact: bool = False
    """Whether the output is an input, or a formula of inputs alone."""
    obstacle: str = ""
    """Why there is no model, as a clause."""


class Predictor:
    """The model of one output, in the study's unit. This class has no uncertainty, and `Regression` adds that.

    It serves as it is for a formula of inputs, for a constant, and for NaN where there is no model.
    """

    def __init__(self, median: Callable[[Designs], np.ndarray], quality: Quality) -> None:
        self.median = median
        """Gives the prediction for each design, (n,)."""
        self.quality = quality

    def interval(self, designs: Designs) -> np.ndarray:
        """The prediction, and the low and high ends of a 90% interval for a new simulation: (3, n)."""
        return np.tile(self.median(designs), (3, 1))

    def error(self, designs: Designs) -> np.ndarray:
        """The standard deviation of each prediction, as cross-validation has measured it: (n,)."""
        return np.zeros(len(designs.x))

    def draws(self, designs: Designs, rng: np.random.Generator, count: int) -> np.ndarray:
        """Functions that all fit the results, without noise, at designs that lie close together: (count, n)."""
        return np.tile(self.median(designs), (count, 1))

    def far(self, designs: Designs) -> np.ndarray:
        """Whether each design lies further from all results than those do from each other: (n,)."""
        return np.zeros(len(designs.x), dtype=bool)

"""What is asked of the model of one output, and the outputs that need no Gaussian process."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from orchestrator.explanation.designs import Designs


@dataclass(frozen=True)
class Quality:
    """What cross-validation found. A figure is None where it cannot be had."""

    results: int
    """How many of the last fidelity level the model has learnt from."""
    r2: float | None = None
    """For designs anywhere in the range."""
    r2_nearby: float | None = None
    """For designs as close to the results as those are to each other, on the model's own scale, such as the log."""
    coverage: float | None = None
    tests: int = 0
    """How many predictions are behind `coverage`. A result is tested with several radii left out."""
    ids: list[int] = field(default_factory=list)
    """The evaluations behind `r2`, whose values and predictions follow."""
    actual: np.ndarray = field(default_factory=lambda: np.zeros(0))
    predicted: np.ndarray = field(default_factory=lambda: np.zeros(0))
    exact: bool = False
    """Whether it is an input, or a formula of inputs alone."""
    obstacle: str = ""
    """Why there is no model, as a clause."""


class Predictor(Protocol):
    """The model of one output. Values are in the study's unit, and NaN where there is no model."""

    quality: Quality

    def median(self, designs: Designs) -> np.ndarray:
        """The prediction for each design."""

    def interval(self, designs: Designs) -> np.ndarray:
        """The prediction, and the low and high ends of a 90% interval for a new simulation: (3, n)."""

    def error(self, designs: Designs) -> np.ndarray:
        """The standard deviation of each prediction, by cross-validation alone."""

    def draws(self, designs: Designs, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` functions that fit the results, without noise, at designs that lie close together: (n, n_designs)."""

    def far(self, designs: Designs) -> np.ndarray:
        """Whether each design lies further from all results than those do from each other."""


@dataclass
class Direct:
    """A `Predictor` without uncertainty: a formula, a constant, or NaN."""

    median: Callable[[Designs], np.ndarray]
    quality: Quality

    def interval(self, designs: Designs) -> np.ndarray:
        """As `Predictor.interval`."""
        return np.tile(self.median(designs), (3, 1))

    def error(self, designs: Designs) -> np.ndarray:
        """As `Predictor.error`."""
        return np.zeros(len(designs.x))

    def draws(self, designs: Designs, rng: np.random.Generator, n: int) -> np.ndarray:
        """As `Predictor.draws`."""
        return np.tile(self.median(designs), (n, 1))

    def far(self, designs: Designs) -> np.ndarray:
        """As `Predictor.far`."""
        return np.zeros(len(designs.x), dtype=bool)

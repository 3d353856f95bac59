"""Cheap versions of any test problem, each wrong in a way in which coarse simulations are."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulators.analytic.problem import Problem
from simulators.errors import SettingsError

KINDS = ("biased", "moved", "noisy", "lenient", "unrelated")
_BIAS = 0.15  # the amplitude, in ranges of the true front
_SHIFT = 0.05  # of each variable's range
_NOISE = 0.03  # of the value, and as much again of the front's range
_LENIENCE = 0.3  # of a constraint's standard deviation over the whole space


@dataclass(frozen=True)
class Approximation:
    """A cheap version of a problem. docs/reference/test-problems.md explains `KINDS`. Its name is the seed."""

    problem: Problem
    kind: str

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise SettingsError(f"There is no approximation {self.kind!r}. Choose one of: {', '.join(KINDS)}.")

    def evaluate(self, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """As `Problem.evaluate`. Only `noisy` draws from `rng`."""
        problem, m = self.problem, self.problem.n_obj
        u = (x - problem.lower) / (problem.upper - problem.lower)
        random = np.random.RandomState(zlib.crc32(problem.name.encode()))
        if self.kind == "moved":
            u = np.abs(1 - np.abs(1 - u - _SHIFT * random.choice([-1, 1], problem.n_var)))  # reflected at the bounds
        y = self._true(u)
        mean, deviation, size = self._scales
        if self.kind == "unrelated":
            y = mean + deviation * sum(self._wave(u, random, 3.0) for _ in range(4))
        elif self.kind == "noisy":
            y = y + _NOISE * np.hypot(y, size) * rng.standard_normal(y.shape)
        elif self.kind != "moved":
            y = random.uniform(0.5, 1.5, len(size)) * (y + _BIAS * size * self._wave(u, random, 4.0))
            y[:, :m] += 0.5 * size[:m]
            y[:, m:] -= (self.kind == "lenient") * _LENIENCE * deviation[m:]
        return y[:, :m], y[:, m:]

    def _true(self, u: np.ndarray) -> np.ndarray:
        return np.hstack(self.problem.evaluate(self.problem.lower + u * (self.problem.upper - self.problem.lower)))

    def _wave(self, u: np.ndarray, random: np.random.RandomState, radians: float) -> np.ndarray:
        """For each output, a plane wave in a direction of its own."""
        directions = random.standard_normal((self.problem.n_var, self.problem.n_obj + self.problem.n_con))
        directions *= radians / np.linalg.norm(directions, axis=0)
        return np.asarray(np.sin(u @ directions + random.uniform(0, 2 * np.pi, directions.shape[1])))

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each output's mean and deviation over the space, and its size near the front."""
        y = self._true(np.random.RandomState(0).random_sample((256, self.problem.n_var)))
        deviation = y.std(axis=0)
        return (
            y.mean(axis=0),
            deviation,
            np.append(np.ptp(self.problem.front(50), axis=0), deviation[self.problem.n_obj :]),
        )

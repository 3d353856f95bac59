"""A test problem as a simulator."""

import math
import random
import time
from pathlib import Path
from typing import Any

import numpy as np

from simulators.analytic.approximations import Approximation
from simulators.analytic.catalogue import make_problem
from simulators.base import Context, Inputs, Outputs, Simulator, require_defined
from simulators.errors import ProgramError, SettingsError


class Analytic(Simulator):
    """Takes `x1`.., and returns the objectives `f1`.. and the constraints `g1`.., which hold where at most 0."""

    def __init__(
        self,
        context: Context,
        *,
        problem: str = "zdt1_small",
        n_var: int | None = None,
        n_obj: int | None = None,
        k: int | None = None,
        delay: float | list[float] = 0.0,
        failure_rate: float = 0.0,
        approximation: str | None = None,
    ) -> None:
        super().__init__(context)
        self.problem = make_problem(problem, n_var, n_obj, k)
        self._approximation = None if approximation is None else Approximation(self.problem, approximation)
        self._delay = [delay, delay] if isinstance(delay, int | float) else list(delay)
        if len(self._delay) != 2 or not 0 <= self._delay[0] <= self._delay[1] < math.inf:
            raise SettingsError(f"delay must be seconds, or [low, high] with 0 <= low <= high, and is {delay}.")
        if not 0 <= failure_rate <= 1:
            raise SettingsError(f"failure_rate must be between 0 and 1, and is {failure_rate}.")
        self._failure_rate = failure_rate
        self._variables = _numbered("x", self.problem.n_var)
        self._objectives = _numbered("f", self.problem.n_obj)
        self._constraints = _numbered("g", self.problem.n_con)

    def evaluate(self, inputs: Inputs, workdir: Path) -> Outputs:
        require_defined(inputs, self._variables)
        chance = random.Random(self.seed)
        fails = chance.random() < self._failure_rate
        if self._delay[1]:
            time.sleep(chance.uniform(*self._delay))
        if fails:
            raise ProgramError(f"A random failure, as requested by failure_rate={self._failure_rate}")
        x = np.array([[inputs[name] for name in self._variables]], dtype=np.float64)
        if self._approximation is None:
            f, g = self.problem.evaluate(x)
        else:
            f, g = self._approximation.evaluate(x, np.random.default_rng(self.seed))
        return dict(zip(self._objectives + self._constraints, f[0].tolist() + g[0].tolist(), strict=True))

    def vocs(self) -> dict[str, Any]:
        bounds = np.column_stack([self.problem.lower, self.problem.upper]).tolist()
        return {
            "variables": dict(zip(self._variables, bounds, strict=True)),
            "objectives": dict.fromkeys(self._objectives, "MINIMIZE"),
            "constraints": {name: ["LESS_THAN", 0] for name in self._constraints},
        }

    def check(self, inputs: Inputs) -> None:
        if missing := [name for name in self._variables if name not in inputs]:
            raise SettingsError(
                f"{self.problem.name} takes x1 to x{self.problem.n_var}, and the study lacks {', '.join(missing)}. "
                "Give each as a variable or a constant, change simulator.n_var, or leave vocs out."
            )


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{i}" for i in range(1, count + 1)]

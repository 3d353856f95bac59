"""A variable, and the map between its values and a coordinate of the unit cube."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.optimizers.common.space import Axis

_ROUNDING = 1e-9  # how far outside its range, as a share of it, a value from a file still counts as on the bound
_STEP_ROUNDING = 1e-4  # the same for a step, as a share of it


@dataclass(frozen=True)
class Variable:
    """An input that the optimizer chooses: a real or integer range, or a list of choices."""

    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    integer: bool = False
    choices: tuple[Any, ...] = ()
    unit: str = ""
    step: float = 0.0
    """If above 0, the values are `low`, `low + step` and so on, as exact decimals."""
    tolerance: float = field(default=0.0, compare=False)
    """One standard deviation of the error with which it is set, in its own unit."""
    previous: Any = None
    """Its value in the earlier results that do not record one."""
    when: str = ""
    """For a conditional variable, the formula that is true where the variable is active."""
    default: Any = None

    @cached_property
    def inactive_value(self) -> Any:
        """The value that the simulator gets while this variable is inactive."""
        return self.decode(0.5) if self.default is None else self.default

    @cached_property
    def axis(self) -> Axis:
        """The variable as optimizers see it: continuous, or with a number of discrete levels."""
        if self.choices:
            numeric = all(map(is_number, self.choices))
            return Axis(len(self.choices), ordered=numeric and list(self.choices) == sorted(self.choices))
        if self.step:
            return Axis((Fraction(repr(self.high)) - Fraction(repr(self.low))) // Fraction(repr(self.step)) + 1)
        if self.integer:
            return Axis(int(self.high - self.low) + 1, log_from=int(self.low) if self.log else 0)
        return Axis()

    def decode(self, u: float) -> Any:
        """The value at the coordinate `u` in [0, 1]."""
        if self.axis.levels:
            level = int(self.axis.level(np.asarray(u)))
            return self.choices[level] if self.choices else self._at_level(level)
        if u <= 0 or u >= 1:
            return self.low if u <= 0 else self.high
        value = self.low * (self.high / self.low) ** u if self.log else self.low + u * (self.high - self.low)
        return min(max(value, self.low), self.high)

    def decode_all(self, u: np.ndarray) -> np.ndarray:
        """As `decode`, to the last bit, for many coordinates at once. Not for choices."""
        if self.axis.levels:
            levels, places = np.unique(self.axis.level(u), return_inverse=True)
            return np.array([self._at_level(level) for level in levels.tolist()], float)[places]
        if self.log:  # numpy's power rounds otherwise than Python's
            values = self.low * np.array([(self.high / self.low) ** share for share in u.tolist()])
        else:
            values = self.low + u * (self.high - self.low)
        return np.where(u >= 1, self.high, values.clip(self.low, self.high))

    def encode(self, value: Any) -> float | None:
        """The coordinate of `value`, or None if this variable cannot take it."""
        if self.choices:
            return float(self.axis.centre(np.asarray(self.choices.index(value)))) if value in self.choices else None
        if not is_number(value) or (self.log and value <= 0):
            return None
        if self.step:
            level = round(min(max((value - self.low) / self.step, 0), self.axis.levels - 1))
            valid = abs(self._at_level(level) - value) <= _STEP_ROUNDING * self.step
            return float(self.axis.centre(np.asarray(level))) if valid else None
        if self.integer:
            valid = value == int(value) and self.low <= value <= self.high
            return float(self.axis.centre(np.asarray(int(value - self.low)))) if valid else None
        if self.log:
            u = math.log(value / self.low) / math.log(self.high / self.low)
        else:
            u = (value - self.low) / (self.high - self.low)
        return min(max(u, 0.0), 1.0) if -_ROUNDING <= u <= 1 + _ROUNDING else None

    def locate(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of any numbers, also between the steps and beyond the range. Not for choices."""
        if self.axis.levels:
            return self.axis.centre((values - self.low) / (self.step or 1))
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def values_at(self, u: np.ndarray) -> np.ndarray:
        """The inverse of `locate`, also beyond the range. Only a tolerance can put a value between the steps."""
        if self.axis.levels and not self.tolerance:
            return self.decode_all(u)
        if self.axis.log_from:
            edge = self.low - 0.5
            free = edge * ((self.high + 0.5) / edge) ** u
        elif self.axis.levels:
            free = self.low + (u * self.axis.levels - 0.5) * (self.step or 1)
        else:
            free = self.low * (self.high / self.low) ** u if self.log else self.low + u * (self.high - self.low)
        nearest = self.axis.centre(self.axis.level(u)) if self.axis.levels else u.clip(0, 1)
        return np.where(u == nearest, self.decode_all(nearest), np.rint(free) if self.integer else free)

    def _at_level(self, level: int) -> float:
        low, step, denominator = self._as_whole_numbers
        return low + level * step if self.integer else (low + level * step) / denominator

    @cached_property
    def _as_whole_numbers(self) -> tuple[int, int, int]:
        """`low` and `step` as exact fractions: their two numerators, and their common denominator."""
        low, step = Fraction(repr(self.low)), Fraction(repr(self.step or 1))
        denominator = math.lcm(low.denominator, step.denominator)
        return int(low * denominator), int(step * denominator), denominator


def is_number(value: Any) -> bool:
    """Whether `value` is a finite number that a float can hold. True and False do not count."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1.7e308

"""A formula as a list of steps in postfix order. A stack runs them, so a long sum needs no recursion."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from orchestrator.study.operations import LengthError, Operation, as_number

Values = Mapping[str, np.ndarray]
"""By name, a number or text for each of n designs, (n,), or an array, (n, k). NaN stands for no value."""

T = TypeVar("T")


@dataclass(frozen=True)
class Name:
    """Puts a named value on the stack."""

    name: str
    may_be_text: bool


@dataclass(frozen=True)
class Constant:
    """Puts a value that all designs share on the stack."""

    value: np.ndarray
    kind: type


@dataclass(frozen=True)
class Apply:
    """Replaces the last `count` values on the stack with the result of an operation."""

    operation: Operation
    count: int
    kind: Callable[[Sequence[type]], type]
    """Gives the Python type of the result from the types of the operands."""
    discrete: bool = False
    """Whether the result takes separate values even where the operands are continuous."""


Step = Name | Constant | Apply


def evaluate(steps: Sequence[Step], values: Values, errors: list[LengthError] | None = None) -> np.ndarray:
    """The value of the formula. An array that does not fit an operation gives NaN, and adds an entry to `errors`."""

    def load(step: Name | Constant) -> np.ndarray:
        if isinstance(step, Constant):
            return step.value
        return values[step.name] if step.may_be_text else as_number(values[step.name])

    def apply(step: Apply, operands: list[np.ndarray]) -> np.ndarray:
        try:
            return step.operation(*operands)
        except LengthError as error:
            if errors is not None:
                errors.append(error)
            return np.full(1, np.nan)

    with np.errstate(all="ignore"):
        return _run(steps, load, apply)


def kind(steps: Sequence[Step], kinds: Mapping[str, type]) -> type:
    """The type of the formula's value, `bool`, `int` or `float`, if its names have these types."""

    def load(step: Name | Constant) -> type:
        return step.kind if isinstance(step, Constant) else kinds.get(step.name, float)

    return _run(steps, load, lambda step, operands: step.kind(operands))


def is_discrete(steps: Sequence[Step], names: Collection[str]) -> bool:
    """Whether the formula takes only separate values, such as whole numbers, if these names do."""

    def load(step: Name | Constant) -> bool:
        return isinstance(step, Constant) or step.name in names

    return _run(steps, load, lambda step, operands: step.discrete or all(operands))


def _run(steps: Sequence[Step], load: Callable[[Name | Constant], T], apply: Callable[[Apply, list[T]], T]) -> T:
    stack: list[T] = []
    for step in steps:
        if isinstance(step, Apply):
            stack[-step.count :] = [apply(step, stack[-step.count :])]
        else:
            stack.append(load(step))
    return stack[0]

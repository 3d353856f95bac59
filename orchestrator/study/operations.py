"""The operators and functions of formulas. An operand has the shape (n,) for n designs, or (n, k) if it is an array.

Where Python would raise an error, as for 1/0, the value is NaN. Whatever is computed from NaN is NaN too, comparisons
included. Only a NaN in a branch that is not taken has no effect.
"""

import ast
import math
from collections.abc import Callable, Container, Sequence
from functools import reduce

import numpy as np

Operation = Callable[..., np.ndarray]

CONSTANTS = {"pi": math.pi, "e": math.e, "tau": math.tau}
# By a number's binary exponent, the power of ten that gives it ten digits before the point. Exact up to 1e22.
_DIGITS = np.maximum(10 - np.ceil(np.arange(-1100, 1100) * math.log10(2)), 0)
_POWERS = np.where(_DIGITS <= 22, 10.0 ** _DIGITS.clip(max=22), np.nan)
_ROUNDING = 4 * np.finfo(float).eps
_LARGEST_QUOTIENT = 1e12  # above it, the rounding of a dividend is no longer small beside the divisor


class LengthError(ValueError):
    """An array does not fit an operation. The message continues the sentence "The formula ..."."""


def as_number(values: np.ndarray) -> np.ndarray:
    """The values, with NaN in place of any text."""
    if values.dtype != object:
        return values
    return np.reshape([np.nan if isinstance(value, str) else value for value in values.flat], values.shape)


def choose(test: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """`then if test else otherwise`."""
    test, then, otherwise = aligned(test, then, otherwise)
    return np.where(np.isnan(test), np.nan, np.where(test, then, otherwise))


def join(*parts: np.ndarray) -> np.ndarray:
    """`[a, b, ...]`: one array of all their entries."""
    rows, arrays = max(map(len, parts)), map(as_array, parts)
    return np.hstack([np.broadcast_to(array, (rows, array.shape[1])) for array in arrays])


def comparison(ops: Sequence[ast.cmpop]) -> Operation:
    """A chain such as `a < b <= c`, which takes one operand more than it has operators."""
    return lambda *sides: _all(*(OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)))


def as_array(values: np.ndarray) -> np.ndarray:
    """The values in the shape (n, k). A number becomes an array of length 1."""
    return values if values.ndim == 2 else values[:, None]


def aligned(*operands: np.ndarray) -> Sequence[np.ndarray]:
    """The operands in shapes that broadcast. Arrays must be equally long: unlike in numpy, 1 is no exception."""
    lengths = {operand.shape[1] for operand in operands if operand.ndim == 2}
    if len(lengths) > 1:
        raise LengthError(f"combines arrays of different lengths, {min(lengths)} and {max(lengths)}")
    return [as_array(operand) for operand in operands] if lengths else operands


def _all(*truths: np.ndarray) -> np.ndarray:
    return reduce(lambda a, b: choose(a, choose(b, np.ones(1), np.zeros(1)), np.zeros(1)), truths)


def _any(*truths: np.ndarray) -> np.ndarray:
    return reduce(lambda a, b: choose(a, np.ones(1), choose(b, np.ones(1), np.zeros(1))), truths)


def _strict(function: Operation) -> Operation:
    """The function, changed to give NaN wherever an operand is NaN or its result is not finite."""

    def apply(*given: np.ndarray) -> np.ndarray:
        operands = aligned(*given)
        result = np.asarray(function(*operands), dtype=float)
        return np.where(reduce(np.logical_and, (a == a for a in operands), np.isfinite(result)), result, np.nan)

    return apply


def _nearest_decimal(result: np.ndarray, size: np.ndarray) -> np.ndarray:
    """`result`, or the short decimal that differs from it only by the round-off of numbers of this `size`.

    Without this, 0.3 - 0.1 would be less than 0.2, and 1 - 0.7 - 0.3 would not be 0.
    """
    power = _POWERS[np.frexp(size)[1] + 1100]
    short = np.rint(result * power) / power
    return np.where(np.abs(short - result) <= _ROUNDING * size, short, result) + (result - result)  # inf becomes NaN


def _adding(function: Operation) -> Operation:
    def apply(*operands: np.ndarray) -> np.ndarray:
        a, b = aligned(*operands)
        return _nearest_decimal(function(a, b), np.abs(a) + np.abs(b))

    return apply


def _scaling(function: Operation) -> Operation:
    """The function, with its result passed through `_nearest_decimal`. Its operands must be aligned already."""
    return lambda *operands: _nearest_decimal(result := function(*operands), np.abs(result))


def _aligning(function: Operation) -> Operation:
    return lambda *operands: function(*aligned(*operands))


def _divides(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether `a` is a multiple of `b` but for rounding, as 0.3 is of 0.1. Whole numbers have no rounding."""
    quotient = a / b
    whole = (a % 1 == 0) & (b % 1 == 0) & (np.abs(a) < 2**53)
    near = np.abs(quotient - np.rint(quotient)) <= _ROUNDING * np.abs(quotient)
    return np.asarray(near & ~whole & (np.abs(quotient) < _LARGEST_QUOTIENT))


def _floor_divide(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(_divides(a, b), np.rint(a / b), np.floor_divide(a, b))


def _remainder(function: Operation) -> Operation:
    def apply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        rest = function(a, b)
        return np.where(_divides(a, b), 0.0, _nearest_decimal(rest, np.abs(a) + np.abs(rest)))

    return apply


def _reducing(function: Operation) -> Operation:
    """A reduction over the entries of one array, or else over several operands."""

    def apply(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
        stack = np.stack(np.broadcast_arrays(*aligned(first, *others)), axis=-1) if others else as_array(first)
        return _strict(np.positive)(function(stack, axis=-1)) if stack.size else np.full(stack.shape[:-1], np.nan)

    return apply


def _sum(stack: np.ndarray, axis: int) -> np.ndarray:
    return _nearest_decimal(stack.sum(axis=axis), np.abs(stack).sum(axis=axis))


def _mean(stack: np.ndarray, axis: int) -> np.ndarray:
    return _nearest_decimal(stack.mean(axis=axis), np.abs(stack).mean(axis=axis))


def _log(x: np.ndarray, *base: np.ndarray) -> np.ndarray:
    return np.log(x) / np.log(np.where(base[0], base[0], np.nan)) if base else np.log(x)


def _entrywise(function: Callable[..., float]) -> Operation:
    """Apply a Python function entry by entry, where numpy has no such function or rounds differently."""

    def one(*numbers: float) -> float:
        try:
            return function(*map(float, numbers))
        except (ValueError, OverflowError):
            return math.nan

    return np.vectorize(one, otypes=[float])


OPERATORS: dict[type, Operation] = {
    ast.Add: _adding(np.add),
    ast.Sub: _adding(np.subtract),
    ast.Mult: _aligning(_scaling(np.multiply)),
    ast.Div: _aligning(_scaling(np.divide)),
    ast.FloorDiv: _strict(_floor_divide),
    ast.Mod: _strict(_remainder(np.mod)),
    ast.Pow: _strict(_scaling(np.power)),
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: _strict(np.logical_not),
    ast.And: _all,
    ast.Or: _any,
    ast.Lt: _strict(np.less),
    ast.LtE: _strict(np.less_equal),
    ast.Gt: _strict(np.greater),
    ast.GtE: _strict(np.greater_equal),
    ast.Eq: _strict(np.equal),
    ast.NotEq: _strict(np.not_equal),
}

ARITHMETIC = ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd

_REDUCING: dict[str, Operation] = {"min": np.min, "max": np.max, "sum": _sum, "mean": _mean, "std": np.std}
REDUCTIONS = {name: _reducing(function) for name, function in _REDUCING.items()}

_OF_ONE = "abs fabs exp exp2 expm1 log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_OF_ONE += " radians floor ceil trunc"
_PLAIN: dict[str, tuple[Operation, Container[int]]] = {
    **{name: (getattr(np, name), (1,)) for name in _OF_ONE.split()},
    **{name: (_scaling(getattr(np, name)), (1,)) for name in ("sqrt", "cbrt", "degrees")},
    **{name: (getattr(np, name), (2,)) for name in ("atan2", "copysign")},
    **{name: (_entrywise(getattr(math, name)), (1,)) for name in ("erf", "erfc", "gamma", "lgamma")},
    "pow": (_scaling(np.power), (2,)),
    "fmod": (_remainder(np.fmod), (2,)),
    "int": (np.trunc, (1,)),
    "round": (_entrywise(lambda x, digits=0: round(x, int(digits))), (1, 2)),
    "log": (_scaling(_log), (1, 2)),
    "hypot": (_scaling(lambda *sides: reduce(np.hypot, sides)), range(2, 10**6)),
}
FUNCTIONS = {name: (_strict(function), counts) for name, (function, counts) in _PLAIN.items()}
"""By name, each function and the numbers of arguments that it takes."""

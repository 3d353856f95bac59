"""elegant's calculator in reverse Polish notation: the usual definitions, and what an expression depends on."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from simulators.accelerator import fortran
from simulators.accelerator.deck import Place
from simulators.beam import ELECTRON_MASS, ELEMENTARY_CHARGE, SPEED_OF_LIGHT

WORD = re.compile(r'[^\s()"\\]+')

_EXACT = {"pi": math.pi, "log_10": math.log(10), "c_mks": SPEED_OF_LIGHT, "c_cgs": 100 * SPEED_OF_LIGHT}
# CODATA 2018. A file of the user's may have other values.
_MEASURED = {
    "e_mks": ELEMENTARY_CHARGE,
    "e_cgs": 10 * SPEED_OF_LIGHT * ELEMENTARY_CHARGE,
    "me_mks": 9.1093837015e-31,
    "me_cgs": 9.1093837015e-28,
    "mp_mks": 1.67262192369e-27,
    "re_mks": 2.8179403262e-15,
    "re_cgs": 2.8179403262e-13,
    "kb_mks": 1.380649e-23,
    "kb_cgs": 1.380649e-16,
    "hbar_mks": 1.054571817e-34,
    "hbar_MeVs": 6.582119569e-22,
    "mev": ELECTRON_MASS / 1e6,
    "mu_o": 1.25663706212e-6,
    "eps_o": 8.8541878128e-12,
}
_RADIANS, _DEGREES = f"{math.pi!r} * 180 /", f"180 * {math.pi!r} /"
_TAN, _POSITIVE_PART = "= sin swap cos /", "= sqr sqrt + 2 /"
# Each uses only what elegant has built in, so that any can be left out.
_FUNCTIONS = {
    "chs": "-1 *",
    "abs": "sqr sqrt",
    "rec": "1 swap /",
    "log": "ln 10 ln /",
    "hypot": "sqr swap sqr + sqrt",
    "max2": "> ? pop : swap pop $",
    "min2": "< ? pop : swap pop $",
    "tan": _TAN,
    "dtor": _RADIANS,
    "rtod": _DEGREES,
    **{f"d{name}": f"{_RADIANS} {body}" for name, body in (("sin", "sin"), ("cos", "cos"), ("tan", _TAN))},
    **{f"d{name}": f"{name} {_DEGREES}" for name in ("asin", "acos", "atan")},
    "sinh": "= exp swap -1 * exp - 2 /",
    "cosh": "= exp swap -1 * exp + 2 /",
    "tanh": "2 * exp 1 + -2 swap / 1 +",
    "gamma.p": "sqr 1 + sqrt",
    "p.gamma": "sqr 1 - sqrt",
    "beta.p": "= sqr 1 + sqrt /",
    # The terms of a matching: VALUE TARGET TOLERANCE, for "not above", "not below" and "equal".
    "segt": f"rup - {_POSITIVE_PART} rdn / sqr",
    "selt": f"rup swap - {_POSITIVE_PART} rdn / sqr",
    "sene": f"rup - rdn / sqr sqrt 1 - {_POSITIVE_PART} sqr",
}
_OPERATIONS: dict[str, tuple[int, Callable[..., float]]] = {
    **{name: (1, getattr(math, name)) for name in ("sin", "cos", "asin", "acos", "atan", "sqrt", "exp")},
    "ln": (1, math.log),
    "sqr": (1, lambda x: x * x),
    "+": (2, operator.add),
    "-": (2, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "pow": (2, math.pow),
}


@dataclass(frozen=True)
class Value:
    """A number, or None if only elegant can tell it, and the places in the deck that it depends on."""

    number: float | None
    sources: frozenset[Place] = frozenset()


def combined(function: Callable[..., float], *values: Value) -> Value:
    """The function of these values."""
    numbers = [value.number for value in values]
    try:
        number = None if None in numbers else function(*numbers)
    except (ArithmeticError, ValueError):
        number = None
    return Value(number, frozenset().union(*(value.sources for value in values)))


def definitions(texts: Iterable[str]) -> str:
    """A file for `RPN_DEFNS`. It leaves to the deck, whose `texts` these are, each name that the deck defines."""
    text = "\n".join(texts)
    taken = {*re.findall(rf"\bsto\s+({WORD.pattern})", text), *re.findall(r'"([\w.]+)\\?"[^\n]*\bmudf\b', text)}
    constants = [f"{value!r} sto {name} pop\n" for name, value in (_EXACT | _MEASURED).items() if name not in taken]
    return "".join(
        [*constants, *(f"udf\n{name}\n{body}\n\n" for name, body in _FUNCTIONS.items() if name not in taken)]
    )


def stores(text: str, place: Place) -> Iterator[tuple[str, Place]]:
    """Each name under which `text`, which stands in `place`, stores a plain value, and the place of that value."""
    words = list(WORD.finditer(text))
    for value, word, name in zip(words, words[1:], words[2:], strict=False):
        if word[0] == "sto" and (value is words[0] or fortran.number(value[0]) is not None):
            yield name[0], Place(place.file, place.start + value.start(), place.start + value.end())


class Calculator:
    """Imitates elegant's calculator, whose memory is case-sensitive and lasts for the whole command file."""

    def __init__(self) -> None:
        self._memory = {name: Value(_EXACT.get(name)) for name in _EXACT | _MEASURED}

    def mentioned(self, text: str) -> frozenset[Place]:
        """What the stored numbers that `text` names depend on."""
        words = WORD.findall(re.sub("[=,]", " ", text))
        return frozenset().union(*(self._memory[word].sources for word in words if word in self._memory))

    def run(self, text: str, place: Place) -> Value:
        """The value of the expression `text`, which stands in `place`."""
        words = list(WORD.finditer(text))
        stack: list[Value] = []
        for before, word in zip([None, *words], words, strict=False):
            if before is not None and before[0] == "sto":
                top = stack[-1] if stack else self._anything()
                self._memory[word[0]] = top
            elif word[0] != "sto":
                own = Place(place.file, place.start + word.start(), place.start + word.end())
                if not self._apply(word[0], stack, frozenset([own])):
                    # A lone word may be plain text. A function of the user's may use any stored number.
                    stack[:] = [combined(max, self._anything(), *stack) if len(words) > 1 else Value(None)]
        return stack[-1] if stack else Value(None)

    def _anything(self) -> Value:
        return combined(max, Value(None), *self._memory.values())

    def _apply(self, word: str, stack: list[Value], own: frozenset[Place]) -> bool:
        """Apply one word to the stack. Returns False if the word is unknown, or the stack has too few values."""
        if word in self._memory:
            stack.append(Value(self._memory[word].number, self._memory[word].sources | own))
        elif (number := fortran.number(word)) is not None:
            stack.append(Value(number, own))
        elif word in _FUNCTIONS:
            return all(self._apply(part, stack, frozenset()) for part in _FUNCTIONS[word].split())
        elif word in _OPERATIONS and len(stack) >= (count := _OPERATIONS[word][0]):
            stack[-count:] = [combined(_OPERATIONS[word][1], *stack[-count:])]
        elif word == "swap" and len(stack) > 1:
            stack[-2:] = stack[-1], stack[-2]
        elif word in ("=", "pop") and stack:
            stack[-1:] = stack[-1:] * (2 if word == "=" else 0)
        else:
            return False
        return True

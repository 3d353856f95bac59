"""Numbers with their names and units, as people read them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orchestrator.analysis.round_off import only_round_off
from orchestrator.study import is_number

_TAKE_A_PREFIX = frozenset({"m", "s", "A", "V", "C", "T", "W", "J", "N", "F", "H", "Ω", "eV", "Hz", "Pa", "rad"})
_TAKE_A_PREFIX |= {"V/m", "T/m", "eV/c"}
_PREFIXES = dict(zip(range(-18, 15, 3), ["a", "f", "p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True))
_MOST_DIGITS = 15  # further ones are rounding noise
_SPAN_DIGITS = 3


@dataclass(frozen=True)
class Quantity:
    """How the values of one input or output are shown: with which unit and how many digits."""

    name: str
    unit: str = ""
    """The unit as it is shown, perhaps with an SI prefix."""
    factor: float = 1.0
    """The factor from the study's unit to the unit that is shown."""
    precision: int = 0
    """The significant digits that its values need, where the usual four or five are too few."""

    @classmethod
    def fitted(cls, name: str, unit: str, values: Sequence[float] | np.ndarray) -> "Quantity":
        """The quantity with the SI prefix that suits these values, if its unit can take one."""
        sizes = np.abs(np.asarray(values, float))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if unit not in _TAKE_A_PREFIX or not len(sizes) or 0.1 <= (typical := np.median(sizes)) < 1000:
            return cls(name, unit)
        power = 3 * math.floor(math.log10(typical * 2) / 3)
        return cls(name, _PREFIXES[power] + unit, 10.0**-power) if power in _PREFIXES else cls(name, unit)

    def spanning(self, values: Sequence[float] | np.ndarray) -> "Quantity":
        """A copy with enough digits to place a value within the range of `values`, however narrow that is."""
        numbers = np.asarray(values, float)
        numbers = numbers[np.isfinite(numbers)]
        if not len(numbers) or only_round_off(numbers.min(), numbers.max()):
            return self
        share = float(np.ptp(numbers / np.abs(numbers).max()))
        needed = min(math.ceil(-math.log10(share)) + _SPAN_DIGITS, _MOST_DIGITS)
        return replace(self, precision=max(self.precision, needed))

    def resolving(self, values: Iterable[Any]) -> "Quantity":
        """A copy with enough digits to tell any two of `values` apart, unless they differ only by round-off."""
        numbers = np.unique([float(shown) for shown in map(self.scaled, values) if is_number(shown)])
        low, high = numbers[:-1], numbers[1:]
        size = np.maximum(np.abs(low), np.abs(high))
        gaps = high / size - low / size
        differ = ~only_round_off(low, high)
        pairs = [(low[i], high[i]) for i in np.argsort(gaps) if differ[i]]
        # Two numbers can differ when rounded to four digits, and yet be equal when rounded to five.
        for precision in range(max(self.precision, 4), _MOST_DIGITS + 2):
            if all(f"{a:.{n}g}" != f"{b:.{n}g}" for n in {precision, max(precision, 5)} for a, b in pairs):
                break
        return replace(self, precision=precision)

    @property
    def label(self) -> str:
        """The name with its unit, for an axis or a heading."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def scaled(self, value: Any) -> Any:
        """The value in the shown unit. Text and truth values are unchanged, and a missing or infinite value is None."""
        if is_number(value):
            return value if self.factor == 1 else value * self.factor
        return value if isinstance(value, str | bool) else None

    def digits(self, value: Any) -> str:
        """The value in the shown unit, without that unit. A dash if it is missing."""
        value = self.scaled(value)
        return (
            "–" if value is None else f"{value:.{max(self.precision, 5)}g}" if isinstance(value, float) else str(value)
        )

    def text(self, value: Any) -> str:
        """The value with its unit, rounded for use in a sentence."""
        shown, n = self.scaled(value), max(self.precision, 4)
        words = f"{float(f'{shown:.{n}g}'):.{max(n, 6)}g}" if isinstance(shown, float) else self.digits(value)
        return f"{words} {self.unit}".rstrip()


def hypervolume_quantity(objectives: Sequence[Quantity]) -> Quantity:
    """The hypervolume as a quantity, whose unit is the product of the units shown for the objectives."""
    unit = " · ".join(objective.unit for objective in objectives if objective.unit)
    return Quantity("hypervolume", unit, math.prod(objective.factor for objective in objectives))


def array_in_words(values: np.ndarray) -> str:
    """The shape and the range of an array, as in `(200 values from 0.1 to 3.2)`."""
    size = " x ".join(f"{length:,}" for length in values.shape or (1,))
    finite = values[np.isfinite(values)] if values.dtype.kind in "iuf" else np.zeros(0)
    span = f" from {finite.min():.6g} to {finite.max():.6g}" if finite.size else ""
    lacking = values.size - finite.size if values.dtype.kind == "f" else 0
    return f"({size} values{span}{f', {lacking:,} not finite' * bool(lacking)})"


def counted(number: int, noun: str) -> str:
    """The number with its noun, as in `1 run` or `1,200 runs`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

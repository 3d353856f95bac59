"""From the values of designs and results to the columns that formulas take, and back."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from orchestrator.study.variables import is_number

Row = Mapping[str, Any]
"""The inputs or outputs of one evaluation."""


class NoValue(float):
    """A NaN that remembers why a formula has no value, for the error message of the evaluation."""

    reason: str

    @classmethod
    def since(cls, error: ValueError) -> "NoValue":
        """The value of a formula in which this error arose."""
        value = cls("nan")
        value.reason = str(error)
        return value


class Curve(str):
    """The value of a constant that is an array from a file.

    As text it is a short fingerprint of its `numbers`. That is all that a result records, and it is enough to tell
    whether the constant has changed. Formulas and the simulator get the numbers.
    """

    numbers: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Curve":
        """The curve of these finite floats, (k,)."""
        curve = cls(f"array[{len(numbers)}]:{hashlib.sha256(numbers.astype('<f8').tobytes()).hexdigest()[:12]}")
        curve.numbers = numbers
        return curve


def as_column(values: Sequence[Any]) -> np.ndarray:
    """One number or text for each design, as an array (n,). Any other value becomes NaN."""
    cells = [v if isinstance(v, str) else float(v) if isinstance(v, bool) or is_number(v) else np.nan for v in values]
    return np.array(cells, dtype=object if any(isinstance(v, str) for v in cells) else float)


def as_values(value: Any) -> np.ndarray:
    """One design's number or text, (1,), or its array, (1, k)."""
    if isinstance(value, Curve):
        return value.numbers[None]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.where(np.isfinite(value), value, np.nan).astype(float).reshape((1, -1) if value.ndim else 1)
    return as_column(value)[None] if isinstance(value, list) else as_column([value])


def _stacked(values: Sequence[Any]) -> np.ndarray:
    """Values of one shape, (n,) or (n, k)."""
    if any(isinstance(value, np.ndarray | list) for value in values):
        return np.concatenate([as_values(value) for value in values])
    return as_column(values)


def by_shape(columns: Mapping[str, Sequence[Any]]) -> Iterator[tuple[list[int], dict[str, np.ndarray]]]:
    """Group the rows by the lengths of their arrays. Yields the indices of each group, and its part of `columns`."""
    groups: dict[tuple[int | None, ...], list[int]] = {}
    for i, row in enumerate(zip(*columns.values(), strict=True)):
        groups.setdefault(tuple(map(_length, row)), []).append(i)
    for rows in groups.values():
        yield rows, {name: _stacked([column[i] for i in rows]) for name, column in columns.items()}


def first_entries(values: np.ndarray) -> np.ndarray:
    """One number for each design, (n,). From arrays, (n, k), it takes the first entry."""
    return values if values.ndim == 1 else values[:, 0]


def plain(values: np.ndarray, kind: type, n: int) -> list[Any]:
    """A formula's value for each of `n` designs, as Python numbers or lists. Whole numbers get the type `kind`."""
    values = values[:, 0] if values.shape[1:] == (1,) else values
    values = np.broadcast_to(values, (n, *values.shape[1:]))
    found: list[Any] = values.tolist()
    if kind is not float:
        whole = (values == np.rint(values)) & (np.abs(values) < 2**53)
        for i in np.flatnonzero(whole if values.ndim == 1 else whole.all(axis=1)).tolist():
            found[i] = kind(found[i]) if values.ndim == 1 else list(map(kind, found[i]))
    return found


def unwrapped(value: Any) -> Any:
    """The number in an array of length 1. Any other value is returned as it is."""
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf":
        return value.item() if value.dtype.kind in "bi" else float(value.item())
    return value


def _length(value: Any) -> int | None:
    if isinstance(value, np.ndarray):
        return value.size if value.ndim and value.dtype.kind in "biuf" else None
    return len(value) if isinstance(value, list) else None

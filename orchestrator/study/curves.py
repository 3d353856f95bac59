"""The operations of formulas that look along an array: indices, slices, `len`, `interp` and `trapezoid`.

Like those of `operations`, they take a value for each of n designs, or one value that all designs share.
"""

from collections.abc import Container, Sequence

import numpy as np

from orchestrator.study.operations import LengthError, Operation, aligned, as_array


def index(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`values[positions]`. The position may differ between designs, and an array of positions gives an array."""
    array, wanted = as_array(values), as_array(positions)
    size = array.shape[1]
    exists = (wanted == np.rint(wanted)) & (-size <= wanted) & (wanted < size)
    if wanted.size and not exists.any():
        raise LengthError(f"asks for the index {wanted.flat[0]:g} in an array of length {size}")
    found = np.where(exists, np.take_along_axis(array, np.where(exists, wanted, 0).astype(int), axis=1), np.nan)
    return found if positions.ndim == 2 else found[:, 0]


def slicing(given: Sequence[bool]) -> Operation:
    """The operation `values[start:stop:step]`. `given` says which bounds it takes, each the same for all designs."""

    def apply(values: np.ndarray, *bounds: np.ndarray) -> np.ndarray:
        numbers = iter(map(_whole_number, bounds))
        part = slice(*(next(numbers) if is_given else None for is_given in given))
        if part.step == 0:
            raise LengthError("has a slice with a step of 0")
        if values.ndim == 1 and np.isnan(values).all():  # no value, which must not become an empty array
            return values
        return as_array(values)[:, part]

    return apply


def _whole_number(bound: np.ndarray) -> int:
    if bound.ndim == 2 or (bound != bound[0]).any() or not bound[0].is_integer():
        raise LengthError("has a slice whose start, stop or step is not a whole number")
    return int(bound[0])


def _length(values: np.ndarray) -> np.ndarray:
    return np.full(1, float(values.shape[1])) if values.ndim == 2 else np.where(np.isnan(values), np.nan, 1.0)


def _interpolate(x: np.ndarray, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As `numpy.interp`, but a grid that does not ascend gives NaN."""
    at, (grid, values) = as_array(x), aligned(as_array(grid), as_array(values))
    ascends = (np.diff(grid, axis=1) >= 0).all(axis=1) & ~np.isnan(grid).any(axis=1)
    if not grid.shape[1] or not ascends.any():
        raise LengthError("needs positions in ascending order as the second argument of interp")
    if len(grid) == 1:
        passed = np.searchsorted(grid[0], at, side="right")
    else:
        rows = zip(grid, np.broadcast_to(at, (len(grid), at.shape[1])), strict=True)
        passed = np.array([np.searchsorted(own, wanted, side="right") for own, wanted in rows])
    left, right = np.maximum(passed - 1, 0), np.minimum(passed, grid.shape[1] - 1)
    x0, x1, y0, y1 = (np.take_along_axis(each, side, axis=1) for each in (grid, values) for side in (left, right))
    found = np.where((left == right) | (at == x0), y0, y0 + (y1 - y0) / (x1 - x0) * (at - x0))
    found = np.where(ascends[:, None] & ~np.isnan(at) & np.isfinite(found), found, np.nan)
    return found if x.ndim == 2 else found[:, 0]


def _trapezoid(*operands: np.ndarray) -> np.ndarray:
    """`trapezoid(y)` or `trapezoid(y, x)`, as in numpy. An empty array has no integral."""
    arrays = np.broadcast_arrays(*aligned(*map(as_array, operands)))
    area = np.asarray(np.trapezoid(arrays[0], arrays[1] if len(arrays) == 2 else None, axis=1))
    defined = np.isfinite(area) & np.isfinite(sum(arrays)).all(axis=1) & (arrays[0].shape[1] > 0)
    return np.where(defined, area, np.nan)


FUNCTIONS: dict[str, tuple[Operation, Container[int]]] = {
    "len": (_length, (1,)),
    "interp": (_interpolate, (3,)),
    "trapezoid": (_trapezoid, (1, 2)),
}
"""By name, each function and the numbers of arguments that it takes."""

"""Increasing maps that make an output more like a draw from a Gaussian process."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

_LARGEST = 1e100
_WIDTHS = (1.0, 0.2, 0.03, 0.003, 1e-4)  # the widths of a warp's linear part to try, as shares of the values' range
_NEARLY_ZERO = 1e-12  # a power that gives the logarithm, to within rounding


class Warp(NamedTuple):
    """Linear within about `width` of `anchor`. Beyond, distances are raised to `power`, or logarithms if that is 0."""

    anchor: float = 0.0
    width: float = 1.0
    power: float = 1.0

    def __call__(self, y: np.ndarray) -> np.ndarray:
        v = np.clip(y - self.anchor, -_LARGEST * self.width, _LARGEST * self.width) / self.width
        size = np.log1p(np.abs(v))
        return np.sign(v) * (np.expm1(self.power * size) / self.power if self.power else size)

    def invert(self, z: np.ndarray) -> np.ndarray:
        """The values whose warps are `z`."""
        size = np.log1p(self.power * np.abs(z)) / self.power if self.power else np.abs(z)
        return np.asarray(self.anchor + self.width * np.sign(z) * np.expm1(size.clip(max=math.log(_LARGEST))))

    def log_stretch(self, z: np.ndarray) -> np.ndarray:
        """The logarithm of dy/dz, at the warped values `z`."""
        size = np.log1p(self.power * np.abs(z)) / self.power if self.power else np.abs(z)
        return np.log(self.width) + (1 - self.power) * size


class WarpTensors:
    """The warps of many columns, followed by their standardisation, as differentiable maps of (..., n_columns)."""

    def __init__(self, warps: Sequence[Warp], offset: np.ndarray, scale: np.ndarray, device: torch.device) -> None:
        table = np.column_stack([np.reshape(warps, (-1, 3)), offset, scale])
        self._linear = bool((table[:, 2] == 1).all())
        table[:, 2] = np.where(table[:, 2] == 0, _NEARLY_ZERO, table[:, 2])
        self._anchor, self._width, self._power, self._offset, self._scale = torch.tensor(table.T.copy(), device=device)

    def scores(self, y: Tensor) -> Tensor:
        """Warp and standardise values in the user's units."""
        v = (y - self._anchor) / self._width
        if not self._linear:
            v = v.sign() * (self._power * v.abs().log1p()).expm1() / self._power
        return (v - self._offset) / self._scale

    def values(self, scores: Tensor) -> Tensor:
        """The inverse of `scores`."""
        z = self._offset.addcmul(self._scale, scores)
        return self._anchor.addcmul(self._width, z if self._linear else _Unwarp.apply(z, self._power))


class _Unwarp(torch.autograd.Function):
    """`Warp.invert` for an anchor of 0 and a width of 1. On a curve, autograd's slope would take most of a search."""

    @staticmethod
    def forward(ctx: Any, z: Tensor, power: Tensor) -> Tensor:
        product = z.abs().mul_(power)
        size = product.log1p().div_(power).clamp_max_(math.log(_LARGEST)).expm1_()
        if ctx.needs_input_grad[0]:
            ctx.save_for_backward((size + 1).div_(product.add_(1)))
        return size.copysign_(z)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient * ctx.saved_tensors[0], None


def spans_a_decade(y: np.ndarray) -> bool:
    """Whether the values have one sign, and the largest is over ten times the smallest in size."""
    return bool((y.min() > 0 or y.max() < 0) and np.abs(y).max() > 10 * np.abs(y).min())


def candidate_warps(y: np.ndarray) -> list[Warp]:
    """Warps for a long tail above, below and on both sides. The first is the one to use unless another is better.

    That is the plain logarithm if the values span a decade and have a long tail that it removes, and otherwise no warp.
    """
    low, high = float(y.min()), float(y.max())
    if low == high:
        return [Warp(low, abs(low) or 1.0)]
    span, middle = high - low, float(np.median(y))
    warps = [Warp(low, span)]
    warps += [Warp(anchor, span * width, power) for anchor in (low, high) for width in _WIDTHS for power in (0, 0.5)]
    if spread := float(np.median(np.abs(y - middle))):
        warps += [Warp(anchor, spread * width, 0) for anchor in (low, middle, high) for width in (1, 4)]
    if low > 0 or high < 0:
        logarithm, root = (Warp(0, 1e-3 * min(abs(low), abs(high)), power) for power in (0, 0.5))
        is_long_tailed = spans_a_decade(y) and _skewness(warps[0](y)) > max(_skewness(logarithm(y)), 1)
        warps = [logarithm, *warps, root] if is_long_tailed else [*warps, logarithm, root]
    elif size := float(np.median(np.abs(y))):  # a constraint matters most near its limit
        warps += [Warp(0, size * width, 0) for width in (0.1, 1)]
    return warps


def _skewness(y: np.ndarray) -> float:
    return abs(float((((y - y.mean()) / y.std()) ** 3).mean()))


def power_warps(y: np.ndarray) -> list[Warp]:
    """No warp at all; then the logarithm, root and square. None has a kink at the end of the data's range."""
    low, high = float(y.min()), float(y.max())
    warps = [Warp(low, high - low or abs(low) or 1.0)]
    if low > 0 or high < 0:
        return warps + [Warp(0, 1e-3 * min(abs(low), abs(high)), power) for power in (0, 0.5, 2)]
    return warps + [Warp(0, size, 0) for size in [float(np.median(np.abs(y)))] if size]


def rank_error(values: np.ndarray, guesses: np.ndarray) -> float:
    """The mean distance in ranks between each value and its guess."""
    levels = np.unique(values)
    ranks = np.arange(len(levels))
    return float(np.abs(np.interp(guesses, levels, ranks) - np.interp(values, levels, ranks)).mean())

"""Covariance functions for the Gaussian process."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor


class Kernel(Protocol):
    """A covariance of standardised outputs, written in torch so that it can be differentiated.

    A kernel holds no state: the process passes it `theta`, the vector of its hyperparameters. A leading axis of
    `theta`, for several outputs at once, becomes one of the covariance and the variance.
    """

    def start(self) -> np.ndarray:
        """`theta` before any tuning, (p,); or several, (k, p), each tried if those before it found only noise."""

    def bounds(self) -> np.ndarray:
        """The lowest and highest value of each hyperparameter, (p, 2). Equal bounds fix it."""

    def penalty(self, theta: Tensor) -> Tensor:
        """The negative logarithm of the prior density of `theta`, up to a constant."""

    def features(self, x: Tensor) -> Tensor:
        """What the covariance needs of each input, so that it is computed once for the training data."""

    def scales(self, theta: Tensor) -> tuple[Tensor, ...]:
        """What the covariance needs of `theta`, so that it is computed once for many predictions."""

    def covariance(self, scales: tuple[Tensor, ...], a: Tensor, b: Tensor) -> Tensor:
        """The covariance of each row of the features `a` with each row of `b`, (len(a), len(b))."""

    def variance(self, scales: tuple[Tensor, ...], x: Tensor) -> Tensor:
        """The prior variance at each row of the features `x`, (len(x),)."""


@dataclass(frozen=True)
class SquaredExponential(Kernel):
    """σ² exp(−r²/2) for inputs in the unit cube. `theta` is log σ², then the log length scales."""

    n_features: int
    ard: bool = True
    """One length scale for each feature, or else one for all."""
    spread: float = math.inf
    """The prior deviation of the log length scales about their own mean. By default every prior is flat."""

    def start(self) -> np.ndarray:
        return np.log([[1.0] + [self._diameter / part] * self._n_lengths for part in (2, 16)])

    def bounds(self) -> np.ndarray:
        return np.log([(1e-2, 1e4)] + [(1e-2, 1e2 * self._diameter)] * self._n_lengths)

    def penalty(self, theta: Tensor) -> Tensor:
        return ((theta[1:] - theta[1:].mean()) / self.spread).square().sum() / 2

    def features(self, x: Tensor) -> Tensor:
        return x - 0.5

    def scales(self, theta: Tensor) -> tuple[Tensor, ...]:
        return theta[..., :1], torch.exp(-theta[..., None, 1:])

    def covariance(self, scales: tuple[Tensor, ...], a: Tensor, b: Tensor) -> Tensor:
        log_variance, shrink = scales
        a, b = a * shrink, b * shrink
        # The exponent log σ² − |a|²/2 − |b|²/2 + a·b as one matrix product, which saves three passes over the matrix.
        own, other = (log_variance - a.square().sum(-1) / 2)[..., None], -b.square().sum(-1, keepdim=True) / 2
        left, right = torch.cat([a, own, torch.ones_like(own)], -1), torch.cat([b, torch.ones_like(other), other], -1)
        # Without the floor, far points give subnormal numbers, on which arithmetic is slow.
        return (left @ right.mT).clamp_min(-60.0).exp()

    def variance(self, scales: tuple[Tensor, ...], x: Tensor) -> Tensor:
        return scales[0].exp() * x.new_ones(len(x))

    @property
    def _n_lengths(self) -> int:
        return self.n_features if self.ard else 1

    @property
    def _diameter(self) -> float:
        return math.sqrt(max(self.n_features, 1))

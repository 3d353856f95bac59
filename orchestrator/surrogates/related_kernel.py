"""A kernel for results from several related sources, such as earlier versions of a simulator."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.kernels import Kernel
from orchestrator.surrogates.structured_kernel import MEAN_VARIANCE, StructuredKernel

# The mean and the standard deviation of log(τ/ρ). A source is presumed to be close until the truth says otherwise.
_PRIOR = math.log(0.15), 1.5
_BOUNDS = -7.0, 5.0


@dataclass(frozen=True)
class RelatedKernel(Kernel):
    """source(x) = ρ·truth(x) + τ·δ(x) + a constant, where δ is an independent draw from the truth's own prior.

    This is the intrinsic coregionalisation model (Bonilla, Chai and Williams, NIPS 2007) with ρ² + τ² = 1. A free
    amplitude would stand in for all the weights of `base` at once. A factor between the two is an offset in logarithms.

    An input has one more column for each source, with a 1 in that of its own. An input without these columns is of the
    truth. `theta` is that of `base`, and then each source's log(τ/ρ).
    """

    base: StructuredKernel
    n_sources: int

    def start(self) -> np.ndarray:
        return np.append(self.base.start(), [_PRIOR[0]] * self.n_sources)

    def bounds(self) -> np.ndarray:
        return np.vstack([self.base.bounds(), [_BOUNDS] * self.n_sources])

    def penalty(self, theta: Tensor) -> Tensor:
        own, discrepancy = theta.tensor_split([-self.n_sources], dim=-1)
        return self.base.penalty(own) + ((discrepancy - _PRIOR[0]) / _PRIOR[1]).square().sum(-1) / 2

    def features(self, x: Tensor) -> Tensor:
        n = self.base.n_features
        sources = x[:, n:] if x.shape[1] > n else x.new_zeros(len(x), self.n_sources)
        return torch.cat([self.base.features(x[:, :n]), sources], dim=1)

    def scales(self, theta: Tensor) -> tuple[Tensor, ...]:
        """Those of `base`, then ρ and τ²."""
        own, discrepancy = theta.tensor_split([-self.n_sources], dim=-1)
        share = (2 * discrepancy[..., None, :]).sigmoid()
        return *self.base.scales(own), (1 - share).sqrt(), share

    def covariance(self, scales: tuple[Tensor, ...], a: Tensor, b: Tensor) -> Tensor:
        n = self.n_sources
        between = self.link(scales, a)[..., None] * self.link(scales, b)[..., None, :]
        between = between + (a[:, -n:] * scales[-1]) @ b[:, -n:].T
        shared = self.base.covariance(scales[:-2], a[:, :-n], b[:, :-n])
        return between * shared + MEAN_VARIANCE * a[:, -n:] @ b[:, -n:].T

    def variance(self, scales: tuple[Tensor, ...], x: Tensor) -> Tensor:
        """Of the truth, since a source is never predicted."""
        return self.base.variance(scales[:-2], x[:, : -self.n_sources])

    def link(self, scales: tuple[Tensor, ...], features: Tensor) -> Tensor:
        """The ρ of each row, which is 1 for the truth."""
        return 1 + (features[:, -self.n_sources :] * (scales[-2] - 1)).sum(-1)

    def correlations(self, theta: np.ndarray) -> np.ndarray:
        """Of each source with the truth, (..., n_sources)."""
        return np.asarray(1 / np.hypot(1, np.exp(theta[..., -self.n_sources :])))

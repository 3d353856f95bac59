"""A sum of kernels, whose weights let the data say what kind of function an output is."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.kernels import Kernel

# The places in `theta`. After these come three entries for each feature, block by block: its deviation from the common
# log length scale, its deviation from the common log weight of the one-dimensional terms, and its bend.
MATERN, QUADRATIC, BOWL, SLOPES, CURVES, WAVES, DECAY, LENGTH = range(8)
_SHARED = 8
GLOBAL_TERMS = [QUADRATIC, BOWL, CURVES, WAVES]
"""The terms that carry a pattern across the whole range. Without them, the kernel is Matérn plus a linear trend."""
OFF = -30.0
"""The log weight of a term that is switched off. The prior does not count it, and tuning does not move it."""

MEAN_VARIANCE = 1.0  # results crowd where they are good, so their mean is a poor guess for anywhere else
_PRIOR_WIDTH = (4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 1.0, 1.0)  # of the shared entries. The data decide the terms' weights.
_LENGTH_SPREAD = 0.7  # a variable's length scale is expected within a factor of 2 of the common one
_WEIGHT_SPREAD = 1.5  # the same for its weight, which is a variance
_BEND_SPREAD = 0.5  # at this bend, the length scale is 2.7 times as long at one end of the range as at the other


@dataclass(frozen=True)
class StructuredKernel(Kernel):
    """Matérn-5/2 with a length scale for each feature, plus a full quadratic, plus a function of each feature alone.

    The quadratic favours no axes, and so fits a coupled optimum. The one-dimensional functions, each a parabola and a
    cosine series, are what can be learnt of many variables from few points. Length scales and weights are drawn to
    their common value by heavy-tailed priors, and the common length scale grows as √n (Hvarfner, Hellsten and Nardi,
    ICML 2024).

    The Matérn term sees each feature u, from -½ to ½, as u + tanh(bend)·u². So an output may change faster at one end
    of a range. This is the input warping of Snoek et al. (ICML 2014), with one parameter in place of their two.
    """

    n_features: int

    def features(self, x: Tensor) -> Tensor:
        """Points of the unit cube as the values of every basis function, of which the centred point comes first.

        A point that lacks the last features lies in the middle of those.
        """
        if x.shape[1] < self.n_features:
            x = torch.nn.functional.pad(x, (0, self.n_features - x.shape[1]), value=0.5)
        u = x - 0.5
        curves = u.square() - 1 / 12
        turns = math.pi * torch.arange(1, self._n_waves + 1, dtype=x.dtype, device=x.device)
        waves = (turns[:, None] * x[:, None, :]).cos().flatten(1)
        return torch.cat([u, curves, waves, curves.sum(1, keepdim=True)], dim=1)

    def start(self) -> np.ndarray:
        shared = [-1.0, -2.5, -2.5, -1.0, -2.0, -2.5, 3.0, math.log(0.4 * math.sqrt(self.n_features))]
        return np.concatenate([shared, np.zeros(3 * self.n_features)])

    def detailed_start(self) -> np.ndarray:
        """Hyperparameters for a smooth trend with small, short ripples."""
        theta = self.start()
        theta[[MATERN, LENGTH]] -= 4.0, 2.0
        return theta

    def bounds(self) -> np.ndarray:
        shared = [(-16.0, 6.0)] * 6 + [(0.0, 6.0), (-3.0, 4.0)]
        return np.vstack([shared, np.repeat([(-5.0, 5.0), (-10.0, 10.0), (-3.0, 3.0)], self.n_features, axis=0)])

    def penalty(self, theta: Tensor) -> Tensor:
        centre, width = _prior(self, theta.device)
        squares = ((theta - centre) / width).square().masked_fill(theta <= OFF, 0)
        shared, own, bends = squares.tensor_split([_SHARED, -self.n_features], dim=-1)
        return (shared.sum(-1) + bends.sum(-1)) / 2 + 2 * (own / 3).log1p().sum(-1)  # Student's t with ν = 3

    def scales(self, theta: Tensor) -> tuple[Tensor, ...]:
        n, theta = self.n_features, theta[..., None, :]
        size, (lengths, shares, bends) = theta[..., :DECAY].exp(), theta[..., _SHARED:].chunk(3, dim=-1)
        orders = torch.arange(1, self._n_waves + 1, dtype=theta.dtype, device=theta.device)
        waves = 2 * size[..., WAVES, None] * orders ** -theta[..., DECAY, None]
        # The factors give each basis function a variance of 1 over the cube.
        spectrum = torch.cat([12 * size[..., SLOPES, None], 180 * size[..., CURVES, None], waves], dim=-1)
        weights = (spectrum[..., None] * shares[..., None, :].exp()).flatten(-2)
        weights = torch.cat([weights, 180 * size[..., BOWL, None]], dim=-1) / n
        shrink = math.sqrt(5) * (-theta[..., LENGTH, None] - lengths).exp()
        return size[..., MATERN, None], size[..., QUADRATIC, None] * (12 / n) ** 2, weights, shrink, bends.tanh()

    def warped(self, scales: tuple[Tensor, ...], features: Tensor) -> Tensor:
        """The points as the Matérn term sees them, (..., n_points, n_features). Beyond the cube, no bend goes on."""
        (shrink, bends), u = scales[3:5], features[:, : self.n_features]
        return u.addcmul(bends, u.square().clamp_max(0.25)) * shrink

    def covariance(self, scales: tuple[Tensor, ...], a: Tensor, b: Tensor) -> Tensor:
        size, quadratic, weights = scales[:3]
        u, v = a[:, : self.n_features], b[:, : self.n_features]
        near, far = self.warped(scales, a), self.warped(scales, b)
        squares = near.square().sum(-1, keepdim=True) + far.square().sum(-1)[..., None, :] + (-2 * near) @ far.mT
        additive = (a * weights) @ b.T + MEAN_VARIANCE
        return additive.addcmul(size, matern(squares)).addcmul(quadratic, (u @ v.T).square())

    def variance(self, scales: tuple[Tensor, ...], x: Tensor) -> Tensor:
        size, quadratic, weights = scales[:3]
        squares = x.square()
        additive = weights[..., 0, :] @ squares.T + MEAN_VARIANCE
        return additive + size[..., 0] + quadratic[..., 0] * squares[:, : self.n_features].sum(1).square()

    @property
    def _n_waves(self) -> int:
        """A few hundred points cannot settle more than a few hundred terms."""
        return min(max(256 // self.n_features, 5), 14)


@cache
def _prior(kernel: StructuredKernel, device: torch.device) -> Tensor:
    """The centre and the width of each hyperparameter's prior, (2, p)."""
    spreads = np.repeat([_LENGTH_SPREAD, _WEIGHT_SPREAD, _BEND_SPREAD], kernel.n_features)
    return torch.tensor(np.array([kernel.start(), np.concatenate([_PRIOR_WIDTH, spreads])]), device=device)


def matern(squares: Tensor) -> Tensor:
    """(1 + r + r²/3) exp(−r) as a function of r²."""
    return _Matern.apply(squares)


class _Matern(torch.autograd.Function):
    """Autograd would find the slope slowly, and not at all at 0."""

    @staticmethod
    def forward(ctx: Any, squares: Tensor) -> Tensor:
        r = squares.clamp(0, 3600).sqrt_()  # the cap keeps clear of subnormal numbers, which are slow
        decay = r.neg().exp_()
        slope = decay.addcmul(r, decay)
        ctx.save_for_backward(slope)
        return slope.addcmul(r.square_(), decay, value=1 / 3)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return (gradient * ctx.saved_tensors[0]).mul_(-1 / 6)

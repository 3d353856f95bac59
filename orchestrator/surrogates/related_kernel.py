"""A kernel for results from related sources: earlier versions of a simulator, and cheap fidelity levels."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.kernels import Kernel
from orchestrator.surrogates.structured_kernel import DECAY, MEAN_VARIANCE, StructuredKernel

# Each source has four hyperparameters. A row gives the mean and the width of one's prior, and then its bounds.
_OF_SOURCE = np.array(
    [
        [math.log(0.15), 1.5, -7.0, 5.0],  # log(τ/ρ): a source is taken to be close until the truth says otherwise
        [0.0, 0.25, -2.5, 2.5],  # log(a): a coarse mesh or a changed constant seldom changes an output's size by half
        [-2.5, 6.0, -16.0, 0.0],  # the log variance of ε. It starts high, or the truth would get the noise of a source.
        [-2.0, 4.0, -14.0, -1.0],  # log(η/τ²). The tie to τ keeps an unrelated source from passing as a close one.
    ]
)
# The values to try for the first three. Their steps are about as fine as a few results of the truth can resolve.
_GRIDS = np.arange(-5.0, 2.5, 0.75), np.array([-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2]), np.array([-12.0, -6.0, -0.5])


@dataclass(frozen=True)
class RelatedKernel(Kernel):
    """source(x) = a·(ρ·truth(x) + τ·δ(x)) + a constant + ε, with ρ² + τ² = 1.

    This is the intrinsic coregionalisation model (Bonilla, Chai and Williams, NIPS 2007). δ is an independent draw
    from the truth's own prior, so ρ is the correlation of a noiseless source with the truth. The factor a is the
    source's scale, and ε is noise that the truth does not have, such as that of a simulation with few particles.

    The truth in turn gets a white term of the variance η. Without it, δ would have to pass through each of a few true
    results in many variables, and would swing widely between them.

    An input has one more column for each source, with a 1 in that of its own. An input without these columns is of the
    truth. `theta` is that of `base`, and then each row of `_OF_SOURCE` for all sources.
    """

    base: StructuredKernel
    n_sources: int

    def start(self) -> np.ndarray:
        return np.append(self.base.start(), self._of_sources[:, 0])

    def bounds(self) -> np.ndarray:
        return np.vstack([self.base.bounds(), self._of_sources[:, 2:]])

    def penalty(self, theta: Tensor) -> Tensor:
        own, *others = self._split(theta)
        discrepancy, scale, noise, white = (
            ((part - mean) / width).square() for part, (mean, width, _, _) in zip(others, _OF_SOURCE, strict=True)
        )
        # The scale has Student's t with ν = 3, so that clear evidence can move it far.
        return self.base.penalty(own) + ((discrepancy + noise + white) / 2 + 2 * (scale / 3).log1p()).sum(-1)

    def features(self, x: Tensor) -> Tensor:
        n = self.base.n_features
        sources = x[:, n:] if x.shape[1] > n else x.new_zeros(len(x), self.n_sources)
        return torch.cat([self.base.features(x[:, :n]), sources], dim=1)

    def scales(self, theta: Tensor) -> tuple[Tensor, ...]:
        """Those of `base` for the truth. Then η, (..., 1); and the variance of ε, a·ρ and a²·τ², (..., 1, n_sources).

        The amplitudes in `theta` are those of the average source, which has most of the results. A change of `a` then
        rescales only the truth, and need not be matched by a change of all amplitudes.
        """
        own, discrepancy, scale, noise, white = self._split(theta)
        own = torch.cat([own[..., :DECAY] - 2 * scale.mean(dim=-1, keepdim=True), own[..., DECAY:]], dim=-1)
        share, size = (2 * discrepancy[..., None, :]).sigmoid(), scale[..., None, :].exp()
        white = (white[..., None, :].exp() * share).amin(dim=-1)  # only what no source predicts
        of_sources = noise[..., None, :].exp(), size * (1 - share).sqrt(), size.square() * share
        return *self.base.scales(own), white, *of_sources

    def covariance(self, scales: tuple[Tensor, ...], a: Tensor, b: Tensor) -> Tensor:
        """ε and η are added only between a set of inputs and itself, that is, if `a` is `b`."""
        n = self.n_sources
        between = self.link(scales, a)[..., None] * self.link(scales, b)[..., None, :]
        between = between + (a[:, -n:] * scales[-1]) @ b[:, -n:].T
        shared = self.base.covariance(scales[:-4], a[:, :-n], b[:, :-n])
        total = (MEAN_VARIANCE * a[:, -n:] @ b[:, -n:].T).addcmul(between, shared)
        if a is not b:
            return total
        return total + torch.diag_embed((a[:, -n:] * scales[-3]).sum(-1) + (1 - a[:, -n:].sum(-1)) * scales[-4])

    def variance(self, scales: tuple[Tensor, ...], x: Tensor) -> Tensor:
        """Of the truth, since a source is never predicted."""
        return self.base.variance(scales[:-4], x[:, : -self.n_sources]) + scales[-4]

    def link(self, scales: tuple[Tensor, ...], features: Tensor) -> Tensor:
        """The factor a·ρ of each row of `features`, which is 1 for the truth: (..., n_rows)."""
        return 1 + (features[:, -self.n_sources :] * (scales[-2] - 1)).sum(-1)

    def relations(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ρ and the variance of ε, each (..., n_sources)."""
        discrepancy, _, noise, _ = np.split(np.exp(theta[..., len(self.base.start()) :]), len(_OF_SOURCE), axis=-1)
        return 1 / np.hypot(1, discrepancy), noise

    def grids(self) -> list[tuple[int, np.ndarray]]:
        """The places in `theta` of each source's noise, scale and discrepancy, with the values to try for each."""
        first, n = len(self.base.start()), self.n_sources
        return [(first + kind * n + source, _GRIDS[kind]) for source in range(n) for kind in (2, 1, 0)]

    @property
    def _of_sources(self) -> np.ndarray:
        return np.repeat(_OF_SOURCE, self.n_sources, axis=0)

    def _split(self, theta: Tensor) -> tuple[Tensor, ...]:
        return theta.tensor_split([-k * self.n_sources for k in range(len(_OF_SOURCE), 0, -1)], dim=-1)

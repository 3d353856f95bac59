"""Functions drawn from a posterior, at a cost that is linear in the points (Wilson et al., ICML 2020)."""

import math

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.gaussian_process import Posterior
from orchestrator.surrogates.related_kernel import RelatedKernel
from orchestrator.surrogates.structured_kernel import MEAN_VARIANCE, StructuredKernel, matern

_WAVES = 128  # random features for the Matérn term
_PRODUCTS = 48  # and for the quadratic


class SamplePaths:
    """A function for each column of `std_scales`, (n_outputs, n_paths), which multiplies its deviation from the mean.

    Each is a draw from the prior of a `StructuredKernel`, corrected to the data. The additive terms are exact. Values
    are scores. The discrepancy of a related source is not drawn, so the paths spread too little near its results.
    """

    def __init__(self, posterior: Posterior, rng: np.random.Generator, std_scales: np.ndarray) -> None:
        kernel, tensor = posterior.gp.kernel, posterior.gp.tensor
        inputs, link = posterior.inputs, posterior.noise.new_ones(1)
        if isinstance(kernel, RelatedKernel):
            link = kernel.link(posterior.scales, inputs)[:, None]
            inputs = inputs[:, : -kernel.n_sources]
            kernel = kernel.base
        assert isinstance(kernel, StructuredKernel)
        self._kernel, self._scales, n = kernel, posterior.scales, kernel.n_features
        size, quadratic, additive = posterior.scales[:3]
        self._centred, self._far = inputs[:, :n], kernel.warped(self._scales, inputs)
        self._far_squares = self._far.square().sum(-1)[:, None]

        # The spectrum is Student's t with ν = 5. Drawing from ν = 2 and weighting gives enough of its short waves,
        # which are all that dense data leave open.
        squares = rng.chisquare(2, _WAVES)
        self._frequencies = tensor(rng.standard_normal((n, _WAVES)) / np.sqrt(squares))
        self._phases = tensor(rng.uniform(0, 2 * math.pi, _WAVES))
        self._factors = tensor(rng.standard_normal((2, n, _PRODUCTS)))
        shares = tensor(2 * squares**1.5 / (squares**1.5).sum())

        def draw(variances: Tensor, count: int) -> Tensor:
            normal = rng.standard_normal((*std_scales.shape, count)) * std_scales[..., None]
            return tensor(normal) * variances.sqrt()

        self._of_waves, self._of_products = draw(size * shares, _WAVES), draw(quadratic / _PRODUCTS, _PRODUCTS)
        of_terms, offsets = draw(additive, inputs.shape[1]), draw(size.new_tensor(MEAN_VARIANCE), 1)
        waves, products = self._random_features(self._centred, self._far)
        prior = self._of_waves @ waves.mT + self._of_products @ products.T + of_terms @ inputs.T + offsets
        prior = link * prior + draw(posterior.noise[:, None, None], len(inputs))
        weights = link * (posterior.weights - posterior.solve(prior)).mT.contiguous()
        self._of_terms = of_terms + additive * (weights @ inputs)
        self._offsets = offsets + MEAN_VARIANCE * weights.sum(dim=2, keepdim=True)
        self._of_materns, self._of_squares = size * weights, quadratic * weights

    def each(self, x: Tensor) -> Tensor:
        """Each function at its own row of `x`: (n_paths, n_outputs). Differentiable."""
        pairs = self._basis_and_weights(x)
        return sum(((basis * weights).sum(dim=-1) for basis, weights in pairs), self._offsets[..., 0]).T

    def everywhere(self, x: Tensor) -> Tensor:
        """Each function at every row of `x`: (n_paths, len(x), n_outputs)."""
        return sum((weights @ basis.mT for basis, weights in self._basis_and_weights(x)), self._offsets).permute(
            1, 2, 0
        )

    def _basis_and_weights(self, x: Tensor) -> list[tuple[Tensor, Tensor]]:
        terms = self._kernel.features(x)
        u, near = terms[:, : self._kernel.n_features], self._kernel.warped(self._scales, terms)
        squares = torch.baddbmm(near.square().sum(-1, keepdim=True) + self._far_squares, near, self._far.mT, alpha=-2)
        waves, products = self._random_features(u, near)
        return [
            (terms, self._of_terms),
            (matern(squares), self._of_materns),
            ((u @ self._centred.T).square(), self._of_squares),
            (waves, self._of_waves),
            (products, self._of_products),
        ]

    def _random_features(self, u: Tensor, warped: Tensor) -> tuple[Tensor, Tensor]:
        left, right = u @ self._factors
        return (warped @ self._frequencies + self._phases).cos(), left * right

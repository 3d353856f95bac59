"""What cross-validation and the propagation of errors ask of the posterior of one output."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.gaussian_process import Posterior

_CHUNK = 512  # points at a time, so that their covariances stay in the cache


class Inference:
    """The posterior of a single output, for arrays of points, (n, n_features). Outputs are given as scores."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self._gp = posterior, posterior.gp
        self.noise = float(posterior.noise[0]) ** 0.5
        """The standard deviation of the noise."""

    def scores(self, values: np.ndarray) -> np.ndarray:
        """From values in the output's own unit, (n,)."""
        return self.posterior.scores(values[:, None])[:, 0]

    @torch.no_grad()
    def means(self, x: np.ndarray) -> np.ndarray:
        """The mean at each point, (n,)."""
        return torch.cat([self.posterior.mean(part)[:, 0] for part in self._gp.tensor(x).split(_CHUNK)]).cpu().numpy()

    @torch.no_grad()
    def marginals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of a new observation at each point, which includes the noise."""
        means, variances = zip(*map(self.posterior, self._gp.tensor(x).split(_CHUNK)), strict=True)
        return torch.cat(means)[:, 0].cpu().numpy(), (torch.cat(variances)[:, 0] + self.noise**2).sqrt().cpu().numpy()

    @torch.no_grad()
    def draws(self, x: np.ndarray, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` functions from the posterior, less its mean and without noise: (n, len(x))."""
        features = self._gp.kernel.features(self._gp.tensor(x))
        cross = self._covariance(self.posterior.inputs, features)
        explained = torch.linalg.solve_triangular(self.posterior.factor[0], cross, upper=False)
        values, vectors = torch.linalg.eigh(self._covariance(features, features) - explained.T @ explained)
        return rng.standard_normal((n, len(x))) @ (vectors * values.clamp_min(0).sqrt()).T.cpu().numpy()

    @torch.no_grad()
    def marginals_without(self, x: np.ndarray, groups: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """As `marginals`, but for each point without its own group of the training rows, by block inversion."""
        (means, deviations), factor = self.marginals(x), self.posterior.factor[0]
        cross = self._covariance(self.posterior.inputs, self._gp.kernel.features(self._gp.tensor(x)))
        shares = torch.cholesky_solve(cross, factor).T.cpu().numpy()  # of each row in each prediction
        inverse, weights = torch.cholesky_inverse(factor).cpu().numpy(), self.posterior.weights[0, :, 0].cpu().numpy()
        for i, rows in enumerate(groups):
            lost = np.linalg.solve(inverse[np.ix_(rows, rows)], shares[i, rows])
            means[i] -= lost @ weights[rows]
            deviations[i] = np.sqrt(deviations[i] ** 2 + max(lost @ shares[i, rows], 0))
        return means, deviations

    def _covariance(self, a: Tensor, b: Tensor) -> Tensor:
        return self._gp.kernel.covariance(self.posterior.scales, a, b)[0]

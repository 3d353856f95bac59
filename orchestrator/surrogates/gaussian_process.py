"""Gaussian process regression (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006)."""

import math

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from orchestrator.surrogates.kernels import Kernel

_START_NOISE = 0.05
_PLATEAU = math.log(2 * math.pi * math.e) / 2 - 0.05  # just under the loss of calling it all noise, where slopes vanish
_JITTERS = (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)  # relative to the mean of the diagonal


class GaussianProcess:
    """An exact process for one output, in float64, whose prior mean is the mean of the data.

    Outputs are standardised inside and come back in their own units. `tune` learns the hyperparameters, `condition`
    takes the data to predict from, and `fit` does both. Nothing here is random.

    `theta` holds the kernel's hyperparameters, then the logarithm of the noise variance. `noise` bounds that variance,
    in units of the variance of the outputs.
    """

    def __init__(self, kernel: Kernel, *, noise: tuple[float, float] = (1e-6, 1.0), device: str = "cpu") -> None:
        self.kernel = kernel
        self.device = torch.device(device)
        self._bounds = np.vstack([kernel.bounds(), np.log(noise)])
        start_noise = np.log(np.clip(_START_NOISE, *noise))
        self._starts = [np.append(start, start_noise) for start in np.atleast_2d(kernel.start())]
        self.theta = self._starts[0].copy()
        self._conditioned = False

    @property
    def noise(self) -> float:
        """The share of the variance of the outputs that counts as noise."""
        return math.exp(self.theta[-1])

    def fit(self, x: np.ndarray, y: np.ndarray, iterations: int = 50) -> None:
        self.tune(x, y, iterations)
        self.condition(x, y)

    def tune(self, x: np.ndarray, y: np.ndarray, iterations: int = 50) -> float:
        """Maximise the marginal likelihood times the kernel's prior, and return its logarithm for standardised `y`.

        L-BFGS-B goes on from the last hyperparameters, unless the kernel's start explains the data better. While it
        ends no better than white noise, it tries the next start. Predictions do not change until the next `condition`.
        """
        inputs, targets = self._tensor(x), self._tensor(_standardise(y)[0])
        loss = self._loss(self.theta, inputs, targets)
        if not targets.any():  # a constant says nothing about length scales
            return -loss * len(y)
        warm = [self.theta] if loss < min(self._loss(self._starts[0], inputs, targets), _PLATEAU) else []
        for start in warm + self._starts:
            found = minimize(
                self._loss_and_gradient,
                start,
                args=(inputs, targets),
                jac=True,
                method="L-BFGS-B",
                bounds=self._bounds,
                options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5, "gtol": 1e-4},
            )
            if (reached := self._loss(found.x, inputs, targets)) < loss:
                self.theta, loss = found.x, reached
            if loss < _PLATEAU:
                break
        return -loss * len(y)

    def condition(self, x: np.ndarray, y: np.ndarray, pending: np.ndarray | None = None) -> None:
        """Predict from the inputs `x`, (n, n_features), and their outputs `y`, (n,).

        `pending` inputs count as observed at the predicted mean: they shrink the deviation and leave the mean alone.
        """
        x = np.array(x, dtype=np.float64)
        pending = x[:0] if pending is None else np.array(pending, dtype=np.float64)
        targets, self._offset, self._scale = _standardise(y)
        theta = self._tensor(self.theta)
        self._kernel_theta = theta[:-1]
        self._inputs = self._tensor(np.vstack([x, pending]))
        self._factor = _cholesky(self._gram(theta, self._inputs))
        # The leading block of a Cholesky factor is the factor of the leading block.
        self._weights = _solve(self._factor[: len(x), : len(x)], self._tensor(targets))
        self._conditioned = True

    def posterior(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation of the noise-free output at each row of `x`, differentiable in `x`."""
        if not self._conditioned:
            raise RuntimeError("the Gaussian process has no data: call fit or condition first")
        cross = self.kernel.covariance(self._kernel_theta, x, self._inputs)
        mean = cross[:, : len(self._weights)] @ self._weights
        whitened = torch.linalg.solve_triangular(self._factor, cross.T, upper=False)
        variance = self.kernel.variance(self._kernel_theta, x) - whitened.square().sum(0)
        return self._offset + self._scale * mean, self._scale * variance.clamp_min(1e-14).sqrt()

    def predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`posterior`, for arrays."""
        with torch.inference_mode():
            mean, deviation = self.posterior(self._tensor(x))
        return mean.cpu().numpy(), deviation.cpu().numpy()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), dtype=torch.float64, device=self.device)

    def _gram(self, theta: Tensor, x: Tensor) -> Tensor:
        covariance = self.kernel.covariance(theta[:-1], x, x)
        return covariance.diagonal_scatter(covariance.diagonal() + theta[-1].exp())

    def _loss(self, point: np.ndarray, x: Tensor, y: Tensor) -> float:
        theta = self._tensor(point)
        factor = _cholesky(self._gram(theta, x))
        return float(_surprise(factor, _solve(factor, y), y) + self.kernel.penalty(theta[:-1])) / len(y)

    def _loss_and_gradient(self, point: np.ndarray, x: Tensor, y: Tensor) -> tuple[float, np.ndarray]:
        """Per data point, since L-BFGS-B takes the bare gradient as its first step."""
        with torch.enable_grad():
            theta = self._tensor(point).requires_grad_()
            gram, penalty = self._gram(theta, x), self.kernel.penalty(theta[:-1])
            factor = _cholesky(gram.detach())
            weights = _solve(factor, y)
            # Eq. 5.9 gives the slope along the matrix, so autograd need not go back through the factorisation.
            slope = torch.cholesky_inverse(factor).addr_(weights, weights, alpha=-1)
            (gradient,) = torch.autograd.grad(gram.flatten() @ slope.T.flatten() / 2 + penalty, theta)
        return float(_surprise(factor, weights, y) + penalty.detach()) / len(y), gradient.cpu().numpy() / len(y)


def _standardise(y: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Standard scores, their offset and their scale."""
    if not len(y) or not np.isfinite(y).all():
        raise ValueError("a Gaussian process needs at least one output, and only finite ones")
    peak = float(np.abs(y).max()) or 1.0  # divided out first, or the squares of 1e200 and 1e-200 are lost
    unit = np.asarray(y, dtype=np.float64) / peak
    mean, spread = float(unit.mean()), float(unit.std()) or 1.0
    return (unit - mean) / spread, mean * peak, spread * peak


def _cholesky(gram: Tensor) -> Tensor:
    """The lower factor, with the least jitter that it takes."""
    for jitter in _JITTERS:
        padded = gram.diagonal_scatter(gram.diagonal() + jitter * gram.diagonal().mean()) if jitter else gram
        factor, failed = torch.linalg.cholesky_ex(padded)
        if not failed:
            return factor
    raise ValueError("the kernel's matrix is not positive definite: check the kernel, and that the inputs are finite")


def _solve(factor: Tensor, y: Tensor) -> Tensor:
    half = torch.linalg.solve_triangular(factor, y[:, None], upper=False)
    return torch.linalg.solve_triangular(factor.T, half, upper=True)[:, 0]


def _surprise(factor: Tensor, weights: Tensor, y: Tensor) -> Tensor:
    """The negative log marginal likelihood (Eq. 2.30)."""
    return y @ weights / 2 + factor.diagonal().log().sum() + len(y) * math.log(2 * math.pi) / 2

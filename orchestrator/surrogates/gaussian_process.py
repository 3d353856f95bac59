"""Gaussian process regression (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006)."""

import math

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from orchestrator.surrogates.kernels import Kernel

_START_NOISE = 0.05
_ABSENT = 1e12  # the noise variance of a missing value, so that it has no weight
PLATEAU = math.log(2 * math.pi * math.e) / 2 - 0.05  # just under the loss of calling it all noise, where slopes vanish
_JITTERS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0)  # in units of the variance of the outputs


class GaussianProcess:
    """A batch of independent, exact Gaussian processes in float64: one for each output of the same inputs.

    It holds the hyperparameters only, and `Posterior` adds the data. Nothing here is random. Each row of `theta` holds
    the kernel's hyperparameters, then the logarithm of the noise variance. `noise` bounds that variance, in units of
    the variance of the outputs.

    Several outputs may share a process, as neighbouring points of a curve do. They then share its hyperparameters and
    one factorisation, which is the separable model of Conti and O'Hagan (J. Stat. Plan. Inference 140(3), 2010).
    """

    def __init__(
        self, kernel: Kernel, n_outputs: int = 1, *, noise: tuple[float, float] = (1e-6, 1.0), device: str = "cpu"
    ) -> None:
        self.kernel = kernel
        self.device = torch.device(device)
        self._bounds = np.vstack([kernel.bounds(), np.log(noise)])
        start_noise = np.log(np.clip(_START_NOISE, *noise))
        self._starts = [np.append(start, start_noise) for start in np.atleast_2d(kernel.start())]
        self.theta = np.tile(self._starts[0], (n_outputs, 1))
        self.widths = np.ones(n_outputs, dtype=np.int64)
        """How many consecutive outputs each process has."""

    def tensor(self, array: np.ndarray) -> Tensor:
        """A copy on the device of this process."""
        return torch.tensor(np.ascontiguousarray(array), dtype=torch.float64, device=self.device)

    def warp(self, y: np.ndarray) -> np.ndarray:
        """The outputs as the process models them: here, unchanged."""
        return y

    def by_process(self, y: np.ndarray) -> list[np.ndarray]:
        """The columns of each process."""
        return np.split(y, self.widths.cumsum()[:-1], axis=1)

    def blocks(self, scores: np.ndarray) -> tuple[Tensor, Tensor]:
        """The outputs by process, padded with zeros, (n_processes, n, width); and the extra noise of each row.

        A row in which a process has a NaN is missing from that process.
        """
        parts, blocks = self.by_process(scores), np.zeros((len(self.widths), len(scores), self.widths.max()))
        for block, part in zip(blocks, parts, strict=True):
            block[:, : part.shape[1]] = part
        absent = np.asarray(np.isnan(blocks).any(axis=2))
        return self.tensor(np.where(absent[..., None], 0.0, blocks)), self.tensor(_ABSENT * absent)

    def tune(self, x: np.ndarray, y: np.ndarray, iterations: int = 50) -> np.ndarray:
        """Maximise the marginal likelihood times the kernel's prior, for each column of `y`, (n, n_outputs).

        Returns the logarithm of that product for each standardised output.
        """
        features, losses = self.kernel.features(self.tensor(x)), np.empty(len(self.theta))
        for j, column in enumerate(self.warp(y).T):
            self.theta[j], losses[j] = self._minimise(self.theta[j], features, self.tensor(_scores(column)), iterations)
        return -losses * len(y)

    def _minimise(self, theta: np.ndarray, x: Tensor, y: Tensor, iterations: int) -> tuple[np.ndarray, float]:
        """L-BFGS-B from `theta` or from the kernel's start. If the fit takes all for noise, try the next start."""
        loss = self._loss(theta, x, y)
        if not y.any():  # a constant says nothing about length scales
            return theta, loss
        warm = [theta] if loss < min(self._loss(self._starts[0], x, y), PLATEAU) else []
        for start in warm + self._starts:
            found = self._descend(start, x, y, iterations)
            if (reached := self._loss(found, x, y)) < loss:
                theta, loss = found, reached
            if loss < PLATEAU:
                break
        return theta, loss

    def _descend(self, start: np.ndarray, x: Tensor, y: Tensor, iterations: int) -> np.ndarray:
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5, "gtol": 1e-4}
        found = minimize(
            self._loss_and_gradient, start, (x, y), "L-BFGS-B", jac=True, bounds=self._bounds, options=options
        )
        return np.asarray(found.x)

    def _gram(self, theta: Tensor, x: Tensor) -> Tensor:
        covariance = self.kernel.covariance(self.kernel.scales(theta[:-1]), x, x)
        return covariance.diagonal_scatter(covariance.diagonal() + theta[-1].exp())

    def _loss(self, point: np.ndarray, x: Tensor, y: Tensor) -> float:
        theta = self.tensor(point)
        factor = _cholesky(self._gram(theta, x))
        return float(_negative_log_likelihood(factor, _solve(factor, y), y) + self.kernel.penalty(theta[:-1])) / len(y)

    def _loss_and_gradient(self, point: np.ndarray, x: Tensor, y: Tensor) -> tuple[float, np.ndarray]:
        """Both are divided by the number of data points, since L-BFGS-B takes the gradient as its first step."""
        with torch.enable_grad():
            theta = self.tensor(point).requires_grad_()
            gram, penalty = self._gram(theta, x), self.kernel.penalty(theta[:-1])
            factor = _cholesky(gram.detach())
            weights = _solve(factor, y)
            # Eq. 5.9 gives the slope along the matrix, so autograd need not go back through the factorisation.
            slope = torch.cholesky_inverse(factor).addr_(weights, weights, alpha=-1)
            (gradient,) = torch.autograd.grad(gram.flatten() @ slope.T.flatten() / 2 + penalty, theta)
        loss = _negative_log_likelihood(factor, weights, y) + penalty.detach()
        return float(loss) / len(y), gradient.cpu().numpy() / len(y)


class Posterior:
    """`gp` given the outputs `y` at the inputs `x`. The prior mean is the mean of the data.

    It works in scores: the warped outputs less `offset`, over `scale`. NaN in `y` marks a missing value.
    """

    def __init__(self, gp: GaussianProcess, x: np.ndarray, y: np.ndarray) -> None:
        self.gp = gp
        self.offset, self.scale = standardisation(gp.warp(y))
        theta = gp.tensor(gp.theta)
        self.noise = theta[:, -1].exp()
        """The variance of each process's noise."""
        self.scales = gp.kernel.scales(theta[:, :-1])
        self.inputs = self._observed = gp.kernel.features(gp.tensor(x))
        """The features of the data, and then of the pending points."""
        self._blocks, self._absent = gp.blocks(self.scores(y))
        self.factor = self._factorise(self._covariance(self.inputs, self.inputs) + torch.diag_embed(self._absent))
        self._weights = torch.cholesky_solve(self._blocks, self.factor)
        filled = np.flatnonzero(np.arange(gp.widths.max()) < gp.widths[:, None])
        self._filled = slice(None) if np.ptp(gp.widths) == 0 else torch.tensor(filled, device=gp.device)

    @property
    def weights(self) -> Tensor:
        """The weight of each row of `inputs` in the posterior mean, (n_outputs, n, 1)."""
        return torch.nn.functional.pad(self._weights, (0, 0, 0, len(self.inputs) - len(self._observed)))

    def scores(self, y: np.ndarray) -> np.ndarray:
        """The scores of outputs, of which the last columns may be missing."""
        return (self.gp.warp(y) - self.offset[: y.shape[1]]) / self.scale[: y.shape[1]]

    def residuals(self) -> np.ndarray:
        """The leave-one-out errors of the scores, (n, n_outputs). Call it before `condition_on_pending`."""
        errors = self._weights / torch.cholesky_inverse(self.factor).diagonal(dim1=1, dim2=2)[..., None]
        return self._by_output(errors.masked_fill(self._absent[..., None] > 0, math.nan)).cpu().numpy()

    def innovations(self) -> Tensor:
        """The data with the correlation between rows removed, (n, n_outputs). That between outputs remains.

        Call it before `condition_on_pending`.
        """
        return self._by_output(self.factor.mT @ self._weights)

    def condition_on_pending(self, x: Tensor) -> None:
        """Count these points as observed at the posterior mean, which shrinks the variance around them."""
        new = self.gp.kernel.features(x)
        below = self._whiten(self._covariance(new, self.inputs)).mT
        corner = self._factorise(self._covariance(new, new) - below @ below.mT)
        above = torch.nn.functional.pad(self.factor, (0, len(x)))
        self.factor = torch.cat([above, torch.cat([below, corner], dim=2)], dim=1)
        self.inputs = torch.cat([self.inputs, new])

    def mean(self, x: Tensor) -> Tensor:
        """The mean alone, (n, n_features) to (n, n_outputs)."""
        return self._by_output(self._covariance(self.gp.kernel.features(x), self._observed) @ self._weights)

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Each output's mean, and each process's variance without noise. Differentiable in `x`."""
        features = self.gp.kernel.features(x)
        cross = self._covariance(features, self.inputs)
        variance = self.gp.kernel.variance(self.scales, features) - self._whiten(cross).square().sum(1)
        return self._by_output(cross[..., : len(self._observed)] @ self._weights), variance.clamp_min(1e-12).T

    @torch.no_grad()
    def predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation as arrays, in the units of the warped outputs."""
        mean, variance = self(self.gp.tensor(x))
        return self.offset + self.scale * mean.cpu().numpy(), self.scale * variance.sqrt().cpu().numpy()

    def solve(self, rows: Tensor) -> Tensor:
        """The inverse covariance of `inputs` times each row, as columns. `cholesky_solve` would copy the factor."""
        return torch.linalg.solve_triangular(self.factor.mT, self._whiten(rows), upper=True)

    def _by_output(self, blocks: Tensor) -> Tensor:
        """From (n_processes, n, width) to (n, n_outputs)."""
        return blocks.transpose(0, 1).flatten(1)[:, self._filled]

    def _covariance(self, a: Tensor, b: Tensor) -> Tensor:
        return self.gp.kernel.covariance(self.scales, a, b)

    def _whiten(self, cross: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.factor, cross.mT, upper=False)

    def _factorise(self, covariance: Tensor) -> Tensor:
        return _cholesky(covariance + torch.diag_embed(self.noise[:, None].expand(covariance.shape[:2])))


def standardisation(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of each column, without its NaNs. A constant has the deviation 1."""
    present = ~np.isnan(y)
    present[0] |= ~present.any(axis=0)
    y = np.where(np.isnan(y), 0.0, y)
    low, high = y.min(axis=0, where=present, initial=np.inf), y.max(axis=0, where=present, initial=-np.inf)
    unit = np.ldexp(1.0, np.frexp(np.abs(y).max(axis=0))[1])  # or the squares of 1e200 and 1e-200 are lost
    mean, deviation = y.mean(axis=0, where=present), (y / unit).std(axis=0, where=present) * unit
    return np.where(low < high, mean, low), np.where(low < high, deviation, 1.0)


def _scores(y: np.ndarray) -> np.ndarray:
    if not len(y) or not np.isfinite(y).all():
        raise ValueError("a Gaussian process needs at least one output, and only finite ones")
    unit = np.asarray(y, dtype=np.float64) / (float(np.abs(y).max()) or 1.0)
    return (unit - unit.mean()) / (unit.std() or 1.0)


def _cholesky(gram: Tensor) -> Tensor:
    """The lower factor of a matrix, or of each in a batch, with the least jitter that it takes."""
    for jitter in _JITTERS:
        factor, failed = torch.linalg.cholesky_ex(gram)
        if not failed.any():
            return factor
        gram = gram + torch.diag_embed(jitter * (failed > 0)[..., None].expand(gram.shape[:-1]))
    raise ValueError("the kernel's matrix is not positive definite: check the kernel, and that the inputs are finite")


def _solve(factor: Tensor, y: Tensor) -> Tensor:
    half = torch.linalg.solve_triangular(factor, y[:, None], upper=False)
    return torch.linalg.solve_triangular(factor.T, half, upper=True)[:, 0]


def _negative_log_likelihood(factor: Tensor, weights: Tensor, y: Tensor) -> Tensor:
    """Eq. 2.30 of Rasmussen and Williams."""
    return y @ weights / 2 + factor.diagonal().log().sum() + len(y) * math.log(2 * math.pi) / 2

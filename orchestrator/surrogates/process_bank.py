"""Gaussian processes for several outputs of the same points, which predict together."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.gaussian_process import GaussianProcess
from orchestrator.surrogates.structured_kernel import StructuredKernel
from orchestrator.surrogates.warping import Warp, candidate_warps

_NOISE = (1e-7, 1.0)
_ITERATIONS = 20
_WARP_PRICE = 0.8  # a warp must cut the error to this share of that without one


class ProcessBank:
    """What is learnt of each output and kept: its warp and its hyperparameters."""

    def __init__(self, kernel: StructuredKernel, n_outputs: int, device: str) -> None:
        self.kernel = kernel
        self._process = GaussianProcess(kernel, noise=_NOISE, device=device)
        self.theta = np.tile(self._process.theta, (n_outputs, 1))
        self.warps = [Warp()] * n_outputs

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), dtype=torch.float64, device=self._process.device)

    def choose_warps(self, x: np.ndarray, y: np.ndarray) -> None:
        """For each column of `y`, the warp under which each value, left out in turn, is put nearest to its rank.

        The likelihood would not do: it rewards any warp that stretches a plateau, such as an output's floor.
        """
        for j, factor in enumerate(Posterior(self, x, y).factor):
            warps = candidate_warps(y[:, j])
            z = np.column_stack([warp(y[:, j]) for warp in warps])
            inverse = torch.cholesky_inverse(factor).cpu().numpy()
            guesses = z - inverse @ (z - z.mean(axis=0)) / inverse.diagonal()[:, None]  # Rasmussen and Williams, 5.12
            cost = np.array([_rank_error(*pair) for pair in zip(z.T, guesses.T, strict=True)])
            cost[0] *= _WARP_PRICE
            self.warps[j] = warps[int(cost.argmin())]

    def warp(self, y: np.ndarray) -> np.ndarray:
        """`y` may lack the last outputs."""
        return np.column_stack([warp(column) for warp, column in zip(self.warps, y.T, strict=False)])

    def tune(self, x: np.ndarray, y: np.ndarray) -> None:
        expanded = self.kernel.expand(self.tensor(x)).cpu().numpy()
        for j, column in enumerate(self.warp(y).T):
            self._process.theta = self.theta[j].copy()
            self._process.tune(expanded, column, _ITERATIONS)
            self.theta[j] = self._process.theta

    def state_dict(self) -> dict[str, Any]:
        return {"theta": self.theta.copy(), "warps": np.array(self.warps, dtype=np.float64)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.theta = np.array(state["theta"])
        self.warps = [Warp(*row) for row in state["warps"].tolist()]


class Posterior:
    """A bank's processes, given the outputs `y` at `x`. It predicts standard scores of the warped outputs."""

    def __init__(self, bank: ProcessBank, x: np.ndarray, y: np.ndarray) -> None:
        self.bank = bank
        warped = bank.warp(y)
        self.offset = warped.mean(axis=0)
        self.scale = np.where(np.ptp(warped, axis=0) > 0, warped.std(axis=0), 1.0)
        theta = bank.tensor(bank.theta)
        self.noise = theta[:, -1].exp()
        """The variance of each output's noise."""
        self._scales = bank.kernel.scales(theta[:, :-1])
        self._inputs = self._observed = bank.kernel.expand(bank.tensor(x))
        self.factor = self._factorise(self._covariance(self._inputs, self._inputs))
        scores = bank.tensor(self.scores(y).T)[..., None]
        self._weights = torch.cholesky_solve(scores, self.factor)

    def scores(self, y: np.ndarray) -> np.ndarray:
        """`y` may lack the last outputs."""
        return (self.bank.warp(y) - self.offset[: y.shape[1]]) / self.scale[: y.shape[1]]

    def residuals(self) -> np.ndarray:
        """Each score less its prediction from all the others, (n, n_outputs). Call it before `expect`."""
        return (self._weights[..., 0] / torch.cholesky_inverse(self.factor).diagonal(dim1=1, dim2=2)).T.cpu().numpy()

    def expect(self, x: Tensor) -> None:
        """Count these points as observed at the predicted mean, which shrinks the deviation around them."""
        new = self.bank.kernel.expand(x)
        below = self._whiten(self._covariance(new, self._inputs)).mT
        corner = self._factorise(self._covariance(new, new) - below @ below.mT)
        above = torch.nn.functional.pad(self.factor, (0, len(x)))
        self.factor = torch.cat([above, torch.cat([below, corner], dim=2)], dim=1)
        self._inputs = torch.cat([self._inputs, new])

    def mean(self, x: Tensor) -> Tensor:
        """(n, n_features) to (n, n_outputs)."""
        return (self._covariance(self.bank.kernel.expand(x), self._observed) @ self._weights)[..., 0].T

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean, and the variance without noise."""
        expanded = self.bank.kernel.expand(x)
        cross = self._covariance(expanded, self._inputs)
        variance = self.bank.kernel.within(self._scales, expanded) - self._whiten(cross).square().sum(1)
        return (cross[..., : len(self._observed)] @ self._weights)[..., 0].T, variance.clamp_min(1e-12).T

    def _covariance(self, a: Tensor, b: Tensor) -> Tensor:
        return self.bank.kernel.between(self._scales, a, b)

    def _whiten(self, cross: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.factor, cross.mT, upper=False)

    def _factorise(self, gram: Tensor) -> Tensor:
        """With the noise, and with ten times more for as long as rounding defeats an output."""
        noise = self.noise
        for _ in range(8):
            factor, failed = torch.linalg.cholesky_ex(gram + torch.diag_embed(noise[:, None].expand(gram.shape[:2])))
            if not failed.any():
                return factor
            noise = torch.where(failed > 0, 10 * noise, noise)
        raise ValueError("the kernel's matrix is not positive definite: check that the inputs are finite")


def _rank_error(values: np.ndarray, guesses: np.ndarray) -> float:
    levels = np.unique(values)
    ranks = np.arange(len(levels))
    return float(np.abs(np.interp(guesses, levels, ranks) - np.interp(values, levels, ranks)).mean())

"""Warped Gaussian processes (Snelson, Rasmussen and Ghahramani, NIPS 2003), all tuned at once on the device."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.descent import descend
from orchestrator.surrogates.gaussian_process import PLATEAU, GaussianProcess, Posterior, standardisation
from orchestrator.surrogates.related_kernel import RelatedKernel
from orchestrator.surrogates.structured_kernel import GLOBAL_TERMS, OFF, StructuredKernel
from orchestrator.surrogates.warping import Warp, candidate_warps, power_warps, rank_error

_NOISE = (1e-7, 1.0)  # the bounds of its variance, in units of the output's
_SLIGHT_NOISE = math.log(1e-5)
_LOG_BAYES_FACTOR = 4.0  # what the global terms must gain. On the photoinjector, chance gave them up to 3.
_FIRST_STEP = 1.0  # in the logarithms of the hyperparameters
_REQUIRED_GAIN = 0.8  # a warp must cut the error to this share of that without one
_JUDGED_COLUMNS = 3  # of a process, by which its warp is chosen
# Below it, a source would only pull the hyperparameters away from the truth's. The prior on ρ lifts an unrelated source
# to about 0.6 while the truth has ten results.
_LEAST_CORRELATION = 0.65
_FEWEST_FOR_VARIANCE = 10  # results of a source. Fewer cannot tell its noise from its signal.

Candidates = Callable[[np.ndarray], list[Warp]]


class WarpedGP(GaussianProcess):
    """Models each output after an increasing map that makes it more like a draw from a Gaussian process.

    `widths` is the number of outputs, or how many of them each process has. NaN marks a missing output. With
    `n_sources`, the inputs are those of `RelatedKernel`.
    """

    def __init__(self, kernel: StructuredKernel, widths: int | Sequence[int], device: str, n_sources: int = 0) -> None:
        widths = [1] * widths if isinstance(widths, int) else widths
        related = RelatedKernel(kernel, n_sources) if n_sources else kernel
        super().__init__(related, len(widths), noise=_NOISE, device=device)
        self.widths = np.array(widths, dtype=np.int64)
        self.warps = [Warp()] * len(widths)
        """One for each process."""
        self.correlations = np.ones((len(widths), n_sources))
        """Of each source's results with the truth, as the last `fit` found them."""
        self._base = kernel

    @property
    def trusted(self) -> np.ndarray:
        """Whether each process learns from each source, (n_processes, n_sources)."""
        return self.correlations > _LEAST_CORRELATION

    def warp(self, y: np.ndarray) -> np.ndarray:
        """The warped outputs, of which the last columns may be missing."""
        return np.hstack([warp(part) for warp, part in zip(self.warps, self.by_process(y), strict=True)])

    def fit(self, x: np.ndarray, y: np.ndarray, steps: int, candidates: Candidates | None = candidate_warps) -> None:
        """Choose the warps, tune the hyperparameters, and decide which sources to trust."""
        if candidates:  # A warp with a kink at the best value would bend a source that lies elsewhere out of shape.
            self.choose_warps(x, self._trusted_only(x, y), power_warps if self.trusted.any() else candidates)
        self.tune(x, y, steps)
        if isinstance(self.kernel, RelatedKernel):
            self._tune_on_grids(x, y, [*self.kernel.grids(), (-1, np.array([_SLIGHT_NOISE]))])
            self.tune(x, y, steps // 2)
            self.correlations = self._correlations(x, y, self.kernel)
            if not self.trusted.all():
                self.tune(x, self._trusted_only(x, y), steps)

    def posterior(self, x: np.ndarray, y: np.ndarray) -> Posterior:
        """Given the results of the truth and of the trusted sources."""
        return Posterior(self, x, self._trusted_only(x, y))

    def choose_warps(self, x: np.ndarray, y: np.ndarray, candidates: Candidates = candidate_warps) -> None:
        """For each process, the warp under which each value, left out in turn, is put nearest to its rank.

        The likelihood would not do: it rewards any warp that stretches a plateau, such as an output's floor.
        """
        inverses = torch.cholesky_inverse(Posterior(self, x, y).factor).cpu().numpy()
        for j, (part, inverse) in enumerate(zip(self.by_process(y), inverses, strict=True)):
            if not len(rows := np.flatnonzero(~np.isnan(part).any(axis=1))):
                continue
            part, inverse = part[rows], inverse[np.ix_(rows, rows)]
            warps, judged = candidates(part.ravel()), part[:, :: math.ceil(part.shape[1] / _JUDGED_COLUMNS)]
            z = np.hstack([warp(judged) for warp in warps])
            guesses = z - inverse @ (z - z.mean(axis=0)) / inverse.diagonal()[:, None]  # Rasmussen and Williams, 5.12
            cost = np.reshape([rank_error(*pair) for pair in zip(z.T, guesses.T, strict=True)], (len(warps), -1)).sum(1)
            cost[0] *= _REQUIRED_GAIN
            self.warps[j] = warps[int(cost.argmin())]

    def tune(self, x: np.ndarray, y: np.ndarray, iterations: int = 50) -> np.ndarray:
        """As in `GaussianProcess`. A process starts afresh if it takes all for noise, or if that fits better."""
        loss = _Loss(self, x, y, np.arange(len(self.theta)))
        theta, fresh = self.tensor(self.theta), self.tensor(np.tile(self._starts[0], (len(self.theta), 1)))
        with torch.no_grad():
            before = loss(theta)
            warm = before < loss(fresh).clamp_max(PLATEAU)
        return self._descend_all(loss, torch.where(warm[:, None], theta, fresh), before, iterations)

    def choose_terms(self, x: np.ndarray, y: np.ndarray, iterations: int) -> None:
        """Give each process the kernel's global terms only if its data clearly show such a pattern.

        Terms that merely fit chance make confident predictions far from the results, and mislead the search.
        """
        loss, start = _Loss(self, x, self._trusted_only(x, y), np.arange(len(self.theta))), self.theta.copy()
        is_off = start[:, GLOBAL_TERMS[0]] <= OFF
        start[:, GLOBAL_TERMS] = np.where(is_off[:, None], self._starts[0][GLOBAL_TERMS], OFF)
        handicap = np.where(is_off, -_LOG_BAYES_FACTOR, _LOG_BAYES_FACTOR) / loss.n_rows
        with torch.no_grad():
            to_beat = loss(self.tensor(self.theta)) + self.tensor(handicap)
        self._descend_all(loss, self.tensor(start), to_beat, iterations)

    def retune_as_detail(self, x: np.ndarray, y: np.ndarray, processes: np.ndarray, iterations: int) -> None:
        """Tune those of these processes that have noise again, from short length scales, and keep the better fit.

        Ripples on a large trend are first taken for noise, and no slope leads from there to short length scales.
        """
        if len(noisy := processes[self.theta[processes, -1] >= _SLIGHT_NOISE]):
            loss, start = _Loss(self, x, self._trusted_only(x, y), noisy), self.theta[noisy]
            with torch.no_grad():
                before = loss(self.tensor(start))
            detailed = self._base.detailed_start()
            start[:, : len(detailed)], start[:, -1] = detailed, _SLIGHT_NOISE
            self._descend_all(loss, self.tensor(start), before, iterations)

    def state_dict(self) -> dict[str, Any]:
        """The hyperparameters, the warps and the trust in the sources."""
        warps = np.array(self.warps, dtype=np.float64)
        return {"theta": self.theta.copy(), "warps": warps, "correlations": self.correlations}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned. In formats 1 and 2, the kernel has no bends before the noise."""
        theta, self.correlations = np.array(state["theta"]), np.array(state.get("correlations", self.correlations))
        self.theta = np.insert(theta, [-1] * (self.theta.shape[1] - theta.shape[1]), 0.0, axis=1)
        self.warps = [Warp(*row) for row in state["warps"].tolist()]

    def _correlations(self, x: np.ndarray, y: np.ndarray, kernel: RelatedKernel) -> np.ndarray:
        """Each source's ρ, lowered by the share of its variance that is noise. Where nothing varies, it stays ρ."""
        rho, noise = kernel.relations(self.theta[:, :-1])
        noise, warped = noise + np.exp(self.theta[:, -1:]), self.warp(y)
        offset, scale = standardisation(warped)
        for j, scores in enumerate(self.by_process((warped - offset) / scale)):
            for k, of_source in enumerate(x[:, self._base.n_features :].T > 0):
                own = scores[of_source & ~np.isnan(scores).any(axis=1)]
                if len(own) >= _FEWEST_FOR_VARIANCE and np.nan_to_num(scores).any():
                    rho[j, k] *= math.sqrt(1 - noise[j, k] / max(own.var(axis=0).mean(), noise[j, k]))
        return rho

    @torch.no_grad()
    def _tune_on_grids(self, x: np.ndarray, y: np.ndarray, grids: list[tuple[int, np.ndarray]]) -> None:
        """Try each value for one hyperparameter after the other, and keep the best.

        Only the few results of the truth say how a source relates to it, so a descent stops far from the best values.
        """
        loss, theta = _Loss(self, x, y, np.arange(len(self.theta))), self.tensor(self.theta)
        for column, grid in grids:
            trials = theta.repeat(len(grid) + 1, 1, 1)  # (n_values + 1, n_processes, p); the last is today's
            trials[:-1, :, column] = self.tensor(grid[:, None])
            best = torch.stack([loss(trial) for trial in trials]).argmin(dim=0, keepdim=True)
            theta[:, column] = trials[..., column].gather(0, best)[0]
        self.theta = theta.cpu().numpy()

    def _descend_all(self, loss: "_Loss", start: Tensor, before: Tensor, steps: int) -> np.ndarray:
        lower, upper = torch.where(start <= OFF, OFF, self.tensor(self._bounds.T)[:, None])
        found, after = descend(loss, start, lower, upper, steps, _FIRST_STEP)
        table = torch.column_stack([found, after, before.nan_to_num(math.inf)]).cpu().numpy()
        better = (table[:, -2] < table[:, -1]) & loss.varies
        self.theta[loss.processes[better]] = table[better, :-2]
        return np.asarray(-np.where(better, table[:, -2], table[:, -1]) * loss.n_rows)

    def _trusted_only(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.trusted.all():
            return y
        distrusted = x[:, self._base.n_features :] @ ~self.trusted.T > 0
        return np.where(np.repeat(distrusted, self.widths, axis=1), np.nan, y)


class _Loss:
    """The negative log posterior of the hyperparameters of these processes, (k, p), for each data point: (k,).

    The outputs of one process count as one, since neighbouring points of a curve are far from independent.
    """

    def __init__(self, gp: WarpedGP, x: np.ndarray, y: np.ndarray, processes: np.ndarray) -> None:
        warped = gp.warp(y)
        offset, scale = standardisation(warped)
        parts = gp.by_process(scores := (warped - offset) / scale)
        n_varying = np.array([np.nan_to_num(part).any(axis=0).sum() for part in parts])
        self.processes, self.varies = processes, n_varying[processes] > 0  # a constant says nothing of length scales
        self.n_rows = np.array([(~np.isnan(parts[j]).any(axis=1)).sum() for j in processes]).clip(1)
        blocks, absent = gp.blocks(scores / np.repeat(n_varying.clip(1), gp.widths) ** 0.5)
        self._y, self._absent = blocks[processes.tolist()], absent[processes.tolist()]
        self._kernel, self._features, self._n = gp.kernel, gp.kernel.features(gp.tensor(x)), gp.tensor(self.n_rows)

    def __call__(self, theta: Tensor) -> Tensor:
        gram = self._kernel.covariance(self._kernel.scales(theta[:, :-1]), self._features, self._features)
        noise = theta[:, -1:].exp()
        with torch.no_grad():
            factor, failed = torch.linalg.cholesky_ex(gram + torch.diag_embed(noise + self._absent))
            factor = factor + torch.diag_embed((failed > 0)[:, None].expand(self._absent.shape))  # keeps it invertible
            weights = torch.cholesky_solve(self._y, factor)
            volume = (factor.diagonal(dim1=1, dim2=2).log() * (self._absent == 0)).sum(dim=1)
            value = ((self._y * weights).sum(dim=(1, 2)) + self._n * math.log(2 * math.pi)) / 2 + volume  # eq. 2.30
            value = value.masked_fill(failed > 0, math.inf)
        if theta.requires_grad:
            # Eq. 5.9 gives the slope along the matrix, so autograd need not go back through the factorisation.
            slope = torch.cholesky_inverse(factor).baddbmm_(weights, weights.mT, alpha=-1)
            linear = (gram * slope).sum(dim=(1, 2)) + (noise * slope.diagonal(dim1=1, dim2=2)).sum(dim=1)
            value = value + (linear - linear.detach()) / 2
        return (value + self._kernel.penalty(theta[:, :-1])) / self._n

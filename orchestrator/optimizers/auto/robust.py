"""Objectives and constraints under the tolerances, from the surrogate alone.

Daulton et al., Robust multi-objective Bayesian optimization under input noise, ICML 2022, likewise push a fixed set of
errors through the posterior. Here the risk measure is the mean for an objective, and the yield for the constraints.
"""

import math

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import qmc
from torch import Tensor

from orchestrator.optimizers.auto.outputs import OutputModel, OutputPosterior
from orchestrator.optimizers.auto.steps import stepped_limits
from orchestrator.optimizers.auto.training_data import Samples
from orchestrator.surrogates.warping import WarpTensors

_PAIRS = 16  # of opposite errors, for a search
_MOST_AT_ONCE = 2**22  # values of the terms or covariances, in one tensor
_AIM = 0.75  # the search allows this share of the failed builds, since the front is judged with more care


def normal_errors(n_pairs: int, n_errors: int) -> np.ndarray:
    """Evenly spread standard normal errors, (2·n_pairs, n_errors), with the exact mean and variance."""
    half = ndtri(qmc.Sobol(n_errors, rng=0).random(n_pairs))
    left, _, right = np.linalg.svd(half, full_matrices=False)
    half = left @ right  # uncorrelated, as far as there are enough of them
    return np.vstack([half, -half]) / np.sqrt(np.square(half).mean(axis=0))


class RobustPosterior(OutputPosterior):
    """An objective is its mean under the tolerances. A constraint is a quantile, set by the wanted yield.

    The quantile is that of a normal distribution, whose variance includes the model's own uncertainty.
    """

    def __init__(self, model: OutputModel, samples: Samples) -> None:
        super().__init__(model, samples)
        assert model.space.tolerances is not None
        self._space, self._tolerances, m = model.space, model.space.tolerances, model.space.n_obj
        self._errors = normal_errors(_PAIRS, self._tolerances.n_errors)
        self._quantile = -ndtri(_AIM * (1 - self._tolerances.level))
        self._all_warps = WarpTensors(self.warps, self.offset, self.scale, model.direct.device)
        g = samples.complete.y[:, m:]
        self._zeros, self._limits = (
            self._tensor(self.scores(np.append(np.zeros(m), limits)[None])[0, m:])
            for limits in (np.zeros(g.shape[1]), stepped_limits(g))
        )
        # A constraint that has never varied says nothing, unless it is a formula.
        self._ignored = self._tensor((np.ptp(g, axis=0) == 0) & ~np.isin(m + np.arange(g.shape[1]), model.known)) > 0
        self._own_noise, self.noise = self.noise, torch.zeros_like(self.noise)
        self._cost = len(samples.x) * len(model.simulated) + 32 * sum(model.layout.lengths)  # of one point

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """As in `OutputPosterior`. The variance is the part that a simulation of the design itself would remove."""
        size = max(_MOST_AT_ONCE // (self._cost * len(self._errors)), 1)
        means, variances = zip(*map(self._robust, x.split(size)), strict=True)
        return torch.cat(means)[None], torch.cat(variances)

    def mean(self, x: Tensor) -> Tensor:
        """The robust objectives and constraints as scores, (n, n_columns)."""
        return self(x)[0][0] if len(x) else x.new_zeros(0, len(self.noise))

    def complete(self, x: Tensor, direct: Tensor, directions: Tensor | None = None) -> Tensor:
        """As in `OutputPosterior`. A sampled function deviates from the robust mean as from the nominal one."""
        nominal = super().complete(x, self.direct.mean(x))
        return super().complete(x, direct, directions) - nominal + self.mean(x)

    @torch.no_grad()
    def builds(self, point: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one design: the mean of each objective over these errors, and each build's chance to be feasible."""
        x, m = self._tensor(self._space.encode(self._tolerances.perturb(point[None], errors)[:, 0])), self._space.n_obj
        parts = zip(*map(super().__call__, x.split(max(_MOST_AT_ONCE // self._cost, 1))), strict=True)
        means, variances = (torch.cat(part, dim=-2) for part in parts)
        margins = (self._limits - means[..., m:]) / (variances + self._own_noise)[:, m:].sqrt()
        chances = torch.special.ndtr(margins.masked_fill(self._ignored, math.inf)).prod(dim=2).mean(dim=0)
        return self._all_warps.values(means)[..., :m].mean(dim=(0, 1)).cpu().numpy(), chances.cpu().numpy()

    def _robust(self, x: Tensor) -> tuple[Tensor, Tensor]:
        space, m = self._space, self._space.n_obj
        errors = np.vstack([np.zeros(self._errors.shape[1]), self._errors])
        points = self._tolerances.perturb(space.decode(x.detach().cpu().numpy()), errors)
        moved = self._tensor(space.encode(points.reshape(-1, points.shape[2]))).view(len(errors), len(x), -1)
        slope = torch.nn.functional.pad(x - x.detach(), (0, moved.shape[2] - x.shape[1]))  # 0, but with the gradient
        means, variances = super().__call__((moved + slope).flatten(0, 1))
        means, variances = means.unflatten(1, moved.shape[:2]), variances.unflatten(0, moved.shape[:2])
        removable = variances[0] + means[:, 0].var(dim=0, correction=0)
        builds = means[:, 1:].flatten(0, 1)  # (n_samples · n_errors, n, n_columns)
        objectives = self._all_warps.scores(self._all_warps.values(builds).mean(dim=0))[:, :m]
        if builds.shape[2] == m:
            return objectives, removable
        of_tolerances = means[:, 1:].mean(dim=0).var(dim=0, correction=0)
        total = builds.var(dim=0, correction=0) + variances[1:].mean(dim=0)
        deviation = (torch.maximum(total - removable, of_tolerances) + self._own_noise + 1e-12)[:, m:].sqrt()
        margins = ((self._limits - builds.mean(dim=0)[:, m:]) / deviation).masked_fill(self._ignored, 1e3)
        # The constraints share the failed builds. Near the quantile, a normal tail falls by about this factor per unit.
        decay = abs(self._quantile) + 0.5
        sharing = (-decay * margins.clamp_min(self._quantile)).logsumexp(dim=1, keepdim=True) / decay
        sharing = sharing + margins.clamp_min(self._quantile).amin(dim=1, keepdim=True)
        constraints = self._zeros + deviation * (self._quantile + sharing - margins)
        return torch.cat([objectives, constraints], dim=1), removable

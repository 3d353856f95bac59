"""What is predicted of a point: its objectives in two ways, its constraints, and whether it will fail."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.auto.frame import Frame, distances, n_positions
from orchestrator.optimizers.auto.joint_paths import JointPaths
from orchestrator.optimizers.auto.outputs import ITERATIONS, MOST_TO_TUNE, OutputModel, OutputPosterior
from orchestrator.optimizers.auto.robust import RobustPosterior
from orchestrator.optimizers.auto.training_data import TrainingData
from orchestrator.optimizers.common.space import Space
from orchestrator.surrogates.gaussian_process import Posterior
from orchestrator.surrogates.structured_kernel import StructuredKernel
from orchestrator.surrogates.success import labelled, log_success
from orchestrator.surrogates.warped_gp import WarpedGP

_LEAST_ERROR_RATIO = 0.25  # of the best predicted objective to the worst, for the distance model to be used
_PIVOTS = 64  # pending points that are drawn before the variance is computed again


class Models:
    """The Gaussian processes' warps and hyperparameters, which last from one proposal to the next."""

    def __init__(self, space: Space, kernel: type[StructuredKernel], device: str) -> None:
        self.space = space
        self.outputs = OutputModel(space, kernel, device)
        self.distance = WarpedGP(kernel(space.n_features + n_positions(space.n_obj)), 1, device)
        self.success = WarpedGP(kernel(space.n_features), 1, device)
        self._by_key: dict[str, Any] = {"outputs": self.outputs, "depth": self.distance, "success": self.success}
        self.has_distance = False
        """False while one objective is known far better than another. A point's position then gives its distance away,
        and a GP with the position as an input is overconfident."""

    def move_to(self, device: str) -> None:
        """Compute on this device from now on. No tensor is kept between proposals, so none has to move."""
        self.outputs.device = device
        for gp in filter(None, (self.outputs.direct, self.outputs.terms, self.distance, self.success)):
            gp.device = torch.device(device)

    def tune(self, data: TrainingData, *, warp: bool) -> None:
        """Learn the hyperparameters again, and with `warp` the warps too."""
        self.outputs.fit(data.samples, warp=warp)
        own, m = data.samples.complete.thinned(MOST_TO_TUNE), self.space.n_obj
        all_direct = all(j >= m for j in self.outputs.known + self.outputs.composite)
        self.has_distance = m > 1 and all_direct and not (self.space.tolerances or self.outputs.uses_priors)
        if self.has_distance:
            posterior = OutputPosterior(self.outputs, own)
            errors = np.median(np.abs(posterior.direct.residuals()[:, :m]), axis=0)
            self.has_distance = bool(errors.min() > _LEAST_ERROR_RATIO * errors.max())
        if self.has_distance:
            frame = Frame(posterior.scores(own.y[:, :m]))
            self.distance.tune(*frame.training_set(self.space.encode(own.x)), ITERATIONS)
        if len(data.failed):
            self.success.tune(*_outcomes(self.space, own.x, data.failed), ITERATIONS)

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values, under the keys that released checkpoints have."""
        return {"banks": {key: gp.state_dict() for key, gp in self._by_key.items()}, "has_depth": self.has_distance}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self.has_distance = state["has_depth"]
        for key, saved in state["banks"].items():
            self._by_key[key].load_state_dict(saved)


class JointPosterior:
    """The posteriors of all the models. It takes encoded points, and gives standard scores of the warped outputs."""

    def __init__(self, models: Models, data: TrainingData, *, distance: bool) -> None:
        self.space = models.space
        self.tensor = models.success.tensor
        kind, own = RobustPosterior if self.space.tolerances else OutputPosterior, data.samples.complete
        self.outputs = kind(models.outputs, data.samples)
        self._frame = Frame(self.outputs.scores(own.y[:, : self.space.n_obj]))
        x = self.space.encode(own.x)
        self._distance = Posterior(models.distance, *self._frame.training_set(x)) if distance else None
        self._success = None
        self.pending = self.space.encode(data.x[:0])
        """The encoded points that have no result yet."""
        if len(data.failed):
            self._success = Posterior(models.success, *_outcomes(self.space, own.x, data.failed))
            self._shrink_around(self.space.encode(data.failed))  # or they would stay tempting for ever

    def condition_on_pending(self, points: np.ndarray, rng: np.random.Generator, most: int) -> None:
        """Count these points as observed at the posterior mean: the kriging believer of Ginsbourger et al. (2010).

        All of them join the front, but only `most` shrink the variance. These are drawn to represent the others, by
        randomly pivoted Cholesky factorisation (Chen, Epperly, Tropp and Webber, arXiv:2207.06503).
        """
        encoded = self.space.encode(points)
        self.pending = np.vstack([self.pending, encoded])
        while len(encoded) > most > 0:
            encoded, count = rng.permutation(encoded), min(most, _PIVOTS)
            variance = self.outputs.direct(self.tensor(encoded[: 8 * count]))[1].cpu().numpy()
            rows = np.argsort(rng.exponential(size=len(variance)) / (variance / variance.mean(axis=0)).sum(axis=1))
            self._shrink_around(encoded[rows[:count]])
            encoded, most = np.delete(encoded, rows[:count], axis=0), most - count
        if most and len(encoded):
            self._shrink_around(encoded)

    def means(self, encoded: np.ndarray, *, by_distance: bool) -> np.ndarray:
        """The posterior means alone, (n, n_columns), which cost less than `predict`."""
        x = self.tensor(encoded)
        mean, m = self.outputs.mean(x), self.space.n_obj
        if by_distance and self._distance is not None:
            offsets, inputs = self._frame.locate(x, mean[:, :m])
            mean[:, :m] = offsets + distances(self._distance, self._distance.mean(inputs))
        return mean.cpu().numpy()

    def sample(self, rng: np.random.Generator, std_scales: np.ndarray, *, by_distance: bool) -> JointPaths:
        """A function from the posterior for each of `std_scales`, as in `SamplePaths`."""
        return JointPaths(self.outputs, self._distance if by_distance else None, self._frame, rng, std_scales)

    def predict(self, x: Tensor, *, by_distance: bool) -> tuple[Tensor, Tensor]:
        """The objectives and then the constraints, as the mixture of `OutputPosterior`.

        With `by_distance`, the objectives' own GPs predict only the position along the front. A further GP predicts the
        distance to the front, with that position as one more input. Variables that only move a design along the front
        then do not hide those that bring it nearer.
        """
        if not by_distance or self._distance is None:
            return self.outputs(x)
        m = self.space.n_obj
        if self.space.n_simulated_con:
            mean, variance = self.outputs(x)
        else:
            mean = (variance := self.outputs.mean(x))[None]
        offsets, inputs = self._frame.locate(x, mean[0, :, :m])
        distance, spread = self._distance(inputs)
        objectives = (offsets + distances(self._distance, distance)).expand(len(mean), -1, -1)
        return (
            torch.cat([objectives, mean[..., m:]], dim=2),
            torch.cat([float(self._distance.scale[0]) ** 2 * spread.expand(-1, m), variance[:, m:]], dim=1),
        )

    def log_success(self, x: Tensor) -> Tensor:
        """The log probability of success, (n,)."""
        return x.new_zeros(len(x)) if self._success is None else log_success(self._success, x)

    def _shrink_around(self, encoded: np.ndarray) -> None:
        x = self.tensor(encoded)
        self.outputs.condition_on_pending(x)
        if self._distance is not None:
            self._distance.condition_on_pending(self._frame.locate(x, self.outputs.mean(x)[:, : self.space.n_obj])[1])


def _outcomes(space: Space, succeeded: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return labelled(space.encode(succeeded[:, : space.n_var]), space.encode(failed))

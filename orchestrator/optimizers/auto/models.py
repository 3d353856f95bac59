"""What is predicted of a point: its objectives in two ways, its constraints, and whether it will fail."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.auto.evidence import Evidence
from orchestrator.optimizers.space import Space
from orchestrator.surrogates.process_bank import Posterior, ProcessBank
from orchestrator.surrogates.structured_kernel import StructuredKernel

_LOPSIDED = 0.25  # the least error of an objective's process, over the greatest


class Models:
    """The lasting part: warps and hyperparameters."""

    def __init__(self, space: Space, kernel: type[StructuredKernel], device: str) -> None:
        self.space = space
        self.outputs = ProcessBank(kernel(space.n_features), space.n_obj + space.n_con, device)
        self.depth = ProcessBank(kernel(space.n_features + _n_positions(space.n_obj)), 1, device)
        self.success = ProcessBank(kernel(space.n_features), 1, device)
        self.has_depth = False
        """False while one objective is known far better than another. A point's position then gives its depth away,
        and a process that is told the position is sure of what it cannot know."""

    def tune(self, evidence: Evidence, *, warp: bool) -> None:
        x, y = self.space.encode(evidence.x), np.hstack([evidence.f, evidence.g])
        if warp:
            self.outputs.choose_warps(x, y)
        self.outputs.tune(x, y)
        posterior = Posterior(self.outputs, x, y)
        errors = np.median(np.abs(posterior.residuals()[:, : self.space.n_obj]), axis=0)
        self.has_depth = len(errors) > 1 and bool(errors.min() > _LOPSIDED * errors.max())
        if self.has_depth:
            self.depth.tune(*_Frame(posterior.scores(evidence.f)).training_set(x))
        if len(evidence.failed):
            self.success.tune(*_outcomes(self.space, evidence))

    def state_dict(self) -> dict[str, Any]:
        banks = {name: getattr(self, name).state_dict() for name in ("outputs", "depth", "success")}
        return {"banks": banks, "has_depth": self.has_depth}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.has_depth = state["has_depth"]
        for name, saved in state["banks"].items():
            getattr(self, name).load_state_dict(saved)


class Forecast:
    """The models given the evidence. It takes encoded points, and gives standard scores of the warped outputs."""

    def __init__(self, models: Models, evidence: Evidence, *, depth: bool) -> None:
        self.space = models.space
        self.tensor = models.outputs.tensor
        x = self.space.encode(evidence.x)
        self.outputs = Posterior(models.outputs, x, np.hstack([evidence.f, evidence.g]))
        self._frame = _Frame(self.outputs.scores(evidence.f))
        self._depth = Posterior(models.depth, *self._frame.training_set(x)) if depth else None
        self._success = None
        self.expected = x[:0]
        """The points that are on their way."""
        if len(evidence.failed):
            self._success = Posterior(models.success, *_outcomes(self.space, evidence))
            self._shrink_around(self.space.encode(evidence.failed))  # or they would stay tempting for ever

    def expect(self, points: np.ndarray) -> None:
        if len(points):
            self.expected = np.vstack([self.expected, self.space.encode(points)])
            self._shrink_around(self.space.encode(points))

    def predict(self, x: Tensor, *, by_depth: bool) -> tuple[Tensor, Tensor]:
        """The means and variances of the objectives and then the constraints, (n, n_obj + n_con).

        `by_depth`, the objectives' own processes say only where along the front a point lands. Its depth, the mean of
        its scores, comes from a process that is given that position. Whatever merely moves a point along the front,
        however roughly, then no longer hides what brings it nearer.
        """
        if not by_depth or self._depth is None:
            return self.outputs(x)
        m = self.space.n_obj
        if self.space.n_con:
            mean, variance = self.outputs(x)
        else:
            mean = variance = self.outputs.mean(x)
        offsets, inputs = self._frame.locate(x, mean[:, :m])
        depth, doubt = self._depth(inputs)
        scale, offset = float(self._depth.scale[0]), float(self._depth.offset[0])
        return (
            torch.cat([offsets + (offset + scale * depth), mean[:, m:]], dim=1),
            torch.cat([scale**2 * doubt.expand(-1, m), variance[:, m:]], dim=1),
        )

    def log_success(self, x: Tensor) -> Tensor | float:
        """Failures at random are noise to this process, so they lower the chance everywhere alike."""
        if self._success is None:
            return 0.0
        mean, variance = self._success(x)
        even = float(self._success.scores(np.zeros((1, 1)))[0, 0])
        return torch.special.log_ndtr((mean - even) / (variance + self._success.noise).sqrt())[:, 0]

    def _shrink_around(self, encoded: np.ndarray) -> None:
        x = self.tensor(encoded)
        self.outputs.expect(x)
        if self._depth is not None:
            self._depth.expect(self._frame.locate(x, self.outputs.mean(x)[:, : self.space.n_obj])[1])


class _Frame:
    """Objectives' scores as a depth, which is their mean, and a position, which is their offsets from it."""

    def __init__(self, scores: np.ndarray) -> None:
        self._depth = scores.mean(axis=1, keepdims=True)
        self._position = (scores - self._depth)[:, : _n_positions(scores.shape[1])]
        self._low, self._span = self._position.min(axis=0), np.ptp(self._position, axis=0).clip(1e-9)

    def training_set(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.hstack([x, (self._position - self._low) / self._span]), self._depth

    def locate(self, x: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
        """The offsets, and the inputs of the process for the depth."""
        offsets = scores - scores.mean(dim=1, keepdim=True)
        position = (offsets[:, : len(self._low)] - x.new_tensor(self._low)) / x.new_tensor(self._span)
        return offsets, torch.cat([x, position.clamp(0, 1)], dim=1)


def _n_positions(n_obj: int) -> int:
    """Of two offsets, one says all."""
    return n_obj if n_obj > 2 else 1


def _outcomes(space: Space, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    labels = np.repeat([1.0, -1.0], [len(evidence.x), len(evidence.failed)])
    return space.encode(np.vstack([evidence.x, evidence.failed])), labels[:, None]

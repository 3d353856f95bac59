"""The coordinates of the distance model."""

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.gaussian_process import Posterior


class Frame:
    """Objectives' scores as a distance to the front (their mean) and a position along it (their offsets from that)."""

    def __init__(self, scores: np.ndarray) -> None:
        self.n_obj, self._distance = scores.shape[1], scores.mean(axis=1, keepdims=True)
        self._position = (scores - self._distance)[:, : n_positions(scores.shape[1])]
        self._low, self._span = self._position.min(axis=0), np.ptp(self._position, axis=0).clip(1e-9)

    def training_set(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and outputs of the GP for the distance."""
        return np.hstack([x, (self._position - self._low) / self._span]), self._distance

    def locate(self, x: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
        """For predicted `scores`, (n, n_obj): their offsets from their mean, and the inputs of the distance's GP."""
        offsets = scores - scores.mean(dim=1, keepdim=True)
        position = (offsets[:, : len(self._low)] - x.new_tensor(self._low)) / x.new_tensor(self._span)
        return offsets, torch.cat([x, position.clamp(0, 1)], dim=1)


def distances(posterior: Posterior, scores: Tensor) -> Tensor:
    """Undo the standardisation of the GP that predicts the distance to the front."""
    return float(posterior.offset[0]) + float(posterior.scale[0]) * scores


def n_positions(n_obj: int) -> int:
    """How many inputs give the position along the front. With two objectives, one offset is minus the other."""
    return n_obj if n_obj > 2 else 1

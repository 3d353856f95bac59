"""Functions that are drawn from all of `auto`'s models at once."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.auto.frame import Frame, distances
from orchestrator.optimizers.auto.outputs import OutputPosterior
from orchestrator.surrogates.gaussian_process import Posterior
from orchestrator.surrogates.sample_paths import SamplePaths


class JointPaths:
    """Functions from a `JointPosterior`, as in `SamplePaths`. A formula's terms err in one direction everywhere."""

    def __init__(
        self,
        outputs: OutputPosterior,
        distance: Posterior | None,
        frame: Frame,
        rng: np.random.Generator,
        std_scales: np.ndarray,
    ) -> None:
        self._outputs, self._distance, self._frame = outputs, distance, frame
        self._directions = outputs.directions(rng, len(std_scales)) * outputs.direct.gp.tensor(std_scales[:, None])
        scales = np.tile(std_scales, (len(outputs.direct.scale), 1))
        if distance is not None:
            scales[: frame.n_obj] = 0
            self._distances = SamplePaths(distance, rng, std_scales[None])
        self._paths = SamplePaths(outputs.direct, rng, scales)

    def each(self, x: Tensor) -> Tensor:
        """Each function at its own row of `x`: (n_paths, n_obj + n_con). Differentiable."""
        return self._values(SamplePaths.each, x, self._directions)

    def everywhere(self, x: Tensor) -> Tensor:
        """Each function at every row of `x`: (n_paths, len(x), n_obj + n_con)."""
        return self._values(SamplePaths.everywhere, x, self._directions[:, None])

    def _values(self, evaluate: Callable[[SamplePaths, Tensor], Tensor], x: Tensor, directions: Tensor) -> Tensor:
        values, m = self._outputs.complete(x, evaluate(self._paths, x), directions), self._frame.n_obj
        if self._distance is None:
            return values
        offsets, inputs = self._frame.locate(x, values.flatten(0, -2)[: len(x), :m])  # the same in each function
        return torch.cat([offsets + distances(self._distance, evaluate(self._distances, inputs)), values[..., m:]], -1)

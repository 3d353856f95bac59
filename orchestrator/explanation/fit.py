"""The Gaussian processes of `auto`, fitted to one output or to the failures. This module loads torch."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
import torch
from threadpoolctl import ThreadpoolController

from orchestrator.explanation.training_data import TrainingData
from orchestrator.optimizers.common.space import Space
from orchestrator.surrogates.inference import Inference
from orchestrator.surrogates.structured_kernel import StructuredKernel
from orchestrator.surrogates.success import labelled, log_success
from orchestrator.surrogates.warped_gp import WarpedGP
from orchestrator.surrogates.warping import Warp

_ITERATIONS = 30
_MANY = 300  # results. Beyond these, a step of tuning on all of them is costly, so most steps use only some.
_SOME = 160  # results, which settle the warp and the hyperparameters nearly as well as all do
_LIKELY_TO_FAIL = 1 / 3  # the chance of success. At 1/2, failures at random would mark much of the range.

_POOLS = ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Matrices this small gain nothing from more threads, and a run in progress needs its cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _POOLS.limit(limits=1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


class Fit(Inference):
    """The posterior of one output. A fit for cross-validation is given the `warp`, and is tuned on fewer results."""

    @one_thread()
    def __init__(self, space: Space, data: TrainingData, warp: Warp | None = None) -> None:
        n_sources, kernel = int(data.sources.max()), StructuredKernel(space.n_features + space.n_constants)
        x, y = np.hstack([space.encode(data.x), np.eye(n_sources + 1)[data.sources, 1:]]), data.y[:, None]
        own, related = np.flatnonzero(data.sources == 0), np.flatnonzero(data.sources)
        own = _evenly(own, max(_SOME - len(related), _SOME // 2))
        some, is_whole = np.append(own, _evenly(related, _SOME - len(own))), warp is None
        warp = _choose_warp(WarpedGP(kernel, 1, "cpu", n_sources), x[some], y[some]) if warp is None else warp
        gp = WarpedGP(kernel, 1, "cpu", n_sources)  # afresh, so that the errors of cross-validation are typical of it
        self.warp, gp.warps = warp, [warp]
        rows = slice(None) if is_whole and len(y) <= _MANY else some
        gp.fit(x[rows], y[rows], _ITERATIONS, None)
        if is_whole and len(y) > _MANY:
            gp.fit(x, y, _ITERATIONS // 5, None)
        self.used = np.append(True, gp.trusted[0])[data.sources]
        """Whether the model learns from each result. It ignores a source that does not predict today's results."""
        super().__init__(gp.posterior(x, y))

    def values(self, scores: np.ndarray) -> np.ndarray:
        """The inverse of `scores`, for any shape."""
        return self.warp.invert(self.posterior.offset[0] + self.posterior.scale[0] * scores)


@one_thread()
def failure_model(space: Space, succeeded: np.ndarray, failed: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that says for each point, (n, n_var), whether its simulation will probably fail."""
    gp = WarpedGP(StructuredKernel(space.n_features), 1, "cpu")
    data = labelled(space.encode(succeeded), space.encode(failed))
    gp.tune(*data, _ITERATIONS)
    posterior = gp.posterior(*data)

    def likely_to_fail(x: np.ndarray) -> np.ndarray:
        parts = gp.tensor(space.encode(x)).split(4096)  # which bounds the memory
        return np.asarray(torch.cat([log_success(posterior, part) for part in parts]).exp() < _LIKELY_TO_FAIL)

    return one_thread()(likely_to_fail)


def _choose_warp(gp: WarpedGP, x: np.ndarray, y: np.ndarray) -> Warp:
    for steps in (_ITERATIONS // 2, _ITERATIONS // 2, 0):  # the warp and the hyperparameters depend on each other
        gp.fit(x, y, steps)
    return gp.warps[0]


def _evenly(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]

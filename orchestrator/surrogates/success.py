"""Where simulations succeed: a Gaussian process of the label 1 for a success and -1 for a failure.

This is least-squares classification (Rasmussen and Williams, section 6.5).
"""

import numpy as np
import torch
from torch import Tensor

from orchestrator.surrogates.gaussian_process import Posterior


def labelled(succeeded: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The training data of such a process: the points, (n, n_features), and their labels, (n, 1)."""
    return np.vstack([succeeded, failed]), np.repeat([1.0, -1.0], [len(succeeded), len(failed)])[:, None]


def log_success(posterior: Posterior, x: Tensor) -> Tensor:
    """The log probability of success, (n,). Random failures are noise to the process, and lower it everywhere alike."""
    mean, variance = posterior(x)
    even = float(posterior.scores(np.zeros((1, 1)))[0, 0])
    return torch.special.log_ndtr((mean - even) / (variance + posterior.noise).sqrt())[:, 0]

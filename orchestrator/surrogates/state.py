"""Torch state as plain arrays, and initial weights that owe nothing to torch's global generator."""

import math
from typing import Any

import numpy as np
import torch


def glorot_uniform(rng: np.random.Generator, shape: tuple[int, ...], fan_in: int, fan_out: int) -> np.ndarray:
    """Initial weights after Glorot and Bengio (AISTATS 2010), the same on every device."""
    limit = math.sqrt(6 / (fan_in + fan_out))
    return rng.uniform(-limit, limit, shape).astype(np.float32)


def to_arrays(state: Any) -> Any:
    """A copy of nested dicts and lists, with arrays in place of tensors."""
    if isinstance(state, torch.Tensor):
        return state.detach().cpu().numpy().copy()
    if isinstance(state, dict):
        return {str(key): to_arrays(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [to_arrays(value) for value in state]
    return state

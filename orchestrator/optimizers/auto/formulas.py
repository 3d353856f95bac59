"""A study's formulas in torch, so that a search can follow their slopes through samples of their terms."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.common.space import Space

_TINY = 1e-300  # a sample may leave the domain of a root or a logarithm


def _reducing(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def apply(*operands: Tensor) -> Tensor:
        if len(operands) == 1:
            return function(operands[0], dim=-1)[..., None]
        return function(torch.stack(torch.broadcast_tensors(*operands), dim=-1), dim=-1)

    return apply


def join(*parts: Tensor) -> Tensor:
    """Concatenate along the last axis, and broadcast the others. torch's own `broadcast_shapes` would load sympy."""
    leading = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return torch.cat([part.expand(*leading, -1) for part in parts], dim=-1)


def _sqrt(a: Tensor) -> Tensor:
    return a.clamp_min(_TINY).sqrt()


def _log(a: Tensor, *base: Tensor) -> Tensor:
    return a.clamp_min(_TINY).log() / (_log(base[0]) if base else 1)


def _power(a: Tensor, b: Tensor) -> Tensor:
    return torch.where(b == b.round(), a, a.clamp_min(_TINY)) ** b


def _trapezoid(y: Tensor, *x: Tensor) -> Tensor:
    return ((y[..., 1:] + y[..., :-1]) / 2 * (x[0].diff() if x else 1)).sum(dim=-1, keepdim=True)


OPERATIONS: dict[str, Callable[..., Tensor]] = {
    **{name: getattr(torch, name) for name in ("abs", "exp", "sin", "cos", "tan", "tanh", "atan", "atan2")},
    "Add": torch.add,
    "Sub": torch.sub,
    "Mult": torch.mul,
    "Div": torch.div,
    "Pow": _power,
    "USub": torch.neg,
    "UAdd": torch.positive,
    "fabs": torch.abs,
    "pow": _power,
    "square": torch.square,
    "sqrt": _sqrt,
    "log": _log,
    "log10": lambda a: _log(a) / math.log(10),
    "log2": lambda a: _log(a) / math.log(2),
    "hypot": lambda *sides: reduce(torch.hypot, sides),
    "degrees": torch.rad2deg,
    "radians": torch.deg2rad,
    "min": _reducing(torch.amin),
    "max": _reducing(torch.amax),
    "sum": _reducing(torch.sum),
    "mean": _reducing(torch.mean),
    "std": _reducing(lambda a, dim: _sqrt(a.var(dim=dim, correction=0))),
    "trapezoid": _trapezoid,
    "join": join,
}
"""The operations of a formula, on values of the shape (..., n, k). A number has k = 1."""


class TorchFormulas:
    """The formulas of these `columns` of the space's `Composite`. A term that is left out has the length 0."""

    def __init__(
        self, space: Space, columns: Sequence[int], lengths: Sequence[int], tensor: Callable[[np.ndarray], Tensor]
    ) -> None:
        assert space.composite is not None
        self._space, self._graph, self._lengths = space, space.composite, list(lengths)
        self._ends = [self._graph.columns[column] for column in columns]
        self._nodes = {index: self._graph.nodes[index] for index in self._graph.needed(columns)}
        self._constants = [tensor(value) for value in self._graph.constants]
        has_known = any(node.operation == "known" for node in self._nodes.values())
        example = self._graph.known(np.full((1, space.n_var), 0.5)) if has_known else []
        self._known_lengths = [value.shape[1] for value in example]

    def __call__(self, x: Tensor, terms: Tensor) -> Tensor:
        """The formulas' values, (..., n, n_columns), from points, (n, n_features), and terms, (..., n, n_values)."""
        leaves = {"term": terms.split(self._lengths, dim=-1) if self._lengths else (), "constant": self._constants}
        leaves["known"] = self._known(x).split(self._known_lengths, dim=-1) if self._known_lengths else ()
        values: dict[int, Tensor] = {}
        for index, (operation, operands) in self._nodes.items():
            if operation in leaves:
                values[index] = leaves[operation][operands[0]]
            else:
                values[index] = OPERATIONS[operation](*(values[operand] for operand in operands))
        return torch.cat([values[end].expand(*terms.shape[:-1], 1) for end in self._ends], dim=-1)

    def _known(self, x: Tensor) -> Tensor:
        """The parts of the formulas that need no simulation. Numpy computes them, with slopes by finite differences."""
        space, features = self._space, x.detach().cpu().numpy()

        def joined(points: np.ndarray) -> np.ndarray:
            further = np.repeat(features[:, space.n_features :], len(points) // max(len(x), 1), axis=0)
            return np.hstack(self._graph.known(np.hstack([points, further])))

        points = space.decode(features)
        if not x.requires_grad:
            return x.new_tensor(joined(points))
        values, slopes = space.differentiate(joined, points, np.arange(space.n_var))
        shift = (x - x.detach())[:, space.feature_columns.tolist(), None]  # 0, but it carries the gradient
        return x.new_tensor(values) + (x.new_tensor(slopes) @ shift)[..., 0]

"""CRSEA's network, which predicts for each output which of two points has the lower value.

Pierce, Kim and Bazarov, "A Comparison-Relationship-Surrogate Evolutionary Algorithm for Multi-Objective Optimization",
section 3.3. Under the symmetry of its Eq. 6, the 32 hidden units of a comparison network are 16 units applied to both
orders of a pair, and the softmax of its two outputs is

    P(a is lower than b) = sigmoid(s(a, b) - s(b, a))
    s(a, b) = readout · relu(first φ(a) + second φ(b) + sign_weight sign(b - a) + pair_bias)

where φ is the feature network. So φ and its two linear maps are computed once a point, and only the rest once a pair.
The sign stands for the paper's features `a < b` and their inverses, and keeps the symmetry where coordinates are equal.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.optim.adamw import adamw

from orchestrator.surrogates.state import glorot_uniform, to_arrays

_FEATURES = 64
_UNITS = 16  # for each output

# A mini-batch is all pairs within each of a few groups of points.
_GROUPS, _GROUP_SIZE = 4, 12
# An epoch draws as many pairs as exist, within these numbers of mini-batches: n² pairs hold no more than n ranks.
_MIN_BATCHES, _MAX_BATCHES = 4, 24
_PREPARED = 8  # mini-batches that are prepared at once; more would not fit into the cache


class Weights(NamedTuple):
    """Views of one flat vector, so that an AdamW step is one operation. `units` is `n_outputs * _UNITS`."""

    input_weight: Tensor  # (n_inputs, _FEATURES)
    input_bias: Tensor
    feature_weight: Tensor  # (_FEATURES, _FEATURES)
    feature_bias: Tensor
    pair_weight: Tensor  # (_FEATURES, 2 * units): `first`, then `second`
    pair_bias: Tensor  # (2 * units,): the halves add up
    sign_weight: Tensor  # (n_inputs, units)
    readout: Tensor  # (n_outputs, _UNITS)


class ComparisonNetwork:
    """Takes points in the unit cube, (n, n_inputs). Only the order of an output's values matters to it."""

    def __init__(self, n_inputs: int, n_outputs: int, rng: np.random.Generator, device: str = "cpu") -> None:
        self.device = device
        self._rng = rng
        arrays = _initial_weights(rng, n_inputs, n_outputs)
        self._shapes = [array.shape for array in arrays]
        self._flat = self._tensor(np.concatenate([array.ravel() for array in arrays]))
        self._flat_gradient = torch.zeros_like(self._flat)
        self._moments = torch.zeros((2, len(self._flat)), device=device)
        self._n_steps = torch.zeros((), device=device)
        self.weights, self._gradient = self._views(self._flat), self._views(self._flat_gradient)
        self._own_units = torch.eye(n_outputs, device=device)[:, :, None]

    @torch.inference_mode()
    def fit(self, x: np.ndarray, y: np.ndarray, *, epochs: int, learning_rate: float, weight_decay: float) -> None:
        """Train from the present weights, with AdamW and one cycle of cosine annealing. `y` is (n, n_outputs)."""
        batches_of_all_pairs = math.ceil(math.comb(len(x), 2) / (_GROUPS * math.comb(_GROUP_SIZE, 2)))
        steps = epochs * min(max(batches_of_all_pairs, _MIN_BATCHES), _MAX_BATCHES)
        draws = steps * _GROUPS * _GROUP_SIZE
        shuffles = self._rng.permuted(np.tile(np.arange(len(x)), (math.ceil(draws / len(x)), 1)), axis=1)
        batches = torch.tensor(shuffles.ravel()[:draws], device=self.device).view(steps, _GROUPS, _GROUP_SIZE)
        # Ranks, since float32 could merge values that differ.
        ranks = self._tensor(np.array([np.unique(column, return_inverse=True)[1] for column in y.T]))
        inputs = self._tensor(x)
        mean, variance = self._moments
        # The moments of a dead unit would decay into denormal numbers, which are slow on many processors.
        self._moments.masked_fill_(self._moments.abs() < 1e-15, 0)
        for step, batch in enumerate(_gathered(inputs, ranks, batches)):
            self._backpropagate(*batch)
            # The function behind torch.optim.AdamW, whose bookkeeping takes longer than the step itself.
            adamw(
                *([self._flat], [self._flat_gradient], [mean], [variance], [], [self._n_steps]),
                fused=True,
                lr=learning_rate * (1 + math.cos(math.pi * step / steps)) / 2,
                weight_decay=weight_decay,
                beta1=0.9,
                beta2=0.999,
                eps=1e-5,  # the usual 1e-8, for a loss that is summed over hundreds of pairs
                amsgrad=False,
                maximize=False,
            )

    def gradient(self, inputs: Tensor, y: Tensor) -> Weights:
        """The gradient of the cross entropy, summed over the outputs and over the pairs within each group.

        `inputs` is (groups, size, n_inputs) and `y` is (n_outputs, groups, size). Equal values count as an even chance.
        Written out because autograd's bookkeeping costs as much as the arithmetic of so small a network.
        """
        self._backpropagate(*(part[0] for part in _pairs(inputs[None], y[None])))
        return self._gradient

    @torch.inference_mode()
    def log_odds(self, x: np.ndarray, others: np.ndarray | None = None, outputs: slice = slice(None)) -> np.ndarray:
        """At [k, i, j], the log odds that output k is lower at `x[i]` than at `others[j]` (default: `x[j]`)."""
        a = self._columns(x)
        b = a if others is None else self._columns(others)
        forth = self._preference(a, b, outputs)
        back = forth if others is None else self._preference(b, a, outputs)
        return (forth - back.mT).cpu().numpy()

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values, for a checkpoint."""
        return to_arrays({"weights": self._flat, "moments": self._moments, "n_steps": float(self._n_steps)})

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self._flat.copy_(self._tensor(state["weights"]))
        self._moments.copy_(self._tensor(state["moments"]))
        self._n_steps.fill_(state["n_steps"])

    def _backpropagate(self, rows: Tensor, signs: Tensor, truth: Tensor) -> None:
        """Fill in the gradient for one mini-batch of `_pairs`."""
        w, grad = self.weights, self._gradient
        n_outputs, groups, size, _ = truth.shape
        hidden, features, terms = self._per_point(rows)
        first, second = terms.view(groups, size, 1, 2, -1).unbind(3)
        units = (first + second.transpose(1, 2)).view(len(signs), -1).addmm_(signs, w.sign_weight).relu_()
        readout = (self._own_units * w.readout).view(n_outputs, -1)
        s = torch.mm(readout, units.T).view(truth.shape)

        error = (s - s.mT).sigmoid_().sub_(truth, alpha=0.5).sub_(0.5).view(n_outputs, -1)
        grad.readout.copy_(torch.mm(error, units).view(-1, _UNITS)[:: n_outputs + 1])
        delta = torch.mm(error.T, readout).mul_(units.sign_())  # the sign of a ReLU's output is its slope
        torch.mm(signs.T, delta, out=grad.sign_weight)
        delta = delta.view(groups, size, size, -1)
        delta = torch.cat([delta.sum(dim=2), delta.sum(dim=1)], dim=2).view(groups * size, -1)
        _layer_gradient(features, delta, grad.pair_weight, grad.pair_bias)
        delta = torch.mm(delta, w.pair_weight.T).mul_(features.sign_())
        _layer_gradient(hidden, delta, grad.feature_weight, grad.feature_bias)
        delta = torch.mm(delta, w.feature_weight.T).mul_(hidden.sign_())
        _layer_gradient(rows, delta, grad.input_weight, grad.input_bias)

    def _per_point(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        w = self.weights
        hidden = torch.addmm(w.input_bias, inputs, w.input_weight).relu_()
        features = torch.addmm(w.feature_bias, hidden, w.feature_weight).relu_()
        return hidden, features, torch.addmm(w.pair_bias, features, w.pair_weight)

    def _columns(self, x: np.ndarray) -> tuple[Tensor, Tensor]:
        """Inputs, (n_inputs, n), and terms, (2, n_outputs, _UNITS, n): long rows make the work on pairs quick."""
        inputs = self._tensor(x)
        return inputs.T.contiguous(), self._per_point(inputs)[2].T.contiguous().view(2, -1, _UNITS, len(x))

    def _preference(self, a: tuple[Tensor, Tensor], b: tuple[Tensor, Tensor], outputs: slice) -> Tensor:
        (a_inputs, a_terms), (b_inputs, b_terms) = a, b
        signs = (b_inputs[:, None] - a_inputs[:, :, None]).sign_().flatten(1)
        units = a_terms[0, outputs, :, :, None] + b_terms[1, outputs, :, None]
        sign_weight = self.weights.sign_weight.unflatten(1, (-1, _UNITS))[:, outputs].flatten(1)
        units.view(-1, signs.shape[1]).addmm_(sign_weight.T, signs).relu_()
        return torch.bmm(self.weights.readout[outputs, None], units.flatten(2)).view(-1, *units.shape[2:])

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.asarray(array, dtype=np.float32, order="C"), device=self.device)

    def _views(self, flat: Tensor) -> Weights:
        parts = flat.split([math.prod(shape) for shape in self._shapes])
        return Weights(*(part.view(shape) for part, shape in zip(parts, self._shapes, strict=True)))


def _initial_weights(rng: np.random.Generator, n_inputs: int, n_outputs: int) -> list[np.ndarray]:
    """In the order of `Weights`, drawn as for the paper's unfolded layers."""
    units, pair_fans = n_outputs * _UNITS, (2 * (_FEATURES + n_inputs), 2 * _UNITS)
    less, greater = glorot_uniform(rng, (2, n_inputs, units), *pair_fans)
    own, mirrored = glorot_uniform(rng, (2, n_outputs, _UNITS), 2 * _UNITS, 2)
    return [
        glorot_uniform(rng, (n_inputs, _FEATURES), n_inputs, _FEATURES),
        np.zeros(_FEATURES),
        glorot_uniform(rng, (_FEATURES, _FEATURES), _FEATURES, _FEATURES),
        np.zeros(_FEATURES),
        glorot_uniform(rng, (_FEATURES, 2 * units), *pair_fans),
        np.zeros(2 * units),
        (less - greater) / 2,
        own - mirrored,
    ]


def _gathered(inputs: Tensor, ranks: Tensor, batches: Tensor) -> Iterator[tuple[Tensor, ...]]:
    """The `_pairs` of each mini-batch of rows, prepared a few at a time to save calls."""
    for some in batches.split(_PREPARED):
        yield from zip(*_pairs(inputs[some], ranks[:, some].transpose(0, 1).contiguous()), strict=True)


def _pairs(inputs: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each mini-batch along the first axis: its points, and the signs of its pairs' inputs and of their outputs."""
    signs = (inputs[:, :, None] - inputs[:, :, :, None]).sign_()
    return inputs.flatten(1, 2), signs.flatten(1, 3), (y[..., None, :] - y[..., None]).sign_()


def _layer_gradient(inputs: Tensor, delta: Tensor, weight: Tensor, bias: Tensor) -> None:
    torch.mm(inputs.T, delta, out=weight)
    torch.sum(delta, dim=0, out=bias)

"""A classifier of the dominance between two points (Yuan and Banzhaf, "Expensive multi-objective evolutionary
optimization assisted by dominance prediction", IEEE TEVC, section III-C)."""

import itertools
import math
from typing import Any

import numpy as np
import torch
from torch.nn.functional import linear
from torch.optim.adam import adam

from orchestrator.surrogates.state import to_arrays

DOMINATES, DOMINATED, NEITHER = 0, 1, 2

_BATCH = 128
_LEAST_SCALE = 0.04  # the smallest scale by which an input is standardised
_PAIRS_AT_ONCE = 1024  # so that a layer's activations stay in the cache


class DominanceNet:
    """A feedforward network on a concatenated pair of points in the unit cube, with three classes.

    A relation is given as `dominance`, a square boolean array that is true where the row dominates the column.
    """

    def __init__(self, n_features: int, rng: np.random.Generator, *, depth: int, width: int, device: str) -> None:
        self.device = torch.device(device)
        sizes = [2 * n_features, *[width] * (depth - 1), 3]
        weights = [rng.normal(0, math.sqrt(2 / n_in), (n_out, n_in)) for n_in, n_out in itertools.pairwise(sizes)]
        # Half of the first units start as functions of the difference, on which sharing a cluster mostly depends.
        weights[0][: width // 2, n_features:] = -weights[0][: width // 2, :n_features]
        half = np.full(n_features, 0.5)
        self.load_state_dict(
            {"weights": weights, "biases": [np.zeros(size) for size in sizes[1:]], "centre": half, "scale": half}
        )

    def fit(
        self,
        x: np.ndarray,
        dominance: np.ndarray,
        rng: np.random.Generator,
        *,
        steps: int,
        learning_rate: float,
        weight_decay: float,
    ) -> None:
        """Train from the present weights, for `steps` batches of pairs of the rows of `x`.

        Each class that occurs is drawn equally often. On average that is the weighted loss of Eq. 3, with less noise.
        """
        labels = _classes(dominance)
        pools = [pool for k in range(3) if len(pool := np.flatnonzero(labels == k))]
        drawn = np.stack([rng.choice(pool, (steps, _BATCH // len(pools))) for pool in pools], axis=2).reshape(steps, -1)
        pairs = torch.as_tensor(np.stack(np.divmod(drawn, len(x)), axis=2), device=self.device)
        targets = torch.as_tensor(labels.ravel()[drawn], dtype=torch.int64, device=self.device)
        self._standardise(x)
        inputs = self._centred(x)
        parameters = [*self._weights, *self._biases]
        means, variances = ([torch.zeros_like(each) for each in parameters] for _ in range(2))
        counts = [torch.zeros((), device=self.device) for _ in parameters]
        for step, (pair, target) in enumerate(zip(pairs, targets, strict=True)):
            gradients = self.gradient(inputs[pair].flatten(1), target)
            # The function behind torch.optim.Adam, whose bookkeeping takes longer than the step itself.
            adam(
                *(parameters, gradients, means, variances, [], counts),
                fused=True,
                lr=learning_rate * (1 - step / steps),
                weight_decay=weight_decay,
                beta1=0.9,
                beta2=0.999,
                eps=1e-8,
                amsgrad=False,
                maximize=False,
            )

    def gradient(self, pairs: torch.Tensor, classes: torch.Tensor) -> list[torch.Tensor]:
        """The gradient of the mean cross entropy on standardised `pairs`, (n, 2 n_features): weights, then biases.

        Written out because autograd's bookkeeping costs as much as the arithmetic of so small a network.
        """
        layers = [pairs]
        for weight, bias in zip(self._weights[:-1], self._biases[:-1], strict=True):
            layers.append(linear(layers[-1], weight, bias).relu_())
        p = linear(layers[-1], self._weights[-1], self._biases[-1]).softmax(dim=1)
        deltas = [p.sub_(torch.zeros_like(p).scatter_(1, classes[:, None], 1)).div_(len(pairs))]
        for weight, layer in zip(self._weights[:0:-1], layers[:0:-1], strict=True):
            deltas.insert(0, torch.mm(deltas[0], weight).mul_(layer.sign()))  # the sign of a ReLU's output is its slope
        weights = [torch.mm(delta.T, layer) for delta, layer in zip(deltas, layers, strict=True)]
        return weights + [delta.sum(dim=0) for delta in deltas]

    def compare(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The class of each row of `u` against each row of `v`, and its probability: both (len(u), len(v)).

        A pair is classified in both orders, and the more confident answer counts (Eq. 4).
        """
        forward = self._probabilities(u, v)
        backward = self._probabilities(v, u).transpose(1, 0, 2)[..., [DOMINATED, DOMINATES, NEITHER]]
        both = np.concatenate([forward, backward], axis=2)
        winner = both.argmax(axis=2)
        return winner % 3, np.take_along_axis(both, winner[..., None], axis=2)[..., 0]

    def least_accuracy(self, x: np.ndarray, dominance: np.ndarray, new: np.ndarray) -> float:
        """The accuracy in the worst class, over the pairs that include one of the rows `new`."""
        truth = _classes(dominance)[new]
        right = self.compare(x[new], x)[0] == truth
        # Every pair counts in both orders, so the two classes of dominance have one accuracy.
        groups = [(truth == DOMINATES) | (truth == DOMINATED), truth == NEITHER]
        return min(float(right[group].mean()) for group in groups if group.any())

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values, for a checkpoint."""
        layers = to_arrays({"weights": self._weights, "biases": self._biases})
        return layers | {"centre": self._centre, "scale": self._scale}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self._weights, self._biases = ([self._tensor(array) for array in state[name]] for name in ("weights", "biases"))
        self._centre, self._scale = state["centre"], state["scale"]

    def _standardise(self, x: np.ndarray) -> None:
        """Standardise the inputs on `x`, so that training can resolve close points. No prediction changes."""
        centre = np.median(x, axis=0)
        scale = np.maximum(2 * np.abs(x - centre).mean(axis=0), _LEAST_SCALE)
        self._biases[0].add_(self._weights[0] @ self._centred(centre).repeat(2))
        self._weights[0].mul_(self._tensor(scale / self._scale).repeat(2))
        self._centre, self._scale = centre, scale

    def _centred(self, x: np.ndarray) -> torch.Tensor:
        return self._tensor((x - self._centre) / self._scale)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.device)

    def _rest(self, hidden: torch.Tensor) -> torch.Tensor:
        for weight, bias in zip(self._weights[1:], self._biases[1:], strict=True):
            hidden = linear(hidden.relu_(), weight, bias)
        return hidden

    def _probabilities(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        # The first layer is linear in the pair, so each point passes through it once.
        left, right = self._weights[0].chunk(2, dim=1)
        a, b = linear(self._centred(u), left, self._biases[0]), linear(self._centred(v), right)
        rows = [
            torch.cat([self._rest(some[:, None] + others) for others in b.split(_PAIRS_AT_ONCE)], dim=1)
            for some in a.split(max(_PAIRS_AT_ONCE // len(b), 1))
        ]
        return torch.cat(rows).softmax(dim=2).cpu().numpy()


def _classes(dominance: np.ndarray) -> np.ndarray:
    labels = np.full(dominance.shape, NEITHER, dtype=np.int8)
    labels[dominance], labels[dominance.T] = DOMINATES, DOMINATED
    np.fill_diagonal(labels, -1)
    return labels

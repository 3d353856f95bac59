"""Support vector machines that give one number for all objectives, higher where a point is better (Loshchilov,
Schoenauer and Sebag, "Dominance-based Pareto-surrogate for multi-objective optimization", SEAL 2010)."""

import math
from typing import Any

import numpy as np
import torch

from orchestrator.surrogates.box_qp import solve_box_qp

_SECONDARY_SHARE = 0.1
_SECONDARY_ROUNDS = 2
_TUBE = 1e-5  # ε of ASM
_AGGREGATE_UNIT = 5e-4  # stands in for the margin, which ASM lacks, as the unit of the tolerance


class KernelModel:
    """A sum of Gaussians on the training points, as wide as the mean distance between those points.

    `c` is the penalty for a violated constraint. `tolerance` is the share of its margin by which the solver may miss a
    constraint.
    """

    def __init__(self, c: float, device: str, tolerance: float = 0.02) -> None:
        self.c, self.tolerance, self.device = c, tolerance, torch.device(device)
        self.load_state_dict({"points": np.empty((0, 0)), "coefficients": np.empty(0), "bandwidth": 1.0})

    def predict(self, x: np.ndarray) -> np.ndarray:
        """The value at each row of `x`, up to a constant."""
        return (self._kernel(torch.cdist(self._tensor(x), self._points)) @ self._coefficients).cpu().numpy()

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values, for a checkpoint."""
        points, coefficients = self._points.cpu().numpy(), self._coefficients.cpu().numpy()
        return {"points": points, "coefficients": coefficients, "bandwidth": self.bandwidth}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self._points, self._coefficients = self._tensor(state["points"]), self._tensor(state["coefficients"])
        self.bandwidth = state["bandwidth"]

    def _start(self, x: np.ndarray) -> torch.Tensor:
        """Reset to the flat model on the points `x`, and return their Gram matrix."""
        self._points, self._coefficients = self._tensor(x), self._tensor(np.zeros(len(x)))
        centred = self._points - self._points.mean(dim=0)  # cdist loses digits far from the origin
        distance = torch.cdist(centred, centred)
        self.bandwidth = float(distance.sum()) / max(len(x) * (len(x) - 1), 1) or 1.0
        return self._kernel(distance)

    def _kernel(self, distance: torch.Tensor) -> torch.Tensor:
        return distance.square().mul_(-0.5 / self.bandwidth**2).exp_()

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, dtype=torch.float64, device=self.device)


class RankingSvm(KernelModel):
    """RASM (section 3.1): the better point of each given pair is to lie at least 1 above the worse."""

    def fit(self, x: np.ndarray, primary: np.ndarray, secondary: np.ndarray) -> np.ndarray:
        """Train on the `primary` pairs and the most violated `secondary` ones, and return the pairs that were used.

        A pair is (better row of `x`, worse row). The secondary ones number at most a tenth of the primary.
        """
        gram, pairs = self._start(x), primary
        if not len(primary):
            return pairs
        margin = self._solve(gram, pairs, None)
        for quota in np.array_split(np.arange(math.floor(_SECONDARY_SHARE * len(primary))), _SECONDARY_ROUNDS):
            added = self._most_violated(gram, secondary, pairs)[: len(quota)]
            if not len(added):
                break
            pairs = np.vstack([pairs, added])
            binding = np.append(margin < 1 + 10 * self.tolerance, np.ones(len(added), dtype=bool))
            margin = self._solve(gram, pairs, np.flatnonzero(binding))
        return pairs

    def _solve(self, gram: torch.Tensor, pairs: np.ndarray, likely: np.ndarray | None) -> np.ndarray:
        """Solve Eq. 3, and return the margin of each pair."""
        better, worse = torch.as_tensor(pairs.T.copy(), device=self.device)
        effect = gram[better].sub_(gram[worse]).T.contiguous()  # of each multiplier on the value at each point
        q = effect[better].sub_(effect[worse])
        alpha = solve_box_qp(q, gram.new_ones(len(pairs)), self.c, self.tolerance, likely=likely)
        self._coefficients = _gather(np.concatenate(pairs.T), torch.cat([alpha, -alpha]), len(gram))
        return (q @ alpha).cpu().numpy()

    def _most_violated(self, gram: torch.Tensor, candidates: np.ndarray, used: np.ndarray) -> np.ndarray:
        """The violated candidates that are not in use, the worst first, with only one for each worse point."""
        value = (gram @ self._coefficients).cpu().numpy()
        margin = value[candidates[:, 0]] - value[candidates[:, 1]]
        violated = candidates[margin < 1][np.argsort(margin[margin < 1], kind="stable")]
        violated = violated[~np.isin(violated @ [len(gram), 1], used @ [len(gram), 1])]
        return violated[np.sort(np.unique(violated[:, 1], return_index=True)[1])]


class AggregateSvm(KernelModel):
    """ASM (section 2): the points of the front are to lie within ε of a level ρ, and all others below ρ − ε.

    As printed, that problem is solved by w = 0. The level ρ is minimised too, as in any one-class machine.
    """

    def fit(self, x: np.ndarray, on_front: np.ndarray) -> None:
        """Train on the points `x`, of which the mask `on_front` marks the non-dominated ones."""
        gram, front = self._start(x), np.flatnonzero(on_front)
        # One constraint from above for every point, and one from below for each of the front.
        rows = np.concatenate([np.arange(len(x)), front])
        sign = self._tensor(np.repeat([-1.0, 1.0], [len(x), len(front)]))
        index = torch.as_tensor(rows, device=self.device)
        q = gram[index].index_select(1, index).mul_(sign).mul_(sign[:, None])
        b = self._tensor(np.where(on_front[rows], -_TUBE, _TUBE))
        alpha = solve_box_qp(q, b, self.c, self.tolerance * _AGGREGATE_UNIT, balance=-sign)
        self._coefficients = _gather(rows, sign * alpha, len(x))


def _gather(rows: np.ndarray, values: torch.Tensor, n: int) -> torch.Tensor:
    # On a GPU index_add sums in no fixed order, and a resumed run would drift.
    return values.new_tensor(np.bincount(rows, values.cpu().numpy(), minlength=n))

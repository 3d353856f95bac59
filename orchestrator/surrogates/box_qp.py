"""The quadratic program in the dual of a support vector machine.

Why not a library: `benchmarks/qp_solver.py` runs `rasm` and `asm` for 3,000 evaluations. They take 4 to 5 s with this
module, 14 to 30 s with PIQP 0.7 in its place, and 22 to 64 s with DAQP 0.11. In place of `_interior_point` alone, the
two take 1.4 to 3.2 s. But half of the points of `rasm` then change, so that saved runs would not resume exactly, and
neither solver works on the model's device.
"""

import numpy as np
import torch

_CHUNK = 160  # the most variables that join the working set in one round
_SHRINKING_ROUNDS = 8
_RELATIVE_GAP = 1e-2  # the duality gap at which to stop, as a share of the tolerance
_MOST_ITERATIONS = 60
_TO_BOUNDARY = 0.995  # a step goes at most this share of the way to the boundary


def solve_box_qp(
    q: torch.Tensor,
    b: torch.Tensor,
    upper: float,
    tolerance: float,
    *,
    balance: torch.Tensor | None = None,
    likely: np.ndarray | None = None,
) -> torch.Tensor:
    """The α that minimises ½ αᵀqα − bᵀα within [0, upper], subject to balanceᵀα = 1 if `balance` is given.

    `q`, (n, n), is positive semidefinite. Most of α is 0, so the program is solved on a working set. Variables whose
    gradient is below −`tolerance` join that set until none is left. The set starts as the indices `likely`, or else as
    an even sample that includes the first variable. That variable alone must be able to meet the balance.
    """
    working = np.arange(0, len(b), 1 + len(b) // _CHUNK) if likely is None else likely
    rounds = 0
    while True:
        index = torch.as_tensor(working, device=b.device)
        rows, part = q[index], None if balance is None else balance[index]
        alpha, rho = _interior_point(rows.index_select(1, index), b[index], upper, _RELATIVE_GAP * tolerance, part)
        gradient = (alpha @ rows - b - (0 if balance is None else rho * balance)).cpu().numpy()
        wanted = np.setdiff1d(np.flatnonzero(gradient < -tolerance), working)
        if not len(wanted):
            return torch.zeros_like(b).index_copy_(0, index, alpha)
        rounds += 1
        if rounds <= _SHRINKING_ROUNDS:  # after that the set only grows, so the loop ends
            working = working[gradient[working] < np.maximum(alpha.cpu().numpy(), 10 * tolerance)]
        working = np.union1d(working, wanted[np.argsort(gradient[wanted], kind="stable")[:_CHUNK]])


def _interior_point(
    q: torch.Tensor, b: torch.Tensor, upper: float, relative_gap: float, balance: torch.Tensor | None
) -> tuple[torch.Tensor, torch.Tensor]:
    """α and the multiplier of the balance, by Mehrotra's predictor and corrector.

    A wide kernel makes `q` ill-conditioned. That stalls coordinate ascent, but adds no iterations here.
    """
    # In `side`, `slack` and `multiplier`, row 0 belongs to the lower bounds and row 1 to the upper.
    side = b.new_tensor([[1.0], [-1.0]])
    start = upper / 10 if balance is None else 1 / len(b)
    slack = b.new_tensor([[start], [upper - start]]).repeat(1, len(b))
    multiplier, rho = start / slack, b.new_zeros(())
    for _ in range(_MOST_ITERATIONS):
        alpha = slack[0]
        curvature = q @ alpha
        gradient = curvature - b if balance is None else curvature - b - rho * balance
        imbalance = b.new_zeros(()) if balance is None else 1 - balance @ alpha
        gap = (slack * multiplier).sum()
        error = gap + (gradient - multiplier[0] + multiplier[1]).abs() @ alpha + imbalance.abs()
        if error <= relative_gap * (curvature + b.abs()) @ alpha:
            break
        system = q.clone()
        system.diagonal().add_((multiplier / slack).sum(dim=0))
        factor, failed = torch.linalg.cholesky_ex(system.T)
        if failed:  # as near to the optimum as rounding allows
            break
        tilt = None if balance is None else _solve(factor, balance)
        aim = torch.zeros_like(slack)
        for predicting in (True, False):
            d_alpha, d_rho = _solve(factor, (side * aim / slack).sum(dim=0) - gradient), b.new_zeros(())
            if balance is not None and tilt is not None:
                d_rho = (imbalance - balance @ d_alpha) / (balance @ tilt)
                d_alpha = d_alpha + d_rho * tilt
            d_slack = side * d_alpha
            d_multiplier = (aim - multiplier * d_slack) / slack - multiplier
            length = _TO_BOUNDARY / torch.maximum(-d_slack / slack, -d_multiplier / multiplier).max().clamp(
                min=_TO_BOUNDARY
            )
            if predicting:
                reached = ((slack + length * d_slack) * (multiplier + length * d_multiplier)).sum()
                aim = (reached / gap) ** 3 * gap / slack.numel() - d_slack * d_multiplier
        slack, multiplier, rho = slack + length * d_slack, multiplier + length * d_multiplier, rho + length * d_rho
    return slack[0], rho


def _solve(factor: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    # A third of the time of torch.cholesky_solve, which copies the factor.
    half = torch.linalg.solve_triangular(factor, right[:, None], upper=False)
    return torch.linalg.solve_triangular(factor.T, half, upper=True)[:, 0]

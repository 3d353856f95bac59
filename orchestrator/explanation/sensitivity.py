"""Total Sobol indices: the share of an output's variance that a variable has a part in.

The estimator is scipy's (Saltelli et al., Comput. Phys. Commun. 181, 2010). Known constraints make the variables
depend on each other. A variable is then drawn anew only from the values that the others allow. So the index keeps its
meaning: it is the variance that is left when all other variables are fixed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc, sobol_indices

from orchestrator.explanation.designs import Designs
from orchestrator.study import Study

NEAR = 0.1
"""How far from a design of the front counts as near it, as a share of each range."""
_ANCHORS = 16  # designs of the front at most, so that the box around each has enough points to give a variance
_REDRAWS, _SHRINKS = 8, 30  # tries in the whole box, and then in one that shrinks to about a millionth


@dataclass(frozen=True)
class Sample:
    """2 + n_var blocks of n designs: two independent ones, A and B, and then A with each variable in turn redrawn."""

    designs: Designs
    groups: np.ndarray
    """The group of each row of a block, (n,). Only the variance within a group counts."""

    @classmethod
    def over_range(cls, study: Study, n: int) -> "Sample":
        """Uniform over the designs that the known constraints allow. `n` is a power of 2."""
        space, rng = study.space, np.random.default_rng(0)
        a, b = np.hsplit(qmc.Sobol(2 * space.n_var, rng=rng).random(n), 2)
        fresh = b.copy()
        for x in (a, b):
            if (outside := ~space.allows(x)).any():
                x[outside] = space.sample(rng, int(outside.sum()))
        return cls(_mixed(study, a, b, fresh, np.zeros_like(a), np.ones_like(a)), np.zeros(n, int))

    @classmethod
    def near(cls, study: Study, front: np.ndarray, n: int) -> "Sample":
        """Uniform in boxes around designs of the front. A box has all choices, and at least the neighbouring steps."""
        space, rng = study.space, np.random.default_rng(0)
        anchors = front[np.linspace(0, len(front) - 1, min(len(front), _ANCHORS, n // 16)).round().astype(int)]
        groups = np.arange(n) * len(anchors) // n
        reach = np.where([axis.ordered for axis in space.axes], np.maximum(NEAR, space.cells), 1.0)
        low, high = (anchors[groups] - reach).clip(0, 1), (anchors[groups] + reach).clip(0, 1)
        a, fresh = (low + (high - low) * u for u in np.hsplit(qmc.Sobol(2 * space.n_var, rng=rng).random(n), 2))
        a, b = (_allowed(study, anchors[groups], x, low, high, rng) for x in (a, fresh))
        return cls(_mixed(study, a, b, fresh, low, high), groups)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """An output's values at `designs` less their group's mean, (2 + n_var, n). Rows with NaN are left out."""
        blocks = values.reshape(-1, len(self.groups))
        finite = np.isfinite(blocks).all(axis=0)
        blocks, groups = blocks[:, finite], self.groups[finite]
        return blocks - (np.bincount(groups, blocks[:2].mean(axis=0)) / np.bincount(groups).clip(1))[groups]


def total_indices(blocks: np.ndarray) -> np.ndarray | None:
    """The indices, (n_var,), from an output in the blocks of a `Sample`, (2 + n_var, n). None if it is constant."""
    n = 1 << max(blocks.shape[1].bit_length() - 1, 0)
    if n < 2 or not (span := np.ptp(blocks[:2])):
        return None
    f = blocks[:, None, np.linspace(0, blocks.shape[1] - 1, n).astype(int)] / span
    mixed = np.concatenate([f[2:], f[:1]])  # scipy fails for a single variable
    return np.asarray(sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": mixed}, n=n).total_order)[:-1].clip(0, 1)


def _mixed(study: Study, a: np.ndarray, b: np.ndarray, fresh: np.ndarray, low: np.ndarray, high: np.ndarray) -> Designs:
    """The blocks of a `Sample`. `fresh` is uniform from `low` to `high`, whatever the constraints."""
    rng, blocks = np.random.default_rng(1), [a, b]
    for own in np.eye(a.shape[1], dtype=bool):
        first, least, most = (np.where(own, x, a) for x in (fresh, low, high))
        blocks.append(_allowed(study, a, first, least, most, rng))
    return Designs.at(study, np.vstack(blocks))


def _allowed(
    study: Study, inside: np.ndarray, x: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`x`, with each point that breaks a known constraint drawn again from its box. All are (n, n_var).

    After some tries the box shrinks toward the point `inside`, as in slice sampling, so a thin region is hit too.
    """
    x, low, high, rows = x.copy(), low.copy(), high.copy(), np.arange(len(x))
    for attempt in range(_REDRAWS + _SHRINKS):
        if not len(rows := rows[~study.space.allows(x[rows])]):
            return x
        if attempt >= _REDRAWS:
            below = x[rows] < inside[rows]
            low[rows], high[rows] = np.where(below, x[rows], low[rows]), np.where(below, high[rows], x[rows])
        x[rows] = low[rows] + (high[rows] - low[rows]) * rng.random((len(rows), x.shape[1]))
    x[rows] = inside[rows]
    return x

"""The part of the unit cube that the known constraints allow: sampling it evenly, and moving points into it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_PARTICLES = 512  # the points of the fixed sample of the region
_SWEEPS = 30  # the least number of Metropolis steps in a walk
_ELITE = 0.25  # the share of the particles that passes from one level of violation to the next
_MOST_LEVELS = 400
_STALLED = 1e-4  # the search has stalled if the violation falls by less than this share from one level to the next
_BLIND_ROUNDS = 64
_CHUNK = 2**21  # numbers in one array
_INSIDE = 1e-9  # how far inside the region a projection aims
_PROJECTIONS = 12
_BISECTIONS = 24


class EmptyRegionError(ValueError):
    """No point that meets the known constraints was found."""


class _Grid(Protocol):
    """What a region needs of the `Space` that holds it."""

    @property
    def n_var(self) -> int: ...
    @property
    def cells(self) -> np.ndarray: ...
    def to_grid(self, x: np.ndarray) -> np.ndarray: ...
    def differentiate(
        self, function: Function, x: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class Region:
    """The points at which all of `margins` are at most 0. A point with a NaN margin lies outside."""

    margins: Function
    """From points, (n, n_var), to (n, n_constraints). A discrete coordinate counts as the centre of its cell."""
    columns: np.ndarray
    """The coordinates on which the margins depend."""
    space: _Grid

    def allows(self, x: np.ndarray) -> np.ndarray:
        """For each point, whether it lies in the region."""
        return np.asarray((self.margins(x) <= 0).all(axis=1))

    @cached_property
    def particles(self) -> np.ndarray:
        """A fixed uniform sample of the region, by subset simulation (Au and Beck, Probab. Eng. Mech. 16, 2001).

        The constraints are tightened level by level, so the cost grows only as the logarithm of the region's rarity.
        """
        rng = np.random.default_rng(0)
        x = rng.random((8 * _PARTICLES, self.space.n_var))
        g = np.nan_to_num(self.margins(x), nan=0.0)
        scale = np.subtract(*np.quantile(g, [0.9, 0.1], axis=0))
        scale = np.where(scale > 0, scale, np.abs(g).max(axis=0).clip(1e-300))

        def violation(x: np.ndarray) -> np.ndarray:
            return np.nan_to_num(np.maximum(self.margins(x) / scale, 0).sum(axis=1), nan=np.inf, posinf=np.inf)

        levels = [np.inf]
        while len(levels) < _MOST_LEVELS and not _stalled(levels):
            found = violation(x)
            if not len(below := np.sort(found[found < levels[-1]])):
                break
            levels.append(below[min(int(_ELITE * len(x)), len(below) - 1)])
            x = self._multiply(rng, x[found <= levels[-1]], violation, levels[-1])
            if levels[-1] == 0:
                return x
        if not len(x := self._blind_search(rng)):
            raise EmptyRegionError("no point meets the known constraints")
        return self._multiply(rng, x, violation, 0)

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` points drawn uniformly."""
        x = rng.random((n, self.space.n_var))
        x[:, self.columns] = self.particles[np.resize(rng.permutation(_PARTICLES), n)][:, self.columns]
        return self._walk(rng, x, self.particles, lambda x: ~self.allows(x), 0)

    def stratified(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """A stratified sample: one point from each of `n` parts of equal volume, found by halving the longest side."""

        def split(x: np.ndarray, n: int) -> list[np.ndarray]:
            if n == 1:
                return [x[rng.integers(len(x))]]
            x = x[np.argsort(x[:, self.columns[x[:, self.columns].std(axis=0).argmax()]], kind="stable")]
            cut = len(x) // n * (n // 2)
            return split(x[:cut], n // 2) + split(x[cut:], n - n // 2)

        return rng.permutation(split(self.sample(rng, n * max(_PARTICLES // n, 8)), n))

    def repair(self, x: np.ndarray) -> np.ndarray:
        """A copy of the grid points `x`, in which each that lies outside is moved to a nearby point on the boundary."""
        outside = np.flatnonzero(~self.allows(x) & np.isfinite(x).all(axis=1))
        x, size = x.copy(), 1 + _CHUNK // (len(self.columns) * max(x.shape[1], _PARTICLES))
        for start in range(0, len(outside), size):
            rows = outside[start : start + size]
            x[rows] = self._retract(self._project(x[rows]))
        return x

    def linearise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each constraint as a plane: how far `x` lies beyond it, (n, m), and its unit normal, (n, m, n_var)."""
        margins, slopes = self.space.differentiate(self.margins, x, self.columns)
        lengths = np.linalg.norm(slopes, axis=2)
        lengths[lengths == 0] = np.inf
        return np.nan_to_num(margins) / lengths, slopes / lengths[..., None]

    def _project(self, x: np.ndarray) -> np.ndarray:
        """Gauss-Newton steps of least length. A constraint or bound that has been crossed stays in the active set."""
        active, free = np.zeros(self.margins(x[:1]).shape, dtype=bool).repeat(len(x), 0), np.ones(x.shape, dtype=bool)
        rows = np.arange(len(x))
        for _ in range(_PROJECTIONS):
            beyond, normals = self.linearise(x[rows])
            active[rows] |= beyond > 0
            normals *= active[rows, :, None] & free[rows, None]
            gram = normals @ normals.mT + 1e-10 * np.eye(active.shape[1])
            step = -(normals.mT @ np.linalg.solve(gram, np.where(beyond > 0, beyond + _INSIDE, 0)[..., None]))[..., 0]
            moved = x[rows] + step + 0.499 * np.sign(step) * self.space.cells  # rounds up to whole cells
            free[rows] &= (moved >= 0) & (moved <= 1)
            x[rows] = self.space.to_grid(moved)
            if not len(rows := rows[~self.allows(x[rows]) & step.any(axis=1)]):
                break
        return x

    def _retract(self, x: np.ndarray) -> np.ndarray:
        """Move each point that is still outside toward the nearest particle, until bisection finds the boundary."""
        if len(rows := np.flatnonzero(~self.allows(x))):
            outer, inner, known = x[rows], x[rows], self.particles[:, self.columns]
            inner[:, self.columns] = known[np.square(outer[:, None, self.columns] - known).sum(axis=2).argmin(axis=1)]
            for _ in range(_BISECTIONS):
                middle = (outer + inner) / 2
                allowed = self.allows(middle)[:, None]
                inner, outer = np.where(allowed, middle, inner), np.where(allowed, outer, middle)
            x[rows] = self.space.to_grid(inner)
        return x

    def _multiply(self, rng: np.random.Generator, seeds: np.ndarray, violation: Function, level: float) -> np.ndarray:
        return self._walk(rng, np.resize(seeds, (_PARTICLES, seeds.shape[1])), seeds, violation, level)

    def _walk(
        self, rng: np.random.Generator, x: np.ndarray, others: np.ndarray, violation: Function, level: float
    ) -> np.ndarray:
        """Metropolis steps that keep a uniform sample uniform: along one axis, or along the line through two `others`.

        The latter follow a region that is thin and oblique (ter Braak, Stat. Comput. 16, 2006).
        """
        n, columns = len(x), self.columns
        for sweep in range(max(_SWEEPS, 4 * len(columns))):
            moved = x.copy()
            if sweep % 2:
                a, b = others[rng.integers(len(others), size=(2, n))][..., columns]
                moved[:, columns] += (a - b) * (1 / (3 * len(columns))) ** rng.random((n, 1))
            else:
                moved[np.arange(n), rng.choice(columns, n)] += rng.standard_normal(n) * 0.01 ** rng.random(n)
            accepted = ((moved >= 0) & (moved <= 1)).all(axis=1) & (violation(moved.clip(0, 1)) <= level)
            x = np.where(accepted[:, None], moved, x)
        return x

    def _blind_search(self, rng: np.random.Generator) -> np.ndarray:
        """The allowed points among millions of random ones. It is for constraints whose margin gives no direction."""
        found = np.empty((0, self.space.n_var))
        for _ in range(_BLIND_ROUNDS):
            x = rng.random((min(_CHUNK // self.space.n_var, 2**15), self.space.n_var))
            if len(found := np.vstack([found, x[self.allows(x)]])) >= _PARTICLES / 8:
                break
        return found


def _stalled(levels: list[float]) -> bool:
    """Whether the violation falls ever more slowly toward a value above 0."""
    gains = -np.diff(levels[1:][-4:])
    return len(gains) == 3 and gains[0] < _STALLED * levels[-1] and gains[2] < gains[0]

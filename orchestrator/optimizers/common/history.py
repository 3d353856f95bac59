"""What an optimizer has proposed and been told."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orchestrator.optimizers.common.composite import Terms, TermStore
from orchestrator.optimizers.common.related import Related
from orchestrator.optimizers.common.space import Space

_SCALE_SAMPLE = 1024  # results, which give a median well enough
_MOST_OUTSIDE = 1000  # results. No model is conditioned on more.
REACH = 3.0
"""How far outside the space a result may lie, in ranges of a variable. One further out would only distort a model."""


@dataclass(frozen=True)
class Result:
    """One finished evaluation: the point `x`, its objectives `f` (None if it failed) and its constraints `g`."""

    x: np.ndarray
    f: np.ndarray | None
    g: np.ndarray | None = None
    terms: Terms | None = None
    """The values of the terms of the space's `Composite`."""
    source: int = 0
    """0 for today's simulator. Priors that belong together share another number, and so does a fidelity level."""
    constants: np.ndarray | None = None
    """For a probe: the values of the constants that have `Tolerances`, as coordinates. None for any other result."""

    def at_one_level(self, level: int) -> "Result":
        """Without the fidelity level in the last column of `x`. Any other than `level` becomes a related source."""
        return replace(self, x=self.x[:-1], source=self.source or int(self.x[-1]) - level)

    @property
    def values(self) -> np.ndarray:
        """The objectives and then the constraints of a success."""
        assert self.f is not None
        return np.concatenate([self.f, () if self.g is None else self.g])

    @property
    def is_related(self) -> bool:
        """Whether it is a prior or a probe, or lacks a value. It is then for `tell_related`, and not for `tell`."""
        is_other = self.source != 0 or self.constants is not None
        return is_other or (self.f is not None and bool(np.isnan(self.values).any()))


class History:
    """Successes as the arrays `x`, `f` and `g`, in the order told; failures and pending points apart.

    A success that lies outside the space, as after a range was narrowed, is not among these. So no front, population
    or initial design counts it. A model gets it from `with_outside`.
    """

    def __init__(self, space: Space, *, bounded: bool = True) -> None:
        """If `bounded` is false, every point counts as inside the space."""
        self.space = space
        self._bounded = bounded
        self._rows = np.empty((0, space.n_var + space.n_obj + space.n_con))
        self._outside = self._rows.copy()  # the nearest first
        self._count = 0
        self.related, self.terms = Related(space), TermStore()
        self._failed: dict[bytes, np.ndarray] = {}
        self._pending: dict[bytes, np.ndarray] = {}
        self._seen: set[bytes] = set()
        self._seen_outside: set[bytes] = set()

    def __len__(self) -> int:
        """The number of successes."""
        return self._count

    def __contains__(self, x: np.ndarray) -> bool:
        """Whether this snapped point is pending, failed or evaluated."""
        return x.tobytes() in self._seen or x.tobytes() in self._seen_outside

    @property
    def n_seen(self) -> int:
        """How many distinct points of the space are pending, failed or evaluated."""
        return len(self._seen)

    @property
    def n_outside(self) -> int:
        """How many successes outside the space there are for `with_outside`."""
        return len(self._outside)

    @property
    def x(self) -> np.ndarray:
        """The successes' points, (n, n_var)."""
        return self._rows[: self._count, : self.space.n_var]

    @property
    def f(self) -> np.ndarray:
        """Their objectives, minimised, (n, n_obj)."""
        return self._rows[: self._count, self.space.n_var : self.space.n_var + self.space.n_obj]

    @property
    def g(self) -> np.ndarray:
        """Their constraints, which are met at 0 or below, (n, n_con)."""
        return self._rows[: self._count, self.space.n_var + self.space.n_obj :]

    @property
    def failed(self) -> np.ndarray:
        """The points that failed, (k, n_var), also outside the space."""
        return np.reshape(list(self._failed.values()), (-1, self.space.n_var))

    @property
    def pending(self) -> np.ndarray:
        """The points that have no result yet, (k, n_var)."""
        return np.reshape(list(self._pending.values()), (-1, self.space.n_var))

    def with_outside(
        self, rows: np.ndarray | slice = slice(None), most: int = _MOST_OUTSIDE
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Training data: `x`, `f` and `g` of these successes, and then of the `most` nearest outside the space."""
        values = np.vstack([self._rows[: self._count][rows], self._outside[:most]])
        x, f, g = np.hsplit(values, [self.space.n_var, self.space.n_var + self.space.n_obj])
        return x.copy(), f.copy(), g.copy()

    def untried(self, points: np.ndarray) -> np.ndarray:
        """The distinct ones among these snapped points that are neither pending, failed nor evaluated."""
        distinct = {x.tobytes(): x for x in points if x not in self}
        return np.reshape(list(distinct.values()), (-1, self.space.n_var))

    def valid_and_untried(self, related: np.ndarray) -> np.ndarray:
        """Of these points from `related`, those that could be proposed today: (k, n_var)."""
        x = related[:, : self.space.n_var]
        x = self.space.snap(x[self._distances(x) == 0])
        return self.untried(x[self.space.allows(x)])

    def violation(self, g: np.ndarray | None = None) -> np.ndarray:
        """The total violation of each row of `g` (default: of each success); 0 where it is feasible.

        Each constraint counts in units of its typical size, so that one in seconds weighs as much as one in volts.
        """
        g = self.g if g is None else g
        if not self.space.n_con or not self._count:
            return np.maximum(g, 0).sum(axis=1)
        return (np.maximum(g, 0) / self.constraint_scale()).sum(axis=1)

    def constraint_scale(self) -> np.ndarray:
        """The typical size of each constraint, above 0. A long history is sampled, to keep the cost constant."""
        size = np.abs(self.g[:: 1 + self._count // _SCALE_SAMPLE])
        median = np.median(size, axis=0)
        scale = np.where(median > 0, median, size.max(axis=0))
        return np.where(scale > 0, scale, 1.0)

    def add_pending(self, x: np.ndarray) -> None:
        """Note that the point `x` is to be evaluated. One outside the space matters only once it has a result."""
        if not self._distances(x)[0]:
            self._pending[x.tobytes()] = x
            self._seen.add(x.tobytes())

    def forget(self, points: Sequence[np.ndarray]) -> None:
        """Stop counting these points as pending, although they have no result of their own."""
        for x in points:
            self._pending.pop(x.tobytes(), None)

    def add(self, results: Sequence[Result]) -> None:
        """Take in results, pending or not."""
        needed = self._count + len(results)
        if needed > len(self._rows):
            self._rows = np.resize(self._rows, (2 * needed, self._rows.shape[1]))
        points = np.array([result.x for result in results], dtype=np.float64) + 0.0  # -0.0 gets the bytes of 0.0
        points, outside = points.reshape(-1, self.space.n_var), []
        for j, axis in self.space.discrete_axes.items():
            if not axis.ordered:  # nothing lies between two categories, so a point moves to the centre of its cell
                u = points[:, j]
                points[:, j] = np.where((u >= 0) & (u <= 1), axis.centre(axis.level(np.nan_to_num(u))), u)
        for result, x, distance in zip(results, points, self._distances(points).tolist(), strict=True):
            self._pending.pop(x.tobytes(), None)
            (self._seen_outside if distance else self._seen).add(x.tobytes())
            if not distance <= REACH:
                continue
            if result.f is None:
                self._failed[x.tobytes()] = x
                continue
            self._failed.pop(x.tobytes(), None)
            if result.terms:
                self.terms.add(self.space.with_constants(x[None])[0], 0, result.terms)
            row = np.concatenate([x, result.values])
            if distance:
                outside.append(row)
            else:
                self._rows[self._count] = row
                self._count += 1
        if outside:
            rows = np.vstack([self._outside, outside])
            self._outside = rows[
                np.argsort(self._distances(rows[:, : self.space.n_var]), kind="stable")[:_MOST_OUTSIDE]
            ]

    def add_related(self, results: Sequence[Result]) -> None:
        """Take in results that can only teach a model. Their points may be proposed again, except a probe's."""
        self.forget([result.x for result in results if not result.source])
        rows = []
        for result in results:
            x = self.space.with_constants(
                np.append(result.x, () if result.constants is None else result.constants)[None]
            )
            if self._distances(result.x)[0] <= REACH and (np.abs(x[0, len(result.x) :] - 0.5) <= REACH).all():
                self.terms.add(x[0], result.source, result.terms)
                rows.append([*x[0], *result.values, result.source])
        if rows:
            self.related.add(np.array(rows))
            self._see_probes()

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values, for a checkpoint."""
        rows = self._rows[: self._count].copy()
        extra = {"related": self.related.state_dict(), "terms": self.terms.state_dict()}
        return {"rows": rows, "outside": self._outside, "failed": self.failed, "pending": self.pending} | extra

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self._rows = np.array(state["rows"])
        self._count = len(self._rows)
        self._failed = {x.tobytes(): x for x in np.array(state["failed"])}
        self._pending = {x.tobytes(): x for x in np.array(state["pending"])}
        self._outside = np.array(state.get("outside", self._rows[:0]))
        if "related" in state:
            self.related.load_state_dict(state["related"])
            self.terms.load_state_dict(state["terms"])
        self._seen, self._seen_outside = set(), set()
        points = np.vstack([self.with_outside()[0], self.failed, self.pending])
        for x, distance in zip(points, self._distances(points).tolist(), strict=True):
            (self._seen_outside if distance else self._seen).add(x.tobytes())
        self._see_probes()

    def _see_probes(self) -> None:
        x, _, sources = self.related.first(len(self.related))
        points, constants = np.hsplit(x, [self.space.n_var])
        probes = points[(sources == 0) & (constants != 0.5).any(axis=1)]
        self._seen.update(point.tobytes() for point in probes[self._distances(probes) == 0])

    def _distances(self, points: np.ndarray) -> np.ndarray:
        points = points.reshape(-1, self.space.n_var)
        return self.space.distance(points) if self._bounded else np.zeros(len(points))

"""The unit cube in which optimizers work."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orchestrator.optimizers.common.composite import Composite
from orchestrator.optimizers.common.region import Function, Region

CONSTANT_SPAN = 8.0
"""How many standard deviations of a constant with a tolerance make one unit of its coordinate."""
_SHIFT = 1e-6  # for finite differences
_ROUND_OFF = 1e-12  # a smaller distance in the unit cube counts as 0


@dataclass(frozen=True)
class Axis:
    """One coordinate. A discrete one is cut into `levels` cells, and each point sits at the centre of its cell."""

    levels: int = 0
    """0 for a continuous coordinate."""
    ordered: bool = True
    """False for categories, whose order means nothing."""
    log_from: int = 0
    """For log-scaled integers, the smallest value, and otherwise 0. Their cells get narrower as the values grow."""

    def level(self, u: np.ndarray) -> np.ndarray:
        """The index of the cell in which each coordinate lies."""
        if self.log_from:
            low, span = self._log_edges()
            index = np.floor(np.exp(low + u * span) + 0.5) - self.log_from
        else:
            index = np.floor(u * self.levels)
        return np.clip(index, 0, self.levels - 1).astype(np.int64)

    def centre(self, level: np.ndarray) -> np.ndarray:
        """The coordinate that stands for each cell."""
        if self.log_from:
            low, span = self._log_edges()
            return (np.log(level + self.log_from) - low) / span
        return (level + 0.5) / self.levels

    @property
    def middle(self) -> float:
        """The coordinate that is nearest to the middle."""
        return float(self.centre(self.level(np.array(0.5)))) if self.levels else 0.5

    def _log_edges(self) -> tuple[float, float]:
        low = math.log(self.log_from - 0.5)
        return low, math.log(self.log_from + self.levels - 0.5) - low


@dataclass(frozen=True)
class Known:
    """The constraints that formulas give without a simulation, as a function of points, (n, n_var)."""

    g: Function
    """Computes the last `n_con` of the constraints."""
    n_con: int
    columns: tuple[int, ...]
    """The coordinates on which `g` depends."""


@dataclass(frozen=True)
class Tolerances:
    """The tolerances of a robust study, and the yield that it asks for.

    Each constant with a tolerance has a further coordinate, after those of the space. It is 0.5 at the constant's
    nominal value. Only a surrogate sees these coordinates.
    """

    level: float
    """The yield to reach."""
    perturb: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """From points, (n, n_var), and errors in standard deviations, (k, n_errors), to (k, n, n_var + n_constants)."""
    n_errors: int
    n_constants: int


@dataclass(frozen=True)
class Space:
    """The search space. Objectives are minimised, and a constraint holds where it is at most 0. Neither is scaled."""

    axes: tuple[Axis, ...]
    n_obj: int
    n_con: int = 0
    known: Known | None = None
    composite: Composite | None = None
    """The objectives and simulated constraints that are formulas."""
    inactive: Function | None = None
    """With conditional variables: from points, (n, n_var), to whether each coordinate is inactive there."""
    tolerances: Tolerances | None = None

    @classmethod
    def continuous(cls, n_var: int, n_obj: int, n_con: int = 0) -> "Space":
        """A space without discrete coordinates."""
        return cls((Axis(),) * n_var, n_obj, n_con)

    @property
    def n_var(self) -> int:
        """The number of coordinates."""
        return len(self.axes)

    @property
    def n_constants(self) -> int:
        """The number of further coordinates, as in `Tolerances`."""
        return self.tolerances.n_constants if self.tolerances else 0

    def with_constants(self, x: np.ndarray) -> np.ndarray:
        """Add the coordinates of the constants, at their nominal values, to points that lack them."""
        return np.pad(x, ((0, 0), (0, self.n_var + self.n_constants - x.shape[1])), constant_values=0.5)

    @cached_property
    def size(self) -> int | None:
        """How many points there are at most, or None if any coordinate is continuous."""
        return math.prod(axis.levels for axis in self.axes) or None

    @cached_property
    def discrete_axes(self) -> dict[int, Axis]:
        """The axes that have levels, by column."""
        return {j: axis for j, axis in enumerate(self.axes) if axis.levels}

    @property
    def n_simulated_con(self) -> int:
        """The number of constraints that need a simulation. They come first."""
        return self.n_con - (self.known.n_con if self.known else 0)

    @cached_property
    def region(self) -> Region | None:
        """Where the known constraints hold, if there are any."""
        return Region(self.known.g, np.array(self.known.columns), self) if self.known else None

    def allows(self, x: np.ndarray) -> np.ndarray:
        """For each point, whether it meets the known constraints."""
        return np.ones(len(x), dtype=bool) if self.region is None else self.region.allows(x)

    def distance(self, x: np.ndarray) -> np.ndarray:
        """How far each point, (n, n_var), is from a valid grid point, on the worst axis."""
        distance = np.abs(x - self.to_grid(np.nan_to_num(x))).max(axis=1)
        return np.where(distance <= _ROUND_OFF, 0.0, distance)

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` points drawn uniformly from those that the known constraints allow."""
        return rng.random((n, self.n_var)) if self.region is None else self.region.sample(rng, n)

    def snap(self, x: np.ndarray) -> np.ndarray:
        """The nearest points that are on the grid and meet the known constraints, as a new array, (..., n_var)."""
        x = self.to_grid(x)
        return (
            x if self.region is None else self.at_rest(self.region.repair(x.reshape(-1, self.n_var)).reshape(x.shape))
        )

    def to_grid(self, x: np.ndarray) -> np.ndarray:
        """Like `snap`, without the known constraints."""
        x = np.clip(np.asarray(x, dtype=np.float64), 0.0, 1.0) + 0.0  # adding 0 turns -0.0 into 0.0
        for j, axis in self.discrete_axes.items():
            x[..., j] = axis.centre(axis.level(x[..., j]))
        return self.at_rest(x)

    def at_rest(self, x: np.ndarray) -> np.ndarray:
        """Set each inactive coordinate to its middle, so that designs that differ only in those are one point."""
        if self.inactive is None:
            return x
        middle = [axis.middle for axis in self.axes]
        return np.where(self.inactive(np.nan_to_num(x.reshape(-1, self.n_var))).reshape(x.shape), middle, x)

    @cached_property
    def cells(self) -> np.ndarray:
        """The mean width of each coordinate's cells; 0 for a continuous one."""
        return np.array([1 / axis.levels if axis.levels else 0.0 for axis in self.axes])

    def differentiate(self, function: Function, x: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A known function's values, (n, m), and its finite differences along `columns`, (n, m, n_var).

        A discrete coordinate moves by a whole cell. The slope is 0 along categories, and where there is no value.
        """
        columns = columns[[self.axes[j].ordered for j in columns]]
        shifts = np.maximum(self.cells, _SHIFT)[columns] * np.where(x[:, columns] > 0.5, -1, 1)
        points = np.repeat(x[:, None], 1 + len(columns), axis=1)
        points[:, 1 + np.arange(len(columns)), columns] += shifts
        values = function(points.reshape(-1, self.n_var)).reshape(len(x), 1 + len(columns), -1)
        slopes = np.zeros((len(x), values.shape[2], self.n_var))
        slopes[..., columns] = np.nan_to_num((values[:, 1:] - values[:, :1]) / shifts[..., None], posinf=0, neginf=0).mT
        return values[:, 0], slopes

    def encode(self, x: np.ndarray) -> np.ndarray:
        """Inputs for a surrogate, (n, n_var) to (n, n_features): each category becomes a column of its own."""
        if all(axis.ordered for axis in self.discrete_axes.values()):
            return x
        columns = [
            x[:, j, None] if axis.ordered else np.eye(axis.levels)[axis.level(x[:, j])]
            for j, axis in enumerate(self.axes)
        ]
        return np.hstack([*columns, x[:, self.n_var :]])

    def decode(self, features: np.ndarray) -> np.ndarray:
        """The inverse of `encode`, without any further coordinates."""
        x = features[:, self.feature_columns]
        for j, (axis, first) in enumerate(zip(self.axes, self.feature_columns, strict=True)):
            if not axis.ordered:
                x[:, j] = axis.centre(features[:, first : first + axis.levels].argmax(axis=1))
        return x

    @cached_property
    def feature_columns(self) -> np.ndarray:
        """The index of each coordinate's first column among the features."""
        return np.cumsum([0] + [1 if axis.ordered else axis.levels for axis in self.axes])[:-1]

    @property
    def n_features(self) -> int:
        """The number of columns that `encode` gives."""
        return sum(1 if axis.ordered else axis.levels for axis in self.axes)

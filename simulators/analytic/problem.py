"""What a test problem is, and the checks on its sizes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simulators.errors import SettingsError


@dataclass(frozen=True, eq=False)
class Problem:
    """Objectives are minimised, and a constraint holds where it is at most 0."""

    name: str
    lower: np.ndarray
    upper: np.ndarray
    n_obj: int
    objectives: Callable[[np.ndarray], np.ndarray]
    sample_front: Callable[[int], np.ndarray]
    n_con: int = 0
    constraints: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """Computes the constraints from the points and their objectives."""
    k: int | None = None
    """The number of position variables of a WFG problem."""

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.lower)

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Objectives (N, n_obj) and constraints (N, n_con) of points (N, n_var) within `lower` and `upper`."""
        x = np.asarray(x, dtype=np.float64)
        if x.ndim != 2 or x.shape[1] != self.n_var:
            raise ValueError(f"{self.name} takes points of shape (N, {self.n_var}), and got {x.shape}")
        f = self.objectives(x)
        return f, np.empty((len(x), 0)) if self.constraints is None else self.constraints(x, f)

    def front(self, n_points: int = 1000) -> np.ndarray:
        """Evenly spread points of the true front, the same at each call.

        A plane or sphere in three or more objectives gets the customary simplex lattice, which may have fewer points.
        """
        if n_points < self.n_obj:
            raise ValueError(f"n_points must be at least the number of objectives, {self.n_obj}, and is {n_points}")
        return self.sample_front(n_points)


@dataclass(frozen=True)
class Sizes:
    """The sizes that were asked for the problem `name`. None means the problem's default."""

    name: str
    n_var: int | None = None
    n_obj: int | None = None
    k: int | None = None

    def fixed(self, setting: str, value: int) -> None:
        """Refuse any value of `setting` but `value`."""
        given = getattr(self, setting)
        if given not in (None, value):
            raise SettingsError(f"{self.name} always has {setting}={value}, not {given}. Leave {setting} out.")

    def at_least(self, setting: str, least: int, *, default: int, reason: str = "") -> int:
        """The user's value of `setting`, or else `default`. One below `least` is refused."""
        given: int | None = getattr(self, setting)
        if given is not None and given < least:
            raise SettingsError(f"{self.name} needs {setting} of at least {least}{reason}, and it is {given}.")
        return default if given is None else given


def columns(*values: np.ndarray) -> np.ndarray:
    """`np.column_stack` for vectors, at a third of its cost for one point."""
    return np.array(values).T.copy()


def nested_products(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The form that DTLZ and WFG shapes share, (N, m-1) to (N, m).

    The first column is the product of all of `along`; each later one drops a factor and ends on one of `across`.
    """
    ones = np.ones((len(along), 1))
    return (np.hstack([ones, np.cumprod(along, axis=1)]) * np.hstack([across, ones]))[:, ::-1]

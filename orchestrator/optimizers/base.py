"""The ask and tell bookkeeping that every optimizer shares."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.optimizers.common.history import History, Result
from orchestrator.optimizers.common.space import Space

_PROPOSAL_ROUNDS = 3  # calls of `propose`. If these give too few new points, random ones fill the rest.
_RANDOM_DRAWS = 200  # rounds. If these give too few new points, a discrete space is nearly used up.
_ALLOWED_DRAWS = 8, 2048  # rounds and points: within known constraints, a draw has a high fixed cost
_MOST_CELLS = 2**21  # that are searched one by one for the last allowed points


@dataclass(frozen=True)
class Setup:
    """What every optimizer is built from, as `Algorithm(setup, **settings)`."""

    space: Space
    seed: int
    budget: int
    """The budget that the run began with. A resume may go beyond it."""
    device: str = "cpu"
    may_use_cpu: bool = False
    """Whether work that is too small to gain from `device` may stay on the CPU, as with `model.device=auto`."""


class AskTell(ABC):
    """What a run needs of an optimizer: it is asked for points, is told their results, and remembers both."""

    checkpoints = True
    """False for one whose state cannot be saved. A resume then replays the journal to a new one."""

    n_initial = 0
    """The size of its initial design."""

    def __init__(self, setup: Setup, *, batch_size: int) -> None:
        require_positive(batch_size=batch_size)
        self.space = setup.space
        self.batch_size = batch_size
        self.history = History(setup.space)
        self.rng = np.random.default_rng(setup.seed)
        self.reference_point = np.full(setup.space.n_obj, np.inf)
        """The user's, minimised: only designs below it are of interest. Infinite for an objective that has none."""

    @abstractmethod
    def ask(self, n: int) -> np.ndarray:
        """New points for `n` workers, which are then pending."""

    @abstractmethod
    def ask_at_random(self, n: int) -> np.ndarray:
        """Like `ask`, without the model."""

    def next_batch(self) -> int:
        """How many points a synchronous run should ask for next."""
        return self.batch_size

    def guide(self, *, reference_point: Sequence[float | None] | None = None) -> None:
        """Set what may change between two requests. None stands for an objective without a reference value."""
        given = reference_point or [None] * self.space.n_obj
        self.reference_point = np.array([np.inf if value is None else value for value in given])

    def add_pending(self, points: np.ndarray) -> None:
        """Mark points as pending that this optimizer did not propose, or does not remember proposing."""
        for x in np.array(points, dtype=np.float64):
            self.history.add_pending(x)

    def tell(self, results: Sequence[Result]) -> None:
        """Take results in any order, whether or not they were asked for."""
        self.history.add(results)

    def tell_related(self, results: Sequence[Result]) -> None:
        """Take results that can only teach a model, as `Result.is_related` defines them. See `history.related`."""
        self.history.add_related(results)

    def state_dict(self) -> dict[str, Any]:
        """Nested dicts and lists of arrays and JSON values."""
        return {"history": self.history.state_dict(), "rng": self.rng.bit_generator.state}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self.history.load_state_dict(state["history"])
        self.rng.bit_generator.state = state["rng"]


class Optimizer(AskTell):
    """Serves a Latin hypercube first, then whatever `propose` returns, and never a point twice.

    An algorithm writes `propose`, reads `self.history`, draws only from `self.rng`, and extends `state_dict` and
    `load_state_dict` with its own state. It trains inside `propose`, so that `tell` stays quick.
    """

    starts_at_centre = False
    """Whether the first point of the Latin hypercube is the middle of every range."""

    def __init__(self, setup: Setup, *, n_initial: int, batch_size: int) -> None:
        super().__init__(setup, batch_size=batch_size)
        if n_initial < 0:
            raise ValueError(f"n_initial must not be negative, and is {n_initial}")
        self.n_initial = n_initial
        self._design: np.ndarray | None = None

    @abstractmethod
    def propose(self, n: int) -> np.ndarray:
        """Candidates, (k, n_var), best first. The first `n` that are new once snapped are taken.

        Called only once there are two successes, and again, for the remainder, if too few were new.
        """

    def next_batch(self) -> int:
        """What is left of the initial design, and after that `batch_size`."""
        return self._design_left() or self.batch_size

    def ask(self, n: int) -> np.ndarray:
        """`n` new points, (n, n_var), which are then pending. Fewer only when a discrete space is spent."""
        chosen: dict[bytes, np.ndarray] = {}
        self._choose(chosen, self._from_design(n), n)
        for _ in range(_PROPOSAL_ROUNDS):
            if len(chosen) < min(n, self._room(n)) and len(self.history) >= 2:
                self._choose(chosen, self.space.snap(self.propose(n - len(chosen))), n)
        return self._fill_and_register(chosen, n)

    def ask_at_random(self, n: int) -> np.ndarray:
        """`n` new points that are drawn uniformly."""
        return self._fill_and_register({}, n)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"design": self._design}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._design = state["design"]

    def _design_left(self) -> int:
        """Points from a warm start count towards the initial design, if they lie inside the space."""
        return max(self.n_initial - self.history.n_seen, 0)

    def _from_design(self, n: int) -> np.ndarray:
        """Up to `n` points that are left of the initial design."""
        if (n := min(n, self._design_left())) == 0:
            return np.empty((0, self.space.n_var))
        if self._design is None:
            design = latin_hypercube(self._design_left(), self.space.n_var, seed=int(self.rng.integers(2**63)))
            if self.starts_at_centre:  # it swaps strata with the other points, so that the design stays Latin
                middle, columns = design.argsort(axis=0)[len(design) // 2], np.arange(self.space.n_var)
                design[middle, columns], design[0] = design[0].copy(), 0.5
            if (region := self.space.region) is not None:
                design[:, region.columns] = region.stratified(self.rng, len(design))[:, region.columns]
            self._design = self.space.snap(design)
        unused = itertools.islice((x for x in self._design if x not in self.history), n)
        return np.reshape(list(unused), (-1, self.space.n_var))

    def _room(self, n: int) -> int:
        return n if self.space.size is None else self.space.size - self.history.n_seen

    def _choose(self, chosen: dict[bytes, np.ndarray], candidates: Iterable[np.ndarray], n: int) -> None:
        wanted = min(n, self._room(n))
        if len(chosen) >= wanted:
            return
        for x in candidates:
            if x not in self.history and np.isfinite(x).all() and self.space.allows(x[None])[0]:
                chosen.setdefault(x.tobytes(), x)
                if len(chosen) >= wanted:
                    return

    def _fill_and_register(self, chosen: dict[bytes, np.ndarray], n: int) -> np.ndarray:
        self._choose(chosen, self._random_points(n), n)
        points = np.reshape(list(chosen.values()), (-1, self.space.n_var))
        self.add_pending(points)
        return points

    def _random_points(self, n: int) -> Iterator[np.ndarray]:
        space = self.space
        rounds, size = (_RANDOM_DRAWS, n) if space.region is None else _ALLOWED_DRAWS
        for _ in range(rounds):
            yield from space.snap(space.sample(self.rng, max(size, n)))
        # Only a nearly spent discrete space gets here.
        if space.size is not None and (space.size <= _MOST_CELLS or not (space.region or space.inactive)):
            cells = itertools.product(*(axis.centre(np.arange(axis.levels)) for axis in space.axes))
            while len(x := np.array(list(itertools.islice(cells, 4096)))):
                yield from space.at_rest(x)[space.allows(x)]


def require_positive(**settings: float) -> None:
    """Raise a `ValueError` that names the first setting that is not above 0."""
    for name, value in settings.items():
        if not value > 0:
            raise ValueError(f"{name} must be above 0, and is {value}")


def latin_hypercube(n: int, n_var: int, seed: int) -> np.ndarray:
    """(n, n_var). The very points of `scipy.stats.qmc`, which takes over a second to import."""
    rng = np.random.default_rng(seed).spawn(1)[0]
    offsets = rng.uniform(size=(n, n_var))
    strata = np.array([rng.permutation(n) + 1 for _ in range(n_var)])
    return np.asarray((strata.T - offsets) / n)

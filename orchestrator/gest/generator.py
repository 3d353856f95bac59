"""One of our optimizers behind gest-api's `suggest` and `ingest`."""

import secrets
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from gest_api.generator import Generator
from gest_api.vocs import VOCS

from orchestrator.config.groups import compose_groups
from orchestrator.engine.model import OptimizerSpec
from orchestrator.errors import StudyError
from orchestrator.gest.vocs import plain, to_study
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.resources import data_folder
from simulators import Context

if TYPE_CHECKING:
    import pandas as pd

_SAME_POINT = 1e-6  # a result this close to a pending point in the unit cube is taken for that point, rounded


class OptimizerGenerator(Generator):
    """One of our optimizers as a gest-api generator. `settings` are its keys under `optimizer` in a study.

    `budget` is the number of evaluations that you plan. It is not a limit, but some optimizers size their initial
    design by it. `when` has the condition of each conditional variable. An inactive variable is suggested at the middle
    of its range.
    """

    name: ClassVar[str]

    def __init__(
        self,
        vocs: VOCS,
        *,
        seed: int | None = None,
        budget: int = 300,
        device: str = "cpu",
        when: Mapping[str, str] | None = None,
        **settings: Any,
    ) -> None:
        self.vocs, self._when = vocs, when or {}
        self.seed = secrets.randbelow(2**31) if seed is None else seed
        try:
            super().__init__(vocs)
            block = compose_groups({"optimizer": self.name}, data_folder("conf"))["optimizer"] | settings
            setup = Setup(self._study.space, self.seed, budget, device)
            self._optimizer = OptimizerSpec(block["_target_"], block).build(setup, Context(Path.cwd()))
        except StudyError as error:
            raise ValueError(str(error)) from None

    def _validate_vocs(self, vocs: VOCS) -> None:
        self._study = to_study(vocs, self._when)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Suggest any number of new points, at any time. By default it gives the optimizer's own batch."""
        size = self._study.space.size
        left = None if size is None else size - self._optimizer.history.n_seen
        if num_points is not None and num_points < 0:
            raise ValueError(f"num_points must not be negative, and is {num_points}.")
        if left is not None and left < (1 if num_points is None else num_points):
            raise ValueError(f"Only {left} of the {size} points of the space are left to suggest.")
        points = self._optimizer.ask(self._optimizer.next_batch() if num_points is None else num_points)
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [self._study.decode(x) | constants for x in points.tolist()]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take results in any order, suggested or not. One with `xopt_error`, or a NaN to score, counts as failed."""
        pending = self._optimizer.history.pending
        told = [self._result({name: plain(value) for name, value in row.items()}, pending) for row in results]
        if outside := sum(result is None for result in told):
            warnings.warn(f"{outside} results lie outside the VOCS's bounds or values, and are left out.", stacklevel=2)
        inside, history = [result for result in told if result is not None], self._optimizer.history
        foreign = any(result.x not in history for result in inside)
        self._optimizer.tell(inside)
        if foreign:
            # They may come from an earlier generator with this seed, whose points would now be drawn again.
            state = np.random.default_rng([self.seed, history.n_seen]).bit_generator.state
            self._optimizer.rng.bit_generator.state = state

    def generate(self, n_candidates: int) -> list[dict[str, Any]]:
        """`suggest`, as `AsynchronousXopt` calls it."""
        return self.suggest(n_candidates)

    def add_data(self, new_data: "pd.DataFrame | None") -> None:
        """`ingest`, as `Xopt(data=...)` calls it."""
        if new_data is not None:
            self.ingest(new_data.to_dict("records"))

    def _result(self, row: Mapping[str, Any], pending: np.ndarray) -> Result | None:
        study, failed = self._study, row.get("xopt_error") in (True, "True")
        for name in (*study.input_names, *(() if failed else study.scored_names)):
            if name not in row:
                raise ValueError(f"A result has no '{name}'. It has: {', '.join(map(str, row))}. NaN marks a failure.")
        if (point := study.encode(row)) is None:
            return None
        x = np.array(point)
        if len(pending) and (distances := np.abs(pending - x).max(axis=1)).min() < _SAME_POINT:
            x = pending[distances.argmin()]
        if failed or study.fault({}, row):
            return Result(x, None)
        (f,), (g,) = study.score([({}, row)])
        return Result(x, f, g)

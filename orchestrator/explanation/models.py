"""The one model behind every answer: a predictor for each output, fitted when it is first asked for."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.archive.evaluation import Standing
from orchestrator.archive.state import RunState
from orchestrator.config.suggest import suggestion
from orchestrator.errors import StudyError
from orchestrator.explanation.designs import Designs
from orchestrator.explanation.predictor import Predictor, Quality
from orchestrator.explanation.results import Results
from orchestrator.explanation.verdict import FEWEST_TO_TRUST, FEWEST_WITH_OTHERS

if TYPE_CHECKING:
    from orchestrator.explanation.fit import Fit

MOST_FEATURES = 300  # a few hundred results say next to nothing of more variables than these
_FEWEST_RESULTS = 8  # a fold of cross-validation then still has six results to learn from
_PROBES = 512


class Models:
    """The models of a run at one moment. They depend on nothing but the journal's records, and not on chance."""

    def __init__(self, state: RunState) -> None:
        self.state, self.study = state, state.study
        self._predictor, self.fit = cache(self._new_predictor), cache(self._new_fit)

    @cached_property
    def results(self) -> Results:
        """What the models learn from."""
        return Results(self.state)

    @cached_property
    def probes(self) -> Designs:
        """A uniform sample of the designs that the known constraints allow."""
        return Designs.at(self.study, self.study.space.sample(np.random.default_rng(0), _PROBES))

    def names(self, more: Iterable[str] = ()) -> list[str]:
        """The objectives and constraints, and then `more`. Raises StudyError for one that is no numeric output."""
        names, example = list(self.study.scored_names), self.study.decode([0.5] * len(self.study.variables))
        for given in more:
            numeric = self.results.numeric_outputs()
            numeric += [name for name in self.study.known_names if isinstance(example[name], int | float)]
            name = given if given in (*numeric, *names) else given.removeprefix("outputs.")
            if name not in (*numeric, *names):
                raise StudyError(f"The run has no numeric output '{given}'.{suggestion(given, numeric)}")
            names.append(name)
        return list(dict.fromkeys(names))

    def __getitem__(self, name: str) -> Predictor:
        return self._predictor(name)

    def _new_predictor(self, name: str) -> Predictor:
        study, data = self.study, self.results.training_data(name)
        n, values = int(data.testable.sum()), data.y[data.sources == 0]
        if name in study.input_names and not len(values):
            return Predictor(lambda designs: designs.known(name), Quality(0, 1.0, 1.0, 1.0, exact=True))
        if n < (needed := FEWEST_WITH_OTHERS if len(data.y) - n >= FEWEST_TO_TRUST else _FEWEST_RESULTS):
            level = f" at the level '{study.levels[-1].name}'" if study.levels else ""
            counting = " that count" * any(standing is not Standing.COUNTS for standing, _ in self.state.standings)
            return _constant(np.nan, n, f"too few results{level}{counting}: {n}, and a model needs {needed}")
        if values.min() == values.max():
            return _constant(values[0], n, f"it is {values[0]:.6g} in all {len(values)} results")
        if (width := study.space.n_features) > MOST_FEATURES:
            return _constant(np.nan, n, f"{width:,} variables and choices are too many; the limit is {MOST_FEATURES}")
        from orchestrator.explanation.regression import Regression  # loads torch

        return Regression(study.space, data, self.fit(name, bool(data.sources.any())), self.probes.x)

    def _new_fit(self, name: str, with_related: bool) -> "Fit":
        from orchestrator.explanation.fit import Fit  # loads torch

        data = self.results.training_data(name)
        return Fit(self.study.space, data if with_related else data[data.sources == 0])


def _constant(value: float, results: int, obstacle: str) -> Predictor:
    return Predictor(lambda designs: np.full(len(designs.x), value), Quality(results, obstacle=obstacle))

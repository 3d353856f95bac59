"""The one model behind every answer: a predictor for each output, fitted when it is first asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.archive.evaluation import Evaluation, Standing
from orchestrator.archive.state import RunState
from orchestrator.config.suggest import suggestion
from orchestrator.errors import StudyError
from orchestrator.explanation.designs import Designs
from orchestrator.explanation.predictor import Direct, Predictor, Quality
from orchestrator.explanation.results import Results
from orchestrator.explanation.verdict import AGREES, FEWEST_TO_TRUST, rank_correlation
from orchestrator.study import is_number

if TYPE_CHECKING:
    from orchestrator.explanation.regression import Regression

_FEWEST_RESULTS = 8
_MOST_FEATURES = 300
_PROBES = 512


@dataclass(frozen=True)
class StandIn:
    """The model of a cheap fidelity level, which ranks the variables while the last level has too few results."""

    model: Predictor
    words: str
    """Why it may, in a sentence."""


class Models:
    """Of a run at one moment. It reads only the journal's records, and gives the same answers for the same ones."""

    def __init__(self, state: RunState) -> None:
        self.state, self.study = state, state.study
        self._fitted: dict[tuple[str, int], Regression] = {}
        self._stand_ins: dict[str, StandIn | None] = {}

    @cached_property
    def results(self) -> Results:
        """What the models learn from."""
        return Results(self.state)

    @cached_property
    def probes(self) -> Designs:
        """A uniform sample of the designs that the known constraints allow."""
        return Designs.at(self.study, self.study.space.sample(np.random.default_rng(0), _PROBES))

    def names(self, more: Iterable[str] = ()) -> list[str]:
        """The objectives and constraints, then `more`. Raises StudyError for one that is no numeric output."""
        names = list(self.study.scored_names)
        for given in more:
            numeric = self._numeric_names
            name = given if given in (*numeric, *names) else given.removeprefix("outputs.")
            if name not in (*numeric, *names):
                raise StudyError(f"The run has no numeric output '{given}'.{suggestion(given, numeric)}")
            names.append(name)
        return list(dict.fromkeys(names))

    def __getitem__(self, name: str) -> Predictor:
        rows = self._rows(name)
        values = [float(row.outputs[name]) for row in rows if row.level == self.study.truth]
        n = len(values)
        if name in self.study.input_names and not rows:
            return Direct(lambda designs: designs.known(name), Quality(0, 1.0, 1.0, 1.0, exact=True))
        if n < _FEWEST_RESULTS:
            level = f" at the level '{self.study.levels[-1].name}'" if self.study.levels else ""
            counting = " that count" * any(standing is not Standing.COUNTS for standing, _ in self.state.standings)
            return _constant(np.nan, n, f"too few results{level}{counting}: {n}, and a model needs {_FEWEST_RESULTS}")
        if min(values) == max(values):
            return _constant(values[0], n, f"it is {values[0]:.6g} in all {n} results")
        if (width := self.study.space.n_features) > _MOST_FEATURES:
            return _constant(np.nan, n, f"{width:,} variables and choices are too many; the limit is {_MOST_FEATURES}")
        return self._regression(name, rows)

    def stand_in(self, name: str) -> StandIn | None:
        """That of the finest cheap level which has enough results, and ranks designs as the last level does."""
        if name not in self._stand_ins:
            self._stand_ins[name] = self._stand_in(name)
        return self._stand_ins[name]

    def _stand_in(self, name: str) -> StandIn | None:
        study, rows = self.study, self._rows(name)
        true = {tuple(row.x): row.outputs[name] for row in rows if row.level == study.truth}
        if len(true) >= FEWEST_TO_TRUST or study.space.n_features > _MOST_FEATURES:
            return None
        for level in reversed(range(study.truth)):
            own = [row for row in rows if row.level == level]
            pairs = np.reshape(
                [(row.outputs[name], true[tuple(row.x)]) for row in own if tuple(row.x) in true], (-1, 2)
            )
            if len(own) >= FEWEST_TO_TRUST and (agreement := rank_correlation(*pairs.T.astype(float)) or 0) >= AGREES:
                cheap, last = study.levels[level].name, study.levels[-1].name
                words = (
                    f"The {last} level has too few results for a model, so this one is of {len(own)} results of the "
                    f"{cheap} level. The two have a rank correlation of {agreement:.2f} on {len(pairs)} designs."
                )
                return StandIn(self._fit([replace(row, level=study.truth) for row in own], name), words)
        return None

    def without_noise(self, name: str, designs: Designs) -> tuple[np.ndarray, float] | None:
        """Estimates at these designs, and the noise's standard deviation among them. None if no noise is found.

        Cheap levels have noise of their own, and take no part.
        """
        rows = [row for row in self._rows(name) if row.level == self.study.truth]
        varies = len({row.outputs[name] for row in rows}) > 1
        if len(rows) < FEWEST_TO_TRUST or not varies or self.study.space.n_features > _MOST_FEATURES:
            return None
        model = self._regression(name, rows)
        noise = model.noise(designs) if len(designs.x) else None
        return None if noise is None else (model.median(designs), float(np.median(noise)))

    def _rows(self, name: str) -> list[Evaluation]:
        return [row for row in self.results.rows if _is_numeric(row.outputs.get(name))]

    def _regression(self, name: str, rows: Sequence[Evaluation]) -> "Regression":
        if (key := (name, len(rows))) not in self._fitted:
            self._fitted[key] = self._fit(rows, name)
        return self._fitted[key]

    def _fit(self, rows: Sequence[Evaluation], name: str) -> "Regression":
        from orchestrator.explanation.regression import Regression  # loads torch
        from orchestrator.explanation.training_data import TrainingData

        return Regression(TrainingData(self.study, rows, name), self.probes.x)

    @cached_property
    def _numeric_names(self) -> list[str]:
        example = self.study.decode([0.5] * len(self.study.variables))
        found = [name for row in self.results.rows for name, value in row.outputs.items() if _is_numeric(value)]
        return list(dict.fromkeys(found + [n for n in self.study.known_names if isinstance(example[n], int | float)]))


def _constant(value: float, results: int, obstacle: str) -> Direct:
    return Direct(lambda designs: np.full(len(designs.x), value), Quality(results, obstacle=obstacle))


def _is_numeric(value: Any) -> bool:
    return isinstance(value, bool) or is_number(value)

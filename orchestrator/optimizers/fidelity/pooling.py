"""The results of all levels as one set of training data, on the scale of the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.optimizers.common.history import History, Result
from orchestrator.optimizers.common.space import Space
from orchestrator.optimizers.fidelity.correction import Correction

_MOST_PAIRS = 160
_FIRST_PAIRS = 16  # are always kept, since they lie furthest apart
_ENOUGH_GAIN = 0.3
_CLEAR_GAIN = 0.6
_BENEFIT_OF_DOUBT = 2.0  # over the number of pairs
_LEAST_ERROR = 0.5  # of the variance, for a model of no more results than variables
_LARGEST = 1e100


@dataclass(frozen=True)
class Relation:
    """How a cheap level relates to the finer ones: a `Correction` for each simulated objective and constraint."""

    corrections: list[Correction]
    n_pairs: int
    n_var: int

    @property
    def useful(self) -> bool:
        """Whether the level removes enough of the error that a model of the finer results alone is left with."""
        with_level, without = self._errors
        return not without or bool(1 - with_level / without > _ENOUGH_GAIN - _BENEFIT_OF_DOUBT / self.n_pairs)

    @property
    def proved(self) -> bool:
        """Whether it clearly does."""
        with_level, without = self._errors
        return bool(with_level < (1 - _CLEAR_GAIN) * without)

    @property
    def _errors(self) -> tuple[float, float]:
        """With the level, and without.

        A few pairs in many variables predict each other only because they crowd. So the level may also be judged by
        itself, against the error that so few results must leave.
        """
        with_level, without, alone = np.sum([each.unexplained for each in self.corrections], axis=0)
        least = _LEAST_ERROR * len(self.corrections) * min(self.n_var / max(self.n_pairs, 1), 1)
        return (alone, least) if alone * without < with_level * least else (with_level, without)

    def corrected(self, space: Space, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Outputs of this level as estimates of the truth. The columns of known constraints stay as they are."""
        encoded, y = space.encode(x), y.copy()
        for j, correction in enumerate(self.corrections):
            y[:, j] = correction.mean(encoded, y[:, j]).clip(-_LARGEST, _LARGEST)
        return y


def learn_relations(space: Space, located: np.ndarray, y: np.ndarray, truth: int, device: str) -> dict[int, Relation]:
    """For each cheap level that has results. From the finest down, a level is compared with all useful ones above."""
    relations = {}
    estimates: dict[bytes, np.ndarray] = {}
    for level in range(truth, -1, -1):
        x, own = located[located[:, -1] == level, :-1], y[located[:, -1] == level].clip(-_LARGEST, _LARGEST)
        if level < truth and len(x):
            row_of = {design.tobytes(): row for row, design in enumerate(x)}
            keys = [key for key in reversed(estimates) if key in row_of]  # the finest and latest come last
            keys = keys if len(keys) <= _MOST_PAIRS else keys[:_FIRST_PAIRS] + keys[_FIRST_PAIRS - _MOST_PAIRS :]
            rows, true = [row_of[key] for key in keys], np.reshape([estimates[key] for key in keys], (-1, y.shape[1]))
            columns = range(space.n_obj + space.n_simulated_con)
            corrections = [
                Correction(space.encode(x[rows]), own[rows, j], true[:, j], own[:, j], device) for j in columns
            ]
            relations[level] = Relation(corrections, len(keys), space.n_var)
            if not relations[level].useful:
                continue
            own = relations[level].corrected(space, x, own)
        for design, values in zip(x[::-1], own[::-1], strict=True):
            estimates.setdefault(design.tobytes(), values)
    return relations


def pooled(space: Space, by_level: Sequence[History], relations: Mapping[int, Relation | None]) -> History:
    """One result for each design: that of its cheapest level among those in `relations` and the last, corrected.

    The finer results act through the corrections. Beside their neighbours' estimates, they would look like noise.
    """
    results: dict[bytes, Result] = {}
    history = History(space)
    history.related = by_level[-1].related
    for level in [*sorted(relations), len(by_level) - 1]:
        own, relation = by_level[level], relations.get(level)
        points, f, g = own.with_outside()
        y = np.hstack([f, g])
        y = relation.corrected(space, points, y) if relation and len(y) else y
        results |= {x.tobytes(): Result(x, None) for x in own.failed}
        found = {
            x.tobytes(): Result(x, row[: space.n_obj], row[space.n_obj :]) for x, row in zip(points, y, strict=True)
        }
        results |= {key: each for key, each in found.items() if key not in results or results[key].f is None}
        for x in own.pending:
            history.add_pending(x)
    history.add(list(results.values()))
    return history

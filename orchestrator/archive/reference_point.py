"""The reference point of a run's hypervolume: given, or derived from its first feasible results."""

import numpy as np

from orchestrator.analysis.indicators import outliers
from orchestrator.archive.front import scores
from orchestrator.archive.state import RunState

MARGIN = 0.1
"""How far beyond the worst value of its sample a derived reference point lies, as a share of their range."""
_SAMPLE_SIZE = 10  # distinct feasible results, outliers aside
_MOST_OUTLIERS = 200  # after so many, the sample is taken as it is


class ReferencePoint:
    """Derives the reference point from a sample of a run's results.

    The sample is the feasible part of the initial design. Later results are added until it has ten different ones.
    """

    def __init__(self, state: RunState) -> None:
        self._state = state
        self._seen = 0
        self._sample: dict[tuple[float, ...], None] = {}  # an ordered set, so that a constant penalty counts once
        self._complete = False

    def current(self) -> dict[str, float] | None:
        """The point in the user's units and signs, or None without a sample. It may move until it is fixed."""
        return self._state.reference_point or self._from_study()

    def to_fix(self) -> dict[str, float] | None:
        """What a `reference` record should hold, or None if later results may still move it."""
        self._catch_up()
        return self._from_study() if self._complete else None

    def _from_study(self) -> dict[str, float] | None:
        given, objectives = self._state.header["config"]["reference_point"] or {}, self._state.study.objectives
        if len(given) == len(objectives):
            return {objective.name: float(given[objective.name]) for objective in objectives}
        self._catch_up()
        if not self._sample:
            return None
        f = self._without_outliers()
        worst, spread = f.max(axis=0), np.ptp(f, axis=0)
        derived = worst + MARGIN * np.where(spread > 0, spread, np.where(worst != 0, np.abs(worst), 1.0))
        return {o.name: float(given.get(o.name, o.sign * value)) for o, value in zip(objectives, derived, strict=True)}

    def _catch_up(self) -> None:
        state, design = self._state, self._state.header["n_initial"]
        while not self._complete and self._seen < len(state.results):
            row, size = state.results[self._seen], len(self._sample)
            self._seen += 1
            if row.counts and row.level == state.study.truth:
                f, g = scores(state.study, [row])
                if (g <= 0).all():
                    self._sample[tuple(f[0])] = None
            news = len(self._sample) > size or self._seen == design
            if news and self._seen >= design and len(self._sample) >= _SAMPLE_SIZE:
                self._complete = (
                    len(self._without_outliers()) >= _SAMPLE_SIZE or len(self._sample) >= _SAMPLE_SIZE + _MOST_OUTLIERS
                )

    def _without_outliers(self) -> np.ndarray:
        f = np.array(list(self._sample))
        far = outliers(f)
        return f if far.all() else f[~far]

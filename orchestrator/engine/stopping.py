"""The user's rules for ending a run before its budget: `stop.core_hours`, `stop.hours` and `stop.stalled`."""

import math
import time
from collections.abc import Collection

from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.evaluation import Evaluation, Standing
from orchestrator.archive.front import Front
from orchestrator.config.settings import StopSettings
from orchestrator.engine.in_flight import Try
from orchestrator.engine.pacing import Pacing

_MIN_GAIN = 0.001  # a smaller relative gain of hypervolume counts as none


class StopRules:
    """Applies the stopping rules. Each test returns the reason why the run must end, or an empty string."""

    def __init__(self, run: RunDirectory, rules: StopSettings, pacing: Pacing) -> None:
        state = run.state
        self._state, self._rules, self._summary = state, rules, run.summary
        self._deadline = math.inf
        if rules.hours is not None:
            self._deadline = time.time() + 3600 * rules.hours - state.running_seconds(time.time())
        self._pacing = pacing
        self.limited = rules.hours is not None or rules.core_hours is not None
        self._now, self._then = Front(state.study), Front(state.study)
        self._in_now = self._in_then = 0
        self._simulated: list[int] = []  # rows of the results
        self._stalled = False

    def budget(self, workers: int) -> int | None:
        """The run's budget, or as much of it as the limits on time and core-hours are likely to allow.

        It assumes the time per unit of budget of the fidelity level where that is longest. The answer is None if there
        are such limits, and no simulation has been timed yet.
        """
        state, pacing, left = self._state, self._pacing, self._state.left
        seconds = [pacing.quantile(level, 0.5) / cost for level, cost in enumerate(state.costs[:-1])]
        seconds.append(pacing.longest(-1))
        if self.limited and not any(seconds):
            return None
        if self._rules.core_hours is not None:
            unit = max(each * state.cpus(level) for level, each in enumerate(seconds))
            left = min(left, (3600 * self._rules.core_hours - state.core_seconds) / unit)
        if self._rules.hours is not None:
            left = min(left, (self._deadline - time.time()) / max(seconds) * max(workers, 1))
        return max(round(state.spending.total + left), 1)

    def against_starting(self, level: int, running: Collection[Try]) -> str:
        """The limit that one more simulation could pass, beside those that are running."""
        now, longest, cpus = time.time(), self._pacing.longest, self._state.cpus
        if now + longest(level) >= self._deadline:
            return self._hours()
        if self._rules.core_hours is None:
            return ""
        designs = {t.id: max(longest(t.level), t.seconds(now) if t.start else 0) * cpus(t.level) for t in running}
        expected = sum(designs.values())
        return self._core_hours(expected + longest(level) * cpus(level))

    def against_running(self, running: Collection[Try], margin: float) -> str:
        """The limit that the running simulations would pass within `margin` seconds. They must then be ended."""
        if (soon := time.time() + margin) >= self._deadline:
            return self._hours()
        if self._rules.core_hours is None:
            return ""
        return self._core_hours(sum(t.seconds(soon) * self._state.cpus(t.level, t.case) for t in running if t.start))

    def stalled(self) -> str:
        """The reason to stop if the last evaluations have hardly raised the hypervolume.

        The initial design is exempt.
        """
        count, state = self._rules.stalled, self._state
        if count is not None and self._in_now < len(state.results):
            news = state.results[self._in_now :]
            self._simulated += [i for i, row in enumerate(news, self._in_now) if self._counts(row)]
            self._now.add(news)
            self._in_now, self._stalled = len(state.results), False
            start = self._simulated[-count] if len(self._simulated) >= count else 0
            if start >= max(state.header["n_initial"], 1) and (reference := self._summary.reference_point.current()):
                self._then.add(state.results[self._in_then : start])
                self._in_then = start
                self._stalled = self._now.hypervolume(reference) < (1 + _MIN_GAIN) * self._then.hypervolume(reference)
        return f"stop.stalled: the last {count} evaluations gained under 0.1% of hypervolume." * self._stalled

    def _counts(self, row: Evaluation) -> bool:
        return row.source == "simulated" and row.standing is Standing.COUNTS and row.level == self._state.study.truth

    def _hours(self) -> str:
        return f"stop.hours: going on would pass {self._rules.hours:g} hours of running time."

    def _core_hours(self, more: float) -> str:
        limit = self._rules.core_hours or 0.0
        passed = self._state.core_seconds + more >= 3600 * limit
        return f"stop.core_hours: going on would pass {limit:g} core-hours." * passed

"""How many points to ask for in advance, and how long things will take, from the durations seen so far."""

import math
from collections import deque
from collections.abc import Sequence

_MOST_PER_TURN = 32
_OVERDUE_FACTOR = 3  # times the 90th percentile of the recent durations
_LEAST_OVERDUE = 2.0  # seconds; a shorter delay may be due to the machine's load
_PACE_WINDOW = 24  # evaluations; few enough to follow a model that gets slower, and enough to smooth out bursts
_FEWEST_FOR_PACE = 8  # the gaps between fewer results of the first round are mostly chance
_NEGLIGIBLE_WAIT = 0.005  # the share of its time that a worker may wait for the sake of a fresher model


class Pacing:
    """Recent durations of simulations and of asks, from which the driver plans ahead."""

    def __init__(self, n_levels: int = 1) -> None:
        self._simulations: list[deque[float]] = [deque(maxlen=64) for _ in range(n_levels)]
        self._asks: deque[float] = deque(maxlen=5)
        self._next_batch = 1

    def simulated(self, seconds: float, level: int = 0) -> None:
        """Note how long a simulation took at this fidelity level."""
        if seconds >= 0:
            self._simulations[level].append(seconds)

    def asked(self, seconds: float, next_batch: int) -> None:
        """Note how long an ask took, and the size of the optimizer's next batch."""
        self._asks.append(seconds)
        self._next_batch = next_batch

    @property
    def typical(self) -> float | None:
        """The mean seconds of the recent simulations of the last level; None before the first."""
        return _mean(self._simulations[-1])

    def longest(self, level: int) -> float:
        """The seconds of the longest recent simulation at this fidelity level. 0 before the first."""
        return max(self._simulations[level], default=0.0)

    def quantile(self, level: int, share: float) -> float:
        """The seconds within which this share of the recent simulations ended. 0 before the first."""
        seconds = sorted(self._simulations[level]) or [0.0]
        return seconds[math.ceil(share * len(seconds)) - 1]

    def overdue_after(self, level: int) -> float:
        """The seconds after which a simulation counts as overdue, since it has run far longer than the others."""
        if len(self._simulations[level]) < 2:
            return math.inf
        return max(_OVERDUE_FACTOR * self.quantile(level, 0.9), _LEAST_OVERDUE)

    def per_turn(self) -> list[int]:
        """For each level, the points in a *turn*: as many as a worker simulates during two asks, and at least one."""
        turn = min(2 * max(self._asks, default=0.0), self.typical or math.inf)
        counts = [round(turn / (_mean(seconds) or math.inf)) for seconds in self._simulations]
        return [min(max(count, 1), _MOST_PER_TURN) for count in counts]

    def wanted(self, workers: int, outstanding: Sequence[int]) -> int:
        """How many turns to ask for now, when `outstanding` points of each level are running or in stock."""
        turns = sum(count // size for count, size in zip(outstanding, self.per_turn(), strict=True))
        share = max(self._asks) / self.typical if self._asks and self.typical else 0.0
        # The stock is for the workers that come free during two asks, and a few that do so by chance.
        stock = 0 if share < _NEGLIGIBLE_WAIT else min(math.ceil(2 * workers * share + workers / 16), workers)
        missing = max(workers + stock - turns, 0)
        # Where asking takes longer than simulating, a whole batch of the optimizer saves asks and does it no harm.
        return max(missing, self._next_batch) if missing and share > 1 else missing

    def seconds_left(self, evaluations: float, workers: int) -> float | None:
        """An estimate of the time that so many evaluations will take, if there is a basis for one."""
        if self.typical is None or not workers:
            return None
        rounds = evaluations / workers
        return max(math.ceil(rounds) * self.typical, rounds * min(self._asks, default=0.0))


class Throughput:
    """The pace at which this driver's evaluations finish. It includes all waiting, for a queue or for the optimizer."""

    def __init__(self) -> None:
        # Entry 0 is the first submission. Entry k has the time of the kth result, and the cost of the first k.
        self._times: list[float] = []
        self._spent = [0.0]

    def submitted(self, now: float) -> None:
        """Note that a simulation was submitted. The clock starts at the first one."""
        self._times = self._times or [now]

    def finished(self, now: float, cost: float) -> None:
        """Note that an evaluation has finished, which used this much of the budget."""
        self.submitted(now)
        self._times.append(now)
        self._spent.append(self._spent[-1] + cost)

    def seconds_left(self, budget: float, workers: int, now: float) -> float:
        """The time that this much of the budget takes at the recent pace. 0 before the first result."""
        times, count = self._times, len(self._spent) - 1
        if not count or not workers:
            return 0.0
        # Workers that start together also finish together, so the pace is measured over whole rounds of all workers.
        if n := min(count, max(_PACE_WINDOW, workers)) // workers * workers:
            each = max(times[-1] - times[-1 - n], now - times[-n]) / n  # the next result cannot come before `now`
        else:
            n, each = count, (now - times[0]) / workers
            if count >= _FEWEST_FOR_PACE:  # a scheduler may run far fewer jobs at a time than there are workers
                each = max(each, (times[-1] - times[1]) / (count - 1))
        spent = self._spent[-1] - self._spent[-1 - n]
        return budget * each * n / spent if spent else 0.0


def _mean(seconds: Sequence[float]) -> float | None:
    return max(sum(seconds) / len(seconds), 1e-6) if seconds else None

"""The real loop, journal and optimizer, with simulated workers and a clock that skips every wait."""

import contextlib
import heapq
import itertools
import time
from concurrent.futures import Future
from unittest import mock

from orchestrator.archive import directory
from orchestrator.archive.outcome import Outcome
from orchestrator.engine import driver, model, model_host, stopping
from orchestrator.execution import recorder
from orchestrator.execution.clusters import Backend
from orchestrator.execution.events import Events, Remote
from orchestrator.execution.protocol import Ended, Executor, Started


class Clock(Events):
    """Stands in for the module `time`, and for the driver's events.

    `cpu` is the time that passes while code runs. The driver may wait for `patience` seconds with nothing under way.
    """

    def __init__(self, cpu=time.process_time, patience=30):
        self._cpu, self._patience, self._due, self._order = cpu, patience, [], itertools.count()
        self._offset, self._last, self.skipped = -cpu(), 0.0, 0.0

    def time(self):
        return self._cpu() + self._offset

    monotonic = perf_counter = time

    def aside(self, function):
        """Call `function` as if in another process. Returns its future and its seconds."""
        began, future = self.time(), Future()
        value = function()
        seconds = self.time() - began
        self._offset -= seconds
        self.at(began + seconds + 0.001, lambda: future.set_result(value))
        return future, seconds

    def put(self, event):
        self.call(lambda: event)

    def call(self, function):
        self.at(self.time(), function)

    def at(self, moment, function):
        heapq.heappush(self._due, (moment, next(self._order), function))

    def take(self, timeout):
        assert self._due or self.time() < self._last + self._patience, "the driver hangs"
        wait = max(min(self._due[0][0] - self.time(), timeout), 0) if self._due else timeout
        self._offset, self.skipped = self._offset + wait, self.skipped + wait
        while self._due and self._due[0][0] <= self.time() + 1e-9:
            self._last = self.time()
            if (event := heapq.heappop(self._due)[2]()) is not None:
                yield event


class Workers(Executor):
    """`seconds(task)` is how long a simulation takes, and `evaluate(inputs)` its outputs, or None for a failure."""

    def __init__(self, clock, size, seconds, evaluate):
        self._clock, self._size, self._free, self._seconds, self._evaluate = clock, size, size, seconds, evaluate
        self.spans = []

    @property
    def size(self):
        return self._size

    def can_take(self, id, level, case=""):
        return self._free > 0

    def submit(self, task):
        started = self._clock.time()
        finished = started + self._seconds(task)
        self._free -= 1
        self.spans.append((started, finished))

        def finish():
            self._free += 1
            outputs = self._evaluate(task.inputs)
            status = Outcome.OK if outputs else Outcome.FAILED
            return Ended(task.id, status, outputs=outputs or {}, started=started, finished=finished)

        self._clock.at(finished, finish)
        return Started(task.id, started, "node", "work")

    def busy(self, until):
        """The share of all workers' time, from the start of the driver on."""
        return sum(min(end, until) - start for start, end in self.spans if start < until) / (self._size * until)


class TimedModel(Remote):
    def __init__(self, clock):
        self._clock, self.steps = clock, []

    def start(self, build, context, needs_files):
        self._host = build(context, False)
        return self._clock.aside(lambda: self._host.place)[0]

    def call(self, method, news, n, guidance):
        future, seconds = self._clock.aside(lambda: self._host.step(news, n, guidance))
        self.steps.append((n, seconds))
        return future


def drive(run, clock, workers, timed_model=None, show=lambda status: None):
    """Returns when the run has ended."""
    with contextlib.ExitStack() as stack:
        for module in (driver, stopping, directory, model, model_host, recorder):
            stack.enter_context(mock.patch.object(module, "time", clock))
        backend = Backend(workers, lambda: timed_model or TimedModel(clock))
        hosted, writer = (
            model_host.HostedModel(run, run.copies.context(run.path, 1), backend, clock),
            recorder.Recorder(run),
        )
        writer.begin("node")
        driver.Driver(writer, workers, hosted, clock, show).loop()

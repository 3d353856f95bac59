"""The one loop of a run: fill the free workers, ask the model, wait, journal what came.

It never blocks on the model or on a simulation. `mode=sync` is only a barrier before asking.
"""

import math
import signal
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any

from orchestrator.archive import inbox
from orchestrator.archive.evaluation import Evaluation, Point
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.run_log import RunLogger
from orchestrator.archive.status import Status
from orchestrator.engine.earlier import Checks, earlier_front
from orchestrator.engine.false_start import all_failing, first_failure, only_failures
from orchestrator.engine.in_flight import Try
from orchestrator.engine.model import Proposal, as_entry
from orchestrator.engine.model_host import HostedModel
from orchestrator.engine.pacing import Pacing
from orchestrator.engine.progress import duration
from orchestrator.engine.stopping import StopRules
from orchestrator.engine.waiting import WaitingLine
from orchestrator.execution.events import Broken, Deadline, Events, Stop
from orchestrator.execution.files import TryFiles
from orchestrator.execution.protocol import Ended, Executor, Progress, Started, Task
from orchestrator.execution.recorder import Recorder
from orchestrator.execution.worker import try_seed

log = RunLogger(__name__)

OUT_OF_TIME = "The allocation is about to end."
_TICK = 0.25  # seconds between looks at the cluster and for a stop request
_STATUS_PAUSE = 1.0
_PAUSE_FOR_EACH, _LONGEST_PAUSE = 0.005, 20.0  # seconds between statuses, which list every evaluation in flight
_UNTIMED_BUDGET = 3  # for a batch under a limit on hours, before any duration is known; the cheap levels get one unit


class Driver:
    """It asks the model for points, hands them to the executor and records the results.

    `recovered` are the ids of the tries that the executor has taken over from an earlier driver.
    """

    def __init__(
        self,
        recorder: Recorder,
        executor: Executor,
        model: HostedModel,
        events: Events,
        show: Callable[[Status], None],
        recovered: Collection[int] = (),
    ) -> None:
        self.recorder, self.settings = recorder, recorder.settings
        self.run, self.state = recorder.run, recorder.run.state
        self.executor, self.model, self.events, self.show = executor, model, events, show
        self.pacing = Pacing(len(self.state.costs))
        self.rules = StopRules(self.run, self.settings.stop, self.pacing)
        self.running: dict[int, Try] = {}
        self.running_levels: Counter[int] = Counter()
        self.queue = WaitingLine(self.state, but=recovered)
        self.checks, self.epoch = Checks(recorder), self.state.epoch
        self.checking: set[int] = set()  # the ids of the running checks
        self.checked: list[Ended] = []  # those that have ended, until they can be journalled
        self.rows_added = self.space_spent = self.signalled = self.draining = self.warned_of_batch = False
        self.detached = False
        """Whether simulations were left running for the next driver."""
        self.stop: Stop | Broken | None = None
        self.end_by = math.inf  # Unix seconds at which running simulations are given up
        self.next_tick = self.next_shown = self.next_status = 0.0
        for row in self.state.history:
            self._time(row)
        for id in recovered:
            self._follow(id, self.state.waiting[id].level, self.state.jobs[id]["name"])
        self._repeat_front()

    def loop(self) -> None:
        """Returns once an `end` record is journalled."""
        while not self._end():
            self._dispatch()
            self._tick()  # after the dispatch, so that a worker between two points counts as busy
            self._take_news()
            self._ask()
            for event in self.events.take(timeout=_TICK):
                self._handle(event)
            self.run.commit()

    def _dispatch(self) -> None:
        for task in self.checks.tasks.values() if self.stop is None else ():
            new = task.id not in self.running and all(ended.id != task.id for ended in self.checked)
            if new and self._in_time(task.level) and self.executor.can_take(task.id, task.level):
                self.checking.add(task.id)
                self._submit(task.again())
        while point := next(filter(self._can_start, self.queue.heads()), None):
            self.queue.pop(point)
            seed = try_seed(self.state.header["config"]["seed"], point.id, self.state.failures[point.id])
            self._submit(Task(point.id, point.inputs, point.level, seed, frozenset(self.state.shadowed)))

    def _submit(self, task: Task) -> None:
        self._follow(task.id, task.level, task.name)
        self._handle(self.executor.submit(task))

    def _follow(self, id: int, level: int, name: str) -> None:
        self.running[id] = Try(id, level, time.time(), TryFiles(self.run.path, name))
        self.running_levels[level] += 1

    def _take_news(self) -> None:
        """Added rows, exclusions and checks: only between two proposals, so that the model hears of them in order."""
        if self.model.busy or not (self.rows_added or self.checked):
            return
        if self.rows_added:
            self.recorder.take_inbox()
            self.checks.refresh()
        for ended in self.checked:
            if ended.id in self.checks.tasks:
                self.checks.settle(ended)
        self.rows_added, self.checked = False, []
        self._repeat_front()
        self.queue = WaitingLine(self.state, but=self.running)
        for id in self.running.keys() - self.state.waiting.keys() - self.checks.tasks.keys():
            log.info(
                "Evaluation %d is %s, so it is ended.", id, "excluded" if id in self.state.excluded else "not needed"
            )
            self.executor.cancel(id)
        if self.epoch != self.state.epoch:
            self.epoch, self.space_spent = self.state.epoch, False
            self.rules = StopRules(self.run, self.settings.stop, self.pacing)
            self.model.restart()

    def _repeat_front(self) -> None:
        if self.state.evaluates:
            return
        if not self.checks.tasks and not self.state.exhausted and (points := earlier_front(self.state)):
            log.info("%d designs of the earlier front are simulated first.", len(points))
            self.recorder.repeat_front(points)
            self.run.commit()
            for point in points:
                self.queue.push(point["id"])

    def _ask(self) -> None:
        if not self.state.evaluates and not self.model.busy and (wanted := self._wanted()):
            self.model.ask(self.settings.batch_size if self.settings.mode == "sync" else wanted, self._guidance())

    def _wanted(self) -> int:
        """How many points to ask the model for."""
        if self.checks.tasks or self.space_spent or not self._may_start(-1) or self.rules.stalled():
            return 0
        affordable = max(math.floor(self._left_after(self._outstanding())), 0)
        if self.settings.mode == "sync":
            # A batch is never cut to the budget, so that an extended run has the points of a longer one.
            return 0 if self.state.waiting else affordable
        return min(self.pacing.wanted(self.executor.size, self._outstanding()), affordable)

    def _outstanding(self) -> list[int]:
        return [self.running_levels[level] + self.queue.count(level) for level in range(len(self.state.costs))]

    def _guidance(self) -> dict[str, Any]:
        """The arguments of `Optimizer.guide`. They are journalled with the points, since some come from the clock."""
        state, guidance, sync = self.state, dict[str, Any](), self.settings.mode == "sync"
        if given := self.settings.reference_point:
            objectives = state.study.objectives
            guidance["reference_point"] = [o.sign * given[o.name] if o.name in given else None for o in objectives]
        if state.study.truth:
            counts = [done + more for done, more in zip(state.spending.finished, self._outstanding(), strict=True)]
            budget = self.rules.budget(self.executor.size) or min(state.budget, _UNTIMED_BUDGET if sync else math.inf)
            account: dict[str, Any] = {"budget": budget, "costs": state.costs, "counts": counts}
            account["per_turn"] = None if sync else self.pacing.per_turn()
            guidance["account"] = account | ({"limited": True} if self.rules.limited else {})
        return guidance

    def _handle(self, event: object) -> None:
        match event:
            case Ended():
                self._on_ended(event)
            case Started() | Progress():
                self.running[event.id].hear(event)
                if isinstance(event, Progress) and event.job is not None:
                    self.recorder.submitted(event.id, event.job)
            case Proposal():
                self._on_proposal(event)
            case Stop() | Broken():
                self._on_stop(event)
            case Deadline():
                self.end_by, self.draining = min(self.end_by, event.time), self.draining or event.drain
                starts = "Nothing more" if self.draining else "Only what can finish"
                log.info("The allocation leaves %.0f s. %s is started.", event.time - time.time(), starts)

    def _on_ended(self, ended: Ended) -> None:
        level = self.running.pop(ended.id).level
        self.running_levels[level] -= 1
        if ended.status is Outcome.NO_SPACE:
            self._on_stop(Broken(f"{ended.error} Make room, then resume."))
        # The signal that stops the run may have reached the simulation too, which is no fault of the point.
        signalled = self.signalled and ended.status in (Outcome.FAILED, Outcome.LOST)
        if ended.id in self.checking:
            self.checking.remove(ended.id)
            self.checked += [] if signalled else [ended]
        if signalled or ended.id not in self.state.waiting:
            self.recorder.charge(level, ended.finished - ended.started)
        elif (row := self.recorder.record(ended)) is not None:
            self._time(row)
        if ended.id in self.state.waiting:
            self.queue.push(ended.id)

    def _time(self, row: Evaluation) -> None:
        if row.source == "simulated" and row.status != Outcome.FAILED:
            self.pacing.simulated(row.finished - row.started, row.level)

    def _on_proposal(self, proposal: Proposal) -> None:
        for warning in proposal.warnings:
            log.warning("%s", warning)
        numbered = enumerate(proposal.points.tolist(), self.state.next_id)
        points = [as_entry(self.state.study, id, x) for id, x in numbered]
        self.recorder.asked(points, proposal.told, proposal.asked, proposal.guidance)
        for point in points:
            self.queue.push(point["id"])
        if proposal.checkpoint is not None:
            self.run.save_checkpoint(proposal.checkpoint)
        self.space_spent = proposal.spent
        self.pacing.asked(proposal.seconds, proposal.next_batch)
        if self.settings.mode == "sync" and 0 < len(points) < self.executor.size and not self.warned_of_batch:
            self.warned_of_batch = True
            log.warning(
                "Batches of %d leave some of the %d workers idle. Set batch_size=%d, or mode=async.",
                *(len(points), self.executor.size, self.executor.size),
            )

    def _on_stop(self, stop: Stop | Broken) -> None:
        signalled = isinstance(stop, Stop) and stop.signal is not None
        at_once = (signalled and isinstance(self.stop, Stop)) or (isinstance(stop, Broken) and not stop.gracefully)
        # Only the user's own word ends simulations that could go on without this process.
        unasked = isinstance(stop, Broken) or stop.signal in (signal.SIGTERM, signal.SIGHUP)
        if unasked and not isinstance(self.stop, Stop) and self.executor.detach():
            self.detached = at_once = True
        self.end_by = min(self.end_by, time.time() + (0 if at_once else self.settings.grace))
        self.signalled |= signalled
        if self.stop is None:
            self.stop = stop
            if self.running and not at_once:
                log.warning(
                    "Stopping. %d running simulations have %g s to finish; Ctrl-C stops them at once.",
                    *(len(self.running), self.settings.grace),
                )

    def _tick(self) -> None:
        now = time.monotonic()
        if now < self.next_tick:
            return
        self.next_tick = now + _TICK
        if self.stop is None and self.run.stop_requested():
            self._on_stop(Stop("orchestrate stop"))
        self.rows_added = bool(inbox.files(self.run.path))
        self.run.commit()
        useful = math.ceil(max(self.state.left, 0) / self.state.costs[0]) + len(self.checks.tasks)
        self.executor.maintain(useful=0 if self.stop else useful)
        if now >= self.next_shown:
            self.next_shown = now + min(len(self.running) * _PAUSE_FOR_EACH, _LONGEST_PAUSE)
            self.show(status := self._status())
            if now >= self.next_status:
                self.next_status = now + _STATUS_PAUSE
                self.run.save_status(status)
        self.run.save_archive(when_due=True)

    def _status(self) -> Status:
        """While a simulation is overdue, there is no telling how long the run will take."""
        now, usual = time.time(), [self.pacing.overdue_after(level) for level in range(len(self.state.costs))]
        for each in self.running.values():
            was, each.overdue = each.overdue, each.seconds(now) > usual[each.level]
            if each.overdue and not was:
                log.info(
                    "Evaluation %d has run for %s, far longer than the others.", each.id, duration(each.seconds(now))
                )
        in_flight = [each.shown(now) for each in self.running.values()]
        left = self.pacing.seconds_left(max(self.state.left, 0), self.executor.size)
        seconds_left = None if any(row.overdue for row in in_flight) else left
        return self.run.summary.status(in_flight=in_flight, workers=self.executor.size, seconds_left=seconds_left)

    def _left_after(self, counts: Sequence[int]) -> float:
        """The part of the budget that would be left after so many more evaluations at each level."""
        return round(self.state.left - sum(n * cost for n, cost in zip(counts, self.state.costs, strict=True)), 9)

    def _in_time(self, level: int) -> bool:
        return not self.draining and time.time() + self.pacing.longest(level) < self.end_by

    def _may_start(self, level: int) -> bool:
        if self.stop is not None or all_failing(self.state):
            return False
        return self._in_time(level) and not self.rules.against_starting(level, self.running.values())

    def _can_start(self, point: Point) -> bool:
        counts = [self.running_levels[level] + (level == point.level) for level in range(len(self.state.costs))]
        affordable = self._left_after(counts) >= 0 and not self.state.exhausted
        return affordable and self._may_start(point.level) and self.executor.can_take(point.id, point.level)

    def _deciding_level(self) -> int:
        """With nothing running: the fidelity level such that the run is over if no simulation may start there.

        Cheaper levels serve the last one, so a run goes on only while that can. But where points wait that may not
        start, and the model is not to be asked for others, nothing would ever change.
        """
        levels = [point.level for point in self.queue.heads()]
        blocked = levels and not any(map(self._may_start, levels)) and not self.model.busy and not self._wanted()
        return levels[0] if blocked and self._may_start(-1) else -1

    def _end(self) -> bool:
        rule = self.rules.against_running(self.running.values(), 2 * _TICK) if self.running else ""
        if self.running and time.time() < self.end_by and not rule:
            return False
        can_check = any(self._in_time(task.level) for task in self.checks.tasks.values())
        if not self.running and self.stop is None and (can_check or self.checked):
            return False
        level = -1 if self.running else self._deciding_level()
        rule = rule or self.rules.against_starting(level, ())
        if not self.state.waiting and not self.model.busy:
            rule = rule or self.rules.stalled()
        spent = self.state.exhausted or (self.space_spent and not self.state.waiting)
        all_failed = not self.running and (bool(spent and only_failures(self.state)) or all_failing(self.state))
        out_of_time = False
        if all_failed:
            state, reason = "failed", first_failure(self.state, self.run.path)
        elif self.checks.tasks and self.stop is None and not rule:
            state, reason, out_of_time = "stopped", OUT_OF_TIME, True
        elif self.state.exhausted:
            state, reason = "finished", ""
        elif spent:
            space = self.state.study.space
            tried = "points that the known constraints allow" if space.region else f"{space.size} points of the space"
            state, reason = "finished", f"All {tried} have been tried."
        elif isinstance(self.stop, Broken):
            state, reason = "failed", self.stop.reason
        elif self.stop is not None:
            state, reason = "stopped", f"Stopped by {self.stop.reason}."
        elif rule:
            state, reason = "finished", rule
        elif not self._in_time(level):
            state, reason, out_of_time = "stopped", OUT_OF_TIME, True
        else:
            return False
        for each in () if self.detached else self.running.values():
            self.recorder.charge(each.level, each.seconds(time.time()))
        self.recorder.end(state, reason, all_failed=all_failed, out_of_time=out_of_time)
        return True

"""The one loop of a run: give designs to free workers, ask the model, wait for events, and journal them.

It never blocks on the model or on a simulation. `mode=sync` only makes it ask when no design is outstanding.
"""

import math
import signal
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

from orchestrator.archive import inbox
from orchestrator.archive.evaluation import Evaluation, Point
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.run_log import RunLogger
from orchestrator.archive.status import Status
from orchestrator.engine.earlier import Checks, earlier_front, front_lacking_cases
from orchestrator.engine.false_start import all_failing, first_failure, only_failures
from orchestrator.engine.in_flight import Running, Try
from orchestrator.engine.model import Proposal, as_entry
from orchestrator.engine.model_host import HostedModel
from orchestrator.engine.pacing import Pacing, Throughput
from orchestrator.engine.progress import duration
from orchestrator.engine.stopping import StopRules
from orchestrator.engine.waiting import WaitingLine
from orchestrator.execution.events import Broken, Deadline, Events, Stop
from orchestrator.execution.files import TryFiles
from orchestrator.execution.protocol import Ended, Executor, Progress, Started, Task
from orchestrator.execution.recorder import Recorder, simulation_title

log = RunLogger(__name__)

OUT_OF_TIME = "The allocation is about to end."
_TICK = 0.25  # seconds between two checks of the cluster, the inbox and the stop request
_STATUS_PAUSE = 1.0  # seconds between two writes of status.json
# A status lists every evaluation in flight, so the seconds between two statuses grow with their number.
_PAUSE_FOR_EACH, _LONGEST_PAUSE = 0.005, 20.0
# The budget to plan a batch with under a limit on hours, until a duration is known. The cheap levels get one unit.
_UNTIMED_BUDGET = 3


class Driver:
    """Asks the model for points, hands them to the executor, and records the results.

    `recovered` are the id and the case of each try that the executor has taken over from an earlier driver.
    """

    def __init__(
        self,
        recorder: Recorder,
        executor: Executor,
        model: HostedModel,
        events: Events,
        show: Callable[[Status], None],
        recovered: Collection[tuple[int, str]] = (),
    ) -> None:
        self.recorder, self.settings = recorder, recorder.settings
        self.run, self.state = recorder.run, recorder.run.state
        self.executor, self.model, self.events, self.show = executor, model, events, show
        self.pacing = Pacing(len(self.state.costs))
        self.throughput = Throughput()
        self.rules = StopRules(self.run, self.settings.stop, self.pacing)
        self.durations = {case: Pacing(len(self.state.costs)) for case in self.state.study.case_names}
        """The recent durations of each case. `pacing` has those of whole designs, with all their cases."""
        self.running = Running()
        self.checks, self.epoch = Checks(recorder), self.state.epoch
        self.rows_added = self.space_spent = self.signalled = self.draining = self.warned_of_batch = False
        self.detached = False
        """Whether simulations were left running for the next driver."""
        self.stop: Stop | Broken | None = None
        self.end_by = math.inf  # Unix seconds at which running simulations are given up
        self.next_tick = self.next_shown = self.next_status = 0.0
        for row in self.state.history:
            self._time(row)
        for id, case in recovered:
            self._follow(id, self.state.waiting[id].level, case, self.state.jobs[id, case]["name"])
        self.queue = WaitingLine(recorder, self.running)
        self._repeat_front()

    def loop(self) -> None:
        """Work until the run ends. Returns once an `end` record is journalled."""
        while not self._end():
            self._dispatch()
            self._tick()  # after the dispatch, so that a worker between two points counts as busy
            self._take_news()
            self._ask()
            for event in self.events.take(timeout=_TICK):
                self._handle(event)
            self.run.commit()

    def _dispatch(self) -> None:
        for id, check in self.checks.designs.items() if self.stop is None else ():
            level = self.checks.tasks[id].level
            for name in (name for name in check.ready() if (id, name) not in self.running):
                if self._in_time(level) and self.executor.can_take(id, level, name):
                    self._submit(check.task(name), is_check=True)
        while head := next((head for head in self.queue.heads() if self._can_start(*head)), None):
            point, case = head
            self.queue.pop(point, case)
            if case is None:
                self._on_finished(self.recorder.conclude(point.id))
            else:
                self._submit(self.recorder.design(point.id).task(case))

    def _submit(self, task: Task, *, is_check: bool = False) -> None:
        self._follow(task.id, task.level, task.case, task.name, is_check=is_check)
        self._handle(self.executor.submit(task))

    def _follow(self, id: int, level: int, case: str, name: str, *, is_check: bool = False) -> None:
        self.running.add(Try(id, level, case, time.time(), TryFiles(self.run.path, name), is_check=is_check))
        self.throughput.submitted(time.monotonic())

    def _take_news(self) -> None:
        """Take in added rows, exclusions and checks. This waits for a pause of the model, which keeps their order."""
        if self.model.busy or not (self.rows_added or self._ended_checks()):
            return
        if self.rows_added:
            self.recorder.take_inbox()
            self.checks.refresh()
        while ended := self._ended_checks():
            self.checks.settle(ended[0])
        self.rows_added = False
        self._repeat_front()
        self.queue = WaitingLine(self.recorder, self.running)
        for id in self.running.designs.keys() - self.state.waiting.keys() - self.checks.tasks.keys():
            log.info(
                "Evaluation %d is %s, so it is ended.", id, "excluded" if id in self.state.excluded else "not needed"
            )
            self.executor.cancel(id)
        if self.epoch != self.state.epoch:
            self.epoch, self.space_spent = self.state.epoch, False
            self.rules = StopRules(self.run, self.settings.stop, self.pacing)
            self.model.restart()

    def _ended_checks(self) -> list[int]:
        return [id for id, check in self.checks.designs.items() if id not in self.running.designs and not check.ready()]

    def _repeat_front(self) -> None:
        if self.state.evaluates or self.checks.tasks or self.state.exhausted:
            return
        if points := earlier_front(self.state):
            log.info("%d designs of the earlier front are simulated first.", len(points))
            self.recorder.repeat_front(points)
        elif pairs := front_lacking_cases(self.state):
            log.info("%d designs of the earlier front get the cases that they lack first.", len(pairs))
            self.recorder.repeat_front(points := [point for point, _ in pairs])
            for point, fact in pairs:
                self.recorder.reuse_cases(fact, point["id"])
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
        simulations = [self.running.tries[k] + self.queue.simulations(k) for k in range(len(self.state.costs))]
        return min(math.ceil(self.pacing.wanted(self.executor.size, simulations) / self.queue.width), affordable)

    def _outstanding(self) -> list[int]:
        """For each level, the designs that are running or in line."""
        return [self.running.levels[level] + self.queue.designs(level) for level in range(len(self.state.costs))]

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
                self.running[event.id, event.case].hear(event)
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
        id, own = ended.id, self.running.remove(ended.id, ended.case)
        if ended.status is Outcome.NO_SPACE:
            self._on_stop(Broken(f"{ended.error} Make room, then resume."))
        # The signal that stops the run may have reached the simulation too, which is no fault of the point.
        signalled = self.signalled and ended.status in (Outcome.FAILED, Outcome.LOST)
        if own.is_check and not signalled:
            self.checks.hear(ended)
        if signalled or id not in self.state.waiting:
            self.recorder.charge(own.level, ended.finished - ended.started, own.case)
        elif (row := self.recorder.record(ended)) is not None:
            self._on_finished(row)
        elif id in self.state.cases:
            design = self.recorder.design(id)
            if id not in self.running.designs and not design.ready():
                self._on_finished(self.recorder.conclude(id))
            elif design.has_failed and ended.status.is_verdict:
                self.executor.cancel(id)
        self.queue.push(id)

    def _on_finished(self, row: Evaluation) -> None:
        self._time(row)
        self.throughput.finished(time.monotonic(), self.state.costs[row.level])

    def _time(self, row: Evaluation) -> None:
        if row.source == "simulated" and Outcome(row.status).shows_duration:
            simulations = row.simulations()
            self.pacing.simulated(sum(seconds for _, seconds in simulations.values()), row.level)
            for case in simulations.keys() & self.durations.keys():
                self.durations[case].simulated(simulations[case][1], row.level)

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
        # Simulations that can go on without this process are ended only if the user asks for that.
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
        self.executor.maintain(useful=0 if self.stop else useful * len(self.durations))
        if now >= self.next_shown:
            self.next_shown = now + min(len(self.running) * _PAUSE_FOR_EACH, _LONGEST_PAUSE)
            self.show(status := self._status())
            if now >= self.next_status:
                self.next_status = now + _STATUS_PAUSE
                self.run.save_status(status)
        self.run.save_archive(when_due=True)

    def _status(self) -> Status:
        """The present status. While a simulation is overdue, it has no estimate of the time left."""
        now, kinds = time.time(), {(each.level, each.case) for each in self.running.values()}
        usual = {(level, case): self.durations[case].overdue_after(level) for level, case in kinds}
        for each in self.running.values():
            was, each.overdue = each.overdue, each.seconds(now) > usual[each.level, each.case]
            if each.overdue and not was:
                title = simulation_title(each.id, each.case)
                log.info("%s has run for %s, far longer than the others.", title, duration(each.seconds(now)))
        in_flight = [each.shown(now) for each in self.running.values()]
        seconds_left = None if any(row.overdue for row in in_flight) else self._seconds_left()
        return self.run.summary.status(in_flight=in_flight, workers=self.executor.size, seconds_left=seconds_left)

    def _seconds_left(self) -> float | None:
        """The longer of two estimates: from the durations of the simulations, and from the pace of the results."""
        budget, workers = max(self.state.left, 0), self.executor.size
        simulating = self.pacing.seconds_left(budget, workers)
        return simulating and max(simulating, self.throughput.seconds_left(budget, workers, time.monotonic()))

    def _left_after(self, counts: Sequence[int]) -> float:
        """The part of the budget that would be left after so many more evaluations at each level."""
        return round(self.state.left - sum(n * cost for n, cost in zip(counts, self.state.costs, strict=True)), 9)

    def _in_time(self, level: int) -> bool:
        """Whether one case can finish before `end_by`. That is enough, since the next driver goes on from there."""
        longest = max(each.longest(level) for each in self.durations.values()) if self.end_by < math.inf else 0
        return not self.draining and time.time() + longest < self.end_by

    def _may_start(self, level: int) -> bool:
        if self.stop is not None or all_failing(self.state):
            return False
        return self._in_time(level) and not self.rules.against_starting(level, self.running.values())

    def _can_start(self, point: Point, case: str | None) -> bool:
        return self._is_allowed(point) and (case is None or self.executor.can_take(point.id, point.level, case))

    def _is_allowed(self, point: Point) -> bool:
        """Whether a case of this design may start. A design that has begun may finish even if no new one may start."""
        is_running = point.id in self.running.designs
        counts = [self.running.levels[level] + (level == point.level) for level in range(len(self.state.costs))]
        if not is_running and (self._left_after(counts) < 0 or self.state.exhausted):
            return False
        if is_running or point.id in self.state.cases:
            return self.stop is None and self._in_time(point.level) and not self.rules.against_running((), 2 * _TICK)
        return self._may_start(point.level)

    def _deciding_level(self) -> int:
        """The fidelity level whose limits decide whether the run is over, while nothing is running.

        This is usually the last level, since the cheaper ones only serve it. But if all waiting designs are blocked,
        and the model will not be asked for others, the run would hang. The level of the first of them then decides.
        """
        levels = [point.level for point, _ in self.queue.heads()]
        blocked = levels and not any(map(self._may_start, levels)) and not self.model.busy and not self._wanted()
        return levels[0] if blocked and self._may_start(-1) else -1

    def _end(self) -> bool:
        """If the run is over, journal its `end` record with the reason. Returns whether it is over."""
        rule = self.rules.against_running(self.running.values(), 2 * _TICK) if self.running else ""
        if self.running and time.time() < self.end_by and not rule:
            return False
        can_check = any(self._in_time(task.level) for task in self.checks.tasks.values())
        can_finish = (self._is_allowed(point) for point, _ in self.queue.heads() if point.id in self.state.cases)
        if not self.running and self.stop is None and (can_check or self._ended_checks() or any(can_finish)):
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
            tried = "distinct designs" if space.inactive else tried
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
            self.recorder.charge(each.level, each.seconds(time.time()), each.case)
        self.recorder.end(state, reason, all_failed=all_failed, out_of_time=out_of_time)
        return True

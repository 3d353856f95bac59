"""The one writer of the journal. docs/reference/run-directory.md describes its records."""

import contextlib
import shutil
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive import hdf5, inbox, workdirs
from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.evaluation import CASE_FIELDS, SKIPPED, Evaluation
from orchestrator.archive.journal import Record
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.run_log import RunLogger
from orchestrator.archive.standing import Verdict, earlier_record
from orchestrator.archive.workdirs import WORK
from orchestrator.config.settings import read_settings
from orchestrator.execution.design import Design
from orchestrator.execution.protocol import BULKY, Ended, Task
from orchestrator.execution.worker import try_seed
from orchestrator.study.cases import case_of
from orchestrator.study.formulas import CASES

log = RunLogger(__name__)

MAX_LOSSES = 4
"""A design fails once this many workers have died while simulating it."""
_SHARED = [field.name for field in fields(Ended) if field.name not in BULKY]  # the fields that `Evaluation` has too


class Recorder:
    """Turns what happens into journal records, and decides which points run again.

    A record changes the run's state at once, and reaches the disk at the run directory's next `commit`.
    """

    def __init__(self, run: RunDirectory) -> None:
        self.run, self._state = run, run.state
        self.settings = read_settings(run.state.header["config"])
        scratch = workdirs.scratch_root(self.settings.simulator.scratch, run.state.header["run"])
        self.roots: list[Path] = [run.path / WORK, *([scratch] if scratch else [])]
        """The folders in which this machine may find working directories."""
        self._losses: Counter[tuple[int, str]] = Counter()

    def begin(self, host: str) -> None:
        """Record that a driver has started on `host`."""
        self.run.add({"type": "begin", "host": host, "time": time.time()})

    def end(self, state: str, reason: str = "", *, all_failed: bool = False, out_of_time: bool = False) -> None:
        """Record and commit the end of a run. `reason` is a text for the user. Code must look only at the flags."""
        flags = {"all_failed": all_failed} | ({"out_of_time": True} if out_of_time else {})
        self.run.add({"type": "end", "state": state, "reason": reason, **flags, "time": time.time()})
        self.run.commit()

    def change_study(self, records: Sequence[Record]) -> None:
        """Record a change of the study: either a `study` record, or a `change` record that holds one."""
        for record in records:
            self.run.add(record)

    def judge(self, verdicts: Mapping[int, Verdict]) -> None:
        """Record whether earlier results still count. If some do not, the reference point is derived afresh."""
        self.run.add(earlier_record(verdicts))
        if any(verdict.word != "keep" for verdict in verdicts.values()):
            self.run.add({"type": "reference", "point": None})

    def repeat_front(self, points: list[Record]) -> None:
        """Queue the designs of the earlier front, to be simulated under the present study."""
        self.run.add({"type": "ask", "told": 0, "asked": 0, "points": points, "front": True})

    def fix_reference_point(self) -> None:
        """Freeze the present reference point, so that later hypervolumes can be compared."""
        self.run.add({"type": "reference", "point": self.run.summary.reference_point.to_fix()})

    def reopen(self, ids: Sequence[int]) -> None:
        """Queue these failed evaluations again. Cases that succeeded under the present study are not repeated."""
        state = self._state
        facts = [fact for fact in map(state.fact, ids) if state.revisions[fact.revision] is state.judge.today]
        self.run.add({"type": "reopen", "ids": list(ids)})
        for fact in (fact for fact in facts if fact.source == "simulated" and fact.id in state.waiting):
            self.reuse_cases(fact, fact.id)

    def reuse_cases(self, fact: Evaluation, id: int) -> None:
        """Give the waiting point `id` the successful cases of `fact`, which is a result for the same design."""
        design, outputs = (
            self.design(id),
            self._state.revisions[fact.revision].study.parsed.without_formulas(fact.outputs),
        )
        for case, summary in fact.cases.items():
            if summary["status"] == Outcome.OK and case in self._state.study.case_names:
                own = {name: value for name, value in outputs.items() if case_of(name) == case}
                arrays = [name for name in fact.arrays if case_of(name) == case]
                image = hdf5.joined([self.run.path / hdf5.arrays_file(fact.id)], arrays) if arrays else None
                known: Record = {name: summary[name] for name in CASE_FIELDS} | {
                    "status": Outcome.OK,
                    "source": "reused",
                }
                design.add(ended := Ended(id, outputs=own, arrays=arrays, image=image, case=case, **known))
                self.run.add(self._evaluation(ended).record("case"))

    def design(self, id: int) -> Design:
        """The `Design` of a waiting point, with the finished cases that the journal holds."""
        state, point = self._state, self._state.waiting[id]
        task = Task(id, point.inputs, point.level, shadowed=frozenset(state.shadowed))
        ended = {
            case: replace(Ended(**{name: getattr(row, name) for name in _SHARED}), status=Outcome(row.status))
            for case, row in state.cases.get(id, {}).items()
        }
        return Design(state.study.at(point.level), task, self.run.path / WORK, lambda case: self._seed(id, case), ended)

    def asked(self, points: list[Record], told: int, asked: int | None, guidance: Mapping[str, Any] | None) -> None:
        """Record the model's new points. The other arguments are the fields of an `Ask`."""
        more = {"guidance": guidance} if guidance else {}
        self.run.add({"type": "ask", "told": told, "asked": asked, "points": points} | more)

    def submitted(self, id: int, job: Record) -> None:
        """Record the batch job that simulates this point, so that a later driver can take it over."""
        self.run.add(job | {"type": "job", "id": id})

    def take_inbox(self) -> list[Record]:
        """Journal the requests of `orchestrate add` and `exclude`. Returns the records that were added."""
        taken = []
        for path in inbox.files(self.run.path):
            if (record := inbox.as_record(path, self._state)) is not None:
                for result in (part for part in record["records"] if "arrays_from" in part):
                    self.run.save_arrays(result["id"], (inbox.arrays_of(path) / result.pop("arrays_from")).read_bytes())
                self.run.add(record)
                self.run.commit()
                taken += record["records"]
            path.unlink(missing_ok=True)
            shutil.rmtree(inbox.arrays_of(path), ignore_errors=True)
        return taken

    def record(self, ended: Ended) -> Evaluation | None:
        """Record the end of a try. Returns the point's result, or None if it needs another try or has cases.

        A design with cases gets its result from `conclude`.
        """
        id, key, title = ended.id, (ended.id, ended.case), simulation_title(ended.id, ended.case)
        retried = sum(row.case == ended.case for row in self._state.failed_tries.get(id, ()))
        ended = replace(ended, attempts=1 + retried + self._losses[key], seed=self._seed(*key) if ended.case else None)
        is_scored = not ended.case and not ended.rule and (ended.outputs or ended.arrays)
        if "older" in self._state.jobs.get(key, ()) and is_scored:
            ended = self._rescored(ended)
        if ended.status is Outcome.LOST and self._losses[key] + 1 >= MAX_LOSSES:
            error = f"Its worker died {MAX_LOSSES} times, as happens when memory runs out.\n{ended.error}"
            ended = replace(self._with_workdir(ended), status=Outcome.FAILED, error=error, finished=time.time())
        elif not ended.status.is_verdict:
            if ended.status is Outcome.LOST:
                self._losses[key] += 1
                log.warning("%s lost its worker and will run again: %s", title, _cause(ended))
            self.charge(self._state.waiting[id].level, ended.finished - ended.started, ended.case)
            return None
        elif ended.status in (Outcome.FAILED, Outcome.TIMEOUT) and retried < self.settings.retries:
            self.run.add(self._evaluation(ended).record("try"))
            log.info("%s failed and will be tried again: %s", title, _cause(ended))
            return None
        if not ended.case:
            return self._finish(ended)
        self.design(id).add(ended)
        self.run.add(self._evaluation(ended).record("case"))
        return None

    def conclude(self, id: int) -> Evaluation:
        """Journal the result of a design none of whose cases can run any more."""
        design = self.design(id)
        row = self._finish(design.result())
        if not self.needs_cases_files(id):
            self.run.commit()
            design.discard()
        return row

    def needs_cases_files(self, id: int) -> bool:
        """Whether the files between this design's cases must stay. After a failure, `--retry-failed` needs them."""
        row = self._state.evaluations.get(id)
        return row is None or (row.status != Outcome.OK and self.settings.simulator.keep != "none")

    def _finish(self, ended: Ended) -> Evaluation:
        id = ended.id
        if ended.image is not None:
            self.run.save_arrays(id, ended.image)
        self.run.add(self._evaluation(ended).record())
        if ended.status is not Outcome.OK:
            log.info("Evaluation %d: %s: %s", id, ended.status, _cause(ended))
        elif self._state.counts[Outcome.OK] == 1:
            self._warn_of_idle_formulas(ended)
            self._warn_of_idle_rules(ended)
        if self._state.reference_point is None and self.run.summary.reference_point.to_fix():
            self.fix_reference_point()
        return self._state.evaluations[id]

    def charge(self, level: int, seconds: float, case: str = "") -> None:
        """Count the core-seconds of an interrupted try. `seconds` is NaN if the try never began."""
        if seconds >= 0:
            record = {"type": "interrupted", "core_seconds": seconds * self._state.cpus(level, case)}
            self.run.add(record | ({"level": level} if level else {}))

    def _rescored(self, ended: Ended) -> Ended:
        """Score a job that began before the study changed. It runs again if it lacks an output that is new."""
        state, point = self._state, self._state.waiting[ended.id]
        study, then = state.study.at(point.level), state.revisions[state.jobs[ended.id, ""]["older"]].study
        arrays = hdf5.read_all_arrays(ended.image) if ended.image else {}
        raw = then.parsed.without_formulas(ended.outputs | arrays)
        if any(name not in (*raw, *then.output_names, *study.input_names) for name in study.output_names):
            return replace(ended, status=Outcome.CANCELLED)
        outputs = study.parsed.with_outputs(point.inputs, raw)
        error = study.fault(point.inputs, outputs, state.shadowed)
        numbers = {name: value for name, value in outputs.items() if not isinstance(value, np.ndarray)}
        return replace(ended, status=Outcome.FAILED if error else Outcome.OK, error=error, outputs=numbers)

    def _warn_of_idle_formulas(self, ended: Ended) -> None:
        study, returned = self._state.study, dict.fromkeys([*ended.outputs, *ended.arrays])
        for formula in study.parsed.derived:
            if formula.name not in (*returned, *study.case_formulas) and not _has_skipped(ended):
                log.warning(
                    "%s. No objective or constraint needs it, so its column stays empty.",
                    study.lacking(formula.name, returned),
                )

    def _warn_of_idle_rules(self, ended: Ended) -> None:
        names = self._state.study.parsed.without_formulas(dict.fromkeys([*ended.outputs, *ended.arrays]))
        known = {*names, *(name.partition(".")[2] for name in names if ended.cases)}
        for rule in self._state.study.rules.values() if not _has_skipped(ended) else ():
            for name in (name for name in rule.outputs if name.removeprefix(CASES).partition("/")[0] not in known):
                if not any(name in case.constants for case in self._state.study.cases):
                    log.warning("%s uses '%s', which is not among the first result's outputs.", rule.key, name)

    def _seed(self, id: int, case: str) -> int:
        failures = sum(self._state.failures[id, name] for name in {"", case})
        return try_seed(self._state.header["config"]["seed"], id, failures, case)

    def _with_workdir(self, ended: Ended) -> Ended:
        """Find the working directory of a try whose worker died, and so could not report it."""
        if ended.workdir or self.settings.simulator.keep == "none":
            return ended
        work = self.run.path / WORK
        with contextlib.suppress(OSError):
            if (found := workdirs.latest(self.roots, ended.id, ended.case)) is not None:
                found = found if found.parent == work else workdirs.move(found, work, ended.id, ended.case)
                return replace(ended, workdir=found.name, kept=True)
        return ended

    def _evaluation(self, ended: Ended) -> Evaluation:
        point = self._state.waiting[ended.id]
        own: Record = {name: getattr(ended, name) for name in _SHARED} | {"status": str(ended.status)}
        if ended.logs is not None:
            own["workdir"] = workdirs.save_logs(self.run.path / WORK, ended.id, ended.logs, ended.case)
        x, inputs = ([], {}) if ended.case else (point.x, point.inputs)  # the design's own record has those
        return Evaluation(x=x, inputs=inputs, level=point.level, **own)


def simulation_title(id: int, case: str) -> str:
    """The name of a simulation at the start of a message, such as `Evaluation 7, case mesh,`."""
    return f"Evaluation {id}{case and f', case {case},'}"


def _has_skipped(ended: Ended) -> bool:
    return any(case["status"] == SKIPPED for case in ended.cases.values())


def _cause(ended: Ended) -> str:
    return ended.error.partition("\n")[0]

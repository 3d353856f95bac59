"""What a run simulates after a change of its study: a check of the earlier results, and the designs of their front."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.archive import hdf5
from orchestrator.archive.evaluation import Evaluation, Point, Standing
from orchestrator.archive.front import Front
from orchestrator.archive.journal import Record
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.run_log import RunLogger
from orchestrator.archive.standing import Verdict, agree
from orchestrator.archive.state import RunState
from orchestrator.archive.workdirs import WORK
from orchestrator.execution.design import Design
from orchestrator.execution.protocol import Ended, Task
from orchestrator.execution.recorder import MAX_LOSSES, Recorder
from orchestrator.execution.worker import try_seed
from orchestrator.study.cases import case_of

log = RunLogger(__name__)

TOLERANCE = 1e-6
"""The share of its size by which an output may differ in a check. Round-off and printed digits stay below it."""
MOST_REPEATED = 10  # designs of the earlier front; the model finds the rest from these


class Checks:
    """The checks of earlier results: for each group, one design to simulate again, under the id of its result."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._state = recorder, recorder.run.state
        self._losses: Counter[tuple[int, str]] = Counter()
        self.tasks: dict[int, Task] = {}
        self.designs: dict[int, Design] = {}
        """The progress of each of the `tasks`. It is not journalled, so a resume begins a check afresh."""
        self.refresh()

    def refresh(self) -> None:
        """Choose the designs to check. Call this whenever the results have been judged afresh."""
        state, groups = self._state, defaultdict(list)
        for row in state.unchecked:
            groups[self._group(row)].append(row)
        # A group keeps the design that was chosen for it, since that may be running already.
        chosen = [
            next((r for r in rows if r.id in self.tasks), None) or _typical(state, rows) for rows in groups.values()
        ]
        self.tasks = {row.id: self.tasks.get(row.id) or _task(state, row) for row in chosen}
        self.designs = {id: self.designs.get(id) or self._design(task) for id, task in self.tasks.items()}

    def hear(self, ended: Ended) -> None:
        """Note the end of a try. A try without a verdict will run again."""
        self._losses[ended.id, ended.case] += ended.status is Outcome.LOST
        if ended.id in self.designs and (ended.status.is_verdict or self._losses[ended.id, ended.case] >= MAX_LOSSES):
            self.designs[ended.id].add(ended)

    def settle(self, id: int) -> None:
        """Journal what this check has shown, once it has nothing more to run."""
        design = self.designs.pop(id)
        state, row, ended = self._state, self._state.evaluations[id], design.result()
        design.discard()
        name = f"Design {row.id}{f' at the level {state.study.levels[row.level].name}' if state.study.levels else ''}"
        group, (old, new) = self._group(row), self._compared(row, ended)
        differing = [key for key in old.keys() & new.keys() if not agree(old[key], new[key], TOLERANCE)]
        used = [key for key in _used(state, row) if key in old and key in new]
        unseen = [key for key in _used(state, row) if key in old and case_of(key) in ended.cases and key not in new]
        if not used or (unseen and ended.status is not Outcome.OK):
            cause = ended.error.partition("\n")[0] or "It has none of the earlier outputs"
            verdict, finding = Verdict("prior", group[0]), f"{name} could not be compared: {cause.rstrip('.')}"
        elif wrong := [key for key in used if key in differing]:
            was, now = (_shown(each[wrong[0]]) for each in (old, new))
            verdict, finding = Verdict("prior"), f"{name} now gives {wrong[0]} = {now}, where it gave {was}"
        else:
            verdict, finding = Verdict("keep", stale=tuple(sorted(differing))), f"{name} gives the same results again"
        rows = [each for each in state.evaluations.values() if each.if_confirmed and self._group(each) == group]
        before = {each.id: state.verdicts.get(each.id, verdict).stale for each in rows}
        self._recorder.judge(
            {id: replace(verdict, stale=tuple(sorted({*verdict.stale, *s}))) for id, s in before.items()}
        )
        fate, other = ("count", "prior") if verdict.word == "keep" else ("are priors, and leave the front", "keep")
        say = log.info if verdict.word == "keep" else log.warning
        say(
            "%s. So %d earlier results %s. To overrule this, resume with earlier_results=%s.",
            finding,
            len(rows),
            fate,
            other,
        )
        self.refresh()

    def _design(self, task: Task) -> Design:
        state, work = self._state, self._recorder.run.path / WORK
        return Design(state.study.at(task.level), task, work, seeds_of(state.fact(task.id), task.seed))

    def _group(self, row: Evaluation) -> tuple[str, int]:
        verdict, mismatch = self._state.verdicts.get(row.id), self._state.judge.mismatch(self._state.fact(row.id))
        return (verdict.group if verdict else "") or (mismatch.question if mismatch else row.revision), row.level

    def _compared(self, row: Evaluation, ended: Ended) -> tuple[dict[str, Any], dict[str, Any]]:
        """The simulator's own outputs, in the earlier result and in the check."""
        state, fact = self._state, self._state.fact(row.id)
        old = fact.outputs | hdf5.read_all_arrays(self._recorder.run.path / hdf5.arrays_file(row.id))
        new = ended.outputs | (hdf5.read_all_arrays(ended.image) if ended.image else {})
        then = state.revisions[fact.revision].study.parsed
        return then.without_formulas(old), state.study.parsed.without_formulas(new)


def seed_of(state: RunState, fact: Evaluation) -> int | None:
    """The seed with which this result was simulated, where that is known."""
    if fact.source == "imported":
        return fact.seed
    return try_seed(state.headers[int(fact.revision)]["config"]["seed"], fact.id, state.failures[fact.id, ""])


def seeds_of(fact: Evaluation | None, seed: int) -> Callable[[str], int]:
    """A function that gives each case its seed in `fact`, or else a seed derived from `seed`."""
    known = {name: case.get("seed") for name, case in fact.cases.items()} if fact else {}
    return lambda case: (known.get(case) or try_seed(seed, 0, 0, case)) if case else seed


def earlier_front(state: RunState) -> list[Record]:
    """Points for the front of the results that the last change has made priors. Empty once they are queued."""
    since = state.changes[-2][0] if len(state.changes) > 1 else 0
    priors = [row for row in state.history if row.standing is Standing.PRIOR and not row.former_level]
    newest = next((row for row in reversed(state.history[since:]) if row.standing is Standing.PRIOR), None)
    if state.front_repeated or newest is None:
        return []
    study, simulator = state.study, state.revisions[newest.revision].simulators
    alike = [r for r in priors if state.revisions[r.revision].simulators == simulator and r.cause == newest.cause]
    known = {(*row.x, row.level) for row in state.results} | {(*p.x, p.level) for p in state.waiting.values()}
    designs = {}
    for row in _front(state, [row for row in alike if row.level == study.truth] or priors):
        values = {variable.name: row.inputs[variable.name] for variable in study.variables}
        inputs = study.with_formulas(values | dict(study.constants))
        if study.encode(values) and not study.broken_constraint(inputs) and (*row.x, row.level) not in known:
            designs[tuple(row.x)] = {"x": row.x, "inputs": inputs} | ({"level": row.level} if row.level else {})
    count = min(len(designs), MOST_REPEATED, max(int(state.left) // 2, 1))
    spread = [list(designs.values())[i] for i in np.linspace(0, len(designs) - 1, count).round().astype(int)]
    return [point | {"id": id} for id, point in enumerate(spread, state.next_id)]


def front_lacking_cases(state: RunState) -> list[tuple[Record, Evaluation]]:
    """Points for the front from before a case was added, each with the result whose cases it can reuse."""
    study, rows = state.study, [row for row in state.history if row.standing is Standing.INCOMPLETE and row.cases]
    rows = [
        row for row in rows if row.id in state.evaluations and not state.verdicts.get(row.id, Verdict("keep")).stale
    ]
    rows = [row for row in rows if not study.at(row.level).graph.has_all(row.inputs, row.outputs)]
    if state.front_repeated or not rows:
        return []
    then = state.revisions[rows[-1].revision]
    facts = [state.fact(row.id) for row in rows if state.revisions[row.revision] is then and row.level == study.truth]
    known = {(*row.x, row.level) for row in state.results} | {(*p.x, p.level) for p in state.waiting.values()}
    found: list[tuple[Record, Evaluation]] = []
    for fact in Front(then.study, facts).members:
        point = state.judge.point(Point(fact.id, fact.x, fact.inputs, fact.level), fact.revision)
        if point is not None and (*point.x, point.level) not in known:
            found.append(
                ({"x": point.x, "inputs": point.inputs} | ({"level": point.level} if point.level else {}), fact)
            )
    spread = np.linspace(0, len(found) - 1, min(len(found), int(state.left))).round().astype(int)
    return [(found[i][0] | {"id": id}, found[i][1]) for id, i in enumerate(spread, state.next_id)]


def _front(state: RunState, rows: Sequence[Evaluation]) -> list[Evaluation]:
    """The front that these rows would have if they counted."""
    scored = [row for row in rows if row.status == "ok" and not state.study.fault(row.inputs, row.outputs)]
    return Front(state.study, [replace(row, standing=Standing.COUNTS) for row in scored]).members


def _typical(state: RunState, rows: Sequence[Evaluation]) -> Evaluation:
    """The design to check: the middle of the rows' front. At its ends, a variable at a bound may hide a change."""
    rows = [row for row in rows if row.if_confirmed is Standing.COUNTS] or rows
    most = max(len(row.simulations()) for row in rows)  # a case that it skips would go unchecked
    rows = [row for row in rows if len(row.simulations()) == most]
    best = _front(state, [replace(row, level=state.study.truth) for row in rows]) or rows
    return state.evaluations[best[len(best) // 2].id]


def _task(state: RunState, row: Evaluation) -> Task:
    study = state.study.at(row.level)
    inputs = study.with_formulas({v.name: row.inputs[v.name] for v in study.variables} | dict(study.constants))
    return Task(row.id, inputs, row.level, seed_of(state, state.fact(row.id)) or 0, frozenset(state.shadowed))


def _used(state: RunState, row: Evaluation) -> list[str]:
    """The outputs that today's study or the earlier one uses. Others may be clocks, which never repeat."""
    return list(dict.fromkeys([*state.study.output_names, *state.revisions[row.revision].study.output_names]))


def _shown(value: Mapping[str, Any] | Any) -> str:
    return (
        "another array" if isinstance(value, np.ndarray) else f"{value:.7g}" if isinstance(value, float) else str(value)
    )

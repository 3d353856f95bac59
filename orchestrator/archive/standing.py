"""The one rule for what a result is good for, after a resume, in a warm start and for `add`.

A result is a fact: its inputs, its outputs, and the revision that produced it. `Judge` turns facts into rows of today's
study. docs/reference/changes.md states the rule for users.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from orchestrator.archive.evaluation import SKIPPED, Evaluation, Point, Standing
from orchestrator.archive.journal import Record
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.revision import Revision
from orchestrator.config.settings import Word
from orchestrator.study import Study, Variable, is_number

Arrays = Callable[[Evaluation], Mapping[str, Any]]
"""Gives those array outputs of a fact that today's formulas use."""

_ABSENT = object()


@dataclass(frozen=True)
class Doubt:
    """Why today's simulator may not give a fact's outputs. Equal doubts are settled by the same answer."""

    words: str
    question: str
    checkable: bool = True
    """Whether one simulation can settle it for all its facts."""
    only_simulator: bool = False
    """Whether its inputs are beyond doubt."""


@dataclass(frozen=True)
class Verdict:
    """The answer to a doubt, by a check or by the user's `earlier_results`."""

    word: Word
    group: str = ""
    """One check settles a whole group at one fidelity level. A prior keeps it if its check could not be made."""
    stale: tuple[str, ...] = ()
    """The outputs that differed in a check, when the study did not use them."""


@dataclass
class Judge:
    """Today's study, and all that is known about the facts besides themselves."""

    today: Revision
    revisions: Mapping[str, Revision]
    unread: Collection[str] = frozenset()
    """The inputs that today's simulator evidently does not read."""
    shadowed: Collection[str] = ()
    verdicts: Mapping[int, Verdict] = field(default_factory=dict)
    excluded: Mapping[int, str] = field(default_factory=dict)
    scores: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    """By id, the values of those of today's formulas that need a fact's arrays."""
    _bridges: dict[tuple[str, int], "_Bridge"] = field(default_factory=dict, init=False)

    def rows(self, facts: Sequence[Evaluation], arrays: Arrays | None = None) -> list[Evaluation]:
        """The facts as today's study sees them. One of today's study is itself."""
        rows, groups = list(facts), defaultdict[tuple[str, int], list[int]](list)
        for index, fact in enumerate(facts):
            is_plain = fact.source == "simulated" and fact.id not in self.verdicts and fact.id not in self.excluded
            is_plain = is_plain and not self.today.study.uncertain.differing(fact.inputs)
            if not (is_plain and self.revisions[fact.revision] is self.today):
                groups[fact.revision, fact.level].append(index)
        for key, indices in groups.items():
            own = [facts[index] for index in indices]
            for index, row in zip(indices, self._judged(self._bridge(*key), own, arrays), strict=True):
                rows[index] = row
        return rows

    def point(self, point: Point, revision: str) -> Point | None:
        """A waiting point as today's study would simulate it, or None if it would not."""
        if self.revisions[revision] is self.today:
            return point
        bridge = self._bridge(revision, point.level)
        values = {v.name: point.inputs.get(v.name, v.previous) for v in bridge.study.variables}
        if bridge.level is None or (x := bridge.study.encode(values)) is None:
            return None
        typed = {v.name: v.decode(u) for v, u in zip(bridge.study.variables, x, strict=True) if v.axis.levels}
        inputs = bridge.study.with_formulas(values | typed | dict(bridge.study.constants))
        return None if bridge.study.broken_constraint(inputs) else Point(point.id, x, inputs, bridge.level)

    def doubt(self, fact: Evaluation) -> Doubt | None:
        """None if today's simulator is known to give this fact's outputs for its inputs."""
        return self._bridge(fact.revision, fact.level).doubt(fact.inputs)

    def _bridge(self, revision: str, level: int) -> "_Bridge":
        if (revision, level) not in self._bridges:
            self._bridges[revision, level] = _Bridge(self.revisions[revision], level, self.today, self.unread)
        return self._bridges[revision, level]

    def _judged(self, bridge: "_Bridge", facts: list[Evaluation], arrays: Arrays | None) -> list[Evaluation]:
        inputs, others = bridge.inputs(facts)
        outputs = bridge.outputs(facts, inputs, self.scores, arrays)
        rows = []
        for fact, own, other, found in zip(facts, inputs, others, outputs, strict=True):
            x, outside = bridge.place(fact, own)
            row = replace(fact, x=x, inputs=own, outputs=found, level=bridge.shown_level, former_level=bridge.former)
            verdict = self.verdicts.get(fact.id)
            lacking = self._rescore(bridge, fact, row, verdict)
            row.standing = Standing.INCOMPLETE if lacking else Standing.OUTSIDE if outside else Standing.COUNTS
            row.reason = lacking or outside
            if prior := other or self._unconfirmed(row, bridge.doubt(fact.inputs), verdict):
                row.standing, row.reason = Standing.PRIOR, prior
                row.inputs = own | {name: fact.inputs.get(name) for name in bridge.doubtful}
            if fact.id in self.excluded or (verdict and verdict.word == "ignore"):
                reason = self.excluded.get(fact.id, "earlier_results=ignore")
                row.standing, row.reason, row.if_confirmed = Standing.EXCLUDED, reason, None
            rows.append(row)
        return rows

    def _rescore(self, bridge: "_Bridge", fact: Evaluation, row: Evaluation, verdict: Verdict | None) -> str:
        """Give the row today's status. Returns what a success lacks, if anything."""
        study = bridge.study
        if stale := [name for name in verdict.stale if name in study.output_names] if verdict else []:
            return f"has an output '{stale[0]}' that today's simulator does not give"
        if not ran_to_its_end(fact, bridge.old):
            return ""  # the simulation itself has failed
        for name in study.scored_names:
            if name not in row.outputs and (
                name not in study.input_names or (name in self.shadowed and bridge.changed)
            ):
                if study.is_excused(name, row.inputs, row.outputs):
                    continue
                return f"has no output '{name}'" if fact.status == "ok" else ""
        if row.outputs is not fact.outputs or not bridge.same_goals:
            row.error = study.fault(row.inputs, row.outputs)
            row.status = "failed" if row.error else "ok"
        return ""

    @staticmethod
    def _unconfirmed(row: Evaluation, doubt: Doubt | None, verdict: Verdict | None) -> str:
        """Why the row is a prior although its inputs are today's, or nothing."""
        word = verdict.word if verdict else "check" if doubt else "keep"
        words = doubt.words if doubt else "is an earlier result"
        if word == "check" and (doubt is None or doubt.checkable):
            row.if_confirmed = row.standing
            return f"{words}, and is not checked yet"
        return "" if word == "keep" else words


class _Bridge:
    """How one fidelity level of an earlier revision differs from today's."""

    def __init__(self, revision: Revision, level: int, today: Revision, unread: Collection[str]) -> None:
        self.level, self.changed = today.level_like(revision, level), revision is not today
        self.shown_level = today.study.truth if self.level is None else self.level
        self.former = revision.study.levels[level].name if self.level is None else ""
        old, new = self.old, self.study = revision.study.at(level), today.study.at(self.shown_level)
        self._simulators = revision.simulators[level], today.simulators[self.shown_level]
        self._unread, self._doubts = unread, dict[str, Doubt | None]()
        self.same_goals = old.scored_names == new.scored_names
        varied = {v.name: j for j, v in enumerate(old.variables)}
        self._same_axes = [
            varied[v.name] if v.name in varied and _same_axis(old.variables[varied[v.name]], v) else None
            for v in new.variables
        ]
        self._dropped = [name for name in old.input_names if name not in new.input_names and name not in unread]
        self._hidden = [name for name in self._dropped if name in varied]
        given = [name for name in (*new.constants, *new.known_names) if name not in (*varied, *new.uncertain.nominal)]
        self._for_formulas = {
            name for name in given if name in unread and (name in new.optional_names or name in new.formulas)
        }
        # What formulas use, the simulator may read or not. And what is new, it may have had as a default.
        self.doubtful = [n for n in given if n not in unread and (n in new.optional_names or n not in old.input_names)]

    def doubt(self, inputs: Mapping[str, Any]) -> Doubt | None:
        new, old = self.study, self.old
        inputs = {**inputs, **{name: new.constants[name] for name in new.uncertain.differing(inputs)}}
        key = repr([inputs.get(name) for name in new.constants]) if self.doubtful else ""
        if key not in self._doubts:
            before = {name: _definition(old, name, inputs) for name in self.doubtful}
            now = {name: _definition(new, name, new.constants) for name in self.doubtful}
            names = [name for name in self.doubtful if before[name] != now[name]]
            words = [
                *(f"depends on '{name}', which the study has no more" for name in self._hidden),
                *["comes from another simulator"] * (self._simulators[0] != self._simulators[1]),
                *(f"had {'another' if name in old.input_names else 'no'} input '{name}'" for name in names),
                *(f"had the input '{name}'" for name in self._dropped),
            ]
            question = repr((self._simulators, self._dropped, [(n, before[n], now[n]) for n in names]))
            self._doubts[key] = (
                Doubt(words[0], question, not self._hidden, not (names or self._dropped)) if words else None
            )
        return self._doubts[key]

    def inputs(self, facts: Sequence[Evaluation]) -> tuple[list[dict[str, Any]], list[str]]:
        """Each fact's inputs under today's names, and how they differ from today's constants, if they do."""
        study, constants = self.study, self.study.constants
        free = self._for_formulas.union(self.doubtful)
        added = {v.name: v.previous for v in study.variables} | dict(constants)
        today = {name: value for name, value in constants.items() if name in free}
        inputs = [dict(row) for row in study.activity.with_defaults([added | fact.inputs | today for fact in facts])]
        if study.known_names and (self.changed or today):
            inputs = study.with_all_formulas(inputs)
        binding = [name for name in (*constants, *study.known_names) if name not in (*free, *study.uncertain.nominal)]
        others = [f"comes from the level '{self.former}', which the study has no more" * bool(self.former)] * len(facts)
        then = {case.name: case.constants for case in self.old.cases}
        for case in (case for case in study.cases if case.name in then):
            for name, was in then[case.name].items():
                if name not in self._unread and was != case.constants.get(name, was):
                    others = [f"has another value of '{name}' in the case '{case.name}' ({was!r:.60})"] * len(facts)
        for name in reversed(binding):
            for index, (fact, own) in enumerate(zip(facts, inputs, strict=True)):
                was, now = fact.inputs.get(name, _ABSENT), constants[name] if name in constants else own[name]
                if was != now and was is not _ABSENT and not agree(was, now, 1e-12):
                    value = f" ({was!r:.60})" * (name in constants and name in self.old.constants)
                    own[name], others[index] = was, f"has another value of '{name}'{value}"
        return inputs, others

    def outputs(
        self,
        facts: Sequence[Evaluation],
        inputs: Sequence[Mapping[str, Any]],
        scores: Mapping[int, Mapping[str, Any]],
        arrays: Arrays | None,
    ) -> list[dict[str, Any]]:
        """With today's formulas. One whose outputs a fact lacks keeps its value if it is the very same formula."""
        old, new = self.old.parsed, self.study.parsed
        names = [formula.name for formula in new.derived]
        uses = {name: [n for n in new.used_by([name]) if n in self.study.input_names] for name in names}
        same = {name for name in names if old.definition(name) == new.definition(name)}
        all_used = {used for name in names for used in uses[name]}
        alike = len(same) == len(names) and self.old.formulas.keys() == self.study.formulas.keys()
        conditional = self.changed and any(case.when for case in self.study.cases)
        outputs, todo, given = [fact.outputs for fact in facts], [], []
        for index, (fact, own) in enumerate(zip(facts, inputs, strict=True)):
            moved = {name for name in all_used if own[name] != fact.inputs.get(name)}
            if (moved or conditional or not alike) and (fact.outputs or fact.arrays):
                kept = {n: fact.outputs[n] for n in same if n in fact.outputs and moved.isdisjoint(uses[n])}
                todo.append(index)
                given.append(kept | dict(scores.get(fact.id, {})))
        raw = [old.without_formulas({**facts[i].outputs, **(arrays(facts[i]) if arrays else {})}) for i in todo]
        for k, index in enumerate(todo) if conditional else ():  # today's study may skip other cases
            own_cases = self.study.graph.without_skipped(inputs[index], raw[k])
            if len(own_cases) < len(raw[k]) or not self.study.graph.has_all(inputs[index], own_cases):
                raw[k], given[k] = own_cases, dict(scores.get(facts[index].id, {}))
        for index, found in zip(todo, new.with_all_outputs([inputs[i] for i in todo], raw, given), strict=True):
            numbers = {name: value for name, value in found.items() if not isinstance(value, np.ndarray)}
            outputs[index] = numbers | dict(scores.get(facts[index].id, {}))
        return outputs

    def place(self, fact: Evaluation, inputs: Mapping[str, Any]) -> tuple[list[float], str]:
        """The point, which lies beyond the unit cube or between its cells if there is a reason to give."""
        probed = self.study.uncertain.differing(inputs)
        outside = f"has another value of '{probed[0]}', and shows what its tolerance does" if probed else ""
        if fact.x and not self.changed:
            return fact.x, outside
        x, inactive = [], self.study.activity.of_rows([inputs])[0]
        for variable, axis in zip(self.study.variables, self._same_axes, strict=True):
            u = fact.x[axis] if fact.x and axis is not None else variable.encode(inputs[variable.name])
            u = variable.axis.middle if variable.name in inactive else u
            if u is None:
                value, outside = inputs[variable.name], outside or _why_outside(variable, inputs[variable.name])
                placeable = is_number(value) and not variable.choices and (value > 0 or not variable.log)
                u = float(variable.locate(np.asarray(value))) if placeable else math.nan
            x.append(u)
        return x, outside


def ran_to_its_end(fact: Evaluation, study: Study) -> bool:
    """Whether the simulation gave its final outputs, even if `study`, which produced it, could not score them.

    Only such a failure can become a success under another study.
    """
    if fact.status != Outcome.FAILED:
        return fact.status == Outcome.OK
    if fact.cases:
        complete = all(case["status"] in (Outcome.OK, SKIPPED) for case in fact.cases.values())
    elif fact.source == "imported" and math.isnan(fact.started):  # a table's row may have outputs despite a crash
        complete = fact.unscored
    else:  # a worker records no outputs of a simulation that has crashed
        complete = True
    return complete and bool(fact.outputs or fact.arrays) and bool(study.fault(fact.inputs, fact.outputs))


def as_fields(verdict: Verdict | None) -> Record:
    """For the journal."""
    return {name: value for name, value in vars(verdict).items() if value} if verdict else {}


def earlier_record(verdicts: Mapping[int, Verdict | None], ids: Collection[int] | None = None) -> Record:
    """The record of these verdicts by id. `ids` are those of which a later `earlier_results` is to speak."""
    groups = defaultdict(list)
    for id, verdict in verdicts.items():
        groups[verdict].append(id)
    record = {"type": "earlier", "verdicts": [as_fields(verdict) | {"ids": own} for verdict, own in groups.items()]}
    return record | ({} if ids is None else {"ids": list(ids)})


def agree(a: Any, b: Any, tolerance: float) -> bool:
    """Whether two values of an input or output are the same, within this share of their size."""
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        if np.shape(a) != np.shape(b) or not all(np.asarray(each).dtype.kind in "fiuc" for each in (a, b)):
            return np.array_equal(a, b)
        size = np.abs(a[np.isfinite(a)]).max(initial=0)
        return bool(np.allclose(a, b, rtol=0, atol=tolerance * size, equal_nan=True))
    if isinstance(a, int | float) and isinstance(b, int | float):
        whole = isinstance(a, int) and isinstance(b, int)
        return a == b or (a != a and b != b) or (not whole and math.isclose(a, b, rel_tol=tolerance))
    return bool(a == b)


def _same_axis(old: Variable, new: Variable) -> bool:
    """A conditional variable's coordinate says nothing of its value where it was inactive."""
    ranges = {(v.low, v.high, v.log, v.integer, v.choices, v.step) for v in (old, new)}
    return len(ranges) == 1 and not old.when


def _definition(study: Study, name: str, constants: Mapping[str, Any]) -> Any:
    """All that the value of this constant or known formula depends on, besides the variables."""
    if name not in study.input_names:
        return None
    values = {used: constants.get(used) for used in study.parsed.used_by([name]) if used in study.constants}
    return {used: "".join(text.split()) for used, text in study.parsed.definition(name).items()}, values


def _why_outside(variable: Variable, value: Any) -> str:
    if value is None:
        return f"has no value of '{variable.name}'"
    if variable.choices:
        return f"lies outside the choices of '{variable.name}'"
    if is_number(value) and variable.low <= value <= variable.high:
        return f"has a value of '{variable.name}' that is not {'one of its steps' if variable.step else 'whole'}"
    return f"lies outside the range of '{variable.name}'"

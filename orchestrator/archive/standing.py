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
from orchestrator.config.settings import EarlierResults
from orchestrator.study import Study, Variable, is_number

Arrays = Callable[[Evaluation], Mapping[str, Any]]
"""A function that gives the array outputs of a fact, as far as today's formulas use them."""

_ABSENT = object()


@dataclass(frozen=True)
class Difference:
    """One way in which a fact differs from what today's study would simulate."""

    cause: tuple[str, ...]
    """As in `Evaluation`."""
    words: str


@dataclass(frozen=True)
class Mismatch:
    """A reason why today's simulator may not give a fact's outputs. Equal mismatches get the same verdict."""

    difference: Difference
    question: str
    checkable: bool = True
    """Whether one simulation can decide it for all the facts that have it."""
    only_simulator: bool = False
    """Whether only the simulator differs, and none of the inputs."""


@dataclass(frozen=True)
class Verdict:
    """The decision on a `Mismatch`, by a check or by the user's `earlier_results`."""

    word: EarlierResults
    group: str = ""
    """The facts that share one check at each fidelity level. A prior keeps it if that check could not be made."""
    stale: tuple[str, ...] = ()
    """The outputs that differed in a check, when the study did not use them."""


@dataclass
class Judge:
    """Turns facts into rows of today's study. It holds that study, and all else that is known about the facts."""

    today: Revision
    revisions: Mapping[str, Revision]
    unread: Collection[str] = frozenset()
    """The inputs that today's simulator evidently does not read."""
    shadowed: Collection[str] = ()
    verdicts: Mapping[int, Verdict] = field(default_factory=dict)
    excluded: Mapping[int, str] = field(default_factory=dict)
    scores: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    """By id, the values of today's formulas that need a fact's arrays."""
    _changes: dict[tuple[str, int], "_LevelChange"] = field(default_factory=dict, init=False)

    def rows(self, facts: Sequence[Evaluation], arrays: Arrays | None = None) -> list[Evaluation]:
        """The facts as today's study sees them. A fact that today's study has produced is returned unchanged."""
        rows, groups = list(facts), defaultdict[tuple[str, int], list[int]](list)
        for index, fact in enumerate(facts):
            is_plain = fact.source == "simulated" and fact.id not in self.verdicts and fact.id not in self.excluded
            is_plain = is_plain and not self.today.study.uncertain.differing(fact.inputs)
            if not (is_plain and self.revisions[fact.revision] is self.today):
                groups[fact.revision, fact.level].append(index)
        for key, indices in groups.items():
            own = [facts[index] for index in indices]
            for index, row in zip(indices, self._judged(self._change(*key), own, arrays), strict=True):
                rows[index] = row
        return rows

    def point(self, point: Point, revision: str) -> Point | None:
        """A waiting point as today's study would simulate it, or None if it would not."""
        if self.revisions[revision] is self.today:
            return point
        change = self._change(revision, point.level)
        values = {v.name: point.inputs.get(v.name, v.previous) for v in change.study.variables}
        if change.level is None or (x := change.study.encode(values)) is None:
            return None
        typed = {v.name: v.decode(u) for v, u in zip(change.study.variables, x, strict=True) if v.axis.levels}
        inputs = change.study.with_formulas(values | typed | dict(change.study.constants))
        return None if change.study.broken_constraint(inputs) else Point(point.id, x, inputs, change.level)

    def mismatch(self, fact: Evaluation) -> Mismatch | None:
        """Why today's simulator may not give this fact's outputs, or None if it is known to give them."""
        return self._change(fact.revision, fact.level).mismatch(fact.inputs)

    def _change(self, revision: str, level: int) -> "_LevelChange":
        if (revision, level) not in self._changes:
            self._changes[revision, level] = _LevelChange(self.revisions[revision], level, self.today, self.unread)
        return self._changes[revision, level]

    def _judged(self, change: "_LevelChange", facts: list[Evaluation], arrays: Arrays | None) -> list[Evaluation]:
        inputs, others = change.inputs(facts)
        outputs = change.outputs(facts, inputs, self.scores, arrays)
        rows = []
        for fact, own, other, found in zip(facts, inputs, others, outputs, strict=True):
            x, outside = change.place(fact, own)
            row = replace(fact, x=x, inputs=own, outputs=found, level=change.shown_level, former_level=change.former)
            verdict = self.verdicts.get(fact.id)
            lacking = self._rescore(change, fact, row, verdict)
            row.standing = Standing.INCOMPLETE if lacking else Standing.OUTSIDE if outside else Standing.COUNTS
            row.reason = lacking or outside
            if prior := other or self._unconfirmed(row, change.mismatch(fact.inputs), verdict):
                row.standing, row.reason, row.cause = Standing.PRIOR, prior.words, prior.cause
                row.inputs = own | {name: fact.inputs.get(name) for name in change.maybe_read}
            if fact.id in self.excluded or (verdict and verdict.word == "ignore"):
                reason = self.excluded.get(fact.id, "earlier_results=ignore")
                row.standing, row.reason, row.if_confirmed = Standing.EXCLUDED, reason, None
            rows.append(row)
        return rows

    def _rescore(self, change: "_LevelChange", fact: Evaluation, row: Evaluation, verdict: Verdict | None) -> str:
        """Set the row's status under today's study. Returns the reason if a success lacks an output, or else ''."""
        study = change.study
        if stale := [name for name in verdict.stale if name in study.output_names] if verdict else []:
            return f"has an output '{stale[0]}' that today's simulator does not give"
        if not ran_to_its_end(fact, change.old):
            return ""  # the simulation itself has failed
        for name in study.scored_names:
            if name not in row.outputs and (
                name not in study.input_names or (name in self.shadowed and change.changed)
            ):
                if study.is_excused(name, row.inputs, row.outputs):
                    continue
                return f"has no output '{name}'" if fact.status == "ok" else ""
        if row.outputs is not fact.outputs or not change.same_goals:
            row.error = study.fault(row.inputs, row.outputs)
            row.status = "failed" if row.error else "ok"
        return ""

    @staticmethod
    def _unconfirmed(row: Evaluation, mismatch: Mismatch | None, verdict: Verdict | None) -> Difference | None:
        """Why the row is a prior although its inputs are today's, or None if it is not."""
        word = verdict.word if verdict else "check" if mismatch else "keep"
        found = mismatch.difference if mismatch else Difference(("earlier",), "is an earlier result")
        if word == "check" and (mismatch is None or mismatch.checkable):
            row.if_confirmed = row.standing
            return Difference((*found.cause, "unchecked"), f"{found.words}, and is not checked yet")
        return None if word == "keep" else found


class _LevelChange:
    """How one fidelity level of an earlier revision differs from today's."""

    def __init__(self, revision: Revision, level: int, today: Revision, unread: Collection[str]) -> None:
        self.level, self.changed = today.level_like(revision, level), revision is not today
        self.shown_level = today.study.truth if self.level is None else self.level
        self.former = revision.study.levels[level].name if self.level is None else ""
        old, new = self.old, self.study = revision.study.at(level), today.study.at(self.shown_level)
        self._simulators = revision.simulators[level], today.simulators[self.shown_level]
        self._unread, self._mismatches = unread, dict[str, Mismatch | None]()
        self.same_goals = old.scored_names == new.scored_names
        varied = {v.name: j for j, v in enumerate(old.variables)}
        self._same_axes = [
            varied[v.name] if v.name in varied and _same_axis(old.variables[varied[v.name]], v) else None
            for v in new.variables
        ]
        self._dropped = [name for name in old.input_names if name not in new.input_names and name not in unread]
        self._dropped_variables = [name for name in self._dropped if name in varied]
        given = [name for name in (*new.constants, *new.known_names) if name not in (*varied, *new.uncertain.nominal)]
        self._for_formulas = {
            name for name in given if name in unread and (name in new.optional_names or name in new.formulas)
        }
        # The simulator may or may not read an input that formulas use. For a new input, it may have had a default.
        self.maybe_read = [
            n for n in given if n not in unread and (n in new.optional_names or n not in old.input_names)
        ]

    def mismatch(self, inputs: Mapping[str, Any]) -> Mismatch | None:
        new, old = self.study, self.old
        inputs = {**inputs, **{name: new.constants[name] for name in new.uncertain.differing(inputs)}}
        key = repr([inputs.get(name) for name in new.constants]) if self.maybe_read else ""
        if key not in self._mismatches:
            before = {name: _definition(old, name, inputs) for name in self.maybe_read}
            now = {name: _definition(new, name, new.constants) for name in self.maybe_read}
            names = [name for name in self.maybe_read if before[name] != now[name]]
            edited = Difference(("simulator",), "was simulated with another deck, script or simulator setting")
            found = [
                *(
                    Difference(("dropped variable", name), f"depends on '{name}', which the study no longer has")
                    for name in self._dropped_variables
                ),
                *[edited] * (self._simulators[0] != self._simulators[1]),
                *(
                    Difference(("other input", name), f"had another input '{name}'")
                    if name in old.input_names
                    else Difference(("new input", name), f"had no input '{name}'")
                    for name in names
                ),
                *(Difference(("dropped input", name), f"had the input '{name}'") for name in self._dropped),
            ]
            question = repr((self._simulators, self._dropped, [(n, before[n], now[n]) for n in names]))
            checkable, only_simulator = not self._dropped_variables, not (names or self._dropped)
            self._mismatches[key] = Mismatch(found[0], question, checkable, only_simulator) if found else None
        return self._mismatches[key]

    def inputs(self, facts: Sequence[Evaluation]) -> tuple[list[dict[str, Any]], list[Difference | None]]:
        """Each fact's inputs under today's names, and how they differ from today's constants, if they do."""
        study, constants = self.study, self.study.constants
        free = self._for_formulas.union(self.maybe_read)
        added = {v.name: v.previous for v in study.variables} | dict(constants)
        today = {name: value for name, value in constants.items() if name in free}
        inputs = [dict(row) for row in study.activity.with_defaults([added | fact.inputs | today for fact in facts])]
        if study.known_names and (self.changed or today):
            inputs = study.with_all_formulas(inputs)
        binding = [name for name in (*constants, *study.known_names) if name not in (*free, *study.uncertain.nominal)]
        gone = f"comes from the level '{self.former}', which the study no longer has"
        others = [Difference(("level", self.former), gone) if self.former else None] * len(facts)
        then = {case.name: case.constants for case in self.old.cases}
        for case in (case for case in study.cases if case.name in then):
            for name, was in then[case.name].items():
                if name not in self._unread and was != case.constants.get(name, was):
                    words = f"has another value of '{name}' in the case '{case.name}' ({was!r:.60})"
                    others = [Difference(("case", case.name, name, repr(was)), words)] * len(facts)
        for name in reversed(binding):
            for index, (fact, own) in enumerate(zip(facts, inputs, strict=True)):
                was, now = fact.inputs.get(name, _ABSENT), constants[name] if name in constants else own[name]
                if was != now and was is not _ABSENT and not agree(was, now, 1e-12):
                    value = f"{was!r:.60}" * (name in constants and name in self.old.constants)
                    words = f"has another value of '{name}'{value and f' ({value})'}"
                    own[name], others[index] = was, Difference(("value", name, value), words)
        return inputs, others

    def outputs(
        self,
        facts: Sequence[Evaluation],
        inputs: Sequence[Mapping[str, Any]],
        scores: Mapping[int, Mapping[str, Any]],
        arrays: Arrays | None,
    ) -> list[dict[str, Any]]:
        """Each fact's outputs with today's formulas.

        An unchanged formula keeps its value if the fact lacks its outputs.
        """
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
        """The fact's point in today's unit cube, and the reason if it lies outside the study."""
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
    """The verdict as fields of a journal record."""
    return {name: value for name, value in vars(verdict).items() if value} if verdict else {}


def earlier_record(verdicts: Mapping[int, Verdict | None], ids: Collection[int] | None = None) -> Record:
    """The `earlier` record of these verdicts by id. A later `earlier_results` will apply to `ids`."""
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
    """Whether a coordinate means the same value in both. It does not if the old variable could be inactive."""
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

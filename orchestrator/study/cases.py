"""A study's cases: the order in which they run, and which of them a design skips."""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from orchestrator.errors import StudyError
from orchestrator.study.conditions import Condition
from orchestrator.study.formulas import CASES, Formulas
from orchestrator.study.values import Row
from orchestrator.study.variables import Variable


@dataclass(frozen=True)
class Case:
    """One of the simulations that every design gets."""

    name: str
    constants: Mapping[str, Any] = field(default_factory=dict)
    """The constants that this case sets itself, without those of the study."""
    after: tuple[str, ...] = ()
    when: str = ""


@dataclass
class Remaining:
    """The cases of a design that have not succeeded yet. A case that still waits for another is in no list."""

    ready: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    undefined: list[str] = field(default_factory=list)
    """The cases whose `when` has no value, although all the cases that they wait for have succeeded."""


def case_of(output: str) -> str:
    """The case in the name `CASE.NAME`."""
    return output.partition(".")[0]


class CaseGraph:
    """Which cases wait for which. Raises `StudyError` for a cycle."""

    def __init__(
        self,
        cases: Sequence[Case],
        formulas: Mapping[str, str],
        variables: Sequence[Variable],
        constants: Mapping[str, Any],
    ) -> None:
        self.by_name, parsed = {case.name: case for case in cases}, Formulas(formulas, variables, constants)
        self.conditions = {
            case.name: Condition(
                f"cases.{case.name}.when", case.when, parsed, variables, {**constants, **case.constants}
            )
            for case in cases
            if case.when
        }
        self.waits_for = {case.name: [*case.after, *self._named_in_when(case.name)] for case in cases}
        try:
            self.order = list(graphlib.TopologicalSorter(self.waits_for).static_order())
        except graphlib.CycleError as error:
            cycle = " waits for ".join(error.args[1][::-1])
            raise StudyError(f"cases: these wait for each other in a cycle, by `after` or `when`: {cycle}.") from None
        self.followers: dict[str, list[str]] = {name: [] for name in self.by_name}
        """For each case, the cases that name it in `after`, and so get its files."""
        self.earlier: dict[str, tuple[str, ...]] = {}
        """For each case, all the cases that it comes `after`, directly or through others."""
        for name in self.order:
            after = self.by_name[name].after
            self.earlier[name] = tuple(dict.fromkeys(each for one in after for each in (*self.earlier[one], one)))
            for one in after:
                self.followers[one].append(name)

    def remaining(self, inputs: Row, outputs: Row, done: Collection[str]) -> Remaining:
        """Sort the cases that are not `done`. `outputs` holds the outputs of the `done` cases, which have succeeded."""
        found, skipped = Remaining(), set[str]()
        for name in (name for name in self.order if name not in done):
            if skipped.isdisjoint(self.by_name[name].after):
                if not all(other in done or other in skipped for other in self.waits_for[name]):
                    continue
                if holds := self._holds(name, inputs, outputs):
                    found.ready.append(name)
                    continue
                if holds is None and skipped.isdisjoint(self.waits_for[name]):
                    found.undefined.append(name)
                    continue
            skipped.add(name)
            found.skipped.append(name)
        return found

    def skipped(self, inputs: Row, outputs: Row) -> list[str] | None:
        """The cases that a finished design has skipped, or None if a case is missing for another reason."""
        done = self.by_name.keys() & set(map(case_of, outputs))
        skipped = self.remaining(inputs, outputs, done).skipped if len(done) < len(self.by_name) else []
        return skipped if len(done) + len(skipped) == len(self.by_name) else None

    def has_all(self, inputs: Row, outputs: Row) -> bool:
        """Whether each case has either left outputs or was skipped."""
        return self.skipped(inputs, outputs) is not None

    def without_skipped(self, inputs: Row, outputs: Row) -> dict[str, Any]:
        """The outputs of another study's result, without the cases that this study would have skipped."""
        skipped = set[str]()
        for name in self.order:
            if not skipped.isdisjoint(self.waits_for[name]) or self._holds(name, inputs, outputs) is False:
                skipped.add(name)
        return {name: value for name, value in outputs.items() if case_of(name) not in skipped}

    def _holds(self, name: str, inputs: Row, outputs: Row) -> bool | None:
        if (condition := self.conditions.get(name)) is None:
            return True
        return condition.values({**inputs, **self.by_name[name].constants}, [outputs])[0]

    def _named_in_when(self, name: str) -> list[str]:
        named = list(map(case_of, self.conditions[name].outputs)) if name in self.conditions else []
        if CASES.rstrip(".") in named:
            raise StudyError(
                f"cases.{name}.when cannot use `{CASES}NAME`, which waits for this case too. Name each case."
            )
        return [other for other in named if other in self.by_name]

"""Telling a study that cannot work from one that merely fails often."""

from pathlib import Path

from orchestrator.archive.evaluation import Evaluation, Standing
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.state import RunState
from orchestrator.archive.workdirs import WORK
from orchestrator.study.cases import case_of

_MAX_FAILURES = 8
_MAX_MISSING_OUTPUTS = 3  # fewer, since an objective with a misspelt name is missing every time


def all_failing(state: RunState) -> bool:
    """Whether enough evaluations have failed, and none succeeded, to suspect the study itself.

    Each resume allows twice as many, so that a study that merely fails often gets through. Once a cheap fidelity level
    has succeeded, the last level is judged alone.
    """
    if not (failures := only_failures(state)):
        return False
    misspelt = all(_lacks_an_output(state, row) for row in failures)
    if state.evaluates and not misspelt:  # a scan may well begin where simulations fail
        return False
    return len(failures) >= (_MAX_MISSING_OUTPUTS if misspelt else _MAX_FAILURES) * 2**state.false_starts


def only_failures(state: RunState) -> list[Evaluation]:
    """The failures that `all_failing` counts. There are none once a simulation has succeeded at the last level."""
    if state.succeeded[state.study.truth] or (state.succeeded.total() and not state.spending.finished[-1]):
        return []
    rows = (row for row in state.evaluations.values() if row.source == "simulated" and row.status != "ok")
    own = (row for row in rows if row.standing is Standing.COUNTS)
    return [row for row in own if not state.succeeded.total() or row.level == state.study.truth]


def first_failure(state: RunState, run_dir: Path) -> str:
    """The message for a run in which every evaluation failed."""
    failures, levels = only_failures(state), state.study.levels
    first = failures[0]
    files = f"\nIts files are in {run_dir / WORK / first.workdir}" if first.kept else ""
    at = f" at the level '{levels[first.level].name}'" if levels and len({r.level for r in failures}) == 1 else ""
    return f"All {len(failures)} evaluations{at} failed. The first, number {first.id}:\n{first.error}{files}"


def _lacks_an_output(state: RunState, row: Evaluation) -> bool:
    """Whether the simulator gave its outputs, and an objective or constraint is not among them."""
    returned = {*row.outputs, *row.arrays}
    failed = {name for name, case in row.cases.items() if case["status"] == Outcome.FAILED}
    if row.status != Outcome.FAILED or not failed.issubset(map(case_of, returned)):
        return False  # its outputs may be only those so far, or those of the cases that succeeded
    known = returned | (row.inputs.keys() - state.shadowed)
    return bool(returned) and not known.issuperset(state.study.scored_names)

"""`resume --reparse`: the outputs of kept working directories, read again as the new study says."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive import hdf5
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.journal import Record
from orchestrator.archive.revision import Revision
from orchestrator.archive.standing import ran_to_its_end
from orchestrator.archive.state import RunState
from orchestrator.archive.workdirs import WORK
from orchestrator.errors import StudyError
from orchestrator.execution.rereading import reread
from orchestrator.execution.worker import by_kind
from orchestrator.lifecycle.plan import assignments
from orchestrator.tables.progress import tracked
from simulators import Context, Group

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reread:
    """The outputs of one result, as they were read again."""

    fields: dict[str, Any]
    """The fields of its `Evaluation` that are replaced, with their new values."""
    stale: tuple[str, ...]
    """The outputs that it had, and that were not read again."""
    image: bytes | None
    """The bytes of its file of arrays, if that changes."""


def reparse_outputs(state: RunState, folder: Path, header: Record, context: Context) -> dict[int, Reread]:
    """The new outputs by id. Only simulations that ran to their end are read, since files may be cut short."""
    today, found, failures = Revision.of(header), dict[int, Reread](), Counter[str]()
    facts = list(map(state.fact, state.evaluations))
    facts = [fact for fact in facts if ran_to_its_end(fact, state.revisions[fact.revision].study.at(fact.level))]
    of_cases: dict[int, dict[str, Any]] = defaultdict(dict)
    for (level, case), assignment in by_kind(
        assignments(header["run"], header["config"], today.study, context)
    ).items():
        own = [fact for fact in facts if today.level_like(state.revisions[fact.revision], fact.level) == level]
        rows = [(fact, workdir) for fact in own if (workdir := _kept(fact, case))]
        constants = today.study.graph.by_name[case].constants if case else {}
        read = reread(assignment, [({**fact.inputs, **constants}, folder / WORK / workdir) for fact, workdir in rows])
        for (fact, workdir), outputs in tracked(zip(rows, read, strict=True), len(rows), "Reading the outputs"):
            if isinstance(outputs, str):
                failures[outputs.partition("\n")[0].replace(workdir, "...")] += 1
                continue
            if case:
                of_cases[fact.id] |= {f"{case}.{name}": value for name, value in outputs.items()}
            found[fact.id] = _merged(state, folder, fact, of_cases[fact.id] if case else outputs)
    if not found:
        cause = f"The first failed: {next(iter(failures))}" if failures else "Set simulator.keep to keep them."
        raise StudyError(f"--reparse finds no working directory whose outputs it can read. {cause}")
    for cause, count in failures.most_common(3):
        log.warning("%d working directories cannot be read again: %s", count, cause)
    return found


def _kept(fact: Evaluation, case: str) -> str:
    """The name of this case's working directory, if it is there."""
    own = fact.cases.get(case, {}) if case or fact.cases else {"kept": fact.kept, "workdir": fact.workdir}
    return str(own["workdir"]) if own.get("kept") and fact.source == "simulated" else ""


def _merged(state: RunState, folder: Path, fact: Evaluation, outputs: dict[str, Any]) -> Reread:
    """The fact's outputs, updated by the new ones. It keeps its own revision, and that revision's formulas."""
    study, path = state.revisions[fact.revision].study.at(fact.level), folder / hdf5.arrays_file(fact.id)
    old = study.parsed.without_formulas(fact.outputs)
    stored = study.parsed.with_all_outputs([fact.inputs], [old | outputs], [fact.outputs])[0]
    arrays = {name: value for name, value in stored.items() if isinstance(value, np.ndarray | Group)}
    numbers = {name: value for name, value in stored.items() if name not in arrays}
    error, names = study.fault(fact.inputs, numbers), list(dict.fromkeys([*fact.arrays, *arrays]))
    fields = {"outputs": numbers, "arrays": names, "status": "failed" if error else "ok", "error": error}
    stale = tuple(name for name in (*old, *fact.arrays) if name not in outputs and name not in study.formulas)
    return Reread(fields, stale, hdf5.with_arrays(path, arrays) if arrays else None)

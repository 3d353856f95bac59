"""Earlier results, from tables and run directories, as records for a run's journal."""

import logging
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.analysis.quantity import counted
from orchestrator.archive import hdf5, journal
from orchestrator.archive.evaluation import Evaluation, Standing
from orchestrator.archive.files import sync
from orchestrator.archive.journal import Record
from orchestrator.archive.revision import Revision
from orchestrator.archive.standing import Judge, Verdict, as_fields
from orchestrator.archive.state import RunState
from orchestrator.config.settings import EarlierResults
from orchestrator.config.suggest import suggestion
from orchestrator.engine.earlier import seed_of
from orchestrator.errors import StudyError
from orchestrator.lifecycle import earlier
from orchestrator.study import Study, is_number
from orchestrator.tables.csv_in import listed_numbers
from orchestrator.tables.progress import tracked
from orchestrator.tables.results import Row, read_rows

log = logging.getLogger(__name__)

_CHUNK = 1000  # rows whose formulas are evaluated together


@dataclass
class Import:
    """Reads earlier results for the study of `header`, whose simulator has these `files`.

    `label` starts each message.
    """

    header: Record
    files: Sequence[Path]
    label: str = "Warm start"
    word: EarlierResults = "check"
    _results: list[Record] = field(default_factory=list)
    _designs: list[Record] = field(default_factory=list)
    _sources: list[Record] = field(default_factory=list)
    _names: set[str] = field(default_factory=set)  # the inputs to pass to `unread_inputs`
    _seen: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._today = Revision.of(self.header)
        self._study = self._today.study

    def read(self, sources: Sequence[Path]) -> list[Record]:
        """The journal records for these tables and runs. If the only source is a run, its ids are kept.

        `PATH:LEVEL` gives a fidelity level to the rows that have none. A result with arrays names their file under
        `arrays_from`, for `copy_arrays`.
        """
        for source in sources:
            path, level = self._with_level(source)
            if not path.exists():
                raise StudyError(f"{self.label}: there is no file or folder {path}.")
            path = path.parent if path.name in (journal.NAME, hdf5.NAME) else path
            self._read_run(path, level) if path.is_dir() else self._read_table(path, level)
        if not (len(sources) == 1 and self._sources):
            self._results = [record | {"id": id} for id, record in enumerate(self._results)]
        first = max((record["id"] + 1 for record in self._results), default=0)
        points = [point | {"id": id} for id, point in enumerate(self._designs, first)]
        ask = {"type": "ask", "told": 0, "asked": 0, "points": points}
        unread = {"type": "unread", "names": self._unread(self._names)}
        return [*self._sources, *[unread] * bool(self._names), *self._results, *[ask] * bool(points)]

    def _unread(self, names: set[str]) -> list[str]:
        return earlier.unread_inputs(names, self.header["config"], self._study, self.files) if names else []

    def _with_level(self, path: Path) -> tuple[Path, str | None]:
        before, colon, level = str(path).rpartition(":")
        if path.exists() or not colon or not Path(before).exists():
            return path, None
        names = [each.name for each in self._study.levels]
        if level not in names:
            raise StudyError(f"{self.label}: the study has no fidelity level '{level}'.{suggestion(level, names)}")
        return Path(before), level

    def _verdict(self, carried: Verdict | None) -> Record:
        """The `verdict` field of an imported result. A prior of the source run stays one, unless all are ignored."""
        overruled = self.word == "ignore" or (
            self.word != "check" and (carried is None or carried.word in ("check", "keep"))
        )
        verdict = earlier.chosen_verdict(self.word, carried) if overruled else carried
        return {"verdict": as_fields(verdict)} if verdict else {}

    def _read_run(self, folder: Path, level: str | None) -> None:
        state, name = RunState.read(folder), uuid.uuid4().hex[:8]
        facts = [state.fact(id) for id in state.evaluations]
        if self.word != "ignore":
            wanted = (f for f in facts if state.evaluations[f.id].standing is not Standing.EXCLUDED)
            earlier.require_previous(self._study, wanted, f"{self.label}: the run in {folder}")
        revisions = {key: _at_level(state.revisions[key], level) for key in {fact.revision for fact in facts}}
        names = {name for each in (self._today, *revisions.values()) for name in each.study.input_names}
        judge = Judge(self._today, revisions, self._unread(names))
        scores, self._names = earlier.array_scores(judge, facts, folder), self._names | names
        self._sources += [
            {"type": "source", "key": f"{name}-{key}"}
            | {k: getattr(each, k) for k in ("config", "simulators", "solvers")}
            for key, each in revisions.items()
        ]
        for fact in tracked(facts, len(facts), "Reading the run"):
            if (identity := repr((fact.inputs, fact.started, fact.status, fact.host))) in self._seen:
                continue  # an earlier source holds the same simulation
            self._seen |= {identity} if fact.started == fact.started else set()
            verdict = earlier.carried_over(
                state.verdicts.get(fact.id), state.judge.mismatch(fact), judge.mismatch(fact), name
            )
            seed = seed_of(state, fact)
            there = replace(fact, revision=f"{name}-{fact.revision}", origin=f"{folder}:{fact.id}", seed=seed)
            record = replace(there, source="imported", workdir="", kept=False).record() | self._verdict(verdict)
            known = {
                "scores": scores.get(fact.id),
                "excluded": state.excluded.get(fact.id),
                "arrays_from": str(folder / hdf5.arrays_file(fact.id)) if fact.arrays else None,
            }
            self._results.append(record | {key: value for key, value in known.items() if value is not None})
        for difference in _other_units(state.study, self._study):
            log.warning("%s: the run in %s %s. No number is converted.", self.label, folder, difference)

    def _read_table(self, path: Path, level: str | None) -> None:
        study, left_out = self._study, dict[str, list[int]]()
        rows = list(read_rows(path, study, self.header["units"], level))
        if study.levels and (unknown := [row.number for row in rows if row.outputs is not None and row.level is None]):
            raise StudyError(
                f"{self.label}: {path} does not say at which fidelity level its results were simulated "
                f"({listed_numbers('line', unknown)}). Write {path}:{study.levels[-1].name}, or another level's name, "
                "or add a column `fidelity`."
            )
        placed = []
        for row in tracked(rows, len(rows), "Checking the ranges"):
            x = study.encode(row.inputs)
            if reason := x is None and _why_left_out(row, study):
                left_out.setdefault(reason, []).append(row.number)
            else:
                placed.append((x or [], _on_steps(row, x, study) if x else row))
        parts, designs = [placed[start : start + _CHUNK] for start in range(0, len(placed), _CHUNK)], []
        known = {(*point["x"], point.get("level", 0)) for point in self._designs}
        for part in tracked(parts, len(parts), "Importing"):
            for (x, _), row in zip(part, _completed([row for _, row in part], study), strict=True):
                if row.outputs is None:
                    designs.append((x, row))
                else:
                    self._results.append(self._from_row(x, row, path))
                    known |= (
                        {(*x, _index(study, row))} if not _other_constants(row, study) and not row.standing else set()
                    )
        for x, row in designs:
            index = _index(study, row)
            if broken := study.broken_constraint(row.inputs):
                left_out.setdefault(f"break the known constraint on '{broken}'", []).append(row.number)
            elif (*x, index) in known:
                left_out.setdefault("repeat another row", []).append(row.number)
            else:
                known.add((*x, index))
                self._designs.append({"x": x, "inputs": row.inputs} | ({"level": index} if index else {}))
        for reason, numbers in left_out.items():
            log.warning(
                "%s: %d rows %s, and are left out: %s.",
                self.label,
                len(numbers),
                reason,
                listed_numbers("line", numbers),
            )
        self._warn_of_other_constants([row for _, row in placed])
        for difference in _missed_ranges(rows, study):
            log.warning("%s: every row of %s %s. Are the units the same?", self.label, path, difference)

    def _warn_of_other_constants(self, rows: Sequence[Row]) -> None:
        found: dict[tuple[str, bool], list[int]] = {}
        for row in rows:
            for name in _other_constants(row, self._study):
                found.setdefault((name, row.outputs is None), []).append(row.number)
        for (name, designs), lines in found.items():
            kind, fate = ("designs", "They take the study's value.") if designs else ("results", "")
            what = f"{len(lines)} {kind} have another value of the constant '{name}'"
            log.warning("%s: %s: %s. %s", self.label, what, listed_numbers("line", lines), fate)

    def _from_row(self, x: list[float], row: Row, path: Path) -> Record:
        """The record of one row. A row that did not count in the `export` that it comes from does not count here."""
        study, outputs = self._study, row.outputs or {}
        lacking = row.standing == Standing.INCOMPLETE and not set(study.scored_names) <= {*outputs, *row.inputs}
        fault = study.fault(row.inputs, outputs) if row.status == "ok" and not lacking else row.error
        status = "failed" if fault and row.status == "ok" else row.status
        where: Record = {"source": "imported", "level": _index(study, row), "origin": f"{path}:{row.number}"}
        record = Evaluation(0, x, row.inputs, outputs, status, fault, unscored=status != row.status, **where).record()
        if others := _other_constants(row, study):
            self._names.update(study.input_names)
        record |= self._verdict(Verdict("prior") if row.standing == Standing.PRIOR and not others else None)
        return record | ({"excluded": f"excluded in {path.name}"} if row.standing == Standing.EXCLUDED else {})


def copy_arrays(records: Sequence[Record], folder: Path) -> None:
    """Put the arrays of imported results into `folder`, as `ID.h5`, and name them so in the records."""
    for record in (record for record in records if "arrays_from" in record):
        folder.mkdir(parents=True, exist_ok=True)
        source, record["arrays_from"] = record["arrays_from"], f"{record['id']}.h5"
        try:
            sync(Path(shutil.copyfile(source, folder / record["arrays_from"])))
        except FileNotFoundError:
            log.warning("%s is missing, so that result comes without its arrays.", source)
            record["arrays"] = []
            del record["arrays_from"]


def tally(records: Sequence[Record]) -> str:
    """How many results and designs these are, in a sentence."""
    statuses = [record["status"] for record in records if record["type"] == "result"]
    failed, designs = len(statuses) - statuses.count("ok"), sum(len(record.get("points", ())) for record in records)
    results = counted(len(statuses), "result")
    return f"{results} imported ({failed} of them failed), {counted(designs, 'design')} to simulate first."


def _at_level(revision: Revision, name: str | None) -> Revision:
    """The revision with its last fidelity level, or its only one, renamed to `name`."""
    levels = list((revision.config["fidelity"] or {"": {}}).items())
    if name is None or name == levels[-1][0]:
        return revision
    renamed = {(f"{old}-earlier" if old == name else old): entry for old, entry in levels[:-1]} | {name: levels[-1][1]}
    return replace(revision, config={**revision.config, "fidelity": renamed})


def _index(study: Study, row: Row) -> int:
    """The index of the row's fidelity level. A row that names none gets the last level."""
    return next((k for k, level in enumerate(study.levels) if level.name == row.level), study.truth)


def _other_constants(row: Row, study: Study) -> list[str]:
    return [name for name, value in study.at(_index(study, row)).constants.items() if row.inputs[name] != value]


def _on_steps(row: Row, x: list[float], study: Study) -> Row:
    """The row with each stepped variable set to the exact decimal of its step."""
    exact = {v.name: v.decode(u) for v, u in zip(study.variables, x, strict=True) if v.step}
    return replace(row, inputs=row.inputs | exact) if exact else row


def _completed(rows: list[Row], study: Study) -> list[Row]:
    """The rows with the study's formulas. A formula whose outputs a row lacks keeps the row's own value.

    A design takes the study's constants, and a result keeps its own.
    """
    own = [dict(study.at(_index(study, row)).constants) if row.outputs is None else {} for row in rows]
    inputs = study.with_all_formulas([row.inputs | constants for row, constants in zip(rows, own, strict=True)])
    given = [row.outputs or {} for row in rows]
    outputs = study.parsed.with_all_outputs(inputs, list(map(study.parsed.without_formulas, given)), given)
    # A table may lack the column of a case, so its own value of a formula over all cases has priority.
    over_cases = [name for name in study.formulas if study.parsed.over_cases.keys() & study.parsed.used_by([name])]
    outputs = [found | {n: row[n] for n in over_cases if n in row} for found, row in zip(outputs, given, strict=True)]
    numbers = [{name: value for name, value in found.items() if not isinstance(value, np.ndarray)} for found in outputs]
    return [
        replace(row, inputs=design, outputs=None if row.outputs is None else found)
        for row, design, found in zip(rows, inputs, numbers, strict=True)
    ]


def _why_left_out(row: Row, study: Study) -> str:
    """Why a row outside the study is left out, or ''. A result is kept if it has a value for each variable."""
    inactive = study.activity.of_rows([row.inputs])[0]
    for variable in (variable for variable in study.variables if variable.name not in inactive):
        name, value = variable.name, row.inputs[variable.name]
        if value is None:
            return f"have no value of '{name}'"
        if not (variable.choices or is_number(value)):
            return f"have a value of '{name}' that is not a finite number"
        if row.outputs is None and variable.encode(value) is None:
            within = f"the bounds of '{name}', {variable.low:.10g} to {variable.high:.10g}"
            stepped = variable.axis.levels and not variable.choices and variable.low <= value <= variable.high
            kind = f"the choices of '{name}'" if variable.choices else f"the steps of '{name}'" if stepped else within
            return f"are designs outside {kind}"
    return ""


def _missed_ranges(rows: Sequence[Row], study: Study) -> Iterator[str]:
    """For each variable whose range has none of the rows, the range of the rows beside that of the study."""
    for v in (v for v in study.variables if not v.choices):
        values = [value for row in rows if is_number(value := row.inputs[v.name])]
        if values and not any(v.low <= value <= v.high or v.encode(value) is not None for value in values):
            ours = f"{v.low:.10g} to {v.high:.10g} {v.unit}".rstrip()
            theirs = f"{min(values):.10g} to {max(values):.10g}"
            yield f"lies outside the range of '{v.name}': the file has {theirs}, and the study has {ours}"


def _other_units(old: Study, new: Study) -> Iterator[str]:
    for theirs, ours in ((old.variables, new.variables), (old.objectives, new.objectives)):
        units: Mapping[str, Any] = {entry.name: entry.unit for entry in theirs}
        for entry in ours:
            if entry.unit and (unit := units.get(entry.name)) and unit != entry.unit:
                yield f"has '{entry.name}' in {unit}, and this study in {entry.unit}"

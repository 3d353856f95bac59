"""Earlier results, from a table or a run directory, as records for a run's journal."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive import hdf5, journal
from orchestrator.archive.journal import Record
from orchestrator.archive.state import Evaluation, RunState
from orchestrator.config.suggest import suggestion
from orchestrator.errors import StudyError
from orchestrator.study import Study, is_number
from orchestrator.tables.columns import input_names
from orchestrator.tables.csv_in import listed_numbers
from orchestrator.tables.progress import tracked
from orchestrator.tables.results import Row, read_rows

_CHUNK = 1000  # rows whose formulas are evaluated together


class _Labelled(logging.LoggerAdapter[logging.Logger]):
    def __init__(self, label: str) -> None:
        super().__init__(logging.getLogger(__name__))
        self.label = label

    def process(self, msg: Any, kwargs: Any) -> tuple[str, Any]:
        return f"{self.label}: {msg}", kwargs


def read_warm_start(
    path: Path,
    study: Study,
    output_units: Mapping[str, str] | None = None,
    *,
    label: str = "Warm start",
    count: bool = True,
) -> list[Record]:
    """Rows that the study's variables cannot take are left out, and so are designs that repeat another row
    or break a known constraint.

    `PATH:LEVEL` gives a fidelity level to the rows that have none. `label` begins each message. A caller that may
    leave out further rows passes `count=False`, and logs the `tally` itself.
    """
    log = _Labelled(label)
    path, level = _with_level(path, study, label)
    if not path.exists():
        raise StudyError(f"{label}: there is no file or folder {path}.")
    folder = path.parent if path.name in (journal.NAME, "archive.h5") else path
    noun = "evaluation" if folder.is_dir() else "line"
    read = (
        _from_run(folder, study, level, log) if folder.is_dir() else read_rows(path, study, output_units or {}, level)
    )
    rows = list(read)
    if study.levels and (unknown := [row.number for row in rows if row.outputs is not None and row.level is None]):
        raise StudyError(
            f"{label}: {path} does not say at which fidelity level its results were simulated "
            f"({listed_numbers(noun, unknown)}). Write {path}:{study.levels[-1].name}, or another level's name"
            + ("." if folder.is_dir() else ", or add a column `fidelity`.")
        )
    encoded = [(study.encode(row.inputs), row) for row in tracked(rows, len(rows), "Checking the ranges")]
    placed = [(x, _on_steps(row, x, study)) for x, row in encoded if x is not None]
    parts = [placed[start : start + _CHUNK] for start in range(0, len(placed), _CHUNK)]
    results: list[Evaluation] = []
    designs: list[tuple[list[float], Row]] = []
    for part in tracked(parts, len(parts), "Importing"):
        for (x, _), row in zip(part, _completed([row for _, row in part], study), strict=True):
            if row.outputs is None:
                designs.append((x, row))
            else:
                results.append(_evaluation(len(results), x, row, study))
    known = {(*result.x, result.level) for result in results}
    points: list[Record] = []
    dropped: dict[str, list[int]] = {}
    for x, row in designs:
        index, inputs = _index(study, row), row.inputs
        if broken := study.broken_constraint(inputs):
            dropped.setdefault(f"break the known constraint on '{broken}'", []).append(row.number)
        elif (*x, index) in known:
            dropped.setdefault("repeat another row", []).append(row.number)
        else:
            known.add((*x, index))
            points.append(
                {"id": len(results) + len(points), "x": x, "inputs": inputs} | ({"level": index} if index else {})
            )

    asks = [{"type": "ask", "told": 0, "asked": 0, "points": points}] if points else []
    records = [*(result.record() for result in results), *asks]
    if count:
        log.info("%s", tally(records))
    _warn_of_left_out([row for x, row in encoded if x is None], len(rows), study, noun, log)
    for reason, numbers in dropped.items():
        log.warning("%d designs %s, and are left out: %s.", len(numbers), reason, listed_numbers(noun, numbers))
    _warn_of_other_constants([row for _, row in placed], study, noun, log)
    return records


def tally(records: Sequence[Record]) -> str:
    """How many results and designs these are, in a sentence."""
    statuses = [record["status"] for record in records if record["type"] == "result"]
    failed, designs = len(statuses) - statuses.count("ok"), sum(len(record.get("points", ())) for record in records)
    return f"{len(statuses)} results imported ({failed} of them failed), {designs} designs to simulate first."


def _with_level(path: Path, study: Study, label: str) -> tuple[Path, str | None]:
    before, colon, level = str(path).rpartition(":")
    if path.exists() or not colon or not Path(before).exists():
        return path, None
    names = [each.name for each in study.levels]
    if level not in names:
        raise StudyError(f"{label}: the study has no fidelity level '{level}'.{suggestion(level, names)}")
    return Path(before), level


def _index(study: Study, row: Row) -> int:
    """A design that names no level is simulated at the last."""
    return next((k for k, level in enumerate(study.levels) if level.name == row.level), study.truth)


def _on_steps(row: Row, x: list[float], study: Study) -> Row:
    """With the exact decimals of the steps."""
    exact = {v.name: v.decode(u) for v, u in zip(study.variables, x, strict=True) if v.step}
    return replace(row, inputs=row.inputs | exact) if exact else row


def _completed(rows: list[Row], study: Study) -> list[Row]:
    """With the study's formulas. One whose outputs a row lacks keeps the row's value.

    A design takes the study's constants, and a result keeps its own.
    """
    own = [dict(study.at(_index(study, row)).constants) if row.outputs is None else {} for row in rows]
    inputs = study.with_all_formulas([row.inputs | constants for row, constants in zip(rows, own, strict=True)])
    given = [row.outputs or {} for row in rows]
    outputs = study.parsed.with_all_outputs(inputs, list(map(study.parsed.without_formulas, given)), given)
    numbers = [{name: value for name, value in found.items() if not isinstance(value, np.ndarray)} for found in outputs]
    return [
        replace(row, inputs=design, outputs=None if row.outputs is None else found)
        for row, design, found in zip(rows, inputs, numbers, strict=True)
    ]


def _evaluation(id: int, x: list[float], row: Row, study: Study) -> Evaluation:
    outputs = row.outputs or {}
    fault = study.fault(row.inputs, outputs) if row.status == "ok" else row.error
    status = "failed" if fault and row.status == "ok" else row.status
    return Evaluation(
        id, x, row.inputs, outputs, status, fault, source="imported", level=_index(study, row), **row.origin
    )


def _warn_of_left_out(rows: list[Row], total: int, study: Study, noun: str, log: _Labelled) -> None:
    by_reason: dict[str, list[tuple[int, object]]] = {}
    for row in rows:
        variable = next(v for v in study.variables if v.encode(row.inputs[v.name]) is None)
        name, value = variable.name, row.inputs[variable.name]
        if value is None:
            reason = f"have no value of '{name}'"
        elif variable.choices:
            reason = f"lie outside the choices of '{name}'"
        elif not is_number(value):
            reason = f"have a value of '{name}' that is not a finite number"
        elif variable.low <= value <= variable.high:
            reason = f"have a value of '{name}' that is not {'one of its steps' if variable.step else 'a whole number'}"
        else:
            reason = f"lie outside the bounds of '{name}', {variable.low:.10g} to {variable.high:.10g}"
        by_reason.setdefault(reason, []).append((row.number, value))
    for reason, found in by_reason.items():
        where, first = listed_numbers(noun, [number for number, _ in found]), found[0][1]
        example = "" if first is None else f" ({'the first has ' * (len(found) > 1)}{first!r:.60})"
        log.warning("%d of %d rows %s, and are left out: %s%s.", len(found), total, reason, where, example)


def _warn_of_other_constants(rows: list[Row], study: Study, noun: str, log: _Labelled) -> None:
    for name in study.constants:
        differing = [row for row in rows if row.inputs[name] != study.at(_index(study, row)).constants[name]]
        for kind, fate, found in (
            ("results", "They keep it", [row for row in differing if row.outputs is not None]),
            ("designs", "They take the study's", [row for row in differing if row.outputs is None]),
        ):
            if found:
                log.warning(
                    "%d %s have another value of the constant '%s', such as %.60r for %.60r: %s. %s.",
                    *(len(found), kind, name, found[0].inputs[name], study.at(_index(study, found[0])).constants[name]),
                    *(listed_numbers(noun, [row.number for row in found]), fate),
                )


def _from_run(folder: Path, study: Study, level: str | None, log: _Labelled) -> Iterator[Row]:
    earlier = RunState.read(folder)
    for variable in study.variables:
        if variable.name not in earlier.study.input_names:
            raise StudyError(
                f"{log.label}: the run in {folder} has no input '{variable.name}'. Export it, and add that column."
            )
    outputs = _outputs(folder, earlier, study)
    successes = [outputs[id] for id, row in earlier.evaluations.items() if row.status == "ok"]
    returned = {name for found in successes for name in found}
    for name in (name for name in study.scored_names if successes and name not in (*study.input_names, *returned)):
        for needed in study.parsed.outputs_of(name) if name in study.formulas else [name]:
            if not {study.parsed.stored_name(needed), needed.partition("/")[0]} & returned:
                raise StudyError(f"{log.label}: the run in {folder} has no output '{needed}', which this study scores.")
    for difference in _differences(earlier.study, study):
        log.warning("the run in %s %s.", folder, difference)
    names, wanted = _matching_levels(folder, earlier.study, study, level, log), input_names(study)
    for row in (row for row in earlier.evaluations.values() if row.level in names):
        constants = next((each for each in study.levels if each.name == names[row.level]), study).constants
        inputs = {name: row.inputs.get(name, constants.get(name)) for name in wanted}
        origin = {"started": row.started, "finished": row.finished, "host": row.host, "attempts": row.attempts}
        yield Row(row.id, inputs, outputs[row.id], row.status, row.error, origin, names[row.level])


def _matching_levels(
    folder: Path, earlier: Study, study: Study, level: str | None, log: _Labelled
) -> dict[int, str | None]:
    """What this study calls those of the earlier run's levels that are imported."""
    names = {each.name for each in study.levels}
    if earlier.levels and study.levels and level is None:
        kept: dict[int, str | None] = {k: each.name for k, each in enumerate(earlier.levels) if each.name in names}
        kept = kept or {earlier.truth: None}
    else:
        kept = {earlier.truth: level}
    for name in (each.name for k, each in enumerate(earlier.levels) if k not in kept):
        log.warning("the results of the run in %s at its level '%s' are left out.", folder, name)
    return kept


def _outputs(folder: Path, earlier: RunState, study: Study) -> dict[int, dict[str, Any]]:
    """By id, as `study` names them, with the arrays that its formulas use.

    A formula's value is kept if it is the same formula.
    """
    old, new, rows = earlier.study.parsed, study.parsed, earlier.evaluations.values()
    same = [name for name in study.formulas if old.definition(name) == new.definition(name)]
    # The journal holds an array of one number as that number. Other rows show that it was an array.
    ever_arrays = {name for row in rows for name in row.arrays}
    outputs = {}
    for row in tracked(rows, len(rows), "Reading the run"):
        wanted = [
            old.stored_name(name)
            for name in study.output_names
            if old.stored_name(name.partition("/")[0]) in row.arrays or name in row.arrays
        ]
        arrays = hdf5.read_arrays(folder / hdf5.arrays_file(row.id), wanted) if wanted else {}
        arrays |= {n: np.array([row.outputs[n]]) for n in ever_arrays if is_number(row.outputs.get(n))}
        found = {new.stored_name(name): value for name, value in old.without_formulas(row.outputs | arrays).items()}
        outputs[row.id] = found | {name: row.outputs[name] for name in same if name in row.outputs}
    return outputs


def _differences(earlier: Study, study: Study) -> Iterator[str]:
    """Why the earlier run's results may not be what this study's simulator gives for the same variables."""
    for variable in earlier.variables:
        if variable.name not in study.input_names:
            yield (
                f"varied '{variable.name}', which this study does not have. Its results are imported, but depend on "
                "a value that the optimizer cannot see. Add it to the variables or constants"
            )
    for name, value in earlier.constants.items():
        if name not in study.input_names:
            yield f"had the constant '{name}' = {value!r:.60}, which this study does not have"
    for name, value in study.constants.items():
        if name not in earlier.input_names:
            yield f"had no input '{name}'. Its results are recorded with this study's value, {value!r:.60}"
    for old, new in ((earlier.variables, study.variables), (earlier.objectives, study.objectives)):
        units = {entry.name: entry.unit for entry in old}
        for entry in new:
            if entry.unit and (unit := units.get(entry.name)) and unit != entry.unit:
                yield f"has '{entry.name}' in {unit}, and this study in {entry.unit}. No number is converted"

"""The designs that `evaluate` simulates: those of a file or a run, each scanned and then sampled."""

import itertools
import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive.evaluation import Evaluation, Point
from orchestrator.archive.state import RunState
from orchestrator.config.suggest import suggestion
from orchestrator.errors import StudyError
from orchestrator.study import Study, Variable, is_number
from orchestrator.study.conflicts import allowed_point
from orchestrator.study.tolerances import moved
from orchestrator.tables.results import read_designs

log = logging.getLogger(__name__)

MAX_DESIGNS = 100_000


@dataclass(frozen=True)
class Selection:
    """The options of `orchestrate evaluate`."""

    file: Path | None = None
    front: bool = False
    ids: Sequence[int] = ()
    scans: Sequence[str] = ()
    samples: int | None = None


@dataclass(frozen=True)
class Design:
    """One design that `evaluate` is to simulate."""

    values: dict[str, Any]
    """The value of every variable, and of each constant that this design sets itself."""
    level: int
    origin: int | None = None
    """The id in the source run of the evaluation that it was made from."""


def select(
    selection: Selection,
    study: Study,
    run: RunState | None,
    front: Sequence[Evaluation],
    fixed: Collection[str],
    seed: int,
) -> list[Design]:
    """The designs that `selection` asks for, in the order in which they get their ids.

    `front` is the front of `run`. `fixed` names the constants that the command line sets, so that a file cannot.
    """
    if (selection.front or selection.ids) and run is None:
        raise StudyError("--front and --at take their designs from a run. Give a run directory, not a study file.")
    if selection.samples is not None and selection.samples < 1:
        raise StudyError(f"--samples must be 1 or more, and is {selection.samples}.")
    scans: dict[str, list[Any]] = {}
    for name, values in (_scan(text, study) for text in selection.scans):
        if scans.setdefault(name, values) is not values:
            raise StudyError(f"--scan names '{name}' twice.")
    designs = _of_file(selection.file, study, fixed) if selection.file else []
    if run is not None:
        designs += [_of_row(row, study) for row in _rows(run, selection, front)]
    if not designs:
        if not scans and not selection.samples:
            raise StudyError("Say which designs to simulate: --designs, --front, --at, --scan or --samples.")
        log.info("No design is named, so the centre of the ranges is taken.")
        centre = study.decode(allowed_point(study))
        designs = [Design({v.name: centre[v.name] for v in study.variables}, study.truth)]
    if (count := len(designs) * math.prod(map(len, scans.values())) * (selection.samples or 1)) > MAX_DESIGNS:
        raise StudyError(f"These options give {count:,} designs; the limit is {MAX_DESIGNS:,}.")
    grid = [dict(zip(scans, values, strict=True)) for values in itertools.product(*scans.values())]
    designs = [replace(design, values=design.values | node) for design in designs for node in grid]
    return _sampled(designs, study, selection.samples, seed) if selection.samples else designs


def _of_file(path: Path, study: Study, fixed: Collection[str]) -> list[Design]:
    levels, designs = [level.name for level in study.levels], []
    for row in read_designs(path, study):
        level = levels.index(row.level) if row.level else study.truth
        values = {v.name: _checked(v, row.inputs[v.name], f"{path}, line {row.number}") for v in study.variables}
        for name, own in study.at(level).constants.items():
            if name not in fixed and row.inputs[name] != own:
                values[name] = row.inputs[name]
        designs.append(Design(values, level))
    if not designs:
        raise StudyError(f"{path} has no rows.")
    for name in (name for name in study.constants if any(name in design.values for design in designs)):
        log.warning(
            "%s has other values of the constant '%s' than the study, and they are simulated. "
            "For one value in all rows, add vocs.constants.%s=VALUE.",
            *(path, name, name),
        )
    return designs


def _rows(run: RunState, selection: Selection, front: Sequence[Evaluation]) -> list[Evaluation | Point]:
    if selection.front and not front:
        raise StudyError("--front: the run has no front yet. `orchestrate front` says why.")
    rows: list[Evaluation | Point] = list(front) if selection.front else []
    for id in selection.ids:
        if (row := run.evaluations.get(id) or run.waiting.get(id)) is None:
            raise StudyError(f"--at: the run has no evaluation {id}. `orchestrate export` lists them.")
        rows.append(row)
    return rows


def _of_row(row: Evaluation | Point, study: Study) -> Design:
    where = f"Evaluation {row.id}"
    values = {v.name: _checked(v, row.inputs.get(v.name, v.previous), where) for v in study.variables}
    return Design(values, study.truth, row.id)


def _checked(variable: Variable, value: Any, where: str) -> Any:
    """The value in the variable's type. It may lie outside the range, but must be of the right kind."""
    if value is None:
        raise StudyError(f"{where} has no value of the variable '{variable.name}'.")
    if value in variable.choices:
        return value
    if not all(map(is_number, variable.choices)):
        raise StudyError(f"{where}: {value!r:.60} is not one of the choices of '{variable.name}'.")
    if isinstance(value, str) and variable.choices:  # the table's reader gives text for a number that is no choice
        value = _number(value)
    if not is_number(value):
        raise StudyError(f"{where}: '{variable.name}' is not a finite number.")
    if variable.integer and value != int(value):
        raise StudyError(f"{where}: '{variable.name}' must be a whole number, and is {value!r}.")
    return _like(variable.choices, value) if variable.choices else int(value) if variable.integer else float(value)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _like(others: Sequence[Any], value: float) -> float:
    """`value` as an int if it is whole and the `others` are ints, since a deck may not accept `32.0` for a count."""
    return int(value) if value == int(value) and all(isinstance(other, int) for other in others) else value


def _scan(text: str, study: Study) -> tuple[str, list[Any]]:
    name, _, span = (part.strip() for part in text.rpartition("="))
    numbers = [_number(part) for part in span.split(":")]
    if not name or len(numbers) != 3 or not all(map(is_number, numbers)):
        raise StudyError(f"--scan takes NAME=LOW:HIGH:N, such as length=0.5:2:4, not '{text}'.")
    if not numbers[2].is_integer() or not 1 <= numbers[2] <= MAX_DESIGNS:
        raise StudyError(f"--scan {text}: N must be a whole number from 1 to {MAX_DESIGNS:,}.")
    low, high, count = Fraction(repr(numbers[0])), Fraction(repr(numbers[1])), int(numbers[2])
    if count == 1 and low != high:
        raise StudyError(f"--scan {text}: one value cannot reach from LOW to HIGH. Raise N, or make LOW equal HIGH.")
    variables = {variable.name: variable for variable in study.variables}
    if name not in variables and name not in study.constants:
        hint = suggestion(name, [*variables, *study.constants])
        raise StudyError(f"--scan: the study has no variable or constant '{name}'.{hint}")
    # As fractions, so that a scan from 0.1 to 0.5 passes through 0.3 and not 0.30000000000000004.
    values = [float(low + (high - low) * i / max(count - 1, 1)) for i in range(count)]
    if others := variables[name].choices if name in variables else [study.constants[name]]:
        if not all(map(is_number, others)):
            raise StudyError(f"--scan: '{name}' is not a number. List its values in a file, for --designs.")
        return name, [_like(others, value) for value in values]
    if not variables[name].integer:
        return name, values
    rounded = [round(value) for value in values]
    whole = list(dict.fromkeys(rounded)) if low != high else rounded
    if whole != values:
        log.warning("--scan: '%s' takes whole numbers, so its %d values are %.200s.", name, len(whole), whole)
    return name, whole


def _sampled(designs: Sequence[Design], study: Study, count: int, seed: int) -> list[Design]:
    """`count` copies of each design, with normal errors whose standard deviations are the tolerances."""
    constants = [Variable(name, tolerance=size) for name, size in study.constant_tolerances.items()]
    variables, rng = [v for v in (*study.variables, *constants) if v.tolerance], np.random.default_rng(seed)
    if not variables:
        raise StudyError(
            "--samples draws errors from the variables' tolerances, and no variable has one. "
            "Give one standard deviation as the key `tolerance` of a variable in the study."
        )
    samples = []
    for design in designs:
        own, errors = {**study.constants, **design.values}, rng.standard_normal((count, len(variables))).T
        columns = [
            moved(v, np.full(count, own[v.name]), column).astype(int if v.integer else float).tolist()
            for v, column in zip(variables, errors, strict=True)
        ]
        builds = (dict(zip((v.name for v in variables), row, strict=True)) for row in zip(*columns, strict=True))
        samples += [replace(design, values=design.values | build) for build in builds]
    return samples

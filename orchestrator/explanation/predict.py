"""Predictions for a table of designs, row for row, with warnings about each row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from orchestrator.explanation.designs import Designs
from orchestrator.explanation.models import Models
from orchestrator.study import Study, Variable, is_number
from orchestrator.tables.columns import LEVEL
from orchestrator.tables.results import Row

_NONE = "so there is no prediction"
_FURTHEST = 1e6  # widths of the range. Further out, the kernel's arithmetic loses its precision.


@dataclass(frozen=True)
class Predictions:
    """A table of predictions, with NaN where there is none."""

    columns: dict[str, list[Any]]
    """Any `fidelity` that the table gave, the variables, then `NAME`, `NAME.low` and `NAME.high` for each output."""
    warnings: list[list[str]]
    """For each row, the reasons to doubt it, as clauses."""


def predict(models: Models, table: Sequence[Row], names: Sequence[str]) -> Predictions:
    """Predict the outputs `names`. A design at a cheap fidelity level gets no prediction, since no model is of it."""
    study, rows = models.study, [row.inputs for row in table]
    faults = [list(_faults(study, row.inputs, row.level)) for row in table]
    warnings = [[fault.text + f", {_NONE}" * fault.prevents for fault in found] for found in faults]
    usable = np.flatnonzero([not any(fault.prevents for fault in found) for found in faults])
    values = np.full((len(names), 3, len(rows)), np.nan)
    if len(usable):
        designs = Designs.of(study, {v.name: [rows[i][v.name] for i in usable.tolist()] for v in study.variables})
        values[..., usable] = [models[name].interval(designs) for name in names]
        for text, flagged in _flags(models, designs, names):
            for i in usable[flagged]:
                warnings[i].append(text)
    own = {LEVEL} if study.levels else set()
    outputs = {
        "outputs." * (name in own) + name + suffix: column.tolist()
        for name, three in zip(names, values, strict=True)
        for suffix, column in zip(("", ".low", ".high"), three, strict=True)
    }
    taken = own | (outputs.keys() - {name for name in names if models[name].quality.exact})
    rows = [row | dict.fromkeys(inactive) for row, inactive in zip(rows, study.activity.of_rows(rows), strict=True)]
    inputs = {"inputs." * (v.name in taken) + v.name: [row[v.name] for row in rows] for v in study.variables}
    levels = {LEVEL: [row.level for row in table]} if any(row.level for row in table) else {}
    return Predictions(levels | inputs | outputs | inputs, warnings)


class _Fault(NamedTuple):
    text: str
    prevents: bool = True
    """Whether the row gets no prediction."""


def _faults(study: Study, row: Mapping[str, Any], level: str | None) -> Iterator[_Fault]:
    if level and level != study.levels[-1].name:
        yield _Fault(f"the model is of the fidelity level '{study.levels[-1].name}' and not of '{level}'")
        return
    inactive = study.activity.of_rows([row])[0]
    for variable in study.variables:
        if variable.name not in inactive and variable.encode(row[variable.name]) is None:
            yield _outside(variable, row[variable.name])
    for name, value in study.constants.items():
        if row[name] != value:
            yield _Fault(f"the constant '{name}' differs from the run's {value!r:.60}")


def _outside(variable: Variable, value: Any) -> _Fault:
    name = variable.name
    if variable.choices:
        return _Fault(f"'{name}' is outside its choices")
    if not is_number(value):
        return _Fault(f"'{name}' is not a finite number")
    if variable.low <= value <= variable.high:
        return _Fault(f"'{name}' is not {'one of its steps' if variable.step else 'a whole number'}", prevents=False)
    text = f"'{name}' is out of range, {variable.low:.10g} to {variable.high:.10g}"
    if (variable.log and value <= 0) or abs(variable.locate(np.array([float(value)]))[0]) > _FURTHEST:
        return _Fault(text)
    return _Fault(f"{text}, so the prediction is an extrapolation", prevents=False)


def _flags(models: Models, designs: Designs, names: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    yield "the design is far from all results", np.any([models[name].far(designs) for name in names], axis=0)
    yield "simulations near the design have failed", models.results.likely_to_fail(designs.x)
    for c in (c for c in models.study.constraints if c.name in models.study.known_names):
        values = designs.known(c.name)
        yield f"the design breaks the known constraint on '{c.name}'", ~((c.low <= values) & (values <= c.high))

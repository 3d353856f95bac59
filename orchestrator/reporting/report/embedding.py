"""What the page's scripts are given: the results as columns of exact numbers, and the charts."""

import base64
import json
import math
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from orchestrator.analysis.quantity import Quantity
from orchestrator.archive.table import heading
from orchestrator.explanation import ESTIMATE, MEAN
from orchestrator.explanation.noise import Noise, with_estimates
from orchestrator.reporting import interactive
from orchestrator.reporting.charts.description import Axis, Chart, Group, Panel, Progress, Series
from orchestrator.reporting.dataset import NEAREST, SPENT, Column, Dataset
from orchestrator.study.values import Curve
from orchestrator.tables.csv_out import csv_text

_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
_FORMULA_WORDS = {"if", "else", "and", "or", "not", "True", "False"}
_SAMPLES = 100  # the value of --samples in the command that checks a design of a robust study


def results(data: Dataset, noise: Mapping[str, Noise]) -> dict[str, Any]:
    """The data for results.js. `columns` are in the order of `orchestrate front`, and `shown` in that of the page."""
    run, table = data.run, with_estimates(data.table, noise)
    roles = _roles(data, table)
    columns = [_column(data, name, values, roles.get(name, "hidden")) for name, values in table.items()]
    columns.append({"name": SPENT, "role": "hidden", "factor": 1, "numbers": _packed(data.column(SPENT).numbers)})
    exported = list(data.table)
    # A row of units in brackets is one that the readers of tables know, also where a column has no unit.
    units = [f"[{run.unit(name) or '-'}]" if roles.get(name, "id") != "id" else "" for name in exported]
    return {
        "columns": columns,
        "shown": list(roles),
        "exported": exported,
        "csvHeader": csv_text(exported, [units] if any(map(run.unit, exported)) else []),
        "objectives": data.objectives,
        "variables": data.variables,
        "signs": run.signs.tolist(),
        "region": [limit if math.isfinite(limit) else None for limit in data.region.tolist()],
        "levels": _packed([row.level for row in data.rows]),
        "levelNames": [level.name for level in run.study.levels],
        "feasible": _packed(run.feasible),
        "byObjectives": _packed(np.lexsort(run.f.T[::-1])),
        "byViolation": _packed(run.nearest_to_feasible(len(run.rows)) if run.study.constraints else []),
        "nearest": NEAREST,
        "robust": _robust(data),
        "constants": [_constants(run.study.at(level).constants) for level in range(run.study.truth + 1)],
        "path": shlex.quote(str(run.path)),
        "samples": _SAMPLES if run.study.robust else 0,
    }


def chart(own: Chart, by_design: Mapping[int, Chart] | None = None) -> dict[str, Any]:
    """The data for panels.js. If the chart follows the chosen design, `by_design` has it for each design, by id."""
    legend = {series.name: series for panel in reversed(own.panels) for series in panel.series if series.name}
    return {
        "panels": [_panel(panel, own) for panel in own.panels],
        "legend": [
            {"name": name, "style": asdict(series.style), "kind": series.kind, "group": _group(series)}
            for name, series in legend.items()
            if len(series.x) or _group(series)
        ],
        "designs": {str(id): list(map(_points, each.panels)) for id, each in by_design.items()} if by_design else None,
    }


def _panel(panel: Panel, owner: Chart) -> dict[str, Any]:
    layout = interactive.common_layout() | interactive.marks(panel)
    layout |= {"xaxis": interactive.axis(panel.x, 38), "yaxis": interactive.axis(panel.y, owner.height // 7)}
    progress = [(series, series.source) for series in panel.series if isinstance(series.source, Progress)]
    return {
        "x": _axis(panel.x),
        "y": _axis(panel.y),
        "layout": layout,
        "traces": [interactive.trace(series) for series in panel.series if not _group(series)],
        "groups": [group | {"style": asdict(series.style)} for series in panel.series if (group := _group(series))],
        "progress": [
            vars(source) | {"spent": _packed(source.spent), "colour": series.style.colour, "end": int(series.x[-1])}
            for series, source in progress
            if len(series.x)
        ],
    }


def _axis(axis: Axis) -> dict[str, Any]:
    return {"column": axis.column, "factor": axis.factor, "log": axis.log, "ends": axis.ends}


def _group(series: Series) -> dict[str, Any] | None:
    return asdict(series.source) if isinstance(series.source, Group) else None


def _points(panel: Panel) -> dict[str, Any]:
    """A panel's points, rounded to the digits that the plot can show. This halves their size."""

    def short(values: Sequence[float | None]) -> list[float | None]:
        digits = max(Quantity("").spanning(np.array(values, float)).precision + 1, 5)
        return [None if value is None else float(f"{value:.{digits}g}") for value in values]

    traces = [{side: short(values) for side, values in interactive.points(each).items()} for each in panel.series]
    return {"traces": traces, "range": panel.y.ends}


def _roles(data: Dataset, table: Mapping[str, Any]) -> dict[str, str]:
    """The role of each column that the page shows, in order. Objectives and constraints come first."""
    study, roles = data.run.study, {"id": "id"}
    for name in map(data.heading, data.run.scored):
        roles[name] = "scored"
        predictions = [name + ESTIMATE] * (name + ESTIMATE not in data.table) + [name + MEAN] * bool(data.robust)
        roles |= {each: "predicted" for each in predictions if each in table}
    roles |= dict.fromkeys(data.predicted, "predicted")
    roles |= {name: "variable" for name in data.variables if name not in roles}
    hidden = {"status", *["fidelity"] * bool(study.levels), *(heading(table, "inputs", n) for n in study.constants)}
    return roles | {name: "output" for name in table if name not in roles and name not in hidden}


def _column(data: Dataset, name: str, values: Sequence[Any], role: str) -> dict[str, Any]:
    own = name in data.table
    column = data.column(name) if own else Column.of(values)
    quantity = data.quantities[name if own else name.removesuffix(ESTIMATE)]
    numbers = column.numbers
    if len(numbers) and np.array_equal(numbers, np.full(len(numbers), numbers[0]), equal_nan=True):
        numbers = numbers[:1]
    variable = data.run.study.variables[data.variables.index(name)] if name in data.variables else None
    return {
        "name": name,
        "role": role,
        "unit": quantity.unit,
        "studyUnit": data.run.unit(name),
        "factor": 1 if column.categories else quantity.factor,
        "precision": max(quantity.precision, 5),
        "whole": float not in set(map(type, values)),
        "log": bool(variable and variable.log),
        "term": _term(name),
        "key": _yaml_key(variable.name if variable else name),
        "categories": [
            {"text": str(value), "csv": csv_text([value], [])[:-1], "yaml": _yaml(value), "term": _literal(value)}
            for value in column.categories
        ],
        "numbers": _packed(numbers),
    }


def _robust(data: Dataset) -> list[int] | None:
    """The rows that can be on the robust front, under some limits. Without limits they give its members exactly."""
    if data.robust is None:
        return None
    front, run = data.robust, data.run
    members = {row.id for row in front.members}
    best = run.signs * np.reshape([front.means[id] for id in members], (-1, len(run.signs)))

    def is_beaten(id: int) -> bool:
        means = run.signs * front.means[id]
        return bool(((best <= means).all(axis=1) & (best < means).any(axis=1)).any())

    reached = {id for id, share in front.yields.items() if share >= (run.study.robust or 0)}
    rows = [
        (i, row.id) for i, row in enumerate(run.rows) if row.id in members or (row.id in reached and is_beaten(row.id))
    ]
    return [i for i, id in sorted(rows, key=lambda pair: (run.signs * front.means[pair[1]]).tolist())]


def _constants(constants: Mapping[str, Any]) -> list[dict[str, str]]:
    values = {name: value.numbers.tolist() if isinstance(value, Curve) else value for name, value in constants.items()}
    return [
        {"name": name, "text": constant_in_words(value), "yaml": f"{_yaml_key(name)}: {_yaml(value)}"}
        for name, value in values.items()
    ]


def constant_in_words(value: Any) -> str:
    """A constant's value as text that is short enough for a list of settings."""
    value = value.numbers.tolist() if isinstance(value, Curve) else value
    return f"an array of {len(value):,} values" if isinstance(value, list) and len(value) > 8 else f"{value}"[:200]


def _packed(values: Sequence[float] | np.ndarray) -> str:
    """Numbers as base64 of their bytes. JSON would need twice the room for every digit, and cannot hold NaN."""
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()


def _yaml(value: Any) -> str:
    """A value as one line of YAML. It is also right in YAML 1.1, which misreads a bare `1e-09` or `on`."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float):
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value)).replace("inf", ".inf").replace("nan", ".nan")
    text = json.dumps(value, ensure_ascii=False)
    return re.sub("[\x7f-\x9f\u2028\u2029\ufeff]", lambda found: f"\\u{ord(found[0]):04x}", text)


def _yaml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_]\w*", name) and name.lower() not in _YAML_WORDS else _yaml(name)


def _term(name: str) -> str | None:
    """How a formula names this column. None if it cannot."""
    if re.fullmatch(r"[^\W\d]\w*(\.\w+)*", name) and name not in _FORMULA_WORDS:
        return name
    return None if re.search(r"`|[^\S ]", name) else f"`{name}`"


def _literal(value: Any) -> str | None:
    """How a formula writes this value. None if it cannot."""
    if not isinstance(value, str):
        return repr(value)
    quote = next((quote for quote in "\"'" if quote not in value), None)
    return None if quote is None or re.search(r"[^\S ]", value) else f"{quote}{value}{quote}"

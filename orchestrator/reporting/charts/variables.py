"""How the variables change along the front, and how the outputs change along a scan."""

from dataclasses import replace

import numpy as np

from orchestrator.reporting.charts.description import (
    BLUE,
    GREEN,
    GREY,
    RED,
    Axis,
    Chart,
    Panel,
    Series,
    Style,
    nth_style,
    padded,
)
from orchestrator.reporting.charts.front import column_axis, fitted, front_name, group_series
from orchestrator.reporting.dataset import Dataset

PANELS = 100
_SCANNED = 3  # variables
_OUTPUTS = 6
_NAMED_LINES = 8


def variable_axis(data: Dataset, k: int) -> Axis:
    """An axis that spans the whole range of variable `k`, or all its choices."""
    variable, axis = data.run.study.variables[k], column_axis(data, data.variables[k])
    if axis.ticks:
        return axis
    values = np.array(variable.choices or (variable.low, variable.high), float) * axis.factor
    return replace(axis, log=variable.log, ends=padded(values.min(), values.max(), variable.log))


def variables_chart(data: Dataset) -> Chart:
    """A panel for each variable, against the first objective.

    With one objective the front is a single design, so the other feasible ones are drawn behind it.
    """
    run, x, panels = data.run, column_axis(data, data.objectives[0]), []
    if len(run.objectives) > 1:
        x = fitted(x, run.shown[np.union1d(run.front, data.best), 0])
    variables, pressed = run.study.variables, run.active_bounds
    for k in sorted(sorted(range(len(variables)), key=lambda k: variables[k] not in pressed)[:PANELS]):
        y, sides = variable_axis(data, k), list(pressed.get(variables[k], {}))
        kinds = [("dominated", "others", Style(GREY, "circle", size=4))] * (len(run.objectives) == 1)
        kinds.append(("front", front_name(data), Style(BLUE, "circle")))
        kinds += [("robust", "robust front", Style(GREEN, "square", size=9, hollow=True))] * bool(run.study.robust)
        bounds = "both bounds" if len(sides) > 1 else f"the {''.join(sides)} bound"
        note = f"at {bounds}" if sides else ""
        panels.append(Panel(x, y, [group_series(data, *kind, x, y) for kind in kinds], note))
    return Chart(panels, 220, compact=True)


def scan_chart(data: Dataset, outputs: list[str]) -> Chart | None:
    """Plot `outputs` against each scanned variable: one that varies while the others stay fixed. None if there is none.

    A line joins the designs that differ in that variable alone.
    """
    count = len(data.run.rows)
    numbers = np.column_stack([data.column(name).numbers[:count] for name in data.variables])
    designs, panels = np.nan_to_num(numbers, nan=np.inf), list[Panel]()
    scanned = []
    for k in range(len(data.variables) if count else 0):
        lines = np.unique(np.delete(designs, k, axis=1), axis=0, return_inverse=True)[1].ravel()
        if len(np.unique(np.column_stack([lines, designs[:, k]]), axis=0)) >= 1.5 * (lines.max() + 1):
            scanned.append((k, lines))
    for k, lines in sorted(scanned, key=lambda each: each[1].max())[:_SCANNED]:
        order = np.lexsort([designs[:, k], lines])
        parts = np.split(order, np.flatnonzero(np.diff(lines[order])) + 1)
        x, styles = column_axis(data, data.variables[k]), _line_styles(data, parts, k, named=not panels)
        for name in outputs[:_OUTPUTS]:
            y = column_axis(data, name)
            across, up = numbers[:, k] * x.factor, data.column(name).numbers * y.factor
            series = [
                Series(label, across[part], up[part], style, ids=data.ids[part])
                for part, (label, style) in zip(parts, styles, strict=True)
            ]
            broken = np.flatnonzero(~data.run.feasible)
            style = Style(RED, "cross", size=12)
            series.append(Series("infeasible", across[broken], up[broken], style, ids=data.ids[broken]))
            panels.append(Panel(x, y, series))
    return Chart(panels) if panels else None


def _line_styles(data: Dataset, parts: list[np.ndarray], k: int, *, named: bool) -> list[tuple[str, Style]]:
    """A legend entry and a style for each line. With `named`, a few lines are labelled with what tells them apart."""
    if not named or not 1 < len(parts) <= _NAMED_LINES:
        return [("", Style(BLUE if len(parts) == 1 else GREY, "circle", "solid"))] * len(parts)
    firsts = [int(part[0]) for part in parts]
    others = [name for name in data.variables if name != data.variables[k]]
    differing = [name for name in others if len({data.table[name][i] for i in firsts}) > 1]
    origins = dict(enumerate(data.run.state.header.get("evaluates", {}).get("origins", ())))

    def label(i: int) -> str:
        if len(differing) <= 2:
            return ", ".join(f"{name} = {data.quantities[name].text(data.table[name][i])}" for name in differing)
        origin = origins.get(data.rows[i].id)
        return f"through evaluation {data.rows[i].id}" if origin is None else f"design {origin} of the source run"

    return [(label(i), nth_style(n)) for n, i in enumerate(firsts)]

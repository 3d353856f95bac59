"""The front among all the results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orchestrator.explanation import MEAN
from orchestrator.optimizers.common.selection import unit_range
from orchestrator.reporting.charts.description import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    PURPLE,
    RED,
    SKY,
    Axis,
    Chart,
    Group,
    Panel,
    Series,
    Style,
    nth_style,
    padded,
    wants_log,
)
from orchestrator.reporting.dataset import SPENT, Dataset
from orchestrator.reporting.snapshot import evenly

MATRIX_OBJECTIVES = 6
_LINES = 300
_TICKS = 12


def column_axis(data: Dataset, name: str) -> Axis:
    """The axis for the column with this heading."""
    if name == SPENT:
        return Axis(data.run.budget_title, from_zero=True, column=SPENT)
    column, quantity = data.column(name), data.quantities[name]
    if count := len(column.categories):
        ticks = {float(k): str(column.categories[k]) for k in range(0, count, -(-count // _TICKS))}
        return Axis(quantity.label, ends=(-0.5, count - 0.5), ticks=ticks, column=name)
    return Axis(quantity.label, wants_log(column.numbers[: len(data.run.rows)]), column=name, factor=quantity.factor)


def group_series(
    data: Dataset, group: str, name: str, style: Style, x: Axis, y: Axis, *, means: bool = False
) -> Series:
    """The series that shows one of `Dataset.groups`. With `means`, it shows predicted means, not simulated values."""
    assert x.column is not None and y.column is not None
    index = data.groups[group]
    names = [axis + MEAN if means and axis in data.objectives else axis for axis in (x.column, y.column)]
    across, up = (data.column(n).numbers[index] * axis.factor for n, axis in zip(names, (x, y), strict=True))
    return Series(name, across, up, style, ids=data.ids[index], source=Group(data.number, group, *names))


def front_name(data: Dataset) -> str:
    """The name of the front in a legend. With fidelity levels, it includes the name of the last level."""
    study = data.run.study
    name = ("nominal " if study.robust else "") + ("best" if len(study.objectives) == 1 else "front")
    return f"{name}, {study.levels[-1].name}" if study.levels else name


def front_chart(data: Dataset, label: str = "") -> Chart:
    """A panel for each pair of objectives. A single objective is drawn against the budget spent."""
    study, panels = data.run.study, []
    level = f", {study.levels[-1].name}" if study.levels else ""
    for x, y in _axes(data):
        joined = len(study.objectives) == 2
        front = Style(BLUE, "circle", "solid" if joined else "", 8 if len(data.run.front) < 100 else 5, steps=True)
        kinds = [
            (f"level {k}", f"{cheap.name} level", Style((SKY, PURPLE)[k % 2], ("plus", "triangle")[k % 2], size=5))
            for k, cheap in enumerate(study.levels[:-1])
        ]
        kinds += [
            ("infeasible", f"infeasible{level}", Style(AMBER, "cross")),
            ("dominated", ("dominated" if x.column else "others") + level, Style(GREY, "circle")),
            ("nearest", "nearest to feasible", Style(RED, "diamond", size=9)),
            ("front", label or front_name(data), front),
        ]
        series = [group_series(data, *kind, x, y) for kind in kinds]
        if study.robust:
            robust = Style(GREEN, "square", size=11, hollow=True)
            series.append(group_series(data, "robust", "robust front, as simulated", robust, x, y))
            robust = Style(GREEN, "diamond", "dash" if joined else "", 8, steps=True)
            series.append(group_series(data, "robust", "robust front, predicted mean", robust, x, y, means=True))
        panels.append(Panel(x, y, series))
    return _chart(panels)


def fronts_chart(runs: Sequence[Dataset], names: Sequence[str]) -> Chart:
    """The fronts of runs with the same objectives, in the units of the first that has one."""
    first, panels = next((data for data in runs if len(data.run.front)), runs[0]), []
    for x, y in _axes(first):
        series = []
        for n, (data, name) in enumerate(zip(runs, names, strict=True)):
            if not data.rows:
                continue
            # Steps follow the order of a front, which is that of its own first objective.
            joined = len(first.objectives) == 2 and data.objectives == first.objectives
            style = replace(nth_style(n), steps=True, line=nth_style(n).line if joined else "")
            series.append(group_series(data, "front", name, style, x, y))
            if data.robust:
                name, style = f"{name}, robust, predicted mean", replace(style, line="", hollow=True, size=9)
                series.append(group_series(data, "robust", name, style, x, y, means=True))
        across, up = (np.concatenate([getattr(each, side) for each in series]) for side in "xy")
        panels.append(Panel(fitted(x, across), fitted(y, up), series))
    return _chart(panels)


def fitted(axis: Axis, values: np.ndarray) -> Axis:
    """A column's axis for a panel that shows only these of its values."""
    if axis.ends or axis.column == SPENT:
        return axis
    return replace(axis, log=wants_log(values), ends=padded(values.min(), values.max(), wants_log(values)))


def near_the_front(chart: Chart) -> Chart:
    """Crop the axes to one span of the front on either side of it. Distant results would squeeze the front."""

    def cropped(panel: Panel, side: str) -> Axis:
        axis: Axis = getattr(panel, side)
        best = [s for s in panel.series if isinstance(s.source, Group) and s.source.name in ("front", "robust")]
        every, front = (np.concatenate([getattr(s, side) for s in among]) for among in (panel.series, best))
        if axis.ends or axis.column == SPENT or len(front) < 3 or not np.ptp(front):
            return axis
        log = axis.log and wants_log(front)
        low, high = padded(front.min(), front.max(), log, 1.0)
        near = every[(every >= low) & (every <= high)]
        return replace(axis, log=log, ends=padded(near.min(), near.max(), log))

    return replace(chart, panels=[replace(p, x=cropped(p, "x"), y=cropped(p, "y")) for p in chart.panels])


def parallel_chart(data: Dataset) -> Chart:
    """A line for each of the best designs, across the objectives. Each is scaled from its best, 0, to its worst, 1."""
    run, best = data.run, data.best
    kept = evenly(np.arange(len(best)), _LINES)
    heights = np.column_stack([unit_range(run.f[best])[kept], np.full(len(kept), np.nan)])
    places = np.tile(np.arange(heights.shape[1], dtype=float), len(kept))
    ids = np.repeat(data.ids[best[kept]], heights.shape[1])
    lines = Series("", places, heights.ravel(), Style(BLUE, "circle", "solid", 4), ids=ids)
    x = Axis(ticks={float(j): objective.name for j, objective in enumerate(run.objectives)})
    return Chart([Panel(x, Axis(ticks={0.0: "best", 1.0: "worst"}), [lines])], 440)


def _axes(data: Dataset) -> list[tuple[Axis, Axis]]:
    axes = [column_axis(data, name) for name in data.objectives[:MATRIX_OBJECTIVES]]
    if len(axes) == 1:
        return [(column_axis(data, SPENT), axes[0])]
    return [(axes[column], axes[row]) for row in range(1, len(axes)) for column in range(row)]


def _chart(panels: Sequence[Panel]) -> Chart:
    return Chart(panels, 460) if len(panels) == 1 else Chart(panels, 300, compact=len(panels) > 3)

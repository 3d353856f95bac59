"""Plots made of characters."""

import numpy as np
from rich.text import Text

from orchestrator.analysis.quantity import Quantity
from orchestrator.cli.terminal import cell
from orchestrator.optimizers.common.selection import unit_range
from orchestrator.reporting.charts.description import wants_log
from orchestrator.reporting.snapshot import Snapshot

_BLOCKS = "▁▂▃▄▅▆▇█"
_MARKS = ((" ", ""), ("×", "yellow"), ("·", ""), ("●", "bold blue"))
_LABEL = 10  # columns for a number on the vertical axis, at the least


def bar(share: float, width: int) -> Text:
    """A bar of `width` characters, filled to `share`."""
    done = int(min(share, 1) * width)
    return Text.assemble(("█" * done, "blue"), ("░" * (width - done), "dim"))


def sparkline(values: np.ndarray) -> Text:
    """A line of blocks. Its scale starts at the least value above 0, so that the first leap flattens nothing."""
    low = values[values > 0].min() if values.any() else 0.0
    levels = np.round((values - low) / (values.max() - low or 1) * (len(_BLOCKS) - 1)).astype(int)
    return Text(
        "".join(_BLOCKS[level] if value > 0 else " " for level, value in zip(levels, values, strict=True)), "blue"
    )


def _ends(low: float, high: float) -> tuple[str, str]:
    axis = Quantity("").spanning([low, high])
    return axis.text(low), axis.text(high)


def front_plot(run: Snapshot, width: int, height: int) -> list[Text]:
    """A scatter plot of the first two objectives, or of a single objective against the evaluations spent."""
    labels = [objective.label for objective in run.objectives[:2]]
    drawn = np.flatnonzero(np.isfinite(run.shown[:, :2]).all(axis=1))  # a skipped case leaves an objective open
    if not len(drawn):
        return []
    points = run.shown[drawn, :2]
    logs = [wants_log(column) for column in points.T]
    if len(labels) == 1:
        labels, logs, points = ["evaluations", *labels], [False, *logs], np.column_stack([run.spent[drawn], points])
    low, high = points.min(axis=0), points.max(axis=0)
    points[:, logs] = np.log(points[:, logs])
    x_label, y_label = (cell(label) + ", log scale" * log for label, log in zip(labels, logs, strict=True))
    (left, right), (bottom, top) = (_ends(*pair) for pair in zip(low.tolist(), high.tolist(), strict=True))
    room = max(_LABEL, len(bottom), len(top))
    columns, rows = max(width - room - 3, 10), height - 3
    x, y = np.round(unit_range(points) * [columns - 1, rows - 1]).astype(int).T
    grid = np.zeros((rows, columns), int)
    for mark, which in enumerate((~run.feasible[drawn], run.feasible[drawn], np.isin(drawn, run.front)), 1):
        grid[rows - 1 - y[which], x[which]] = mark

    key = {3: "best" if len(run.objectives) == 1 else "front", 2: "others", 1: "infeasible"}
    legend = [part for mark, name in key.items() if mark in grid for part in ("  ", _MARKS[mark], f" {name}")]
    lines = [Text.assemble((y_label, "bold"), "  ", *legend)]
    for row, marks in enumerate(grid):
        tick = {0: top, rows - 1: bottom}.get(row, "")
        lines.append(Text.assemble(f"{tick:>{room}} {'┤' if tick else '│'}", *(_MARKS[mark] for mark in marks)))
    middle = f" {x_label} ".center(columns - len(left) - len(right))
    margin = " " * (room + 1)
    return [*lines, Text(f"{margin}└{'─' * columns}"), Text.assemble(f"{margin} {left}", (middle, "bold"), right)]

"""Plots of the results of each cheap fidelity level against those of the last level."""

from dataclasses import replace

import numpy as np

from orchestrator.reporting.charts.description import GREY, Axis, Chart, Panel, Series, Style, nth_style, wants_log
from orchestrator.reporting.levels import Pairs, paired_values, simulated_names
from orchestrator.reporting.snapshot import Snapshot, evenly

_PANELS = 9
_POINTS = 500  # of each level, in each panel


def levels_chart(run: Snapshot, pairs: Pairs) -> Chart:
    """A panel for each objective and constraint that depends on the simulation."""
    panels, cheap = [], next(iter(pairs)) if len(pairs) == 1 else "cheap level"
    for name in (simulated_names(run) or list(run.scored))[:_PANELS]:
        quantity, series = run.scored[name], []
        for k, (level, both) in enumerate(pairs.items()):
            kept = [both[i] for i in evenly(np.arange(len(both)), _POINTS)]
            y, x = paired_values(kept, name) * quantity.factor
            series.append(Series(level, x, y, replace(nth_style(k), line=""), ids=[true.id for _, true in kept]))
        panels.append(against_diagonal(f"{quantity.label}, {run.study.levels[-1].name}", cheap, series))
    return Chart(panels, 300)


def against_diagonal(x_title: str, y_title: str, series: list[Series]) -> Panel:
    """A panel of two estimates of the same quantity, with the line on which they agree."""
    values = np.concatenate([side for each in series for side in (each.x, each.y)])
    ends, log = np.array([np.nanmin(values), np.nanmax(values)]), wants_log(values)
    return Panel(Axis(x_title, log), Axis(y_title, log), [Series("", ends, ends, Style(GREY, line="dot")), *series])

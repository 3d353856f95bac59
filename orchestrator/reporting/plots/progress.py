"""A run's course in evaluations and in time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.analysis.quantity import Quantity, hypervolume_quantity
from orchestrator.engine.progress import duration
from orchestrator.reporting.convergence import Curve, record_curve
from orchestrator.reporting.page import Figure, literal
from orchestrator.reporting.plots import parts
from orchestrator.reporting.plots.parts import AMBER, BLUE, GREY, RED
from orchestrator.reporting.snapshot import Snapshot, evenly
from orchestrator.reporting.timeline import Timeline

_BARS = 1500  # of each status
_STEPS = 2000
_FEW_SAMPLES = 40  # so few are marked, lest the lines between them pass for data
_TIME_UNITS = {"days": 86_400, "h": 3600, "min": 60, "s": 1}


def convergence_plot(run: Snapshot, curve: Curve) -> Figure:
    """The hypervolume; for one objective its best value; while nothing is feasible, the least violation."""
    title, colour = hypervolume_quantity(run.objectives).label, BLUE
    if not len(run.front):
        title, colour = "least constraint violation", RED
        curve = record_curve(run, run.violation, ~run.feasible)
    elif len(run.objectives) == 1:
        title, curve = f"best {run.objectives[0].label}", best_curve(run, run.objectives[0])
    else:
        curve = in_units(curve, run.objectives)
    shows_best = len(run.objectives) == 1 and len(run.front) > 0
    plot = curves_plot(title, [line(curve, "", colour)], may_be_log=shows_best, showlegend=False)
    if not len(run.front):
        plot["layout"]["yaxis"]["rangemode"] = "tozero"
    design = run.state.header["n_initial"] - run.state.counts["imported"]
    if 0.03 * run.total < design < run.total:
        band = {"type": "rect", "x0": 0, "x1": design, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        plot["layout"]["shapes"] = [band | {"fillcolor": "rgba(154,167,182,0.15)", "line": {"width": 0}}]
        note = {"x": 0, "y": 1, "yref": "paper", "xanchor": "left", "yanchor": "bottom", "showarrow": False}
        plot["layout"]["annotations"] = [note | {"text": "initial design", "font": {"color": "#5b6877"}}]
    _mark_changes(plot["layout"], run.changes)
    return plot


def _mark_changes(layout: dict[str, Any], changes: Sequence[tuple[int, str]]) -> None:
    """A dashed line for each, with its number in the report's list. Changes at the same moment share one."""
    moments: dict[int, list[int]] = {}
    for number, (spent, _) in enumerate(changes, 1):
        moments.setdefault(spent, []).append(number)
    for spent, numbers in moments.items():
        rule = {"type": "line", "x0": spent, "x1": spent, "yref": "paper", "y0": 0, "y1": 1}
        layout.setdefault("shapes", []).append(rule | {"line": {"color": AMBER, "dash": "dash", "width": 1.5}})
        note = {"x": spent, "y": 0, "yref": "paper", "xanchor": "right", "yanchor": "bottom", "showarrow": False}
        text = f"change {numbers[0]}" if len(numbers) == 1 else f"changes {numbers[0]} to {numbers[-1]}"
        hover = "<br>".join(parts.shortened(changes[number - 1][1], 100) for number in numbers)
        note |= {"text": text, "textangle": -90, "hovertext": hover, "font": {"color": "#a85a0c"}}
        layout.setdefault("annotations", []).append(note)


def curves_plot(title: str, lines: list[dict[str, Any]], *, may_be_log: bool = False, **layout: Any) -> Figure:
    """Traces against the evaluations spent, on a log scale if that is allowed and suits them."""
    log = may_be_log and parts.wants_log(np.concatenate([trace["y"] for trace in lines]))
    x, y = parts.evaluations_axis(), parts.axis(title, log=log)
    return parts.figure(lines, 380, xaxis=x, yaxis=y, **layout)


def line(curve: Curve, name: str, colour: str) -> dict[str, Any]:
    """A curve as a plotly trace, thinned if it is long."""
    kept = evenly(np.arange(len(curve.spent)), _STEPS)
    digits = max(Quantity(name).spanning(curve.values).precision, 5)
    return {
        "type": "scatter",
        "mode": "lines" if len(kept) > (_FEW_SAMPLES if curve.sampled else 2) else "lines+markers",
        "name": literal(name),
        "x": curve.spent[kept].tolist(),
        "y": curve.values[kept].tolist(),
        "line": {"color": colour, "width": 2.2, "shape": "linear" if curve.sampled else "hv"},
        "hovertemplate": f"%{{y:.{digits}~g}} after %{{x:,}} evaluations<br>{literal(name)}<extra></extra>",
    }


def best_curve(run: Snapshot, objective: Quantity) -> Curve:
    """The best feasible value so far of a single objective, in the shown unit."""
    curve = record_curve(run, run.f[:, 0], run.feasible)
    return Curve(curve.spent, curve.values * run.signs[0] * objective.factor)


def in_units(curve: Curve, objectives: Sequence[Quantity]) -> Curve:
    """A hypervolume in the product of the units shown."""
    return replace(curve, values=curve.values * hypervolume_quantity(objectives).factor)


def timeline_plot(timeline: Timeline) -> Figure:
    """One lane for each worker, with its evaluations coloured by status."""
    unit, seconds = next((item for item in _TIME_UNITS.items() if timeline.span >= 3 * item[1]), ("s", 1))
    workers = list(timeline.hosts)
    lane = np.searchsorted(workers, timeline.worker)
    data = []
    for status, name, colour in (
        ("ok", "succeeded", "#5b93d6"),
        ("timeout", "timed out", AMBER),
        ("aborted", "aborted", "#9c6bb3"),
        ("failed", "failed", RED),
    ):
        index = np.flatnonzero(timeline.status == status)
        if not len(index):
            continue
        index = index[np.lexsort([timeline.start[index], lane[index]])]
        first, last = _joined(lane[index], timeline.start[index], timeline.end[index])
        start, end = timeline.start[index[first]], timeline.end[index[last]]
        words = [
            f"evaluation {timeline.ids[index[i]]}" if i == j else f"{j - i + 1:,} evaluations"
            for i, j in zip(first, last, strict=True)
        ]
        outline = 0.6 if np.bincount(lane[index[first]]).max() < 150 else 0
        bars = {
            "base": (start / seconds).tolist(),
            "x": (np.maximum(end - start, timeline.span / 2000) / seconds).tolist(),  # an instant failure shows too
            "y": lane[index[first]].tolist(),
            "hovertext": [f"{word}, {name}, {_took(t)}" for word, t in zip(words, end - start, strict=True)],
            "marker": {"color": colour, "line": {"color": "white", "width": outline}},
        }
        style = {"type": "bar", "orientation": "h", "width": 0.75, "hoverinfo": "text"}
        data.append(style | bars | {"name": f"{name} ({len(index):,})"})
    ticks = evenly(np.arange(len(workers)), 24).tolist()
    names = [parts.shortened(f"{', '.join(timeline.hosts[workers[i]])} #{workers[i]}".strip(), 26) for i in ticks]
    rule = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": GREY, "dash": "dot", "width": 1.5}}
    return parts.figure(
        data,
        min(140 + 30 * len(workers), 640),
        xaxis=parts.axis(f"running time ({unit})", rangemode="tozero"),
        yaxis=parts.axis("worker", tickvals=ticks, ticktext=names, range=[len(workers) - 0.4, -0.6], showgrid=False),
        shapes=[rule | {"x0": time / seconds, "x1": time / seconds} for time in timeline.resumes],
        barmode="overlay",
        showlegend=True,
    )


def _joined(lane: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last try of each bar. Where there would be too many bars, the shortest gaps are closed."""
    gaps = np.where(np.diff(lane) == 0, start[1:] - end[:-1], np.inf)
    breaks = np.sort(np.argsort(-gaps, kind="stable")[: max(_BARS - 1, int(np.isinf(gaps).sum()))])
    return np.append(0, breaks + 1), np.append(breaks, len(lane) - 1)


def _took(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 10 else duration(seconds)

"""Plots of a run's progress: against the budget spent, and as a timeline of the workers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orchestrator.analysis.quantity import Quantity, hypervolume_quantity
from orchestrator.engine.progress import duration
from orchestrator.reporting.charts.description import (
    AMBER,
    BLUE,
    PURPLE,
    RED,
    Axis,
    Chart,
    Mark,
    Marker,
    Panel,
    Progress,
    Series,
    Style,
    nth_style,
    wants_log,
)
from orchestrator.reporting.convergence import Curve, hypervolume_curve, record_curve
from orchestrator.reporting.snapshot import Snapshot, evenly
from orchestrator.reporting.timeline import Timeline

_BARS = 1500  # of each status
_STEPS = 2000
_FEW_SAMPLES = 40  # up to this many samples get markers, so that the lines between them are not taken for data
_TIME_UNITS = {"days": 86_400, "h": 3600, "min": 60, "s": 1}
_STATUSES: tuple[tuple[str, str, str, Marker], ...] = (
    ("ok", "succeeded", "#5b93d6", ""),
    ("timeout", "timed out", AMBER, "diamond"),
    ("aborted", "aborted", PURPLE, "triangle"),
    ("failed", "failed", RED, "cross"),
)


def progress_chart(run: Snapshot, number: int = 0, curve: Curve | None = None) -> Chart | None:
    """The hypervolume; for one objective its best value; while nothing is feasible, the least violation.

    `curve` is the hypervolume curve, if it is already computed. Returns None if there is nothing to draw.
    """
    if len(run.front):
        series = _progress(run, number, run.objectives, None, "", Style(BLUE, line="solid"), curve)
        y = _axis(run.objectives, [series])
    else:
        series = _line(record_curve(run, run.violation, ~run.feasible), "", Style(RED, line="solid"))
        y = Axis("least constraint violation", from_zero=True)
    if not len(series.x):
        return None
    design = run.state.header["n_initial"] - run.state.counts["imported"]
    marks = [Mark(0, design, "initial design")] * (0.03 * run.total < design < run.total and not run.study.levels)
    moments: dict[int, list[int]] = {}  # changes at the same moment share a line
    for place, (spent, _) in enumerate(run.changes, 1):
        moments.setdefault(spent, []).append(place)
    for spent, (first, *rest) in moments.items():
        marks.append(Mark(spent, text=f"changes {first} to {rest[-1]}" if rest else f"change {first}"))
    return Chart([Panel(Axis(run.budget_title, from_zero=True), y, [series], marks=marks)], 360)


def progresses_chart(runs: Sequence[Snapshot], names: Sequence[str]) -> Chart:
    """The progress of several runs with the same objectives. At least one of them must have a front."""
    first, reference = next(run for run in runs if len(run.front)), common_reference(runs)
    series = [
        _progress(run, n, first.objectives, reference, name, replace(nth_style(n), marker=""))
        for n, (run, name) in enumerate(zip(runs, names, strict=True))
        if len(run.front)
    ]
    titles = {run.budget_title for run in runs}
    x = Axis(titles.pop() if len(titles) == 1 else "budget spent", from_zero=True)
    return Chart([Panel(x, _axis(first.objectives, series), series)], 360)


def common_reference(runs: Sequence[Snapshot]) -> dict[str, float]:
    """In each objective, the worst of the reference points of those runs that have a front."""
    points = [run.reference_point for run in runs if len(run.front) and run.reference_point]
    return {o.name: (min if o.maximize else max)(point[o.name] for point in points) for o in runs[0].study.objectives}


def _progress(
    run: Snapshot,
    number: int,
    objectives: Sequence[Quantity],
    point: dict[str, float] | None,
    name: str,
    style: Style,
    curve: Curve | None = None,
) -> Series:
    """A run's progress in the units of `objectives`. `point`, if given, replaces the run's own reference point."""
    if len(objectives) == 1:
        curve, reference = record_curve(run, run.f[:, 0], run.feasible), []
        factor = float(run.signs[0] * objectives[0].factor)
    else:
        minimised = run.minimised(point or run.reference_point or {})
        curve, reference = curve or hypervolume_curve(run, minimised), minimised.tolist()
        factor = hypervolume_quantity(objectives).factor
    line = _line(replace(curve, values=curve.values * factor), name, style)
    return replace(line, source=Progress(number, run.spent, reference, factor))


def _axis(objectives: Sequence[Quantity], series: Sequence[Series]) -> Axis:
    if len(objectives) > 1:
        return Axis(hypervolume_quantity(objectives).label)
    return Axis(f"best {objectives[0].label}", wants_log(np.concatenate([each.y for each in series])))


def _line(curve: Curve, name: str, style: Style) -> Series:
    kept = evenly(np.arange(len(curve.spent)), _STEPS)
    few = len(kept) <= (_FEW_SAMPLES if curve.sampled else 2)
    style = replace(style, marker="circle" if few else "", steps=not curve.sampled)
    return Series(name, curve.spent[kept], curve.values[kept], style)


def timeline_chart(timeline: Timeline) -> Chart:
    """One lane for each worker. A simulation that did not succeed ends in a marker, since it may be very short."""
    unit, seconds = next((item for item in _TIME_UNITS.items() if timeline.span >= 3 * item[1]), ("s", 1))
    workers = list(timeline.hosts)
    lane = np.searchsorted(workers, timeline.worker)
    bars, markers = [], []
    for status, name, colour, marker in _STATUSES:
        index = np.flatnonzero(timeline.status == status)
        if not len(index):
            continue
        index = index[np.lexsort([timeline.start[index], lane[index]])]
        first, last = _joined(lane[index], timeline.start[index], timeline.end[index])
        start, end, lanes = timeline.start[index[first]], timeline.end[index[last]], lane[index[first]]
        labels = [
            f"{timeline.names[index[i]] if i == j else f'{j - i + 1:,} simulations'}, {name}, {_took(took)}"
            for i, j, took in zip(first, last, end - start, strict=True)
        ]
        series = Series(f"{name} ({len(index):,})", end / seconds, lanes, Style(colour), labels=labels)
        bars.append(replace(series, kind="bars", start=start / seconds, name="" if marker else series.name))
        markers += [replace(series, style=Style(colour, marker, size=9))] * bool(marker)
    ticks = {
        float(i): f"{', '.join(timeline.hosts[workers[i]])} #{workers[i]}".strip()
        for i in evenly(np.arange(len(workers)), 24).tolist()
    }
    x, y = Axis(f"running time ({unit})", from_zero=True), Axis("worker", ends=(len(workers) - 0.4, -0.6), ticks=ticks)
    marks = [Mark(time / seconds) for time in timeline.resumes]
    return Chart([Panel(x, y, bars + markers, marks=marks)], min(110 + 30 * len(workers), 640))


def _joined(lane: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last try of each bar. Where there would be too many bars, the shortest gaps are closed."""
    gaps = np.where(np.diff(lane) == 0, start[1:] - end[:-1], np.inf)
    breaks = np.sort(np.argsort(-gaps, kind="stable")[: max(_BARS - 1, int(np.isinf(gaps).sum()))])
    return np.append(0, breaks + 1), np.append(breaks, len(lane) - 1)


def _took(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 10 else duration(seconds)

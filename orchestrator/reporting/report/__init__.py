"""One HTML page on one run or several, which needs no network."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from orchestrator.reporting.charts.curves import curves_charts, curves_of
from orchestrator.reporting.charts.description import Chart
from orchestrator.reporting.charts.front import MATRIX_OBJECTIVES
from orchestrator.reporting.charts.overview import charts
from orchestrator.reporting.charts.variables import PANELS
from orchestrator.reporting.convergence import hypervolume_curve
from orchestrator.reporting.dataset import Dataset
from orchestrator.reporting.failures import causes
from orchestrator.reporting.left_off import left_off
from orchestrator.reporting.page import render
from orchestrator.reporting.report import embedding, words
from orchestrator.reporting.report.comparison import compare
from orchestrator.reporting.report.model import ModelSection, model_section
from orchestrator.reporting.snapshot import NEAR_BOUND, Snapshot, evenly, run_names
from orchestrator.reporting.timeline import Timeline

_CAUSES = 20
_REASONS = 100
_CURVES = 8
_CURVE_POINTS = 300
_ALL_CURVE_POINTS = 300_000  # over all designs


def to_html(runs: Sequence[Snapshot]) -> str:
    """The report as one page: a section for each run, and a comparison if there are several."""
    names, datasets = run_names(runs), [Dataset(run, n, judge_all=True) for n, run in enumerate(runs)]
    return render(
        "reporting/report/page.html",
        runs=[_section(data, name, len(runs)) for data, name in zip(datasets, names, strict=True)],
        comparison=compare(datasets, names) if len(runs) > 1 else None,
        embedded=embedding.chart,
        written=time.strftime("%Y-%m-%d %H:%M %Z"),
        most={"matrix": MATRIX_OBJECTIVES, "panels": PANELS, "near": f"{NEAR_BOUND:.0%}", "reasons": _REASONS},
    )


def _section(data: Dataset, name: str, n_runs: int) -> dict[str, Any]:
    run = data.run
    curve, timeline = hypervolume_curve(run), Timeline.of(run.state)
    failures, other_failures = causes(run.path, run.state, _CAUSES)
    model = model_section(data, n_runs) if run.rows else ModelSection()
    by_design = {name: each for name, each in {"slices": model.slices, "curves": _curves(data)}.items() if each}
    firsts = {name: next(iter(each.values())) for name, each in by_design.items()}
    return {
        "name": name,
        "snapshot": run,
        "tiles": words.tiles(data, timeline),
        "summary": words.summary(data, curve, failures, model.noise),
        "charts": charts(data, timeline, curve) | model.charts | firsts,
        "by_design": by_design,
        "model": model,
        "reference": words.point(run, run.reference_point) if run.reference_point else "",
        "timeline": timeline,
        "cases": words.cases(run),
        "failures": failures,
        "other_failures": other_failures,
        "left_off": left_off(run.state),
        "results": embedding.results(data, model.noise) if data.rows else None,
        "study": words.study(run),
    }


def _curves(data: Dataset) -> dict[int, Chart]:
    """Curve charts by id, for as many designs as fit: the suggested one first, then the best, then the latest."""
    first = data.suggested
    if first is None or not data.rows[first].arrays or not (specs := curves_of(data.run, data.rows[first])[:_CURVES]):
        return {}
    (sample,) = curves_charts(data.run, [data.rows[first]], specs, _CURVE_POINTS)
    room = _ALL_CURVE_POINTS // max(sum(len(series.x) for panel in sample.panels for series in panel.series), 600)
    latest = np.arange(len(data.run.rows))[::-1][:room]
    order = dict.fromkeys([first, *evenly(data.best, room).tolist(), *latest.tolist()])
    rows = [data.rows[i] for i in list(order)[: room + 1] if data.rows[i].arrays]
    return dict(zip((row.id for row in rows), curves_charts(data.run, rows, specs, _CURVE_POINTS), strict=True))

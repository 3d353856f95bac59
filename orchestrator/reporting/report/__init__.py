"""One HTML page on one run or several, which needs no network."""

import os
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orchestrator.archive.table import heading, table
from orchestrator.explanation import ESTIMATE
from orchestrator.explanation.noise import Noise, with_estimates
from orchestrator.reporting import plots
from orchestrator.reporting.convergence import hypervolume_curve
from orchestrator.reporting.failures import causes
from orchestrator.reporting.left_off import left_off
from orchestrator.reporting.page import render
from orchestrator.reporting.plots.front import LINES, MATRIX_OBJECTIVES
from orchestrator.reporting.plots.variables import PANELS
from orchestrator.reporting.report import words
from orchestrator.reporting.report.comparison import compare
from orchestrator.reporting.report.model import ModelSection, model_section
from orchestrator.reporting.snapshot import NEAR_BOUND, Snapshot, evenly
from orchestrator.reporting.timeline import Timeline
from orchestrator.tables.csv_out import csv_text

_CAUSES = 20
_CELLS = 300_000  # of the table on the page; the CSV has every row
_NEAREST = 20
_REASONS = 100


def to_html(runs: Sequence[Snapshot]) -> str:
    """The report as one page: a section for each run, and a comparison if there are several."""
    names = _names(runs)
    return render(
        "reporting/report/page.html",
        runs=[_section(run, name, len(runs)) for run, name in zip(runs, names, strict=True)],
        comparison=compare(runs, names) if len(runs) > 1 else None,
        written=time.strftime("%Y-%m-%d %H:%M %Z"),
        limits={
            "lines": LINES,
            "matrix": MATRIX_OBJECTIVES,
            "panels": PANELS,
            "near": f"{NEAR_BOUND:.0%}",
            "reasons": _REASONS,
        },
    )


def _names(runs: Sequence[Snapshot]) -> list[str]:
    """What tells the runs' paths apart. The runs of a sweep are mere numbers, so those get their folder too."""
    common = os.path.commonpath([run.path.parent for run in runs])
    names = [str(run.path.relative_to(common)) for run in runs]
    return [
        f"{run.path.parent.name}/{name}" if name.isdecimal() else name for run, name in zip(runs, names, strict=True)
    ]


def _section(run: Snapshot, name: str, n_runs: int) -> dict[str, Any]:
    curve, timeline = hypervolume_curve(run), Timeline.of(run.state)
    failures, other_failures = causes(run.path, run.state, _CAUSES)
    index = run.front if len(run.front) else run.nearest_to_feasible(_NEAREST)
    chosen = int(index[0]) if run.compromise is None and run.rows else run.compromise
    model = ModelSection() if chosen is None else model_section(run, index, chosen, n_runs)
    return {
        "name": name,
        "snapshot": run,
        "tiles": words.tiles(run, timeline),
        "summary": words.summary(run, curve, failures, model.noise),
        "figures": plots.figures(run, curve, timeline) | model.figures,
        "model": model,
        "reference": words.point(run, run.reference_point) if run.reference_point else "",
        "timeline": timeline,
        "failures": failures,
        "other_failures": other_failures,
        "left_off": left_off(run.state),
        "table": None if chosen is None else _table(run, index, chosen, model.noise),
        "study": words.study(run),
    }


def _table(run: Snapshot, index: np.ndarray, chosen: int, noise: Mapping[str, Noise]) -> dict[str, Any]:
    """The front, or else the designs nearest to feasible. The page shows the objectives first, in the plots' units."""
    measured = table(run.state, [run.rows[i] for i in index])
    columns, shown = with_estimates(measured, noise), {"id": "id"}
    for name in run.scored:
        own = heading(columns, "outputs", name)
        shown |= dict.fromkeys([own, own + ESTIMATE] if name in noise else [own], "scored")
    for variable in run.study.variables:
        shown.setdefault(heading(columns, "inputs", variable.name), "variable")
    hidden = {
        "status",
        *["fidelity"] * bool(run.study.levels),
        *shown,
        *(heading(columns, "inputs", name) for name in run.study.constants),
    }
    shown |= {name: "output" for name in columns if name not in hidden}
    notable = [*run.f[index].argmin(axis=0).tolist(), *(n for n, i in enumerate(index) if i == run.compromise)]
    kept = sorted({*evenly(np.arange(len(index)), max(_CELLS // len(shown), 100)).tolist(), *notable})
    quantities = run.quantities(columns)
    return {
        "columns": [
            {"name": name, "unit": quantities[name].unit, "kind": kind, "precision": max(quantities[name].precision, 5)}
            for name, kind in shown.items()
        ],
        "rows": [[quantities[name].scaled(columns[name][n]) for name in shown] for n in kept],
        "size": len(index),
        "csv": csv_text(list(measured), zip(*measured.values(), strict=True)),
        "chosen": run.rows[chosen].id,
        "check": words.check_command(run),
    }

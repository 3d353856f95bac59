"""One figure of one run or several, for a paper."""

import logging
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, get_args

from orchestrator.api.reader import Run, opened_runs, write_file
from orchestrator.config.compose import absolute
from orchestrator.config.suggest import suggestion
from orchestrator.errors import StudyError
from orchestrator.reporting.charts.curves import curves_charts, curves_of
from orchestrator.reporting.charts.description import Chart
from orchestrator.reporting.charts.front import front_chart, fronts_chart, near_the_front
from orchestrator.reporting.charts.progress import progress_chart, progresses_chart
from orchestrator.reporting.charts.variables import scan_chart, variables_chart
from orchestrator.reporting.dataset import Dataset
from orchestrator.reporting.left_off import why_nothing_counts
from orchestrator.reporting.snapshot import Snapshot, run_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

Kind = Literal["front", "progress", "variables", "scan", "curve"]
FORMATS = (".pdf", ".svg", ".png")
_MAX_CURVES = 4


def plot(
    *runs: Run | str | os.PathLike[str],
    file: str | os.PathLike[str] | None = None,
    kind: Kind = "front",
    where: str | None = None,
    labels: Sequence[str] = (),
    at: int | None = None,
    show: Sequence[str] = (),
    width: float = 85,
) -> "Figure":
    """Return a matplotlib figure, and write it to `file` if one is given: a PDF, SVG or PNG.

    `where` is a formula that the results must meet. `labels` name the runs. `show` names the outputs of a `scan` or a
    `curve`, and `at` is the id of the curve's design. `width` is in mm.
    """
    from orchestrator.reporting import paper

    path = None if file is None else absolute(os.fspath(file))
    labels, show = ([given] if isinstance(given, str) else given for given in (labels, show))
    if path is not None and path.suffix.lower() not in FORMATS:
        raise StudyError(f"{path.name}: the name of a figure must end in .pdf, .svg or .png. `report` writes HTML.")
    if kind not in get_args(Kind):
        raise StudyError(f"There is no kind of plot '{kind}'. There are: {', '.join(get_args(Kind))}.")
    if not 30 <= width <= 1000:
        raise StudyError(f"--width is in mm, from 30 to 1000, and is {width:g}.")
    if at is not None and kind != "curve":
        raise StudyError("--at names the design of a curve. Add --kind curve.")
    if show and kind not in ("scan", "curve"):
        raise StudyError("--show names what a scan or a curve shows. Add --kind scan or --kind curve.")
    opened = opened_runs(runs)
    if labels and len(labels) != len(opened):
        raise StudyError(f"Give one --label for each run, or none. Runs: {len(opened)}. Labels: {len(labels)}.")
    snapshots = [run._snapshot(where, charge_imported=len(opened) > 1) for run in opened]
    if len(opened) > 1:
        chart = _of_several(snapshots, labels or run_names(snapshots), kind)
    else:
        chart = _of_one(Dataset(snapshots[0]), "".join(labels), kind, where, at, show)
    figure = paper.draw(chart, width)
    if path is not None:
        write_file(path, paper.encode(figure, path.suffix.lower()[1:]))
    return figure


def _of_several(runs: Sequence[Snapshot], names: Sequence[str], kind: Kind) -> Chart:
    if kind not in ("front", "progress"):
        raise StudyError(f"--kind {kind} shows one run. Several runs can be drawn as front or progress.")
    if len({frozenset(run.study.objectives) for run in runs}) > 1:
        raise StudyError("These runs have different objectives, so they cannot share a figure.")
    if len(set(names)) < len(names):
        raise StudyError("Two runs have the same --label.")
    if not any(len(run.front) for run in runs):
        raise StudyError("None of these runs has a feasible result to draw.")
    for run in (run for run in runs if not len(run.front)):
        log.warning("%s is not drawn, since it has no feasible result.", run.path)
    if kind == "progress":
        return progresses_chart(runs, names)
    return fronts_chart([_with_verdict_logged(Dataset(run)) for run in runs], names)


def _of_one(data: Dataset, label: str, kind: Kind, where: str | None, at: int | None, show: Sequence[str]) -> Chart:
    run = data.run
    if not run.rows and at is None:
        reason = why_nothing_counts(run) if where is None else "No result that counts meets --where"
        raise StudyError(f"{reason}, so there is nothing to draw.")
    match kind:
        case "front":
            return near_the_front(front_chart(_with_verdict_logged(data), label))
        case "progress":
            if (chart := progress_chart(run)) is None:
                raise StudyError("The objectives or the reference point are too large for a hypervolume.")
            return chart
        case "variables":
            if not len(run.front):
                raise StudyError("No result is feasible, so there is no front along which to draw the variables.")
            return variables_chart(_with_verdict_logged(data))
        case "scan":
            names = [data.heading(name) for name in _chosen(show, list(data.table), "output") or run.scored]
            if (chart := scan_chart(data, names)) is None:
                raise StudyError(
                    "This run holds no scan. `orchestrate evaluate SOURCE --scan NAME=LOW:HIGH:N` makes one."
                )
            return chart
        case "curve":
            return _curves(data, at, show)


def _curves(data: Dataset, at: int | None, show: Sequence[str]) -> Chart:
    row = data.rows[data.suggested or 0] if at is None else data.run.state.evaluations.get(at)
    if row is None:
        raise StudyError(f"--at: the run has no evaluation {at}. `orchestrate export` lists them.")
    specs = {spec.values: spec for spec in curves_of(data.run, row)}
    if not specs:
        raise StudyError(f"Evaluation {row.id} has no array output that can be drawn as a curve.")
    names = _chosen(show, list(specs), "curve") or list(specs)[:_MAX_CURVES]
    rest = [name for name in specs if name not in names and not show]
    log.info("The curves are those of evaluation %d.%s", row.id, f" --show also takes: {', '.join(rest)}." * bool(rest))
    return curves_charts(data.run, [row], [specs[name] for name in names])[0]


def _chosen(show: Sequence[str], known: Sequence[str], noun: str) -> Sequence[str]:
    for name in (name for name in show if name not in known):
        raise StudyError(f"--show: there is no {noun} '{name}'.{suggestion(name, known)}")
    return show


def _with_verdict_logged(data: Dataset) -> Dataset:
    """Log how far a robust front can be trusted, since a figure has no room for that. Returns `data`."""
    if data.robust:
        log.warning("%s: %s", data.run.path.name, data.robust.verdict)
    return data

"""`orchestrate status --watch`: a run followed through its directory alone."""

import contextlib
import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from orchestrator.analysis.quantity import counted
from orchestrator.archive import journal
from orchestrator.archive.state import RunState
from orchestrator.archive.status import Status, left_off_in_words, machine_fields
from orchestrator.cli.terminal import cell
from orchestrator.cli.text_plots import bar, front_plot, sparkline
from orchestrator.engine.progress import aborted_lines, added_waiting, describe, in_flight_lines
from orchestrator.execution.status import read_status
from orchestrator.reporting.convergence import hypervolume_curve, trend
from orchestrator.reporting.failures import causes
from orchestrator.reporting.left_off import why_nothing_counts
from orchestrator.reporting.snapshot import Snapshot

_PAUSE = 1.0  # seconds
_CPU_SHARE = 0.1  # the share of a core that watching may take, on a login node that others use too
_MAX_CAUSES = 4
_STYLES = {"running": "blue", "finished": "green", "failed": "red"}


def follow(folder: Path, as_json: bool) -> None:
    """Show the status until the run ends, or Ctrl-C. Without a terminal, each change is printed below the last."""
    console = Console(highlight=False)
    with contextlib.suppress(KeyboardInterrupt):
        if as_json:
            for status in _statuses(folder):
                print(json.dumps(machine_fields(status)), flush=True)
        elif sys.stdout.isatty() and not console.is_dumb_terminal:
            with Live(console=console, auto_refresh=False) as live:
                for lines in _frames(folder, console):
                    live.update(Group(*lines), refresh=True)
        else:
            for lines in _frames(folder, console):
                print(*(line.plain.rstrip() for line in lines), "", sep="\n", flush=True)


def _statuses(folder: Path) -> Iterator[Status]:
    """Yield the status whenever it changes. The more CPU time the caller takes with it, the longer is the pause."""
    last = None
    while True:
        began = time.process_time()
        if (status := read_status(folder)) != last:
            yield (last := status)
        if status.state not in ("running", "queued"):
            return
        time.sleep(max(_PAUSE, (time.process_time() - began) / _CPU_SHARE))


def _frames(folder: Path, console: Console) -> Iterator[list[Text]]:
    state, size = RunState(()), 0
    for status in _statuses(folder):
        news = journal.read(folder / journal.NAME, start=size)
        if size:
            for record in news.records:
                state.apply(record)
        else:  # at once, or each change of the study would have all results judged again
            state = RunState(news.records)
        size = news.size
        yield frame(Snapshot(folder, state, status), console.width, console.height)


def _left_off(status: Status, most: int) -> list[str]:
    lines = left_off_in_words(status.left_off)
    more = "Other results are not on the front either: see `orchestrate status`."
    return lines if len(lines) <= most else [*lines[: most - 1], more]


def frame(run: Snapshot, width: int, height: int) -> list[Text]:
    """The lines of one view of the run. The plot gets the height that the text leaves."""
    status = run.status
    top = [
        Text.assemble((status.state, f"bold {_STYLES.get(status.state, 'yellow')}"), "  ", cell(str(run.path))),
        Text.assemble(bar(status.spent / status.budget, min(width - 7, 60)), f" {status.spent / status.budget:.0%}"),
        Text(describe(status)),
    ]
    notes = status.job and status.job.describe(), *status.reason.splitlines()[:1], added_waiting(status)
    top += [Text(cell(line)) for line in (*notes, *aborted_lines(status)[:_MAX_CAUSES]) if line]
    if len(run.front):
        curve = hypervolume_curve(run)
        if len(curve.values) and status.front_text != "":
            even = np.interp(np.linspace(0, curve.spent[-1], 41)[1:].astype(int), curve.spent, curve.values)
            title = "hypervolume " if len(run.study.objectives) > 1 else "progress "
            top += [Text.assemble(title, sparkline(even), f"  {len(run.front):,} on the front")]
        top += [Text(cell(line)) for line in [trend(run, curve)] if line]
    else:
        top.append(Text("There is no feasible point yet." if run.rows else cell(f"{why_nothing_counts(run)}.")))
    top += [Text(cell(line), "yellow") for line in _left_off(status, max(height // 10, 2))]

    bottom = [Text(cell(line), "dim", overflow="fold") for line in in_flight_lines(status, height // 12)]
    found, others = causes(run.path, run.state, _MAX_CAUSES if height >= 30 else _MAX_CAUSES // 2)
    for cause in found:
        headline = Text.assemble((f"{len(cause.rows):,} failed: ", "red"), cell(cause.headline))
        headline.truncate(width, overflow="ellipsis")
        bottom += [headline, Text(f"  {cell(str(cause.log))}", "dim", overflow="fold")]
    if others:
        bottom.append(Text(f"{counted(others, 'evaluation')} failed of other causes: see `orchestrate report`."))
    room = height - 2 - sum(-(-line.cell_len // width) for line in top + bottom)
    return [*top, *(front_plot(run, min(width, 100), int(np.clip(room, 7, 20))) if run.rows else ()), *bottom]

"""Reads a run directory, or adds to it. Nothing in it is executed, and a run in progress is not disturbed."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.archive import journal
from orchestrator.archive.front import Front
from orchestrator.archive.state import RunState
from orchestrator.archive.status import Status
from orchestrator.archive.table import table
from orchestrator.archive.where import passing
from orchestrator.config.compose import absolute
from orchestrator.errors import StudyError
from orchestrator.execution.status import read_status
from orchestrator.reporting.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

    from orchestrator.api.surrogate import Surrogate


class Run:
    """A run directory. Each call reads it afresh, so one object can follow a run in progress."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = absolute(os.fspath(path))
        if not (self.path / journal.NAME).is_file():
            raise StudyError(f"{self.path} is not a run directory: it has no {journal.NAME}.")

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def status(self) -> Status:
        """The run's state and counts, read anew at each use."""
        return read_status(self.path)

    def evaluations(self, where: str | None = None) -> "pd.DataFrame":
        """Every finished evaluation, in the order of finishing, with the columns of `orchestrate export`.

        With `where`, only those for which that formula is true.
        """
        return _frame(all_columns(RunState.read(self.path), self.path, where))

    def front(self, where: str | None = None) -> "pd.DataFrame":
        """The feasible non-dominated evaluations, in the order of the first objective.

        With `where` it is the front of the results for which that formula is true.
        With `robust` it is the robust front, which has the predictions `yield` and `NAME.mean` too.
        """
        return _frame(front_columns(RunState.read(self.path), self.path, where)[0])

    def add(self, frame: "pd.DataFrame | str | os.PathLike[str]") -> None:
        """Put rows into the run, live or stopped, as `orchestrate add` does. They may also be in a file."""
        import pandas as pd

        from orchestrator.api.add import add_rows

        if isinstance(frame, str | os.PathLike):
            add_rows(self.path, absolute(os.fspath(frame)))
            return
        if not isinstance(frame, pd.DataFrame):
            raise StudyError(f"`add` takes a pandas frame or a file's path, not {frame!r:.80}.")
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(table := Path(folder, "frame.csv"), index=False)
            add_rows(self.path, table)

    def surrogate(self, *outputs: str) -> "Surrogate":
        """A model of the results so far: of the objectives, the constraints and these further numeric outputs."""
        from orchestrator.api.surrogate import Surrogate

        return Surrogate(RunState.read(self.path), outputs)

    def figures(self) -> dict[str, "go.Figure"]:
        """The plots of the report, as plotly figures by name. A plot with nothing to show is left out.

        They are `front`, `parallel` (from three objectives on), `scan`, `convergence`, `variables`, `fidelity` (with
        levels) and `timeline`.
        """
        import plotly.graph_objects as go

        from orchestrator.reporting import interactive
        from orchestrator.reporting.charts.front import parallel_chart
        from orchestrator.reporting.charts.overview import charts
        from orchestrator.reporting.dataset import Dataset
        from orchestrator.reporting.timeline import Timeline

        data = Dataset(self._snapshot())
        found = charts(data, Timeline.of(data.run.state))
        if data.run.rows and len(data.objectives) > 2:
            found["parallel"] = parallel_chart(data)
        return {name: go.Figure(interactive.figure(chart, data.describe)) for name, chart in found.items()}

    def _snapshot(self, where: str | None = None, *, charge_imported: bool = False) -> Snapshot:
        status = self.status()  # first, so that a run that is said to have ended has all its evaluations
        state = RunState.read(self.path)
        only = None if where is None else {row.id for row in passing(state, self.path, where)}
        return Snapshot(self.path, state, status, only, charge_imported=charge_imported)


def report(*runs: Run | str | os.PathLike[str], file: str | os.PathLike[str] = "report.html") -> Path:
    """Write one HTML page that works offline, and return its path. Several runs are compared.

    A folder of runs, such as that of a sweep, stands for those in it.
    """
    from orchestrator.reporting.report import to_html

    opened, path = opened_runs(runs), absolute(os.fspath(file))
    path = path / "report.html" if path.is_dir() else path
    if path.suffix.lower() in (".pdf", ".svg", ".png", ".eps", ".jpg", ".jpeg"):
        raise StudyError(
            f"A report is a web page, so it cannot be {path.name}. Give it a name that ends in .html. "
            "For a figure as PDF, SVG or PNG, use `orchestrate plot`."
        )
    if path.is_file() and path.suffix not in (".html", ".htm") and any(path.is_relative_to(r.path) for r in opened):
        raise StudyError(f"{path} belongs to the run. Give the report a name that ends in .html.")
    write_file(path, to_html([run._snapshot() for run in opened]).encode(errors="replace"))
    return path


def opened_runs(runs: Sequence[Run | str | os.PathLike[str]]) -> list[Run]:
    """Open these runs, each only once. A folder of runs stands for all the runs in it."""
    opened = {run.path: run for given in runs for run in ([given] if isinstance(given, Run) else _runs_in(given))}
    if not opened:
        raise StudyError("Name at least one run directory.")
    return list(opened.values())


def write_file(path: Path, data: bytes) -> None:
    """Write a file that the user has named, and make its folder."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise StudyError(f"Cannot write to {path}: {error.strerror}. Choose another file.") from None


def _runs_in(folder: str | os.PathLike[str]) -> list[Run]:
    top = absolute(os.fspath(folder))
    within = [] if (top / journal.NAME).exists() else [path.parent for path in top.glob(f"*/{journal.NAME}")]
    return [Run(path) for path in sorted(within, key=lambda path: path.name.zfill(9)) or [top]]


def all_columns(state: RunState, folder: Path, where: str | None = None) -> dict[str, list[Any]]:
    """The table of the finished evaluations that meet `where`, by column."""
    rows = passing(state, folder, where)
    return table(state, sorted(rows, key=lambda row: row.id) if state.evaluates else rows)


def front_columns(state: RunState, folder: Path, where: str | None = None) -> tuple[dict[str, list[Any]], str]:
    """The table of the Pareto front, by column. For a robust front, also a verdict on how far to trust it."""
    rows = passing(state, folder, where)
    if not state.study.robust:
        return table(state, Front(state.study, rows).members), ""
    from orchestrator.explanation.robust_front import robust_front, with_predictions

    front = robust_front(state, folder, rows)
    return with_predictions(table(state, front.members), state, front), front.verdict


def _frame(columns: dict[str, list[Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)

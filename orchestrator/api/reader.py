"""A run directory, read or added to. Nothing in it is executed, and a run in progress is not disturbed."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.archive import journal
from orchestrator.archive.front import Front
from orchestrator.archive.state import RunState
from orchestrator.archive.status import Status
from orchestrator.archive.table import table
from orchestrator.config.compose import absolute
from orchestrator.errors import StudyError
from orchestrator.execution.status import read_status
from orchestrator.reporting.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

    from orchestrator.api.surrogate import Surrogate


class Run:
    """Each call reads the directory afresh, so one object can follow a run in progress."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = absolute(os.fspath(path))
        if not (self.path / journal.NAME).is_file():
            raise StudyError(f"{self.path} is not a run directory: it has no {journal.NAME}.")

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def status(self) -> Status:
        """The run's state and counts, read anew at each use."""
        return read_status(self.path)

    def evaluations(self) -> "pd.DataFrame":
        """Every finished evaluation, in the order of finishing, with the columns of `orchestrate export`."""
        return _frame(all_columns(RunState.read(self.path)))

    def front(self) -> "pd.DataFrame":
        """The feasible non-dominated evaluations, in the order of the first objective.

        With `robust` it is the robust front, which has the predictions `yield` and `NAME.mean` too.
        """
        return _frame(front_columns(RunState.read(self.path), self.path)[0])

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
        """Those of the report's plots that have something to show.

        They are `front`, `parallel` (from three objectives on), `convergence`, `variables`, `fidelity` (with
        levels) and `timeline`.
        """
        import plotly.graph_objects as go

        from orchestrator.reporting.convergence import hypervolume_curve
        from orchestrator.reporting.plots import figures
        from orchestrator.reporting.timeline import Timeline

        run = self._snapshot()
        plots = figures(run, hypervolume_curve(run), Timeline.of(run.state))
        return {name: go.Figure(plot) for name, plot in plots.items()}

    def _snapshot(self) -> Snapshot:
        status = self.status()  # first, so that a run that is said to have ended has all its evaluations
        return Snapshot(self.path, RunState.read(self.path), status)


def report(*runs: Run | str | os.PathLike[str], file: str | os.PathLike[str] = "report.html") -> Path:
    """Write one HTML page that works offline, and return its path. Several runs are compared.

    A folder of runs, such as that of a sweep, stands for those in it.
    """
    from orchestrator.reporting.report import to_html

    opened = {run.path: run for given in runs for run in ([given] if isinstance(given, Run) else _runs_in(given))}
    if not opened:
        raise StudyError("A report needs a run directory.")
    path = absolute(os.fspath(file))
    path = path / "report.html" if path.is_dir() else path
    if path.is_file() and path.suffix not in (".html", ".htm") and any(map(path.is_relative_to, opened)):
        raise StudyError(f"{path} belongs to the run. Give the report a name that ends in .html.")
    page = to_html([run._snapshot() for run in opened.values()])
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise StudyError(f"Cannot write to {path}: {error.strerror}. Choose another file.") from None
    return path


def _runs_in(folder: str | os.PathLike[str]) -> list[Run]:
    top = absolute(os.fspath(folder))
    within = [] if (top / journal.NAME).exists() else [path.parent for path in top.glob(f"*/{journal.NAME}")]
    return [Run(path) for path in sorted(within, key=lambda path: path.name.zfill(9)) or [top]]


def all_columns(state: RunState) -> dict[str, list[Any]]:
    """The table of all finished evaluations, by column."""
    ids = sorted(state.evaluations) if state.evaluates else state.evaluations
    return table(state, [state.evaluations[id] for id in ids])


def front_columns(state: RunState, folder: Path) -> tuple[dict[str, list[Any]], str]:
    """The table of the evaluations on the Pareto front, by column; and for a robust front, how far to trust it."""
    if not state.study.robust:
        return table(state, Front(state.study, state.evaluations.values()).members), ""
    from orchestrator.explanation.robust_front import robust_front, with_predictions

    front = robust_front(state, folder)
    return with_predictions(table(state, front.members), state, front), front.verdict


def _frame(columns: dict[str, list[Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)

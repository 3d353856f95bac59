"""What the commands show. Users' text stays text: it is never markup, and never a control code."""

import contextlib
import io
import logging
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.archive.status import Status

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """The text with control characters escaped, so that it cannot steer the terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text.replace("\r\n", "\n"))


def tolerate_any_text() -> None:
    """Write standard output as UTF-8, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")


def say(text: str) -> None:
    """Print a message to standard error."""
    with contextlib.suppress(OSError):  # a closed terminal or a full disk must not end a run
        print(printable(text), file=sys.stderr, flush=True)


def say_how_to_resume(run_dir: Path) -> None:
    """Print the command that carries this run on."""
    from orchestrator.archive.job import read_job

    job = read_job(run_dir)
    command = "submit" if job and job.cluster != "ray" else "resume"
    say(f"To carry on: orchestrate {command} {shlex.quote(str(run_dir))}")


class LogHandler(logging.Handler):
    """Prints the package's log to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        if not (record.name == "orchestrator.engine.progress" and sys.stderr.isatty()):  # there the bar shows it
            say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextlib.contextmanager
def progress_bar(*, transient: bool = False) -> Iterator[Callable[["Status"], None] | None]:
    """Yields a function that shows a status in a bar, or None if standard error is no terminal.

    The bar also shows how far an import has come. A `transient` one leaves no line behind.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    from orchestrator.engine.progress import describe

    def show_import(record: logging.LogRecord) -> bool:
        bar.update(task, description=record.getMessage(), total=1, completed=vars(record)["share"])
        return False

    def show(status: "Status") -> None:
        bar.update(task, description=describe(status), total=status.budget, completed=status.spent)

    columns = BarColumn(bar_width=16), TextColumn("{task.description}", markup=False)
    console, imports = Console(stderr=True), logging.getLogger("orchestrator.tables.progress")
    with Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=4, transient=transient) as bar:
        task = bar.add_task("Starting", total=None)
        imports.addFilter(show_import)
        try:
            yield show
        finally:
            imports.removeFilter(show_import)


def print_table(columns: Mapping[str, Sequence[Any]]) -> None:
    """Print the columns aligned. Nothing is cut off, however narrow the terminal is."""
    from rich.cells import cell_len

    cells = [[cell(name), *map(cell, values)] for name, values in columns.items()]
    widths = [max(map(cell_len, column)) for column in cells]
    for row in zip(*cells, strict=True):
        print("  ".join(" " * (width - cell_len(text)) + text for text, width in zip(row, widths, strict=True)))


def cell(value: Any) -> str:
    """A value as one line of a table, with five significant digits."""
    if value is None:
        return "-"
    return f"{value:.5g}" if isinstance(value, float) else printable(str(value)).replace("\n", "\\n").replace("\t", " ")

"""The pictures of the manual, from a run of `make demo`: `python -m benchmarks.pictures RUN_DIR docs/images`."""

import io
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Browser
from rich.console import Console
from rich.terminal_theme import DIMMED_MONOKAI

import orchestrator
from orchestrator.archive import journal
from orchestrator.archive.state import RunState
from orchestrator.cli.watch import frame
from orchestrator.execution.status import read_status
from orchestrator.reporting.snapshot import Snapshot
from tests.kit.browser import chromium, open_report

COLUMNS, LINES = 100, 28
TERMINAL = (
    '<pre style="display: inline-block; padding: 1em; font: 14px/1.25 DejaVu Sans Mono, monospace; '
    'color: {foreground}; background: {background}">{code}</pre>'
)


def draw_report(browser: Browser, run_dir: Path, file: Path) -> None:
    """From its top to the end of the plot of the front."""
    with tempfile.TemporaryDirectory() as folder:
        page, _ = open_report(browser, orchestrator.report(run_dir, file=Path(folder) / "report.html"))
        front = page.locator("figure[data-name=front]").bounding_box()
        top = {"x": 0, "y": 0, "width": page.viewport_size["width"], "height": front["y"] + front["height"]}
        page.screenshot(path=file, full_page=True, clip=top)


def draw_status(browser: Browser, run_dir: Path, file: Path) -> None:
    """The last frame of `status --watch`."""
    run = Snapshot(run_dir, RunState(journal.read(run_dir / journal.NAME).records), read_status(run_dir))
    console = Console(file=io.StringIO(), record=True, width=COLUMNS, force_terminal=True, highlight=False)
    console.print(*frame(run, COLUMNS, LINES), sep="\n")
    page = browser.new_page(offline=True)
    page.set_content(console.export_html(theme=DIMMED_MONOKAI, code_format=TERMINAL, inline_styles=True))
    page.locator("pre").screenshot(path=file)


def main(run_dir: Path, out: Path) -> None:
    orchestrator.plot(run_dir, width=110).savefig(out / "front.png", dpi=160)
    with chromium() as browser:
        draw_report(browser, run_dir, out / "report.png")
        draw_status(browser, run_dir, out / "status.png")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

"""What a report on 100,000 evaluations costs to write and to open, and how soon it answers a limit.

python -m benchmarks.report_size OUT [OBJECTIVES...]

A run that is already in OUT is used again. The report's section on the surrogate is left out.
"""

import csv
import statistics
import sys
import time
from pathlib import Path
from unittest import mock

import orchestrator
from orchestrator.api.reader import front_columns
from orchestrator.archive.state import RunState
from tests.kit.browser import add_limit, chromium, downloaded, formula, open_report
from tests.kit.invented import closing_in, invent, sphere

EVALUATIONS = 100_000
VARIABLES = 10
LIMITS = [("f1", "0.9"), ("f1", "0.6"), ("x7", "0.55"), ("x7", "0.5"), ("x1", "0.7"), ("x7", "0.47"), ("f1", "2")]
"""Upper limits, typed one after the other. Those on x7 remove much of the front, so other designs take its place."""

# From the typed limit until the browser has drawn the next frame. The parts that are off the screen are held back.
_TYPE = """async ([label, text]) => {
  const field = document.querySelector(`[aria-label="${label}"]`);
  const start = performance.now();
  field.value = text;
  field.dispatchEvent(new Event("input"));
  clearTimeout(page.timer);
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return performance.now() - start;
}"""


def answer_times(page):
    """For each limit, the milliseconds of wall time, and of CPU time on the page's thread."""
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def cpu():
        return next(m["value"] for m in session.send("Performance.getMetrics")["metrics"] if m["name"] == "ThreadTime")

    for name in dict(LIMITS):
        add_limit(page, name)
    page.evaluate("document.querySelector('figure').scrollIntoView()")
    page.wait_for_timeout(1000)
    for name, text in LIMITS:
        before = cpu()
        yield page.evaluate(_TYPE, [f"{name} at most", text]), 1000 * (cpu() - before)


def measure(browser, run, n_obj):
    if not run.exists():
        invent(run, *sphere(VARIABLES, n_obj), closing_in(EVALUATIONS, VARIABLES, n_obj), workers=64)
    began = time.process_time()
    with mock.patch("orchestrator.reporting.report.model._MOST_RUNS", 0):
        file = orchestrator.report(run, file=run / "report.html")
    writing, began = time.process_time() - began, time.monotonic()
    page, faults = open_report(browser, file)
    opening = time.monotonic() - began
    wall, cpu = zip(*answer_times(page), strict=True)
    print(
        f"{n_obj} objectives, a front of {orchestrator.Run(run).status().front:,}: written in {writing:.1f} s of CPU, "
        f"{file.stat().st_size / 1e6:.1f} MB; all drawn in {opening:.1f} s; a limit, median and most: "
        f"{statistics.median(cpu):.0f} and {max(cpu):.0f} ms of CPU, "
        f"{statistics.median(wall):.0f} and {max(wall):.0f} ms of wall time",
        flush=True,
    )
    ids = [int(row["id"]) for row in csv.DictReader(downloaded(page).splitlines())]
    assert ids == front_columns(RunState.read(run), run, formula(page))[0]["id"] and not faults, faults
    print(f"The page and `front --where '{formula(page)}'` give the same {len(ids):,} designs.", flush=True)
    page.screenshot(path=run / "report.png")
    page.close()


def main(out, *objectives):
    with chromium() as browser:
        for n_obj in map(int, objectives or (2, 5)):
            measure(browser, Path(out).absolute() / str(n_obj), n_obj)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""What a report on 100,000 evaluations costs to write, to open and to use.

python -m benchmarks.report_size OUT [OBJECTIVES...]
"""

import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import orchestrator
from tests.kit.browser import chromium, hover_over_front, open_report
from tests.kit.invented import closing_in, invent, sphere
from tests.kit.watched import ORCHESTRATE

EVALUATIONS = 100_000
VARIABLES = 10


def timed(action):
    began = time.monotonic()
    return action(), time.monotonic() - began


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def sort(page):
    first = page.locator(".designs td").first
    before = first.text_content()
    page.locator(".designs th.variable").first.click()
    assert first.text_content() != before


def measure(browser, run, n_obj):
    shutil.rmtree(run, ignore_errors=True)
    invent(run, *sphere(VARIABLES, n_obj), closing_in(EVALUATIONS, VARIABLES, n_obj), workers=64)
    file, cpu = run / "report.html", cpu_of_children()
    _, writing = timed(lambda: subprocess.run([*ORCHESTRATE, "report", run, "-o", file], check=True))
    cpu = cpu_of_children() - cpu
    (page, faults), opening = timed(lambda: open_report(browser, file))
    label, hovering = timed(lambda: hover_over_front(page))
    _, sorting = timed(lambda: sort(page))
    assert label[0].startswith("evaluation") and not faults, (label, faults)
    page.screenshot(path=run / "report.png", full_page=True)
    page.close()
    print(
        f"{n_obj} objectives, a front of {orchestrator.Run(run).status().front:,}: written in {writing:.1f} s "
        f"({cpu:.1f} s of CPU), {file.stat().st_size / 1e6:.1f} MB; all drawn in {opening:.1f} s; "
        f"a hover {hovering:.1f} s; a sort {sorting:.1f} s"
    )


def main(out, *objectives):
    with chromium() as browser:
        for n_obj in map(int, objectives or (2, 5)):
            measure(browser, Path(out).absolute() / str(n_obj), n_obj)


if __name__ == "__main__":
    main(*sys.argv[1:])

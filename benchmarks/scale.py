"""Overhead at 10,000 and 100,000 evaluations, and what the large run then costs to watch and to resume.

python -m benchmarks.scale OUT
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py

from tests.kit.watched import ORCHESTRATE, Watched, wait_for

STUDY = ["simulator=analytic", "optimizer=random", "workers=2", "seed=0"]


def times(run, *columns):
    with h5py.File(run / "archive.h5") as archive:
        return [archive["evaluations"][column][:] for column in columns]


def measure(run, budget):
    """The archive's lag is the age of its newest row just before the file is replaced."""
    lag, newest, version = 0.0, None, None
    with Watched(
        [*ORCHESTRATE, "run", *STUDY, f"budget={budget}", f"run_dir={run}"], run.parent, f"{run}.log"
    ) as driver:
        wait_for((run / "archive.h5").exists)
        while driver.poll() is None:
            time.sleep(0.1)
            if (current := (run / "archive.h5").stat().st_mtime_ns) != version:
                lag = max(lag, time.time() - newest) if newest else 0.0
                version, newest = current, times(run, "finished")[0].max(initial=0)
        assert driver.poll() == 0, driver.log.read_text()[-3000:]
    started, finished = times(run, "started", "finished")
    assert len(started) == budget
    each, last = (finished.max() - started.min()) / budget, (finished[-1] - finished[-5001]) / 5000
    print(f"{budget:,}: {1000 * each:.2f} ms an evaluation, {1000 * last:.2f} ms over the last 5,000; lag {lag:.1f} s")


def status_time(run):
    began = time.monotonic()
    answer = json.loads(subprocess.run([*ORCHESTRATE, "status", run, "--json"], capture_output=True, check=True).stdout)
    print(f"status of {answer['finished']:,}, {answer['state']}: {time.monotonic() - began:.2f} s")


def resume_time(run, budget):
    """From the command to the start of the first new simulation, Ray's start included."""
    began = time.time()
    subprocess.run([*ORCHESTRATE, "resume", run, f"budget={budget + 1}"], capture_output=True, check=True)
    return times(run, "started")[0][-1] - began


def main(out):
    out = Path(out).absolute()
    runs = {budget: out / str(budget) for budget in (1, 10_000, 100_000)}
    for run in runs.values():
        shutil.rmtree(run, ignore_errors=True)
    out.mkdir(parents=True, exist_ok=True)
    subprocess.run([*ORCHESTRATE, "run", *STUDY, "budget=1", f"run_dir={runs[1]}"], capture_output=True, check=True)
    for budget in (10_000, 100_000):
        measure(runs[budget], budget)
    large = runs[100_000]
    status_time(large)
    print(f"resume: {resume_time(large, 100_000):.1f} s, against {resume_time(runs[1], 1):.1f} s for a run of 1")
    size = (large / "journal.jsonl").stat().st_size
    with Watched([*ORCHESTRATE, "resume", large, "budget=200000"], out, f"{large}.log") as driver:
        wait_for(lambda: (large / "journal.jsonl").stat().st_size > size + 1_000_000)
        status_time(large)
        os.kill(driver.pid, signal.SIGKILL)
        driver.strays()
    status_time(large)


if __name__ == "__main__":
    main(*sys.argv[1:])

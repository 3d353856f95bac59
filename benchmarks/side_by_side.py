"""Utilisation, overhead and a `kill -9`, for us and for two peers, all judged by the simulator's own ledger.

    python -m benchmarks.side_by_side OUT [utilisation] [overhead] [kill]

Needs the extra `benchmark`. A rerun skips the parts that OUT has.
"""

import contextlib
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np

import orchestrator
from benchmarks import peers
from tests.kit import ledger
from tests.kit.watched import ORCHESTRATE, Watched, wait_for

TOOLS = ("ours", "optuna", "xopt")
WORKERS = 16
ROOT = Path(__file__).parents[1]


def launch(tool, folder, budget, workers, sleep, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    if tool in ("optuna", "xopt"):
        command = [sys.executable, "-m", "benchmarks.peers", tool, folder, budget, workers, *sleep]
    elif (folder / "run").exists():
        command = [*ORCHESTRATE, "resume", folder / "run"]
    else:
        keys = {"budget": budget, "workers": workers, "seed": 0, "optimizer": "crsea" if sleep[1] else "random"} | keys
        command = [*ORCHESTRATE, "run", ledger.write_study(folder, ledger=folder / "ledger.jsonl", sleep=sleep, **keys)]
    return Watched(command, ROOT, folder / "log")


def finish(driver, folder):
    """The start and end of each simulation."""
    assert driver.wait(3600) == 0, driver.log.read_text()[-3000:]
    return np.array([(entry["started"], entry["time"]) for entry in ledger.read(folder / "ledger.jsonl", "end")]).T


def utilisation(out):
    """All at once, since they sleep."""
    runs = {tool: {} for tool in TOOLS} | {"ours, sync": {"mode": "sync", "batch_size": WORKERS}}
    with contextlib.ExitStack() as stack:
        drivers = {}
        for name, keys in runs.items():
            drivers[name] = stack.enter_context(launch(name, out / name, 400, WORKERS, (5, 20), **keys))
            wait_for(lambda name=name: len(ledger.read(out / name / "ledger.jsonl", "end")) >= WORKERS, 600)
        for name, driver in drivers.items():
            starts, ends = finish(driver, out / name)
            shares = {
                window: round((np.minimum(ends, last) - starts).sum() / (WORKERS * (last - starts.min())), 4)
                for window, last in {"to the last dispatch": starts.max(), "to the last result": ends.max()}.items()
            }
            yield name, shares | {"evaluations": len(starts)}


def overhead(out):
    for tool in TOOLS:
        with launch(tool, out / tool, 2000, 2, (0, 0)) as driver:
            starts, ends = finish(driver, out / tool)
        yield tool, {"ms an evaluation": round(1000 * (ends.max() - starts.min()) / len(starts), 2)}


def kill(out):
    """Of the main process, once 60 of 120 simulations have finished."""
    count = {"optuna": peers.kept_by_optuna, "xopt": peers.kept_by_xopt}
    for tool in TOOLS:
        folder, book = out / tool, out / tool / "ledger.jsonl"
        with launch(tool, folder, 120, WORKERS, (2, 6)) as driver:
            wait_for(lambda book=book: len(ledger.read(book, "end")) >= 60, 600)
            os.kill(driver.pid, signal.SIGKILL)
            finished = {tuple(entry["x"]) for entry in ledger.read(book, "end")}
            strays = driver.strays()
        before = ledger.read(book, "start")
        in_flight = {tuple(entry["x"]) for entry in before} - finished
        kept = count[tool](folder) if tool in count else orchestrator.Run(folder / "run").status().finished
        with launch(tool, folder, 120, WORKERS, (2, 6)) as driver:
            finish(driver, folder)
        after = {tuple(entry["x"]) for entry in ledger.read(book, "start")[len(before) :]}
        yield (
            tool,
            {
                "finished": len(finished),
                "kept": kept,
                "finished and run again": len(finished & after),
                "in flight": len(in_flight),
                "in flight and run on resume": len(in_flight & after),
                "processes left after 10 s": len(strays),
            },
        )


def main(out, *parts):
    for part in parts or ("utilisation", "overhead", "kill"):
        folder = Path(out).absolute() / part
        if not (folder / "result.json").exists():
            shutil.rmtree(folder, ignore_errors=True)
            result = dict({"utilisation": utilisation, "overhead": overhead, "kill": kill}[part](folder))
            (folder / "result.json").write_text(json.dumps(result, indent=1))
        print(part, (folder / "result.json").read_text(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

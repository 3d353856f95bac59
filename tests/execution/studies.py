"""A study whose pace a test controls, and what its run must add up to."""

import contextlib
import json

import h5py

from tests.execution.machines import wait_for

_MODEL = """
import os, time
from pathlib import Path

def evaluate(inputs, folder):
    folder = Path(folder)
    if (folder / "broken").exists():
        raise ValueError("the deck is wrong")
    while (folder / "hang").exists():
        time.sleep(0.5)
    if not (folder / "hurry").exists():
        time.sleep(2)
    with (folder / "ledger").open("a") as ledger:
        ledger.write(f"{inputs['x']!r}\\n")
    return {"f": inputs["x"], "g": 1 - inputs["x"], "home": str(Path.home()), "note": os.environ.get("NOTE", "")}
"""
VOCS = {"variables": {"x": [0, 1]}, "objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}


class PacedStudy:
    """An evaluation takes 2 s, unless the file `hurry`, `hang` or `broken` exists. A ledger lists the results."""

    def __init__(self, folder, budget, run="run"):
        folder.mkdir(parents=True)
        self.folder, self.budget, self.file, self.run = folder, budget, folder / "study.yaml", folder / run
        (folder / "model.py").write_text(_MODEL)
        study = {
            "defaults": [{"simulator": "function"}, {"optimizer": "random"}],
            "vocs": VOCS,
            "simulator": {"function": "model.py:evaluate", "kwargs": {"folder": str(folder)}},
            "budget": budget,
            "run_dir": run,
        }
        self.file.write_text(json.dumps(study))

    def set(self, switch):
        (self.folder / switch).touch()

    def log(self):
        return "".join(path.read_text() for path in self.run.glob("slurm.log"))

    def ledger(self):
        return sorted(map(float, (self.folder / "ledger").read_text().split()))

    def wait_for_results(self, start, hosts=("n1", "n2")):
        """From each of these nodes, in that allocation."""

        def arrived():
            found = allocations(self.run)
            return len(found) >= start and {row["host"] for row in found[start - 1]} >= set(hosts)

        wait_for(arrived, f"results in allocation {start}", self.log)


def records(run_dir):
    with contextlib.suppress(FileNotFoundError):
        return [json.loads(line) for line in (run_dir / "journal.jsonl").read_text().split("\n")[:-1]]
    return []


def results(run_dir):
    return [record for record in records(run_dir) if record["type"] == "result"]


def allocations(run_dir):
    """The results, by the start of the driver under which they came in."""
    found = []
    for record in records(run_dir):
        if record["type"] == "begin":
            found.append([])
        elif record["type"] == "result" and found:
            found[-1].append(record)
    return found


def archived_points(run_dir):
    with h5py.File(run_dir / "archive.h5") as archive:
        return sorted(archive["evaluations/inputs/x"][:])


def assert_exact_budget(run_dir, budget):
    """Returns the points."""
    assert sorted(row["id"] for row in results(run_dir)) == list(range(budget))
    points = archived_points(run_dir)
    assert len(set(points)) == budget
    return points

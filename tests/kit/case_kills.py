"""`kill -9` of the driver of a study with cases, judged against the simulator's own ledger.

    python -m tests.kit.case_kills OUT [KILLS] [KEY=VALUE]...

Each design has a mesh and three loads that need its file. KILLS (default 50) fall at random moments. The default
cluster is `processes`; for `cluster=jobs`, run it on a login node.
"""

import contextlib
import json
import random
import shutil
import subprocess
import sys
import time
import uuid
from collections import defaultdict
from pathlib import Path

from tests.kit import ledger
from tests.kit.job_kills import records
from tests.kit.watched import ORCHESTRATE, wait_for

CASES = ("mesh", "one", "two", "three")
_SAVING = 1.0  # seconds after the end of a simulation in which a kill may come before its result is saved


def simulate(inputs, book):
    def note(event):
        with Path(book).open("a") as file:
            file.write(json.dumps({"event": event, "key": key, "call": call, "time": time.time()}) + "\n")

    key, call = f"{inputs['x']!r} {inputs['case']}", uuid.uuid4().hex
    note("start")
    time.sleep(random.Random(key).uniform(0.1, 1.5))
    if inputs["case"] == "mesh":
        Path("mesh.txt").write_text(call)
    outputs = {"call": call, "mesh": Path("mesh.txt").read_text(), "f": inputs["x"]}
    note("end")
    return outputs


def main(out, kills=50, *overrides):
    out, chance = Path(out).absolute(), random.Random(0)
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir(parents=True)
    run, book = out / "run", out / "ledger.jsonl"
    study = {
        "defaults": [{"simulator": "function"}, {"optimizer": "random"}, {"cluster": "processes"}],
        "simulator": {"function": "tests.kit.case_kills:simulate", "kwargs": {"book": str(book)}},
        "cases": {name: {"constants": {"case": name}, "after": ["mesh"] * (name != "mesh")} for name in CASES},
        "vocs": {"variables": {"x": [0, 1]}, "objectives": {"one.f": "MINIMIZE", "two.f": "MAXIMIZE"}},
        **{"budget": 10_000, "workers": 3, "run_dir": "run"},
    }
    (out / "study.yaml").write_text(json.dumps(study))

    def start(*more):
        command = ["resume", run] if (run / "journal.jsonl").exists() else ["run", out / "study.yaml", *overrides]
        with (out / "log").open("a") as log:
            return subprocess.Popen([*ORCHESTRATE, *command, *more], stdout=log, stderr=log)

    killed_at, saved = [], set()
    for _ in range(int(kills)):
        # A kill falls into the driver's start, or into its work, or just behind the end of a case.
        kind, longest = chance.choices([("", 3), ("case", 3), ("case", 0.02)], [1, 3, 2])[0]
        seen, driver = len(records(run, kind)), start()
        wait_for(lambda: not kind or len(records(run, kind)) > seen or driver.poll() is not None, 600)  # noqa: B023
        time.sleep(chance.uniform(0, longest))
        driver.kill()
        killed_at.append(time.time())
        assert driver.wait(600) == -9, (out / "log").read_text()[-3000:]
        saved |= {row["outputs"][f"{row['case']}.call"] for row in records(run, "case")}
        for path in run.glob("jobs/*.result"):
            with contextlib.suppress(OSError):
                outputs = json.loads(path.read_text())["outcome"]["outputs"]
                saved |= {value for name, value in outputs.items() if name.endswith(".call")}
    budget = sum(len(ask["points"]) for ask in records(run, "ask"))
    assert start(f"budget={budget}").wait(600) == 0, (out / "log").read_text()[-3000:]

    results, starts, ends = records(run, "result"), ledger.read(book, "start"), defaultdict(list)
    for entry in ledger.read(book, "end"):
        ends[entry["key"]].append(entry)
    assert sorted(row["id"] for row in results) == list(range(budget)), "the budget is not met exactly"
    counted = {f"{r['inputs']['x']!r} {case}": r["outputs"][f"{case}.call"] for r in results for case in CASES}
    assert counted == {key: entries[-1]["call"] for key, entries in ends.items()}, "a result is not its case's last"
    assert all(r["outputs"][f"{case}.mesh"] == r["outputs"]["mesh.call"] for r in results for case in CASES)
    assert saved <= set(counted.values()), "a case that was saved has run again"
    repeated = [entry for entries in ends.values() for entry in entries[:-1]]
    ahead = [min((at - entry["time"] for at in killed_at), key=abs) for entry in repeated]
    assert max(ahead, default=0) < _SAVING, "a case was lost"
    assert not list(run.glob("work/*")), "files are left"
    print(
        f"{len(killed_at)} kills; {budget} designs, {len(counted)} cases, {len(starts)} starts. "
        f"{sum(seconds > 0 for seconds in ahead)} cases had ended but were not saved when a kill came, at most "
        f"{max([0, *ahead]):.3f} s before it, and ran again."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""`kill -9` of the driver of `cluster=jobs`, judged against the simulator's own ledger. Run it on a login node.

    python -m tests.kit.job_kills OUT [KILLS] [KEY=VALUE]...

KILLS (default 50) fall at random moments. For every ten, two more are aimed at the submit command: one just after
it, so that the job's id is never heard, and one just before it, so that the job arrives when a new driver is at work.
"""

import json
import random
import shlex
import shutil
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from orchestrator.execution.jobs.settings import JobsCluster
from tests.kit import ledger
from tests.kit.watched import ORCHESTRATE, wait_for

_SUBMIT = """#!/bin/sh
aim=$(cat {aim} 2>/dev/null) && rm {aim}
if [ "$aim" = before ]; then kill -9 $PPID; sleep 4; fi
said=$("$@") || exit
if [ "$aim" = after ]; then kill -9 $PPID; fi
echo "$said"
"""


def records(run, kind):
    lines = (run / "journal.jsonl").read_text().split("\n")[:-1] if (run / "journal.jsonl").exists() else []
    return [record for record in map(json.loads, lines) if record["type"] == kind]


def main(out, kills=50, *overrides):
    out, chance = Path(out).absolute(), random.Random(0)
    shutil.rmtree(out, ignore_errors=True)
    run, book, aim, wrapper = out / "run", out / "ledger.jsonl", out / "aim", out / "submit.sh"
    study = ledger.write_study(out, ledger=book, sleep=[0.1, 4], budget=10_000, workers=3, optimizer="random")
    wrapper.write_text(_SUBMIT.format(aim=shlex.quote(str(aim))))
    wrapper.chmod(0o755)
    site = JobsCluster().site()
    submit = shlex.join([str(wrapper), *site.call.programs["submit"]])
    first = ["run", study, "cluster=jobs", "cluster.poll=1", f"cluster.commands.submit={submit}", *overrides]

    def start(*more):
        command = ["resume", run] if (run / "journal.jsonl").exists() else first
        with (out / "log").open("a") as log:
            return subprocess.Popen([*ORCHESTRATE, *command, *more], stdout=log, stderr=log)

    moments = []
    for number in range(int(kills)):
        moments += ["random", *("after", "before")[number % 10 : number % 10 + 1]]
    for moment in moments:
        # A kill falls into the driver's start, or into its work, or among its submissions.
        kind, longest = chance.choices([("", 4), ("begin", 4), ("job", 0.2)], [1, 2, 2])[0]
        seen = len(records(run, kind))
        if moment != "random":
            aim.write_text(moment)
        driver = start()
        if moment == "random":
            wait_for(lambda: not kind or len(records(run, kind)) > seen or driver.poll() is not None, 600)  # noqa: B023
            time.sleep(chance.uniform(0, longest))
            driver.kill()
        assert driver.wait(600) == -9, (out / "log").read_text()[-3000:]
    budget = sum(len(ask["points"]) for ask in records(run, "ask"))
    assert start(f"budget={budget}").wait(600) == 0, (out / "log").read_text()[-3000:]

    results, starts = records(run, "result"), ledger.read(book, "start")
    assert sorted(row["id"] for row in results) == list(range(budget)), "the budget is not met exactly"
    assert {row["status"] for row in results} == {"ok"}
    assert set(Counter(tuple(entry["x"]) for entry in starts).values()) == {1}, "a point started twice"
    assert {tuple(row["inputs"].values()): row["outputs"]["call"] for row in results} == {
        tuple(entry["x"]): entry["call"] for entry in starts
    }, "a result is not its point's, or a simulation was made off the record"
    print(f"{site.scheduler.title}: kills {dict(Counter(moments))}; {budget} points, {len(starts)} starts.")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""How busy one driver keeps thousands of workers, with simulations of 10 to 30 minutes.

    python -m benchmarks.many_workers OUT WORKERS MINUTES [KEY=VALUE]...

The loop, the journal and the optimizer are the real ones. The workers and the clock are simulated: the clock runs with
the CPU time of the driver, and skips its waits. A proposal comes back once the CPU time that it took has passed.
"""

import random
import shutil
import sys
from pathlib import Path

from orchestrator.config.compose import Source
from orchestrator.execution.events import Stop
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.plan import make_plan
from tests.kit import ledger
from tests.kit.simulated import Clock, TimedModel, Workers, drive


def measure(out, workers, minutes, *overrides, seconds=(600, 1800)):
    """Prints a line every five simulated minutes, and returns the busy share at the end. ZDT1 with 10 variables."""
    shutil.rmtree(out, ignore_errors=True)
    study = ledger.write_study(Path(out).absolute(), n_var=10, budget=10 * workers, workers=workers, seed=0, grace=0)
    plan = make_plan(Source(str(study), overrides))
    with new_run(plan) as run:
        clock = Clock()
        pool = Workers(clock, workers, lambda task: random.Random(task.seed).uniform(*seconds), ledger.evaluate)
        proposer = TimedModel(clock)

        def report():
            now, steps = clock.time(), proposer.steps
            print(
                f"{now / 60:.0f} min: {pool.busy(now):.2%} busy, {run.state.finished:,} results. "
                f"The model worked {sum(seconds for _, seconds in steps) / now:.0%} of the time, on {len(steps)} asks; "
                f"the last was for {steps[-1][0]} points and took {steps[-1][1]:.1f} s. "
                f"The driver worked {1 - clock.skipped / now:.1%}.",
                flush=True,
            )

        for minute in range(5, minutes + 1, 5):
            clock.at(60 * minute, report)
        clock.at(60 * minutes + 0.001, lambda: Stop("the benchmark"))
        drive(run, clock, pool, proposer)
    return pool.busy(60 * minutes)


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), *sys.argv[4:])

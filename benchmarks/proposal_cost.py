"""The CPU time of a proposal as the archive grows: `python -m benchmarks.proposal_cost [OPTIMIZER ...]`."""

import sys
import time
from copy import deepcopy

import numpy as np
from threadpoolctl import threadpool_limits

from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Optimizer, Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Space
from orchestrator.optimizers.crsea.optimizer import CRSEA
from orchestrator.optimizers.nsga2 import NSGA2
from simulators.analytic import make_problem

PROBLEM = make_problem("zdt1", 16)
ARCHIVES = (300, 5_000, 100_000)
REPEATS = 3
BATCHES = (1, 256, 1024)
ALGORITHMS = {"auto": Auto, "crsea": CRSEA, "nsga2": NSGA2}


def tell(optimizer: Optimizer, x: np.ndarray) -> None:
    optimizer.tell([Result(*row) for row in zip(x, PROBLEM.evaluate(x)[0], strict=True)])


def milliseconds(optimizer: Optimizer, n: int) -> float:
    """The median time of an `ask(n)` that follows one new result, with nothing pending."""
    times = []
    for _ in range(REPEATS):
        tell(optimizer, optimizer.ask_at_random(1))
        copy, start = deepcopy(optimizer), time.process_time()
        copy.ask(n)
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def main(names: list[str]) -> None:
    print(f"| optimizer | results | {' | '.join(f'ms for {n:,}' for n in BATCHES)} |\n" + "|---" * 5 + "|")
    for name in names:
        for size in ARCHIVES:
            optimizer = ALGORITHMS[name](Setup(Space.continuous(PROBLEM.n_var, 2), seed=0, budget=size))
            tell(optimizer, np.random.default_rng(1).random((size, PROBLEM.n_var)))
            optimizer.ask(1)  # the first training
            times = [f"{milliseconds(optimizer, n):.1f}" for n in BATCHES]
            print(f"| `{name}` | {size:,} | {' | '.join(times)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:] or list(ALGORITHMS))

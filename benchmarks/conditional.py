"""`auto` with and without `when`, on a problem with three branches: `python -m benchmarks.conditional`."""

import numpy as np
from threadpoolctl import threadpool_limits

from orchestrator.config.vocs import read_study
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result

BUDGET, SEEDS = 40, range(100, 105)
# For each kind of section: its least cost, and where among its own three variables that lies.
BRANCHES = {"round": (0.2, [0.2, 0.7, 0.4]), "box": (0.0, [0.8, 0.25, 0.7]), "channel": (0.1, [0.3, 0.3, 0.85])}


def cost(inputs):
    least, best = BRANCHES[inputs["section"]]
    offsets = np.array([inputs[f"{inputs['section']}{j}"] for j in range(3)]) - best
    return (
        least + offsets @ offsets + (offsets.sum() + inputs["length"] - 0.35) ** 2 + 0.3 * np.sin(3 * offsets[0]) ** 2
    )


def best_cost(seed, *, conditional):
    variables = {"section": {"choices": list(BRANCHES)}, "length": [0, 1]}
    for name in BRANCHES:
        when = {"when": f"section == '{name}'"} if conditional else {}
        variables |= {f"{name}{j}": {"range": [0, 1]} | when for j in range(3)}
    study = read_study({"vocs": {"variables": variables, "objectives": {"cost": "MINIMIZE"}}})
    optimizer = Auto(Setup(study.space, seed, BUDGET))
    while len(optimizer.history) < BUDGET:
        points = optimizer.ask(optimizer.next_batch())
        optimizer.tell([Result(x, np.array([cost(study.decode(x.tolist()))])) for x in points])
    return optimizer.history.f[:BUDGET].min()


if __name__ == "__main__":
    with threadpool_limits(1):
        for conditional in (True, False):
            found = [best_cost(seed, conditional=conditional) for seed in SEEDS]
            print(
                f"when: {conditional}, median {np.median(found):.3g},", *(f"{each:.3g}" for each in found), flush=True
            )

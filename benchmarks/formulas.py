"""What `auto` loses if the outputs behind a formula say nothing useful: `python -m benchmarks.formulas`.

The two objectives are the squared distances to two points. The simulator gives the second one either as an output, or
hidden among outputs from which a formula recovers exactly the same number.
"""

import numpy as np

from orchestrator.analysis.indicators import hypervolume
from orchestrator.archive.evaluation import Evaluation
from orchestrator.bench.cell import one_thread
from orchestrator.config.vocs import read_study
from orchestrator.engine.results import Results
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup

BUDGET, BATCH, SEEDS, POINTS = 48, 4, range(100, 105), 50
FIRST, SECOND = np.array([0.2, 0.7, 0.3, 0.8, 0.35, 0.6]), np.array([0.7, 0.3, 0.6, 0.4, 0.75, 0.25])
FORMULAS = {
    "none": "",
    "multiple": "2 * half",
    "difference": "gross - tare",
    "mean": "mean(scattered)",
    "maximum": "max(shuffled)",
}


def simulate(x):
    """The disturbances are a function of the design, but one that no model can learn."""
    far, rng = float(((x - SECOND) ** 2).sum()), np.random.default_rng(x.view(np.uint32))
    tare, scatter = rng.normal(), rng.normal(size=POINTS)
    return {
        "near": float(((x - FIRST) ** 2).sum()),
        "far": far,
        "half": far / 2,
        "gross": far + tare,
        "tare": tare,
        "scattered": far + scatter - scatter.mean(),
        "shuffled": far * rng.permutation(np.linspace(0, 1, POINTS)),
    }


def missed(formula, seed):
    """The share of the true front's hypervolume that a run misses."""
    objectives = {"near": "MINIMIZE", "recovered" if formula else "far": "MINIMIZE"}
    vocs = {"variables": {f"x{j}": [0, 1] for j in range(len(FIRST))}, "objectives": objectives}
    study = read_study({"vocs": vocs, "formulas": {"recovered": formula} if formula else {}})
    optimizer, f = Auto(Setup(study.space, seed, BUDGET)), []
    while len(f) < BUDGET:
        rows = []
        for id, x in enumerate(optimizer.ask(BATCH), len(f)):
            inputs = study.decode(x.tolist())
            outputs = study.parsed.with_outputs(inputs, simulate(x))
            rows.append(Evaluation(id, x.tolist(), inputs, outputs, "ok", None, arrays=["scattered", "shuffled"]))
        results = Results.of(study, rows)
        optimizer.tell(results.by_id())
        f += results.f.tolist()
    span = ((FIRST - SECOND) ** 2).sum()  # the front is √f₁ + √f₂ = √span, and the area under it is span² / 6
    return 1 - hypervolume(np.array(f), np.array([span, span])) / (5 / 6 * span**2)


if __name__ == "__main__":
    with one_thread():
        for name, formula in FORMULAS.items():
            shares = [missed(formula, seed) for seed in SEEDS]
            print(f"{name}: median {np.median(shares):.4f},", *(f"{each:.4f}" for each in shares), flush=True)

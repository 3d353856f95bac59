"""The wall time of a proposal on a device: `python -m benchmarks.devices cpu|cuda [CASE ...]`.

Each case tells an optimizer some random results. It times the first proposal, which includes the training, and then the
median of three proposals that each follow one more result. The CPU uses one thread, as the model does in a run.

`python -m benchmarks.devices copies` counts the copies between host and device in a run of 20 evaluations. It needs no
GPU.
"""

import sys
import time
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from orchestrator.archive.evaluation import Evaluation
from orchestrator.config.vocs import read_study
from orchestrator.engine.results import Results
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Space
from simulators.analytic import make_problem
from simulators.base import Context
from simulators.loading import load_object
from tests.surrogates.pretend_gpu import PretendGpu

PROBLEM = make_problem("zdt1", 16)
TIMES = np.linspace(0, 2, 1000)
PAPERS = {
    "crsea": "crsea:CRSEA",
    "theta_dea_dp": "theta_dea_dp:ThetaDeaDp",
    "mg_gpo": "mg_gpo:MGGPO",
    "rasm": "rasm:Rasm",
}


class OnGpu(Auto):
    """For whole runs, as in `orchestrate bench benchmarks/batches.yaml optimizers=auto,on_gpu`."""

    def __init__(self, setup, *, n_initial: int | None, batch_size: int):
        super().__init__(replace(setup, device="cuda"), n_initial=n_initial, batch_size=batch_size)


def zdt1(algorithm, device):
    def evaluate(x):
        return Result(x, PROBLEM.evaluate(x[None])[0][0])

    return algorithm(Setup(Space.continuous(16, 2), 0, 5000, device)), evaluate


def curve(device):
    """Eight variables shape a curve of 1,000 points, which is to match a target."""

    def shape(x):
        return (1 + x[0]) * np.exp(-(0.5 + x[1]) * TIMES) + np.sin(np.outer(TIMES, 1 + 3 * x[2:5])) @ x[5:]

    vocs = {"variables": {name: [0, 1] for name in "abcdefgh"}, "objectives": {"misfit": "MINIMIZE"}}
    numbers = " ".join(map(str, shape(np.full(8, 0.3))))
    vocs["constants"] = {"target": {"file": "target.csv", "column": "v", "numbers": numbers}}
    study = read_study({"vocs": vocs, "formulas": {"misfit": "sum((v - target) ** 2)"}})

    def evaluate(x):
        inputs = study.decode(x.tolist())
        outputs = study.parsed.with_outputs(inputs, {"v": shape(x)})
        return Results.of(study, [Evaluation(0, x.tolist(), inputs, outputs, "ok")]).by_id()[0]

    return Auto(Setup(study.space, 0, 100, device)), evaluate


def build(case, device):
    if case == "curve":
        return curve(device)
    algorithm = Auto if case == "auto" else load_object(f"orchestrator.optimizers.{PAPERS[case]}", Context(Path()))
    return zdt1(algorithm, device)


def seconds(optimizer, n):
    start = time.perf_counter()
    optimizer.ask(n)  # returns an array, so it waits for the device
    return time.perf_counter() - start


def measure(case, device, n_results, n):
    optimizer, evaluate = build(case, device)
    points = np.random.default_rng(1).random((n_results + 3, optimizer.space.n_var))
    optimizer.tell([evaluate(x) for x in points[:n_results]])
    first, later = seconds(optimizer, n), []
    optimizer.history.forget(optimizer.history.pending)
    for x in points[n_results:]:
        optimizer.tell([evaluate(x)])
        later.append(seconds(deepcopy(optimizer), n))
    return first, float(np.median(later))


def copies():
    optimizer, evaluate = zdt1(partial(Auto, n_initial=8), "cuda")
    with PretendGpu() as gpu:
        for _ in range(5):
            optimizer.tell([evaluate(x) for x in optimizer.ask(4)])
    return gpu.copies


SIZES = {
    "auto": [(50, 1), (150, 1), (400, 1), (400, 16), (50, 32), (400, 32), (400, 256), (2000, 256), (2000, 1024)],
    "curve": [(40, 1), (100, 1), (400, 1)],
    **{name: [(200, 8)] for name in PAPERS},
}

if __name__ == "__main__" and sys.argv[1:] == ["copies"]:
    print(copies())
elif __name__ == "__main__":
    device, *cases = sys.argv[1:]
    torch.set_num_threads(1)
    with threadpool_limits(1):
        measure("auto", device, 20, 1)  # loads the libraries and the device's kernels
        print("| case | results | points asked for | first proposal, s | later proposal, s |\n" + "|---" * 5 + "|")
        for case in cases or SIZES:
            for n_results, n in SIZES[case]:
                first, later = measure(case, device, n_results, n)
                print(f"| {case} | {n_results} | {n} | {first:.2f} | {later:.2f} |", flush=True)

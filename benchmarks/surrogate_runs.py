"""Runs on which the surrogate is measured, and fresh simulations to hold against it. Each is made once, and kept."""

import json
import math
from pathlib import Path

import numpy as np
from scipy.stats import norm, qmc

import orchestrator
from orchestrator.archive.front import Front
from orchestrator.archive.state import RunState
from orchestrator.config.vocs import read_vocs
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.nsga2 import NSGA2
from simulators.analytic import make_problem
from simulators.base import Context
from simulators.errors import SimulationError
from simulators.photoinjector import Photoinjector
from tests.kit.invented import invent

JITTER = 0.03  # of each range


def analytic(name, n_var, noise=0.0, seed=0):
    """The VOCS and the function of a test problem. `noise` is a standard deviation, added to each output."""
    problem, rng = make_problem(name, n_var), np.random.default_rng(seed)
    bounds = np.column_stack([problem.lower, problem.upper]).tolist()
    vocs = {
        "variables": {f"x{i + 1}": ends for i, ends in enumerate(bounds)},
        "objectives": {f"f{j + 1}": "MINIMIZE" for j in range(problem.n_obj)},
        "constraints": {f"g{j + 1}": ["LESS_THAN", 0] for j in range(problem.n_con)},
    }

    def evaluate(inputs):
        y = np.hstack(problem.evaluate([[inputs[name] for name in vocs["variables"]]]))[0]
        y += noise * rng.standard_normal(len(y))
        return dict(zip([*vocs["objectives"], *vocs["constraints"]], y.tolist(), strict=True))

    return vocs, evaluate


def searched(run_dir, vocs, evaluate, budget, seed, optimizer="auto"):
    """A run with the points that `auto` chooses in batches of four, or `nsga2` in batches of 40, made without Ray."""
    if not Path(run_dir).exists():
        study, points, outputs = read_vocs(vocs), [], []
        setup = Setup(study.space, seed, budget)
        search = Auto(setup, n_initial=None, batch_size=4) if optimizer == "auto" else NSGA2(setup, population=40)
        while len(points) < budget:
            batch = search.ask(min(search.next_batch(), budget - len(points)))
            pairs = [(inputs, evaluate(inputs)) for inputs in map(study.decode, batch.tolist())]
            scored = zip(batch, pairs, *study.score(pairs), strict=True)
            search.tell([Result(x, f, g) if pair[1] else Result(x, None) for x, pair, f, g in scored])
            points += batch.tolist()
            outputs += [pair[1] for pair in pairs]
        invent(run_dir, vocs, lambda inputs: outputs.pop(0) or 1 / 0, points, optimizer=optimizer)
    return orchestrator.Run(run_dir)


def photoinjector():
    """The VOCS and the function of the photoinjector, at 200 particles and a mesh of 8. A failure has no outputs."""
    simulator = Photoinjector(Context(Path()), particles=200, mesh=8)

    def evaluate(inputs):
        try:
            return {name: value for name, value in simulator.evaluate(inputs, Path()).items() if np.isscalar(value)}
        except SimulationError:
            return {}

    return simulator.vocs(), evaluate


def near_front(run, n, jitter=JITTER, seed=2):
    """Designs between two neighbours on the run's front, each variable then moved by a normal error."""
    state, rng = RunState.read(run.path), np.random.default_rng(seed)
    front = np.array([row.x for row in Front(state.study, state.evaluations.values()).members])
    first, share = rng.integers(len(front), size=n), rng.random((n, 1))
    x = share * front[first] + (1 - share) * front[(first + 1).clip(max=len(front) - 1)]
    x = 1 - np.abs(1 - np.abs(x + jitter * rng.standard_normal(x.shape)))  # reflected at the bounds
    return [state.study.decode(point) for point in x.tolist()]


def scattered(design, tolerances, n):
    """Designs around `design` with normal errors, from a Sobol sequence."""
    errors = norm.ppf(qmc.Sobol(len(tolerances), rng=2).random(n)) * list(tolerances.values())
    return [design | {k: design[k] + e for k, e in zip(tolerances, row, strict=True)} for row in errors.tolist()]


def simulated(file, evaluate, designs):
    """Each design with its outputs, from `file` if that is there."""
    if not file.exists():
        file.write_text(json.dumps([design | dict(evaluate(design)) for design in designs], default=float))
    return json.loads(file.read_text())


def sobol_g(a=(0, 1, 4.5, 9, 99, 99, 99, 99)):
    """The VOCS, the function and the total indices in closed form of Sobol's G function."""

    def evaluate(inputs):
        return {"y": math.prod((abs(4 * inputs[f"x{i + 1}"] - 2) + a_i) / (1 + a_i) for i, a_i in enumerate(a))}

    alone = 1 / (3 * (1 + np.array(a)) ** 2)
    return _vocs(len(a), 0, 1), evaluate, alone / (1 + alone) * (1 + alone).prod() / ((1 + alone).prod() - 1)


def _vocs(n_var, low, high):
    return {"variables": {f"x{i + 1}": [low, high] for i in range(n_var)}, "objectives": {"y": "MINIMIZE"}}

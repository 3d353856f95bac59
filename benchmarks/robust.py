"""Robust fronts beside nominal ones, with their true yields: `python -m benchmarks.robust OUT [PROBLEM ...]`.

A second call carries on where the first stopped.
"""

import argparse
from pathlib import Path

import moocore
import numpy as np

import orchestrator
from orchestrator.api.evaluate import evaluate_designs
from orchestrator.archive.front import scores
from orchestrator.archive.state import RunState
from orchestrator.lifecycle.designs import Selection
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Space
from orchestrator.optimizers.nsga2 import NSGA2
from orchestrator.resources import data_folder
from simulators.analytic import make_problem

LEVEL, ENOUGH, BUDGET = 0.95, 0.92, 100
ANALYTIC = "srn", "constr"
SHARE = 0.01  # of each range, as the tolerance of an analytic problem's variables
REAL = {
    "truss": {f"a{i}": {"range": [1, 35], "tolerance": 0.2} for i in range(1, 11)},
    "op_amp": {name: {"tolerance": 0.3} for name in ("w_input", "w_mirror", "w_tail", "w_driver", "w_sink")}
    | {"length1": {"tolerance": 0.03}, "length2": {"tolerance": 0.03}, "c_miller": {"tolerance": 0.05}},
}
CHECKED = {LEVEL: (6, 200), None: (6, 50)}  # designs of a real simulator's front, and builds of each
REFERENCE_BUDGET = 240


def finished(folder, name, level, seed, budget=BUDGET):
    path = folder / f"{name}-{level}-{seed}-{budget}"
    if path.exists():
        return orchestrator.resume(path)
    if name in REAL:
        study, changes = data_folder("conf") / "bench/studies" / name / "study.yaml", REAL[name]
    else:
        problem, study = make_problem(name), {"simulator": {"problem": name}}
        changes = {f"x{j}": {"tolerance": SHARE * span} for j, span in enumerate(problem.upper - problem.lower, 1)}
    overrides = [f"vocs.variables.{v}.{key}={value}" for v, entry in changes.items() for key, value in entry.items()]
    keys = {"robust": level or "null", "budget": budget, "seed": seed, "run_dir": path, "workers": 1}
    return orchestrator.run(study, *overrides, "mode=sync", "cluster=processes", *(f"{k}={v}" for k, v in keys.items()))


def by_sampling(problem, designs, n):
    """The mean objectives and the yield of each design of an analytic problem."""
    errors = SHARE * (problem.upper - problem.lower) * np.random.default_rng(0).standard_normal((n, problem.n_var))
    f, g = problem.evaluate((designs[:, None] + errors).reshape(-1, problem.n_var))
    return f.reshape(len(designs), n, -1).mean(axis=1), (g <= 0).all(axis=1).reshape(-1, n).mean(axis=1)


def true_front(problem):
    """By 20,000 evaluations of NSGA-II, each on 1,000 builds."""
    optimizer = NSGA2(Setup(Space.continuous(problem.n_var, problem.n_obj, 1), 0, 20_000), population=100)
    for _ in range(200):
        x = optimizer.ask(100)
        f, shares = by_sampling(problem, problem.lower + x * (problem.upper - problem.lower), 1000)
        optimizer.tell([Result(*row) for row in zip(x, f, LEVEL - shares[:, None], strict=True)])
    return moocore.filter_dominated(optimizer.history.f[optimizer.history.g[:, 0] <= 0])


def by_simulation(run, ids, level):
    count, builds = CHECKED[level]
    ids = list(dict.fromkeys(ids[i] for i in np.linspace(0, len(ids) - 1, count).round().astype(int)))
    if (path := run.path.with_name(f"{run.path.name}-builds")).exists():
        orchestrator.resume(path)
    else:
        evaluate_designs(run.path, [f"run_dir={path}"], Selection(ids=ids, samples=builds))
    state = RunState.read(path)
    rows = [state.evaluations[id] for id in sorted(state.evaluations)]
    good = [row.status == "ok" and (scores(state.study, [row])[1] <= 0).all() for row in rows]
    return np.reshape(good, (-1, builds)).mean(axis=1)


def predicted_means(run, front):
    return np.column_stack([o.sign * front[f"{o.name}.mean"] for o in RunState.read(run.path).study.objectives])


def measure(folder, name, seed):
    """The true yields of the robust and the nominal front, and the robust front's share of the hypervolume."""
    runs = {level: finished(folder, name, level, seed) for level in (LEVEL, None)}
    fronts = {level: run.front() for level, run in runs.items()}
    if name in REAL:
        yields = [by_simulation(runs[level], front["id"].tolist(), level) for level, front in fronts.items()]
        long = finished(folder, name, LEVEL, 0, REFERENCE_BUDGET)
        means = predicted_means(runs[LEVEL], fronts[LEVEL])
        best = moocore.filter_dominated(np.vstack([means, predicted_means(long, long.front())]))
    else:
        problem = make_problem(name)
        names = [f"x{j + 1}" for j in range(problem.n_var)]
        (means, robust), (_, nominal) = (by_sampling(problem, f[names].to_numpy(), 10_000) for f in fronts.values())
        yields, means, best = [robust, nominal], means[robust >= ENOUGH], true_front(problem)
    reference = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    return *yields, moocore.hypervolume(means, ref=reference) / moocore.hypervolume(best, ref=reference)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("problems", nargs="*", default=[*ANALYTIC, *REAL])
    parser.add_argument("--seeds", nargs="+", type=int, default=[100])
    given = parser.parse_args()
    print("| problem | seed | robust front | nominal front | share of the hypervolume |\n" + "|---" * 5 + "|")
    for name in given.problems:
        for seed in given.seeds:
            *yields, share = measure(given.out.absolute(), name, seed)
            cells = [
                f"{(y >= ENOUGH).sum()} of {len(y)}; median {np.median(y):.3f}, least {y.min():.3f}" for y in yields
            ]
            print(f"| `{name}` | {seed} | {' | '.join(cells)} | {share:.3f} |", flush=True)


if __name__ == "__main__":
    main()

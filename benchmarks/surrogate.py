"""The surrogate against closed forms and fresh simulations. A second call reuses the runs and simulations of the first.

python -m benchmarks.surrogate OUT [indices] [coverage] [large] [photoinjector] [tolerances] [noise] [cost] [front]
"""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import orchestrator
from benchmarks import surrogate_runs as runs
from simulators.photoinjector.design import variables
from tests.kit.invented import closing_in, invent, ishigami, sphere
from tests.kit.watched import ORCHESTRATE

# For each, the number of variables and the noise.
PROBLEMS = {
    "dtlz2": (7, 0.0),
    "fenced": (None, 0.0),
    "zdt2": (5, 0.05),
    "ripples": (None, 0.0),
}
LARGE = {"zdt1": 10, "zdt3": 10, "dtlz2": 12, "wfg4": 8, "bend": None}
SEEDS = 100, 101, 102  # of the photoinjector's runs
TOLERANCES = {
    "laser_spot_cut": 0.03,
    "laser_length": 2e-13,
    "solenoid1_field": 3e-4,
    "solenoid1_position": 1e-3,
    "buncher_voltage": 200.0,
    "buncher_phase": 1.0,
    "solenoid2_field": 3e-4,
}
RELATIVE_TOLERANCES = {"emitted_charge": 0.03, "laser_spot_size": 0.03}


def sampled(folder, vocs, evaluate, points):
    return orchestrator.Run(folder if folder.exists() else invent(folder, vocs, evaluate, points, optimizer="random"))


def indices(out):
    for name, (vocs, evaluate, exact) in {"ishigami": ishigami(), "g": runs.sobol_g()}.items():
        for seed in (101, 102, 103, 104):
            points = np.random.default_rng(seed).random((250, len(exact)))
            found = sampled(out / f"{name}-{seed}", vocs, evaluate, points).surrogate().explain()["y"]
            error = np.abs(list(found["sensitivity"].values()) - exact).max() if found["sensitivity"] else math.nan
            print(f"{name}, seed {seed}: R² {found['r2']:.3f}, largest error of an index {error:.3f}", flush=True)


def covered(label, run, fresh):
    fresh, surrogate = pd.DataFrame(fresh), run.surrogate()
    predicted, explained = surrogate.predict(fresh), surrogate.explain()
    shares = {
        name: fresh[name].between(predicted[f"{name}.low"], predicted[f"{name}.high"]).sum() / fresh[name].count()
        for name in explained
    }
    each = ", ".join(f"{name} {share:.0%} (R² {explained[name]['r2']:.2f})" for name, share in shares.items())
    noisy = [name for name, found in explained.items() if found["noise"]]
    print(f"{label}, {len(fresh)} new designs: {each}; noise in {noisy}", flush=True)


def coverage(out):
    for name, (n_var, noise) in PROBLEMS.items():
        run = runs.searched(out / name, *runs.analytic(name, n_var, noise), budget=80, seed=100)
        evaluate = runs.analytic(name, n_var, noise, seed=1)[1]
        covered(name, run, [design | evaluate(design) for design in runs.near_front(run, 1000)])


def large(out):
    for name, n_var in LARGE.items():
        vocs, evaluate = runs.analytic(name, n_var)
        run = runs.searched(out / f"large-{name}", vocs, evaluate, budget=5000, seed=100, optimizer="nsga2")
        covered(f"{name}, 5,000 results", run, [design | evaluate(design) for design in runs.near_front(run, 1000)])


def photoinjector_run(out, seed):
    return runs.searched(out / f"photoinjector-{seed}", *runs.photoinjector(), budget=100, seed=seed)


def photoinjector(out):
    for seed in SEEDS:
        run, evaluate = photoinjector_run(out, seed), runs.photoinjector()[1]
        fresh = runs.simulated(out / f"fresh-{seed}.json", evaluate, runs.near_front(run, 50))
        covered(f"photoinjector, seed {seed}", run, fresh)


def monte_carlo(out):
    """Around the middle design of the front."""
    run = photoinjector_run(out, SEEDS[0])
    row = (front := run.front()).iloc[len(front) // 2]
    design = {name: float(row[name]) for name in variables()}
    given = TOLERANCES | {name: share * design[name] for name, share in RELATIVE_TOLERANCES.items()}
    simulated = runs.simulated(out / "scattered.json", runs.photoinjector()[1], runs.scattered(design, given, 64))
    return run, int(row["id"]), given, pd.DataFrame(simulated)


def tolerances(out):
    run, id, given, simulated = monte_carlo(out)
    for name, spread in run.surrogate("sigma_x", "sigma_t").spread(id, given)["outputs"].items():
        true, std = simulated[name].std(), spread["std"]
        ends = f"{spread['std_low']:.3g} to {spread['std_high']:.3g}" if std else ""
        predicted = f"{std:.3g} ({ends}), {std / true - 1:+.0%}, blame {spread['blame']}" if std else "none"
        print(f"{name}: simulated {true:.3g}, predicted {predicted}. {spread['verdict']}", flush=True)


def noise(out):
    vocs, ranked = {"variables": {name: [0, 1] for name in "abcd"}, "objectives": {"y": "MAXIMIZE"}}, 0
    for n in (sizes := (16, 20, 25, 30, 50, 100)):
        rng = np.random.default_rng(100 + n)
        run = sampled(out / f"noise-{n}", vocs, lambda inputs, rng=rng: {"y": rng.normal()}, rng.random((n, 4)))
        found = run.surrogate().explain()["y"]
        ranked += bool(found["sensitivity"] or found["sensitivity_near_front"])
    print(f"pure noise: a ranking in {ranked} of {len(sizes)} runs", flush=True)


def timed(label, command, run):
    before = sum(os.times()[2:4])  # the CPU time of child processes
    subprocess.run([*ORCHESTRATE, *command.split(), run], check=True, capture_output=True, cwd=run.parent)
    print(f"{command}, {label}: {sum(os.times()[2:4]) - before:.1f} CPU-seconds", flush=True)


def cost(out):
    for n in (500, 100_000):
        run = sampled(out / f"cost-{n}", *sphere(13, 2), closing_in(n, 13, 2))
        for command in ("explain", "front", "report"):
            timed(f"{n:,} results of 13 variables", command, run.path)


def front(out):
    """On the runs that the other parts have made. CSV has no estimates, so it shows the time without the search."""
    for run in [*(out / name for name in PROBLEMS), *sorted(out.glob("photoinjector-*"))]:
        timed(run.name, "front", run)
    timed(run.name, "front --format csv", run)


def main(out, *chosen):
    parts = (indices, coverage, large, photoinjector, tolerances, noise, cost, front)
    parts = {part.__name__: part for part in parts}
    for name in chosen or parts:
        parts[name](Path(out).absolute())


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The surrogate against closed forms and fresh simulations. A second call reuses the runs and simulations of the first.

python -m benchmarks.surrogate OUT [indices] [coverage] [photoinjector] [tolerances] [noise] [cost]
"""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import orchestrator
from benchmarks import surrogate_runs as runs
from benchmarks.report_size import cpu_of_children
from simulators.photoinjector.design import variables
from tests.kit.invented import closing_in, invent, sphere
from tests.kit.watched import ORCHESTRATE

# For each, the number of variables and the noise.
PROBLEMS = {
    "dtlz2": (7, 0.0),
    "fenced": (None, 0.0),
    "zdt2": (5, 0.05),
    "ripples": (None, 0.0),
}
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
    for name, (vocs, evaluate, exact) in {"ishigami": runs.ishigami(), "g": runs.sobol_g()}.items():
        for seed in (101, 102, 103, 104):
            points = np.random.default_rng(seed).random((250, len(exact)))
            found = sampled(out / f"{name}-{seed}", vocs, evaluate, points).surrogate().explain()["y"]
            error = np.abs(list(found["sensitivity"].values()) - exact).max() if found["sensitivity"] else math.nan
            print(f"{name}, seed {seed}: R² {found['r2']:.3f}, largest error of an index {error:.3f}", flush=True)


def covered(label, run, fresh):
    fresh, surrogate = pd.DataFrame(fresh), run.surrogate()
    predicted, explained = surrogate.predict(fresh), surrogate.explain()
    shares = {
        name: fresh[name].between(predicted[f"{name}.low"], predicted[f"{name}.high"]).mean() for name in explained
    }
    each = ", ".join(f"{name} {share:.0%} (R² {explained[name]['r2']:.2f})" for name, share in shares.items())
    print(f"{label}: {np.mean(list(shares.values())):.1%} of {len(fresh)} designs' outputs; {each}", flush=True)


def coverage(out):
    for name, (n_var, noise) in PROBLEMS.items():
        run = runs.searched(out / name, *runs.analytic(name, n_var, noise), budget=80, seed=100)
        evaluate = runs.analytic(name, n_var, noise, seed=1)[1]
        covered(name, run, [design | evaluate(design) for design in runs.near_front(run, 1000)])


def fresh_photoinjector(out):
    run = runs.photoinjector_run(out / "photoinjector")
    return run, runs.simulated(out / "fresh.json", runs.photoinjector, runs.near_front(run, 80))


def photoinjector(out):
    covered("photoinjector", *fresh_photoinjector(out))


def monte_carlo(out):
    """Around the middle design of the front."""
    run = runs.photoinjector_run(out / "photoinjector")
    row = (front := run.front()).iloc[len(front) // 2]
    design = {name: float(row[name]) for name in variables()}
    given = TOLERANCES | {name: share * design[name] for name, share in RELATIVE_TOLERANCES.items()}
    simulated = runs.simulated(out / "scattered.json", runs.photoinjector, runs.scattered(design, given, 64))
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


def cost(out):
    for n in (500, 100_000):
        run = sampled(out / f"cost-{n}", *sphere(13, 2), closing_in(n, 13, 2))
        for command in ("explain", "front", "report"):
            before = cpu_of_children()
            subprocess.run([*ORCHESTRATE, command, run.path], check=True, capture_output=True, cwd=out)
            print(f"{command}, {n:,} results of 13 variables: {cpu_of_children() - before:.1f} CPU-seconds", flush=True)


def main(out, *chosen):
    parts = {part.__name__: part for part in (indices, coverage, photoinjector, tolerances, noise, cost)}
    for name in chosen or parts:
        parts[name](Path(out).absolute())


if __name__ == "__main__":
    main(*sys.argv[1:])

"""What `auto` gains from results of the same simulator with other physics, as a prior or as a cheap level.

Today's physics is a study of the suite of real simulators. The other physics is a copy with an edited deck.
A second call carries on where the first stopped.
"""

import argparse
import pickle
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.fidelity import Recipe
from orchestrator.analysis.indicators import non_dominated
from orchestrator.bench.cell import one_thread
from orchestrator.bench.config import compose_benchmark
from orchestrator.bench.levels import located_batches
from orchestrator.bench.studies.suite import Suite
from orchestrator.engine.earlier import MOST_REPEATED
from orchestrator.engine.results import Results
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.fidelity import with_levels

# For each study, its deck and the texts that the other physics replaces.
EDITS = {
    "op_amp": ("op_amp.cir.j2", {"out 0 5p": "out 0 4p", "KP=120u": "KP=140u"}),
    "lowpass": ("lowpass.cir.j2", {"0.06 *": "0.04 *", "out 0 50": "out 0 60"}),
    "truss": ("truss.inp.j2", {"2, 2, -100": "2, 2, -80", "4, 2, -100": "4, 2, -115"}),
    "linac": ("linac.lte", {"VOLT=400e6": "VOLT=430e6", "DRIF, L=3": "DRIF, L=3.2"}),
    "cantilever": ("cantilever.inp.j2", {"TIP, 3, -250": "TIP, 3, -200", "5e-3": "4e-3"}),
}
BUDGETS = {"old": 100, "without": 100, "prior": 30, "unrelated": 100, "levels": 20, "recipe": 20}
COST = 0.05  # of the other physics as a cheap level
BATCH = 4


def with_other_physics(problem, folder):
    deck, edits = EDITS[problem.name]
    shutil.copytree(problem.folder, folder, dirs_exist_ok=True)
    text = (folder / deck).read_text()
    for old, new in edits.items():
        assert old in text, f"{deck} no longer has '{old}'"
        text = text.replace(old, new)
    (folder / deck).write_text(text)
    return replace(problem, folder=folder)


def simulate(problem, x):
    (result,) = Results.of(problem.study, [problem.simulate(0, x.tolist())]).by_id()
    return result


def repeated(priors):
    """The designs of the priors' front that a resumed run simulates first."""
    feasible = sorted((result for result in priors if (result.g <= 0).all()), key=lambda result: result.f[0])
    front = (
        [feasible[i].x for i in np.flatnonzero(non_dominated(np.array([r.f for r in feasible])))] if feasible else []
    )
    return [front[i] for i in np.linspace(0, len(front) - 1, min(len(front), MOST_REPEATED)).round().astype(int)]


def optimise(problem, seed, budget, priors=()):
    optimizer, results = (
        Auto(Setup(problem.study.space, seed, budget)),
        [simulate(problem, x) for x in repeated(priors)],
    )
    optimizer.tell_related(priors)
    optimizer.tell(results)
    while len(results) < budget:
        batch = [simulate(problem, x) for x in optimizer.ask(min(BATCH, budget - len(results)))]
        optimizer.tell(batch)
        results += batch
    return results


def optimise_with_levels(levels, seed, budget, algorithm):
    """Returns the results of the last level."""
    optimizer, results = with_levels(algorithm, Setup(levels[-1].study.space, seed, budget), {}, 2), []
    for points in located_batches(optimizer, optimizer.ask, budget, [COST, 1]):
        batch = [replace(simulate(levels[int(x[-1])], x[:-1]), x=x) for x in points]
        optimizer.tell(batch)
        results += [result for result in batch if result.x[-1]]
    return results


def run(problem, kind, seed, out):
    """The results of one kind of run, from its file if it has been made before."""
    path, budget = out / f"{problem.name}-{kind}-{seed}.pickle", BUDGETS[kind]
    if not path.exists():
        other = with_other_physics(problem, out / problem.name)
        if kind in ("levels", "recipe"):
            results = optimise_with_levels([other, problem], seed, budget, Auto if kind == "levels" else Recipe)
        elif kind in ("old", "without"):
            results = optimise(other if kind == "old" else problem, seed + 1000 * (kind == "old"), budget)
        else:
            priors = [replace(result, source=1) for result in run(problem, "old", seed, out) if result.f is not None]
            if kind == "unrelated":  # the same smooth outputs, but each variable is mirrored and takes another's place
                priors = [replace(result, x=1 - np.roll(result.x, 3)) for result in priors]
            results = optimise(problem, seed, budget, priors)
        path.write_bytes(pickle.dumps(results))
    return pickle.loads(path.read_bytes())


def share(problem, results):
    """Of the best known hypervolume."""
    f = [result.f for result in results if result.f is not None and (result.g <= 0).all()]
    return 1 - problem.shortfall(np.array(f)) if f else 0.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/bench/priors"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[100, 101, 102])
    parser.add_argument("--problems", nargs="+", default=list(EDITS))
    parser.add_argument("--runs", nargs="+", default=list(BUDGETS)[1:], choices=BUDGETS)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    suite = Suite.of(compose_benchmark("simulators", [f"problems=[{','.join(given.problems)}]"]))
    print("| study | run | share after 30 | at the end | each seed | seconds |\n" + "|---" * 6 + "|")
    for problem in suite.problems:
        for kind in given.runs:
            began = time.process_time()
            with one_thread():
                runs = [run(problem, kind, seed, given.out.absolute()) for seed in given.seeds]
            early, last = ([share(problem, results[:count]) for results in runs] for count in (30, None))
            figures = f"{np.median(early):.3f} | {np.median(last):.3f} | {', '.join(f'{each:.3f}' for each in last)}"
            print(f"| `{problem.name}` | {kind} | {figures} | {time.process_time() - began:.0f} |", flush=True)


if __name__ == "__main__":
    main()

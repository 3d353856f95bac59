"""The table of a benchmark of studies, as Markdown and as CSV."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields

import numpy as np

from orchestrator.bench.store import Store
from orchestrator.bench.studies.suite import Suite
from orchestrator.tables.csv_out import csv_text

_HEADINGS = ("problem", "measure", "simulations", "optimizer", "median", "by seed", "model time (s)")
_FLOOR = 1e-12  # the smallest figure in a ratio, since a result may match or beat the best known one


@dataclass(frozen=True)
class Figure:
    """What one cell had reached after some of its simulations."""

    problem: str
    measure: str
    simulations: int
    optimizer: str
    seed: int
    value: float
    model_seconds: float


def write_table(suite: Suite) -> str:
    """Write `table.md` and `table.csv` from the saved cells. Returns the Markdown, which is empty if there are none."""
    figures = list(_figures(suite))
    if not figures:
        return ""
    groups: dict[tuple[str, str, int, str], list[Figure]] = {}
    for figure in figures:
        groups.setdefault((figure.problem, figure.measure, figure.simulations, figure.optimizer), []).append(figure)
    rows: list[tuple[object, ...]] = [_HEADINGS, ("---",) * len(_HEADINGS)]
    for key, seeds in groups.items():
        values, seconds = [figure.value for figure in seeds], np.mean([figure.model_seconds for figure in seeds])
        rows.append((*key, f"{np.median(values):.3g}", " ".join(f"{value:.3g}" for value in values), f"{seconds:.1f}"))
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    text = "\n".join([*lines, "", *_ratios(groups, suite.settings.optimizers[0])]).rstrip() + "\n"
    store = Store(suite.out)
    store.prepare()
    store.write_text("table.md", text)
    store.write_text("table.csv", csv_text([field.name for field in fields(Figure)], map(astuple, figures)))
    return text


def _figures(suite: Suite) -> Iterator[Figure]:
    budget = suite.settings.budget
    counts = sorted({budget, *(count for count in suite.settings.report_at if count < budget)})
    for problem in suite.problems:
        first, traces = problem.study.objectives[0], suite.traces(problem)
        if len(problem.study.objectives) == 1:
            measures = [(first.name, problem.shortfall, first.sign)]
        else:
            measures = [("missed", problem.shortfall, 1.0)]
        if at := ", ".join(f"{name} {value:g}" for name, value in problem.entry.at.items()):
            measures.append((f"{first.name} at {at}", problem.best_at, first.sign))
        for name, measure, sign in measures:
            for count in counts:
                for label, seeds in traces.items():
                    for seed, trace in sorted(seeds.items()):
                        value, seconds = sign * measure(trace.feasible(count)[1]), trace.model_seconds[:count][-1]
                        yield Figure(problem.name, name, count, label, seed, value, seconds)


def _ratios(groups: dict[tuple[str, str, int, str], list[Figure]], first: str) -> Iterator[str]:
    """For each other optimizer, how the first one's missed hypervolume compares, on the seeds that both have run."""
    ratios: dict[tuple[str, int], list[float]] = {}
    for (problem, measure, count, label), theirs in groups.items():
        ours = groups.get((problem, measure, count, first), [])
        seeds = {figure.seed for figure in ours} & {figure.seed for figure in theirs}
        if measure == "missed" and label != first and seeds:
            own, other = (np.median([f.value for f in each if f.seed in seeds]) for each in (ours, theirs))
            ratios.setdefault((label, count), []).append(max(float(own), _FLOOR) / max(float(other), _FLOOR))
    for (label, count), values in ratios.items():
        yield (
            f"- After {count} simulations, {first} misses {np.exp(np.log(values).mean()):.2f} times the hypervolume "
            f"that {label} misses (geometric mean of the medians). It is ahead on {sum(v < 1 for v in values)} of "
            f"{len(values)} problems."
        )

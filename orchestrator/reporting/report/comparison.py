"""Several runs side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from orchestrator.analysis.indicators import hypervolume, non_dominated
from orchestrator.analysis.quantity import Quantity, hypervolume_quantity
from orchestrator.reporting.charts.description import Chart
from orchestrator.reporting.charts.front import fronts_chart
from orchestrator.reporting.charts.progress import common_reference, progresses_chart
from orchestrator.reporting.dataset import Dataset
from orchestrator.reporting.left_off import left_off
from orchestrator.reporting.report import words


@dataclass(frozen=True)
class Comparison:
    """The sentences, table and charts that compare several runs."""

    summary: list[str]
    columns: dict[str, list[str]]
    charts: dict[str, Chart] = field(default_factory=dict)
    reference: str = ""


def compare(datasets: Sequence[Dataset], names: Sequence[str]) -> Comparison:
    """Compare runs. Their Pareto fronts are compared only if their objectives are the same."""
    runs = [data.run.with_imported_charged() for data in datasets]
    columns = {
        "run": list(names),
        "optimizer": [run.option("optimizer") for run in runs],
        "seed": [str(run.state.header["config"]["seed"]) for run in runs],
        "state": [run.status.state for run in runs],
        "evaluations": [f"{run.state.finished:,}" for run in runs],
        "failed": [f"{run.state.finished - run.state.counts['ok']:,}" for run in runs],
        "front": [f"{len(run.front):,}" for run in runs],
    }
    if any(run.state.counts["imported"] for run in runs):
        columns["imported"] = [f"{run.state.counts['imported']:,}" for run in runs]
    if not all(run.counts_evaluations for run in runs):
        columns["budget spent"] = [f"{round(run.state.spending.total, 1):,g}" for run in runs]
    if any(run.status.left_off for run in runs):
        columns["do not count"] = [f"{sum(len(group.ids) for group in left_off(run.state)):,}" for run in runs]
    if len({frozenset(run.study.objectives) for run in runs}) > 1:
        return Comparison(["These runs have different objectives, so their fronts cannot be compared."], columns)
    scored = {name: run for name, run in zip(names, runs, strict=True) if len(run.front)}
    if not scored:
        return Comparison(["None of these runs has a feasible design yet."], columns)
    first = next(iter(scored.values()))
    # A study may list the same objectives in another order.
    orders = {name: [run.study.objectives.index(o) for o in first.study.objectives] for name, run in scored.items()}
    f = {name: run.f[:, orders[name]] for name, run in scored.items()}
    point = common_reference(runs)
    reference, amount = first.minimised(point), min(runs, key=lambda run: run.counts_evaluations).amount
    factors = np.array([objective.factor for objective in first.objectives])
    single = len(reference) == 1

    def figure_at(name: str, spent: int) -> float | None:
        """The hypervolume, or for one objective its best value, in the units shown."""
        run = scored[name]
        found = f[name][run.front] if spent >= run.total else f[name][run.feasible & (run.spent <= spent)]
        if single:
            return float(found.min() * first.signs[0] * factors[0]) if len(found) else None
        return float(hypervolume(found[non_dominated(found)], reference) * factors.prod()) if len(found) else 0

    title = f"best {first.objectives[0].label}" if single else hypervolume_quantity(first.objectives).label
    budgets = sorted(run.total for run in scored.values())
    leads: dict[tuple[str, ...], list[str]] = {}
    for spent in dict.fromkeys([budgets[-1], budgets[0]]):
        values = {name: value for name in scored if (value := figure_at(name, spent)) is not None}
        when = "" if spent == budgets[-1] else f" after {amount(spent)}"
        shown = Quantity(title).resolving(values.values())
        columns[title + when] = [shown.digits(values.get(name)) for name in names]
        if values:
            lead = (min if single and first.signs[0] > 0 else max)(values.values())
            leaders = tuple(name for name, value in values.items() if value == lead)
            leads.setdefault(leaders, []).append(when or " at the end")
    measure = f"the best {first.objectives[0].name}" if single else "the largest hypervolume"
    summary = [
        f"{' and '.join(leaders)} {'has' if len(leaders) == 1 else 'share'} {measure}{' and'.join(moments)}."
        for leaders, moments in leads.items()
    ]
    if len({(frozenset(run.study.variables), frozenset(run.study.constraints)) for run in runs}) > 1:
        summary.append("The runs differ in their variables or constraints, so they did not solve the same problem.")

    if "imported" in columns:
        summary.append("In this comparison, an imported result costs as much budget as a simulated one.")

    charts = {"convergence": progresses_chart(runs, names)}
    if single:
        return Comparison(summary, columns, charts)
    fronts = [f[name][run.front] for name, run in scored.items()]
    best = non_dominated(np.vstack(fronts))
    shares = dict(zip(scored, np.split(best, np.cumsum([len(front) for front in fronts])), strict=False))
    columns["not dominated by any run"] = [f"{shares[name].sum():,}" if name in shares else "0" for name in names]
    return Comparison(summary, columns, charts | {"front": fronts_chart(datasets, names)}, words.point(first, point))

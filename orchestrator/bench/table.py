"""The table of results: one row for each case, budget or hypervolume error, and optimizer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.stats import mannwhitneyu

from orchestrator.bench.cell import Case, Outcome
from orchestrator.bench.published import Figure, Published
from orchestrator.bench.settings import Settings

Outcomes = Mapping[Case, Mapping[str, Sequence[Outcome]]]
"""The finished seeds of each case and optimizer."""

Mark = Literal["+", "-", "≈", ""]

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Line:
    """The results of one optimizer on one case, at one budget or target error."""

    case: Case
    at: float
    """The evaluations spent, or the hypervolume error to reach."""
    optimizer: str
    samples: Mapping[str, np.ndarray]
    """One value for each seed, by indicator."""
    model_seconds: float | None
    """The mean over the seeds. Only the last row of each case has it."""
    p_value: float | None
    mark: Mark
    """Against the first optimizer: significantly better, significantly worse, or neither."""
    published: Figure | None
    verdict: Literal["better", "within", "worse", ""]
    best: Figure | None


@dataclass(frozen=True)
class Table:
    """A benchmark's results, before they are formatted."""

    lines: list[Line]
    indicator: str
    """The indicator that is tested, and compared with the published figure."""
    statistic: Literal["mean", "median"]
    baseline: str
    source: str | None


def make_table(outcomes: Outcomes, settings: Settings, published: Published | None) -> Table:
    """Gather the seeds, and compare each optimizer with the first and with the published figures."""
    indicator = "evaluations" if settings.errors else settings.indicator
    if published is not None and not published.measures(indicator, settings.reference_point):
        published = None
    sign = -1 if indicator == "hypervolume" else 1
    first = settings.optimizers[0]
    lines = []
    for case, by_optimizer in outcomes.items():
        stops = _stops(case, settings)
        for at in stops:
            figures = {} if published is None else published.figures.get(str(case), {}).get(at, {})
            samples = {name: dict(_samples(runs, at, stops, settings)) for name, runs in by_optimizer.items() if runs}
            for name, own in samples.items():
                p_value: float | None = None
                mark: Mark = ""
                if name != first and first in samples:
                    p_value, mark = rank_sum(sign * own[indicator], sign * samples[first][indicator])
                seconds = float(np.mean([run.model_seconds for run in by_optimizer[name]])) if at == stops[-1] else None
                figure = figures.get(name)
                verdict = "" if figure is None else figure.judge(centre(own[indicator], settings.statistic), sign)
                lines.append(Line(case, at, name, own, seconds, p_value, mark, figure, verdict, figures.get("best")))
    shown = published is not None and any(line.published or line.best for line in lines)
    return Table(lines, indicator, settings.statistic, first, published.source if published and shown else None)


def rank_sum(costs: np.ndarray, others: np.ndarray) -> tuple[float, Mark]:
    """Wilcoxon's two-sided test, exact for small samples without ties: the p-value, and `+` if `costs` are lower."""
    if len(np.unique(np.concatenate([costs, others]))) == 1:
        return 1.0, "≈"
    test = mannwhitneyu(costs, others)
    if test.pvalue >= SIGNIFICANCE:
        return float(test.pvalue), "≈"
    return float(test.pvalue), "+" if test.statistic < len(costs) * len(others) / 2 else "-"


def centre(values: np.ndarray, statistic: str) -> float:
    """The mean or the median, as `statistic` says."""
    return float(np.mean(values) if statistic == "mean" else np.median(values))


def deviation(values: np.ndarray) -> float:
    """The sample standard deviation; NaN for one value, or if any is not finite."""
    return float(np.std(values, ddof=1)) if len(values) > 1 and np.isfinite(values).all() else math.nan


def _stops(case: Case, settings: Settings) -> list[float]:
    if settings.errors:
        return sorted(set(settings.errors), reverse=True)
    return sorted({case.budget, *(n for n in settings.report_at if n < case.budget)})


def _samples(
    runs: Sequence[Outcome], at: float, stops: list[float], settings: Settings
) -> Iterator[tuple[str, np.ndarray]]:
    if settings.errors:
        yield "evaluations", np.array([run.reached[stops.index(at)] for run in runs])
        return
    for indicator in ("igd_scaled" if settings.indicator == "igd_scaled" else "igd", "hypervolume"):
        yield indicator, np.array([run.curve.at(indicator, int(at)) for run in runs])

"""What a run's fidelity levels cost and saved, and the designs by which they can be compared."""

from collections.abc import Sequence

import numpy as np

from orchestrator.analysis.quantity import counted
from orchestrator.archive.evaluation import Evaluation
from orchestrator.engine.progress import core_hours
from orchestrator.reporting.snapshot import Snapshot, scored_value

AGREES = 0.8
"""From this rank correlation on, a cheap fidelity level counts as ranking designs as the last level does."""
FEWEST_PAIRS = 6
"""With fewer designs simulated at both levels, such a correlation can be luck."""

Pairs = dict[str, list[tuple[Evaluation, Evaluation]]]
"""For each cheap level by name: pairs of one design's results, at that level and at the last level."""


def paired(run: Snapshot) -> Pairs:
    """The designs that succeeded both at a cheap level and at the last. Levels that have none are left out."""
    truth, pairs = {tuple(row.x): row for row in run.rows}, Pairs()
    for row in sorted(run.state.evaluations.values(), key=lambda row: row.level) if run.study.truth else ():
        if row.counts and row.level < run.study.truth and (true := truth.get(tuple(row.x))):
            pairs.setdefault(run.study.levels[row.level].name, []).append((row, true))
    return pairs


def paired_values(pairs: Sequence[tuple[Evaluation, Evaluation]], name: str) -> np.ndarray:
    """An objective or constraint at the cheap level and at the last, (2, n)."""
    return np.array([[scored_value(row, name) for row in pair] for pair in pairs], float).T


def rank_correlation(a: np.ndarray, b: np.ndarray) -> float | None:
    """Spearman's, of the pairs that have both values. None if those are too few, or one side does not vary."""
    from scipy.stats import spearmanr  # takes a second to load

    both = np.isfinite(a) & np.isfinite(b)
    if both.sum() < FEWEST_PAIRS or not np.ptp(a[both]) or not np.ptp(b[both]):
        return None
    return float(spearmanr(a[both], b[both]).statistic)


def simulated_names(run: Snapshot) -> list[str]:
    """The objectives and constraints that depend on the simulation, and not on the inputs alone."""
    return [name for name in run.scored if name not in run.study.input_names or name in run.state.shadowed]


def benefit_in_words(run: Snapshot) -> str:
    """For each cheap level: whether it predicts the last, what it found, and what it saved."""
    pairs, sentences = paired(run), []
    for k, level in enumerate(run.study.levels[:-1]):
        if not (count := run.state.spending.finished[k]):
            continue
        both, last = pairs.get(level.name, []), run.study.levels[-1].name
        sentences.append(_agreement(run, level.name, both))
        first = {true.id for cheap, true in both if cheap.id < true.id}
        if found := sum(run.rows[i].id in first for i in run.front):
            designs = counted(len(run.front), "design")
            sentences.append(f"{found:,} of the front's {designs} had first been simulated at the {level.name} level.")
        saved, spending = count * (1 - run.state.costs[k]), run.state.spending
        hours = spending.core_seconds[-1] / max(spending.finished[-1], 1) * count - spending.core_seconds[k]
        about = f", or about {core_hours(hours / 3600)} core-hours" * (hours > 0)
        sentences.append(
            f"At the {last} level, the {counted(count, f'{level.name} evaluation')} would have cost {saved:,.0f} more "
            f"units of the budget{about}. But a search at the {last} level alone might have needed fewer evaluations."
        )
    return " ".join(sentences)


def _agreement(run: Snapshot, level: str, pairs: Sequence[tuple[Evaluation, Evaluation]]) -> str:
    last, designs = run.study.levels[-1].name, f"{counted(len(pairs), 'design')} simulated at both"
    names = simulated_names(run) if len(pairs) >= FEWEST_PAIRS else []
    found = {name: value for name in names if (value := rank_correlation(*paired_values(pairs, name))) is not None}
    if not found:
        return f"Whether the {level} level predicts the {last} one cannot be told from the {designs}."
    good = [name for name, value in found.items() if value >= AGREES]
    verdict = "helped: it ranks" if len(good) == len(found) else "helped in part: it partly ranks"
    verdict = f"{verdict} designs as" if good else "is a poor guide: it does not rank designs as"
    figures = ", ".join(f"{value:.2f} for {name}" for name, value in list(found.items())[:6])
    return f"The {level} level {verdict} the {last} one does. Among the {designs}, the rank correlation is {figures}."


def cost_in_words(run: Snapshot) -> str:
    """How the budget and the core-hours were split between the levels. Empty for a run that never had levels."""
    sentences = [
        f"The {name} level took {level['spent'] / run.status.spent:.0%} of what was spent, with "
        f"{counted(int(level['finished']), 'evaluation')} and {core_hours(level['core_hours'])} core-hours."
        for name, level in run.status.levels.items()
        if run.status.spent
    ]
    if former := run.state.spending.at_former_levels:
        sentences.append(
            f"Levels since removed from the study took {former / run.state.spending.total:.0%} of what was spent."
        )
    return " ".join(sentences)

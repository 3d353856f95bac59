"""What a run's fidelity levels cost, and the designs by which they can be compared."""

from orchestrator.analysis.quantity import counted
from orchestrator.archive.evaluation import Evaluation
from orchestrator.engine.progress import core_hours
from orchestrator.reporting.snapshot import Snapshot

Pairs = dict[str, list[tuple[Evaluation, Evaluation]]]
"""For each cheap level by name, a design's result at that level and at the last."""


def paired(run: Snapshot) -> Pairs:
    """The designs that succeeded both at a cheap level and at the last. Levels that have none are left out."""
    truth, pairs = {tuple(row.x): row for row in run.rows}, Pairs()
    for row in sorted(run.state.evaluations.values(), key=lambda row: row.level) if run.study.truth else ():
        if row.counts and row.level < run.study.truth and (true := truth.get(tuple(row.x))):
            pairs.setdefault(run.study.levels[row.level].name, []).append((row, true))
    return pairs


def cost_in_words(run: Snapshot) -> str:
    """Where the budget and the core-hours went. Nothing for a run that never had levels."""
    sentences = [
        f"{name} took {level['spent'] / run.status.spent:.0%} of what was spent, with "
        f"{counted(int(level['finished']), 'evaluation')} and {core_hours(level['core_hours'])} core-hours."
        for name, level in run.status.levels.items()
        if run.status.spent
    ]
    if former := run.state.spending.at_former_levels:
        sentences.append(
            f"Levels that the study has no more took {former / run.state.spending.total:.0%} of what was spent."
        )
    return " ".join(sentences)

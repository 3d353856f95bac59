"""How a run's front has grown with the evaluations spent."""

from dataclasses import dataclass

import numpy as np

from orchestrator.analysis.indicators import FEWEST_TO_JUDGE, hypervolume, non_dominated, outliers
from orchestrator.archive.evaluation import Standing
from orchestrator.reporting.snapshot import Snapshot

_STEPS = 400
_FEWEST_STEPS = 5
_FEWEST_EARLY_STEPS = 11
# The work allowed for a curve, as its steps times the designs on the front, by the number of objectives.
_AFFORDABLE = {1: 10**9, 2: 2_000_000, 3: 1_000_000, 4: 200_000}
_AFFORDABLE_ABOVE = 20_000
_NOTABLE = 0.005  # a smaller relative gain counts as none
_FAR = 30  # a reference point this many spans of the front away hides even a large gain
_SET_REFERENCE = "Set a reference point with `orchestrate resume RUN_DIR reference_point.NAME=VALUE`."


@dataclass(frozen=True)
class Curve:
    """A value against the evaluations spent."""

    spent: np.ndarray
    values: np.ndarray
    sampled: bool = False
    """True if the value was computed at only some evaluations, and may also have changed between them."""


_EMPTY = Curve(np.empty(0, int), np.empty(0))


def hypervolume_curve(run: Snapshot, reference: np.ndarray | None = None) -> Curve:
    """The hypervolume after each evaluation, or after only some if the run or its front is large.

    `reference` has all objectives minimised. The curve is empty if the hypervolume overflows, as with penalty values.
    """
    if run.reference_point is None:
        return _EMPTY
    reference = run.minimised(run.reference_point) if reference is None else reference
    affordable = _AFFORDABLE.get(len(reference), _AFFORDABLE_ABOVE) // max(len(run.front), 1)
    steps, finished = int(np.clip(affordable, _FEWEST_STEPS, _STEPS)), run.total
    spent = np.arange(finished + 1)
    if finished > steps:
        # Half of the steps crowd at the start, where a long run gains the most and a step costs the least.
        early = np.geomspace(1, finished, max(steps // 2, _FEWEST_EARLY_STEPS))
        marks = [*np.linspace(0, finished, steps // 2 + 1), *early, _recent_from(run)]
        spent = np.unique(np.round(marks).astype(int))
    f, ends = run.f[run.feasible], np.searchsorted(run.spent[run.feasible], spent, side="right")
    front, volume, values = f[:0], 0.0, []
    for start, end in zip([0, *ends], ends, strict=False):
        if end > start:
            both = np.vstack([front, f[start:end]])
            best = non_dominated(both)
            if best[len(front) :].any():
                front = both[best]
                volume = hypervolume(front, reference)
        values.append(volume)
    return Curve(spent, np.array(values), sampled=len(spent) <= finished) if np.isfinite(values).all() else _EMPTY


def record_curve(run: Snapshot, values: np.ndarray, among: np.ndarray) -> Curve:
    """The running minimum of `values` over the rows in the mask `among`, with an entry wherever it falls."""
    if not among.any():
        return _EMPTY
    least = np.minimum.accumulate(values[among])
    steps = np.flatnonzero(np.diff(least, prepend=np.inf))
    return Curve(np.append(run.spent[among][steps], run.total), np.append(least[steps], least[-1]))


def trend(run: Snapshot, curve: Curve) -> str:
    """A sentence on whether the run is still improving. Empty if the run has no front, or does not search."""
    if not len(run.front) or run.state.evaluates:
        return ""
    start = _recent_from(run)
    if run.status.left_off and not (run.spent > start).any() and not _counts(run, start):
        return "The latest evaluations do not count under the study as it is now, so they show no trend."
    changed = any(spent > start for spent, _ in run.changes)
    return _trend(run, curve) + " The study has changed lately, so the trend may change too." * changed


def _counts(run: Snapshot, start: int) -> bool:
    """Whether any simulation after the first `start` counts. Failures and cheap levels are included."""
    simulated = [row for row in run.state.evaluations.values() if row.source != "imported"]
    return not simulated or any(row.standing is Standing.COUNTS for row in simulated[start - run.total :])


def _trend(run: Snapshot, curve: Curve) -> str:
    if run.total + run.state.counts["imported"] <= run.state.header["n_initial"] or not run.total:
        return "So far there is only the initial design, so it is too early to say whether the search improves."
    start = _recent_from(run)
    lately = f"over the last {run.amount(run.total - start)}"
    earlier = run.feasible & (run.spent <= start)
    if not earlier.any():
        return f"The first feasible designs came {lately}, so it is too early to see a trend."
    if len(run.objectives) == 1:
        before, now, objective = run.f[earlier].min(), run.f[run.front[0], 0], run.objectives[0]
        if before == now:
            return f"The best {objective.name} has not changed {lately}: the search has levelled off."
        ends = [float(value * run.signs[0]) for value in (before, now)]
        was, best = map(objective.resolving(ends).text, ends)
        verdict = "is still improving" if before - now >= _NOTABLE * abs(before) else "has nearly levelled off"
        return f"The best {objective.name} went from {was} to {best} {lately}: the search {verdict}."
    if not len(curve.values):
        return f"The objectives or the reference point are too large for a hypervolume. {_SET_REFERENCE}"
    before, now = curve.values[np.searchsorted(curve.spent, start)], curve.values[-1]
    if not now:
        cause = "No design beats the reference point in every objective"
        return f"{cause}, so the hypervolume is 0 and shows no trend. {_SET_REFERENCE}"
    if not before:
        return f"The hypervolume rose from 0 {lately}: the front is still improving."
    if now < before * (1 + _NOTABLE) and (cause := _hidden_gain(run, start)):
        return f"The front gained designs {lately}, but the hypervolume shows no trend: {cause}"
    if now <= before:
        return f"The hypervolume has not grown {lately}: the front has levelled off."
    gain = now / before - 1
    percent = f"{100 * gain:,.0f}" if gain >= 0.1 else np.format_float_positional(100 * gain, 2, fractional=False)
    verdict = "is still improving" if gain >= _NOTABLE else "has nearly levelled off"
    return f"The hypervolume grew by {percent.rstrip('.')}% {lately}: the front {verdict}."


def _hidden_gain(run: Snapshot, start: int) -> str:
    """The reason why the hypervolume may hide what the front has gained since `start` evaluations. Empty if none."""
    f, recent = run.f[run.front], run.spent[run.front] > start
    typical = ~outliers(f)
    known = set(map(tuple, f[~recent]))
    new = typical & [tuple(row) not in known for row in f]
    if run.reference_point is None or not new.any():
        return ""
    reference = run.minimised(run.reference_point)
    inside = (f < reference).all(axis=1)
    if 2 * (new & ~inside).sum() > new.sum():
        return f"most of them lie beyond the reference point. {_SET_REFERENCE}"
    if len(np.unique(run.f[run.feasible], axis=0)) <= FEWEST_TO_JUDGE:
        return "there are too few different results."
    f = f[typical & inside]
    if len(f) >= FEWEST_TO_JUDGE and ((reference - f.max(axis=0)) / _FAR > np.ptp(f, axis=0)).any():
        return f"the reference point is too far from the front. {_SET_REFERENCE}"
    return ""


def _recent_from(run: Snapshot) -> int:
    """Where the last fifth of the run begins, or its last ten evaluations; never before its middle."""
    finished = run.total
    return max(min(finished - finished // 5, finished - 10), finished // 2)

"""What the report says of a run."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from orchestrator.analysis.quantity import Quantity, counted
from orchestrator.archive.aborts import aborted_by_rule
from orchestrator.archive.evaluation import NOT_RUN, SKIPPED
from orchestrator.archive.status import left_off_in_words
from orchestrator.engine.progress import core_hours, duration, progress_in_words
from orchestrator.explanation.noise import Noise, noise_in_words
from orchestrator.reporting.convergence import Curve, trend
from orchestrator.reporting.dataset import Dataset
from orchestrator.reporting.failures import Cause
from orchestrator.reporting.left_off import why_nothing_counts
from orchestrator.reporting.levels import benefit_in_words, cost_in_words
from orchestrator.reporting.report.embedding import constant_in_words
from orchestrator.reporting.snapshot import Snapshot, scored_value
from orchestrator.reporting.timeline import Timeline
from orchestrator.study import Constraint

_LISTED = 6
_CASE_STATUSES = {"ok": "succeeded", "failed": "failed", "timeout": "timed out", "aborted": "aborted"}
_CASE_STATUSES |= {SKIPPED: "skipped", NOT_RUN: "cancelled"}
_STATES = {
    "queued": "is queued, with",
    "running": "is in progress, with",
    "stopped": "has stopped, with",
    "failed": "has failed, with",
    "finished": "is complete, with",
}


def summary(
    data: Dataset, curve: Curve, failures: Sequence[Cause], noise: Mapping[str, Noise]
) -> list[tuple[str, str]]:
    """The summary as pairs of heading and paragraph. Paragraphs with nothing to say are left out."""
    run = data.run
    paragraphs = {
        "Health": _health(run, failures),
        "Aborted": _aborted(run),
        "Result": _result(run),
        "Robust front": _robust(data),
        "Not counted": " ".join(left_off_in_words(run.status.left_off)),
        "Noise": _noise(data, noise),
        "Cheap levels": benefit_in_words(run),
        "Cost": cost_in_words(run),
        "Trend": trend(run, curve),
        "Compromise": _compromise(data),
        "Bounds": _bounds(run),
    }
    return [(heading, text) for heading, text in paragraphs.items() if text]


def tiles(data: Dataset, timeline: Timeline | None) -> list[tuple[str, str]]:
    """The headline figures of a report, as pairs of value and caption."""
    run, state = data.run, data.run.state
    found = [(f"{state.finished:,}", f"of {counted(state.budget, 'evaluation')}")]
    if not run.counts_evaluations:
        found = [(f"{round(state.spending.total, 1):,g}", f"of a budget of {state.budget:,}")]
    if len(run.objectives) == 1 and len(run.front):
        name = run.objectives[0].name
        found.append((run.objectives[0].text(scored_value(run.rows[run.front[0]], name)), f"best {name}"))
    else:
        found.append((f"{len(run.front):,}", "on the nominal front" if data.robust else "on the front"))
    if data.robust:
        found.append((f"{len(data.robust.members):,}", "on the robust front"))
    if run.study.constraints:
        found.append((f"{run.feasible.sum():,}", "feasible"))
    found.append((f"{state.finished - state.counts['ok']:,}", "failed"))
    if left_off := sum(sum(reasons.values()) for reasons in run.status.left_off.values()):
        found.append((f"{left_off:,}", "does not count" if left_off == 1 else "do not count"))
    if timeline is not None:
        found += [(duration(timeline.span), "running time"), (f"{timeline.busy:.0%}", "worker time in use")]
        found.append((core_hours(run.status.core_hours), "core-hours"))
    return found


def study(run: Snapshot) -> dict[str, list[tuple[str, str]]]:
    """The study as lists of names and values. The simulator's settings are left out: they may hold a licence key."""
    header = run.state.header
    variables = []
    for variable, quantity in zip(run.study.variables, run.variables, strict=True):
        span = f"{quantity.digits(variable.low)} to {quantity.text(variable.high)}"
        kinds = [", whole numbers"] * variable.integer + [", logarithmic"] * variable.log
        kinds += [f", in steps of {quantity.text(variable.step)}"] * bool(variable.step)
        text = _listed(list(map(str, variable.choices)), "or") or span + "".join(kinds)
        text += f", tolerance {quantity.text(variable.tolerance)}" if variable.tolerance else ""
        variables.append((variable.name, text + f", active when {variable.when}" * bool(variable.when)))
    settings = {group: run.option(group) for group in ("simulator", "optimizer")}
    settings |= {key: header["config"][key] for key in ("mode", "seed")}
    if run.state.evaluates:
        del settings["optimizer"], settings["mode"]
    settings |= {"robust": f"{run.study.robust:g}"} if run.study.robust else {}
    settings["version"] = header["versions"].get("pareto-orchestrator", "unknown")
    blocks = {
        "Variables": variables,
        "Objectives": [(o.name, "maximised" if o.maximize else "minimised") for o in run.study.objectives],
        "Constraints": [(c.name, _limits(c, run.scored[c.name])) for c in run.study.constraints],
        "Constants": [(name, constant_in_words(value)) for name, value in run.study.constants.items()],
        "Formulas": [(name, text[:200]) for name, text in run.study.formulas.items()],
        "Abort rules": [(name, text[:200]) for name, text in run.study.abort.items()],
        "Fidelity levels": [(name, f"cost {level['cost']:.3g}") for name, level in run.status.levels.items()],
        "Settings": [(key, str(value)) for key, value in settings.items()],
    }
    return {heading: entries for heading, entries in blocks.items() if entries}


def point(run: Snapshot, values: Mapping[str, float]) -> str:
    """A value for each objective, as a phrase with names and units."""
    return _listed([f"{quantity.name} = {quantity.text(values[quantity.name])}" for quantity in run.objectives])


def cases(run: Snapshot) -> list[dict[str, str]]:
    """The rows of a table: for each case, how its simulations ended and what they took."""
    rows = [row for row in run.state.evaluations.values() if row.source != "imported"]
    found = []
    for case in run.study.cases:
        statuses = Counter(row.cases[case.name]["status"] for row in rows if case.name in row.cases)
        seconds = [own[1] for row in rows if (own := row.simulations().get(case.name)) and own[1] >= 0]
        counts = {word: f"{statuses[status]:,}" for status, word in _CASE_STATUSES.items()}
        mean = sum(seconds) / len(seconds) if seconds else None
        time = "–" if mean is None else f"{mean:.2g} s" if mean < 10 else duration(mean)
        found.append({"case": case.name, "after": ", ".join(case.after)} | counts | {"mean time": time})
    return found


def _aborted(run: Snapshot) -> str:
    sentences = []
    for rule, done in aborted_by_rule(run.state).items():
        hours = done["core_hours_saved"]
        saved = "" if not hours else f", which saved about {core_hours(hours)} core-hours"
        sentences.append(f"The rule {rule} ended {counted(done['count'], 'evaluation')} early{saved}.")
    return " ".join(sentences)


def _robust(data: Dataset) -> str:
    if data.robust is None:
        return ""
    members, run = {row.id for row in data.robust.members}, data.run
    if not members:
        return data.robust.verdict
    shared = sum(run.rows[i].id in members for i in run.front)
    return (
        f"It has {counted(len(members), 'design')}, predicted to meet all the constraints in at least "
        f"{100 * (run.study.robust or 0):g}% of the copies built. It shares {shared:,} with the nominal front. "
        f"{data.robust.verdict}"
    )


def _health(run: Snapshot, failures: Sequence[Cause]) -> str:
    state, status = run.state, run.status
    done = f"{state.finished:,} of {counted(state.budget, 'evaluation')} finished"
    in_units = status.levels or state.spending.at_former_levels
    sentences = [f"The run {_STATES[status.state]} {progress_in_words(status) if in_units else done}."]
    if status.seconds_left:
        sentences.append(f"About {duration(status.seconds_left)} remain.")
    if status.reason and not (state.ending or {}).get("all_failed"):  # the failures have their own sentence below
        sentences.append(status.reason.partition("\n")[0])
    if state.counts["imported"]:
        sentences.append(f"It also has {counted(state.counts['imported'], 'imported result')}.")
    if failures:
        failed = state.finished - state.counts["ok"]
        cause = "The cause" if len(failures) == 1 else f"The commonest cause ({len(failures[0].rows):,} of them)"
        sentences.append(f"{failed:,} failed. {cause} is “{failures[0].headline[:200]}”.")
    elif state.finished:
        sentences.append("None failed.")
    return " ".join(sentences)


def _result(run: Snapshot) -> str:
    if not run.state.evaluations and not run.study.levels:
        return "No evaluation has finished yet, so there is no front."
    if not run.rows:
        return f"{why_nothing_counts(run)}, so there is no front."
    if not len(run.front):
        among = " among the results that count" if run.status.left_off else ""
        return f"There is no feasible design yet{among}, so there is no front. {_unmet(run)}"
    if len(run.front) == 1 or len(run.objectives) == 1:
        best = f"Evaluation {run.rows[run.front[0]].id} is the best, with {_scores(run, run.front[0])}."
        if len(run.objectives) > 1:
            return f"{best} It is the best in every objective, so there is no trade-off yet."
        return best + (f" It ties with {counted(len(run.front) - 1, 'other')}." if len(run.front) > 1 else "")
    f = run.f[run.front]
    ends = zip(run.objectives, (f.min(axis=0) * run.signs).tolist(), (f.max(axis=0) * run.signs).tolist(), strict=True)
    front = "nominal front" if run.study.robust else "front"
    front += f" of the {run.study.levels[-1].name} level" if run.study.levels else ""
    spans = [f"{quantity.name} from {quantity.text(best)} to {quantity.text(worst)}" for quantity, best, worst in ends]
    return (
        f"The {front} has {len(run.front):,} designs. Among them, a gain in one objective always means a loss in "
        f"another. From best to worst, they span {_listed(spans)}."
    )


def _noise(data: Dataset, noise: Mapping[str, Noise]) -> str:
    run = data.run
    if not noise or data.compromise is None:
        return noise_in_words(noise, run.scored)
    row = run.rows[data.compromise.row]
    pairs = [
        f"{name} was measured as {run.scored[name].text(scored_value(row, name))} and is estimated as "
        f"{run.scored[name].text(each.estimates[row.id])}"
        for name, each in noise.items()
    ]
    return f"{noise_in_words(noise, run.scored)} In evaluation {row.id}, {_listed(pairs)}."


def _unmet(run: Snapshot) -> str:
    sentences = []
    for constraint in run.study.constraints:
        quantity = run.scored[constraint.name]
        values = np.array([scored_value(row, constraint.name) for row in run.rows], float)
        miss = np.maximum(constraint.low - values, values - constraint.high)
        if not np.isnan(miss).all() and np.nanmin(miss) > 0:
            value = float(values[np.nanargmin(miss)])
            quantity = quantity.resolving([constraint.low, constraint.high, value])
            nearest = quantity.text(value)
            limits = _limits(constraint, quantity)
            sentences.append(f"{quantity.name} must be {limits}, but the nearest value so far is {nearest}")
    if not sentences:
        return "Each constraint has been met, but never all at once."
    return f"{_listed(sentences)}."


def _compromise(data: Dataset) -> str:
    run, found, count = data.run, data.compromise, len(data.best)
    if found is None or len(run.objectives) == 1 or count < 3 or (data.robust and not data.robust.members):
        return ""
    front, by = ("robust front", " by its predicted means") if data.robust else ("front", "")
    among, span = f" of the {front}" * bool(data.robust), f"the {front}'s span"
    design = f"Evaluation {run.rows[found.row].id}, {'simulated ' * bool(by)}with {_scores(run, found.row)},"
    if found.inside == 1:
        return f"{design} is the only design of the {front} within your reference point."
    if 0 < found.inside < count:
        among, span = f" of the {found.inside:,} designs of the {front} within your reference point", "their span"
    return (
        f"{design} is the most balanced{among}{by}. In each objective, its distance from the best value is at most "
        f"{math.ceil(round(100 * found.loss, 6))}% of {span}."
    ) + f" No design of the {front} lies within your reference point." * (not found.inside)


def _bounds(run: Snapshot) -> str:
    if not run.active_bounds:
        return "No variable is at a bound of its range." if len(run.front) and not run.state.evaluates else ""
    total = len(run.front)
    found = [
        f"{variable.name} ({side}, {quantity.text(variable.decode(float(side == 'upper')))})"
        + f" in {count:,} of them" * (total > 1)
        for variable, quantity in zip(run.study.variables, run.variables, strict=True)
        for side, count in run.active_bounds.get(variable, {}).items()
    ]
    holder = "The best design is" if total == 1 else f"Some of the front's {total:,} designs are"
    bounds = "a bound" if len(found) == 1 else "bounds"
    return f"{holder} at {bounds}: {_listed(found)}. A wider range, if possible, may hold better designs."


def _scores(run: Snapshot, i: int) -> str:
    return point(run, {quantity.name: scored_value(run.rows[i], quantity.name) for quantity in run.objectives})


def _limits(constraint: Constraint, quantity: Quantity) -> str:
    if math.isinf(constraint.low):
        return f"at most {quantity.text(constraint.high)}"
    if math.isinf(constraint.high):
        return f"at least {quantity.text(constraint.low)}"
    return f"from {quantity.text(constraint.low)} to {quantity.text(constraint.high)}"


def _listed(items: Sequence[str], conjunction: str = "and") -> str:
    if len(items) > _LISTED + 1:
        items = [*items[:_LISTED], f"{len(items) - _LISTED:,} more"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)

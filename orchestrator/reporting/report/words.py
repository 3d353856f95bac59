"""What the report says of a run."""

import math
import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from orchestrator.analysis.quantity import Quantity, counted
from orchestrator.archive.status import left_off_in_words
from orchestrator.engine.progress import core_hours, duration, progress_in_words
from orchestrator.explanation.noise import Noise, noise_in_words
from orchestrator.optimizers.common.selection import unit_range
from orchestrator.reporting.convergence import Curve, trend
from orchestrator.reporting.failures import Cause
from orchestrator.reporting.left_off import why_nothing_counts
from orchestrator.reporting.levels import cost_in_words
from orchestrator.reporting.snapshot import Snapshot, scored_value
from orchestrator.reporting.timeline import Timeline
from orchestrator.study import Constraint

_LISTED = 6
_STATES = {
    "queued": "is queued, with",
    "running": "is in progress, with",
    "stopped": "has stopped, with",
    "failed": "has failed, with",
    "finished": "is complete, with",
}


def summary(
    run: Snapshot, curve: Curve, failures: Sequence[Cause], noise: Mapping[str, Noise]
) -> list[tuple[str, str]]:
    """Headed paragraphs, of which any may be absent but the first."""
    paragraphs = {
        "Health": _health(run, failures),
        "Result": _result(run),
        "Left off": " ".join(left_off_in_words(run.status.left_off)),
        "Noise": _noise(run, noise),
        "Cost": cost_in_words(run),
        "Trend": trend(run, curve),
        "Compromise": _compromise(run),
        "Bounds": _bounds(run),
    }
    return [(heading, text) for heading, text in paragraphs.items() if text]


def tiles(run: Snapshot, timeline: Timeline | None) -> list[tuple[str, str]]:
    """The headline figures of a report, as pairs of value and caption."""
    state = run.state
    found = [(f"{state.finished:,}", f"of {counted(state.budget, 'evaluation')}")]
    if run.study.levels or state.spending.at_former_levels:
        found = [(f"{round(state.spending.total, 1):,g}", f"of a budget of {state.budget:,}")]
    if len(run.objectives) == 1 and len(run.front):
        name = run.objectives[0].name
        found.append((run.objectives[0].text(scored_value(run.rows[run.front[0]], name)), f"best {name}"))
    else:
        found.append((f"{len(run.front):,}", "on the front"))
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
    """Lists of names and values. The simulator's settings stay out: they may hold a licence key."""
    header = run.state.header
    variables = []
    for variable, quantity in zip(run.study.variables, run.variables, strict=True):
        span = f"{quantity.digits(variable.low)} to {quantity.text(variable.high)}"
        kinds = [", whole numbers"] * variable.integer + [", logarithmic"] * variable.log
        kinds += [f", in steps of {quantity.text(variable.step)}"] * bool(variable.step)
        variables.append((variable.name, _listed(list(map(str, variable.choices)), "or") or span + "".join(kinds)))
    settings = {group: run.option(group) for group in ("simulator", "optimizer")}
    settings |= {key: header["config"][key] for key in ("mode", "seed")}
    if run.state.evaluates:
        del settings["optimizer"], settings["mode"]
    settings["version"] = header["versions"].get("pareto-orchestrator", "unknown")
    blocks = {
        "Variables": variables,
        "Objectives": [(o.name, "maximised" if o.maximize else "minimised") for o in run.study.objectives],
        "Constraints": [(c.name, _limits(c, run.scored[c.name])) for c in run.study.constraints],
        "Constants": [(name, f"{value}"[:200]) for name, value in run.study.constants.items()],
        "Formulas": [(name, text[:200]) for name, text in run.study.formulas.items()],
        "Fidelity levels": [(name, f"cost {level['cost']:.3g}") for name, level in run.status.levels.items()],
        "Settings": [(key, str(value)) for key, value in settings.items()],
    }
    return {heading: entries for heading, entries in blocks.items() if entries}


def point(run: Snapshot, values: Mapping[str, float]) -> str:
    """A value for each objective, as a phrase with names and units."""
    return _listed([f"{quantity.name} = {quantity.text(values[quantity.name])}" for quantity in run.objectives])


def check_command(run: Snapshot) -> str:
    """Lacks the id at its end."""
    return f"orchestrate check --at {shlex.quote(str(run.path))}:"


def _health(run: Snapshot, failures: Sequence[Cause]) -> str:
    state, status = run.state, run.status
    done = f"{state.finished:,} of {counted(state.budget, 'evaluation')} finished"
    in_units = status.levels or state.spending.at_former_levels
    sentences = [f"The run {_STATES[status.state]} {progress_in_words(status) if in_units else done}."]
    if status.seconds_left:
        sentences.append(f"About {duration(status.seconds_left)} remain.")
    if status.reason and (state.ending or {}).get("all_failed"):
        sentences.append(status.reason.partition(" The first,")[0])
    elif status.reason:
        sentences.append(status.reason.partition("\n")[0])
    if state.counts["imported"]:
        sentences.append(f"It also has {counted(state.counts['imported'], 'imported result')}.")
    if failures:
        failed = state.finished - state.counts["ok"]
        cause = "The cause" if len(failures) == 1 else f"The commonest cause, with {len(failures[0].rows):,},"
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
        return f"There is no feasible point yet{among}, so there is no front. {_unmet(run)}"
    if len(run.front) == 1 or len(run.objectives) == 1:
        best = f"Evaluation {run.rows[run.front[0]].id} is the best, with {_scores(run, run.front[0])}."
        if len(run.objectives) > 1:
            return f"{best} It leads in every objective, so no trade-off shows yet."
        return best + (f" It ties with {counted(len(run.front) - 1, 'other')}." if len(run.front) > 1 else "")
    f = run.f[run.front]
    ends = zip(run.objectives, (f.min(axis=0) * run.signs).tolist(), (f.max(axis=0) * run.signs).tolist(), strict=True)
    spans = [f"{quantity.name} from {quantity.text(best)} to {quantity.text(worst)}" for quantity, best, worst in ends]
    return (
        f"The front has {len(run.front):,} designs, none of which another beats in one objective without losing in "
        f"a second. From best to worst, they span {_listed(spans)}."
    )


def _noise(run: Snapshot, noise: Mapping[str, Noise]) -> str:
    if not noise or run.compromise is None:
        return noise_in_words(noise, run.scored)
    row = run.rows[run.compromise]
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
        if miss.min() > 0:
            value = float(values[miss.argmin()])
            quantity = quantity.resolving([constraint.low, constraint.high, value])
            nearest = quantity.text(value)
            sentences.append(f"{quantity.name} must be {_limits(constraint, quantity)} and came nearest at {nearest}")
    if not sentences:
        return "Each constraint has been met, but never all at once."
    return f"{_listed(sentences)}."


def _compromise(run: Snapshot) -> str:
    if run.compromise is None or len(run.objectives) == 1 or len(run.front) < 3:
        return ""
    loss = unit_range(run.f[run.front])[run.front == run.compromise].max()
    return (
        f"Evaluation {run.rows[run.compromise].id}, with {_scores(run, run.compromise)}, is the most balanced: in no "
        f"objective is it further from the best than {math.ceil(round(100 * loss, 6))}% of the front's span."
    )


def _bounds(run: Snapshot) -> str:
    if not run.active_bounds:
        return "No variable presses on a bound." if len(run.front) and not run.state.evaluates else ""
    found = [
        f"{variable.name} ({side}, {quantity.text(variable.decode(float(side == 'upper')))})"
        for variable, quantity in zip(run.study.variables, run.variables, strict=True)
        for side in run.active_bounds.get(variable, ())
    ]
    holder = "The best design presses" if len(run.front) == 1 else "Many designs of the front press"
    bounds = "a bound" if len(found) == 1 else "bounds"
    return f"{holder} on {bounds}: {_listed(found)}. If the range can be wider, better designs may lie beyond."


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

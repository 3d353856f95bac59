"""The table that `evaluate` prints at the end, with the old values beside the new."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchestrator.analysis.quantity import Quantity
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.front import scores
from orchestrator.archive.state import RunState
from orchestrator.archive.summary import Summary, unit_of
from orchestrator.archive.table import heading, table
from orchestrator.cli.terminal import print_table, say
from orchestrator.reporting.snapshot import Snapshot
from orchestrator.study import is_number

_ROWS = 200
_INPUTS = 6


def print_designs(run_dir: Path, state: RunState) -> None:
    """Print a row for each design, with the source run's value before each objective and constraint."""
    study, given = state.study, state.header["evaluates"]
    if not (rows := [state.evaluations[id] for id in sorted(state.evaluations)[:_ROWS]]):
        return
    origins = dict(enumerate(given.get("origins", ())))
    columns, sources = table(state, rows), [origins.get(row.id) for row in rows]
    olds = [given.get("old", {}).get(str(id), {}) for id in sources]
    scored = {heading(columns, "outputs", name): [old.get(name) for old in olds] for name in study.scored_names}
    # One unit and one count of digits for the old value and the new, so that they can be compared at a glance.
    both = {name: values + scored.get(name, []) for name, values in columns.items()}
    quantities = Snapshot(run_dir, state, Summary(state).status()).quantities(both)
    inputs = [heading(columns, "inputs", variable.name) for variable in study.variables]
    if len(inputs) > _INPUTS:  # those that differ between the rows, such as the scanned ones
        inputs = sorted(inputs, key=lambda name: len(set(columns[name])) == 1)[:_INPUTS]

    shown: dict[str, list[Any]] = {"id": columns["id"]}
    if any(id is not None for id in sources):
        shown["old id"] = sources
    own = ["status", *["fidelity"] * bool(study.levels), *(name for name in ["standing"] if name in columns)]
    for name in dict.fromkeys([*own, *inputs, *scored]):
        quantity = quantities[name]
        if any(value is not None for value in scored.get(name, ())):
            shown[f"old {quantity.label}"] = list(map(quantity.digits, scored[name]))
        shown[quantity.label] = list(map(quantity.digits, columns[name]))
    if "old id" in shown:
        say(f"The old values are those of {given['run']}.")
    print_table(shown)
    print(end="", flush=True)
    if len(rows) < len(state.evaluations):
        say(f"These are the first {len(rows)} designs. `orchestrate export` has them all.")
    if given.get("samples"):
        _print_spreads(state)
        _print_yields(state)


def _samples(state: RunState) -> Iterator[tuple[range, list[Evaluation]]]:
    """For each design that has any finished samples: the ids of all its samples, and the finished ones."""
    count = state.header["evaluates"]["samples"]
    for first in range(0, state.next_id, count)[:_ROWS]:
        ids = range(first, first + count)
        if builds := [state.evaluations[id] for id in ids if id in state.evaluations]:
            yield ids, builds


def _print_spreads(state: RunState) -> None:
    """Print the statistics of each objective and constraint, over each design's successful samples."""
    lines = []
    for ids, builds in _samples(state):
        columns = table(state, [row for row in builds if row.status == "ok"])
        for name in state.study.scored_names:
            found = columns.get(heading(columns, "outputs", name), ())
            if values := [float(value) for value in found if isinstance(value, bool) or is_number(value)]:
                quantity = Quantity.fitted(name, unit_of(state, name), values)
                std = quantity.digits(statistics.stdev(values) if len(values) > 1 else None)
                mean, low, high = (quantity.spanning(values).digits(f(values)) for f in (statistics.mean, min, max))
                lines.append((f"{ids[0]} to {ids[-1]}", quantity.label, mean, std, low, high))
    if lines:
        headings = "ids", "output", "mean", "standard deviation", "minimum", "maximum"
        print()
        print_table(dict(zip(headings, map(list, zip(*lines, strict=True)), strict=True)))
        print()


def _print_yields(state: RunState) -> None:
    """Print each design's yield: the share of its finished samples that succeeded and met all constraints."""
    given, lines = state.header["evaluates"], []
    origins = dict(enumerate(given.get("origins", ())))
    for ids, builds in _samples(state):
        good = int((scores(state.study, [row for row in builds if row.status == "ok"])[1] <= 0).all(axis=1).sum())
        predicted = given["yields"].get(str(origins.get(ids[0])))
        shares = f"{good / len(builds):.3f} ({good} of {len(builds)})", predicted and f"{predicted:.3f}"
        lines.append((f"{ids[0]} to {ids[-1]}", origins.get(ids[0]), *shares))
    columns = zip(("ids", "old id", "simulated yield", "predicted yield"), zip(*lines, strict=True), strict=False)
    print_table({name: list(values) for name, values in columns if any(value is not None for value in values)})

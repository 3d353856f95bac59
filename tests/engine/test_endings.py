"""Stopping rules with fidelity levels and modes, on simulated workers and a simulated clock."""

import random

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from orchestrator.config.compose import Source
from orchestrator.execution.events import Deadline
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.plan import make_plan
from tests.kit.simulated import Clock, Workers, drive


def evaluate(inputs):
    return {"f": inputs["a"], "g": 1 - inputs["a"] + inputs["b"] + inputs.get("bias", 0)}


def simulate(folder, seconds, costs=None, *, fails=0.0, deadline=None, duration=None, show=lambda status: None, **keys):
    """`seconds` has the duration of a simulation at each level. Returns the state of the run that has ended."""
    vocs = {
        "variables": {"a": {"range": [0, 1], "step": 0.01}, "b": [0, 1]},
        "objectives": dict.fromkeys("fg", "MINIMIZE"),
    }
    keys = {"vocs": vocs, "seed": 1, "workers": 2, "run_dir": str(folder / "run")} | keys
    if len(seconds) > 1:
        levels = [{"constants": {"bias": 0.1 * k}} | ({"cost": costs[k]} if costs else {}) for k in range(len(seconds))]
        keys["fidelity"] = {f"level{k}": level for k, level in enumerate(levels)}
    clock, chance = Clock(cpu=lambda: 0.0), random.Random(0)
    if deadline is not None:
        clock.put(Deadline(deadline))
    workers = Workers(
        clock,
        keys["workers"],
        duration or (lambda task: seconds[task.level]),
        lambda inputs: None if chance.random() < fails else evaluate(inputs),
    )
    with new_run(make_plan(Source(), keys, evaluate)) as run:
        drive(run, clock, workers, show=show)
        return run.state


@settings(max_examples=60, phases=[Phase.generate])
@given(
    seconds=st.lists(st.sampled_from([0.05, 0.3, 1.0]), min_size=1, max_size=3),
    costs=st.sampled_from([None, [0.2, 0.5, 1]]),
    stop=st.fixed_dictionaries(
        {},
        optional={
            "core_hours": st.sampled_from([0.9, 2.2, 6]).map(lambda seconds: seconds / 3600),
            "hours": st.sampled_from([0.6, 1.5, 4]).map(lambda seconds: seconds / 3600),
            "stalled": st.sampled_from([1, 4]),
        },
    ),
    deadline=st.sampled_from([None, None, 1.7]),
    fails=st.sampled_from([0, 0, 0.5, 1]),
    mode=st.sampled_from(["sync", "async"]),
    optimizer=st.sampled_from(["random", "nsga2"]),
    workers=st.sampled_from([1, 3]),
    budget=st.sampled_from([1, 7]),
)
def test_a_run_always_ends_and_says_why(tmp_path_factory, seconds, costs, **keys):
    state = simulate(tmp_path_factory.mktemp("ending"), seconds, costs and costs[-len(seconds) :], **keys)
    assert state.exhausted or state.ending["reason"]
    assert state.core_seconds <= 3600 * keys["stop"].get("core_hours", 1)


@pytest.mark.parametrize("rule", ["core_hours", "hours"])
@pytest.mark.parametrize("costs", [None, [0.1, 1], [0.05, 1]], ids=["measured", "given", "too low"])
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_limit_on_hours_leaves_the_last_level_most_of_them(tmp_path, mode, costs, rule):
    stop = {rule: (20 if rule == "core_hours" else 10) / 3600}
    state = simulate(tmp_path, [0.1, 1.0], costs, optimizer="nsga2", mode=mode, budget=1000, stop=stop)
    assert f"stop.{rule}" in state.ending["reason"]
    assert state.spending.ok[1] >= 9 and state.spending.ok[0] >= 30 and state.core_seconds <= 20


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize(("limit", "true_results"), [(0.9, 0), (3, 1)])
def test_auto_ends_when_the_limit_allows_few_true_results_or_none(tmp_path, mode, limit, true_results):
    state = simulate(tmp_path, [0.1, 1.0], optimizer="auto", mode=mode, budget=100, stop={"core_hours": limit / 3600})
    assert "stop.core_hours" in state.ending["reason"]
    assert min(state.spending.ok[1], 1) == true_results


def test_a_simulation_that_takes_far_longer_is_marked_and_hides_the_time_left(tmp_path):
    seen = []
    simulate(
        tmp_path, [1], duration=lambda task: 9 if task.id == 3 else 1, optimizer="random", budget=6, show=seen.append
    )
    ages = {
        overdue: [r.seconds for s in seen for r in s.in_flight if r.overdue == overdue] for overdue in (False, True)
    }
    assert max(ages[False]) <= 3 < min(ages[True])
    assert {row.id for status in seen for row in status.in_flight if row.overdue} == {3}
    late = [status for status in seen if status.finished >= 2]
    assert all((status.seconds_left is None) == any(row.overdue for row in status.in_flight) for status in late)

"""Random changes, exclusions and kills against a plain model of the rule, and a kill at every write of a change."""

import contextlib
import random
import shutil
from pathlib import Path

import pytest

from orchestrator.api.exclude import exclude
from orchestrator.archive.front import Front
from orchestrator.archive.state import RunState
from orchestrator.lifecycle.reopen import reopened_run
from tests.kit.crash_points import KilledError, failing_at
from tests.kit.simulated import Clock, Workers, drive
from tests.support import fabricate, write_study


def simulate(inputs, physics):
    return {"f": inputs["load"] * inputs["a"], "g": physics - inputs["a"] + inputs["b"]}


def write(folder, today, **keys):
    vocs = f"""
    vocs:
      variables: {{a: [0, {today["high"]}], b: [0, 1]}}
      objectives: {{f: MINIMIZE, misfit: MINIMIZE}}
      constraints: {{b: [LESS_THAN, {today["limit"]}]}}
      constants: {{load: {today["load"]}, target: {today["target"]}}}
    formulas: {{misfit: abs(g - target)}}
    """
    body = f'return {{"f": inputs["load"] * a, "g": {today["physics"]} - a + b}}  # {today["comment"]}'
    return write_study(folder, body, vocs, **keys)


CHOICES = {"high": [0.5, 1, 2], "limit": [0.6, 1], "load": [2, 3], "target": [0, 1], "physics": [2, 5], "comment": "xy"}
KEYS = {"load": "vocs.constants.load={}", "target": "vocs.constants.target={}", "high": "vocs.variables.a=[0,{}]"}


def work(run, today, show):
    def evaluate(inputs):
        return run.state.study.parsed.with_outputs(inputs, simulate(inputs, today["physics"]))

    clock = Clock(cpu=lambda: 0.0)
    drive(run, clock, Workers(clock, 2, lambda task: 0.2, evaluate), show=show)


@pytest.mark.parametrize("seed", range(4))
def test_the_front_is_what_todays_study_gives_and_no_row_is_lost(tmp_path, seed):
    chance = random.Random(seed)
    today = {key: values[0] for key, values in CHOICES.items()}
    keys = {"optimizer": ["random", "nsga2"][seed % 2], "mode": ["async", "sync"][seed // 2], "batch_size": 3}
    path, made, trusted, excluded = fabricate(write(tmp_path, today, budget=1, **keys), []), {}, set(), set()

    def die(status):
        if chance.random() < 0.3:
            raise KilledError

    for _ in range(12):
        before, arguments, study = dict(today), [f"budget={len(made) + 4}"], None
        if made and chance.random() < 0.4:
            id = chance.choice(list(made))
            exclude(path, [id], undo=id in excluded)
            excluded ^= {id}
        key = chance.choice(list(CHOICES))
        today[key] = chance.choice([value for value in CHOICES[key] if value != today[key]])
        if key in KEYS and chance.random() < 0.5:
            arguments.append(KEYS[key].format(today[key]))
        else:
            study = write(tmp_path, today, budget=1, **keys)
        if today["physics"] != before["physics"]:
            trusted = set()
        with contextlib.suppress(KilledError), reopened_run(path, arguments, study=study) as run:
            work(run, today, die)
        with reopened_run(path) as run:
            work(run, today, lambda status: None)

        state = RunState.read(path)
        assert state.evaluations.keys() >= made.keys() and state.finished == state.budget
        for id in state.evaluations.keys() - made.keys():
            made[id] = dict(today) | {name: state.evaluations[id].inputs[name] for name in "ab"}
        trusted |= {id for id, then in made.items() if all(then[k] == today[k] for k in ("physics", "comment"))}
        feasible = {}
        for id, then in made.items():
            row, other = state.evaluations[id], then["load"] != today["load"] or then["physics"] != today["physics"]
            expected = "prior" if other else "outside" if then["a"] > today["high"] else "counts"
            # After physics that differed in between, only the very same files bring a result back.
            allowed = {"excluded"} if id in excluded else {expected} if id in trusted else {expected, "prior"}
            assert row.standing in allowed and (row.inputs["a"], row.inputs["load"]) == (then["a"], then["load"])
            if row.standing == "counts" and then["b"] <= today["limit"]:
                outputs = simulate(then, today["physics"])
                feasible[id] = outputs["f"], abs(outputs["g"] - today["target"])
        best = {id: f for id, f in feasible.items() if not any(g[0] < f[0] and g[1] < f[1] for g in feasible.values())}
        front = Front(state.study, state.evaluations.values()).members
        assert {row.id for row in front} == best.keys()
        assert all((row.outputs["f"], row.outputs["misfit"]) == pytest.approx(best[row.id]) for row in front)


def test_a_kill_at_any_write_of_a_change_leaves_the_old_study_or_the_new(tmp_path):
    old = {key: values[0] for key, values in CHOICES.items()}
    results = [([a, 0.5], {"f": a, "g": 1.0, "misfit": 1.0}) for a in (0.2, 0.8)]
    pristine = fabricate(write(tmp_path, old, budget=2), results)
    study = write(tmp_path, old | {"high": 0.25, "target": 1, "comment": "y"}, budget=2)

    def change(number):
        path = Path(shutil.copytree(pristine, tmp_path / str(number)))
        with failing_at(number, "kill") as counter, contextlib.suppress(KilledError):
            with reopened_run(path, ["earlier_results=keep"], study=study) as run:
                run.save_all()
            writes = next(counter)
            return path, writes
        return path, None

    def seen(path):
        with reopened_run(path, as_recorded=True) as run:
            rows = run.state.evaluations.values()
            text = (path / run.copies.place / "model.py").read_text()
            return run.state.study.variables[0].high, text[-2], *((r.standing, r.outputs["misfit"]) for r in rows)

    whole, writes = change(10**6)
    before, after = seen(pristine), seen(whole)
    assert (before, after) == ((0.5, "x", *[("counts", 1)] * 2), (0.25, "y", ("counts", 0), ("outside", 0)))
    assert {seen(change(number)[0]) for number in range(writes)} == {before, after}

import itertools
import random

import numpy as np
import pytest

from orchestrator.api.vary import Result, vary_each
from orchestrator.study import Study
from orchestrator.study.conflicts import allowed_point
from orchestrator.study.study import Constraint, Objective
from orchestrator.study.variables import Variable
from tests.simulators.harness import write

X, Y = Variable("x", -1, 1), Variable("y", -1, 1)


def effects(function, *variables, objectives="f", elsewhere=True, **more):
    """By variable. No design may leave its range or break a known constraint."""
    study = Study(variables or (X, Y), tuple(map(Objective, objectives)), **more)

    def evaluate(inputs):
        assert study.encode(inputs) is not None
        assert not study.broken_constraint(inputs)
        try:
            return Result(inputs, study.parsed.with_outputs(inputs, function(**inputs)))
        except ValueError as error:
            return Result(inputs, {}, str(error))

    first = evaluate(study.decode(allowed_point(study)))
    return {effect.variable: effect for effect in vary_each(study, first, evaluate, elsewhere, lambda text: None)}


def verdicts(*arguments, **more):
    return [effect.verdict for effect in effects(*arguments, **more).values()]


@pytest.mark.parametrize(
    ("variable", "function"),
    [
        (Y, lambda y: np.cos(2 * np.pi * y)),
        (Y, lambda y: min(y + 0.95, 0)),
        (Y, lambda y: max(y - 0.95, 0)),
        (Variable("y", 1e-18, 1e-15, log=True), lambda y: y),
        (Variable("y", 0, 1, integer=True), lambda y: y),
        (Variable("y", 0, 0.3, step=0.1), lambda y: y),
        (Variable("y", choices=("a", "b", "c", "d")), lambda y: y == "a"),
    ],
)
def test_each_kind_of_variable_is_named_just_if_it_does_nothing(variable, function):
    assert verdicts(lambda x, y: {"f": x, "g": float(function(y))}, X, variable, objectives="fg") == ["effective"] * 2
    assert verdicts(lambda x, y: {"f": x}, X, variable) == ["effective", "idle"]


def test_a_study_whose_variables_all_count_takes_one_evaluation_for_each_and_two_more():
    calls = []
    effects(lambda x, y: calls.append(x) or {"f": x + y})
    assert len(calls) == 4


def test_a_factor_of_zero_at_the_centre_hides_nothing_unless_that_design_was_asked_for():
    assert verdicts(lambda x, y: {"f": x * y}) == ["effective"] * 2
    assert verdicts(lambda x, y: {"f": x * y}, elsewhere=False) == ["idle"] * 2


def test_an_echo_a_clock_and_round_off_are_no_change():
    ticks = itertools.count()

    def model(x, y, twice):
        return {"f": x + 1 + 2e-16 * y, "echo": float(f"{y:.6g}"), "also": twice, "seconds": next(ticks) // 3}

    assert verdicts(model, formulas={"twice": "2 * y"}) == ["effective", "idle"]
    assert verdicts(lambda x, y: {"f": x, "unscored": np.array([0, y**2])}) == ["effective"] * 2


def test_a_formula_counts_if_it_is_scored_or_the_simulator_uses_it():
    found = effects(lambda x, y: {"g": x}, formulas={"f": "g + y"})
    assert (found["y"].verdict, found["y"].summary) == ("effective", "changes f, but no output of the simulator")
    assert verdicts(lambda x, y: {"f": x}, objectives="fy") == ["effective"] * 2
    assert verdicts(lambda x, y, z: {"f": x + z}, formulas={"z": "2 * y"}) == ["effective"] * 2
    assert verdicts(lambda x, y, z: {"f": x}, formulas={"z": "2 * y"}) == ["effective", "idle"]


def test_moves_keep_to_the_known_constraints():
    narrow = {"formulas": {"gap": "x - y"}, "constraints": (Constraint("gap", -0.01, 0.01),)}
    assert verdicts(lambda x, y, gap: {"f": x}, **narrow) == ["effective", "idle"]
    whole = [Variable(name, 0, 4, integer=True) for name in "xy"]
    found = effects(lambda x, y, gap: {"f": x}, *whole, **narrow)
    assert (found["x"].verdict, found["x"].summary) == ("unknown", "cannot move alone within the known constraints")


def test_a_change_must_stand_out_from_the_noise():
    noise = random.Random(0)
    found = effects(lambda x, y: {"f": x + noise.gauss(0, 0.01)})
    assert [effect.verdict for effect in found.values()] == ["effective", "unknown"]
    assert "the noise of f" in found["y"].summary


def test_a_move_that_fails_gives_way_to_a_smaller_one():
    def model(x, y):
        if abs(x) > 0.1 or y:
            raise ValueError("out of bounds")
        return {"f": x}

    found = effects(model)
    assert [effect.verdict for effect in found.values()] == ["effective", "unknown"]
    assert found["y"].summary.endswith("failed at 0.66: out of bounds")


def test_the_command_names_idle_variables_and_fails_for_those_of_the_last_level(cli, tmp_path):
    model = """
        import numpy as np
        def evaluate(inputs):
            return {"f": inputs["x"] + inputs["fine"] * inputs["y"], "curve": np.arange(3) * inputs["z"]}
    """
    study = """
        defaults: [{simulator: function}]
        simulator: {function: model.py:evaluate}
        vocs: {variables: {x: [0, 1], y: [0, 1], z: [0, 1]}, objectives: {f: MINIMIZE}, constants: {fine: 0}}
    """
    write(tmp_path, {"model.py": model, "study.yaml": study})
    called = cli("check", "study.yaml", "--vary", code=1)
    assert "Error: This variable changed no output: y\n" in called.err
    assert "  z changes curve\n" in called.out
    levels = "fidelity: {coarse: {constants: {fine: 0}}, exact: {constants: {fine: 1}}}\n"
    (tmp_path / "study.yaml").write_text((tmp_path / "study.yaml").read_text() + levels)
    assert (
        "Warning at the level coarse: This variable changed no output: y\n" in cli("check", "study.yaml", "--vary").err
    )

"""Formulas against Python's own arithmetic, and steps against `decimal`."""

import itertools
import math
import pickle
import statistics
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.config.vocs import read_study
from orchestrator.errors import StudyError
from simulators import Group
from simulators.process.values import plain_outputs


def study_of(formulas, variables=None, objective="f", **vocs):
    variables = variables or {"a": [-2, 2], "b": [0.5, 3]}
    return read_study(
        {"vocs": {"variables": variables, "objectives": {objective: "MINIMIZE"}} | vocs, "formulas": formulas}
    )


def value(text, **inputs):
    return study_of({"y": text}, {name: [-9, 9] for name in inputs}).with_formulas(inputs)["y"]


def judged(formulas, outputs, objective="y"):
    study = study_of(formulas, objective=objective)
    inputs = study.with_formulas({"a": 1.0, "b": 2.0})
    complete = study.parsed.with_outputs(inputs, plain_outputs(outputs))
    return complete, study.fault(inputs, complete)


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "a", "b", "pi", "(a * 1.7)"]),
    lambda part: st.one_of(
        st.builds("({} {} {})".format, part, st.sampled_from(["+", "-", "*", "/", "<", ">="]), part),
        st.builds("{}({})".format, st.sampled_from(["sqrt", "log", "sin", "atan", "abs", "erf", "-"]), part),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "hypot", "atan2"]), part, part),
        st.builds("({} if {} > 0.3 else {})".format, part, part, part),
    ),
    max_leaves=8,
)


@given(st.lists(EXPRESSIONS, min_size=8, max_size=8), st.sampled_from([-1.234567891234, 0.0, 0.718281828459]))
def test_a_formula_gives_what_python_gives_and_nan_where_that_raises(texts, a):
    for text in texts:
        try:
            expected = eval(text, vars(math) | {"a": a, "b": 1.414213562373})
        except (ValueError, ZeroDivisionError):
            expected = math.nan
        assert value(text, a=a, b=1.414213562373) == pytest.approx(float(expected), rel=1e-9, abs=1e-12, nan_ok=True), (
            text
        )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 < a < b <= 2", True),
        ("a > 1 and 1 / (b - 2) > 0", False),
        ("1 / (b - 2) if b != 2 else 7", 7),
        ("sum(a, b, 4) + mean([a, b])", 8.5),
        ("std(a, b, 6)", statistics.pstdev([1, 2, 6])),
        ("round(b / 3, 2) + log(8, b) + math.tau", 0.67 + 3 + math.tau),
        ("-b**2 % 3 + 7 // b", 5),
        ("(0.3 * a - 0.1 * a) >= 0.2", True),
    ],
)
def test_values(text, expected):
    assert value(text, a=1.0, b=2.0) == pytest.approx(expected)


@pytest.mark.parametrize("step", ["0.1", "-0.1", "0.07", "2.5", "3", "1e-9", "7e-15", "1e23"])
def test_division_with_a_remainder_is_exact_on_decimals(step):
    study = study_of({"q": "a // b", "r": "a % b", "c": "fmod(a, b)"})
    b = Fraction(step)
    lengths = [b * halves / 2 for halves in range(-60, 61)]
    found = study.with_all_formulas([{"a": float(a), "b": float(b)} for a in lengths])
    for a, row in zip(lengths, found, strict=True):
        expected = [a // b, float(a % b), float(a - b * math.trunc(a / b))]
        exact = a % b == 0 or 1e-10 < abs(b) < 10
        assert [row["q"], row["r"], row["c"]] == (expected if exact else pytest.approx(expected, rel=1e-12, abs=0))


@pytest.mark.parametrize(
    ("text", "a", "expected"),
    [
        ("a // 0.1", 0.2999999999, 2),
        ("a // 2**52", 2.0**52 - 1, 0),
        ("a % 7", 2.0**60, 2**60 % 7),
        ("a**2", 0.1, 0.01),
        ("floor(log(a, 10))", 1000.0, 3),
        ("mean(a, 0.2)", 0.1, 0.15),
    ],
)
def test_rounding_does_not_show_and_a_real_remainder_does(text, a, expected):
    assert value(text, a=a) == expected


def test_a_flat_formula_may_be_long():
    assert value(" + ".join(["a"] * 2500), a=2.0) == 5000
    assert value(" - ".join(f"{k} * a" for k in range(500)), a=2.0) == -2 * sum(range(500))
    assert value(" * ".join(["a"] * 300), a=2.0) == 2.0**300
    assert value("".join(f"{k * k} if a == {k} else " for k in range(300)) + "0", a=299.0) == 299**2


def test_any_name_any_order_and_the_kind_of_number():
    variables = {"gun/phase": [0, 9], "lambda": [0, 9], "µ": [0, 9], "n": {"range": [1, 9], "type": "int"}}
    variables["metal"] = {"choices": ["steel", "a`l"]}
    formulas = {"last": "2 * first", "first": "`gun/phase` + lambda * µ", "cells": "2 * n + 1", "big": "n > 3"}
    study = pickle.loads(
        pickle.dumps(study_of(formulas | {"density": "7850 if metal == 'steel' else 2700"}, variables))
    )
    inputs = study.with_formulas({"gun/phase": 1.0, "lambda": 2.0, "µ": 3.0, "n": 4, "metal": "steel"})
    assert repr([inputs[name] for name in study.known_names]) == "[14.0, 7.0, 9, True, 7850]"


@pytest.mark.parametrize(
    ("formulas", "message", "marked"),
    [
        ({"y": "a + * b"}, "not a valid expression", "* b"),
        ({"y": "µ + sqr(a)"}, "no function 'sqr'", "sqr(a)"),
        ({"y": "a ^ 2"}, "a**b", "^ 2"),
        ({"y": "a + 9**9**9"}, "no finite value", "9**9**9"),
        ({"y": "1 / 0 + a"}, "no finite value", "1 / 0"),
        ({"y": "a * sum([1] + [1, 2])"}, "different lengths, 1 and 2", "[1] +"),
        ({"y": "1 + y"}, "outputs.y", "y"),
        ({"y": "a + z", "z": "w", "w": "2 * y"}, "cycle y -> z -> w -> y", "z"),
        ({"y": "__import__('os')"}, "no function", "__import__"),
        ({"y": "{a: 0}"}, "only arithmetic", "{a: 0}"),
        ({"y": "sin(a, b)"}, "cannot take 2", "sin"),
        ({"y": "2 * 'a'"}, "Text can only be compared", "'a'"),
        ({"y": "1 + metal"}, "'metal' is text", "metal"),
        ({"y": "a + " * 3000 + "a"}, "limit is 10,000", "a + "),
        ({"y": "a+" * 4000 + "a"}, "nested", "a+"),
        ({"y": "-" * 9000 + "a"}, "nested", "-"),
        ({"y": "(" * 500 + "a" + ")" * 500}, "nested", "("),
    ],
)
def test_a_bad_formula_is_refused_with_its_place(formulas, message, marked):
    with pytest.raises(StudyError) as refusal:
        study_of(formulas, constants={"metal": "steel"})
    reason, text, mark = str(refusal.value).split("\n")
    assert reason.startswith("formulas.y: ") and message in reason
    assert text[mark.index("^") :].startswith(marked)


def test_outputs_arrays_and_names_that_are_shared():
    outputs = {"a": 10.0, "y": np.array([1.0, 2, 6]), "envelope": Group({"size": np.array([3.0, -8])})}
    formulas = {"y": "mean(outputs.y)", "both": "a + outputs.a", "widest": "max(abs(`envelope/size`))"}
    complete, fault = judged(formulas, outputs)
    assert not fault and [complete[name] for name in formulas] == [3, 11, 8]
    assert complete["outputs.y"] is outputs["y"]


def test_only_a_value_that_is_scored_can_fail_an_evaluation():
    formulas = {"y": "2 * q", "ratio": "q / (b - 2)", "typo": "qq"}
    complete, fault = judged(formulas, {"q": 1.0})
    assert not fault and math.isnan(complete["ratio"])
    assert "no finite value for q = 1.0, b = 2.0" in judged(formulas, {"q": 1.0}, "ratio")[1]
    assert (
        "no output 'qq', which the formula 'typo' uses. The outputs are: q" in judged(formulas, {"q": 1.0}, "typo")[1]
    )
    assert "no finite value" in judged({"y": "1 if q > 0 else 2"}, {"q": math.nan})[1]
    assert "no finite value" in judged({"y": "max(q)"}, {"q": np.array([1, np.nan])})[1]
    assert "outputs.e" in judged({"y": "q * e"}, {"q": 1.0, "e": 5.0})[1]
    assert "mean(q)" in judged({}, {"q": np.ones(3)}, "q")[1]


@pytest.mark.parametrize("modes", [[1.0], np.array([[1]]), [1.0, 2.0], []])
@pytest.mark.parametrize(
    "text",
    [
        "sum(abs(modes - [1, 2, 3]))",
        "max(2 * modes / targets)",
        "sum(hypot(targets, twice))",
        "sum(max(modes, targets))",
        "sum(modes < targets)",
        "sum(targets if modes > 0 else 0)",
    ],
)
def test_arrays_of_different_lengths_fail_even_if_one_holds_a_single_number(text, modes):
    formulas = {"y": text, "twice": "2 * modes"}
    assert f"different lengths, {np.size(modes)} and 3" in judged(formulas, {"modes": modes, "targets": [1, 2, 3]})[1]
    assert not judged(formulas, {"modes": [1, 2, 4], "targets": [1, 2, 3]})[1]


def test_a_number_goes_with_any_array_and_an_array_of_one_is_stored_as_a_number():
    formulas = {
        "y": "2 * one + a",
        "centred": "max(many - mean(one) - scale)",
        "unused": "sum(one + many) if a < 0 else 7",
    }
    complete, fault = judged(formulas, {"one": [3], "scale": np.float64(2), "many": [10, 20]})
    assert not fault and repr([complete[name] for name in ("one", *formulas)]) == "[3, 7.0, 15.0, 7.0]"
    assert not judged({}, {"q": np.array([[0.5]])}, "q")[1]


def test_columns_give_each_row_its_own_value_whatever_the_others_hold():
    study = study_of({"m": "mean(q)", "y": "m + a + sum(q * [1, 10])", "z": "2 * m", "n": "floor(a)"})
    inputs = study.with_all_formulas([{"a": a, "b": 1.0} for a in (0.5, 1.5, -1.5, 0.0, 1.0)])
    outputs = [{"q": np.array([1.0, 3])}, {"q": 2.0}, {}, {"q": np.array([4.0])}, {}]
    found = study.parsed.with_all_outputs(inputs, outputs, [{"m": 99}, {}, {"m": 5}, {}, {}])
    assert repr([row["n"] for row in inputs]) == "[0, 1, -2, 0, 1]"
    assert repr([[row.get(name) for name in "myz"] for row in found]) == repr(
        [[2.0, 33.5, 4.0], [2.0, 25.5, 4.0], [5, None, 10.0], [4.0, math.nan, 8.0], [None] * 3]
    )


@pytest.mark.parametrize(
    ("entry", "values", "total"),
    [
        ({"range": [0, 6], "type": "int"}, range(7), 6),
        ({"range": [0, 0.6], "step": 0.1}, [Fraction(k, 10) for k in range(7)], Fraction(6, 10)),
        ({"choices": [1, 2, 4, 8]}, [1, 2, 4, 8], 6),
    ],
)
def test_an_equality_on_separate_values_allows_just_the_designs_that_meet_it(entry, values, total):
    limits = {"total": ["BOUNDS", float(total), float(total)]}
    study = study_of({"total": "a + b + c"}, dict.fromkeys("abc", entry), constraints=limits)
    drawn = {tuple(study.decode(x).values())[:3] for x in study.space.sample(np.random.default_rng(0), 500)}
    assert drawn == {tuple(map(float, abc)) for abc in itertools.product(values, repeat=3) if sum(abc) == total}
    snapped = study.space.snap(np.random.default_rng(1).random((20, 3)))
    assert {tuple(study.decode(x).values())[:3] for x in snapped} <= drawn


@pytest.mark.parametrize("text", ["round(modes)", "2 * (a // 0.1)", "sum(modes > 0)", "6 if a > b else 0.5"])
def test_an_equality_on_a_formula_that_rounds_or_counts_is_taken(text):
    assert study_of({"n": text}, constraints={"n": ["BOUNDS", 6, 6]}).space.n_con == 2


def test_an_equality_on_an_output_is_answered_with_the_limits_for_a_count():
    with pytest.raises(StudyError, match=r"\[BOUNDS, 5\.5, 6\.5\]"):
        study_of({}, constraints={"modes": ["BOUNDS", 6, 6]})


def test_an_equality_is_answered_with_elimination():
    with pytest.raises(StudyError, match="c: 1 - a - b"):
        study_of({"total": "a + b"}, constraints={"total": ["BOUNDS", 1, 1]})


@pytest.mark.parametrize(
    ("low", "high", "step", "levels"),
    [
        ("0.1", "0.7", "0.1", 7),
        ("-1.05", "1", "0.35", 6),
        ("1e-15", "9e-13", "1e-15", 900),
        ("0", "1e3", "1e-9", 10**12 + 1),
    ],
)
def test_steps_are_exact_decimals(low, high, step, levels):
    (variable,) = study_of({}, {"w": {"range": [float(low), float(high)], "step": float(step)}}).variables
    assert variable.axis.levels == levels
    for level in {0, 1, 2, 3, levels // 3, levels - 1}:
        exact, u = float(Decimal(low) + level * Decimal(step)), (level + 0.5) / levels
        assert variable.decode(u) == variable.decode_all(np.array([u]))[0] == exact
        assert variable.encode(exact) == u
    assert variable.encode(float(low) + float(step) / 2) is None


@pytest.mark.parametrize("entry", [{"step": 0}, {"step": 9}, {"step": 1, "scale": "log"}, {"step": 0.5, "type": "int"}])
def test_a_bad_step_is_refused(entry):
    with pytest.raises(StudyError, match="step"):
        study_of({}, {"w": {"range": [1, 5]} | entry})

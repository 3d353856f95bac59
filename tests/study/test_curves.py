"""Indices, slices, `len`, `interp` and `trapezoid` against numpy, for one design and for many at once."""

import numpy as np
import pytest

from orchestrator.errors import StudyError
from orchestrator.study import program
from orchestrator.study.expression import Formula
from tests.study.test_formulas import judged, study_of

RNG = np.random.default_rng(0)
MANY = {
    "y": RNG.normal(size=(40, 7)),
    "s": np.sort(RNG.uniform(size=(40, 7))),
    "at": RNG.uniform(-0.3, 1.3, size=(40, 3)),
    "u": RNG.uniform(-0.3, 1.3, size=40),
    "i": RNG.integers(-7, 7, size=40),
    "grid": np.array([[0, 0.1, 0.3, 0.3, 0.6, 0.9, 1]]),
    "shared": RNG.normal(size=(1, 7)),
}
FORMULAS = """y[0]; y[-1]; y[i]; shared[i]; y[[0, -2]]; y[2:5]; y[:-1]; y[::-2]; y[5:99]; y[1:] - y[:-1]; y[1:3][-1]
    y[len(y) // 2 :]; (y * u)[3]; len(y[1:]) * u; interp(u, s, y); interp(at, s, y); interp(at, grid, y)
    interp(s, s, y); y**2; 2**y; hypot(y, u); y % 2; y // 0.25; atan2(y, u)
    interp(0.3, grid, y); interp(grid, s, shared); interp(u, grid, shared); interp(u, [0, 1], [3, 5]); trapezoid(y)
    trapezoid(y, s); trapezoid(y**2, grid); trapezoid(shared, s); trapezoid(y[:1], s[:1]); sum((y - shared)[2:] ** 2)"""


@pytest.mark.parametrize("text", [text.strip() for text in FORMULAS.replace("\n", ";").split(";")])
def test_each_design_gets_what_numpy_gives(text):
    found = program.evaluate(Formula("f", text).steps, {name: values.astype(float) for name, values in MANY.items()})
    assert len(found) == 40
    for row in range(40):
        own = {name: values[row % len(values)] for name, values in MANY.items()}
        expected = eval(text, dict(vars(np), sum=sum), own)
        assert found[row].shape == np.shape(expected)
        np.testing.assert_allclose(found[row], expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("q[3]", "the index 3 in an array of length 3"),
        ("q[-4]", "the index -4 in an array of length 3"),
        ("q[0.5]", "the index 0.5"),
        ("len(q[3])", "the index 3"),
        ("len((q + [1, 2])[1:])", "different lengths, 2 and 3"),
        ("sum(q[:1.5])", "not a whole number"),
        ("sum(q[::0])", "a step of 0"),
        ("sum(q[5:])", "no finite value"),
        ("interp(1, q, q)", "ascending order"),
        ("interp(1, [1, 2], q)", "different lengths, 2 and 3"),
        ("interp(gap[1], [1, 2, 3], q)", "no finite value"),
        ("interp(1.5, [1, 2, 3], gap)", "no finite value"),
        ("trapezoid(q, [1, 2])", "different lengths, 2 and 3"),
        ("trapezoid(q, 2)", "different lengths, 1 and 3"),
        ("trapezoid(gap)", "no finite value"),
        ("trapezoid(q[3:])", "no finite value"),
    ],
)
def test_an_array_that_does_not_fit_fails_the_evaluation(text, words):
    assert words in judged({"y": text}, {"q": np.array([3.0, 1, 2]), "gap": np.array([1, np.nan, 2])})[1]


def test_one_bad_design_leaves_the_others_their_values():
    values = {"s": np.array([[0.0, 2], [2, 0]]), "i": np.array([1.0, 2])}
    for text in ("interp(1, s, [1, 3])", "s[i]"):
        np.testing.assert_array_equal(program.evaluate(Formula("f", text).steps, values), [2, np.nan])


@pytest.mark.parametrize(
    ("text", "words"),
    [("q[:a]", "not on 'a'"), ("q[:int(r)]", "not on 'r'"), ("q[1, 2]", "one index"), ("a * [1, 2][2]", "index 2")],
)
def test_refused_at_once(text, words):
    with pytest.raises(StudyError, match=words):
        study_of({"y": text})


def test_a_variable_picks_from_a_list_and_a_constant_bounds_a_slice():
    formulas = {"size": "[4, 6, 10][n]", "head": "sum(sizes[:count])"}
    study = study_of(formulas, {"n": {"range": [0, 2], "type": "int"}}, constants={"sizes": [1, 2, 4], "count": 2})
    inputs = study.decode([0.99])
    assert (repr(inputs["size"]), inputs["head"]) == ("10", 3)

"""Conditional variables in the study, under every optimizer, and in the gest-api generators."""

import numpy as np
import pytest
from gest_api.vocs import VOCS

from orchestrator.config.vocs import read_study
from orchestrator.errors import StudyError
from orchestrator.gest import GENERATORS
from orchestrator.optimizers.common.history import Result
from tests.optimizers.harness import points_of, run
from tests.optimizers.test_contract import QUICK, build

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NESTED = {
    "radius": {"choices": [1, 2, 3], "when": 'shape == "round"'},
    "cutout": {"choices": ["none", "slot"]},
    "shape": {"choices": ["round", "square"], "when": 'cutout == "slot"', "default": "round"},
    "length": {"range": [20, 23], "type": "int", "when": 'shape != "round" or cutout == "none"', "default": 0},
}
DESIGNS = {(2, "none", "round", n) for n in range(20, 24)} | {(2, "slot", "square", n) for n in range(20, 24)}
DESIGNS |= {(radius, "slot", "round", 0) for radius in (1, 2, 3)}


def study_of(variables, formulas=None, **vocs):
    vocs = {"variables": variables, "objectives": dict.fromkeys("fg", "MINIMIZE"), **vocs}
    return read_study({"vocs": vocs, "formulas": formulas})


@pytest.mark.usefixtures("brief_searches")
@pytest.mark.parametrize("name", QUICK)
def test_each_effective_design_is_simulated_once(name):
    study = study_of(NESTED)
    x = points_of(run(build(name, study.space), lambda x: Result(x, np.array([x.sum(), -x[3]])), 30))
    designs = [study.decode(point) for point in x.tolist()]
    assert sorted(tuple(design.values()) for design in designs) == sorted(DESIGNS)
    assert [study.encode(design) for design in designs] == x.tolist()


def test_a_known_constraint_sees_the_default_of_an_inactive_variable():
    variables = {"on": {"choices": [False, True]}, "size": {"range": [2, 4], "when": "on", "default": 0}}
    study = study_of(variables, {"room": "2.5 - size"}, constraints={"room": ["GREATER_THAN", 0]})
    sizes = [study.decode(x)["size"] for x in build("random", study.space).ask(20).tolist()]
    assert sizes.count(0) == 1 and all(2 <= size <= 2.5 for size in sizes if size)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"when": "b > 0"}, "in the cycle"),
        ({"when": "a > 0"}, "in the cycle a -> a"),
        ({"when": "stress > 0"}, "a.when: 'stress' is not a variable or a constant"),
        ({"when": "kind == 'slott'"}, "'slott', which is not one of the choices"),
        ({"when": "kind > 1"}, "'kind' is text"),
        ({"when": "kind = 1"}, "a.when: This is not a valid expression"),
        ({"when": True}, "must be a formula"),
        ({"default": 0}, "needs a `when`"),
    ],
)
def test_a_bad_condition_is_refused(entry, message):
    variables = {"kind": {"choices": ["slot"]}, "a": {"range": [0, 1]} | entry, "b": {"range": [0, 1], "when": "a > 0"}}
    with pytest.raises(StudyError, match=message):
        study_of(variables)


def test_a_generator_takes_conditions():
    vocs = VOCS(variables={"kind": {"x", "y"}, "size": [0, 4]}, objectives={"f": "MINIMIZE"})
    generator = GENERATORS["random"](vocs, seed=0, when={"size": "kind == 'y'"})
    generator.ingest([{"kind": "x", "size": float("nan"), "f": 1.0}])
    assert {point["kind"] for point in generator.suggest(12)} == {"y"}

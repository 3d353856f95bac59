"""`check --at` beside the recorded result."""

import re

import pytest

from orchestrator.api.comparison import compare
from orchestrator.api.vary import Result
from orchestrator.archive.evaluation import Evaluation
from orchestrator.study import Objective, Study, Variable
from tests.simulators.harness import write
from tests.support import journalled

NOISY = """
    from simulators import Simulator

    class Noisy(Simulator):
        def __init__(self, context, *, load: float = 1.0):
            super().__init__(context)
            self.load = load

        def evaluate(self, inputs, workdir):
            return {"f": self.seed * inputs["mesh"], "wave": [self.load, 0], "folder": str(workdir)}
"""
STUDY = """
    defaults: [{simulator: noisy}, {optimizer: random}, {cluster: processes}]
    vocs: {variables: {x: [0, 1]}, constants: {mesh: 2}, objectives: {f: MINIMIZE, top: MINIMIZE}}
    formulas: {top: min(wave)}
    fidelity: {coarse: {constants: {mesh: 1}, cost: 0.5}, fine: {cost: 1}}
"""


def test_an_evaluation_is_repeated_with_its_own_seed_and_level_and_a_difference_is_no_failure(cli, tmp_path):
    write(tmp_path, {"noisy.py": NOISY, "conf/simulator/noisy.yaml": "_target_: noisy.py:Noisy", "study.yaml": STUDY})
    cli("run", "study.yaml", "budget=2", "workers=1", "run_dir=run")
    row = [row for row in journalled("run") if not row.get("level")][-1]
    assert row["id"] > 0
    out = cli("check", "--at", f"run:{row['id']}", "simulator.load=1.00001").out
    assert "recorded result at the level coarse" in out
    assert re.search(rf"\n  f +{row['outputs']['f']} +{row['outputs']['f']}\n", out)
    assert "The results differ by more than one part in a million, in wave." in out


@pytest.mark.parametrize(
    ("recorded", "error", "verdict"),
    [
        ({"f": 1.0000005e-12, "g": 2, "h": 4, "note": "then"}, "", "agree .* that the study uses.$"),
        ({"f": 1.000002e-12, "g": 2, "h": 4}, "", "differ .*, in f.$"),
        ({"f": 1e-12, "g": None, "h": 5}, "", "differ .*, in h.$"),
        ({"f": 1e-12, "h": 4}, "", "agree .*, except g, which the run did not record.$"),
        ({}, "", "cannot be compared"),
        ({}, "no licence", "differ: this evaluation succeeded. The recorded one failed with: no licence.$"),
    ],
)
def test_the_outputs_that_the_study_uses_decide(tmp_path, recorded, error, verdict):
    study = Study((Variable("x"),), (Objective("f"), Objective("h")), formulas={"h": "2 * g"})
    row = Evaluation(0, [0], {"x": 0}, recorded, "failed" if error else "ok", error)
    new = Result({"x": 0}, {"f": 1e-12, "g": 2.0, "h": 4.0, "note": "now"})
    assert re.search(verdict, compare(study, tmp_path, row, new).verdict)

"""Results outside the space, with fidelity levels and with a generator. test_contract.py has the plain optimizers."""

import json

import numpy as np
import pytest

from orchestrator.gest.optimizer import Gest
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Axis, Space
from orchestrator.optimizers.fidelity import with_levels
from orchestrator.optimizers.nsga2 import NSGA2
from tests.optimizers.harness import bowls
from tests.simulators.harness import write

SPACE = Space((Axis(), Axis(), Axis(4)), 2)
INSIDE = SPACE.snap(np.random.default_rng(0).random((9, 3)))
OUTSIDE = INSIDE + np.resize([[1, 0, 0], [0, 0, 0.1], [0, -1e9, 0]], (9, 3))
ECHO = """
    import json

    class Echo:
        def __init__(self, vocs):
            pass

        def suggest(self, num_points):
            return [{"x1": 0.5, "x2": 0.5, "x3": 1}]

        def ingest(self, results):
            print(json.dumps([row["x1"] for row in results]))
"""


@pytest.mark.parametrize("algorithm", [Auto, NSGA2])
def test_none_is_promoted_or_paired(algorithm):
    optimizer = with_levels(algorithm, Setup(SPACE, 0, 10), {"n_initial": 4}, 2)
    told = [(x, 0, 0) for x in INSIDE] + [(x, 1, 0) for x in INSIDE[:3]]
    told += [(x, 0, -3) for x in OUTSIDE[:6]] + [(x, 1, -3) for x in OUTSIDE[4:8]]
    optimizer.tell([Result(np.append(x, level), bowls(x).f + lead) for x, level, lead in told])
    optimizer.add_pending([np.append(OUTSIDE[0], 1)])
    optimizer.guide(account={"budget": 20, "costs": [0.1, 1], "counts": [59, 7]})
    points = optimizer.ask(3)
    np.testing.assert_array_equal(points[:, :3], SPACE.snap(points[:, :3]))
    assert any(x[3] == 1 and x[:3] in INSIDE.tolist() for x in points.tolist())
    assert [level.history.n_outside for level in optimizer.by_level] == [4, 3]


def test_auto_takes_them_for_most_of_its_initial_design():
    optimizer = Auto(Setup(SPACE, 0, 100), n_initial=8)
    optimizer.tell([bowls(x) for x in OUTSIDE])
    assert optimizer.next_batch() == len(optimizer.ask(4)) == 4
    assert optimizer._design_left() == 0


def test_a_generator_is_not_told_of_them(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"echo.py": ECHO})
    optimizer = Gest(Setup(SPACE, 0, 10), generator="echo.py:Echo", n_initial=0)
    optimizer.tell([*map(bowls, [*OUTSIDE[1:], *INSIDE]), Result(OUTSIDE[0], None)])
    assert optimizer.ask(1).tolist() == [[0.5, 0.5, 0.375]]
    assert json.loads(capsys.readouterr().out) == INSIDE[:, 0].tolist()

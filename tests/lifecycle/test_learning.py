"""What `auto` learns from in a real run: saved arrays, priors, and results that lack an output."""

import json

import numpy as np

from orchestrator.archive import checkpoint
from orchestrator.archive.state import RunState
from orchestrator.engine.model import OptimizerLog
from tests.support import write_study

VOCS = """
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {misfit: MINIMIZE}
  constants: {load: 1, shift: 0}
formulas:
  misfit: sum((wave - [0.3, 0.8, 0.24] - shift) ** 2)
"""
BODY = 'return {"wave": [a, inputs["load"] * b, a * b]} | ({"late": a} if call > 3 else {})'


def told(run):
    return OptimizerLog.of(RunState.read(run), run, None).results.by_id()


def test_auto_matches_a_curve_from_its_saved_arrays_and_again_after_a_change_of_the_physics(cli, tmp_path):
    cli("run", write_study(tmp_path, BODY, VOCS, optimizer="auto", mode="sync", budget=10), "optimizer.batch_size=2")
    assert json.loads(cli("front", "run", "--format", "json").out)[0]["misfit"] < 1e-4
    cli("resume", "run", "vocs.constants.load=1.1", "budget=15")
    saved = checkpoint.decode((tmp_path / "run" / checkpoint.NAME).read_bytes())["optimizer"]["history"]
    assert len(saved["related"]["rows"]) == 10
    (best,) = json.loads(cli("front", "run", "--format", "json").out)
    assert best["id"] >= 10 and abs(best["b"] - 0.731) < 0.02  # by scipy.optimize.least_squares


def test_each_standing_reaches_the_optimizer_as_what_it_is(cli, tmp_path):
    run = tmp_path / "run"
    cli("run", write_study(tmp_path, BODY, VOCS))
    cli("exclude", run, "5")
    cli("resume", run, "vocs.constraints={late: [LESS_THAN, 2]}")
    results = told(run)
    assert [(r.source, r.is_related) for r in results] == [(0, True)] * 3 + [(0, False)] * 2
    for result in results:
        a, b = result.x
        np.testing.assert_allclose(result.terms[0], [a, b, a * b])
        assert np.isfinite(result.f[0]) and np.isnan(result.g[0]) == result.is_related

    cli("resume", run, "vocs.constants.load=2", "budget=8")
    cli("resume", run, "vocs.constants.load=3")
    sources = [result.source for result in told(run)]
    assert 0 not in sources and sources == [sources[0]] * 5 + [sources[5]] * 2 and sources[0] != sources[5]

"""Round-off decides nothing about the front, and a real small difference does."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orchestrator
from orchestrator.analysis.indicators import non_dominated
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.front import Front
from orchestrator.config.vocs import read_vocs
from tests.reporting.test_report import words, written
from tests.support import fabricate, write_study

ROUND_OFF = [(0.3, 0.1 + 0.2), (1 - 1e-15, 1.0), (-7e-20 - 1e-34, -7e-20), (0.3 - 0.1 - 0.2, 0.0), (0.0, 2.0**-52)]
REAL = [(1.3e9, 1.3e9 + 1), (1e-20, 2e-20), (0.0, 1e-20), (1e-16, 3e-16), (1e15, 1e15 + 1), (1.0, 1 + 1e-12)]


@pytest.mark.parametrize(("better", "worse"), ROUND_OFF + REAL)
def test_only_a_real_lead_keeps_a_design_on_the_front(better, worse):
    assert better < worse
    f = np.array([[better, 2.0], [worse, 1.0], [1e16, 0.0]])
    assert non_dominated(f).tolist() == [(better, worse) in REAL, True, True]


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=12))
def test_the_front_is_the_same_however_the_results_come_in(steps):
    study = read_vocs({"variables": {"a": [0, 1]}, "objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}})
    outputs = [{"f": 1 + 3e-14 * i, "g": 1 + 3e-14 * j} for i, j in steps]
    rows = [Evaluation(id, [0.0], {}, found, "ok") for id, found in enumerate(outputs)]
    growing = Front(study)
    for row in reversed(rows):
        growing.add([row])
    assert {row.id for row in growing.members} == {row.id for row in Front(study, rows).members} != set()


def test_every_view_shows_the_same_front_in_few_digits(cli, tmp_path):
    scores = [(0.7, 5.0), (0.7 + 1e-15, 2.0), (1.23456789, 1.0)]
    results = [([i / 4, 0.5], {"f": f, "g": g, "h": 1 / 3 + i * 1e-15}) for i, (f, g) in enumerate(scores)]
    run = fabricate(write_study(tmp_path), results)
    _, *rows = (line.split() for line in cli("front", run).out.splitlines())
    assert [(row[0], row[4], row[6]) for row in rows] == [("1", "0.7", "0.33333"), ("2", "1.2346", "0.33333")]
    assert json.loads(cli("status", run, "--json").out)["front"] == 2
    assert orchestrator.Run(run).front()["id"].tolist() == [1, 2]
    assert "The front has 2 designs" in words(written(run))
    assert "1.2346 " in cli("export", run, "--format", "table").out

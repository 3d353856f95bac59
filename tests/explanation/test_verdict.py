"""The quality of a model, in words."""

import pytest

from orchestrator.explanation.predictor import Quality
from orchestrator.explanation.verdict import verdict


@pytest.mark.parametrize(("ids", "start"), [([0, 1], "Cannot tell"), (list(range(6)), "The model is good")])
def test_every_tested_model_counts_its_priors(ids, start):
    said = verdict(Quality(results=6, r2=0.95, coverage=1, tests=11, ids=ids, others=22))
    assert said.startswith(start)
    assert "11 of 11 tests. Besides its 6 results, it has learnt from 22 others" in said

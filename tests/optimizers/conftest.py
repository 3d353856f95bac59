import pytest

# Counts of iterations that no setting reaches.
_BRIEF = {
    "auto.models.ITERATIONS": 4,
    "auto.outputs.ITERATIONS": 4,
    "auto.searches._POOL": 48,
    "auto.searches._STEPS": 3,
    "auto.searches._STEPS_FOR_FORMULAS": 3,
    "auto.thompson._GENERATIONS": 2,
    "auto.thompson._STEPS": 3,
    "common.output_models._ITERATIONS": 5,
}


@pytest.fixture
def brief_searches(monkeypatch):
    """Every step of a proposal is still made, with fewer iterations. For tests that ask for no precision."""
    for name, count in _BRIEF.items():
        monkeypatch.setattr(f"orchestrator.optimizers.{name}", count)

import orchestrator
from orchestrator.archive.state import RunState


def test_random_failures_follow_the_seed_and_a_retry_can_succeed(tmp_path):
    def attempts(workers):
        settings = "simulator=analytic simulator.failure_rate=0.5 optimizer=random budget=12 retries=20 seed=3"
        settings += " cluster=processes"
        run = orchestrator.run(None, *settings.split(), f"workers={workers}", f"run_dir={tmp_path / str(workers)}")
        assert run.status().ok == 12
        return {id: row.attempts for id, row in RunState.read(run.path).evaluations.items()}

    assert (first := attempts(1)) == attempts(2)
    assert max(first.values()) > 1

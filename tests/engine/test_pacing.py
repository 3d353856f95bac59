import pytest

from orchestrator.engine.pacing import Pacing, Throughput


@pytest.mark.parametrize(
    ("simulation", "ask", "outstanding", "wanted"),
    [(1800, 1, 16, 0), (1800, 1, 15, 1), (12, 0.3, 16, 2), (1, 0.9, 16, 16), (0.01, 1, 31, 80), (0.01, 1, 32, 0)],
    ids=["late", "for a free worker", "ahead", "one a worker at most", "a whole batch", "not while there is stock"],
)
def test_how_many_to_ask_for(simulation, ask, outstanding, wanted):
    pacing = Pacing()
    assert pacing.wanted(workers=16, outstanding=[0]) == 16
    pacing.simulated(simulation)
    pacing.asked(ask, next_batch=80)
    assert pacing.wanted(16, [outstanding]) == wanted


@pytest.mark.parametrize(
    ("workers", "times", "now", "each"),
    [
        (4, [8] * 4, 8, 2),
        (4, [8], 8, 2),
        (4, [8] * 4 + [16], 16, 2),
        (200, range(2, 42, 2), 40, 2),
        (1, [*range(1, 101), *range(105, 255, 5)], 250, 5),
        (1, [2, 4], 62, 30),
    ],
    ids=["a round", "its first result", "a round and one", "a narrow queue", "a slower model", "a stall"],
)
def test_the_time_left_follows_the_pace_of_the_results(workers, times, now, each):
    throughput = Throughput()
    throughput.submitted(0)
    for time in times:
        throughput.finished(time, cost=0.5)
    assert throughput.seconds_left(5, workers, now) == pytest.approx(10 * each)

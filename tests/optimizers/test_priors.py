"""Results that can only teach the model: priors, and those that lack an output."""

from dataclasses import replace

import numpy as np
import pytest

from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import History, Result
from orchestrator.optimizers.common.space import Space
from orchestrator.optimizers.fidelity import with_levels
from tests.optimizers.harness import points_of, run, through_checkpoint
from tests.optimizers.test_fidelity import drive, truth
from tests.surrogates.pretend_gpu import PretendGpu

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SPACE = Space.continuous(6, 1)
BEST = np.array([0.2, 0.8, 0.3, 0.7, 0.15, 0.9])
OLD = np.random.default_rng(0).random((60, 6))


def bowl(x, centre=BEST):
    return Result(x, np.array([np.square(x - centre) @ np.arange(1, 7)]))


def best_after(n, related):
    optimizer = Auto(Setup(SPACE, 0, 40))
    optimizer.tell_related(related)
    return min(result.f[0] for result in run(optimizer, bowl, n, batch=None))


def test_a_prior_with_another_scale_offset_and_optimum_leads_near_the_true_one_at_once():
    prior = [Result(x, 5 + 1.5 * bowl(x, BEST + 0.02).f, source=7) for x in OLD]
    assert best_after(8, prior) < best_after(8, []) / 5


@pytest.mark.slow
def test_a_misleading_prior_is_overcome():
    prior = [Result(x, np.sin(9 * x[:1]) + bowl(x, 1 - BEST).f, source=7) for x in OLD]
    assert best_after(24, prior) < 0.1  # of 2.5 at the centre


def test_results_that_lack_a_new_constraint_teach_the_objective():
    optimizer = Auto(Setup(Space.continuous(6, 1, 1), 0, 40))
    optimizer.tell_related([replace(bowl(x), g=np.full(1, np.nan)) for x in OLD])
    results = run(optimizer, lambda x: replace(bowl(x), g=x[:1] - 0.9), 8, batch=None)
    assert np.abs(points_of(results) - BEST).max(axis=1).min() < 0.03


def test_a_design_of_a_prior_is_on_no_front_and_may_be_simulated_again():
    history = History(SPACE)
    history.add_related([Result(x, bowl(x).f, source=7) for x in OLD])
    assert (len(history), len(history.with_outside()[0]), len(history.untried(OLD))) == (0, 0, 60)


def test_of_many_priors_the_best_are_kept():
    history, x = History(SPACE), np.random.default_rng(1).random((3000, 6))
    history.add_related([Result(point, bowl(point).f, source=7) for point in x])
    kept = np.sort(history.related.first(100)[1][:, 0])
    np.testing.assert_array_equal(kept[:50], np.sort([bowl(point).f[0] for point in x])[:50])
    assert kept[-1] > 3 and len(history.related) == 1000


@pytest.mark.usefixtures("brief_searches")
@pytest.mark.parametrize("n", [2, 17])
def test_five_sources_survive_a_checkpoint_and_a_move_to_the_gpu(n):
    optimizer, restored = (Auto(Setup(SPACE, 0, 40, device)) for device in ("cpu", "cuda"))
    optimizer.tell_related([Result(x, bowl(x).f + i % 5, source=1 + i % 5) for i, x in enumerate(OLD[:30])])
    run(optimizer, bowl, 6, batch=None)
    restored.load_state_dict(through_checkpoint(optimizer.state_dict()))
    with PretendGpu():
        np.testing.assert_allclose(restored.ask(n), optimizer.ask(n))


@pytest.mark.usefixtures("brief_searches")
def test_priors_reach_the_search_of_a_study_with_levels():
    optimizer = with_levels(Auto, Setup(Space.continuous(2, 2, 1), 0, 6), {}, 2)
    optimizer.tell_related([Result(np.append(x, 1), *truth(x), source=7) for x in OLD[:30, :2]])
    drive(optimizer, truth, 6, 0.2)
    models = [level["models"]["banks"]["outputs"] for level in optimizer.state_dict()["by_level"]]
    assert [model["layout"]["sources"] for model in models] == [[7], [-1, 7]]


def test_the_designs_of_a_prior_come_first_and_its_best_one_starts_the_search():
    optimizer = Auto(Setup(SPACE, 0, 40))
    optimizer.tell_related([Result(x, 2 + bowl(x).f, source=7) for x in OLD])
    first = optimizer.ask(6)  # more than the initial design, as for six workers
    assert len(optimizer.history.untried(OLD)) == len(OLD) - 6
    best = OLD[np.argmin([bowl(x).f[0] for x in OLD])]
    assert np.array_equal(first[0], best)

    optimizer = Auto(Setup(SPACE, 0, 40))
    optimizer.tell_related([Result(x, 2 + bowl(x).f, source=7) for x in OLD])
    optimizer.tell([bowl(x) for x in first[1:]])
    assert best.tolist() in optimizer.posterior()[1].parents.tolist()

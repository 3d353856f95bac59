"""The optimizers with fidelity levels, on arrays."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

from orchestrator.archive import checkpoint
from orchestrator.bench.levels import located_batches
from orchestrator.config.compose import Source
from orchestrator.engine.model import OptimizerSpec
from orchestrator.gest import GENERATORS
from orchestrator.lifecycle.plan import make_plan
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.auto.training_data import select_training_data
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import History, Result
from orchestrator.optimizers.common.selection import Population
from orchestrator.optimizers.common.space import Axis, Space
from orchestrator.optimizers.fidelity import with_levels
from orchestrator.optimizers.fidelity.account import Account
from orchestrator.optimizers.fidelity.ladder import by_hypervolume
from orchestrator.optimizers.nsga2 import NSGA2


def truth(x):
    return np.array([x[0], 1 - x[0] + 4 * (x[1] - 0.3) ** 2]), np.array([0.25 - x[0]])


def drive(optimizer, cheap, budget, cost, in_flight=None):
    """The points in the order of finishing. A level fails where its function gives None."""
    done = []
    for batch in located_batches(optimizer, optimizer.ask, budget, [cost, 1], in_flight):
        optimizer.tell([Result(x, *((truth if x[-1] else cheap)(x) or [None])) for x in batch])
        done += batch.tolist()
    return np.array(done)


def auto(budget, space=Space.continuous(2, 2, 1)):  # noqa: B008
    return with_levels(Auto, Setup(space, 0, budget), {}, 2)


@pytest.mark.slow
def test_auto_finds_the_true_optimum_and_limit_where_the_cheap_level_has_others():
    def cheap(x):
        return 1000 * np.array([x[0], 2 - x[0] + 4 * (x[1] - 0.45) ** 2]), np.array([0.05 - x[0]])

    done = drive(auto(20), cheap, 20, 0.1)
    late = done[done[:, -1] == 1][-6:]
    assert (np.abs(late[:, 1] - 0.3) < 0.02).sum() >= 5 and (late[:, 0] >= 0.25).sum() >= 5
    assert np.flatnonzero(done[:, -1])[0] < len(done) / 3, "a run that is stopped early has true results"


@pytest.mark.parametrize("cheap", [lambda x: (np.sin(40 * x[:2] + 9 * x[1::-1]), np.zeros(1)), lambda x: None])
@pytest.mark.slow
def test_auto_stops_paying_for_a_level_that_misleads_or_fails(cheap):
    done = drive(auto(30), cheap, 30, 0.1)
    assert (done[:, -1] == 1).sum() >= 24, "21 with a useful level"
    assert done[-10:, -1].all()


@pytest.mark.usefixtures("brief_searches")
def test_a_checkpoint_restores_the_very_points():
    def step(optimizer, counts):
        optimizer.guide(account={"budget": 20, "costs": [0.1, 1], "counts": counts})
        x = optimizer.ask(2)
        optimizer.tell([Result(row, *truth(row + 0.1 * (1 - row[-1]))) for row in x])
        return x

    first, second, counts = auto(20), auto(20), Counter()
    for _ in range(5):
        counts.update(step(first, [counts[0], counts[1]])[:, -1])
    second.load_state_dict(checkpoint.decode(checkpoint.encode(first.state_dict())))
    for _ in range(2):
        x = step(first, [counts[0], counts[1]])
        assert np.array_equal(x, step(second, [counts[0], counts[1]]))
        counts.update(x[:, -1])


@pytest.mark.parametrize("name", sorted(GENERATORS.keys() - {"auto"}))
def test_every_optimizer_takes_levels(name):
    plan = make_plan(Source(None, [f"optimizer={name}", "fidelity={coarse: {}, fine: {}}"]))
    optimizer = OptimizerSpec.of(plan.config).build(Setup(Space.continuous(2, 2, 1), 0, 10), plan.context)
    done = drive(optimizer, truth, 10, 0.2, in_flight=2)
    assert Counter(done[:, -1]) == {0: 15, 1: 7}
    assert {tuple(x[:2]) for x in done[15:17]} <= {tuple(x[:2]) for x in done[:15]}


@pytest.mark.usefixtures("brief_searches")
def test_a_small_space_is_spent_at_the_last_level():
    for algorithm in (Auto, NSGA2):
        optimizer, seen = with_levels(algorithm, Setup(Space((Axis(3), Axis(2)), 2, 1), 0, 30), {}, 2), []
        while len(x := optimizer.ask(2)):
            optimizer.tell([Result(row, *truth(row)) for row in x])
            seen += map(tuple, x)
        assert len(seen) == len(set(seen)) and sum(row[-1] for row in seen) == 6


def test_promotion_takes_the_greatest_gain_of_hypervolume_first():
    f = np.array([[0.1, 0.9], [0.5, 0.5], [0.45, 0.56], [0.8, 0.1], [0.6, 0.6]])
    # To (1, 1), the second gives 0.25. The fourth then adds 0.08, the first 0.04, and the third 0.022.
    assert by_hypervolume(f, f[:0], np.ones(2), 5, np.random.default_rng(0)) == [1, 3, 0, 2, 4]


@given(st.integers(1, 5000), st.lists(st.floats(0.001, 1), min_size=1, max_size=4))
def test_the_cheap_levels_leave_most_of_the_budget_to_the_last(budget, costs):
    account = Account(budget, [*sorted(costs), 1], [0] * (len(costs) + 1))
    assert account.planned >= max(0.7 * budget - 0.71, 1) - 1e-6


def test_after_a_fault_no_point_is_given_twice():
    optimizer = auto(20)
    first = optimizer.ask(2)
    assert not {tuple(x) for x in first} & {tuple(x) for x in optimizer.ask_at_random(2)}


def finest_level_after(x, cheap, true):
    """The last level's optimizer, once all of `x` have these cheap values and its first rows these true ones."""
    optimizer = auto(30, Space.continuous(x.shape[1], 1))
    levels = enumerate([cheap, true])
    optimizer.tell(
        [Result(np.append(row, k), np.array([y])) for k, ys in levels for row, y in zip(x, ys, strict=False)]
    )
    optimizer.guide(account={"budget": 30, "costs": [0.1, 1], "counts": [len(cheap), len(true)]})
    optimizer.ask(1)
    return optimizer.by_level[-1]


def test_a_few_noisy_pairs_in_many_variables_do_not_reorder_the_cheap_results():
    rng = np.random.default_rng(0)
    x = rng.random((100, 20))
    cheap = 1 + np.square(x - 0.3).sum(axis=1)
    posterior, _ = finest_level_after(x, cheap, 2 * cheap[:14] + 0.2 * rng.standard_normal(14)).posterior()
    assert spearmanr(posterior.outputs.estimates(x)[:, 0], cheap).statistic > 0.98


def test_a_level_stays_useful_when_its_few_pairs_crowd():
    rng = np.random.default_rng(0)
    x = np.vstack([np.repeat(rng.random((6, 16)), 3, axis=0) + 1e-3 * rng.random((18, 16)), rng.random((40, 16))])
    true = np.square(x - 0.3).sum(axis=1)
    cheap = true + 0.3 * true.std() * rng.standard_normal(len(x))
    assert finest_level_after(x, cheap, true[:18]).correlation(-1) > 0.9


def test_penalty_values_at_either_level_do_not_hide_how_the_levels_relate():
    x = np.random.default_rng(1).random((80, 4))
    cheap = 1 + np.square(np.sin(3 * x).sum(axis=1))
    true = cheap + np.sin(x[:, 0])
    told = true[:20].copy()
    told[3] = cheap[5] = 1e30
    posterior, _ = finest_level_after(x, cheap, told).posterior()
    assert np.median(np.abs(posterior.outputs.estimates(x[20:])[:, 0] - true[20:])) < 0.02 * true[20:].std()


def test_among_many_cheap_results_those_of_the_true_designs_stay_in_the_training_data():
    history, x = History(Space.continuous(2, 2)), np.random.default_rng(0).random((900, 2))
    history.add_related([Result(row, row, source=-1) for row in x])
    history.add([Result(row, row) for row in x[:30]])
    samples = select_training_data(history, Population(10), np.random.default_rng(0), np.full(2, np.inf)).samples
    tuned_on = samples.thinned(300)
    assert {tuple(row) for row in x[:30]} <= {tuple(row) for row in tuned_on.x[tuned_on.sources == -1]}

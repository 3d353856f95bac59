import numpy as np
import pytest
from scipy.stats import qmc

from orchestrator.optimizers.base import latin_hypercube


@pytest.mark.parametrize(("n", "n_var", "seed"), [(1, 1, 0), (8, 3, 1), (300, 50, 2**63 - 1)])
def test_the_latin_hypercube_is_scipys_which_released_runs_drew(n, n_var, seed):
    np.testing.assert_array_equal(latin_hypercube(n, n_var, seed), qmc.LatinHypercube(n_var, rng=seed).random(n))

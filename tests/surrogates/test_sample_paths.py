import numpy as np
import torch

from orchestrator.surrogates.gaussian_process import GaussianProcess, Posterior
from orchestrator.surrogates.sample_paths import SamplePaths
from orchestrator.surrogates.structured_kernel import StructuredKernel


def test_paths_have_the_mean_and_variance_of_the_posterior_also_around_pending_points():
    rng = np.random.default_rng(0)
    x, unseen = rng.random((15, 3)), torch.tensor(rng.random((8, 3)))
    gp = GaussianProcess(StructuredKernel(3), 2)
    gp.theta[0, -4:-1] = 2, -2, 1  # the bends
    posterior = Posterior(gp, x, np.sin(4 * x[:, :2] + x[:, 1:]))
    posterior.condition_on_pending(unseen[:2])
    mean, variance = posterior(unseen)
    values = torch.cat([SamplePaths(posterior, rng, np.ones((2, 100))).everywhere(unseen) for _ in range(30)])
    assert ((values.mean(0) - mean).abs() < 0.1 * variance.sqrt()).all()
    np.testing.assert_allclose(values.var(0), variance, rtol=0.2)

    paths = SamplePaths(posterior, rng, np.tile(np.arange(8.0), (2, 1)))
    np.testing.assert_allclose(paths.each(unseen), paths.everywhere(unseen).diagonal().T, atol=1e-9)
    np.testing.assert_allclose(paths.everywhere(unseen)[0], mean, atol=1e-9)

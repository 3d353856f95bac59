import numpy as np
import pytest
import torch
from sklearn.gaussian_process.kernels import Matern

from orchestrator.surrogates.gaussian_process import GaussianProcess, Posterior
from orchestrator.surrogates.structured_kernel import GLOBAL_TERMS, LENGTH, MATERN, OFF, WAVES, StructuredKernel
from orchestrator.surrogates.warped_gp import WarpedGP
from orchestrator.surrogates.warping import WarpTensors, candidate_warps, power_warps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

KERNEL = StructuredKernel(3)
X, UNSEEN = np.random.default_rng(0).random((2, 30, 3))


def expanded(x):
    return KERNEL.features(torch.tensor(x))


def covariance(theta, a, b):
    return KERNEL.covariance(KERNEL.scales(theta), a, b)


def test_the_matern_part_is_that_of_scikit_learn():
    theta = KERNEL.start()
    theta[: WAVES + 1] = -100
    theta[MATERN], theta[LENGTH : LENGTH + 4] = 0, np.log([0.5, 1, 2, 3])
    ours = covariance(torch.tensor(theta), expanded(X), expanded(UNSEEN))
    np.testing.assert_allclose(ours - 1, Matern([0.5, 1, 1.5], nu=2.5)(X, UNSEEN), atol=1e-12)


def test_a_bend_warps_its_input_within_the_cube_and_shifts_it_outside():
    theta = KERNEL.start()
    theta[: WAVES + 1], theta[MATERN], theta[LENGTH], theta[-3] = -100, 0, 0, np.arctanh(0.8)
    x = np.column_stack([[-1, 0, 0.25, 0.5, 1, 3], X[:6, 1:]])
    warped = np.column_stack([[-0.8, 0.2, 0.3, 0.5, 1.2, 3.2], X[:6, 1:]])
    ours = covariance(torch.tensor(theta), expanded(x), expanded(x))
    np.testing.assert_allclose(ours - 1, Matern(nu=2.5)(warped), atol=1e-12)


def test_the_bend_is_learnt_towards_the_end_at_which_an_output_changes_fast():
    x = np.random.default_rng(0).random((60, 3))
    gp = WarpedGP(KERNEL, 1, "cpu")
    gp.theta[:, GLOBAL_TERMS] = OFF
    gp.tune(x, np.sin(4 * x[:, :1] ** 3 + 4 * (1 - x[:, 1:2]) ** 3), 40)
    assert gp.theta[0, -4] > 0.3 and gp.theta[0, -3] < -0.3


def test_a_checkpoint_without_bends_keeps_its_other_hyperparameters():
    old, gp = np.arange(30.0).reshape(2, 15), WarpedGP(KERNEL, 2, "cpu")
    gp.load_state_dict({"theta": old, "warps": np.tile([0.0, 1, 1], (2, 1))})
    np.testing.assert_array_equal(gp.theta, np.hstack([old[:, :-1], np.zeros((2, 3)), old[:, -1:]]))


def test_slopes_are_right_also_where_two_points_coincide():
    theta, x = torch.tensor(KERNEL.start(), requires_grad=True), torch.tensor(X[:3], requires_grad=True)
    assert torch.autograd.gradcheck(lambda t, x: covariance(t, KERNEL.features(x), expanded(X[:4])), (theta, x))
    np.testing.assert_allclose(
        KERNEL.variance(KERNEL.scales(theta), expanded(X)).detach(),
        covariance(theta, expanded(X), expanded(X)).diag().detach(),
    )


def test_residuals_are_those_of_leaving_each_point_out():
    y = np.sin(5 * X[:, :2])
    posterior = Posterior(gp := WarpedGP(KERNEL, 2, "cpu"), X, y)
    gram = covariance(torch.tensor(gp.theta[0, :-1]), expanded(X), expanded(X)).numpy()
    gram += np.exp(gp.theta[0, -1]) * np.eye(len(X))
    scores = posterior.scores(y)
    for left_out, rest in enumerate(~np.eye(len(X), dtype=bool)):
        guess = gram[left_out, rest] @ np.linalg.solve(gram[rest][:, rest], scores[rest])
        np.testing.assert_allclose(posterior.residuals()[left_out], scores[left_out] - guess, atol=1e-9)


def test_a_batch_predicts_by_the_textbook_formulas_with_pending_points_too():
    y = np.column_stack([np.sin(5 * X).sum(axis=1), X[:, 0] * X[:, 1]])
    gp = WarpedGP(KERNEL, 2, "cpu")
    gp.theta += np.random.default_rng(0).normal(0, 0.5, gp.theta.shape)
    posterior = Posterior(gp, X, y)
    posterior.condition_on_pending(torch.tensor(UNSEEN[:2]))
    posterior.condition_on_pending(torch.tensor(UNSEEN[2:5]))
    mean, variance = posterior(torch.tensor(UNSEEN))
    for j, theta in enumerate(gp.theta):
        inputs, n = expanded(np.vstack([X, UNSEEN[:5]])), len(X)
        gram, cross, prior = (
            covariance(torch.tensor(theta[:-1]), a, b).numpy()
            for a, b in ((inputs, inputs), (expanded(UNSEEN), inputs), (expanded(UNSEEN), expanded(UNSEEN)))
        )
        gram += np.exp(theta[-1]) * np.eye(len(gram))
        np.testing.assert_allclose(mean[:, j], cross[:, :n] @ np.linalg.solve(gram[:n, :n], posterior.scores(y)[:, j]))
        np.testing.assert_allclose(variance[:, j], np.diag(prior - cross @ np.linalg.solve(gram, cross.T)))


def test_a_rotated_quadratic_is_left_unwarped_and_an_exponential_is_undone():
    def outputs(x):
        quadratic = (((x - 0.4) @ [[1, 2, 0], [-1, 1, 3], [2, 0, 1]]) ** 2).sum(axis=1)
        return np.column_stack([quadratic, 1e-12 * np.exp(x @ [9, -6, 3]), -np.exp(x @ [3, 9, 6])])

    gp = WarpedGP(KERNEL, 3, "cpu")
    for _ in range(2):
        gp.choose_warps(X, outputs(X))
        gp.tune(X, outputs(X), 20)
    assert [warp.power for warp in gp.warps] == [1, 0, 0]
    posterior = Posterior(gp, X, outputs(X))
    np.testing.assert_allclose(posterior.mean(torch.tensor(UNSEEN)), posterior.scores(outputs(UNSEEN)), atol=0.03)


def test_a_floor_whose_values_differ_by_rounding_is_not_stretched():
    x = np.random.default_rng(0).random((60, 3))
    y = (np.maximum(x @ [1, -1, 0.5], 0) + 1e-16 * x[:, 0])[:, None]
    gp = WarpedGP(KERNEL, 1, "cpu")
    for _ in range(2):
        gp.tune(x, y, 20)
        gp.choose_warps(x, y)
    floor, middle, top = gp.warps[0](np.array([0, 0.1, 1]) * y.max())
    assert middle - floor < 0.2 * (top - floor)


def test_every_warp_increases_and_knows_its_slope():
    y = np.geomspace(0.01, 50, 40)
    for warp in candidate_warps(y):
        probe = np.concatenate([-y, y]) * 1.001
        slope = (warp(probe + 1e-7) - warp(probe - 1e-7)) / 2e-7
        np.testing.assert_allclose(np.exp(-warp.log_stretch(warp(probe))), slope, rtol=1e-3)


def test_warps_in_torch_are_those_in_numpy():
    y = np.geomspace(0.01, 50, 40)
    warps = candidate_warps(y) + power_warps(y) + power_warps(y - 1)
    offset, scale = np.linspace(-1, 1, len(warps)), np.linspace(1, 3, len(warps))
    in_torch, values = WarpTensors(warps, offset, scale, "cpu"), torch.tensor(np.append(y, -y)[:, None])
    expected = (np.hstack([warp(values.numpy()) for warp in warps]) - offset) / scale
    np.testing.assert_allclose(in_torch.scores(values), expected, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(in_torch.values(torch.tensor(expected)), values.expand(-1, len(warps)), rtol=1e-6)


def test_outputs_that_share_a_process_are_predicted_as_with_copies_of_it_and_without_their_missing_rows():
    y = np.sin(4 * X @ np.random.default_rng(1).random((3, 4)))
    y[:7, 3] = np.nan
    shared = WarpedGP(KERNEL, [3, 1], "cpu")
    shared.tune(X, y, 10)
    mean, variance = Posterior(shared, X, y)(torch.tensor(UNSEEN))
    for column, process in enumerate([0, 0, 0, 1]):
        alone, rows = WarpedGP(KERNEL, 1, "cpu"), ~np.isnan(y[:, column])
        alone.theta = shared.theta[[process]]
        expected = Posterior(alone, X[rows], y[rows, column, None])(torch.tensor(UNSEEN))
        np.testing.assert_allclose(mean[:, column], expected[0][:, 0], atol=1e-7)
        np.testing.assert_allclose(variance[:, process], expected[1][:, 0], atol=1e-7)


def test_tuning_on_the_device_reaches_the_likelihood_that_scipy_does():
    y = np.column_stack([np.sin(5 * X).sum(axis=1), X[:, 0] * X[:, 1] + 0.05 * UNSEEN[:, 0]])
    by_scipy = GaussianProcess(KERNEL, 2, noise=(1e-7, 1)).tune(X, y, 60)
    np.testing.assert_allclose(WarpedGP(KERNEL, 2, "cpu").tune(X, y, 60), by_scipy, atol=1)


def test_a_related_source_is_used_and_an_unrelated_one_is_not():
    def truth(x):
        return np.sin(6 * x[:, 0]) + np.cos(5 * x[:, 1] + x[:, 2])

    old = np.random.default_rng(1).random((60, 3))
    x = np.column_stack([np.vstack([X[:10], old]), np.repeat([0, 1], [10, 60])])
    sources = 3 + 1.3 * truth(old) + 0.2 * old[:, 2], np.sin(7 * old[:, 2] - 3 * old[:, 0])
    y = np.column_stack([np.append(truth(X[:10]), source) for source in sources])
    gp = WarpedGP(KERNEL, 2, "cpu", n_sources=1)
    gp.fit(x, y, 30, None)
    assert gp.trusted.tolist() == [[True], [False]]
    posterior = gp.posterior(x, y)
    errors = np.abs(
        posterior.mean(torch.tensor(UNSEEN)).numpy() * posterior.scale + posterior.offset - truth(UNSEEN)[:, None]
    )
    assert errors[:, 0].mean() < errors[:, 1].mean() / 3


def test_the_global_terms_are_kept_for_a_quadratic_and_not_for_a_local_bump():
    x = np.random.default_rng(0).random((40, 4))
    y = np.column_stack([((x - 0.4) @ [1, 2, -1, 1]) ** 2, np.exp(-8 * ((x[:, :2] - 0.4) ** 2).sum(axis=1))])
    gp = WarpedGP(StructuredKernel(4), 2, "cpu")
    for outputs, expected in ((y, [True, False]), (y[:, ::-1], [False, True])):  # the second round switches both
        gp.fit(x, outputs, 30, None)
        gp.choose_terms(x, outputs, 30)
        assert (gp.theta[:, GLOBAL_TERMS] > OFF).T.tolist() == [expected] * len(GLOBAL_TERMS)


def test_the_slope_of_an_inverse_warp_agrees_with_finite_differences():
    warps = power_warps(np.array([1.0, 30.0]))
    in_torch = WarpTensors(warps, np.zeros(len(warps)), np.full(len(warps), 2.0), "cpu")
    scores = torch.tensor([[-1.5], [0.0], [0.3], [4.0]], dtype=torch.float64).repeat(1, len(warps))
    assert torch.autograd.gradcheck(in_torch.values, scores.requires_grad_(), atol=1e-8)

"""The fast machinery against a dense textbook Gaussian process."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from mfopt import MFKriging
from mfopt._surrogates.conditioning import Conditioned
from mfopt._surrogates.data import checked_levels
from mfopt._surrogates.kernels import MATERN52, SQUARED_EXPONENTIAL
from mfopt._surrogates.kriging.joint import JointLikelihood
from mfopt._surrogates.kriging.level import Coupling, constant_trend
from mfopt._surrogates.kriging.likelihood import Likelihood
from mfopt._surrogates.kriging.outliers import suspects
from mfopt._surrogates.kriging.posterior import Latent, Posterior, Regression
from mfopt._surrogates.kriging.shapes import ADDITIVE, RIDGED, shaped_correlation

KERNELS = (SQUARED_EXPONENTIAL, MATERN52)
SHAPES = dict.fromkeys(KERNELS, ()) | dict.fromkeys(RIDGED, (1.0, -2.0, 0.5)) | {ADDITIVE: (-1.0,)}


def textbook_kernel(kernel, a, b, lengths, shape=()):
    steps = (a[:, None] - b) / lengths
    if kernel == ADDITIVE:
        # The sum, over all sets of variables but the empty one, of the product of their bells.
        odds, bells = 1 / (np.exp(-shape[0]) - 1), np.exp(-(steps**2) / 2)
        sets = np.array(list(product([False, True], repeat=a.shape[1]))[1:])
        return np.average([bells[..., s].prod(axis=2) for s in sets], 0, odds ** sets.sum(axis=1))
    r = np.linalg.norm(steps, axis=2)
    if kernel in RIDGED:
        kernel, r = RIDGED[kernel], np.hypot(r, (a[:, None] - b) @ shape)
    if kernel == SQUARED_EXPONENTIAL:
        return np.exp(-(r**2) / 2)
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


@pytest.mark.parametrize("seed", range(4))
def test_joint_posterior_of_three_unnested_levels(seed):
    rng = np.random.default_rng(seed)
    xs = [rng.random((n, 2)) for n in (12, 7, 4)]
    ys = [rng.normal(size=len(x)) for x in xs]
    weights = np.tril(rng.normal(size=(3, 3)), -1)
    posterior, latents = Posterior(2), []
    for k in range(3):
        none = np.empty(0)
        regression = Regression(none.astype(int), none, none, constant_trend, np.zeros(1), np.array([0.5]))
        latents.append(Latent(regression, weights[k, :k], KERNELS[k % 2], rng.uniform(0.2, 1, 2), 0.5 + k))
        posterior = posterior.extended(latents[k], xs[k], ys[k], np.full(len(xs[k]), 0.01))

    mixing = np.linalg.inv(np.eye(3) - weights)

    def prior(i, a, j, b):
        parts = [u.variance * textbook_kernel(u.kernel, a, b, u.lengths) + 2 for u in latents]
        return sum(mixing[i, k] * mixing[j, k] * part for k, part in enumerate(parts))

    x = rng.random((6, 2))
    joint = np.block([[prior(i, xs[i], j, xs[j]) for j in range(3)] for i in range(3)]) + 0.01 * np.eye(23)
    cross = [np.hstack([prior(i, x, j, xs[j]) for j in range(3)]) for i in range(3)]
    for i in range(3):
        expected = [prior(i, x, j, x) - cross[i] @ np.linalg.solve(joint, cross[j].T) for j in range(3)]
        mean, variance = posterior.predict(x, i)
        np.testing.assert_allclose(mean, cross[i] @ np.linalg.solve(joint, np.concatenate(ys)), atol=1e-8)
        np.testing.assert_allclose(variance, expected[i].diagonal(), atol=1e-8)
        np.testing.assert_allclose(posterior.covariance(x, np.eye(3)[i]), expected[i], atol=1e-8)
        diagonals = np.array([matrix.diagonal() for matrix in expected]).T
        np.testing.assert_allclose(posterior.level_covariance(x)[:, i], diagonals, atol=1e-8)
    top = mean, variance, expected[2][:2]
    for found, wanted in zip(posterior.against(x[:2])(x), top, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-8)


@pytest.mark.parametrize("kernel", SHAPES)
def test_a_kernel_between_two_sets_of_points(kernel):
    (a, b), lengths = np.random.default_rng(0).random((2, 5, 3)), np.array([0.3, 0.6, 1.2])
    given = kernel, a, b[:4], lengths, SHAPES[kernel]
    np.testing.assert_allclose(shaped_correlation(*given), textbook_kernel(*given))


@pytest.mark.parametrize("ramp", [(), (5.0, -3.0, 1.0, 0.5)])
@pytest.mark.parametrize("kernel", SHAPES)
def test_likelihood_and_its_gradient(kernel, ramp):
    rng = np.random.default_rng(0)
    x, y, regressors = rng.random((12, 3)), rng.normal(size=12), rng.normal(size=(12, 2))
    mean, precision = np.array([1.0, -0.5]), np.array([2.0, 0.3])
    inherited = 0.1 * textbook_kernel(MATERN52, x, x, 0.4)
    likelihood = Likelihood(x, y, regressors, precision, mean, inherited)
    logs = np.concatenate([np.log([0.3, 0.6, 1.2]), SHAPES[kernel], ramp, np.log([0.8, 0.2])])

    def textbook(logs):
        shape = logs[3 : 3 + len(SHAPES[kernel])]
        covariance = np.exp(2 * logs[-2]) * textbook_kernel(kernel, x, x, np.exp(logs[:3]), shape) + inherited
        loudness = 0.01 + 1 / (1 + np.exp((0.5 - x) @ logs[-6:-3] - logs[-3])) if ramp else np.ones(12)
        covariance += np.diag(np.exp(logs[-1]) * loudness) ** 2 + regressors / precision @ regressors.T
        return -multivariate_normal(regressors @ mean, covariance).logpdf(y)

    loss, gradient = likelihood.loss_and_gradient(kernel, logs)
    assert loss + 6 * np.log(2 * np.pi) == pytest.approx(textbook(logs))
    assert likelihood.solve(kernel, logs).loss == loss
    np.testing.assert_allclose(gradient, approx_fprime(logs, textbook, 1e-7), atol=1e-4, rtol=1e-4)


def test_each_value_is_predicted_from_those_before_it():
    rng = np.random.default_rng(0)
    x, y, regressors = rng.random((8, 2)), rng.normal(size=8), rng.normal(size=(8, 2))
    kernel, precision, mean = (
        textbook_kernel(MATERN52, x, x, 0.4),
        np.array([2.0, 0.3]),
        np.array([1.0, -0.5]),
    )
    covariance, residuals = kernel + regressors / precision @ regressors.T, y - regressors @ mean
    found = Conditioned(np.linalg.cholesky(kernel), y, regressors, precision, mean).sequential_errors()
    for k in range(1, 8):
        gain = np.linalg.solve(covariance[:k, :k], covariance[:k, k])
        deviation = np.sqrt(covariance[k, k] - gain @ covariance[:k, k])
        assert found[k] == pytest.approx((residuals[k] - gain @ residuals[:k]) / deviation)


def test_the_joint_likelihood_of_three_levels_and_its_gradient():
    rng = np.random.default_rng(0)
    xs = [rng.random((n, 2)) for n in (14, 9, 7)]
    ys = [(1 + k) * np.sin(5 * x[:, 0]) + k * x[:, 1] + rng.normal(0, 0.1, len(x)) for k, x in enumerate(xs)]
    levels = MFKriging(eval_noise=True)._learn(checked_levels(xs, ys, None))._levels
    assert all(level.model.coupling != Coupling.TILTED and level.kernel in KERNELS for level in levels)
    joint, x, row = JointLikelihood(levels), np.vstack(xs), np.repeat([0, 1, 2], [14, 9, 7])

    def textbook(vector):
        vectors, rho = joint.unpack(vector)
        loadings = np.linalg.inv(np.eye(3) - rho)[row]
        covariance, penalty = 1e6 * (row[:, None] == row), 0.0
        for k, (level, logs) in enumerate(zip(levels, vectors, strict=True)):
            process = np.exp(2 * logs[2]) * textbook_kernel(level.kernel, x, x, np.exp(logs[:2]))
            covariance += np.outer(loadings[:, k], loadings[:, k]) * process
            covariance += np.diag(np.exp(2 * logs[3]) * (row == k))
            prior = level.model.regression
            penalty += 0.5 * prior.precision[:k] @ (rho[k, :k] * prior.spread - prior.mean[:k]) ** 2
            penalty += level.prior.penalty(logs)[0]
        return penalty + 0.5 * (
            joint.y @ np.linalg.solve(covariance, joint.y) + np.linalg.slogdet(covariance)[1]
        )

    vector = joint.start + rng.normal(0, 0.3, len(joint.start))
    loss, gradient = joint.loss_and_gradient(vector)
    assert loss == pytest.approx(textbook(vector), abs=1e-3)
    slopes = [
        (textbook(vector + step) - textbook(vector - step)) / 2e-3 for step in 1e-3 * np.eye(len(vector))
    ]
    np.testing.assert_allclose(gradient, slopes, atol=5e-3, rtol=1e-3)


@pytest.mark.filterwarnings("error")
def test_no_value_is_suspected_from_a_precision_that_rounding_has_spoilt():
    x, y = np.linspace(0, 1, 10)[:, None], np.arange(10.0)
    alpha = np.append(np.full(9, 0.1), 100.0)
    assert suspects(alpha, np.eye(10), x, y).tolist() == [9]
    assert suspects(alpha, np.diag([-1e-9, *[1.0] * 9]), x, y).tolist() == []

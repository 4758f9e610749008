"""The fast machinery against a dense textbook Gaussian process."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from mfopt._surrogates.kernels import MATERN52, SQUARED_EXPONENTIAL
from mfopt._surrogates.level import constant_trend
from mfopt._surrogates.likelihood import Likelihood, Solution
from mfopt._surrogates.outliers import suspects
from mfopt._surrogates.posterior import Latent, Posterior, Regression

KERNELS = (SQUARED_EXPONENTIAL, MATERN52)


def textbook_kernel(kernel, a, b, lengths):
    r = np.linalg.norm((a[:, None] - b) / lengths, axis=2)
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


@pytest.mark.parametrize("kernel", KERNELS)
def test_likelihood_and_its_gradient(kernel):
    rng = np.random.default_rng(0)
    x, y, regressors = rng.random((12, 3)), rng.normal(size=12), rng.normal(size=(12, 2))
    mean, precision = np.array([1.0, -0.5]), np.array([2.0, 0.3])
    inherited = 0.1 * textbook_kernel(MATERN52, x, x, 0.4)
    likelihood = Likelihood(x, y, regressors, mean, precision, inherited, nugget=0.0)
    logs = np.log([0.3, 0.6, 1.2, 0.8, 0.2])

    def textbook(logs):
        covariance = np.exp(2 * logs[3]) * textbook_kernel(kernel, x, x, np.exp(logs[:3])) + inherited
        covariance += np.exp(2 * logs[4]) * np.eye(12) + regressors / precision @ regressors.T
        return -multivariate_normal(regressors @ mean, covariance).logpdf(y)

    solution = likelihood.solve(kernel, logs)
    constant = 6 * np.log(2 * np.pi)
    assert solution.loss + constant == pytest.approx(textbook(logs))
    np.testing.assert_allclose(solution.gradient, approx_fprime(logs, textbook, 1e-7), atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_no_value_is_suspected_from_a_precision_that_rounding_has_spoilt():
    x, y = np.linspace(0, 1, 10)[:, None], np.arange(10.0)
    alpha = np.append(np.full(9, 0.1), 100.0)
    sound = Solution(0.0, y, y, y, alpha, np.eye(10))
    assert suspects(sound, x, y).tolist() == [9]
    assert suspects(sound._replace(precision=np.diag([-1e-9, *[1.0] * 9])), x, y).tolist() == []

"""The model of a fidelity that is a number."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from mfopt._surrogates.convergence.model import RangeData
from mfopt._surrogates.convergence.process import Process, prior_of
from mfopt._surrogates.learner import Learner


def simulate(x, depths):
    """Second-order convergence from a step of 20 times the top's."""
    return np.sin(5 * x[:, 0]) + x[:, 1] ** 2 + (20.0 ** (2 * depths) - 1) / 400 * (2 + np.cos(3 * x[:, 1]))


def levels_of(n_below, n_top, noise=0.0):
    rng, levels = np.random.default_rng(0), []
    for depths, usual in ((rng.choice([0.5, 0.75, 1.0], n_below), 0.75), (np.zeros(n_top), 0.0)):
        x = rng.random((len(depths), 2))
        y = simulate(x, depths) + noise * rng.normal(size=len(x))
        levels.append(RangeData(x, y, np.zeros(len(x)), depths=depths, usual=usual, span=np.log(20)))
    return levels


@pytest.mark.parametrize("kernel", ["matern52", "squared_exponential"])
def test_the_likelihood_is_a_normal_density_and_its_gradient_is_right(kernel):
    rng = np.random.default_rng(1)
    x, depths, y = rng.random((12, 2)), rng.choice([0, 0.3, 0.6, 1], 12), rng.normal(size=12)
    logs = prior_of(2, 3.0, noisy=True).mean + 0.5 * rng.normal(size=11) + np.eye(11)[-1] + 3 * np.eye(11)[-3]
    process, data = Process(kernel, logs), (x, depths, y, np.full(12, 0.01))
    loss, gradient = process.loss_and_gradient(*data)
    covariance = 4 + process.covariance(x, depths, x, depths) + np.diag(process.scatter(depths) + 0.01)
    assert loss + 6 * np.log(2 * np.pi) == pytest.approx(-multivariate_normal(cov=covariance).logpdf(y))
    by_steps = approx_fprime(logs, lambda v: Process(kernel, v).loss_and_gradient(*data)[0], 1e-6)
    np.testing.assert_allclose(gradient, by_steps, rtol=1e-3, atol=1e-3)


def test_cheap_values_teach_the_top_level_and_finer_ones_teach_more():
    levels, x = levels_of(36, 2), np.random.default_rng(2).random((200, 2))
    fit = Learner.for_range()(levels)
    mean, deviation = fit.predict(x)
    errors = mean - simulate(x, np.zeros(200))
    assert np.sqrt(np.mean(errors**2)) < 0.03 and np.mean(np.abs(errors) < 3 * deviation) > 0.9
    assert np.abs(fit.predict(x, 0)[0] - simulate(x, np.full(200, 0.75))).mean() < 0.03
    np.testing.assert_allclose(fit.predict(levels[1].x)[0], levels[1].y, atol=1e-3)
    shares = fit.shares_removed(np.array([1.3, 1.3]), np.array([1.0, 0.6, 0.3, 0.0]))
    assert (np.diff(shares) > 0).all() and shares[-1] == pytest.approx(1, abs=1e-3) and not fit.noise.any()


def test_noise_is_found():
    assert Learner.for_range()(levels_of(50, 15, noise=0.1)).noise[-1] == pytest.approx(0.1, rel=0.4)

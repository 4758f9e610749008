"""`CoKriging` against finite differences, a dense textbook solve, and autoregressive co-kriging."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from helpers import LEVELS, forrester, run
from mfopt import CoKriging
from mfopt._surrogates.coregional import training as lmc_training
from mfopt._surrogates.coregional.couplings import coupling_of
from mfopt._surrogates.coregional.posterior import (
    Hyperparameters,
    Observations,
    Posterior,
    negative_log_likelihood,
)
from mfopt._surrogates.data import checked_levels
from mfopt._surrogates.kernels import MATERN52, SQUARED_EXPONENTIAL
from mfopt._surrogates.kriging.autoregressive import AutoregressiveFit
from mfopt._surrogates.kriging.level import Configuration

LOOP = {1: [0, 2], 2: [0, 1], 3: [1, 2]}  # the paper's Figure 6
GRID = np.linspace(0, 1, 101)


@pytest.fixture(params=["markovian", "symmetric", LOOP], ids=["markovian", "symmetric", "graph"])
def model(request):
    """Random data at four levels, and random hyperparameters."""
    rng, coupling = np.random.default_rng(0), coupling_of(request.param, range(4))
    level = np.repeat(range(4), [7, 5, 4, 2])
    data = Observations(rng.random((18, 2)), rng.normal(size=18), 0.01 * rng.random(18), level)
    shapes = [(-1.0, (4, 2)), (0.0, 4), (-2.0, 4), (0.2, len(coupling.pairs))]
    return data, coupling, Hyperparameters(*(rng.normal(mean, 0.3, shape) for mean, shape in shapes))


@pytest.fixture(params=["markovian", "symmetric"])
def structure(request):
    return request.param


def textbook_kernel(coupling, theta):
    """Eq. 25, one pair of observations at a time."""
    q, lengths = coupling.mixing(np.exp(theta.deviations), theta.weights), np.exp(theta.lengths)

    def entry(x, i, z, j):
        return sum(q[i, k] * q[j, k] * np.exp(-0.5 * np.sum(((x - z) / lengths[k]) ** 2)) for k in range(4))

    return lambda a, b: np.array([[entry(*first, *second) for second in b] for first in a])


def forrester_levels(n_cheap=11, top=(0, 0.4, 0.6, 1)):
    xs = [np.linspace(0, 1, n_cheap), np.array(top, dtype=float)]
    return xs, [forrester([xs[0]], "coarse"), forrester([xs[1]])]


def test_mixing_matrices_are_the_papers():
    a, b, c, ones = 0.7, 0.4, -0.6, np.ones(4)
    markovian = coupling_of("markovian", range(3)).mixing(ones[:3], np.array([a, b]))
    np.testing.assert_allclose(markovian, [[1, 0, 0], [a, 1, 0], [a * b, b, 1]], atol=1e-15)  # Eq. 27
    section_324 = [
        [1, 0, 0, 0],
        [a / (1 - b), 1 / (1 - b**2), b / (1 - b**2), 0],
        [a / (1 - b), b / (1 - b**2), 1 / (1 - b**2), 0],
        [2 * a * c / (1 - b), c / (1 - b), c / (1 - b), 1],
    ]
    looped = coupling_of(LOOP, range(4)).mixing(ones, np.array([a, b, a, b, c, c]))
    np.testing.assert_allclose(looped, section_324, atol=1e-15)
    symmetric = coupling_of("symmetric", range(2)).mixing(np.array([2.0, 3.0]), 2 * np.arctanh([a]))
    np.testing.assert_allclose(symmetric, [[2, 2 * a], [3 * a, 3]])


def test_a_level_without_data_hands_on_what_feeds_it():
    assert coupling_of({1: [0], 3: [1, 2]}, [0, 2, 3]).pairs == ((2, 0), (2, 1))
    assert coupling_of({3: [1]}, [0, 2, 3]).pairs == ()


@pytest.mark.parametrize("kernel", [SQUARED_EXPONENTIAL, MATERN52])
def test_gradient_matches_finite_differences(model, kernel):
    data, coupling, theta = model
    regressors = Posterior(data, coupling, kernel, theta).regressors

    def loss(flat):
        return negative_log_likelihood(data, coupling, kernel, theta.like(flat), regressors)[0]

    flat = theta.flat()
    expected = [(loss(flat + step) - loss(flat - step)) / 2e-6 for step in 1e-6 * np.eye(len(flat))]
    found = negative_log_likelihood(data, coupling, kernel, theta, regressors)[1].flat()
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_likelihood_and_posterior_match_a_dense_solve(model):
    data, coupling, theta = model
    kernel, seen = textbook_kernel(coupling, theta), list(zip(data.x, data.level, strict=True))
    matrix = kernel(seen, seen) + np.diag(data.variance + np.exp(2 * theta.noise)[data.level])
    members, wide = np.eye(4)[data.level], 1e6
    # The flat prior on the constants is the limit of a wide normal one.
    density = multivariate_normal(cov=matrix + wide * members @ members.T).logpdf(data.y)
    loss = negative_log_likelihood(data, coupling, SQUARED_EXPONENTIAL, theta, members)[0]
    assert loss == pytest.approx(-density - 9 * np.log(2 * np.pi) - 2 * np.log(wide), abs=1e-4)

    # Ordinary kriging, with a Lagrange multiplier for each level's constant.
    x = np.random.default_rng(1).random((3, 2))
    asked = [(point, level) for level in range(4) for point in x]
    right = np.vstack([kernel(seen, asked), np.repeat(np.eye(4), 3, axis=1)])
    weights = np.linalg.solve(np.block([[matrix, members], [members.T, np.zeros((4, 4))]]), right)
    means = (data.y @ weights[:18]).reshape(4, 3)
    covariance = (kernel(asked, asked) - right.T @ weights).reshape(4, 3, 4, 3)
    posterior = Posterior(data, coupling, SQUARED_EXPONENTIAL, theta, known=True)
    for k in range(4):
        own = covariance[k, :, k]
        np.testing.assert_allclose(posterior.predict(x, k), [means[k], own.diagonal()], atol=1e-7)
    np.testing.assert_allclose(posterior.mean(x), means[-1], atol=1e-7)
    np.testing.assert_allclose(posterior.against(x)(x)[2], own, atol=1e-7)
    np.testing.assert_allclose(posterior.level_covariance(x), np.einsum("anbn->nab", covariance), atol=1e-7)


@pytest.mark.parametrize("count", [2, 3])
def test_markovian_agrees_with_autoregressive_kriging_on_nested_data(count):
    rng, rho = np.random.default_rng(0), 1.3
    x, asked = rng.random((20, 2)), rng.random((30, 2))
    xs = [x[:n] for n in (20, 10, 5)[:count]]
    ys = [rho**k * np.sin(5 * p[:, 0] + p[:, 1]) + k * np.cos(3 * k * p[:, 1]) for k, p in enumerate(xs)]
    levels = [replace(level, noisy=False) for level in checked_levels(xs, ys, None)]
    lengths = np.array([[0.2, 0.3], [0.4, 0.2], [0.3, 0.5]])[:count]
    plain = Configuration(
        kernels=(SQUARED_EXPONENTIAL,), priors=False, rho=rho, lengths=lengths, outliers=False
    )
    reference = AutoregressiveFit(plain, levels, None, frozen=False)

    deviations = reference.scales * np.sqrt([latent.variance for latent in reference.posterior.latents])
    theta = Hyperparameters(
        np.log(lengths), np.log(deviations), np.full(count, -30.0), np.full(count - 1, rho)
    )
    data = lmc_training.stacked(levels, np.ones(count), 100)[0]
    data, coupling = replace(data, y=np.concatenate(ys)), coupling_of("markovian", range(count))
    posterior = Posterior(data, coupling, SQUARED_EXPONENTIAL, theta, known=True)
    for level in range(count):
        mean, variance = posterior.predict(asked, level)
        np.testing.assert_allclose([mean, np.sqrt(variance)], reference.predict(asked, level), atol=1e-5)


def test_variance_removed_is_what_one_more_run_removes(structure):
    levels = checked_levels(*forrester_levels(6), None)
    model, x = CoKriging(structure=structure), np.array([[0.72]])
    fit = model._learn(levels)
    for k in range(2):
        more = [
            level.appended(x, fit.predict(x, k)[0]) if j == k else level for j, level in enumerate(levels)
        ]
        after = model._learn(more, fit.warm_start, frozen=True).predict(x)[1] ** 2
        assert fit.variance_removed(x)[0, k] == pytest.approx((fit.predict(x)[1] ** 2 - after)[0], rel=1e-4)


@pytest.mark.parametrize("factor", [1.0, -1.0, 1e-150, 1e150])
def test_learns_from_a_cheap_level_of_any_sign_and_scale(structure, factor):
    xs, ys = forrester_levels(15, np.linspace(0, 1, 6))
    mean, _ = CoKriging(structure=structure).fit(xs, [factor * ys[0], ys[1] / factor]).predict(GRID)
    assert np.abs(mean * factor - forrester([GRID])).max() < 0.3  # of a range of 22


def test_a_graph_combines_two_unrelated_codes():
    codes = [lambda x: np.sin(14 * x), lambda x: np.cos(23 * x)]
    codes.append(lambda x: 2 * codes[0](x) - codes[1](x) + 5)
    xs = [np.linspace(0, 1, 16), np.linspace(0, 1, 23), np.linspace(0.03, 0.9, 7)]
    ys = [code(x) for code, x in zip(codes, xs, strict=True)]

    def error(structure):
        return np.abs(CoKriging(structure=structure).fit(xs, ys).predict(GRID)[0] - codes[2](GRID)).max()

    assert max(error({2: [0, 1]}), error(CoKriging().structure)) < 0.05 < 1 < error({2: [1]})


def test_noise_is_found_at_the_level_that_has_it(structure):
    xs, ys = forrester_levels(60, np.linspace(0, 1, 8))
    ys[0] += np.random.default_rng(0).normal(0, 0.5, 60)
    model = CoKriging(structure=structure).fit(xs, ys)
    np.testing.assert_allclose(model.noise, [0.5, 0.0], rtol=0.25)
    np.testing.assert_allclose(model.predict(xs[1])[0], ys[1], atol=1e-3)
    assert not CoKriging(structure=structure).fit(xs, ys, variances=[0.25, 0.0]).noise.any()


@pytest.mark.parametrize("top", [[0.35], [0.35, 0.85], [0.35, 0.35, 0.85]])
def test_few_or_repeated_top_level_points(structure, top):
    xs, ys = forrester_levels(11, top)
    model = CoKriging(structure=structure).fit([np.tile(xs[0], 2), xs[1]], [np.tile(ys[0], 2), ys[1]])
    mean, deviation = model.predict(top)
    np.testing.assert_allclose(mean, ys[1], atol=1e-3)
    assert deviation.max() < 1e-3 < 0.05 < model.predict([0.0])[1][0]


@pytest.mark.parametrize("constant", [0, 1])
def test_a_constant_level(structure, constant):
    xs, ys = forrester_levels(11, np.linspace(0, 1, 14))
    ys[constant] = np.full_like(ys[constant], 3.0)
    mean, _ = CoKriging(structure=structure).fit(xs, ys).predict(GRID)
    np.testing.assert_allclose(mean, 3.0 if constant else forrester([GRID]), atol=0.3)


def test_a_warm_start_is_short_and_as_good(structure, monkeypatch):
    calls = []

    def counted(*arguments):
        calls.append(None)
        return negative_log_likelihood(*arguments)

    model, top = CoKriging(structure=structure), np.linspace(0, 1, 6)
    memo = json.loads(json.dumps(model._learn(checked_levels(*forrester_levels(14, top), None)).warm_start))
    levels = checked_levels(*forrester_levels(16, top), None)
    monkeypatch.setattr(lmc_training, "negative_log_likelihood", counted)
    warm, steps = model._learn(levels, memo), len(calls)
    cold = model._learn(levels)
    assert 0 < steps < (len(calls) - steps) / 3
    np.testing.assert_allclose(warm.mean(GRID[:, None]), cold.mean(GRID[:, None]), atol=0.05)


def test_pickling(structure):
    model = CoKriging(structure=structure).fit(*forrester_levels())
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(GRID), model.predict(GRID))


@pytest.mark.parametrize("bad", ["markov", None, [(0, 1)], {1: 0}, {"fine": ["coarse"]}, {1: [-1]}, {1: [1]}])
def test_a_bad_structure_is_refused(bad):
    with pytest.raises(ValueError, match="structure"):
        CoKriging(structure=bad)


def test_a_graph_with_too_many_levels_is_refused_before_any_run(host):
    model, message = CoKriging(structure={2: [0, 1]}), "names level 2, but the levels are 0 to 1"
    with pytest.raises(ValueError, match=message):
        model.fit(*forrester_levels())
    with pytest.raises(ValueError, match=message):
        run(host, lambda x, level: pytest.fail("paid"), 1, fidelities=LEVELS, budget=30, surrogate=model)


@pytest.mark.parametrize("seed", [0, 12])
def test_a_top_level_that_is_a_sum_of_two_exact_sources_is_found(seed):
    rng = np.random.default_rng(seed)
    sources = (lambda x: np.sin(6 * x[:, 0]) * x[:, 1]), (lambda x: np.cos(5 * x[:, 1] + x[:, 0]))
    xs = [rng.random((count, 2)) for count in (40, 40, 7, 200)]
    top, truth = (2 * sources[0](x) - sources[1](x) for x in xs[2:])
    model = CoKriging().fit(xs[:3], [sources[0](xs[0]), sources[1](xs[1]), top])
    assert np.std(model.predict(xs[3])[0] - truth) < 0.01 * truth.std()

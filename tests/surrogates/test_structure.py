"""What `MFKriging` finds in the data beyond length scales, against the plain squared exponential."""

import numpy as np
import pytest
from scipy.stats import qmc

from benchmarks.comparison.functions import hartmann
from mfopt import MFKriging
from mfopt._surrogates.data import LevelData, checked_levels
from mfopt._surrogates.kernels import MATERN52, correlation


def design(count, dim, seed):
    return qmc.LatinHypercube(dim, seed=seed).random(count)


def error(model, truth, dim):
    x = design(500, dim, 99)
    return np.sqrt(np.mean((model.predict(x)[0] - truth(x)) ** 2))


def valley(x):
    return np.sin(4 * x @ [1.0, -1.0, 0.5, 0.8])


def separable(x):
    return np.sin(8 * x + np.arange(4)).sum(axis=1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("truth", [valley, separable])
def test_a_skew_valley_or_a_sum_is_recognised(truth, seed):
    x = design(50, 4, seed)
    shaped, plain = (MFKriging(corr=corr).fit([x], [truth(x)]) for corr in ("auto", "squar_exp"))
    assert error(shaped, truth, 4) < 0.25 * error(plain, truth, 4)


@pytest.mark.parametrize("seed", range(3))
def test_the_top_level_helps_to_resolve_a_cheap_level_that_is_sampled_too_sparsely(seed):
    def truth(x):
        return np.sin(50 * x[:, 0])

    xs = [design(24, 1, seed), design(14, 1, seed + 10)]
    ys = [0.5 * truth(xs[0]) + 1, truth(xs[1])]
    together, in_turn = (MFKriging(corr=corr).fit(xs, ys) for corr in ("auto", "squar_exp"))
    assert error(together, truth, 1) < min(0.03, 0.3 * error(in_turn, truth, 1))


@pytest.mark.parametrize("seed", range(3))
def test_noise_on_one_side_of_the_box_is_found_there(seed):
    x = design(100, 2, seed)
    noise = 0.3 * (x.sum(axis=1) > 1) * np.random.default_rng(seed).normal(size=100)
    fit = MFKriging()._learn(checked_levels([x], [np.sin(4 * x[:, 0]) + x[:, 1] ** 2 + noise], None))
    quiet, loud = fit.noise_at(np.array([[0.2, 0.3], [0.8, 0.7]]))
    assert quiet < 0.02
    assert loud == pytest.approx(0.3, rel=0.35)


@pytest.mark.parametrize("seed", range(3))
def test_even_noise_stays_even(seed):
    x = design(100, 2, seed)
    y = np.sin(4 * x[:, 0]) + np.random.default_rng(seed).normal(0, 0.3, 100)
    fit = MFKriging()._learn(checked_levels([x], [y], None))
    assert fit.noise_at(x) == pytest.approx(0.3, rel=0.25)


def test_intervals_from_few_noisy_values_cover_the_truth():
    """The functions are random sums of waves, so the coverage is an average over functions too."""
    grid, covered = design(200, 2, 99), []
    for seed in range(12):
        rng, x = np.random.default_rng(seed), design(14, 2, seed)
        frequencies, phases = rng.normal(0, 4, (2, 20)), rng.uniform(0, 2 * np.pi, 20)
        y, truth = (np.cos(points @ frequencies + phases).sum(axis=1) / 10**0.5 for points in (x, grid))
        fit = MFKriging()._learn(checked_levels([x], [y + rng.normal(0, 0.2, 14)], None))
        found = fit.reported(grid), fit.predict(grid)
        covered.append([np.mean(np.abs(mean - truth) < 1.96 * deviation) for mean, deviation in found])
    reported, at_the_best_guess = np.mean(covered, axis=0)
    assert 0.88 < reported < 0.99
    assert reported > at_the_best_guess + 0.02


def test_a_band_widens_only_where_the_models_own_errors_call_for_it_or_under_risk():
    x, grid = np.append(np.linspace(0.4, 0.6, 90), np.linspace(0, 1, 20))[:, None], design(200, 1, 0)

    def widening(y, **options):
        fit = MFKriging(outliers=False)._learn([LevelData(x, y, np.zeros(len(y)), noisy=False, **options)])
        return np.median(fit.reported(grid)[1] / fit.predict(grid)[1])

    even = np.random.default_rng(0).multivariate_normal(0 * x[:, 0], correlation(MATERN52, x, x, 0.2))
    rougher_outside = even * (1 + 300 * (x[:, 0] - 0.5) ** 2)
    calm = widening(even)
    assert widening(rougher_outside) > 1.5 * calm
    assert widening(even, trusted=True) > 1.4 * calm


def test_the_wells_of_an_exact_function_are_taken_for_neither_noise_nor_a_ridge():
    x = np.random.default_rng(0).random((200, 6))
    y = [hartmann(point, drift=2) for point in x]
    found, plain = (MFKriging(corr=corr).fit([x], [y]) for corr in ("auto", "squar_exp"))
    assert found.noise[0] == 0

    def truth(x):
        return [hartmann(point, drift=2) for point in x]

    assert error(found, truth, 6) < 1.05 * error(plain, truth, 6)

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from helpers import LEVELS, bowl, run
from mfopt import MFKriging, Strategy
from mfopt._inference.warping import Warp, WarpingLearner
from mfopt._surrogates.data import checked_levels
from mfopt._surrogates.kernels import correlation
from mfopt._surrogates.learner import Learner
from mfopt.parts import GradientSearch, LatinHypercubeStart

X, PROBES = np.split(np.random.default_rng(0).random((330, 2)), [30])
WARPS = [Warp(0.5, [1.0], [4], side, zero) for side in (1, -1, 0) for zero in (False, True)]


def smooth(x):
    return np.sin(4 * x[:, 0]) + np.cos(3 * x[:, 1])


def fitted(y, role):
    return WarpingLearner(Learner(), role)(checked_levels([X], [y], None))


@pytest.mark.parametrize("role", ["objective", "constraint", "outcome"])
def test_the_evidence_warps_a_skewed_output_only(role):
    assert not fitted(smooth(X), role).warp.width
    assert fitted(np.exp(4 * smooth(X)), role).warp.width


@pytest.mark.parametrize("warp", WARPS)
def test_a_warp_keeps_the_order_and_has_the_stated_slope_and_inverse(warp):
    y = np.array([-300.0, -3.0, -1e-3, 1e-3, 0.9, 1.5, 400.0])
    assert (np.diff(warp(y, 0)) > 0).all()
    np.testing.assert_allclose(warp.inverse(warp(y, 0), 0), y)
    slopes = (warp(y + 1e-6, 0) - warp(y, 0)) / 1e-6
    assert warp.log_slope(checked_levels([y], [y], None)) == pytest.approx(np.log(slopes).sum(), abs=1e-3)
    if warp.keeps_zero:
        np.testing.assert_array_equal(np.sign(warp(np.append(y, 0), 0)), np.sign(np.append(y, 0)))


@pytest.mark.parametrize(
    "skew", [lambda z: np.exp(4 * z) - 1, lambda z: 1 - np.exp(-5 * z), lambda z: np.sinh(6 * z)]
)
def test_a_constraint_with_a_long_tail_on_either_side_has_its_sign_predicted(skew):
    y, truth = skew(smooth(X)), smooth(PROBES)
    fit = fitted(y, "constraint")
    mean, deviation = fit.predict(PROBES)
    assert (
        np.mean(mean * truth > 0) > 0.95 > np.mean(MFKriging().fit([X], [y]).predict(PROBES)[0] * truth > 0)
    )
    np.testing.assert_allclose(mean / deviation, np.divide(*fit.latent.predict(PROBES)), rtol=1e-5)


def test_a_warped_fit_gives_consistent_answers_in_the_outputs_own_units():
    y, x = np.exp(4 * smooth(X)), PROBES[:8]
    fit = fitted(y, "outcome")
    np.testing.assert_allclose(fit.mean(X), y, rtol=1e-2)
    mean, deviation = fit.predict(x)
    np.testing.assert_allclose(fit.covariance(x).diagonal(), deviation**2, rtol=1e-3)
    np.testing.assert_allclose(fit.variance_removed(x)[:, 0], deviation**2, rtol=1e-2)
    moments, unit = fit.against(x)
    np.testing.assert_allclose(unit**2 * moments(x)[2], fit.covariance(x), rtol=1e-3, atol=1e-9)
    latent_mean, latent_deviation = fit.latent.reported(x)
    draws = fit.unwarped(np.random.default_rng(0).normal(latent_mean, latent_deviation, (20_000, 8)))
    # The three-point rule is rough where the deviation is large.
    np.testing.assert_allclose(fit.reported(x)[1], np.sqrt(np.mean((draws - mean) ** 2, axis=0)), rtol=0.1)


def test_the_evidence_is_the_density_of_the_values_in_their_own_units():
    y = 50 * smooth(X) + np.random.default_rng(1).normal(0, 5, 30)
    fit = MFKriging(eval_noise=True, corr="squar_exp")._learn(checked_levels([X], [y], None))
    latent, scale = fit.posterior.latents[0], fit.scales[0]
    prior = (
        latent.variance * correlation(latent.kernel, X, X, latent.lengths) + 1 / latent.regression.precision
    )
    density = multivariate_normal(
        np.full(30, fit.offsets[0]), scale**2 * prior + fit.noise[0] ** 2 * np.eye(30)
    )
    assert fit.log_evidence() == pytest.approx(density.logpdf(y), abs=1e-5)


def test_a_steep_objective_is_solved_and_reported_in_its_own_units(host):
    done = run(host, lambda x, _: np.exp(12 * bowl(x)), 2, budget=22)
    assert done.best[1].item() < 1.01
    assert done.plugin.recommend(done.subject).value == pytest.approx(done.best[1].item(), abs=0.01)


def test_a_constraint_equal_to_a_warped_objective_keeps_its_zero(host):
    signs = []

    def watch(situation, score):
        model, y = situation.models[1], situation.data.values[:, 1]
        signs.append((model.warp.width, np.array_equal(np.sign(model.data[0].y), np.sign(y))))
        return GradientSearch()(situation, score)

    options = {"n_constr": 1, "n_trials": 14, "strategy": Strategy(search=watch)}
    run(host, lambda x, _: [np.exp(12 * bowl(x)) - 2] * 2, 2, **options)
    warped, kept = np.transpose(signs)
    assert warped.any() and kept.all()


def test_a_stress_that_spans_six_orders_of_magnitude(host):
    def beam(x, level):
        a, b, c = 0.05 + 0.95 * np.asarray(x)
        return [a + b + c, (0.9 if level == "coarse" else 1) * 0.02 / (a * b**2 * c**2) - 1]

    done = run(host, beam, 3, n_constr=1, fidelities=LEVELS, budget=120)
    assert done.best[1].item() < 1.02 * 5 * (0.02 / 16) ** 0.2


def test_several_steep_objectives_are_fitted_under_a_warp_but_compared_in_their_own_units():
    seen = []

    def watch(situation, score):
        seen.append(situation.objective)
        return GradientSearch()(situation, score)

    def simulate(x, _):
        return np.exp(12 * x[0] + x[1] ** 2), np.exp(12 * (1 - x[0]) + x[1] ** 2)

    strategy = Strategy(search=watch, start=LatinHypercubeStart(counts=(14,)))
    done = run("pymoo", simulate, 2, n_obj=2, n_trials=15, strategy=strategy, reference_point=[1e3, 1e4])
    assert all(model.fit.warp.width for model in seen[0].models)
    values = simulate(done.calls[3][0], None)
    np.testing.assert_allclose(seen[0].incumbents[1][3], values)

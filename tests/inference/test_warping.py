import numpy as np
import pytest
from scipy.stats import multivariate_normal

from helpers import bowl, run
from mfopt import MFKriging, Strategy
from mfopt._inference.warping import Warp, fit_warped
from mfopt._surrogates.data import checked_levels
from mfopt._surrogates.kernels import correlation
from mfopt.parts import GradientSearch

X = np.random.default_rng(0).random((30, 2))
SMOOTH = np.sin(4 * X[:, 0]) + np.cos(3 * X[:, 1])


@pytest.mark.parametrize(("y", "warped"), [(SMOOTH, False), (np.exp(4 * SMOOTH), True)])
def test_the_evidence_warps_a_skewed_output_only(y, warped):
    warp, _ = fit_warped(MFKriging()._learn, checked_levels([X], [y], None), None)
    assert bool(warp.width) == warped


def test_the_warp_keeps_the_order_and_has_the_stated_slope():
    warp, y = Warp(0.5, [1.0], [4]), np.array([-3.0, 0.9, 1.5, 400.0])
    assert (np.diff(warp(y, 0)) > 0).all()
    slopes = (warp(y + 1e-6, 0) - warp(y, 0)) / 1e-6
    assert warp.log_slope(checked_levels([y], [y], None)) == pytest.approx(np.log(slopes).sum(), abs=1e-4)


def test_the_evidence_is_the_density_of_the_values_in_their_own_units():
    y = 50 * SMOOTH + np.random.default_rng(1).normal(0, 5, 30)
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
    seen = []

    def watch(situation, score):
        seen.append([model.warp.width for model in situation.models])
        return GradientSearch()(situation, score)

    options = {"n_constr": 1, "n_trials": 14, "strategy": Strategy(search=watch)}
    run(host, lambda x, _: [np.exp(12 * bowl(x)) - 2] * 2, 2, **options)
    objective, constraint = np.transpose(seen)
    assert objective.any()
    assert not constraint.any()

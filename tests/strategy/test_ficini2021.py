"""`AdditiveGP`, the parts of "ficini2021", and the recipe in both hosts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mfopt
from benchmarks.ficini2021_problems import FIDELITIES, PAPER, PROBLEMS
from helpers import LEVELS, bowl, design, forrester, run
from mfopt._surrogates.data import checked_levels
from mfopt.parts import FaceCentredStart, LargestUncertainty, NoiseFreeVariancePerCost

GRID = np.linspace(0, 1, 101)


def decisions(rule, simulate, **options):
    """Each merit that `rule` gives during a run of the recipe, with the situation and the point."""
    seen = []

    def spy(situation, design, point):
        seen.append((situation, point, rule(situation, design, point)))
        return seen[-1][-1]

    parts = {"acquisition": LargestUncertainty(), "start": FaceCentredStart(), "level_rule": spy}
    run("optuna", simulate, 1, strategy=mfopt.Strategy(surrogate=mfopt.AdditiveGP(), **parts), **options)
    return seen


def test_the_model_is_the_sum_of_separate_processes():
    """Eq. 7-8, with each error taken against the prediction of the level below."""
    rng = np.random.default_rng(0)
    xs = [np.linspace(0, 1, size) for size in (30, 12, 5)]
    ys = [
        np.sin(9 * x) + k * np.cos(3 * k * x) + 0.1 * (k == 0) * rng.normal(size=len(x))
        for k, x in enumerate(xs)
    ]
    model, seen = mfopt.AdditiveGP().fit(xs, ys), np.concatenate([GRID, *xs])
    mean, variance = np.zeros((2, len(seen)))
    for level, (x, y, term) in enumerate(zip(xs, ys, model._fit._terms, strict=True)):
        # A textbook process with the fitted hyperparameters, and a wide normal prior on its constant.
        (latent,), unit = term.posterior.latents, model._fit._unit * term.scales[0]
        rows = len(GRID) + sum(map(len, xs[:level])) + np.arange(len(x))
        prior = unit**2 * (
            latent.variance * np.exp(-0.5 * ((seen[:, None] - seen) / latent.lengths) ** 2) + 4
        )
        errors = y - mean[rows]
        noise = (model.noise[level] ** 2 + 1e-12) * np.eye(len(x))
        weights = np.linalg.solve(prior[np.ix_(rows, rows)] + noise, prior[rows])
        mean += np.median(errors) + (errors - np.median(errors)) @ weights
        variance += prior.diagonal() - (weights * prior[rows]).sum(axis=0)
        assert_allclose(model._fit.predict(seen[:, None], level)[0], mean, atol=1e-3)
        assert_allclose(model._fit.predict(seen[:, None], level)[1] ** 2, variance, rtol=0.02)


def fit_to_p1(counts, seed):
    """To evenly spaced noisy runs, cheapest level first. Returns the fit and its NRMSE."""
    case, rng, xs = (
        PROBLEMS["P1"],
        np.random.default_rng(seed),
        [np.linspace(0, 1, n)[:, None] for n in counts],
    )
    ys = [
        [case.simulate(x, name, rng) for x in rows]
        for name, rows in zip(FIDELITIES[len(xs)], xs, strict=True)
    ]
    fit = mfopt.AdditiveGP()._learn(checked_levels(xs, ys, None))
    return fit, 100 * np.sqrt(np.mean((fit.mean(case.grid()) - case.truth(case.grid())) ** 2)) / case.ranges[
        "f1"
    ]


def test_a_wiggly_error_far_above_the_noise_is_not_taken_for_noise():
    """At about the recipe's run counts, two levels beat the paper's one."""
    assert max(fit_to_p1((40, 17), seed)[1] for seed in range(6)) < PAPER["NRMSE"]["P1"][0]


def test_the_model_is_the_one_whose_figures_the_manual_gives():
    """It shares priors with the default, which few runs let show. If this fails, rerun the benchmark."""
    fit, error = fit_to_p1((30, 20, 4), seed=0)
    found = [error, fit.predict(GRID[:, None])[1].mean(), *fit.noise]
    assert_allclose(found, [5.8, 0.0248, 0.0397, 0.0, 0.0], rtol=0.02)


def test_the_level_rule_is_eq_10_and_11():
    situation, point, _ = decisions(NoiseFreeVariancePerCost(), forrester, fidelities=LEVELS, budget=60)[1]
    model, runs = situation.models[0], [situation.tried(level)[:, 0] for level in (0, 1)]
    cheap, top = (model.predict(point[None], level)[1][0] ** 2 for level in (0, 1))
    scale = max(np.ptp(forrester([x], fidelity)) for x, fidelity in zip(runs, LEVELS, strict=True))
    variances = np.array([cheap, top - cheap]) / scale**2

    def merits(spacing, at=point):
        return NoiseFreeVariancePerCost(spacing=spacing)(situation, at, at) * [1, 10]

    assert_allclose(merits(0.005), variances)
    assert_allclose(merits(1.0), variances)  # Every level is that close, so none is penalised.
    repeat = runs[0][-1:]  # Only the cheap level has run it.
    penalty = np.sum(1 / (np.abs(runs[0] - repeat) + 0.01))
    assert_allclose(merits(0.005, repeat) - merits(1.0, repeat), [-penalty, 0])


def test_the_start_is_the_centre_and_the_faces_at_every_level(host):
    done = run(host, bowl, 2, fidelities=LEVELS, n_trials=10, strategy="ficini2021")
    faces = {(0.5, 0.5), (0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1)}
    assert {(tuple(x), level) for x, level in done.calls} == {(x, level) for x in faces for level in LEVELS}


def test_the_recipe_learns_a_noisy_function_from_nested_runs(host):
    rng, fidelities = np.random.default_rng(0), {"coarse": 1, "medium": 2, "fine": 10}

    def simulate(x, fidelity):
        return np.sin(12 * x[0]) + fidelities[fidelity] * x[0] / 10 + 0.03 * rng.normal()

    done = run(host, simulate, 1, fidelities=fidelities, budget=85, noisy=True, strategy="ficini2021")
    # The last top-level run may leave no budget for the levels below it.
    points = [{x[0] for x, level in done.calls[:-1] if level == name} for name in fidelities]
    assert points[2] <= points[1] < points[0]
    choice = done.plugin.recommend(done.subject)
    assert design(choice)[0] == pytest.approx(0.386, abs=0.02)
    assert choice.value == pytest.approx(-0.611, abs=0.1)


@pytest.mark.parametrize("surrogate", ["MFKriging", "StochasticRBF"])
def test_largest_uncertainty_gives_a_better_surrogate_than_optimising(surrogate):
    def error(**parts):
        model = getattr(mfopt, surrogate)()
        done = run("optuna", forrester, 1, n_trials=14, strategy=mfopt.Strategy(surrogate=model, **parts))
        x = np.array([x[0] for x, _ in done.calls])
        return np.abs(model.fit([x], [forrester([x])]).predict(GRID)[0] - forrester([GRID])).mean()

    assert error(acquisition=LargestUncertainty()) < 0.7 * error()


@pytest.mark.parametrize("levels", [{}, {"fidelities": LEVELS}], ids=["one level", "two levels"])
def test_several_objectives_and_a_constraint(host, levels):
    def simulate(x, fidelity):
        return bowl(x, fidelity), (x[0] - 1) ** 2, 0.4 - x[0]

    done = run(host, simulate, 1, n_obj=2, n_constr=1, n_trials=12, strategy="ficini2021", **levels)
    front = [design(choice)[0] for choice in done.plugin.recommend_front(done.subject)]
    assert len(front) > 1 and min(front) >= 0.4
    assert np.diff(np.unique([x for x, _ in done.calls])).max() < 0.3  # The infeasible part is learned too.


def test_a_bad_spacing_is_refused():
    with pytest.raises(ValueError, match=r"spacing must be a positive.*-1"):
        NoiseFreeVariancePerCost(spacing=-1)


def test_the_benchmark_problems_agree_with_the_paper():
    for problem in PROBLEMS.values():
        assert problem.truth(problem.minimiser)[0] <= problem.truth(problem.grid()).min()
    # The paper's three-level runs of P2 end at the local minimum x = 0, which fixes its unit of error.
    wave = PROBLEMS["P2"]
    excess = (wave.truth([0.0]) - wave.truth(wave.minimiser))[0] / wave.ranges["f1"]
    assert 100 * excess == pytest.approx(PAPER["E_v"]["P2"][2], abs=5e-4)

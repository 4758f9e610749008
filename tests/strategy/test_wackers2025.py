"""`StochasticRBF`, the parts of "wackers2025", and the recipe in both hosts."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, RBFInterpolator, make_smoothing_spline
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

import mfopt
from benchmarks.wackers2025 import printed_band
from helpers import LEVELS, bowl, design, forrester, run
from mfopt._surrogates.radial.filter import k_means, regression
from mfopt._surrogates.radial.interpolation import PowerInterpolator
from mfopt._surrogates.radial.spline import smoothed
from mfopt.parts import NestedUncertaintyPerCost, PenalisedLowerBound

GRID = np.linspace(0, 1, 101)
RECIPE = mfopt.Strategy.named("wackers2025")


def interpolant(x, y, exponent, at):
    interpolator = PowerInterpolator(x)
    kernels, trend = interpolator.solve(exponent, y)
    return cdist(at, x) ** exponent @ kernels + interpolator.polynomial(at) @ trend


def scattered(size):
    x = np.random.default_rng(0).random((size, 2))
    return x, np.sin(4 * x[:, 0]) * x[:, 1]


@pytest.mark.parametrize(("exponent", "kernel"), [(1, "linear"), (3, "cubic")])
def test_the_extreme_members_are_scipys_interpolants(exponent, kernel):
    (x, y), at = scattered(15), np.random.default_rng(1).random((20, 2))
    assert_allclose(interpolant(x, y, exponent, at), RBFInterpolator(x, y, kernel=kernel)(at), atol=1e-8)


def test_four_exponents_give_the_mean_and_the_band_of_many():
    x = np.linspace(0, 1, 17)
    y, inner = forrester([x]), GRID[15:-15]
    members = [interpolant(x[:, None], y, tau, inner[:, None]) for tau in np.linspace(1.005, 2.995, 200)]
    mean, deviation = mfopt.StochasticRBF().fit([x], [y]).predict(inner)
    band = np.ptp(np.percentile(members, [2.5, 97.5], axis=0), axis=0)
    assert_allclose(mean, np.mean(members, axis=0), atol=0.01 * band.max())
    assert_allclose(2 * deviation, band, atol=0.1 * band.max())
    linear_to_cubic = np.abs(CubicSpline(x, y, bc_type="natural")(inner) - np.interp(inner, x, y))
    assert_allclose(2 * deviation, 0.95 * linear_to_cubic, atol=0.03 * band.max())


def test_the_baseline_rules_while_data_are_few():
    """Eq. 25-4 by hand: the range is 4, and a half radius gives three quarters of it."""
    model = mfopt.StochasticRBF().fit([[0, 1]], [[1, 5]])
    assert_allclose(2 * model.predict([0, 0.125, 0.25, 0.5])[1], [0, 3, 4, 4], atol=1e-3)
    wide = mfopt.StochasticRBF(radius=0.5).fit([[0, 1]], [[1, 5]])
    assert_allclose(2 * wide.predict([0.25])[1], 3, atol=1e-2)


@pytest.mark.parametrize("count", [5, 7, 11])
def test_the_band_is_that_of_the_printed_equations(count):
    """The fitted plane matters most in the two outer intervals, which are left out."""
    x = np.linspace(0, 1, count)
    y, inner = forrester([x]), np.linspace(x[1], x[-2], 61)
    mean, deviation = mfopt.StochasticRBF().fit([x], [y]).predict(inner)
    printed_mean, half_width = printed_band(x, y, inner)
    assert_allclose(mean, printed_mean, atol=0.03 * np.ptp(y))
    assert_allclose(2 * deviation, half_width, atol=0.2 * half_width.max())


def test_closed_form_leave_one_out_errors_equal_refits():
    x, y = scattered(14)
    centres = k_means(x, x[:5])
    columns = np.column_stack([np.ones(14), cdist(x, centres) ** 3])
    fit = regression(x, y, centres)
    refits = [
        columns[row] @ np.linalg.lstsq(columns[rest], y[rest], rcond=None)[0]
        for row, rest in enumerate(~np.eye(14, dtype=bool))
    ]
    assert_allclose((y - fit.fitted) / fit.slack, y - refits)


def test_reported_variances_give_scipys_smoothing_spline():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 25)
    variances = rng.uniform(0.01, 0.1, 25) ** 2
    y = np.sin(7 * x) / 2 + np.sqrt(variances) * rng.normal(size=25)
    values = smoothed(x[:, None], y, variances)[0]

    def gap(log_penalty):
        return np.abs(make_smoothing_spline(x, y, 1 / variances, np.exp(log_penalty))(x) - values).max()

    assert minimize_scalar(gap, bounds=(-8, 2)).fun < 1e-5
    assert np.std(values - np.sin(7 * x) / 2) < 0.7 * np.std(y - np.sin(7 * x) / 2)


def test_a_cluster_is_filtered_and_a_lone_point_is_not():
    x, left = np.append(np.linspace(0.6, 1, 40), 0.0), []
    for y in x + 0.1 * np.random.default_rng(0).normal(size=(8, 41)):
        mean, deviation = mfopt.StochasticRBF().fit([x], [y]).predict(x)
        left.append(mean[:40] - x[:40])
        assert mean[40] == pytest.approx(y[40])
        assert deviation[40] > 0.07 > np.median(deviation)
    assert np.std(left) < 0.05


@pytest.mark.parametrize("dear", [[0.0, 0.5, 1.0], [0.013, 0.513, 0.987]], ids=["nested", "not"])
def test_a_top_level_point_cancels_the_noise_below_it(dear):
    """Eq. 25-20: the cheap level's training-point uncertainty returns only with distance."""
    x = np.linspace(0, 1, 41)
    y = np.sin(9 * x) + 0.3 * np.random.default_rng(0).normal(size=41)
    model = mfopt.StochasticRBF().fit([x, dear], [y, np.sin(9 * np.array(dear))])
    assert model.predict(dear, level=0)[1].min() > 0.05
    assert model.predict(dear)[1].max() < 1e-6
    assert model.predict([0.25])[1] > model.predict([0.25], level=0)[1]


def test_the_noise_in_twenty_values_is_found_and_covered():
    x = np.linspace(0, 1, 20)
    for noise in np.random.default_rng(0).normal(0, 1.5, (30, 20)):
        model = mfopt.StochasticRBF().fit([x], [forrester([x]) + noise])
        mean, deviation = model.predict(GRID)
        assert np.mean(np.abs(mean - forrester([GRID])) < 2 * deviation) > 0.5


def test_the_acquisition_and_the_level_rule_are_eq_25_21_and_25_22():
    seen = []

    def spy(situation, design, point):
        seen.append((situation, point, NestedUncertaintyPerCost()(situation, design, point)))
        return seen[-1][-1]

    run("optuna", forrester, 1, fidelities=LEVELS, n_trials=5, strategy=replace(RECIPE, level_rule=spy))
    situation, point, merits = seen[0]
    model, fine_grid = situation.models[0], np.linspace(0, 1, 2001)[:, None]
    mean, deviation = model.predict(fine_grid)
    assert point[0] == pytest.approx(fine_grid[np.argmin(mean - 2 * deviation), 0], abs=2e-3)
    # Without noise, the top level's variance is the sum of two interpolation variances.
    cheap, top = (model.predict(point[None], level)[1][0] for level in (0, 1))
    assert_allclose(merits * top, [cheap / 1, (cheap + np.sqrt(top**2 - cheap**2)) / 11])


@pytest.mark.parametrize("spacing", [0.005, 0.03])
def test_the_penalty_keeps_runs_apart(spacing):
    strategy = replace(RECIPE, acquisition=PenalisedLowerBound(spacing=spacing))
    x = [x[0] for x, _ in run("optuna", forrester, 1, n_trials=16, strategy=strategy).calls]
    assert np.diff(np.sort(x)).min() == pytest.approx(spacing, rel=0.05)


def test_the_reduced_start_has_one_top_level_run(host):
    done = run(host, bowl, 2, fidelities=LEVELS, n_trials=6, strategy="wackers2025")
    faces = {((0.5, 0.5), "coarse"), ((0, 0.5), "coarse"), ((1, 0.5), "coarse")}
    faces |= {((0.5, 0), "coarse"), ((0.5, 1), "coarse")}
    assert {(tuple(x), level) for x, level in done.calls} == {*faces, ((0.5, 0.5), "fine")}


def test_the_recipe_finds_the_optimum_with_nested_runs(host):
    done = run(host, forrester, 1, fidelities=LEVELS, budget=130, strategy="wackers2025")
    coarse, fine = ({x[0] for x, level in done.calls if level == name} for name in LEVELS)
    assert fine < coarse
    assert done.best[0][0, 0] == pytest.approx(0.757, abs=0.01)


def test_the_recipe_sees_through_noise_at_a_single_level(host):
    rng = np.random.default_rng(0)
    done = run(host, lambda x, _: forrester(x) + 0.5 * rng.normal(), 1, n_trials=30, strategy="wackers2025")
    choice = done.plugin.recommend(done.subject)
    assert design(choice)[0] == pytest.approx(0.757, abs=0.015)
    assert choice.sd > 0
    assert abs(choice.value + 6.02) < abs(done.best[1][0, 0] + 6.02)


@pytest.mark.parametrize("surrogate", [None, mfopt.AdditiveGP()], ids=["own", "another surrogate"])
def test_a_constraint(host, surrogate):
    def simulate(x, fidelity):
        return bowl(x, fidelity), 0.6 - x[0]

    options = {"fidelities": LEVELS, "budget": 80, "strategy": "wackers2025", "surrogate": surrogate}
    assert 0.6 <= run(host, simulate, 1, n_constr=1, **options).best[0][0, 0] < 0.63


def test_several_objectives(host):
    def simulate(x, fidelity):
        return bowl(x, fidelity), (x[0] - 0.7) ** 2

    designs = run(host, simulate, 1, n_obj=2, fidelities=LEVELS, budget=100, strategy="wackers2025").best[0]
    assert len(designs) >= 5 and np.ptp(designs) > 0.15
    assert np.abs(designs - 0.5).max() < 0.25


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match=r"radius must be a positive.*0"):
        mfopt.StochasticRBF(radius=0)
    with pytest.raises(ValueError, match=r"spacing must be a positive.*'wide'"):
        PenalisedLowerBound(spacing="wide")

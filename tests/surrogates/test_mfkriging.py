import numpy as np
import pytest
from smt.applications import MFK

from helpers import forrester, run
from mfopt import AdditiveGP, MFKriging
from mfopt._surrogates.data import checked_levels


def waves(x):
    return np.sin(7 * x[:, 0]) * np.cos(5 * x[:, 1])


def ladder(n_levels, rng):
    x = rng.random((25, 2))
    xs = [x, x[:14], x[:8]][:n_levels]
    errors = [lambda x: 0, lambda x: np.sin(6 * x[:, 1]), lambda x: np.cos(9 * x[:, 0])]
    return xs, [(1 + k / 2) * waves(x) + errors[k](x) for k, x in enumerate(xs)]


def trained(model, xs, ys):
    for name, x, y in zip([*range(len(xs) - 1), None], xs, ys, strict=True):
        model.set_training_values(x, y, name=name)
    model.train()
    return model


@pytest.mark.parametrize("poly", ["constant", "linear"])
@pytest.mark.parametrize("n_levels", [1, 2, 3])
def test_agrees_with_stock_mfk_at_equal_hyperparameters(n_levels, poly):
    rng = np.random.default_rng(n_levels)
    xs, ys = ladder(n_levels, rng)
    shared = {"poly": poly, "nugget": 1e-13, "hyper_opt": "NoOp", "print_global": False}
    stock = trained(MFK(theta0=[1.3], **shared), xs, ys)
    ours = trained(MFKriging(theta0=np.array(stock.optimal_theta), priors=False, **shared), xs, ys)
    x = rng.random((50, 2))
    np.testing.assert_allclose(ours.optimal_theta, stock.optimal_theta)
    np.testing.assert_allclose(ours.predict_values(x), stock.predict_values(x), atol=1e-6, rtol=0)
    # From the third level on, SMT 2.15 takes the level below as 0 in its variance, so only two compare.
    variances = [model.predict_variances_all_levels(x)[0] for model in (ours, stock)]
    np.testing.assert_allclose(variances[0][:, :2], variances[1][:, :2], atol=1e-6, rtol=0)
    np.testing.assert_allclose(ours.predict_variances(x)[:, 0], variances[0][:, -1])


def test_derivatives_follow_the_function_and_the_variance():
    rng = np.random.default_rng(0)
    x = rng.random((40, 2)) * [10, 0.1]
    model = trained(MFKriging(), [x], [np.sin(x[:, 0] / 2) + 20 * x[:, 1]])
    at = np.array([[4.0, 0.05], [7.0, 0.03]])
    np.testing.assert_allclose(model.predict_derivatives(at, 0)[:, 0], np.cos(at[:, 0] / 2) / 2, atol=1e-2)
    np.testing.assert_allclose(model.predict_derivatives(at, 1), 20, rtol=1e-2)
    outside, step = np.array([[14.0, 0.05]]), np.array([0.01, 0])
    slope = (model.predict_variances(outside + step) - model.predict_variances(outside - step)) / 0.02
    np.testing.assert_allclose(model.predict_variance_derivatives(outside, 0), slope, rtol=1e-2)


@pytest.mark.parametrize("seed", range(2))
def test_deviation_vanishes_at_top_points_that_the_cheap_level_has_not_seen(seed):
    rng = np.random.default_rng(seed)
    xs = [rng.random((15, 2)), rng.random((6, 2))]
    ys = [waves(xs[0]), 2 * waves(xs[1]) + xs[1][:, 0]]
    model = MFKriging().fit(xs, ys)
    mean, deviation = model.predict(xs[1])
    np.testing.assert_allclose(mean, ys[1], atol=1e-4)
    assert deviation.max() < 1e-3 * model.predict(rng.random((50, 2)))[1].mean()


@pytest.mark.parametrize("scales", [(1e-12, 1e9), (1e150, 1e150)])
def test_each_level_may_have_any_scale_and_offset(scales):
    rng = np.random.default_rng(1)
    xs, ys = ladder(2, rng)
    x = rng.random((20, 2))
    mean, deviation = MFKriging().fit(xs, ys).predict(x)
    scaled = MFKriging().fit(xs, [scale * (y + 100) for scale, y in zip(scales, ys, strict=True)]).predict(x)
    np.testing.assert_allclose(scaled[0] / scales[1] - 100, mean, atol=1e-2)
    np.testing.assert_allclose(scaled[1] / scales[1], deviation, atol=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_estimated_for_each_level(seed):
    rng = np.random.default_rng(seed)
    xs = [rng.random((120, 1)), rng.random((12, 1))]
    ys = [np.sin(8 * xs[0][:, 0]) + rng.normal(0, 0.2, 120), np.sin(8 * xs[1][:, 0]) + xs[1][:, 0]]
    cheap, top = MFKriging().fit(xs, ys).noise
    assert cheap == pytest.approx(0.2, rel=0.25)
    assert top < 0.01


@pytest.mark.parametrize("seed", range(5))
def test_wild_values_do_not_wreck_the_model(seed):
    rng = np.random.default_rng(seed)
    xs = [(np.arange(40)[:, None] + rng.random((40, 1))) / 40, np.linspace(0, 1, 5)[:, None]]
    ys = [np.sin(20 * xs[0][:, 0]), np.sin(20 * xs[1][:, 0]) + xs[1][:, 0]]
    ys[0][rng.choice(40, 3, replace=False)] += 10
    x = np.linspace(0.05, 0.95, 100)

    def error(**options):
        return np.abs(MFKriging(**options).fit(xs, ys).predict(x)[0] - np.sin(20 * x) - x).mean()

    assert error() < 0.02
    assert error(outliers=False) > 0.2


def test_a_lone_low_value_is_kept_as_it_may_be_the_optimum():
    x = np.linspace(0, 1, 15)[:, None]
    y = 0.1 * x[:, 0] - 5 * (np.arange(15) == 7)
    assert MFKriging(eval_noise=False).fit([x], [y]).predict(x[7])[0] == pytest.approx(y[7], abs=1e-3)


def test_the_one_value_that_leaves_a_plateau_is_kept():
    x = np.append(np.linspace(0, 0.2, 9), 0.9)[:, None]
    y = np.append(2 / 3 + 1e-14 * np.sin(np.arange(9)), 2.0)
    assert MFKriging(eval_noise=False).fit([x], [y]).predict(x[-1])[0] == pytest.approx(2, abs=1e-3)


def test_reported_variances_weigh_repeated_values():
    x = np.array([0.0, 0.5, 0.5, 1.0])
    model = MFKriging(eval_noise=False).fit([x], [[-9, 0, 1, 9]], variances=[[0, 0.01, 0.04, 0]])
    mean, deviation = model.predict([0.5])
    assert mean == pytest.approx(0.2, abs=0.01)
    assert deviation == pytest.approx(0.008**0.5, rel=0.02)


IDLE = [
    ("rho_regr", "linear"),
    ("theta0", [1.0]),
    ("n_start", 3),
    ("noise0", [1.0]),
    ("theta_bounds", [1, 2]),
]


@pytest.mark.parametrize(("name", "value"), [*IDLE, ("design_space", [[0, 1]]), ("optim_var", True)])
def test_an_option_without_effect_is_refused_however_it_is_set(name, value):
    with pytest.raises(ValueError, match=name):
        MFKriging(**{name: value})
    model = MFKriging()
    model.options[name] = value
    with pytest.raises(ValueError, match=name):
        trained(model, *ladder(2, np.random.default_rng(0)))
    with pytest.raises(ValueError, match=name):
        run("optuna", lambda x, level: pytest.fail("paid"), 1, n_trials=1, surrogate=model)


def test_the_inherited_methods_work_or_raise(tmp_path):
    (xs, ys), x = ladder(1, np.random.default_rng(0)), np.array([[0.3, 1.2]])
    model = trained(MFKriging(corr="squar_exp"), xs, ys)
    assert model.is_continuous and model.design_space.n_dv == 2
    gradient = [model.predict_variance_derivatives(x, k).item() for k in range(2)]
    np.testing.assert_allclose(model.predict_variance_gradient(x).ravel(), gradient)
    before = model.predict_values(x)
    model.save(str(tmp_path / "model"))
    model.update_training_values(ys[0] + 1)
    model.train()
    np.testing.assert_allclose(model.predict_values(x), before + 1, atol=1e-3)
    np.testing.assert_array_equal(MFKriging.load(str(tmp_path / "model")).predict_values(x), before)
    with pytest.raises(ValueError, match="is_ri"):
        model.predict_variances(x, is_ri=True)
    with pytest.raises(ValueError, match="is_acting"):
        model.predict_values(x, is_acting=np.array([[True, False]]))
    for refused in (model.is_training_ill_conditioned, lambda: model.predict_output_derivatives(x)):
        with pytest.raises(NotImplementedError):
            refused()


def test_a_first_fit_notices_plain_noise():
    rng = np.random.default_rng(1)
    low, x = rng.random((150, 2)), rng.random((300, 2))
    for model in (MFKriging(), AdditiveGP()):
        model.fit([low], [(low**2).sum(axis=1) + rng.normal(0, 0.2, 150)])
        assert model.noise[0] == pytest.approx(0.2, rel=0.2)
        assert np.std(model.predict(x)[0] - (x**2).sum(axis=1)) < 0.06


@pytest.mark.parametrize("count", [2, 3])
def test_few_top_level_points_leave_doubt(count):
    covered = []
    for low, top, x in np.random.default_rng(0).random((5, 3, 60, 2)):
        y, truth = (2 * waves(points) + np.cos(4 * points[:, 1]) for points in (top[:count], x))
        mean, deviation = MFKriging().fit([low[:25], top[:count]], [waves(low[:25]), y]).predict(x)
        covered.append(np.mean(np.abs(mean - truth) < 2 * deviation))
    assert np.mean(covered) > 0.8


def test_three_top_level_points_do_not_rule_a_cheap_level_out():
    """The cheap level is the same at all three, and the top level is not."""
    cheap, top = np.array([0.0, 0.1, 0.3, 0.5, 0.6, 0.9]), np.array([0.1, 0.5, 0.9])
    levels = checked_levels([cheap, top], [np.sin(5 * np.pi * cheap), [0.0, 1.0, -1.0]], None)
    fit, x = MFKriging()._learn(levels), np.array([[0.75]])
    assert fit.variance_removed(x)[0, 0] > 0.01 * fit.predict(x)[1][0] ** 2


def test_a_useless_cheap_level_does_little_harm():
    errors = []
    for cheap, top, x in np.random.default_rng(0).random((4, 3, 30, 2)):
        both = MFKriging().fit([cheap, top], [np.cos(11 * cheap.sum(axis=1)), waves(top)])
        alone = MFKriging().fit([top], [waves(top)])
        errors.append([np.std(model._fit.mean(model._to_unit(x)) - waves(x)) for model in (both, alone)])
    with_it, without = np.mean(errors, axis=0)
    assert with_it < 1.2 * without


def test_forresters_classic_case_from_four_top_level_points():
    xs = [np.linspace(0, 1, 11), np.array([0, 0.4, 0.6, 1])]
    model = MFKriging().fit(xs, [forrester([xs[0]], "coarse"), forrester([xs[1]])])
    x = np.linspace(0, 1, 101)
    assert np.sqrt(np.mean((model.predict(x)[0] - forrester([x])) ** 2)) < 0.1


def test_values_at_the_edge_of_a_step_are_not_wild():
    x = np.linspace(0, 1, 60)[:, None]
    y = 0.1 * x[:, 0] + (x[:, 0] > 0.96)
    assert MFKriging(eval_noise=False).fit([x], [y]).predict(x)[0] == pytest.approx(y, abs=1e-3)

"""What every built-in surrogate promises."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mfopt
from mfopt._surrogates.data import LevelData

GRID = np.linspace(0, 1, 101)
CHEAP = np.linspace(0, 1, 21)
DEAR = CHEAP[::4]


@pytest.fixture(params=["MFKriging", "AdditiveGP", "StochasticRBF", "CoKriging"])
def surrogate(request):
    return getattr(mfopt, request.param)


def fine(x):
    return np.sin(8 * x) + x


def coarse(x):
    return fine(x) + 0.8 * x - 1


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def level(x, y, noisy=None):
    return LevelData(x[:, None], y, np.zeros(len(x)), noisy)


def with_noise(function, x, deviation, seed=0):
    return function(x) + deviation * np.random.default_rng(seed).normal(size=len(x))


@pytest.mark.parametrize(("dim", "sizes"), [(1, [6]), (3, [12, 4]), (2, [14, 7, 3])])
def test_shapes(surrogate, dim, sizes):
    rng = np.random.default_rng(dim)
    xs = [rng.uniform(-5, 20, (size, dim)) for size in sizes]
    model = surrogate()
    assert model.fit(xs, [np.sin(x / 8).sum(axis=1, keepdims=True) + k for k, x in enumerate(xs)]) is model
    assert model.noise.shape == (len(sizes),)
    for count in (1, 5):
        for index in range(-1, len(sizes)):
            mean, deviation = model.predict(rng.uniform(-10, 30, (count, dim)), index)
            assert mean.shape == deviation.shape == (count,)
            assert np.isfinite(mean).all() and np.isfinite(deviation).all() and (deviation >= 0).all()
    assert model.predict([1.0] * dim)[0].shape == (1,)


def test_noise_free_levels_are_interpolated(surrogate):
    model = surrogate().fit([CHEAP, DEAR], [coarse(CHEAP), fine(DEAR)])
    assert_array_equal(model.noise, 0)
    for index, (x, function) in enumerate([(CHEAP, coarse), (DEAR, fine)]):
        mean, deviation = model.predict(x, index)
        assert_allclose(mean, function(x), atol=1e-3)
        assert deviation.max() < 2e-3


def test_the_deviation_grows_away_from_the_data(surrogate):
    x = np.array([0, 0.1, 0.2, 0.3, 1])
    at, near, far = surrogate().fit([x], [fine(x)]).predict([0.2, 0.21, 0.65])[1]
    assert at < near < far / 3


@pytest.mark.parametrize(
    "dear", [DEAR[[0, 2, 3, 5]], np.array([0.02, 0.37, 0.68, 0.97])], ids=["nested", "not"]
)
def test_a_cheap_level_helps(surrogate, dear):
    both = surrogate().fit([CHEAP, dear], [coarse(CHEAP), fine(dear)])
    alone = surrogate().fit([dear], [fine(dear)])
    errors = [rms(model.predict(GRID)[0] - fine(GRID)) for model in (both, alone)]
    assert errors[0] < min(0.05, errors[1] / 5)
    assert_allclose(both.predict(dear)[0], fine(dear), atol=2e-3)


def test_noise_is_measured_and_filtered_out(surrogate):
    x = np.linspace(0, 1, 80)
    model = surrogate().fit([x], [with_noise(fine, x, 0.2)])
    mean, deviation = model.predict(GRID)
    assert model.noise[0] == pytest.approx(0.2, rel=0.25)
    assert rms(mean - fine(GRID)) < 0.1
    assert np.mean(np.abs(mean - fine(GRID)) < 2 * deviation) > 0.75
    assert np.median(deviation) < 0.12  # of the function, not of one more run


def test_each_level_has_its_own_noise(surrogate):
    x, dear = np.linspace(0, 1, 61), np.linspace(0, 1, 31)
    model = surrogate().fit([x, dear], [with_noise(coarse, x, 0.3), with_noise(fine, dear, 0.05, seed=1)])
    assert_allclose(model.noise, [0.3, 0.05], rtol=0.4)


def test_declared_noise_overrules_the_data(surrogate):
    x = np.linspace(0, 1, 20)
    y = with_noise(fine, x, 0.2)
    exact = surrogate()._learn([level(x, y, noisy=False)])
    assert exact.noise[0] == 0
    assert_allclose(exact.predict(x[:, None])[0], y, atol=0.02)
    for points in (x, x[:2], x[:1]):
        assert surrogate()._learn([level(points, fine(points), noisy=True)]).noise[0] > 0


def test_a_value_with_a_large_reported_variance_is_discounted(surrogate):
    y, variances = fine(CHEAP), np.zeros(len(CHEAP))
    y[10], variances[10] = y[10] + 2, 4
    mean = surrogate().fit([CHEAP], [y], variances=[variances]).predict(CHEAP)[0]
    assert_allclose(mean, fine(CHEAP), atol=0.05)


def test_reported_variances_explain_the_noise(surrogate):
    x = np.linspace(0, 1, 60)
    model = surrogate().fit([x], [with_noise(fine, x, 0.2)], variances=[0.04])
    mean, deviation = model.predict(x)
    assert model.noise[0] < 0.05
    assert rms(mean - fine(x)) < 0.12
    assert 0.03 < deviation.mean() < 0.2


@pytest.mark.parametrize("dear", [[0.5], [0.33], [0.25, 0.77]])
def test_one_or_two_top_level_points(surrogate, dear):
    dear = np.array(dear)
    model = surrogate().fit([CHEAP, dear], [coarse(CHEAP), fine(dear)])
    mean, deviation = model.predict(GRID)
    assert_allclose(model.predict(dear)[0], fine(dear), atol=1e-3)
    assert np.corrcoef(mean, fine(GRID))[0, 1] > 0.9
    assert deviation[0] > 0.02


@pytest.mark.parametrize("n_levels", [1, 3])
def test_a_single_point_is_not_taken_for_certainty(surrogate, n_levels):
    model = surrogate().fit([[[1.0, 2.0]]] * n_levels, [[3.0]] * n_levels)
    mean, deviation = model.predict([[1.0, 2.0], [1.5, 2.5]])
    assert mean[0] == pytest.approx(3, abs=1e-3)
    assert deviation[1] > 0.1 > deviation[0]


def test_equal_duplicates_change_little(surrogate):
    x = np.concatenate([CHEAP, CHEAP[:5], CHEAP[:3] + 1e-9])
    dear = np.tile(DEAR, 2)
    model = surrogate().fit([x, dear], [coarse(x), fine(dear)])
    assert_array_equal(model.noise, 0)
    assert rms(model.predict(GRID)[0] - fine(GRID)) < 0.02


def test_unequal_duplicates_are_noise(surrogate):
    x = np.repeat([0.0, 0.5, 1.0], 6)
    y = 4 * x + np.tile([-0.1, 0.1], 9)
    model = surrogate().fit([x], [y])
    assert model.noise[0] == pytest.approx(0.1, rel=0.3)
    assert_allclose(model.predict([0.0, 0.5, 1.0])[0], [0, 2, 4], atol=0.05)


@pytest.mark.parametrize("constant", [0.0, 7.0])
def test_a_constant_level(surrogate, constant):
    flat = np.full(len(CHEAP), constant)
    useless = surrogate().fit([CHEAP, CHEAP[::2]], [flat, fine(CHEAP[::2])])
    assert rms(useless.predict(GRID)[0] - fine(GRID)) < 0.05
    mean, deviation = surrogate().fit([CHEAP, DEAR], [flat, flat[::4]]).predict(GRID)
    assert_allclose(mean, constant, atol=1e-6)
    assert np.isfinite(deviation).all()


@pytest.mark.parametrize(("scale", "shift"), [(1e-100, 0), (1e100, 0), (1, 1e6)])
@pytest.mark.parametrize("dear", [DEAR, DEAR[2:3]], ids=["six", "one"])
def test_units_do_not_matter(surrogate, scale, shift, dear):
    ys = [with_noise(coarse, CHEAP, 0.1), fine(dear)]
    mean, deviation = surrogate().fit([CHEAP, dear], ys).predict(GRID)
    moved = surrogate().fit([50 * CHEAP - 3, 50 * dear - 3], [scale * y + shift for y in ys])
    moved_mean, moved_deviation = moved.predict(50 * GRID - 3)
    assert_allclose((moved_mean - shift) / scale, mean, atol=0.02)
    assert_allclose(moved_deviation / scale, deviation, rtol=0.1, atol=2e-3)


@pytest.mark.parametrize(
    ("xs", "ys", "variances", "message"),
    [
        (CHEAP, CHEAP, None, "one array for each level"),
        ([], [], None, "empty"),
        ([CHEAP, DEAR], [CHEAP], None, "2 levels but ys has 1"),
        ([CHEAP], [DEAR], None, r"ys\[0\] must have shape \(21,\)"),
        ([CHEAP, []], [CHEAP, []], None, r"xs\[1\] is empty"),
        ([CHEAP, np.ones((2, 3))], [CHEAP, [1, 2]], None, r"xs\[1\] must have shape \(n, 1\)"),
        ([[0, 1]], [[1, np.nan]], None, r"ys\[0\] has NaN or infinity in row 1"),
        ([[0, np.inf]], [[1, 2]], None, r"xs\[0\] has NaN or infinity"),
        ([["a", "b"]], [[1, 2]], None, "array of numbers"),
        ([[0, 1]], [[1, 2]], [-1], "none negative"),
    ],
)
def test_bad_training_data_are_refused(surrogate, xs, ys, variances, message):
    with pytest.raises(ValueError, match=message):
        surrogate().fit(xs, ys, variances=variances)


def test_bad_queries_are_refused(surrogate):
    with pytest.raises(RuntimeError, match="call fit"):
        surrogate().predict([0.5])
    model = surrogate().fit([DEAR], [fine(DEAR)])
    with pytest.raises(ValueError, match=r"shape \(n, 1\)"):
        model.predict(np.ones((3, 2)))
    with pytest.raises(ValueError, match="NaN"):
        model.predict([np.nan])
    with pytest.raises(ValueError, match="level must be from 0 to 0"):
        model.predict([0.5], level=1)


def test_pickling_and_refitting_give_the_same_model(surrogate):
    data = [CHEAP, DEAR], [with_noise(coarse, CHEAP, 0.1), fine(DEAR)]
    model = surrogate().fit(*data)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(GRID), model.predict(GRID))
    used = pickle.loads(pickle.dumps(surrogate())).fit([np.eye(3)], [[1, 2, 4]])
    assert_array_equal(used.fit(*data).predict(GRID), model.predict(GRID))


def test_a_fit_gives_the_engine_consistent_answers(surrogate):
    levels = [level(CHEAP[::2], coarse(CHEAP[::2])), level(DEAR[:3], fine(DEAR[:3]))]
    fit, x = surrogate()._learn(levels), np.array([[0.33], [0.55], [0.95]])
    mean, deviation = fit.predict(x)
    removed = fit.variance_removed(x)
    assert_allclose(fit.mean(x), mean, atol=1e-9)
    assert_allclose(np.sqrt(fit.covariance(x).diagonal()), deviation, rtol=1e-3)
    assert removed.shape == (3, 2)
    assert (removed >= 0).all() and (removed <= 1.001 * deviation[:, None] ** 2).all()
    assert removed[-1, 1] > 0.5 * deviation[-1] ** 2
    resumed = surrogate()._learn(levels, json.loads(json.dumps(fit.warm_start)), frozen=True)
    assert_allclose(resumed.predict(x), (mean, deviation), rtol=1e-4)

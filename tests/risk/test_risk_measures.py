import pickle

import numpy as np
import pytest

from mfopt._risk.measures import Mean, MeanStd, Quantile, RiskLimit, Std, Superquantile, WorstCase

MEASURES = [Mean(), Std(), MeanStd(2), Quantile(0.8), Superquantile(0.75), Superquantile(1), WorstCase()]


@pytest.mark.parametrize(
    ("measure", "minimised", "maximised", "tail"),
    [
        (Mean(), 5.5, 5.5, 1),
        (Std(), 8.25**0.5, 8.25**0.5, 1),
        (MeanStd(2), 5.5 + 33**0.5, 5.5 - 33**0.5, 1),
        (Quantile(0.9), 9, 2, 0.1),
        (Quantile(0), 1, 10, 1),
        (Superquantile(0.9), 10, 1, 0.1),
        (Superquantile(0.75), 9.2, 1.8, 0.25),
        (Superquantile(0), 5.5, 5.5, 1),
        (Superquantile(1), 10, 1, 0),
        (WorstCase(), 10, 1, 0),
    ],
)
def test_one_to_ten(measure, minimised, maximised, tail):
    samples = [4, 9, 1, 10, 2, 7, 3, 8, 6, 5]
    assert measure(samples) == pytest.approx(minimised)
    assert measure(samples, maximize=True) == pytest.approx(maximised)
    assert measure.tail == pytest.approx(tail)


def test_tail_measures_match_their_definitions():
    rng = np.random.default_rng(0)
    for _ in range(100):
        y, alpha = rng.normal(size=rng.integers(1, 30)).round(1), rng.random()
        rockafellar_uryasev = min(c + np.maximum(y - c, 0).mean() / (1 - alpha) for c in y)
        assert Superquantile(alpha)(y) == pytest.approx(rockafellar_uryasev)
        assert Quantile(alpha)(y) == np.quantile(y, alpha, method="inverted_cdf")
    assert Quantile(0.07)(np.arange(1, 101)) == 7


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("measure", MEASURES)
def test_along_and_its_gradient(measure, maximize):
    y = np.random.default_rng(1).normal(size=(2, 3, 11))
    values = measure.along(y, maximize)
    assert values == pytest.approx(np.apply_along_axis(measure, -1, y, maximize))
    differences = (measure.along(y[..., None, :] + 1e-7 * np.eye(11), maximize) - values[..., None]) / 1e-7
    assert measure.weights(y, maximize) == pytest.approx(differences, abs=1e-5)


@pytest.mark.parametrize("measure", MEASURES)
def test_nan_constants_and_pickling(measure):
    assert np.isnan(measure([*range(20), np.nan]))
    assert np.isfinite(measure.weights(np.full(3, 0.1))).all()
    assert {pickle.loads(pickle.dumps(measure))} == {measure}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Superquantile(95), r"alpha.*\[0, 1\].*95"),
        (lambda: Quantile(float("nan")), "alpha"),
        (lambda: MeanStd(-1), "k must"),
        (lambda: Mean()([]), "at least one"),
        (lambda: Mean()([[1, 2]]), "along"),
        (lambda: RiskLimit(Mean, 1), "measure must"),
        (lambda: RiskLimit(Mean(), np.inf), "limit must"),
        (lambda: RiskLimit(Mean(), 1, output=-1), "output must"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()

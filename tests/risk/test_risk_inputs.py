import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.measures import Superquantile


def test_few_scenarios_represent_the_tails():
    inputs = UncertainInputs({"a": stats.norm(), "b": stats.expon(), "c": stats.bernoulli(0.25)})
    a, b, c = inputs.sample(128, seed=0).T
    assert Superquantile(0.95)(a) == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05, rel=0.005)
    assert Superquantile(0.95)(b) == pytest.approx(1 - np.log(0.05), rel=0.005)
    assert (set(c), c.mean()) == ({0, 1}, 0.25)
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.05


def test_the_seed_fixes_the_scenarios():
    inputs = UncertainInputs({"a": stats.norm(), "b": stats.norm()})
    assert np.array_equal(inputs.sample(9, 1), inputs.sample(9, 1))
    assert not np.array_equal(inputs.sample(9, 1), inputs.sample(9, 2))


def test_bounds_hug_the_probability():
    inputs = UncertainInputs({"a": stats.uniform(2, 3), "b": stats.norm(), "c": stats.lognorm(0.01)})
    expected = [[2, 5], [-3.719, 3.719], np.exp([-0.03719, 0.03719])]
    assert inputs.bounds == pytest.approx(np.array(expected), rel=1e-4)


def test_rows_of_a_table_stay_together():
    wind = np.random.default_rng(0).gamma(2, size=1000)
    inputs = UncertainInputs(pd.DataFrame({"wind": wind, "waves": wind**2}))
    assert (inputs.names, inputs.distributions) == (("wind", "waves"), None)
    assert np.array_equal(inputs.sample(1000, 0)[:, 0], wind)
    chosen = inputs.sample(100, 0)
    assert np.array_equal(chosen[:, 0] ** 2, chosen[:, 1])
    assert Superquantile(0.9)(chosen[:, 0]) == pytest.approx(Superquantile(0.9)(wind), rel=0.02)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (stats.norm(), "must map names"),
        ({}, "empty"),
        ({1: stats.norm()}, "string"),
        ({"a": 0.1}, "frozen"),
        ({"a": stats.gamma}, "frozen"),
        ({"a": stats.multivariate_normal([0, 0])}, "table"),
        ({"a": stats.norm(0, -1)}, "parameters"),
        ({"a": stats.norm([0, 1])}, "shape"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "lengths"),
        ({"a": [1, np.nan]}, "row 1"),
        ({"a": ["dry", "wet"]}, "Cases"),
        ({"a": [1]}, "two or more"),
    ],
)
def test_errors_name_the_argument(spec, message):
    with pytest.raises((TypeError, ValueError), match=f"input_noise.*{message}"):
        UncertainInputs(spec, argument="input_noise")

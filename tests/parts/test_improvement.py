import moocore
import numpy as np
import pytest
from scipy.stats import norm

from mfopt._parts.acquisition.gain import log_improvement
from mfopt._parts.acquisition.region import OpenRegion


def test_expected_improvement_matches_its_closed_form():
    z = np.linspace(-20, 8, 57)
    expected = 2 * (z * norm.cdf(z) + norm.pdf(z))
    np.testing.assert_allclose(log_improvement(1.0, 1 - 2 * z, np.array(2.0)), np.log(expected), rtol=1e-8)


def test_log_improvement_keeps_a_slope_where_improvement_underflows():
    logs = log_improvement(0.0, np.geomspace(30, 1e6, 200), np.array(1.0))
    assert np.isfinite(logs).all()
    assert (np.diff(logs) < 0).all()


def random_front(count, n_objectives, rng):
    front = rng.random((count, n_objectives))
    return front / np.linalg.norm(front, axis=1, keepdims=True)


def gains(outcomes, front, reference):
    before = moocore.hypervolume(front, ref=reference)
    return np.array([moocore.hypervolume(np.vstack([front, y]), ref=reference) for y in outcomes]) - before


@pytest.mark.parametrize("n_objectives", [2, 3, 4])
def test_gain_of_a_certain_outcome_is_the_hypervolume_improvement(n_objectives):
    rng = np.random.default_rng(n_objectives)
    front, reference = random_front(15, n_objectives, rng), np.full(n_objectives, 0.95)
    outcomes = rng.random((40, n_objectives))
    found = np.exp(OpenRegion(front, reference).log_expected_gain(outcomes, np.zeros_like(outcomes)))
    np.testing.assert_allclose(found, gains(outcomes, front, reference), atol=1e-9)


@pytest.mark.parametrize("n_objectives", [2, 3, 4])
def test_expected_hypervolume_improvement_matches_monte_carlo(n_objectives):
    rng = np.random.default_rng(n_objectives)
    front, reference = random_front(8, n_objectives, rng), np.full(n_objectives, 1.1)
    mean, deviation = np.full(n_objectives, 0.5), rng.uniform(0.1, 0.3, n_objectives)
    samples = gains(rng.normal(mean, deviation, (4000, n_objectives)), front, reference)
    found = np.exp(OpenRegion(front, reference).log_expected_gain(mean[None], deviation[None]))
    assert found[0] == pytest.approx(samples.mean(), abs=4 * samples.std() / 4000**0.5)

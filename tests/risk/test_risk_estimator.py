import numpy as np
import pytest
from scipy import stats

from mfopt import Correlated
from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.measures import FailureProbability, Mean, MeanStd, Quantile, Std, Superquantile, WorstCase
from mfopt._risk.sampled.estimator import RiskEstimator

NORMAL, UNIFORM, TAIL = stats.norm(), stats.uniform(-1, 2), Superquantile(0.95)


def estimator_for(columns, n=20, measures=(TAIL,), seed=0):
    return RiskEstimator(UncertainInputs({f"u{j}": c for j, c in enumerate(columns)}), n, measures, seed)


def estimate(response, columns, measure=TAIL, n=20, maximize=False):
    estimator = estimator_for(columns, n, [measure])
    return estimator.estimate(response(*estimator.points.values.T), [(measure, maximize)])[0]


def brute_force(response, distributions, n=200_000):
    rng = np.random.default_rng(0)
    return response(*(distribution.rvs(n, random_state=rng) for distribution in distributions))


@pytest.mark.parametrize("n", [10, 30])
def test_superquantile_of_sinh(n):
    z = NORMAL.ppf(0.95)
    exact = np.exp(0.5) * (NORMAL.cdf(1 - z) - NORMAL.cdf(-1 - z)) / (2 * 0.05)
    assert estimate(np.sinh, [NORMAL], n=n).value == pytest.approx(exact, rel=0.005)
    assert estimate(np.sinh, [NORMAL], n=n, maximize=True).value == pytest.approx(-exact, rel=0.005)


@pytest.mark.parametrize("measure", [Mean(), Std(), MeanStd(2), Quantile(0.9), TAIL])
def test_a_polynomial_is_exact(measure):
    def response(a, b, c):
        return 1 + a * b + c**2 - b

    distributions = [stats.gamma(3), UNIFORM, stats.poisson(2)]
    result, samples = estimate(response, distributions, measure), brute_force(response, distributions)
    assert result.value == pytest.approx(measure(samples), rel=0.015)
    assert (result.error, result.misfit) == (0, None)


def test_least_angle_regression_finds_few_terms_among_more_than_there_are_samples():
    result = estimate(lambda *u: u[0] + u[3] ** 2 + 0.5 * u[1] * u[6], [NORMAL] * 8, Std(), n=24)
    assert result.value == pytest.approx(np.sqrt(1 + 2 + 0.25), rel=0.005)
    assert result.error == 0


@pytest.mark.parametrize(
    ("response", "distribution", "exact"),
    [(np.log, stats.lognorm(1.5), 1.5 * 2.06271), (np.arctan, stats.cauchy(), 0.475 * np.pi)],
)
def test_a_transform_serves_where_powers_of_the_input_do_not(response, distribution, exact):
    result = estimate(response, [distribution], n=10)
    assert result.value == pytest.approx(exact, rel=1e-3)
    assert result.error < 1e-6


@pytest.mark.parametrize(
    ("response", "measure", "exact"),
    [
        (np.abs, TAIL, 2 * NORMAL.pdf(NORMAL.ppf(0.975)) / 0.05),
        (np.abs, Mean(), np.sqrt(2 / np.pi)),
        (lambda u: np.maximum(u - 1, 0), TAIL, 1.06271),
        (lambda u: 1.0 * (u > 0.7), TAIL, 1),
        (lambda u: 1.0 * (u > 0.7), Mean(), NORMAL.sf(0.7)),
    ],
)
def test_kinks_and_jumps_are_sampled_plainly(response, measure, exact):
    result = estimate(response, [NORMAL], measure, n=30)
    assert result.misfit is not None
    assert result.value == pytest.approx(exact, abs=0.025)
    assert abs(result.value - exact) <= 3 * result.error + 1e-12


def test_mirrored_points_do_not_make_a_kink_look_exact():
    for n in range(3, 16):
        assert estimate(np.abs, [NORMAL], Mean(), n).error > 1e-3


@pytest.mark.parametrize(
    ("response", "distributions"),
    [
        (lambda a, b, c: a / (1 + 0.1 * b) ** 2 * (2 + c), [stats.lognorm(0.3), NORMAL, UNIFORM]),
        (lambda a, b: np.exp(0.4 * a) * np.cos(b), [NORMAL, UNIFORM]),
        (lambda a, b: 0.3 * a + (a + b > 1), [NORMAL, NORMAL]),
    ],
)
def test_the_error_is_as_large_as_the_mistakes(response, distributions):
    samples, requests = brute_force(response, distributions), [(Mean(), False), (TAIL, False)]
    results = []
    for seed in range(10):
        estimator = estimator_for(distributions, seed=seed)
        results.append(estimator.estimate(response(*estimator.points.values.T), requests))
    for (measure, _), estimates in zip(requests, zip(*results, strict=True), strict=True):
        mistakes = np.linalg.norm([e.value - measure(samples) for e in estimates])
        # A tail's error allows for a hidden kink, so a smooth response gets a generous one.
        assert (
            1 / 2 < np.linalg.norm([e.error for e in estimates]) / mistakes < (3 if measure == Mean() else 5)
        )


@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0), (1e30, 0), (1, 1e6), (0, 7)])
def test_any_scale(scale, shift):
    def response(a, b):
        return np.exp(0.3 * a) + a * b

    expected = estimate(response, [NORMAL, UNIFORM])
    result = estimate(lambda a, b: shift + scale * response(a, b), [NORMAL, UNIFORM])
    assert result.value - shift == pytest.approx(scale * expected.value, rel=1e-6, abs=1e-14 * shift)
    assert result.error == pytest.approx(scale * expected.error, rel=1e-3, abs=0)


def test_the_worst_case_reaches_the_corner():
    assert estimate(lambda *u: sum(u), [UNIFORM] * 4, WorstCase()).value == pytest.approx(4)


def test_a_thin_tail_gets_more_virtual_samples():
    result = estimate(np.add, [NORMAL, NORMAL], Superquantile(0.999))
    assert result.value == pytest.approx(np.sqrt(2) * NORMAL.pdf(NORMAL.ppf(0.999)) / 0.001, rel=0.01)


def test_a_rare_discrete_event():
    result = estimate(lambda storm, u: 10 * storm + u, [stats.bernoulli(0.02), NORMAL], Mean())
    assert result.value == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize(("rows", "tolerance"), [(12, 1e-12), (2000, 0.01)])
def test_dependent_scenarios(rows, tolerance):
    def response(a, b):
        return np.exp(0.2 * a) + a * b

    table = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], rows).T
    assert estimate(response, table).value == pytest.approx(TAIL(response(*table)), rel=tolerance)


def test_a_table_with_constant_and_repeated_columns():
    a = np.linspace(0, 1, 200)
    result = estimate(lambda a, b, c: np.exp(a) + b + c, [a, 2 * a, np.ones(200)])
    assert result.value == pytest.approx(TAIL(np.exp(a) + 2 * a + 1), rel=1e-4)


def test_one_in_a_million_and_its_probability():
    edge, measures = np.sqrt(2) * NORMAL.isf(1e-6), [Quantile(1 - 1e-6), FailureProbability(6.0)]
    estimator = estimator_for([NORMAL, NORMAL], measures=measures)
    quantile, chance = estimator.estimate(estimator.points.values.sum(axis=1), [(m, False) for m in measures])
    assert quantile.value == pytest.approx(edge, abs=0.1)
    assert chance.value == pytest.approx(NORMAL.sf(6 / np.sqrt(2)), rel=0.2)


@pytest.mark.parametrize(
    ("response", "distributions"),
    [
        (lambda a: np.maximum(a, 5 * a - 10), [NORMAL]),
        (lambda a, f: f / np.clip(1 + 0.1 * a, 0.85, 2) ** 2, [NORMAL, stats.lognorm(0.3)]),
    ],
    ids=["late kink", "clipped tolerance"],
)
def test_the_error_covers_a_thin_tail_with_a_kink(response, distributions):
    measure = Quantile(0.999)
    result = estimate(response, distributions, measure)
    assert abs(result.value - measure(brute_force(response, distributions))) < 2.5 * result.error


def test_correlated_inputs():
    inputs = UncertainInputs(Correlated({"a": NORMAL, "b": NORMAL}, [[1, -0.5], [-0.5, 1]]))
    estimator = RiskEstimator(inputs, 10, [Std()], 0)
    (result,) = estimator.estimate(estimator.points.values.sum(axis=1), [(Std(), False)])
    assert result.value == pytest.approx(1, rel=0.01)

"""Accuracy, honesty and speed of the sampled risk estimator: ``python -m benchmarks.superquantile``.

First the 0.95-superquantile of sinh(N(0, 1)), from Korondi et al. 2020, against its closed form. Then
other responses against four million Monte Carlo samples: the estimator's root-mean-square mistake,
the standard error that it reports, and the mistake of as many random samples, all as percentages of
the true value.
"""

import argparse
import time

import numpy as np
from scipy import stats

from benchmarks.runner import print_table
from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.measures import Superquantile
from mfopt._risk.sampled.estimator import RiskEstimator

RISK = Superquantile(0.95)
NORMAL, UNIFORM, LOAD = stats.norm(), stats.uniform(-1, 2), stats.lognorm(0.3)
RESPONSES = {
    "saturating": (lambda a: np.tanh(a), [NORMAL]),
    "kink": (lambda a: np.abs(a - 0.3), [NORMAL]),
    "jump": (lambda a: 0.2 * a + (a > 0.8), [NORMAL]),
    "inclined load": (lambda f, a: f * (1 + 10 * np.sin(0.2 * a) ** 2), [LOAD, NORMAL]),
    "discrete input": (lambda n, a: np.sqrt(n + 1) * (1 + 0.2 * a), [stats.poisson(3), NORMAL]),
    "two failure modes": (np.maximum, [NORMAL, NORMAL]),
    "oblique jump": (lambda a, b: 0.3 * a + (a + b > 1), [NORMAL, NORMAL]),
    "beam": (
        lambda f, h, e, w: f / ((1 + 0.05 * h) ** 3 * (1 + 0.1 * e) * (1 + 0.1 * w)),
        [LOAD, NORMAL, NORMAL, UNIFORM],
    ),
    "sparse": (lambda *u: u[0] + u[3] ** 2 + 0.5 * u[0] * u[5] + 0.05 * np.sin(u[1]), [NORMAL] * 8),
    "dense": (lambda *u: np.exp(0.15 * sum(u)), [NORMAL] * 6),
}


def estimate(response, distributions, n, seed):
    """The estimate, and the processor seconds that one more design costs."""
    inputs = UncertainInputs({f"u{j}": distribution for j, distribution in enumerate(distributions)})
    estimator = RiskEstimator(inputs, n, [RISK], seed)
    y = response(*estimator.points.values.T)
    estimator.estimate(y, [(RISK, False)])
    start = time.process_time()
    (result,) = estimator.estimate(y, [(RISK, False)])
    return result, time.process_time() - start


def sinh_rows():
    z = NORMAL.ppf(RISK.alpha)
    exact = np.exp(0.5) * (NORMAL.cdf(1 - z) - NORMAL.cdf(-1 - z)) / (2 * RISK.tail)
    for n in (6, 10, 20, 30):
        value = estimate(np.sinh, [NORMAL], n, seed=0)[0].value  # with one input, all seeds give these points
        yield n, f"{value:.5f}", f"{exact:.5f}", f"{100 * abs(value / exact - 1):.2f}"


def response_rows(n, seeds):
    rng = np.random.default_rng(0)
    for name, (response, distributions) in RESPONSES.items():
        samples = response(*(distribution.rvs(4_000_000, random_state=rng) for distribution in distributions))
        truth = RISK(samples)
        results, seconds = zip(*(estimate(response, distributions, n, s) for s in range(seeds)), strict=True)
        columns = (
            [result.value - truth for result in results],
            [result.error for result in results],
            RISK.along(samples[: 1000 * n].reshape(1000, n)) - truth,
        )
        percentages = [f"{100 * np.sqrt(np.mean(np.square(column))) / truth:.2f}" for column in columns]
        plain = sum(result.misfit is not None for result in results)
        yield name, len(distributions), *percentages, f"{plain}/{seeds}", f"{1e3 * np.median(seconds):.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20, help="simulations a design")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    print_table(["simulations", "sinh estimate", "exact", "mistake %"], sinh_rows())
    print_table(
        [
            "response",
            "inputs",
            "mistake %",
            "reported %",
            "random samples %",
            "sampled plainly",
            "ms a design",
        ],
        response_rows(options.samples, options.seeds),
    )

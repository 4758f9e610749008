"""Where in the space of uncertain inputs a design is simulated, and where its expansion is sampled."""

from dataclasses import dataclass

import numpy as np

from mfopt._risk.distributions import is_discrete, quantiles
from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.tails import depth
from mfopt._util.spacing import latin_ranks
from mfopt._util.types import Array, Indices

# Widening stops at this many normal deviations, since simulators break down far from their nominal inputs.
_MOST_DEVIATIONS = 3.3
_BEYOND = 0.5  # The points reach so many deviations past the start of a thin tail.
_PAIRINGS_TRIED = 32


@dataclass(frozen=True)
class SamplePoints:
    """The scenarios, shape (n, k), that every design is simulated at, and the probability of each."""

    values: Array
    weights: Array


def is_summed(inputs: UncertainInputs, n: int) -> bool:
    """Whether every case is run once, with its weight. A plain table keeps its own rows and their order."""
    return inputs.summed(n if inputs.table is None else 0) is not None


def sample_points(inputs: UncertainInputs, n: int, seed: int, tail: float = 1.0) -> SamplePoints:
    """A Latin hypercube from a widened distribution, with importance weights; or rows of a table.

    Twenty points from the distribution itself put one in the worst 5%, and leave a polynomial to
    extrapolate just where the risk lies. Widening less as inputs are added keeps the weights even.
    A thin `tail` calls for more, as no error can tell what happens beyond the outermost point.
    """
    from scipy.special import ndtr, ndtri

    if is_summed(inputs, n) and (cases := inputs.cases):
        return SamplePoints(cases.values, cases.probabilities)
    if inputs.distributions is None:
        rows = inputs.sample(n, seed)
        return SamplePoints(rows, np.full(len(rows), 1 / len(rows)))

    k = len(inputs.names)
    scores, edges = ndtri((np.arange(n) + 0.5) / n), ndtri(np.arange(n + 1) / n)
    width = np.clip(_MOST_DEVIATIONS / scores[-1], 1, 1 + 0.5 / np.sqrt(k))
    width = max(width, min((depth(tail) + _BEYOND) / scores[-1], 1 + 2 / np.sqrt(k)))
    masses = np.diff(ndtr(width * edges))
    ranks = _even_ranks(n, k, seed)
    own = ndtr(width * scores[ranks] @ inputs.mixing).T
    columns = [quantiles(one, shares) for one, shares in zip(inputs.distributions.values(), own, strict=True)]
    weights = (n * masses[ranks]).prod(axis=1)
    return SamplePoints(np.column_stack(columns), weights / weights.sum())


def coordinates(inputs: UncertainInputs, scenarios: Array) -> list[Array]:
    """The scenarios as they are, as normal scores and as probabilities; discrete inputs stay as they are.

    Polynomials in the second suit powers and logarithms of skewed inputs, and in the third,
    responses that level off.
    """
    from scipy.special import ndtri

    if inputs.distributions is None:
        return [scenarios]
    scores, probabilities = scenarios.copy(), scenarios.copy()
    for j, distribution in enumerate(inputs.distributions.values()):
        if not is_discrete(distribution):
            probabilities[:, j] = distribution.cdf(scenarios[:, j])
            scores[:, j] = ndtri(np.clip(probabilities[:, j], 1e-13, 1 - 1e-13))
    return [scenarios, scores, probabilities]


def _even_ranks(n: int, k: int, seed: int) -> Indices:
    """The most even of several Latin hypercubes: one alone can correlate two inputs when n is small."""
    from scipy.stats import qmc

    seeds = np.random.default_rng(seed).integers(2**32, size=_PAIRINGS_TRIED if k > 1 and n < 256 else 1)
    return min((latin_ranks(n, k, s) for s in seeds), key=lambda ranks: qmc.discrepancy((ranks + 0.5) / n))

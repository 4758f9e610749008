"""One input's distribution, under either of SciPy's two interfaces."""

from typing import Any

import numpy as np

from mfopt._util.types import Array

FARTHEST_SCORE = 7.5  # A probability of 3e-14 lies beyond so many normal deviations.


def quantiles(distribution: Any, probabilities: Any) -> Array:
    """The inverse distribution function."""
    inverse = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    return np.asarray(inverse(probabilities), dtype=float)


def is_discrete(distribution: Any) -> bool:
    # A shift by a fraction can round the median off its point of mass.
    if hasattr(getattr(distribution, "dist", None), "pmf"):
        return True
    try:
        return hasattr(distribution, "pmf") and bool(distribution.pmf(quantiles(distribution, 0.5)) > 0)
    except (RecursionError, NotImplementedError):  # SciPy transforms only continuous variables.
        return False


def cumulated(distribution: Any, values: Array) -> Array:
    """The probability up to each of a discrete input's rising `values`, which may be rounded down."""
    return np.asarray(
        distribution.cdf(values + 1e-9 * np.diff(values).min(initial=1.0) + 4 * np.spacing(np.abs(values)))
    )


def few_values(distribution: Any, most: int) -> Array | None:
    """All that a discrete input can be, unless those are more than `most`."""
    if not is_discrete(distribution) or not np.isfinite(distribution.support()).all():
        return None
    values = [float(quantiles(distribution, 1e-300))]
    while len(values) <= most and (below := cumulated(distribution, np.array(values))[-1]) < 1 - 1e-14:
        values.append(float(quantiles(distribution, below + 1e-14)))
    return np.array(values) if len(values) <= most and len(set(values)) == len(values) else None


class Measured:
    """Samples as a distribution, with the methods of SciPy's discrete ones that are used here."""

    def __init__(self, samples: Array) -> None:
        self.samples = np.sort(samples)

    def ppf(self, shares: Any) -> Array:
        count = len(self.samples)
        return self.samples[np.clip(np.ceil(np.multiply(shares, count)).astype(int) - 1, 0, count - 1)]

    def cdf(self, values: Any) -> Array:
        return np.searchsorted(self.samples, values, side="right") / len(self.samples)

    def pmf(self, values: Any) -> Array:
        return self.cdf(values) - np.searchsorted(self.samples, values) / len(self.samples)

    def support(self) -> Array:
        return self.samples[[0, -1]]


def strata(distribution: Any, n: int) -> Array:
    """One value for each of n equally likely strata, ascending."""
    values = quantiles(distribution, (np.arange(n) + 0.5) / n)
    if n > 1 and not is_discrete(distribution):
        # The median of an outer stratum understates a long tail, so these take their mean.
        # Substituting p = t^3 tames the quantile function's pole for the quadrature.
        nodes, weights = np.polynomial.legendre.leggauss(8)
        t = (nodes + 1) / 2
        p, weights = t**3 / n, 1.5 * t**2 * weights
        values[0] = weights @ quantiles(distribution, p)
        values[-1] = weights @ quantiles(distribution, 1 - p)
    return values


class Marginal:
    """An input as a function of its normal score, tabulated because SciPy is slow to ask.

    Attributes:
        values: Ascending. If the input is `discrete`, they are all that can occur.
    """

    def __init__(self, scores: Array, values: Array, discrete: bool = False) -> None:
        self._scores, self.values, self.discrete = scores, values, discrete

    @classmethod
    def of(cls, distribution: Any) -> "Marginal":
        from scipy.special import ndtr, ndtri

        scores = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, 961)
        values = quantiles(distribution, ndtr(scores))
        known = np.isfinite(values)
        if not is_discrete(distribution):
            return cls(scores[known], np.maximum.accumulate(values[known]))
        values = np.unique(np.append(values[known], strata(distribution, 8192)))
        return cls(ndtri(cumulated(distribution, values)[:-1]), values, discrete=True)

    def __call__(self, scores: Array) -> Array:
        if self.discrete:
            return np.asarray(self.values[np.searchsorted(self._scores, scores)])
        return np.asarray(np.interp(scores, self._scores, self.values))


def mend(distribution: Any) -> None:
    """Undo SciPy 1.17's unpickling of `Normal(mu, sigma)` as a standard normal that still holds both.

    The variables inside a transformed variable or a mixture are mended too.
    """
    state = getattr(distribution, "__dict__", {})
    if "_components" not in state and not hasattr(distribution, "reset_cache"):
        return
    for part in [state.get("_dist"), *state.get("_components", ())]:
        mend(part)
    if type(distribution).__name__ == "StandardNormal" and state.get("_parameters"):
        from scipy.stats import Normal

        distribution.__class__ = Normal
    if hasattr(distribution, "reset_cache"):
        distribution.reset_cache()  # It holds methods of the wrong class, and their results.

"""Risk straight from the weighted samples, for responses that no polynomial fits."""

import numpy as np

from mfopt._risk.measures import RiskMeasure
from mfopt._risk.sampled.points import SamplePoints
from mfopt._util.types import Array, Indices

_REPLICATES = 48


class PlainSampling:
    """Measures of the samples themselves, each counted by its probability.

    The error of stratified points comes from how the response varies within a stratum. It is
    gauged by replicates in which some points take their response from their neighbours.
    """

    def __init__(self, points: SamplePoints, n_virtual: int, seed: int) -> None:
        from scipy.spatial import KDTree
        from scipy.special import ndtri
        from scipy.stats import rankdata

        n, k = points.values.shape
        self._weights = points.weights
        self._copies = _copies(points.weights, n * -(-n_virtual // n))
        self._replicate_copies = _copies(points.weights, max(512, 4 * n))
        ranks = rankdata(points.values, method="ordinal", axis=0)
        self._neighbours = KDTree(ranks).query(ranks, k=[2, 3])[1]
        rng = np.random.default_rng(seed)
        turns = rng.permuted(np.tile(np.arange(_REPLICATES)[:, None], n), axis=0)
        if k == 1:
            # The strata integrate a slope, so only a departure from the neighbours' line counts. A jump
            # moves two points by half its height, and its place within a stratum has variance 1/12.
            # Shrinking the scores bends that line in the tails, whose strata one point represents less well.
            scores = ndtri((ranks[:, 0] - 0.25) / (n + 0.5))
            first, second = scores[self._neighbours.T]
            self._mix, share = (scores - first) / (second - first), 1 / 6
        else:
            # With many inputs neighbours are independent, and a swap has twice a sample's variance.
            self._mix, share = turns % 2, 0.5 * k / (k + 5)
        self._replaced = turns < round(share * _REPLICATES)

    def misfit(self, y: Array) -> float:
        """The leave-one-out error of taking a neighbour's response, as a share of the variance."""
        return float(self._weights @ np.mean((y[self._neighbours] - y[:, None]) ** 2, axis=1) / y.var())

    def estimate(self, y: Array, measure: RiskMeasure, maximize: bool) -> tuple[float, float]:
        """The measure and its standard error."""
        first, second = y[self._neighbours.T]
        replicates = np.vstack([y, np.where(self._replaced, first + self._mix * (second - first), y)])
        values = measure.along(replicates[:, self._replicate_copies], maximize)
        error = np.sqrt(np.mean((values[1:] - values[0]) ** 2))
        return measure(y[self._copies], maximize), float(error)


def _copies(weights: Array, size: int) -> Indices:
    """About `size` indices, each point's in proportion to its weight and at least once."""
    return np.repeat(np.arange(len(weights)), np.maximum(np.rint(weights * size), 1).astype(int))

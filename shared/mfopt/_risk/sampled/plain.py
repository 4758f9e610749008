"""Risk straight from the weighted samples, for responses that no polynomial fits."""

import numpy as np

from mfopt._risk.measures import FailureProbability, RiskMeasure
from mfopt._risk.sampled.points import SamplePoints
from mfopt._risk.tails import THICK, depth
from mfopt._util.types import Array

_REPLICATES = 48


class PlainSampling:
    """Measures of the samples themselves, each counted by its probability.

    The error of stratified points comes from how the response varies within a stratum. It is
    gauged by replicates in which some points take their response from their neighbours.
    """

    def __init__(self, points: SamplePoints, seed: int) -> None:
        from scipy.spatial import KDTree
        from scipy.special import ndtri
        from scipy.stats import rankdata

        n, k = points.values.shape
        self._weights = points.weights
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

    def misfit(self, y: Array, *, weighted: bool) -> float:
        """The leave-one-out error of taking a neighbour's response, as a share of the variance."""
        squares = np.mean((y[self._neighbours] - y[:, None]) ** 2, axis=1)
        return float(np.average(squares, weights=self._weights if weighted else None) / y.var())

    def estimate(self, y: Array, measure: RiskMeasure, maximize: bool) -> tuple[float, float]:
        """The measure and its standard error."""
        first, second = y[self._neighbours.T]
        replicates = np.vstack([y, np.where(self._replaced, first + self._mix * (second - first), y)])
        values = measure.along(replicates, maximize, self._weights)
        error = np.sqrt(np.mean((values[1:] - values[0]) ** 2))
        return float(values[0]), float(np.hypot(error, self._coarseness(y, measure, maximize)))

    def _coarseness(self, y: Array, measure: RiskMeasure, maximize: bool) -> float:
        """The error of a tail that only a few samples fall in, or none, which no replicate shows."""
        losses = -y if maximize else y
        order = np.argsort(-losses)
        shares = self._weights[order]
        reached = shares.cumsum()
        if isinstance(measure, FailureProbability):
            # The threshold lies somewhere between two samples, which stand for these shares.
            edge = int(np.searchsorted(reached, measure(y, maximize, self._weights) * (1 - 1e-9)))
            return float(shares[edge : edge + 2].mean() / 2)
        if not 0 < measure.tail < THICK:
            return 0.0
        edge = int(np.searchsorted(reached, measure.tail))
        around = losses[order[max(edge - 1, 0) : edge + 3]]
        gap = (around[0] - around[-1]) / max(len(around) - 1, 1)
        return float(gap * max(depth(measure.tail) - depth(shares[0] / 2), 0.0) * 2 + gap / (1 + edge))

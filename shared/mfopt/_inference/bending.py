"""Warps for outputs that share a fit. Each keeps 0, and so a constraint's limit, where it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from mfopt._inference.stretching import Stretch
from mfopt._surrogates.conditioning import scale_free_evidence
from mfopt._surrogates.kernels import MATERN52, correlation
from mfopt._util.types import Array

_BENDS = (0.15, 0.4, 0.7, 0.9, 0.98)  # These are shares of the bend at which a value would have no logarithm.
_BEND_PENALTY = 3.0  # These are the log odds against any bend.
_STRETCH_PENALTY = 4.0  # These are the log odds against stretching the variables.
_SKEWED = 10.0  # Values span decades if they reach this many times as far to one side of their median.
_FEWEST_FOR_SKEW = 6


class Bends(NamedTuple):
    """For each of several outputs, `log(1 + bend * g) / bend`, which keeps 0; with no bend, `g`.

    It straightens such limits as a stress, which is a product of powers of the variables.
    """

    bends: Array

    @classmethod
    def chosen(cls, x: Array, y: Array, every: Array) -> tuple[Bends, Array]:
        """The bends under which the values `y` at `x` are likeliest, and each output's log evidence then.

        Only those that suit `every` value are tried.
        """
        if len(x) < x.shape[1] + 3:
            return cls(np.zeros(y.shape[1])), np.zeros(y.shape[1])
        least = 0.1 * np.quantile(np.abs(y), 0.25, axis=0) + 1e-9 * np.ptp(y, axis=0) + 1e-100
        below, above = (np.maximum(np.nanmax(side * every, axis=0), least) for side in (-1, 1))
        bends = np.vstack([0 * least, np.outer(_BENDS, 1 / below), np.outer(_BENDS, -1 / above)])[:, None]
        warped, z = cls(bends)(y), (x - x[0]) / (np.linalg.norm(x - x[0], axis=1).mean() + 1e-9)
        covariance = 10 + 10 * z @ z.T + correlation(MATERN52, z, z, np.full(1, 2.0)) + 1e-6 * np.eye(len(z))
        rows = (warped - warped[:, :1]).swapaxes(1, 2).reshape(-1, len(x))
        evidence = scale_free_evidence(covariance, rows).reshape(len(bends), -1)
        evidence += np.log(cls(bends).slope(y)).sum(axis=1)
        evidence[0] += _BEND_PENALTY
        return cls(bends[evidence.argmax(axis=0), 0, np.arange(y.shape[1])]), evidence.max(axis=0)

    def __call__(self, y: Array) -> Array:
        bent = np.log1p(np.maximum(self.bends * y, -0.99)) / np.where(self.bends, self.bends, 1.0)
        return np.where(self.bends, bent, y)

    def secant(self, warped: Array) -> Array:
        """What turns warped values back. Far beyond the data it stops growing."""
        return exprel(np.minimum(self.bends * warped, 10.0))

    def slope(self, y: Array) -> Array:
        return 1 / (1 + self.bends * y)


def straightened(
    x: Array, y: Array, every: Array, stretch: Stretch | None, relevance: Array
) -> tuple[Bends, Stretch | None]:
    """The likeliest bends, and `stretch` if they do clearly better under it. A power law is then a plane."""
    bends, evidence = Bends.chosen(x, y, every)
    if stretch is not None:
        others, rival = Bends.chosen(stretch(x), y, every)
        if np.average(rival - evidence, weights=relevance) > _STRETCH_PENALTY:
            return others, stretch
    return bends, None


def is_skewed(y: Array) -> bool:
    """Whether values from evenly spread designs span decades."""
    if len(y) < _FEWEST_FOR_SKEW:
        return False
    halves = np.abs(np.quantile(y, [0.1, 0.9]) - np.median(y))
    return bool(halves.max() > _SKEWED * halves.min() > 0)

"""How the levels of a linear model of coregionalisation mix their latent processes: f = Q U.

Equation numbers are those of Garland et al. (2020). A coupling has one weight for each of its `pairs`
of levels, and each level has a deviation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mfopt._util.types import Array

Graph = Mapping[int, Sequence[int]]


@dataclass(frozen=True)
class Feeding:
    """`f_i = sum_j w_ij f_j + s_i U_i` over the levels j that feed level i (Eq. 22), loops allowed.

    So `Q = inv(I - W) diag(s)`. This is Eq. 23 with `w_ij = b_ij s_i / s_j`, which stays finite when a
    level adds next to nothing to those that feed it.
    """

    pairs: tuple[tuple[int, int], ...]

    def mixing(self, deviations: Array, weights: Array) -> Array:
        return self._propagation(len(deviations), weights) * deviations

    def slopes(self, deviations: Array, weights: Array) -> tuple[Array, Array]:
        """Q's derivative in each log deviation, and in each weight; both of shape (count, levels, levels)."""
        count = len(deviations)
        propagation = self._propagation(count, weights)
        mixing = propagation * deviations
        by_weight = [propagation[:, [i]] * mixing[j] for i, j in self.pairs]
        return mixing * np.eye(count)[:, None], np.reshape(by_weight, (-1, count, count))

    def link_slopes(self, deviations: Array, weights: Array) -> Array:
        """Those of the slopes that change how much one level follows another."""
        return self.slopes(deviations, weights)[1]

    def typical(self, correlations: Array) -> tuple[Array, Array]:
        """Deviations and weights for standardised levels whose pairs have about these correlations."""
        weights = np.zeros_like(correlations)
        for i, j in self.pairs:
            # Halving the weights of a pair that feed each other keeps I - W well away from singular.
            weights[i, j] = correlations[i, j] / (1 + ((j, i) in self.pairs))
        weights /= np.maximum(np.abs(weights).sum(axis=1, keepdims=True) / 0.95, 1.0)
        deviations = np.sqrt(1 - np.abs(weights).sum(axis=1) ** 2)
        return deviations, np.array([weights[pair] for pair in self.pairs])

    def rescaled(self, weights: Array, factors: Array) -> Array:
        """The weights after each level has been multiplied by its factor."""
        return weights * [factors[i] / factors[j] for i, j in self.pairs]

    def _propagation(self, count: int, weights: Array) -> Array:
        system = np.eye(count)
        for pair, weight in zip(self.pairs, weights, strict=True):
            system[pair] = -weight
        return np.linalg.inv(system)


@dataclass(frozen=True)
class Symmetric:
    """`Q = diag(s) P`, with P symmetric and 1 on its diagonal (Eq. 24, Section 3.2.2).

    P's other entries are `tanh(w / 2)`, which resolves those close to 1. Two levels then have the
    correlation `tanh(w)`.
    """

    pairs: tuple[tuple[int, int], ...]

    def mixing(self, deviations: Array, weights: Array) -> Array:
        interactions = np.eye(len(deviations))
        for (i, j), weight in zip(self.pairs, weights, strict=True):
            interactions[i, j] = interactions[j, i] = np.tanh(weight / 2)
        return deviations[:, None] * interactions

    def slopes(self, deviations: Array, weights: Array) -> tuple[Array, Array]:
        count = len(deviations)
        by_weight = np.zeros((len(weights), count, count))
        for k, (i, j) in enumerate(self.pairs):
            by_weight[k, [i, j], [j, i]] = deviations[[i, j]] / (1 + np.cosh(weights[k]))
        return self.mixing(deviations, weights) * np.eye(count)[:, :, None], by_weight

    def link_slopes(self, deviations: Array, weights: Array) -> Array:
        by_deviation, by_weight = self.slopes(deviations, weights)
        return np.concatenate([by_deviation[1:], by_weight])  # The ratios of the deviations link too.

    def typical(self, correlations: Array) -> tuple[Array, Array]:
        weights = np.arctanh(0.95 * np.array([correlations[pair] for pair in self.pairs]))
        return 1 / np.linalg.norm(self.mixing(np.ones(len(correlations)), weights), axis=1), weights

    def rescaled(self, weights: Array, factors: Array) -> Array:
        return weights


Coupling = Feeding | Symmetric


def coupling_of(structure: str | Graph, present: Sequence[int]) -> Coupling:
    """The coupling among the levels `present`, numbered afresh. An absent level hands on what feeds it."""
    count = len(present)
    if structure == "symmetric":
        return Symmetric(tuple((i, j) for i in range(count) for j in range(i)))
    if structure == "triangular":
        return Feeding(tuple((i, j) for i in range(count) for j in range(i)))
    if isinstance(structure, str):
        return Feeding(tuple((i, i - 1) for i in range(1, count)))
    pairs = []
    for i, level in enumerate(present):
        reached, waiting = {level}, [level]
        while waiting:
            feeders = set(structure.get(waiting.pop(), ())) - reached
            reached |= feeders
            waiting += feeders.difference(present)
        pairs += [(i, j) for j, other in enumerate(present) if other in reached and j != i]
    return Feeding(tuple(pairs))

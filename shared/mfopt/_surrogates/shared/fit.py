"""Co-kriging of several outputs, with gradients.

Each higher level is the cheapest one plus an error, which has four parts: a constant; a smooth process; a
multiple of the cheapest level; and that level's slope times a smooth shift of the design, as in space
mapping. By the last, the error is large where the cheap level is steep. The errors of a ladder add up from
level to level, so that a middle level tells a part of the top's.

Errors are divided by the output's typical slope. That makes them distances in the box, with one prior.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._surrogates.kernels import gaussian
from mfopt._surrogates.linalg import cholesky, solve, whiten
from mfopt._surrogates.shared.cheapest import Cheapest, Table
from mfopt._surrogates.shared.evidence import Evidence
from mfopt._surrogates.shared.kernel import Kernel
from mfopt._surrogates.shared.sloped import Sloped
from mfopt._util.types import Array, Indices

# These are the medians of the priors on the sizes of the error's parts, and on their lengths over sqrt(d).
_PROCESS, _MULTIPLE, _SHIFT = 0.035, 0.15, 0.03
_PROCESS_LENGTH, _SHIFT_LENGTH = 0.45, 0.35
_OTHER_UNITS = 5.0  # A level whose values vary this many times more, or less, is in units of its own.
_MOST_TO_TRAIN = 4  # The error's hyperparameters come from so many of the most relevant outputs.
_MOST_PROBES, _PROBE_STEP = 60, 2e-3  # The nearest gradients of a higher level become about so many values.


class _Points(NamedTuple):
    """Points, with the cheapest level's scaled values (m, p) and slopes (m, p, d), and its `explained`."""

    x: Array
    values: Array
    slopes: Array
    explained: Array


class SharedFit:
    """The joint posterior of all levels, with the cheapest one's mean in the error's regressors.

    Args:
        levels: Cheapest first, none empty.
        relevance: How much each output counts in the training.
        train: Whether to train the cheapest level, and the errors, or else to keep the warm start's.

    Attributes:
        units: Each output's typical slope near `centre`, on the top level's scale.
        noise: The noise's deviations on that scale, shape (levels, m).
        unexplained: How much each error varies over the top level's points, as a share of its output.
        warm_start: JSON data.
    """

    def __init__(
        self, levels: Sequence[Table], centre: Array, relevance: Array, warm_start: Any, train: Sequence[bool]
    ) -> None:
        earlier = [*(warm_start or ()), None, None]
        kind = Cheapest if levels[0].slopes is None else Sloped
        self._base = base = kind(levels[0], centre, relevance, earlier[0], train[0])
        self._steps, self.warm_start = len(levels) - 1, [base.warm_start]
        around = np.clip(centre + 0.1 * np.vstack([np.eye(len(centre)), -np.eye(len(centre))]), 0, 1)
        slopes = base.linearised(around, base.weights)[1]
        self.units = np.sqrt(np.mean(np.sum(slopes**2, axis=2), axis=0))
        self.units[self.units == 0] = 1.0
        self._weights, self._amplitudes = base.weights / self.units, base.amplitudes / self.units**2
        self.unexplained, noise = np.zeros(len(self.units)), [base.noise / self.units**2]
        if self._steps:
            errors, known = self._measure_errors(levels[1:])
            noise += [
                self._learn(errors, known, relevance, earlier[1], train[1], levels[-1].noisy)
            ] * self._steps
        self.noise = np.sqrt(noise) * self.units

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """The top level's means, shape (p, m), and their gradients, shape (p, m, d)."""
        base, count = self._base, len(self.units)
        if not self._steps:
            values, slopes, _ = base.linearised(x, base.weights)
            return base.offset + values, slopes
        # The first half of these columns is the cheapest level; the second is all that its kernel carries up.
        both, both_slopes, curvature = base.linearised(x, self._all_weights, self._seen.x)
        cheap_slopes, seen = both_slopes[:, :count], self._seen.x
        process, bells = self._kernel.expanded(x, seen, self._sizes[0]), _bells(x, seen)
        shifts = (bells @ self._shifts).swapaxes(0, 1)
        values = both[:, count:] + process.values @ self._alpha + np.sum(cheap_slopes * shifts, axis=2)
        slopes = both_slopes[:, count:] + process.slopes(self._alpha)
        slopes += curvature(shifts)
        pulls = (cheap_slopes.swapaxes(0, 1) @ self._shifts.swapaxes(1, 2)).swapaxes(0, 1) * bells[:, None]
        slopes += pulls @ (seen - x[:, None]) / (_SHIFT_LENGTH**2 * x.shape[1])
        return self._offset + self.units * values, self.units[:, None] * slopes

    def means(self, x: Array, level: int = -1) -> Array:
        """Shape (p, m). A middle level's are only a blend of the cheapest and the top."""
        height = min(level / self._steps, 1.0) if self._steps and level >= 0 else 1.0
        top = np.vstack([self._means(x[k : k + 32]) for k in range(0, len(x), 32)])
        if height == 1:
            return top
        return height * top + (1 - height) * self._cheapest(x)

    def variances(self, x: Array, level: int = -1) -> Array:
        """Shape (p, m). A middle level has the top's."""
        base = self._base
        if not self._steps or not level:
            return np.outer(base.variances(x, base.explained(x)).clip(0.0), base.amplitudes)
        at, (process, multiple, shift) = self._points(x), self._sizes
        cross = self._error_covariance(at, self._seen, np.arange(len(self.units))) * self._heights
        cross += self._inherited[:, None, None] * self._carried(at) + self._is_top
        seen = [np.sum(whiten(*pair) ** 2, axis=1) for pair in zip(self._factors, cross, strict=True)]
        prior = 1 + process + multiple * at.values**2 + shift * np.sum(at.slopes**2, axis=2)
        prior += np.outer(self._inherited, base.variances(x, at.explained))
        return (prior - seen).clip(0.0).T * self._scales * self.units**2

    def covariances(self, x: Array, outputs: Indices) -> Array:
        """The top level's covariance that knowing each level would remove, shape (outputs, levels, p, p)."""
        base, at = self._base, self._points(x)
        cheapest = base.covariance(x, x) - at.explained @ at.explained.T
        if not self._steps:
            return base.amplitudes[outputs, None, None, None] * cheapest
        found = np.empty((len(outputs), self._steps + 1, len(x), len(x)))
        own, cross = (self._error_covariance(at, other, outputs) for other in (at, self._seen))
        carried = self._carried(at)
        for row, k in enumerate(outputs):
            seen = cross[row] * self._heights + self._inherited[k] * carried + self._is_top
            seen = whiten(self._factors[k], seen)
            found[row] = own[row] + self._inherited[k] * cheapest - seen @ seen.T + 1
            for level in range(self._steps):
                height = level / self._steps
                above = self._heights > height
                among = self._among[k] * (self._coupling - height) + self._fixed[k]
                seen = cross[row] * (self._heights - height) + self._is_top
                seen = whiten(cholesky(among[above][:, above]), seen[:, above])
                found[row, level] -= own[row] * (1 - height) - seen @ seen.T + 1
        return found * (self._scales * self.units**2)[outputs, None, None, None]

    def _means(self, x: Array) -> Array:
        """The first result of `linearised`, without the work that only gradients need."""
        base, count = self._base, len(self.units)
        if not self._steps:
            return self._cheapest(x)
        both, slopes, _ = base.linearised(x, self._all_weights, self._seen.x)
        shifts = (_bells(x, self._seen.x) @ self._shifts).swapaxes(0, 1)
        process = self._sizes[0] * self._kernel(x, self._seen.x) @ self._alpha
        return self._offset + self.units * (
            both[:, count:] + process + np.sum(slopes[:, :count] * shifts, axis=2)
        )

    def _measure_errors(self, levels: Sequence[Table]) -> tuple[Array, Array]:
        """The scaled errors of all higher levels, and their known variances, each of shape (m, n)."""
        counts, levels = [len(level.x) for level in levels], [self._with_probes(level) for level in levels]
        self._index = index = np.repeat(np.arange(len(levels)), [len(level.x) for level in levels])
        self._heights, self._is_top = (index + 1) / len(levels), index == len(levels) - 1
        self._coupling = np.minimum.outer(self._heights, self._heights)
        self._seen, slopes = self._points(np.vstack([level.x for level in levels])), self.units
        errors, known = [], []
        for k, level in enumerate(levels):
            cheap = self._seen.values[:, index == k].T
            variation, spread = (
                np.maximum(cheap[: counts[k]].std(axis=0), _SHIFT),
                level.y[: counts[k]].std(axis=0),
            )
            ratio = spread / variation / slopes
            is_smaller = (ratio > 0) & (ratio < 1 / _OTHER_UNITS) & (variation > _SHIFT)
            self.units = slopes * np.where(is_smaller | (ratio > _OTHER_UNITS), ratio, 1.0)
            gaps = level.y / self.units - cheap
            nearest = gaps[np.abs(level.x - self._base.centre).sum(axis=1).argmin()]
            errors.append(gaps - nearest)
            known.append(level.variance / self.units**2)
        self._offset = nearest * self.units
        self.unexplained = gaps[: counts[-1]].std(axis=0) / np.maximum(spread / self.units, 1e-9)
        return np.vstack(errors).T, np.vstack(known).T

    def _with_probes(self, level: Table) -> Table:
        """A higher level's derivatives as values a short step away. The cheapest gives the curvature."""
        if level.slopes is None:
            return level
        rows, columns = np.isfinite(level.slopes[:, 0]).nonzero()
        is_kept = rows <= rows[: max(_MOST_PROBES - level.x.shape[1], 1)][-1]
        rows, columns = rows[is_kept], columns[is_kept]
        probes = level.x[rows] + _PROBE_STEP * np.eye(level.x.shape[1])[columns]
        (before, slopes, _), after = (
            self._base.linearised(level.x, self._base.weights),
            self._cheapest(probes),
        )
        errors = level.slopes[rows, :, columns] - slopes[rows, :, columns]
        y = level.y[rows] + after - self._base.offset - before[rows] + _PROBE_STEP * errors
        return Table(
            np.r_[level.x, probes],
            np.r_[level.y, y],
            np.r_[level.variance, level.variance[rows]],
            level.noisy,
        )

    def _cheapest(self, x: Array) -> Array:
        return self._base.offset + self._base.observed(x) @ self._base.weights

    def _learn(
        self, errors: Array, known: Array, relevance: Array, logs: Any, train: bool, noisy: bool | None
    ) -> Array:
        """Train and condition the errors. Returns their scaled noise variances."""
        base, seen, (count, dim) = self._base, self._seen, self._seen.x.shape
        fixed = (self._index[:, None] == self._index) + known[:, :, None] * np.eye(count)
        carried, logs = self._carried(seen), logs and np.array(logs)
        if train or logs is None:
            leaders = np.argsort(-relevance, kind="stable")[:_MOST_TO_TRAIN]
            leaders = leaders[relevance[leaders] >= 0.1 * relevance.max()]
            terms = [term * self._coupling for term in _regressions(seen, seen, leaders)]
            terms.append(self._amplitudes[leaders, None, None] * carried)
            lengths = np.full(dim, _PROCESS_LENGTH * np.sqrt(dim + 2))
            prior = np.r_[np.log(lengths), -1.0, -8.0, np.log([_PROCESS, _MULTIPLE, _SHIFT, 1.0])]
            evidence = Evidence(
                seen.x, errors[leaders].T, fixed[leaders], prior, noisy, 0, self._coupling, terms
            )
            logs = evidence.trained(logs)
        self.warm_start.append(logs.round(4).tolist())
        noise, process, multiple, shift, inherited = np.exp(2 * logs[dim + 1 :])
        self._kernel, self._sizes = Kernel.of(logs, np.eye(dim)), (process, multiple, shift)
        self._inherited = inherited * self._amplitudes

        self._among = self._error_covariance(seen, seen, np.arange(len(errors)))
        self._fixed = fixed + (noise * process + 1e-13) * np.eye(count)
        covariances = self._among * self._coupling + self._inherited[:, None, None] * carried + self._fixed
        self._factors = [cholesky(matrix) for matrix in covariances]
        alpha = np.array([solve(*pair) for pair in zip(self._factors, errors, strict=True)])
        # Each output's doubt is scaled by how well it fits, as if two more values had fitted as expected.
        self._scales = (2 + np.sum(alpha * errors, axis=1)) / (1 + count)

        self._offset += self.units * (alpha @ self._is_top)
        upward, alpha = self._inherited * alpha.T, alpha * self._heights
        self._alpha, self._shifts = alpha.T, shift * alpha[:, :, None] * seen.slopes
        rho = 1 + multiple * np.sum(alpha * seen.values, axis=1)
        revised = rho * self._weights - solve(base.factor, base.observed(seen.x).T @ upward)
        self._all_weights = np.block([[self._weights, revised], [0 * upward, upward]])
        return self._scales * noise * process + np.median(known, axis=1)

    def _points(self, x: Array) -> _Points:
        values, slopes, _ = self._base.linearised(x, self._weights)
        return _Points(x, values.T, slopes.swapaxes(0, 1), self._base.explained(x))

    def _carried(self, at: _Points) -> Array:
        """The cheapest level's posterior covariance with the points of the higher ones."""
        return self._base.covariance(at.x, self._seen.x) - at.explained @ self._seen.explained.T

    def _error_covariance(self, a: _Points, b: _Points, outputs: Indices) -> Array:
        """The prior covariance of the top level's error, without its constant."""
        (process, multiple, shift), (scaled, shifted) = self._sizes, _regressions(a, b, outputs)
        return process * self._kernel(a.x, b.x) + multiple * scaled + shift * shifted


def _regressions(a: _Points, b: _Points, outputs: Indices) -> tuple[Array, Array]:
    """The covariances of a multiple of the cheapest level, and of a shift of it, each of unit size."""
    shifted = a.slopes[outputs] @ b.slopes[outputs].swapaxes(1, 2) * _bells(a.x, b.x)
    return a.values[outputs, :, None] * b.values[outputs, None], shifted


def _bells(a: Array, b: Array) -> Array:
    return gaussian(cdist(a, b, "sqeuclidean") / (_SHIFT_LENGTH**2 * a.shape[1]))

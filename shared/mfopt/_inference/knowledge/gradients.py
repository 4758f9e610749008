"""Reported gradients on the unit box, as far as the values bear them out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

from mfopt._inference.dataset import Dataset
from mfopt._space.variables import Number
from mfopt._util.types import Array, Mask

_STEP = 1e-6  # The box of the uncertain inputs is differenced with this step.
# Gradients are tested on so many of the shortest steps between neighbours, and need the second count of them.
_TESTED, _FEWEST_TESTED = 5, 3
_LONGEST_STEP = 0.1  # Over a longer step in any variable, a true gradient may say little.
# A step tells nothing if its change is below this share of the values' range: when exact, and when noisy.
_LEAST_CHANGE, _LEAST_NOISY_CHANGE = 1e-4, 0.1
_MISMATCH = 0.25  # The trapezoidal rule may miss a change by this share of it.
_TOO_STEEP = 100.0  # However long a step is, the values do not outrun the steepest slope by this factor.


class Gradients(NamedTuple):
    """`slopes` has shape (rows, outputs, columns), with NaN for none. `given` marks those with any."""

    slopes: Array
    given: Mask


def gradients_of(data: Dataset) -> Gradients:
    """With every objective minimised."""
    if Gradients not in data.derived:
        slopes = _on_unit_box(data)
        for output in np.flatnonzero(np.isfinite(slopes).any(axis=(0, 2))).tolist():
            for level in range(data.n_levels):
                _set_aside_if_contradicted(data, slopes[:, output], output, level)
        data.derived[Gradients] = Gradients(slopes, np.asarray(np.isfinite(slopes).any(axis=2)))
    return data.derived[Gradients]


def _on_unit_box(data: Dataset) -> Array:
    space, shape = data.campaign.space, (len(data.runs), len(data.outputs), data.dim)
    if not any(run.gradients for run in data.runs):
        return np.broadcast_to(np.nan, (*shape[:2], 1))
    slopes, columns, stretches = np.full(shape, np.nan), {}, np.ones((len(data.runs), data.dim))
    for variable, span in zip(space.variables, space.slices, strict=True):
        if isinstance(variable, Number):
            columns[variable.name] = span.start
            stretches[:, span.start] = variable.stretch(data.points[:, span.start])
    if data.uncertain_names:
        inputs = data.points[:, space.dim :]
        columns |= {name: space.dim + k for k, name in enumerate(data.uncertain_names)}
        stretches[:, space.dim :] = (
            data.decode_uncertain(inputs + _STEP) - data.decode_uncertain(inputs)
        ) / _STEP
    for row, run in enumerate(data.runs):
        named = {name for own in run.gradients.values() for name in own}
        if strangers := named - {*run.params, *run.uncertain}:
            data.campaign.warn(
                "gradient names",
                f"a gradient names {sorted(strangers)}, which are ignored, as the parameters are "
                f"{list(run.params)}.",
            )
        for output, name in enumerate(data.outputs):
            own = {columns[key]: x for key, x in run.gradients.get(name, {}).items() if key in columns}
            slopes[row, output, list(own)] = list(own.values())
    if strangers := {name for run in data.runs if run.measured for name in run.gradients} - set(data.outputs):
        data.campaign.warn(
            "gradient outputs", f"the gradients of {sorted(strangers)} have no values to go with."
        )
    slopes[np.isnan(data.values)] = np.nan
    return slopes * data.signs[:, None] * stretches[:, None]


def _set_aside_if_contradicted(data: Dataset, slopes: Array, output: int, level: int) -> None:
    rows = np.flatnonzero((data.levels == level) & np.isfinite(slopes).any(axis=1))[-200:]
    if len(rows) < _FEWEST_TESTED:
        return
    is_noisy = data.campaign.settings.is_noisy(level) or data.level_data(output, level).variance.any()
    steps = _Steps(data.points[rows], data.values[rows, output], slopes[rows], bool(is_noisy))
    if found := steps.contradiction():
        slopes[data.levels == level] = np.nan
        sign, levels = data.signs[output], data.campaign.settings.levels
        where = f" at the level {levels.labels[level]!r}" if levels.named else ""
        data.campaign.warn(
            "gradient",
            f"the gradient of {data.titles[output]}{where} is set aside, as the values contradict it: over "
            f"one step it predicts a change of {sign * found[0]:.3g}, and they show {sign * found[1]:.3g}. "
            "Check its sign and units against finite differences.",
        )


class _Steps:
    """The step to each evaluation from the nearest earlier one.

    Over each, the change in value should be the mean of the slopes at its ends times the step. A step is
    *telling* if its change is large enough to judge by, and *whole* if no variable that moves lacks a slope.
    """

    def __init__(self, x: Array, y: Array, slopes: Array, is_noisy: bool) -> None:
        distances = cdist(x, x, "chebyshev") + np.triu(np.full((len(x), len(x)), np.inf))
        earlier, self._lengths = distances.argmin(axis=1), distances.min(axis=1)
        self._x, self._slopes, self._is_noisy = x, slopes, is_noisy
        self._steps, self._change = x - x[earlier], y - y[earlier]
        here, there = (np.nansum(ends * self._steps, axis=1) for ends in (slopes, slopes[earlier]))
        self._expected, self._bend = (here + there) / 2, np.abs(here - there)
        self._lacking = np.isnan(slopes + slopes[earlier]) & (self._steps != 0)
        self._size = np.maximum(np.abs(self._change), np.abs(self._expected))
        order, least = self._lengths.argsort(), _LEAST_NOISY_CHANGE if is_noisy else _LEAST_CHANGE
        self._telling = order[self._size[order] > least * np.ptp(y)]

    def contradiction(self) -> tuple[float, float] | None:
        """The predicted and the actual change over one step, if the slopes fail the test."""
        whole = self._telling[~self._lacking[self._telling].any(axis=1)]
        steepest = np.sqrt(np.nansum(self._slopes**2, axis=1).max())
        is_too_steep = np.abs(self._change) > _TOO_STEEP * steepest * np.linalg.norm(self._steps, axis=1)
        if len(wrong := whole[is_too_steep[whole]]) and not self._is_noisy:
            return self._expected[wrong[0]], self._change[wrong[0]]
        short = whole[self._lengths[whole] < _LONGEST_STEP][:_TESTED]
        if len(short) < _FEWEST_TESTED and self._lacking.any():
            return self._wrong_by_a_factor()
        is_missed = np.abs(self._change - self._expected) > _MISMATCH * (self._size + self._bend / 5)
        wrong = short[is_missed[short]]
        return (self._expected[wrong[0]], self._change[wrong[0]]) if len(wrong) >= _FEWEST_TESTED else None

    def _wrong_by_a_factor(self) -> tuple[float, float] | None:
        """A variable without a derivative may explain a change by any slope that is linear in the design."""
        x, steps, lacking, size = self._x, self._steps, self._lacking, self._size
        middles = np.column_stack([np.ones(len(x)), x - steps / 2])
        free = (middles[:, None] * (lacking * steps)[:, lacking.any(axis=0), None]).reshape(len(x), -1)
        tested = self._telling[: free.shape[1] + _TESTED]
        if len(tested) < free.shape[1] + _TESTED:
            return None
        unexplained = null_space((free[tested] / size[tested, None]).T).T / size[tested]
        claimed, shown = unexplained @ self._expected[tested], unexplained @ self._change[tested]
        factor = claimed @ shown / (claimed @ claimed + 1e-300)
        misfits = np.linalg.norm(shown - np.outer([factor, 1.0], claimed), axis=1)
        if abs(factor - 1) > 2 * _MISMATCH and misfits[0] < _MISMATCH**2 * misfits[1]:
            return self._expected[tested[0]], factor * self._expected[tested[0]]
        return None

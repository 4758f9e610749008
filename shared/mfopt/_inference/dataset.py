"""The history as arrays: on the unit box, with every objective minimised."""

from __future__ import annotations

import math
import zlib
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import constraint_key
from mfopt._inference.margins import only_met, with_margins
from mfopt._inference.noise import refutes_noise
from mfopt._inference.penalties import penalties
from mfopt._surrogates.convergence.model import RangeData
from mfopt._surrogates.data import LevelData
from mfopt._util.limits import check_size
from mfopt._util.types import Array, Indices, Mask

SAME = 1e-6  # Points that differ by less in every column are the same point.
_LARGEST = 1e100  # Larger values are modelled as this, so that variances do not overflow.


class Dataset:
    """A point is a design's columns, followed by one column for each uncertain input.

    A row is at most one of `done`, `pending` and `failed`. It is none of them if it was pruned, or if it
    is `unchecked` or `provisional`. Any row but a pending one may have values.

    Attributes:
        runs: The evaluations that bear on today's space, one for each row of the arrays.
        derived: What models have worked out from them, so that it is done once.
        points: Shape (n, dim). Those that are not `inside` may lie beyond the unit box.
        outputs: The names of the objectives, then of the constraints.
        values: Shape (n, outputs); NaN where an evaluation gave none.
        done: The rows that gave all that their level gives, which at the top level is every output.
        failed: Those that gave less, or nothing, or a penalty.
        unchecked: Those that lack a constraint only as they were imported, or are older than it.
        provisional: Early stages that lack only objectives which no evaluation has given yet. They may have
            given all that they ever do, so their designs go on; but no model can be built on them alone.
    """

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, space, robustness = campaign, campaign.space, campaign.settings.robustness
        self.uncertain_names = campaign.settings.uncertain_names
        self.runs = campaign.relevant
        self.derived: dict[Any, Any] = {}
        self.n_levels = len(campaign.settings.levels)
        self.levels = np.array([run.level for run in self.runs], dtype=int)
        self.goals = np.array([run.goal for run in self.runs], dtype=int)
        self.points = space.encode([run.params for run in self.runs])
        if robustness and robustness.uncertain:
            self._box = robustness.box
            inputs = robustness.coded([run.uncertain for run in self.runs])
            self.points = np.hstack([self.points, self.encode_uncertain(inputs)])
        self.dim = self.points.shape[1]
        self.n_values = len(campaign.maximize)
        given = [item for run in self.runs if run.measured for item in run.constraints.items()]
        self.constraints = sorted({name for name, value in given if math.isfinite(value)})
        check_size("constraints", len(self.constraints))
        self.outputs = [*map(str, range(self.n_values)), *map(constraint_key, self.constraints)]
        self.signs = np.append(campaign.signs, np.ones(len(self.constraints)))
        states = np.array([run.state for run in self.runs], dtype=str)
        self.done, self.pending, self.failed, self.pruned = (
            states == state for state in ("done", "pending", "failed", "pruned")
        )
        self.unchecked = np.zeros(len(self.runs), dtype=bool)
        self.provisional = np.zeros(len(self.runs), dtype=bool)
        if (states == "partial").any():
            self._sort_out(states == "partial")
        self._fail_penalties()

    def _sort_out(self, partial: Mask) -> None:
        """Make each partial result done, failed, unchecked or provisional."""
        given = ~np.isnan(self._given) & (partial | self.done)[:, None]
        at_top = self.levels == self.n_levels - 1
        expected = np.array([given[self.levels == level].any(axis=0) for level in range(self.n_levels)])
        as_expected = partial & ~at_top & (given | ~expected[self.levels]).all(axis=1)
        if given[:, : self.n_values].any(axis=0).all():
            self.done |= as_expected
        elif self.campaign.settings.levels.staged:
            self.provisional = as_expected
        named: set[str] = set()
        for row, run in enumerate(self.runs):
            if partial[row] and not self.done[row] and given[row, : self.n_values].all():
                finite = {name for name, value in run.constraints.items() if math.isfinite(value)}
                self.unchecked[row] = run.imported or finite >= named | run.constraints.keys()
            if at_top[row] and not run.imported:
                named.update(run.constraints)
        self.failed |= partial & ~self.done & ~self.unchecked & ~self.provisional

    def _fail_penalties(self) -> None:
        """A penalty would distort every model. Under risk, it may be the very outcome that is asked about."""
        direct = self.campaign.settings.direct
        found = penalties(self.points, np.where(self.done[:, None], self._given, np.nan), self.levels)
        found[:, self.n_values :] &= self._given[:, self.n_values :] > 0
        effect = "counts as a failure" if direct else "makes the risks unreliable"
        for row, output in np.argwhere(found)[:1]:
            self.campaign.warn(
                "penalty",
                f"evaluation {self.runs[row].key} gave {self.signs[output] * self._given[row, output]:g} for "
                f"{self.titles[output]}. Several designs gave such a number, far beyond all others, so it is "
                f"taken for a penalty, and {effect}. For a failed evaluation, return NaN.",
            )
        if direct:
            self._given[found] = np.nan
            self.done, self.failed = self.done & ~found.any(axis=1), self.failed | found.any(axis=1)

    @property
    def titles(self) -> list[str]:
        """What a warning calls each output."""
        objectives = [
            f"objective {k}" if self.n_values > 1 else "the objective" for k in range(self.n_values)
        ]
        return objectives + [f"the constraint {name!r}" for name in self.constraints]

    @cached_property
    def inside(self) -> Mask:
        """The rows whose design is in today's space."""
        return self.campaign.space.holds([run.params for run in self.runs])

    @cached_property
    def resumable(self) -> Mask:
        """The pruned rows whose design may be taken up again, which holds until it is pruned once more."""
        rows = self.pruned & np.array(
            [bool(run.curve and run.curve.resumable) for run in self.runs], dtype=bool
        )
        again = self.matches(self.points[rows], rows) & (self.levels[rows, None] == self.levels[rows])
        rows[rows] = again.sum(axis=1) == 1
        return rows

    @property
    def eligible(self) -> Mask:
        """The rows that are in today's space, and have a result or are about to."""
        return (self.done | self.provisional | self.pending) & self.inside

    @property
    def answers(self) -> Mask:
        """The rows that may be returned."""
        return self.done & self.inside & (self.levels == self.n_levels - 1)

    @cached_property
    def _given(self) -> Array:
        given = np.full((len(self.runs), len(self.outputs)), np.nan)
        for row, run in enumerate(self.runs):
            if run.measured or run.state == "pruned":
                objectives = run.values or [math.nan] * self.n_values
                given[row] = [
                    *objectives,
                    *(run.constraints.get(name, math.nan) for name in self.constraints),
                ]
        return np.where(np.isfinite(given), self.signs * given, np.nan)

    @cached_property
    def values(self) -> Array:
        values = self._given.copy()
        # A pruner stops what is worse than is usual. With no value or curve, the model would go back there.
        blank = self.pruned & np.array([run.curve is None for run in self.runs], dtype=bool)
        for level in np.unique(self.levels[blank]):
            for column in values.T[: self.n_values]:
                usual = column[self.done & (self.levels == level) & ~np.isnan(column)]
                if len(usual):
                    column[blank & (self.levels == level) & np.isnan(column)] = np.median(usual)
        for output, hidden in self._hidden.items():
            for rows in (self.levels == level for level in np.unique(self.levels[hidden])):
                values[rows, output] = with_margins(self.points[rows], values[rows, output], hidden[rows])
        if (np.abs(values) > _LARGEST).any():
            self.campaign.warn(
                "penalty",
                f"values beyond {_LARGEST:g} are modelled as that. For a failed evaluation, return NaN.",
            )
        return np.clip(values, -_LARGEST, _LARGEST)

    @cached_property
    def _hidden(self) -> dict[int, Mask]:
        """For each constraint that has any, the rows that say only that it is met."""
        robustness, found = self.campaign.settings.robustness, {}
        # A limit that allows some excess is on the very values, zeros and all.
        counted = {one.output for one in robustness.limits if one.allows_excess} if robustness else set()
        for output, name in enumerate(self.constraints, self.n_values):
            is_open = name not in counted and self.outputs[output] not in self.campaign.known
            if (hidden := only_met(self._given[:, output], may_be_clipped=is_open)).any():
                found[output] = hidden
        return found

    def shown(self, values: Array, rows: Indices | None = None) -> Array:
        """Modelled values as the user's constraints would give them, or as any of `rows` did."""
        values = values.copy()
        for output, hidden in self._hidden.items():
            if not (self._given[:, output] < 0).any():
                values[:, output] = np.maximum(values[:, output], 0.0)
            if rows is not None and (own := (rows >= 0) & hidden[rows]).any():
                values[own, output] = np.where(self._given[rows[own], output] < 0, -np.inf, 0.0)
        return values

    def is_noisy(self, output: int, level: int) -> bool | None:
        """As declared; otherwise False if close evaluations refute a fit's noise, and else None."""
        declared = self.campaign.settings.is_noisy(level)
        if declared is None and output in self._hidden:  # The kinks of guessed margins would pass for noise.
            return False
        found = (self.recalled(self.noise_key(output)) or {}).get(str(level))
        if declared is not None or not found:
            return declared
        rows = (self.levels == level) & ~np.isnan(self.values[:, output])
        return False if refutes_noise(self.points[rows], self.values[rows, output], found) else None

    def noise_key(self, output: int) -> str:
        """Where a warm start keeps the deviation of the noise that each level seemed to have."""
        return self.memo_key("noise", self.outputs[output], None)

    def level_data(self, output: int, level: int) -> LevelData:
        settings = self.campaign.settings
        rows = np.flatnonzero((self.levels == level) & ~np.isnan(self.values[:, output]))
        variance = np.array([self.runs[row].variances.get(self.outputs[output], 0.0) for row in rows])
        y = self.values[rows, output]
        fields = self.points[rows], y, variance, self.is_noisy(output, level), settings.levels.ladder, level
        span, use = settings.levels.range, self.campaign.ledger.range_use
        if span is None or use is None:
            return LevelData(*fields)
        usual = 0.0 if level else float(span.depth(use.usual))
        return RangeData(*fields, depths=self.depths[rows], usual=usual, span=span.span)

    @cached_property
    def depths(self) -> Array:
        """Under a range, how far below the top each row is, from 0 to 1."""
        levels = self.campaign.settings.levels
        assert levels.range is not None
        return levels.range.depth([levels.label(run) for run in self.runs])

    def memo_key(self, model: str, identity: object, role: object) -> str:
        """A warm start is of use only to the same kind of model, on the same output, levels and columns."""
        columns = [(variable.name, variable.width) for variable in self.campaign.space.variables]
        return f"{zlib.crc32(repr((model, identity, columns, self.dim, role)).encode()):08x}"

    def recalled(self, key: str) -> Any:
        """The latest warm start that was stored under `key`, or None."""
        runs = reversed(self.campaign.evaluations)
        return next((run.memo[key] for run in runs if run.memo and key in run.memo), None)

    def with_middle_inputs(self, designs: Array) -> Array:
        """The designs as points, with any uncertain inputs mid-range."""
        return np.pad(designs, ((0, 0), (0, self.dim - self.campaign.space.dim)), constant_values=0.5)

    def encode_uncertain(self, inputs: Array) -> Array:
        return self._box.encode(inputs) if self.uncertain_names else inputs

    def decode_uncertain(self, columns: Array) -> Array:
        return self._box.decode(columns)

    def matches(self, points: Array, rows: Mask | None = None) -> Mask:
        """Which runs (of `rows`) were at each of `points` (or designs), shape (points, runs)."""
        own = self.points if rows is None else self.points[rows]
        return cdist(points, own[:, : points.shape[1]], "chebyshev") < SAME

    def visited(self, points: Array, rows: Mask) -> Mask:
        """Whether any of the runs `rows` was at each of `points`."""
        return np.asarray(self.matches(points, rows).any(axis=1))

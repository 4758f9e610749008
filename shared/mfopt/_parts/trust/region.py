"""The trust region: its centre, its size, and the evaluation that it wants next."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import takewhile
from typing import Literal

import numpy as np

from mfopt._history.evaluation import Move, Role
from mfopt._inference.failures import LIKELY_TO_FAIL
from mfopt._inference.optimum import Box, below_jumps, clear_of, differenced, local_optimum, slopes
from mfopt._parts.searches.sampling import jittered
from mfopt._parts.situation import Situation
from mfopt._parts.trust import settings
from mfopt._parts.trust.doubt import doubt_at, lagrangian_weights
from mfopt._util.diagnostics import logger
from mfopt._util.limits import OVERHEAD
from mfopt._util.types import Array


class TrustRegion:
    """Two regions in one, as they stand after the latest evaluation.

    The top level vouches for the model within `reach` of its own best design, the *anchor*. Inside that,
    steps of at most `radius` go from the *centre*, the best design of any level.

    Designs are compared by their merit: the objective plus a penalty on each broken limit.

    Attributes:
        units: Each output's typical slope, by which it is divided.
        optimum: The model's best design within both regions.
        promise: How much better that is than the centre.
        is_on_a_limit: Whether a limit holds it back.
        gains: What an evaluation at each level is expected to gain by removing doubt.
        expected_gain: What the region still has to give, over the best feasible top-level result.
        left: How far the optimum is expected to lie below that result, with the doubt in every direction.
        is_hidden_by_noise: Whether the top level is too noisy to show that.
        noise: The deviation of one evaluation's merit, at the noisiest level.
    """

    def __init__(self, situation: Situation) -> None:
        self._situation, self._space, self._data = situation, situation.space, situation.data
        data = situation.data
        self._row_of = {run.key: row for row, run in enumerate(data.runs)}
        self._roles = {
            row: run.role for row, run in enumerate(data.runs) if run.role and "centre" in run.role
        }
        latest = self._roles[max(self._roles)] if self._roles else None
        if latest and latest["centre"] in self._row_of:
            earlier = data.points[self._row_of[latest["centre"]]]
        else:
            level = situation.top if data.answers.sum() > 1 else data.levels[data.done].min()
            earlier = situation.ranked(level)[0]
        self._penalties = np.full(
            len(data.outputs) - 1, max(latest["penalty"] if latest else 0.0, settings.PENALTY)
        )
        near = situation.snap(earlier[None])[0]
        for growth in settings.PENALTY_GROWTH:
            self._penalties *= growth
            self._settle(near)
            if np.abs(self.centre - near).max() <= settings.FAR:
                break
            near = self.centre

        self.optimum = self._best_step()
        self._doubt = doubt_at(
            self.model, self._space, self.units, self.optimum, self.centre, self.radius, situation.rng
        )
        self._penalties = np.maximum(self._penalties, settings.PENALTY * self._doubt.weights[1:])
        self._weigh_up()

    def _weigh_up(self) -> None:
        """What the step promises, and what the doubt about it costs."""
        doubt, tops, merit = self._doubt, self._tops, self._merit(self._doubt.values)
        self.is_on_a_limit = bool(doubt.weights[1:].any())
        self.promise = max(self._merit(self._known).min() - merit, 0.0)
        # Over the top level's results, the step gains merit; and once it is feasible, it gains an answer.
        self._unclaimed = max(self._merit(tops).min() - merit, 0.0)
        if (doubt.values[1:] < settings.SPENT * self.units[1:]).all():
            best = tops[(tops[:, 1:] <= 0).all(axis=1), 0].min(initial=np.inf) / self.units[0]
            self._unclaimed = max(self._unclaimed, best - merit)
        # A promise is worth testing as far as a level may prove it wrong, or wholly if the radius must grow.
        length = np.abs(self.optimum - self.centre)[self._space.continuous].max(initial=0.0)
        is_held_back = self.radius < self.reach and length > 0.99 * self.radius
        tests = np.minimum(self.promise, settings.SURPRISE * doubt.of_gain + self.promise * is_held_back)
        self._of_step = np.maximum(doubt.of_limits, tests)
        gains = self._of_step + doubt.of_slope
        # At the top level's price, a cheap level averages its noise over several evaluations.
        noise = np.hypot.reduce(self.model.noise / self.units * doubt.weights, axis=1)
        noise *= [
            self._data.is_noisy(0, level) is not False or self.is_on_a_limit for level in range(len(noise))
        ]
        self.noise = float(noise.max())
        noise *= settings.HIDDEN_BY_NOISE * np.sqrt(self._situation.costs / self._situation.costs[-1])
        self.gains, self.expected_gain = gains * (gains > noise), float(max(self._unclaimed, gains[-1]))
        self.left = float(
            self._unclaimed
            + doubt.of_limits[-1]
            + (1 + settings.UNTESTED / len(tops) ** 2) * doubt.of_all_slopes
        )
        self.is_hidden_by_noise = bool(noise[-1] > max(self.expected_gain, settings.SETTLED / 10))

    def level_merits(self) -> Array:
        """Each level's expected gain for its price."""
        situation, levels = self._situation, self._data.levels
        prices = situation.prices(self.optimum[None])[0]
        prices = np.maximum(prices / prices[-1], OVERHEAD)
        runs = levels[list(self._roles)]
        is_top, budget = runs == situation.top, (situation.ledger.budget or np.inf) / situation.costs[-1]
        descent = min(
            settings.DESCENT_PER_VARIABLE * self._blindness * situation.dim + 1,
            settings.DESCENT_SHARE * budget,
        )
        may_go_on = prices[runs[~is_top]].sum() < descent + settings.LATER_CHEAP_COST * np.sqrt(is_top.sum())
        streak = prices[runs[np.flatnonzero(is_top).max(initial=-1) + 1 :]].sum()
        if situation.ledger.budget is None:
            may_go_on &= streak < settings.BETWEEN_ANSWERS
        # Cheap evaluations that keep failing to move the centre are worth less and less.
        since = max(self._centre_row, np.flatnonzero(levels == situation.top).max())
        fruitless, patience = (
            sum(row > since for row in self._roles),
            max(self._blindness**2 * situation.dim, 1),
        )
        merits = self.gains / prices
        merits[:-1] *= settings.CHEAP_WORTH * may_go_on * 0.5 ** (fruitless / patience)
        return merits

    @cached_property
    def is_closing(self) -> bool:
        return not self._situation.ledger.affords(settings.LAST_RUNS * self._situation.costs[-1])

    def next_at(self, level: int) -> tuple[Array, Role]:
        """The step; or, if the doubt about the slope costs more than that would gain, a geometry point.

        That is the step of a model whose slope is off by about one deviation, in the way that costs most.
        """
        doubt, data = self._doubt, self._data
        boldness, margins = self._boldness(level), self._margins() * (level == self._situation.top)
        design, move = self.optimum, doubt.moves[level]
        if boldness or margins.any():
            pull = 0.0 if boldness else self._pull
            design = self._solved(design, margins, boldness * doubt.tilts[level], pull)
        is_held_back = (design - self.optimum) @ move < move @ move / 5  # A limit or a bound may do that.
        if boldness and is_held_back:
            design = self._space.snap((self.optimum + move / 2)[None])[0]
        length = np.abs(design - data.points[self._anchor]).max()
        least = settings.SHORTEST_STEP * self.reach * self.model.is_misled * (level == self._situation.top)
        if 0 < length < least and not (self.is_on_a_limit or self.is_closing):
            anchor = data.points[self._anchor]
            design = self._space.snap((anchor + (design - anchor) * least / length)[None])[0]
        if data.visited(design[None], data.failed & (data.levels == level))[0]:
            way_back = data.points[self._anchor] - design
            design = self._space.snap((design + settings.RETREAT * way_back)[None])[0]
        logger.debug(
            "The region's radius is %.2g and its reach %.2g. Its step promises %.2g, and the levels gain %s.",
            *(self.radius, self.reach, self.promise, self.gains),
        )
        return design, self.role("geometry" if boldness else "step")

    def role(self, move: Move) -> Role:
        return Role(
            move=move,
            centre=self._data.runs[self._centre_row].key,
            anchor=self._data.runs[self._anchor].key,
            radius=float(self.radius),
            reach=float(self.reach),
            promise=float(self.promise),
            penalty=float(settings.PENALTY * self._doubt.weights[1:].max(initial=0.0)),
        )

    @property
    def _blindness(self) -> float:
        return settings.INFORMED if self.model.is_informed else 1.0

    @property
    def _pull(self) -> float:
        """What a top-level step pays for its squared distance from the anchor, where the limits are known.

        The cost of a misplaced limit grows with that distance, and this matches its slope at the optimum.
        Without it, steps would follow a flat limit for gains below that cost, and keep missing it. It stays
        finite beside the anchor, so that a margin can still be kept.
        """
        away = self.optimum - self._data.points[self._anchor]
        return float(self._doubt.of_limits[-1] / 2 / max(away @ away, settings.LEAST_RADIUS**2))

    def _boldness(self, level: int) -> float:
        """The deviations by which to tilt the model; 0 for a step."""
        doubt = self._doubt
        if level < self._situation.top:
            return float(self._blindness**2 * doubt.of_slope[level] > self._of_step[level])
        if self.is_closing and self._unclaimed > settings.SPENT:
            return 0.0
        of_step = max(self._unclaimed, doubt.of_limits[-1])
        return settings.TOP_TILT * (settings.GEOMETRY_WORTH * doubt.of_slope[-1] > of_step)

    def _margins(self) -> Array:
        """How far inside each limit a top-level design keeps."""
        doubt, data, is_known = self._doubt, self._data, bool(self._situation.campaign.known)
        # Steps that keep landing just beyond a limit give no answer, so each further miss doubles the margin.
        latest = [data.runs[row] for row in self._roles if data.answers[row]][::-1]
        misses = len(list(takewhile(lambda run: not run.feasible, latest))) * bool(
            doubt.of_limits[-1] < 10 * settings.COST_OF_MARGINS
        )
        growth = 2.0 ** np.clip(misses - 1, 0, 6)
        most = (
            np.inf
            if self.is_closing
            else growth * settings.COST_OF_MARGINS / max(doubt.weights[1:].sum(), 1.0)
        )
        return np.clip(
            growth**0.5 * settings.MARGIN * doubt.deviations[-1, 1:], settings.SPENT * is_known, most
        )

    def _settle(self, near: Array) -> None:
        """Fit the model near a design, and by it find the anchor, the regions' sizes and the centre."""
        data, top = self._data, self._situation.top
        self.model = model = self._situation.near(near)
        self.units = slopes(self._space, model.means, near)
        rows = np.flatnonzero(data.eligible & (model.seen | (data.levels == top)))
        values, is_top = model.values_of(rows), data.levels[rows] == top
        merits = np.where(data.pending[rows], np.inf, self._merit(values))
        self._anchor, self._tops = int(rows[is_top][merits[is_top].argmin()]), values[is_top]
        self.reach = self._size("reach", 1.0, self._reach_after)
        self.radius = min(self._size("radius", settings.FIRST_RADIUS, self._radius_after), self.reach)
        merits[np.abs(data.points[rows] - data.points[self._anchor]).max(axis=1) > self.reach + 1e-9] = np.inf
        fails = self._situation.failure_chance(data.points[rows]) > LIKELY_TO_FAIL / 2
        merits[fails & ~is_top] = np.inf
        self._centre_row = int(rows[merits.argmin()])
        self.centre = data.points[self._centre_row]
        is_near = np.abs(data.points[rows] - self.centre).max(axis=1) <= self.radius + 1e-9
        self._known = values[is_near & (is_top | ~fails)]

    @cached_property
    def _box(self) -> Box:
        """Where both regions overlap, and a known objective is smooth."""
        anchor = self._data.points[self._anchor]
        low = np.maximum(self.centre - self.radius, anchor - self.reach).clip(0.0, 1.0)
        box = low, np.minimum(self.centre + self.radius, anchor + self.reach).clip(0.0, 1.0)
        is_known = "0" in self._situation.campaign.known
        return below_jumps(self._space, self.model.means, self.centre, box) if is_known else box

    def _merit(self, values: Array) -> Array:
        scaled = values / self.units
        return scaled[..., 0] + np.maximum(scaled[..., 1:], 0.0) @ self._penalties

    def _size(
        self, name: Literal["reach", "radius"], first: float, after: Callable[[int, float, float], float]
    ) -> float:
        """What the latest step has made of the size that it was taken with.

        An anchor that was found in any other way, or imported, begins a new region.
        """
        data, top = self._data, self._situation.top
        since = -1 if self._anchor in self._roles else self._anchor
        for row, role in reversed(self._roles.items()):
            counts = row > since and not data.pending[row] and (name == "radius" or data.levels[row] == top)
            origin = self._row_of.get(role["anchor"] if data.levels[row] == top else role["centre"])
            worked = data.done[row] and not self.model.set_aside[row]
            if counts and origin is not None and (role["move"] == "step" or not worked):
                before, now = self._merit(self.model.values_of(np.array([origin, row])))
                length = float(np.abs(data.points[row] - data.points[origin]).max())
                return after(row, before - now if worked else -np.inf, length)
        return first

    def _reach_after(self, row: int, gain: float, length: float) -> float:
        reach = self._roles[row]["reach"]
        if gain > 0:
            return min(max(reach, 2 * length), 1.0)
        if gain == -np.inf:  # One failure may be a crash. Two in a row are the design's doing.
            earlier = np.flatnonzero(self._data.levels[:row] == self._situation.top)[-1:]
            is_crash = self._data.failed[row] and not self._data.failed[earlier].any()
            return reach if is_crash else max(length / 2, settings.LEAST_REACH)
        return max(settings.SHRINKAGE * length, settings.MOST_SHRINKAGE * reach, settings.LEAST_REACH)

    def _radius_after(self, row: int, gain: float, length: float) -> float:
        role, top = self._roles[row], self._situation.top
        if gain > role["promise"] / 2:
            return min(max(role["radius"], 2 * length), settings.LARGEST_RADIUS)
        if (
            gain > 0 or 0 < top == self._data.levels[row]
        ):  # The top level's loss is no fault of the cheap one.
            return max(role["radius"], 2 * settings.LEAST_RADIUS)
        return max(settings.SHRINKAGE * length, role["radius"] / 2, settings.LEAST_RADIUS)

    def _best_step(self) -> Array:
        starts = np.vstack([self.centre, self._discrete_neighbours()])
        found = np.array([self._solved(self.model.descended(start, *self._box)) for start in starts])
        return found[self._merit(self.model.means(found)).argmin() if len(found) > 1 else 0]

    def _discrete_neighbours(self) -> Array:
        """The centre with the other discrete columns that the model likes best.

        On a limit, each looks worse until the continuous columns have followed. So the limits also count by
        their multipliers alone, which is what following them costs.
        """
        situation, space, centre = self._situation, self._space, self.centre
        if space.continuous.all():
            return np.empty((0, space.dim))
        designs = np.where(space.continuous, centre, jittered(space, centre[None], 128, situation.rng))
        designs = np.unique(space.snap(designs), axis=0)
        is_open = (situation.failure_chance(designs) <= LIKELY_TO_FAIL) & ~situation.repeats(
            designs, situation.top
        )
        if not len(designs := designs[is_open & (designs != centre).any(axis=1)]):
            return designs
        values, weights = self.model.means(designs), lagrangian_weights(self.model, space, self.units, centre)
        followed = np.argsort(values / self.units @ weights)[: settings.NEIGHBOURS * weights[1:].any()]
        return designs[np.union1d(followed, self._merit(values).argmin())]

    def _solved(
        self, start: Array, margins: Array | float = 0.0, tilt: Array | float = 0.0, pull: float = 0.0
    ) -> Array:
        """The model's optimum within both regions, clear of where the top level fails."""
        situation, space, units = self._situation, self._space, self.units
        snapped = differenced(space, self.model.means)

        def linearised(design: Array) -> tuple[Array, Array]:
            if space.is_narrowed:
                values, jacobian = snapped(design)
            else:
                (values,), (jacobian,) = self.model.linearised(design[None])
            away = design - self._data.points[self._anchor]
            values[0] += units[0] * (tilt + pull * away) @ away
            jacobian[0] += units[0] * (tilt + 2 * pull * away)
            values[1:] += units[1:] * margins
            return values, jacobian

        if not situation.failures.is_local(situation.top):
            return local_optimum(space, linearised, start, units, within=self._box)
        guarded, more = clear_of(space, situation.failure_chance, LIKELY_TO_FAIL / 2, linearised, units)
        return local_optimum(space, guarded, start, more, within=self._box)

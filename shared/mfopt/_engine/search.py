"""The search: a trust region, inside a search of the whole box."""

from __future__ import annotations

from itertools import takewhile

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._engine.choosing import Choice, at_design, by_acquisition, by_score
from mfopt._engine.guards import guarded, open_levels, useful
from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import Rest, Role
from mfopt._inference.dataset import SAME
from mfopt._inference.risk.objective import RiskModel
from mfopt._parts.acquisition.improvement import augmented_improvement
from mfopt._parts.fidelity.variance import ValuePerCost
from mfopt._parts.protocols import Score, refines
from mfopt._parts.searches.gradient import GradientSearch
from mfopt._parts.situation import CROWDED, Situation
from mfopt._parts.start.lean import LeanStart
from mfopt._parts.start.noise import noise_coverage
from mfopt._parts.trust import settings
from mfopt._parts.trust.region import TrustRegion
from mfopt._parts.trust.sweep import swept
from mfopt._strategy import Strategy
from mfopt._util.diagnostics import logger
from mfopt._util.types import Array


def searched_run(situation: Situation, strategy: Strategy) -> Choice | None:
    """The next evaluation once the start design is over; None if nothing is left to buy."""
    if not _has_every_output(situation):
        return at_design(situation, strategy, None, "elsewhere")
    is_refined = _is_refined(situation, strategy)
    if is_refined and situation.direct and situation.data.n_values == 1:
        return _with_region(situation, strategy)
    if _is_only_chance(situation, strategy):
        return _greedy_step(situation, strategy)
    return (
        _spread_out(situation, strategy)
        or (_unmeasured_step(situation, strategy) if is_refined else None)
        or by_acquisition(situation, strategy)
    )


def _with_region(situation: Situation, strategy: Strategy) -> Choice | None:
    if rest := _resting(situation):
        return _without_region(situation, strategy, rest)
    region = TrustRegion(situation)
    if _has_noisy_limits(situation, region):
        return _without_region(situation, strategy, "noisy")
    if region.is_hidden_by_noise:  # The model of the whole box is the better judge of whether it is noise.
        is_noisy = any(model.scatter(situation.top) > 0 for model in situation.models)
        return _without_region(situation, strategy, "noisy" if is_noisy else "spent")
    stay = _in_region(situation, strategy, region) if region.expected_gain > settings.SPENT else None
    if stay is None:
        return _without_region(situation, strategy, "spent")
    if region.is_closing:  # It is too late to explore, but not to take what the whole box's model is sure of.
        if _is_contested(situation, region, stay) and len(situation.objective.front):
            greedy = augmented_improvement(situation, settings.GREEDY_DEVIATION)
            return _rival(situation, strategy, region, stay, greedy) or stay
        return stay
    if stay.level == situation.top and (sweep := _sweep(situation, strategy, region)):
        return sweep
    if _is_contested(situation, region, stay):
        if situation.models[0].is_plainly_noisy(situation.top):
            return _without_region(situation, strategy, "noisy")
        if spread := _spread_out(situation, strategy):
            return spread
        if rival := _rival(situation, strategy, region, stay, strategy.acquisition(situation)):
            return rival
    return (_greedy_step(situation, strategy) if _is_creeping(situation, region) else None) or stay


def _has_noisy_limits(situation: Situation, region: TrustRegion) -> bool:
    """Steps along a limit would then follow the luckiest evaluations. The first descent is spared."""
    if not region.is_on_a_limit or len(situation.tried(situation.top)) < 2:
        return False
    if region.noise < settings.PLAIN_NOISE:
        return False
    is_declared = bool(situation.settings.is_noisy(situation.top))
    return is_declared or any(
        model.is_plainly_noisy(situation.top) or model.data[-1].variance.any() for model in situation.models
    )


def is_under_noise(campaign: Campaign) -> bool:
    """Whether the user says that the top level is noisy, or the search has lately found so."""
    latest, top = campaign.evaluations[-settings.REST :], campaign.settings.levels.top
    is_reported = any(any(run.variances.values()) for run in campaign.evaluations if run.level == top)
    has_rested = any(run.role and run.role.get("rest") == "noisy" for run in latest)
    return bool(campaign.settings.is_noisy(top)) or is_reported or has_rested


def _resting(situation: Situation) -> Rest | None:
    """Why the region had nothing to offer when it was last asked, unless it is time to ask again."""
    data = situation.data
    rests = [run.role.get("rest") if run.role else None for run in data.runs]
    waited = len(list(takewhile(bool, reversed(rests))))
    if not waited % settings.REST or not data.answers.any():
        return None
    if rests[-1] == "noisy" and data.is_noisy(0, situation.top) is False:
        return None
    best = data.matches(situation.ranked(situation.top)[:1], data.levels == situation.top)[0]
    is_new_best = best.argmax() >= (data.levels[: -(waited % settings.REST)] == situation.top).sum()
    return None if is_new_best and rests[-1] == "spent" else rests[-1]


def _without_region(situation: Situation, strategy: Strategy, rest: Rest) -> Choice | None:
    """Under noise, the acquisition may return to the optimum. Once that is spent, it may not."""
    choice = _spread_out(situation, strategy)
    if choice is None and (rest == "noisy" or not situation.data.answers.any()):
        choice = by_acquisition(situation, strategy)
    elif choice is None:
        score = outside(situation, strategy.acquisition(situation), situation.ranked(situation.top)[0])
        choice = by_score(situation, strategy, score, "elsewhere")
    # A region that only waits for its evaluations is asked again at once.
    is_waiting = rest == "spent" and situation.data.pending.any()
    return choice and choice._replace(
        role=Role(move="elsewhere") if is_waiting else Role(move="elsewhere", rest=rest)
    )


def _in_region(situation: Situation, strategy: Strategy, region: TrustRegion) -> Choice | None:
    """The region's next design, at the best level that is open to it."""
    if type(strategy.level_rule) is ValuePerCost or not situation.top:
        merits = region.level_merits()
    else:
        merits = np.nan_to_num(strategy.level_rule(situation, region.optimum, region.optimum), nan=-np.inf)
    for level in (situation.top - np.argsort(-merits[::-1], kind="stable")).tolist():
        design, role = region.next_at(level)
        if type(strategy.search) is not GradientSearch:  # A search of the user's may know what can be built.
            design = strategy.search(situation, guarded(situation, _nearness_to(design)))
        if useful(situation, design[None], level)[0] and open_levels(situation, design)[level]:
            return Choice(design, level, role)
        if level == situation.top:
            break
    return _beside(situation, region, merits)


def _beside(situation: Situation, region: TrustRegion, merits: Array) -> Choice | None:
    """If the region's own design is under way, the least known one around it, to learn the slopes."""
    data, space = situation.data, situation.space
    if (
        not space.continuous.any()
        or not situation.crowds(region.optimum[None], data.points[data.pending]).any()
    ):
        return None
    ways = situation.rng.normal(size=(64, space.dim)) * space.continuous
    distance = max(region.radius * settings.BESIDE, 2 * CROWDED)
    designs = space.snap(region.optimum + distance * ways / np.linalg.norm(ways, axis=1, keepdims=True))
    level = int(merits.argmax()) if merits.max() > 0 else situation.top
    gaps = cdist(designs, situation.tried(level)).min(axis=1, initial=np.inf) * useful(
        situation, designs, level
    )
    design = designs[gaps.argmax()]
    is_open = gaps.max() > distance / 2 and open_levels(situation, design)[level]
    return Choice(design, level, region.role("geometry")) if is_open else None


def _is_contested(situation: Situation, region: TrustRegion, stay: Choice) -> bool:
    """Whether to look elsewhere before the region's next evaluation.

    That is asked before the top level is paid for, and for as long as cheap evaluations are being tried
    elsewhere. Unless the whole box can be judged as well, the region first has its way until it settles.
    """
    data, top = situation.data, situation.top
    latest = next((run for run in reversed(data.runs) if run.role), None)
    if stay.level < top and not (latest and latest.role == Role(move="elsewhere") and latest.level < top):
        return False
    if region.model.is_whole or situation.dim <= settings.FEW_COLUMNS or situation.pricing.model.varies:
        return len(situation.tried(top)) > 1
    roles = _top_roles(situation)
    return region.expected_gain < settings.SETTLED and bool(roles) and roles[-1]["move"] != "elsewhere"


def outside(situation: Situation, score: Score, optimum: Array) -> Score:
    tried = situation.tried(situation.top)
    widths = np.where(situation.space.continuous, settings.ELSEWHERE, SAME)

    def kept_out(designs: Array) -> Array:
        is_near = (np.abs(designs - optimum) < widths).all(axis=1)
        is_near |= cdist(designs / widths, tried / widths, "chebyshev").min(axis=1) < 1 / 3
        return np.where(is_near, -np.inf, score(designs))

    return kept_out


def _rival(
    situation: Situation, strategy: Strategy, region: TrustRegion, stay: Choice, score: Score
) -> Choice | None:
    """The score's choice outside the region, if it promises more for its price than `stay` does."""
    rival = by_score(situation, strategy, outside(situation, score, region.optimum), "elsewhere")
    if rival is None:
        return None
    prices = situation.prices(np.array([stay.point, rival.point]))[:, -1]
    objective = situation.models[0]
    best = objective.warp.inverse(objective.fit.mean(region.optimum[None]), -1)
    # Both are in the objective's own units, whereas the score and the region may each have their own.
    hope = np.exp(score(rival.point[None])[0]) * objective.warp.stretch(best, -1)[0] * prices[0] / prices[1]
    at_hand = region.model.gain_in_own_units(region.optimum, region.expected_gain * region.units[0])
    logger.debug("The region expects to gain %.2g, and the best design elsewhere %.2g.", at_hand, hope)
    return rival if hope > at_hand else None


def _sweep(situation: Situation, strategy: Strategy, region: TrustRegion) -> Choice | None:
    """Now and then, if the cheap level misleads. In two variables, the acquisition covers these lines."""
    moves = [role["move"] for role in _top_roles(situation)[-settings.BETWEEN_SWEEPS :]]
    is_due = len(moves) == settings.BETWEEN_SWEEPS and "sweep" not in moves
    if not (is_due and region.model.is_misled and len(situation.space.variables) > 2):
        return None
    design = swept(situation, region.centre, guarded(situation, strategy.acquisition(situation)))
    if design is None or not useful(situation, design[None])[0]:
        return None
    return Choice(design, situation.top, Role(move="sweep"))


def _is_creeping(situation: Situation, region: TrustRegion) -> bool:
    """Whether it is a greedy step's turn, as a region that no limit holds is slow to settle."""
    roles = _top_roles(situation)
    is_slow = len(roles) >= settings.RUNS_TO_SETTLE and region.expected_gain > settings.SETTLED
    return is_slow and not (region.is_on_a_limit or region.model.is_informed) and "centre" in roles[-1]


def _greedy_step(situation: Situation, strategy: Strategy) -> Choice | None:
    """The model's own best design in the whole box, with a little of its doubt."""
    return by_score(situation, strategy, augmented_improvement(situation, settings.GREEDY_DEVIATION), "step")


def _unmeasured_step(situation: Situation, strategy: Strategy) -> Choice | None:
    """The step of a risk or a front, which have no merit that one evaluation measures, and so no radius.

    None when it is the acquisition's turn: under risk at first and at intervals, or after a step that missed
    the front.
    """
    data, objective, roles = situation.data, situation.objective, _top_roles(situation)
    if isinstance(objective, RiskModel):
        is_due = len(roles) > situation.dim + 1 and (len(roles) + 1) % (settings.STEPS_UNDER_RISK + 1)
        is_single = objective.n_objectives == 1
        return at_design(situation, strategy, objective.answer, "step") if is_single and is_due else None
    if end := _end_of_the_front(situation, strategy, len(roles)):
        return end
    designs, values = objective.incumbents
    has_hit = data.matches(designs[objective.leading(values)], data.levels == situation.top)[:, -1].any()
    return _greedy_step(situation, strategy) if has_hit or roles[-1:] != [Role(move="step")] else None


def _end_of_the_front(situation: Situation, strategy: Strategy, turn: int) -> Choice | None:
    """Now and then, one objective's own optimum, if that lies well beyond the front so far.

    A convex front's ends add next to no hypervolume, and yet they show what each objective can reach.
    """
    objective, front = situation.objective, situation.objective.front
    count = objective.n_objectives
    own = turn % (settings.TURNS_FOR_AN_END * count) - (settings.TURNS_FOR_AN_END - 1) * count
    if own < 0 or len(front) <= count or situation.settings.reference_point is not None:
        return None
    extent = np.ptp(front, axis=0) + 1e-300
    weights = np.where(np.arange(count) == own, 1.0, settings.TIE_BREAK) / extent

    def score(designs: Array) -> Array:
        mean, deviation = objective.predict(designs)
        return objective.log_feasibility(mean, deviation) - mean[:, :count] @ weights / settings.TIE_BREAK

    design = strategy.search(situation, guarded(situation, score))
    beyond = (objective.predict(design[None])[0][0, :count] - front.max(axis=0)) / extent
    is_feasible = objective.log_feasibility(*objective.predict(design[None]))[0] > np.log(0.5)
    return at_design(situation, strategy, design, "step") if is_feasible and beyond.max() > 0.1 else None


def _spread_out(situation: Situation, strategy: Strategy) -> Choice | None:
    """The default start design goes on for as long as a level is noisy."""
    for point, level in noise_coverage(situation) if isinstance(strategy.start, LeanStart) else ():
        if situation.affords(point, level) and not situation.repeats(point[None], level)[0]:
            return Choice(point, level)
    return None


def is_descending(situation: Situation, strategy: Strategy) -> bool:
    """Whether the start design has left it to the region to find a second top-level design."""
    start = strategy.start
    return (
        isinstance(start, LeanStart) and start.descends(situation) and len(situation.tried(situation.top)) < 2
    )


def _is_refined(situation: Situation, strategy: Strategy) -> bool:
    """Whether the strategy wants steps, if only for its descent, and has a design to step from."""
    data = situation.data
    has_origin = (data.done & data.inside).any() and data.eligible[data.levels == situation.top].any()
    return bool(has_origin and (refines(strategy.acquisition) or is_descending(situation, strategy)))


def _is_only_chance(situation: Situation, strategy: Strategy) -> bool:
    """Whether noise would draw the run away from the optimum under a condition that may never come again."""
    is_new = bool(situation.space.fixed) and not situation.data.answers.any()
    is_single = situation.direct and situation.data.n_values == 1
    return refines(strategy.acquisition) and is_new and is_single and situation.models[0].noise() > 0


def _top_roles(situation: Situation) -> list[Role]:
    return [run.role for run in situation.data.runs if run.role and run.level == situation.top]


def _nearness_to(design: Array) -> Score:
    return lambda designs: -np.log(np.sum((designs - design) ** 2, axis=1) + SAME**2)


def _has_every_output(situation: Situation) -> bool:
    """Whether something has worked, and each constraint that a limit names has been measured."""
    data, robustness = situation.data, situation.settings.robustness
    limited = [limit.output for limit in robustness.limits] if robustness else []
    return bool(data.done.any()) and all(
        name in data.constraints for name in limited if isinstance(name, str)
    )

"""The engine: the next run, as a function of the history."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mfopt._engine.confirming import confirming_run
from mfopt._engine.curve_search import guided_by_curves
from mfopt._engine.doubts import warn_of_doubts
from mfopt._engine.fidelity import at_best_fidelity, with_fidelity
from mfopt._engine.guesses import carried_run, guessed_run
from mfopt._engine.opening import opening_run, owed_run, start_run
from mfopt._engine.options import Optimisation
from mfopt._history.evaluation import Evaluation
from mfopt._history.levels import Label
from mfopt._parts.protocols import Score, SupportsTopLevelScore
from mfopt._parts.situation import Situation
from mfopt._space.space import Params
from mfopt._strategy import Strategy
from mfopt._util.diagnostics import logger
from mfopt._util.limits import check_size
from mfopt._util.threads import one_thread
from mfopt._util.types import Array, Mask

# However cheap a level is, the top level gets its turn, and the run comes to an end.
_LONGEST_CHEAP_STREAK = 200
_MOST_CHEAP_RUNS = 2000
_FORBIDDEN = -1e30
_WEIGHT_WITHOUT_BUDGET = 0.5  # Without a budget, a design's cost counts as it does halfway through one.


def propose(campaign: Optimisation) -> Evaluation | None:
    """The next run, or None if the budget allows none, or has nothing left to buy.

    Its `params` are empty while the host does not know the variables yet.
    """
    check_size("evaluations", len(campaign.evaluations) + 1)
    warn_of_doubts(campaign)
    if campaign.ledger.finished:
        return None
    if not campaign.space.variables:
        return opening_run(campaign)
    with one_thread():
        campaign = guided_by_curves(campaign)
        strategy = campaign.strategy
        situation = Situation(campaign, strategy, warp=getattr(strategy.acquisition, "accepts_warp", False))
        if campaign.settings.robustness:
            campaign.settings.robustness.perturbed(campaign.space)
            if situation.data.answers.any():
                campaign.settings.robustness.check_limits(situation.data.constraints)
        choice = (
            _logged(owed_run(situation), "an earlier evaluation calls for it")
            or _logged(guessed_run(situation), "it is the user's guess")
            or _logged(carried_run(situation), "it is nearest to the best design that is no answer today")
            or _logged(start_run(situation, strategy.start), "it is next in the start design")
            or _logged(confirming_run(situation), "the likely answer needs top-level evidence")
        )
        searched = choice is None
        choice = choice or _logged(_searched_run(situation, strategy), "the search chose it")
        if choice is None:
            return None
        situation = with_fidelity(situation, *choice)
        return replace(_evaluation(situation, *choice), searched=searched)


def propose_at(campaign: Optimisation, level: int, label: Label | None = None) -> Evaluation | None:
    """A run at a level that the user chose, with the best values for the variables that are not fixed."""
    ledger, levels = campaign.ledger, campaign.settings.levels
    price = ledger.costs[level]
    if levels.range and ledger.range_use and label is not None:
        price = ledger.range_use.cost_at(levels.range.depth([label]))[0]
    if not ledger.affords(price):
        return None
    complete = all(variable.name in campaign.space.fixed for variable in campaign.space.variables)
    run = (None if complete else propose(campaign)) or opening_run(campaign)
    run = replace(run, level=level, goal=level, fidelity=None)
    return run if label is None else levels.placed(run, label)


def is_over(campaign: Optimisation) -> bool:
    """Whether the budget is spent, or every design that it could buy has been run."""
    if campaign.ledger.finished:
        return True
    settings, space = campaign.settings, campaign.space
    if settings.budget is None or not settings.direct or not space.variables or space.grid is None:
        return False
    return not _useful(Situation(campaign, campaign.strategy), space.grid).any()


def _logged(choice: tuple[Array, int] | None, reason: str) -> tuple[Array, int] | None:
    if choice is not None:
        logger.debug("Next is the point %s of the unit box at level %d, as %s.", *choice, reason)
    return choice


def _searched_run(situation: Situation, strategy: Strategy) -> tuple[Array, int] | None:
    """The design by the acquisition, then the level by the level rule."""
    acquisition = strategy.acquisition
    if not _has_every_output(situation):
        return _run_by(situation, strategy, None)
    choice = _run_by(situation, strategy, acquisition(situation)) if situation.top else None
    if choice is not None and choice[1] < situation.top:
        return choice
    score = acquisition.at_top(situation) if isinstance(acquisition, SupportsTopLevelScore) else None
    if score is None and situation.top:
        return choice
    return _run_by(situation, strategy, score or acquisition(situation))


def _run_by(situation: Situation, strategy: Strategy, score: Score | None) -> tuple[Array, int] | None:
    """The design with the highest score, or without a score the one farthest from all; and its level."""
    if score is not None:
        design = strategy.search(situation, _guarded(situation, score))
        point = situation.objective.point(design)
        logger.debug("The design %s has the highest score by %r.", design, strategy.acquisition)
    else:
        point = situation.farthest_point()
    if not _useful(situation, point[None])[0]:
        return _repeated_run(situation)
    situation = at_best_fidelity(situation, point)
    open_levels = _open_levels(situation, point)
    if score is None:
        # With nothing to go by, the level that has cost least so far looks for a design that works.
        merits = -np.array([situation.ledger.spent_at(level) for level in range(situation.top + 1)])
    elif open_levels.sum() > 1:
        merits = np.nan_to_num(strategy.level_rule(situation, design, point), nan=-np.inf)
    else:
        merits = np.zeros(len(open_levels))
    levels = np.flatnonzero(open_levels)[::-1]
    logger.debug("The levels %s are open to it, with the merits %s.", levels, merits[levels])
    return point, int(levels[np.argmax(merits[levels])])


def _has_every_output(situation: Situation) -> bool:
    """Whether something has worked, and each constraint that a limit names has been measured."""
    data, robustness = situation.data, situation.settings.robustness
    limited = [limit.output for limit in robustness.limits] if robustness else []
    return bool(data.done.any()) and all(
        name in data.constraints for name in limited if isinstance(name, str)
    )


def _guarded(situation: Situation, score: Score) -> Score:
    """The acquisition, kept away from designs that would be repeats, fail, or cost too much."""

    def guarded(designs: Array) -> Array:
        scores = np.maximum(np.nan_to_num(score(designs), nan=_FORBIDDEN), _FORBIDDEN / 10)
        if situation.failures.is_local(situation.top):
            scores -= _failure_penalty(situation.failure_chance(designs))
        if situation.pricing.model.varies:
            scores -= _cost_penalty(situation, designs)
        return np.where(_useful(situation, designs), scores, _FORBIDDEN) if situation.direct else scores

    return guarded


def _cost_penalty(situation: Situation, designs: Array) -> Array:
    """The log cost, which turns a score into value for money.

    It fades as the budget is spent, since in the end the best design counts, whatever it costs to simulate
    (the cost cooling of Lee et al. 2020). A design that the budget cannot pay for is walled off.
    """
    ledger = situation.ledger
    points = np.pad(designs, ((0, 0), (0, situation.dim - situation.space.dim)), constant_values=0.5)
    weight = _WEIGHT_WITHOUT_BUDGET if ledger.budget is None else ledger.left / ledger.budget
    penalty = weight * np.log(situation.pricing.model.factors(points, situation.top))
    return (
        penalty if situation.direct else np.where(situation.affordable(points)[:, -1], penalty, -_FORBIDDEN)
    )


def _failure_penalty(chance: Array) -> Array:
    """Minus the log chance of success, and a steep wall where failure is about as likely as not.

    Improvement looks large where no evaluation has given a value, so the weight alone would not do.
    """
    return 1e3 * np.maximum(chance - 0.4, 0.0) - np.log1p(-0.999 * chance)


def _useful(situation: Situation, points: Array) -> Mask:
    """Which points could still be brought to the top level, and tell something new there."""
    useful = ~situation.repeats(points, situation.top)
    data, staged = situation.data, situation.settings.levels.staged
    if situation.ledger.budget is not None and (staged or situation.pricing.model.varies):
        useful &= situation.affordable(points)[:, -1]
    if staged:
        useful &= ~data.visited(points, ~data.done)
    return useful


def _open_levels(situation: Situation, point: Array) -> Mask:
    """The levels that may run `point`. The top level always may."""
    data = situation.data
    paid = np.array([run.level for run in situation.campaign.evaluations if not run.imported], dtype=int)
    cheap = paid < situation.top
    streak = len(cheap) if cheap.all() else int(cheap[::-1].argmin())
    allowed = situation.affordable(point[None])[0]
    allowed &= streak < _LONGEST_CHEAP_STREAK and cheap.sum() < _MOST_CHEAP_RUNS
    for level in np.flatnonzero(allowed[:-1]).tolist():
        never_works = (
            data.failed[data.levels == level].sum() >= 10 and not data.done[data.levels == level].any()
        )
        fails_here = situation.failures.chance(point[None], level)[0] > 0.5
        allowed[level] = not (never_works or fails_here or situation.repeats(point[None], level)[0])
    allowed[-1] = True
    return allowed


def _repeated_run(situation: Situation) -> tuple[Array, int] | None:
    """With every design known, a budget is left unspent; a number of trials is served with the best one."""
    if situation.settings.budget is not None:
        return None
    situation.campaign.warn(
        "exhausted",
        "every design has been run at the top level, so the best one is repeated. Give budget= to stop "
        "here, or noisy=True if repeats tell something new.",
    )
    ranked = situation.ranked(situation.top)
    return ranked[0] if len(ranked) else situation.farthest_point(), situation.top


def _evaluation(situation: Situation, point: Array, goal: int) -> Evaluation:
    data, space, level = situation.data, situation.space, goal
    same = data.matches(point[None])[0]
    if situation.chained:
        missing = [k for k in range(goal) if not (same & (data.levels == k)).any()]
        if missing and (situation.affords(point, goal) or situation.settings.levels.staged):
            level = missing[0]
    same &= data.inside
    if same.any():
        # The very same numbers, so that the objective can find the files of the earlier run.
        earlier = data.runs[int(same.argmax())]
        params, uncertain = earlier.params, earlier.uncertain
    else:
        params, uncertain = space.decode(point[None, : space.dim])[0], situation.uncertain_at(point)
        params = next((guess for guess in situation.campaign.guesses if _is_same(guess, params)), params)
    fidelity = situation.fidelity if level < situation.top else None
    return Evaluation(
        dict(params),
        level,
        uncertain=dict(uncertain),
        goal=goal,
        memo=situation.warm_start,
        fidelity=fidelity,
    )


def _is_same(guess: Params, design: Params) -> bool:
    """Whether they differ only by the rounding that the way through the unit box brings."""
    return guess.keys() == design.keys() and all(
        isinstance(guess[name], float) and math.isclose(guess[name], value, rel_tol=1e-12)
        if isinstance(value, float)
        else guess[name] == value
        for name, value in design.items()
    )

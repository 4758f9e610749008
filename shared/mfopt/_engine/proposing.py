"""The engine: the next run, as a function of the history."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfopt._engine.confirming import confirming_run
from mfopt._engine.curve_search import guided_by_curves
from mfopt._engine.doubts import warn_of_doubts
from mfopt._engine.fidelity import at_best_fidelity
from mfopt._engine.guards import useful
from mfopt._engine.guesses import carried_run, guessed_run
from mfopt._engine.opening import opening_run, owed_run, start_run
from mfopt._engine.options import Optimisation
from mfopt._engine.search import is_descending, is_under_noise, searched_run
from mfopt._history.evaluation import Evaluation
from mfopt._history.levels import Label
from mfopt._inference.dataset import Dataset
from mfopt._parts.situation import Situation
from mfopt._util.diagnostics import logger
from mfopt._util.limits import check_size
from mfopt._util.threads import one_thread
from mfopt._util.types import Array
from mfopt.parts import ExpectedImprovement, GradientSearch, LeanStart, ValuePerCost

_DEFAULT_PARTS = ExpectedImprovement(), ValuePerCost(), LeanStart(), GradientSearch()


def propose(campaign: Optimisation, *, carries: bool = True) -> Evaluation | None:
    """The next run, or None if the budget allows none, or has nothing left to buy.

    Its `params` are empty while the host does not know the variables yet. With `carries`, the best design
    of an earlier space comes before any search.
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
        parts = strategy.acquisition, strategy.level_rule, strategy.start, strategy.search
        warp = getattr(strategy.acquisition, "accepts_warp", False)
        # The default's parts read only a constraint's top level, so exact ones can share a fit.
        is_rough = parts == _DEFAULT_PARTS and not is_under_noise(campaign)
        situation = Situation(campaign, strategy, warp=warp, _rough_limits=is_rough)
        if campaign.settings.robustness:
            campaign.settings.robustness.perturbed(campaign.space)
            if situation.data.answers.any():
                campaign.settings.robustness.check_limits(situation.data.constraints)
        choice = (
            _logged(owed_run(situation), "an earlier evaluation calls for it")
            or _logged(guessed_run(situation), "it is the user's guess")
            or _logged(
                carried_run(situation) if carries else None,
                "it is nearest to the best design that is no answer today",
            )
            or _logged(start_run(situation, strategy.start), "it is next in the start design")
            or _logged(confirming_run(situation), "the likely answer needs top-level evidence")
        )
        if choice is not None:
            return _evaluation(situation, *choice)
        found = searched_run(situation, strategy)
        if found is None:
            return None
        _logged(found[:2], "the search chose it")
        if found.role and "centre" not in found.role and found.level < situation.top:
            situation = at_best_fidelity(situation, found.point)  # All others stay at a range's usual value.
        run = _evaluation(situation, found.point, found.level)
        return replace(run, searched=not is_descending(situation, strategy), role=found.role)


def propose_at(campaign: Optimisation, level: int, label: Label | None = None) -> Evaluation | None:
    """A run at a level that the user chose, with the best values for the variables that are not fixed."""
    ledger, levels = campaign.ledger, campaign.settings.levels
    price = ledger.costs[level]
    if levels.range and ledger.range_use and label is not None:
        price = ledger.range_use.cost_at(levels.range.depth([label]))[0]
    if not ledger.affords(price):
        return None
    complete = all(variable.name in campaign.space.fixed for variable in campaign.space.variables)
    # The design is chosen as if no other level could be run, and as if nothing were left over from before.
    others = frozenset(() if levels.staged else range(levels.top)) - {level}
    settings = replace(campaign.settings, levels=replace(levels, data_only=levels.data_only | others))
    alone = replace(campaign, settings=settings, guesses=())
    run = (None if complete else propose(alone, carries=False)) or opening_run(campaign)
    run = replace(run, level=level, goal=level, fidelity=None)
    if run.params and not levels.range:
        situation = Situation(alone, campaign.strategy)
        if situation.repeats(Dataset(replace(campaign, evaluations=[run])).points, level).any():
            run = replace(_evaluation(situation, situation.farthest_point(level), level), level=level)
    return run if label is None else levels.placed(run, label)


def promoted(campaign: Optimisation) -> Evaluation | None:
    """The next stage of the best design that may still reach the top level."""
    situation = Situation(campaign, campaign.strategy)
    ranked = situation.ranked(0)
    ranked = ranked[useful(situation, ranked)]
    return _evaluation(situation, ranked[0], situation.top) if len(ranked) else None


def is_exhausted(campaign: Optimisation) -> bool:
    """Whether every design that the budget could buy has been run."""
    space = campaign.space
    if not campaign.settings.may_run_out or not space.variables or space.grid is None:
        return False
    situation = Situation(campaign, campaign.strategy)
    return situation.direct and not useful(situation, space.grid).any()


def _logged(choice: tuple[Array, int] | None, reason: str) -> tuple[Array, int] | None:
    if choice is not None:
        logger.debug("Next is the point %s of the unit box at level %d, as %s.", *choice, reason)
    return choice


def _evaluation(situation: Situation, point: Array, goal: int) -> Evaluation:
    data, space, level = situation.data, situation.space, goal
    same = data.matches(point[None])[0]
    if situation.chained:
        missing = [
            k
            for k in situation.settings.levels.runnable
            if k < goal and not (same & (data.levels == k)).any()
        ]
        if missing and (situation.affords(point, goal) or situation.settings.levels.staged):
            level = missing[0]
    same &= data.inside
    if same.any():
        # The very same numbers, so that the objective can find the files of the earlier run.
        earlier = data.runs[int(same.argmax())]
        params, uncertain = earlier.params, earlier.uncertain
    else:
        params, uncertain = space.decode(point[None, : space.dim])[0], situation.uncertain_at(point)
        params = next((guess for guess in situation.campaign.guesses if space.is_same(guess, params)), params)
    stages = [
        data.runs[row] for row in np.flatnonzero(same) if data.runs[row].goal == goal > data.levels[row]
    ]
    fidelity = situation.fidelity if level < situation.top else None
    return Evaluation(
        dict(params),
        level,
        uncertain=dict(uncertain),
        goal=goal,
        memo=situation.warm_start,
        fidelity=fidelity,
        role=stages[-1].role if stages else None,
    )

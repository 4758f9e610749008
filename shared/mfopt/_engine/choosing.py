"""An evaluation anywhere in the box: its design by a score, and its level by the level rule."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfopt._engine.fidelity import at_best_fidelity
from mfopt._engine.guards import guarded, open_levels, useful
from mfopt._history.evaluation import Move, Role
from mfopt._parts.protocols import Score, SupportsTopLevelScore
from mfopt._parts.situation import Situation
from mfopt._strategy import Strategy
from mfopt._util.diagnostics import logger
from mfopt._util.types import Array


class Choice(NamedTuple):
    point: Array
    level: int
    role: Role | None = None


def by_acquisition(situation: Situation, strategy: Strategy) -> Choice | None:
    """The strategy's acquisition chooses, and chooses again if it has another score for the top level."""
    acquisition = strategy.acquisition
    choice = by_score(situation, strategy, acquisition(situation), "elsewhere")
    if choice and choice.level == situation.top and isinstance(acquisition, SupportsTopLevelScore):
        score = acquisition.at_top(situation)
        return choice if score is None else by_score(situation, strategy, score, "elsewhere")
    return choice


def by_score(situation: Situation, strategy: Strategy, score: Score, move: Move) -> Choice | None:
    design = strategy.search(situation, guarded(situation, score))
    logger.debug("The design %s has the highest score.", design)
    return at_design(situation, strategy, design, move)


def at_design(situation: Situation, strategy: Strategy, design: Array | None, move: Move) -> Choice | None:
    """The point that tells most of a design, or without one the farthest from all; and its level."""
    point = situation.farthest_point() if design is None else situation.objective.point(design)
    if not useful(situation, point[None])[0]:
        return _repeated_run(situation)
    situation = at_best_fidelity(situation, point)
    is_open = open_levels(situation, point)
    if design is None:
        # With nothing to go by, the level that has cost least so far looks for a design that works.
        merits = -np.array([situation.ledger.spent_at(level) for level in range(situation.top + 1)])
    elif is_open.sum() > 1:
        merits = np.nan_to_num(strategy.level_rule(situation, design, point), nan=-np.inf)
    else:
        merits = np.zeros(len(is_open))
    levels = np.flatnonzero(is_open)[::-1]
    logger.debug("The levels %s are open to it, with the merits %s.", levels, merits[levels])
    return Choice(point, int(levels[np.argmax(merits[levels])]), Role(move=move))


def _repeated_run(situation: Situation) -> Choice | None:
    """With every design known, a budget is left unspent; a number of trials is served with the best one."""
    if situation.settings.may_run_out:
        return None
    situation.campaign.warn(
        "exhausted",
        "every design has been run at the top level, so the best one is repeated. Give budget= to stop "
        "here, or noisy=True if repeats tell something new.",
    )
    ranked = situation.ranked(situation.top)
    return Choice(ranked[0] if len(ranked) else situation.farthest_point(), situation.top)

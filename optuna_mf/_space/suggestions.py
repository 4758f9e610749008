"""What each trial asked for, in a form that is quick to compare."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Params
from optuna_mf._records.keys import BOUNDS, ORDER, PLAN, plan_of


@dataclass(frozen=True)
class Suggestions:
    """Those of one trial.

    Attributes:
        distributions: In the order asked for, and as the user gave them. Equal ones are the same object.
        whole: Whether the trial got to the end of them. One that failed may have stopped halfway.
        planned: The names that its plan had values for; None if it has no plan of its own.
        began: When another sampler began it; None if it was made by hand, or has another trial's plan.
    """

    number: int
    params: Params
    distributions: dict[str, Any]
    whole: bool
    planned: Collection[str] | None
    began: datetime | None


class SuggestionReader:
    """Reads each finished trial only once."""

    def __init__(self) -> None:
        self._finished: dict[int, tuple[FrozenTrial, Suggestions]] = {}
        self._distributions: dict[str, Any] = {}

    def by_origin(
        self, trials: Sequence[FrozenTrial], added: Collection[int]
    ) -> tuple[list[Suggestions], list[Suggestions]]:
        """Those that this study's objective made, and those of added trials, which may be out of date."""
        own: list[Suggestions] = []
        others: list[Suggestions] = []
        latest = datetime.min
        for trial in trials:
            seen = self._read(trial)
            if seen.planned is not None:
                ran_here = seen.number not in added
            else:
                ran_here = seen.began is not None and seen.began >= latest
            (own if ran_here else others).append(seen)
            latest = trial.datetime_start or latest if ran_here else latest
        return own, others

    def _read(self, trial: FrozenTrial) -> Suggestions:
        cached = self._finished.get(trial.number)
        if cached is not None and cached[0] is trial:
            return cached[1]
        order = [name for name in trial.system_attrs.get(ORDER, ()) if name in trial.params]
        plan, params = plan_of(trial), dict.fromkeys(order) | trial.params
        distributions: dict[str, Any] = {name: trial.distributions[name] for name in params}
        for name, bounds in trial.system_attrs.get(BOUNDS, {}).items():
            widened = distributions[name]
            distributions[name] = type(widened)(*bounds, log=widened.log, step=widened.step)
        timed = trial.datetime_start != trial.datetime_complete and PLAN not in trial.system_attrs
        pruned_on_the_way = trial.state == TrialState.PRUNED and bool(trial.intermediate_values)
        seen = Suggestions(
            number=trial.number,
            params=params,
            distributions={
                name: self._distributions.setdefault(repr(d), d) for name, d in distributions.items()
            },
            whole=trial.state == TrialState.COMPLETE or pruned_on_the_way,
            planned=None if plan is None else set(plan["params"] or ()),
            began=trial.datetime_start if timed else None,
        )
        if trial.state.is_finished():
            self._finished[trial.number] = trial, seen
        return seen

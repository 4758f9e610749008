"""Keeping the levels apart for Optuna's pruners, and for a sampler that takes a study over."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Container
from functools import partial
from typing import Any

from optuna import pruners
from optuna.pruners import BasePruner, HyperbandPruner
from optuna.storages import BaseStorage
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Label, Settings, Warner
from optuna_mf._internals import access
from optuna_mf._records.keys import NOT_AN_ANSWER, constraints_of, label_of


def keep_levels_apart(study: Study, settings: Settings, warn: Warner) -> None:
    """Wrap the study's pruner, unless all trials are comparable."""
    if isinstance(study.pruner, WithinLevel):
        study.pruner.settings = settings
    elif len(settings.levels) > 1 or not settings.direct:
        study.pruner = WithinLevel(study.pruner, settings, warn)


class WithinLevel(HyperbandPruner):
    """The user's pruner, which is shown only the trials at the level of the one that it judges.

    Optuna lets a `HyperbandPruner` say which trials the sampler sees, and that is all that the base class
    is for. Any other sampler than `MFSampler` then learns from the trials that could be the answer.
    """

    def __init__(self, pruner: BasePruner, settings: Settings, warn: Warner) -> None:
        self.pruner, self.settings, self._warn = pruner, settings, warn
        # Optuna's pruners take their schedule from the first curve, so each level needs one of its own.
        schedules = type(pruner).__module__.startswith("optuna.pruners.")
        self._unused = copy.deepcopy(pruner) if schedules else None
        self._by_level: dict[Label | None, BasePruner] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.pruner, name)

    def __reduce__(self) -> tuple[Any, ...]:
        """As the user's pruner, which the next trial wraps again."""
        return operator.getitem, ([self.pruner], 0)

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        if not self.settings.direct:
            self._warn(
                "pruner under risk",
                "under risk= no trial is pruned, as a pruner would stop just the scenarios with bad "
                "outcomes. Leave should_prune out of the objective.",
            )
            return False
        level = self._level(trial)
        if level not in self._by_level:
            shared = self._unused is None or level == self.settings.levels.labels[-1]
            self._by_level[level] = self.pruner if shared else copy.deepcopy(self._unused or self.pruner)
        pruner = self._by_level[level]
        return pruner.prune(_view(study, pruner, _Filtered, lambda other: self._level(other) == level), trial)

    def _level(self, trial: FrozenTrial) -> Label | None:
        levels, label = self.settings.levels, label_of(trial)
        return levels.labels[-1] if label is None or not levels.named else label

    def _get_bracket_id(self, study: Study, trial: FrozenTrial) -> Any:
        return trial

    def _create_bracket_study(self, study: Study, trial: Any) -> Study:
        top = self.settings.levels.labels[-1]

        def comparable(other: FrozenTrial) -> bool:
            return self._level(other) == top and NOT_AN_ANSWER not in other.constraints

        return pruners._filter_study(_view(study, self.pruner, _Masked, comparable), trial)


def _view(
    study: Study, pruner: BasePruner, kind: type[_Filtered], shown: Callable[[FrozenTrial], bool]
) -> Study:
    view = access.view(study, partial(kind, shown=shown))
    view.pruner = pruner
    return view


class _Filtered:
    """A storage that lists only some trials."""

    def __init__(self, storage: BaseStorage, shown: Callable[[FrozenTrial], bool]) -> None:
        self._storage, self._shown = storage, shown

    def __getattr__(self, name: str) -> Any:
        return getattr(self._storage, name)

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        trials = list(filter(self._shown, self._storage.get_all_trials(study_id, False, states)))
        return copy.deepcopy(trials) if deepcopy else trials

    def get_best_trial(self, study_id: int) -> FrozenTrial:
        """A cheap level has a best trial too, with which `WilcoxonPruner` compares."""
        complete = self.get_all_trials(study_id, False, [TrialState.COMPLETE])
        feasible = [trial for trial in complete if max(constraints_of(trial).values(), default=0) <= 0]
        if not feasible:
            raise ValueError("No feasible trial is complete at this level.")
        maximize = self._storage.get_study_directions(study_id)[0] == StudyDirection.MAXIMIZE
        best = copy.copy((max if maximize else min)(feasible, key=lambda trial: trial.values))
        best.system_attrs = {k: v for k, v in best.system_attrs.items() if not k.endswith(NOT_AN_ANSWER)}
        return best


class _Masked(_Filtered):
    """Samplers find a trial in the whole list by its number, so there a hidden one is an empty failure."""

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        if states is not None:
            return super().get_all_trials(study_id, deepcopy, states)
        trials = self._storage.get_all_trials(study_id, deepcopy)
        return [trial if self._shown(trial) else _emptied(trial) for trial in trials]


def _emptied(trial: FrozenTrial) -> FrozenTrial:
    empty = copy.copy(trial)
    empty.state, empty.values, empty.intermediate_values = TrialState.FAIL, None, {}
    empty.params, empty.distributions, empty.system_attrs = {}, {}, {}
    return empty

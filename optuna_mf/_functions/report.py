"""A study as the reports read it, and as Optuna's own tools should."""

from __future__ import annotations

import copy
import warnings

from optuna.exceptions import ExperimentalWarning
from optuna.storages import BaseStorage
from optuna.study import Study, create_study

from mfopt._report import Subject, subject_of
from optuna_mf._functions.study import session_of
from optuna_mf._internals import access
from optuna_mf._records.keys import CORRECTS, corrected
from optuna_mf._records.samples import samples_of


@subject_of.register
def _subject(study: Study) -> Subject:
    session, study = session_of(study), access.whole(study)
    attrs = {trial.number: trial.user_attrs for trial in access.all_trials(study)}
    ended = session.status.is_final and session.is_idle
    return Subject(session, lambda key: samples_of(attrs[key]), study.metric_names, ended=ended)


def top_level_study(study: Study, *, storage: str | BaseStorage | None = None) -> Study:
    """A copy with only the finished top-level trials, for tools that would mix the levels.

    Optuna numbers the copies afresh; each has its number in `study` as the user attribute "original_number".

    Args:
        study: It is left as it is.
        storage: Where to keep the copy, named "<name> (top level)". By default, in memory.

    Returns:
        A study for Optuna's plots, its importances, its dashboard or another sampler.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler({"coarse": 1, "fine": 10}, seed=0))
        >>> study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=2)
        >>> {trial.user_attrs["fidelity"] for trial in optuna_mf.top_level_study(study).trials}
        {'fine'}
    """
    session, study = session_of(study), access.whole(study)
    wanted = {run.key for run in session.evaluations if run.level == session.settings.levels.top}
    view = create_study(
        storage=storage, study_name=f"{study.study_name} (top level)", directions=study.directions
    )
    for key, value in study.user_attrs.items():
        view.set_user_attr(key, value)
    if study.metric_names:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExperimentalWarning)  # The user had it when they set the names.
            view.set_metric_names(study.metric_names)
    for trial in corrected(access.all_trials(study)):
        if trial.number in wanted and trial.state.is_finished():
            copied = copy.deepcopy(trial)
            copied.system_attrs.pop(CORRECTS, None)
            copied.user_attrs["original_number"] = trial.number
            view.add_trial(copied)
    return view

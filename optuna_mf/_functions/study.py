"""A study as the engine's `Session`."""

from __future__ import annotations

from optuna.study import Study

from mfopt._engine import Options, Session, brief
from optuna_mf._conventions.audit import audit
from optuna_mf._conventions.planner import Planner
from optuna_mf._conventions.sampler import sampler_of
from optuna_mf._internals import access
from optuna_mf._records import storage


def planner_of(study: Study) -> Planner:
    """A study that was loaded without its sampler is read with the levels and the budget that it stores."""
    if not isinstance(study, Study):
        raise TypeError(f"Expected an optuna.Study, but got {brief(study)}.")
    return sampler._planner if (sampler := sampler_of(study)) else Planner(Options())


def session_of(study: Study, *, store: bool = False) -> Session:
    """With `store`, an `MFSampler`'s settings are written to the study."""
    planner, study = planner_of(study), access.whole(study)
    store = store and sampler_of(study) is not None
    settings, trials = planner.settings(study, store=store), access.all_trials(study)
    session = planner.session(study, settings, trials, between_trials=not access.in_optimize(study))
    if not storage.retire_corrected(study):
        session.warn(
            "journal",
            "this storage cannot change a finished trial. Wherever the study is loaded, best_trial may "
            "show a value that has been corrected, until a function of optuna_mf has read it. recommend is "
            "always right.",
        )
    audit(session, trials)
    return session

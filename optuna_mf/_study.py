"""What a user can ask of a study."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

from optuna.study import Study

from mfopt import Recommendation, Sensitivity, Spending
from mfopt import _engine as engine
from mfopt._engine import Optimisation, Options
from optuna_mf import _storage
from optuna_mf._audit import audit
from optuna_mf._planner import Planner
from optuna_mf._sampler import MFSampler
from optuna_mf._space import SearchSpace

_Answer = TypeVar("_Answer", Recommendation, Sensitivity)


def planner_of(study: Study) -> Planner:
    """A study that was loaded without its sampler is read with the levels and the budget that it stores."""
    if not isinstance(study, Study):
        raise TypeError(f"Expected an optuna.Study, but got {study!r}.")
    sampler = _storage.unwrap(study.sampler)[0]
    return sampler._planner if isinstance(sampler, MFSampler) else Planner(Options())


def campaign_of(study: Study, *, store: bool = False) -> Optimisation:
    """With `store`, an `MFSampler`'s settings are written to the study."""
    planner, study = planner_of(study), _storage.whole(study)
    store = store and isinstance(_storage.unwrap(study.sampler)[0], MFSampler)
    settings, trials = planner.settings(study, store=store), _storage.all_trials(study)
    campaign = planner.campaign(study, settings, trials, between_trials=not _storage.in_optimize(study))
    audit(campaign, trials)
    return campaign


def space_of(study: Study) -> SearchSpace:
    return SearchSpace.of(_storage.all_trials(study))


def check_constants(space: SearchSpace, design: Any) -> None:
    """The engine would ignore another value of a parameter that has only ever had one."""
    given = getattr(design, "params", design)
    for name, value in space.constants.items() if hasattr(given, "get") else ():
        if given.get(name, value) not in (value,):
            raise ValueError(f"The design has {name}={given[name]!r}; it must be {value!r}, its only value.")


def with_constants(space: SearchSpace, answers: list[_Answer]) -> list[_Answer]:
    """The engine knows nothing of the parameters with one value, but the objective asks for them too."""
    return [replace(one, params=one.params | space.constants_of(one.params)) for one in answers]


def recommend(study: Study) -> Recommendation:
    """The model's choice of design, with its value and deviation, feasible with high probability.

    Unlike `study.best_trial`, it is not the luckiest of noisy values, and under `risk=` it is a nominal
    design with its risk. On a noise-free top level the two agree.

    Args:
        study: A study of one objective, with a successful top-level trial.

    Returns:
        A design in today's search space.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(budget=8, seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2)
        >>> round(optuna_mf.recommend(study).params["x"], 1)
        0.3
    """
    best = engine.recommend(campaign_of(study))
    return with_constants(space_of(study), [best])[0]


def recommend_front(study: Study) -> list[Recommendation]:
    """`recommend` for several objectives: the designs on the model's front, by their first objective.

    Args:
        study: A study with a successful top-level trial.

    Returns:
        One recommendation for each design that is feasible and not dominated.

    Example:
        >>> import optuna, optuna_mf
        >>> sampler = optuna_mf.MFSampler(budget=3, seed=0)
        >>> study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
        >>> study.optimize(lambda trial: [trial.suggest_int("plies", 1, 3)] * 2)
        >>> [choice.params["plies"] for choice in optuna_mf.recommend_front(study)]
        [1, 2, 3]
    """
    front = engine.recommend_front(campaign_of(study))
    return with_constants(space_of(study), front)


def spending(study: Study) -> Spending:
    """What is spent and what is left.

    Args:
        study: It may have been loaded without its sampler.

    Returns:
        The totals, and the share of each level. Running trials count at their expected cost.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler({"coarse": 1, "fine": 10}, budget=50))
        >>> study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=1)
        >>> optuna_mf.spending(study).left
        40.0
    """
    return campaign_of(study).ledger.spending()

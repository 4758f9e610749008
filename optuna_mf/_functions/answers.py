"""What a user can ask of a study."""

from typing import Any

from optuna.study import Study

from mfopt import Recommendation, Sensitivity, Spending
from optuna_mf._functions.study import session_of


def recommend(study: Study, *, evaluated: bool | None = None) -> Recommendation:
    """The model's choice of design, with its value and deviation, feasible with high probability.

    Unlike `study.best_trial`, it is not the luckiest of noisy values, and under `risk=` it is a nominal
    design with its risk. On a noise-free top level the two agree.

    Args:
        study: A study of one objective, with a successful top-level trial.
        evaluated: With False, it is the model's optimum, whether or not that has been run. With True, it has
            been run at the top level. By default it has, unless the top level is noisy.

    Returns:
        A design in today's search space.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(budget=8, seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2)
        >>> round(optuna_mf.recommend(study).params["x"], 1)
        0.3
    """
    return session_of(study).recommend(evaluated=evaluated)


def recommend_front(study: Study, *, evaluated: bool | None = None) -> list[Recommendation]:
    """`recommend` for several objectives: the designs on the model's front, by their first objective.

    Args:
        study: A study with a successful top-level trial.
        evaluated: As for `recommend`.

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
    return session_of(study).recommend_front(evaluated=evaluated)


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
    return session_of(study).spending()


def assess(study: Study, design: Any) -> Recommendation:
    """What the model expects of a design of your own, with no further simulation.

    Args:
        study: A study with a successful top-level trial.
        design: A dict of parameters, a trial, a recommendation or one row of a table. Under `risk=`, it is
            the nominal design.

    Returns:
        The figures that `recommend` gives of its own choice. A feasibility below 95% comes with a warning.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(lambda trial: trial.suggest_float("x", 0, 1) ** 2, n_trials=6)
        >>> round(optuna_mf.assess(study, {"x": 0.3}).value, 1)
        0.1
    """
    return session_of(study).assess(design)


def sensitivity(study: Study, design: Any = None) -> Sensitivity:
    """Sobol' indices from the model: which uncertain inputs and tolerances make each output vary.

    Without `risk=`, they rank the design variables over their ranges instead.

    Args:
        study: A study with a successful top-level trial.
        design: As for `assess`. By default, the recommendation, or the middle of the front.

    Returns:
        The first-order and total indices, by output and then by input.

    Example:
        >>> import mfopt, optuna, optuna_mf
        >>> def objective(trial):
        ...     return 3 * trial.suggest_float("x", 0, 1) + trial.suggest_float("y", 0, 1)
        >>> sampler = optuna_mf.MFSampler(seed=0, risk=mfopt.Mean(), input_noise={"x": 0.1, "y": 0.1})
        >>> study = optuna.create_study(sampler=sampler)
        >>> study.optimize(objective, n_trials=7)
        >>> round(optuna_mf.sensitivity(study, {"x": 0.5, "y": 0.5}).total["objective 0"]["x"], 1)
        0.9
    """
    return session_of(study).sensitivity(design)

"""What a study's model says of one design."""

from typing import Any

from optuna.study import Study

from mfopt import Recommendation, Sensitivity
from mfopt import _engine as engine
from optuna_mf._study import campaign_of, check_constants, space_of, with_constants


def assess(study: Study, design: Any) -> Recommendation:
    """What the model expects of a design of your own, with no further simulation.

    Args:
        study: A study with a successful top-level trial.
        design: A dict of parameters, a trial or a recommendation. Under `risk=`, it is the nominal design.

    Returns:
        The figures that `recommend` gives of its own choice. A feasibility below 95% comes with a warning.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(lambda trial: trial.suggest_float("x", 0, 1) ** 2, n_trials=6)
        >>> round(optuna_mf.assess(study, {"x": 0.3}).value, 1)
        0.1
    """
    campaign, space = campaign_of(study), space_of(study)
    check_constants(space, design)
    return with_constants(space, [engine.assess(campaign, design)])[0]


def sensitivity(study: Study, design: Any = None) -> Sensitivity:
    """Sobol' indices from the model: which uncertain inputs and tolerances make each output vary.

    Args:
        study: A study whose sampler has `risk=`.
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
    campaign, space = campaign_of(study), space_of(study)
    check_constants(space, design)
    return with_constants(space, [engine.sensitivity(campaign, design)])[0]

"""Short ways to write what Optuna's users write."""

import numpy as np
import optuna

from helpers import bowl
from optuna_mf import MFSampler

UNIT = optuna.distributions.FloatDistribution(0, 1)


def new_study(*levels, storage=None, pruner=None, **options):
    sampler = MFSampler(*levels, **{"seed": 0} | options)
    return optuna.create_study(
        sampler=sampler, storage=storage, pruner=pruner, study_name="study", load_if_exists=True
    )


def floats(trial, names="ab"):
    return np.array([trial.suggest_float(name, 0, 1) for name in names])


def objective(trial):
    return bowl(floats(trial), trial.user_attrs.get("fidelity"))


def states(study):
    return [trial.state.name for trial in study.trials]

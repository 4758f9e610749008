"""Stages in Optuna: a network that earns more epochs goes on from its checkpoint."""

import pickle
import tempfile
from functools import partial
from pathlib import Path

import optuna
from simulators.digit_network import new_network, train

from optuna_mf import MFSampler, previous_trial, spending

STAGES = {3: 3, 10: 7, 40: 30}  # Each stage is named for the epochs reached, and costs those that it adds.


def objective(trial, folder):
    rate = trial.suggest_float("rate", 1e-4, 1e-1, log=True)
    penalty = trial.suggest_float("penalty", 1e-4, 10, log=True)
    if previous := previous_trial(trial):
        network = pickle.loads(Path(folder, f"{previous.number}.pkl").read_bytes())
    else:
        network = new_network(rate, penalty)
    loss = train(network, epochs=trial.user_attrs["fidelity"])
    Path(folder, f"{trial.number}.pkl").write_bytes(pickle.dumps(network))
    return loss


def main(budget=400.0, seed=0, strategy="default"):
    """The strategy "garland2020" is made for stages too."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = MFSampler(STAGES, staged=True, budget=budget, seed=seed, strategy=strategy)
    study = optuna.create_study(sampler=sampler)
    with tempfile.TemporaryDirectory() as folder:
        study.optimize(partial(objective, folder=folder))
    print(f"The held-out cross-entropy is {study.best_value:.3f} with {study.best_params}.")
    print("Networks by the epochs that they reached:", spending(study).runs)


if __name__ == "__main__":
    main()

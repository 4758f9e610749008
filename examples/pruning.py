"""Learning curves in Optuna: an ordinary pruning script, with only its sampler and its pruner changed."""

import optuna
from simulators.digit_network import new_network, train

from optuna_mf import MFPruner, MFSampler

EPOCHS = 30


def objective(trial):
    network = new_network(
        rate=trial.suggest_float("rate", 1e-4, 1e-1, log=True),
        penalty=trial.suggest_float("penalty", 1e-4, 10, log=True),
    )
    for epoch in range(1, EPOCHS + 1):
        loss = train(network, epochs=epoch)
        trial.report(loss, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


def main(budget=10.0, seed=0):
    """The budget is in whole trainings. A pruned trial is charged for the epochs that it took."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=MFSampler(budget=budget, seed=seed), pruner=MFPruner())
    study.optimize(objective)
    print(f"The held-out cross-entropy is {study.best_value:.3f} with {study.best_params}.")
    print("Epochs of each trial:", *(trial.last_step for trial in study.trials))


if __name__ == "__main__":
    main()

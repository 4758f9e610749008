"""Hyperparameter tuning with scikit-learn: the best validation loss after so many whole trainings' cost.

python -m benchmarks.tuning [--seeds 5] [--out rows.jsonl]
"""

import argparse
import functools
import itertools
import warnings

import numpy as np
import optuna
from sklearn.datasets import load_digits, make_friedman1
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from benchmarks.runner import print_table, run_jobs
from optuna_mf import MFPruner, MFSampler

STEPS, COSTS = 27, (3, 5, 10, 20)


@functools.cache
def _data(task):
    if task == "network":
        images, labels = load_digits(return_X_y=True)
        return train_test_split(images / 16, labels, test_size=0.5, random_state=0)
    return train_test_split(*make_friedman1(600, noise=1, random_state=0), test_size=0.5, random_state=0)


def network(trial):
    """The held-out cross-entropy of a network on the digits, after each epoch."""
    x, held_out, y, truth = _data("network")
    model = MLPClassifier(
        [trial.suggest_int("width", 4, 64, log=True)],
        solver="sgd",
        learning_rate_init=trial.suggest_float("rate", 1e-4, 3, log=True),
        momentum=trial.suggest_float("momentum", 0, 0.99),
        alpha=trial.suggest_float("penalty", 1e-5, 3, log=True),
        batch_size=trial.suggest_int("batch", 64, 512, log=True),
        random_state=np.random.RandomState(0),
    )
    while True:
        yield log_loss(truth, model.partial_fit(x, y, classes=range(10)).predict_proba(held_out))


def boosting(trial):
    """The held-out mean square error of boosted trees, after every five. Low rates start slowly, and win."""
    x, held_out, y, truth = _data("boosting")
    model = GradientBoostingRegressor(
        learning_rate=trial.suggest_float("rate", 3e-3, 1, log=True),
        max_depth=trial.suggest_int("depth", 1, 8),
        min_samples_leaf=trial.suggest_int("leaf", 1, 100, log=True),
        subsample=trial.suggest_float("rows", 0.1, 1),
        max_features=trial.suggest_float("columns", 0.1, 1),
        warm_start=True,
        random_state=0,
    )
    for trees in itertools.count(5, 5):
        yield np.mean((model.set_params(n_estimators=trees).fit(x, y).predict(held_out) - truth) ** 2)


TASKS = {"network": network, "boosting": boosting}
OPTIMISERS = {
    "MFSampler, MFPruner": lambda seed: (MFSampler(seed=seed), MFPruner()),
    "MFSampler, MedianPruner": lambda seed: (MFSampler(seed=seed), optuna.pruners.MedianPruner()),
    "MFSampler, no pruner": lambda seed: (MFSampler(seed=seed), optuna.pruners.NopPruner()),
    "TPE, MFPruner": lambda seed: (optuna.samplers.TPESampler(seed=seed), MFPruner()),
    "TPE, Hyperband": lambda seed: (
        optuna.samplers.TPESampler(seed=seed),
        optuna.pruners.HyperbandPruner(1, STEPS),
    ),
}


def tune(task, optimiser, seed):
    """Steps are counted here, outside the optimiser. Only a whole training gives a result."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    taken, results = 0, []

    def objective(trial):
        nonlocal taken
        for step, loss in zip(range(1, STEPS + 1), TASKS[task](trial), strict=False):
            taken += 1
            trial.report(loss, step)
            if step < STEPS and trial.should_prune():
                raise optuna.TrialPruned
        results.append((taken / STEPS, loss))
        return loss

    sampler, pruner = OPTIMISERS[optimiser](seed)
    study = optuna.create_study(study_name="tuning", sampler=sampler, pruner=pruner)
    while taken < STEPS * COSTS[-1]:
        study.optimize(objective, n_trials=1, catch=ValueError)  # scikit-learn raises it on divergence.
    return {"best": [min((loss for at, loss in results if at <= cost), default=np.inf) for cost in COSTS]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", help="a JSON Lines file, from which an interrupted benchmark goes on")
    options = parser.parse_args()
    cases = list(itertools.product(TASKS, OPTIMISERS))
    jobs = [{"task": t, "optimiser": o, "seed": seed} for seed in range(options.seeds) for t, o in cases]
    rows = run_jobs(tune, jobs, options.out, workers=options.workers)
    table = []
    for case in cases:
        found = [row["best"] for row in rows if (row["task"], row["optimiser"]) == case]
        table.append([*case, *(f"{loss:.3g}" for loss in np.median(found, axis=0))])
    print_table(["task", "median loss at a cost of", *COSTS], table)


if __name__ == "__main__":
    main()

"""A conditional space in Optuna: choosing a classifier, with the share of the training data as the level."""

import optuna
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from optuna_mf import MFSampler, suggest_fidelity

IMAGES, HELD_OUT, LABELS, TRUTH = train_test_split(
    *load_digits(return_X_y=True), test_size=0.4, random_state=0
)


def objective(trial):
    percentage = suggest_fidelity(trial, {15: 1, 100: 4})  # A fit to all the data costs four small ones.
    if trial.suggest_categorical("model", ["svm", "knn"]) == "svm":
        c = trial.suggest_float("c", 0.1, 1000, log=True)
        model = SVC(C=c, gamma=trial.suggest_float("gamma", 1e-5, 1e-2, log=True))
    else:
        weights = trial.suggest_categorical("weights", ["uniform", "distance"])
        model = KNeighborsClassifier(trial.suggest_int("neighbours", 1, 15), weights=weights)
    count = len(IMAGES) * percentage // 100
    return 1 - model.fit(IMAGES[:count], LABELS[:count]).score(HELD_OUT, TRUTH)


def main(budget=100.0, seed=0):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=MFSampler(budget=budget, seed=seed))
    study.optimize(objective)
    print(f"{study.best_value:.2%} of the held-out digits are misread with {study.best_params}.")


if __name__ == "__main__":
    main()

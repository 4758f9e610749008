"""The paper's synthetic case (Eq. 17): a sharp global peak, and a broad one that wins under input noise."""

import time
from dataclasses import replace

import numpy as np
import optuna
from scipy.optimize import minimize

import optuna_mf
from mfopt import Mean, Strategy
from mfopt.parts import ScreeningStart

RANGE, DEVIATION = 2.5, 0.25
LEVELS = {"low": 1, "high": 10}
COUNTS, ADAPTIVE = (50, 20), 3


def simulate(a, b, level="high"):
    if level == "low":
        return (1 + a / 5) * np.sin(0.9 * a**2) * (1 + b / 5) * np.sin(0.9 * b**2)
    return np.sin(a**2) * np.sin(b**2) + 2 * (a + b) / 25


def robust_mean(x):
    """By Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    a, b = np.clip(np.add.outer(x, DEVIATION * nodes), 0, RANGE)
    return float(weights @ simulate(a[:, None], b) @ weights / weights.sum() ** 2)


def solve(strategy, seed):
    """The recipe's last three runs are one batch. The default spends the same budget as it likes."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    recipe, start = strategy == "ellison2021", time.process_time()
    sampler = optuna_mf.MFSampler(
        LEVELS,
        budget=np.dot(COUNTS, list(LEVELS.values())) + ADAPTIVE * LEVELS["high"],
        strategy=replace(Strategy.named(strategy), start=ScreeningStart(counts=COUNTS)) if recipe else None,
        risk=Mean(),
        input_noise={"a": DEVIATION, "b": DEVIATION},
        seed=seed,
    )
    study = optuna.create_study(direction="maximize", sampler=sampler)

    def objective(trial):
        x = [trial.suggest_float(name, 0, RANGE) for name in "ab"]
        return simulate(*x, trial.user_attrs["fidelity"])

    study.optimize(objective, n_trials=sum(COUNTS) if recipe else None)
    for trial in [study.ask() for _ in range(ADAPTIVE * recipe)]:
        study.tell(trial, objective(trial))
    best = optuna_mf.recommend(study)
    x = np.array([best.params[name] for name in "ab"])
    optimum = minimize(lambda x: -robust_mean(x), [1.2, 1.2]).x
    return {
        "distance": np.linalg.norm(x - optimum) / RANGE,
        "broad": bool((x < np.sqrt(np.pi)).all() and robust_mean(x) > robust_mean(optimum) / 2),
        "error": best.value - robust_mean(x),
        "sd": best.sd,
        "runs": list(optuna_mf.spending(study).runs.values()),
        "seconds": time.process_time() - start,
    }

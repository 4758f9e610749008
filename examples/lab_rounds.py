"""Rounds in Optuna: a sheet goes to the lab as a CSV file and comes back, until little is left to gain."""

import tempfile
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, FloatDistribution

from optuna_mf import MFSampler, ask_table, recommend, spending, tell_table

SCALES = {"vial": 1, "reactor": 8}
RECIPE = {
    "celsius": FloatDistribution(40, 120),
    "hours": FloatDistribution(0.5, 12, log=True),
    "solvent": CategoricalDistribution(["ethanol", "toluene"]),
}


def reopened(folder, budget, seed):
    """Days pass between the steps, so each opens the study afresh."""
    sampler = MFSampler(SCALES, budget=budget, tolerance=0.2, seed=seed)
    storage = f"sqlite:///{folder}/campaign.db"
    return optuna.create_study(
        study_name="ester", storage=storage, sampler=sampler, direction="maximize", load_if_exists=True
    )


def lab(path):
    """This stands for those who run the sheet. The product decays, and a reactor runs a little cooler."""
    sheet = pd.read_csv(path).round(3)
    kelvin = 273 + sheet.celsius - 6 * (sheet.fidelity == "reactor")
    forming = np.exp(5000 * (1 / 353 - 1 / kelvin)) * np.where(sheet.solvent == "toluene", 0.8, 0.5)
    decaying = 0.06 * np.exp(9000 * (1 / 353 - 1 / kelvin))
    left = np.exp(-decaying * sheet.hours) - np.exp(-forming * sheet.hours)
    sheet.assign(value=100 * left * forming / (forming - decaying), notes="as planned").to_csv(
        path, index=False
    )


def main(budget=150.0, size=6, seed=0):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(1, 7):
            path = Path(folder, f"{number}.csv")
            sheet = ask_table(reopened(folder, budget, seed), size, RECIPE)
            sheet.to_csv(path, index=False)
            lab(path)
            study = reopened(folder, budget, seed)
            tell_table(study, pd.read_csv(path))
            best = recommend(study)
            print(f"Round {number}: the best yield is {best.value:.1f}%; to gain, {best.expected_gain:.1f}.")
            if spending(study).finished:
                break
        print(f"In the end it is {best.value:.1f}%, with {best.params}.")


if __name__ == "__main__":
    main()

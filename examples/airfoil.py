"""The airfoil with the least drag at a required lift, from a small and a large NeuralFoil network."""

import optuna
from simulators.neural_airfoil import aerodynamics

from optuna_mf import MFSampler, ProgressBar, plot_progress, summary

NETWORKS = {"xsmall": 1, "xxxlarge": 20}  # These are the levels, with the cost of an evaluation at each.
REQUIRED_LIFT = 0.7


def objective(trial):
    drag, lift = aerodynamics(
        trial.user_attrs["fidelity"],
        front_camber=trial.suggest_float("front_camber", -0.05, 0.2),
        rear_camber=trial.suggest_float("rear_camber", 0, 0.3),
        rear_fullness=trial.suggest_float("rear_fullness", 0.5, 3),
        angle=trial.suggest_float("angle", 0, 6),
    )
    trial.set_constraint("lift", REQUIRED_LIFT - lift)
    return drag


def main(budget=400.0, seed=0):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=MFSampler(NETWORKS, budget=budget, seed=seed))
    study.optimize(objective, callbacks=[ProgressBar()])  # It ends when the budget is spent.
    print(summary(study))

    axes = plot_progress(study)
    axes.set_ylabel("drag counts")
    axes.figure.savefig("airfoil.png", dpi=150)
    print("\nThe progress is drawn in airfoil.png.")


if __name__ == "__main__":
    main()

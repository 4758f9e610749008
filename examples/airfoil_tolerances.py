"""Tolerances in Optuna: an airfoil with low drag and enough lift, although it is not built as drawn.

The drag is the mean over the worst 10% of built airfoils, and 95% of them must give the required lift.
"""

import optuna
from simulators.neural_airfoil import aerodynamics

from mfopt import Quantile, RiskLimit, Superquantile
from optuna_mf import MFSampler, ProgressBar, recommend, verify

REQUIRED_LIFT = 0.7


def objective(trial):
    """One built airfoil: the sampler has already added the offsets to these parameters."""
    drag, lift = aerodynamics(
        trial.user_attrs["fidelity"],
        front_camber=trial.suggest_float("front_camber", -0.05, 0.2),
        rear_camber=trial.suggest_float("rear_camber", 0, 0.3),
        rear_fullness=trial.suggest_float("rear_fullness", 0.5, 3),
        angle=trial.suggest_float("angle", 0, 6),
    )
    trial.set_constraint("lift", REQUIRED_LIFT - lift)
    return drag


def main(budget=400.0, checks=100, seed=0):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = MFSampler(
        {"xsmall": 1, "xxxlarge": 20},
        budget=budget,
        input_noise={"front_camber": 0.008, "rear_camber": 0.008, "angle": 0.25},  # standard deviations
        risk=Superquantile(0.9),
        limits=[RiskLimit(Quantile(0.95), 0, output="lift")],
        seed=seed,
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, callbacks=[ProgressBar()])

    best = recommend(study)  # No trial is the answer, as each is a single built airfoil.
    print(f"Predicted: {best.value:.2f} +- {best.sd:.2f} drag counts for")
    print({name: round(value, 3) for name, value in best.params.items()})
    check = verify(study, objective, checks, best)
    print(f"Measured on {len(check.runs)} built airfoils: {check.values[0]:.2f}")


if __name__ == "__main__":
    main()

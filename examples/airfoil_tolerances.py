"""An airfoil that keeps its drag low and its lift up although it is not built exactly as drawn.

Each trial is one simulation. The drag is the mean over the worst 10% of built airfoils, and 95% of them
must give the required lift. Fresh runs of the large network then check the result.
"""

import argparse

import numpy as np
import optuna
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from simulators.neural_airfoil import NETWORKS, aerodynamics

import optuna_mf
import pymoo_mf
from mfopt import Quantile, RiskLimit, Superquantile

REQUIRED_LIFT = 0.7
BOUNDS = {"front_camber": (-0.05, 0.2), "rear_camber": (0, 0.3), "rear_fullness": (0.5, 3), "angle": (0, 6)}
TOLERANCES = {"front_camber": 0.008, "rear_camber": 0.008, "angle": 0.25}  # standard deviations
RISK, LIFT_RISK = Superquantile(0.9), Quantile(0.95)


def with_optuna(budget, checks, seed):
    def objective(trial):
        design = {name: trial.suggest_float(name, *bounds) for name, bounds in BOUNDS.items()}
        drag, lift = aerodynamics(trial.user_attrs["fidelity"], **design)
        trial.set_constraint("lift", REQUIRED_LIFT - lift)
        return drag

    sampler = optuna_mf.MFSampler(
        fidelities=NETWORKS,
        budget=budget,
        risk=RISK,
        input_noise=TOLERANCES,
        limits=[RiskLimit(LIFT_RISK, 0, output="lift")],
        seed=seed,
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective)
    best = optuna_mf.recommend(study)  # not study.best_trial: a trial is one built airfoil
    show("Optuna", best.params, optuna_mf.verify(study, objective, checks, best), optuna_mf.spending(study))


def with_pymoo(budget, checks, seed):
    class Airfoil(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            drag, lift = aerodynamics(kwargs["fidelity"], **dict(zip(BOUNDS, x, strict=True)))
            out["F"], out["G"] = drag, REQUIRED_LIFT - lift

    lower, upper = zip(*BOUNDS.values(), strict=True)
    algorithm = pymoo_mf.MFAlgorithm(
        fidelities=NETWORKS,
        budget=budget,
        risk=RISK,
        input_noise=[TOLERANCES.get(name) for name in BOUNDS],
        limits=[RiskLimit(LIFT_RISK, 0, output="0")],  # the first G
    )
    result = minimize(Airfoil(n_var=len(BOUNDS), n_ieq_constr=1, xl=lower, xu=upper), algorithm, seed=seed)
    check = pymoo_mf.verify(result, checks)
    show("pymoo", dict(zip(BOUNDS, check.predicted.x, strict=True)), check, pymoo_mf.spending(result))


def show(host, design, check, spending):
    best = check.predicted
    lifting = np.mean([max(run["constraints"].values()) <= 0 for run in check.runs])
    print(f"{host}: {best.value:.2f} +- {best.sd:.2f} drag counts, cost spent {spending.spent:g}")
    print("  " + ", ".join(f"{name} {value:.3f}" for name, value in design.items()))
    print(f"  {len(check.runs)} built airfoils: drag {check.values[0]:.2f}, and {lifting:.0%} give the lift")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=400, help="a run of the large network costs 20")
    parser.add_argument("--checks", type=int, default=100, help="runs that check the result")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with_optuna(**options)
    with_pymoo(**options)

"""The airfoil with the least drag at a required lift, from a small and a large NeuralFoil network."""

import argparse

import optuna
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from simulators.neural_airfoil import NETWORKS, aerodynamics

import optuna_mf
import pymoo_mf

REQUIRED_LIFT = 0.7
BOUNDS = {"front_camber": (-0.05, 0.2), "rear_camber": (0, 0.3), "rear_fullness": (0.5, 3), "angle": (0, 6)}


def with_optuna(budget, seed):
    def objective(trial):
        design = {name: trial.suggest_float(name, *bounds) for name, bounds in BOUNDS.items()}
        drag, lift = aerodynamics(trial.user_attrs["fidelity"], **design)
        trial.set_constraint("lift", REQUIRED_LIFT - lift)
        return drag

    study = optuna.create_study(sampler=optuna_mf.MFSampler(fidelities=NETWORKS, budget=budget, seed=seed))
    study.optimize(objective)  # ends when the budget is spent
    show("Optuna", optuna_mf.recommend(study).params, optuna_mf.spending(study).spent)


def with_pymoo(budget, seed):
    class Airfoil(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            drag, lift = aerodynamics(kwargs["fidelity"], **dict(zip(BOUNDS, x, strict=True)))
            out["F"], out["G"] = drag, REQUIRED_LIFT - lift

    lower, upper = zip(*BOUNDS.values(), strict=True)
    problem = Airfoil(n_var=len(BOUNDS), n_ieq_constr=1, xl=lower, xu=upper)
    result = minimize(problem, pymoo_mf.MFAlgorithm(fidelities=NETWORKS, budget=budget), seed=seed)
    show(
        "pymoo", dict(zip(BOUNDS, pymoo_mf.recommend(result).x, strict=True)), pymoo_mf.spending(result).spent
    )


def show(host, design, spent):
    drag, lift = aerodynamics("xxxlarge", **design)
    print(f"{host}: {drag:.2f} drag counts at lift {lift:.3f}, cost spent {spent:g}")
    print("  " + ", ".join(f"{name} {value:.3f}" for name, value in design.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=400, help="a run of the large network costs 20")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with_optuna(**options)
    with_pymoo(**options)

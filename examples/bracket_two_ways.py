"""The two ways to optimise a risk, side by side in Optuna, on the part of bracket.py.

Sampled risk simulates 20 loads for every design. Risk through the surrogate simulates one load a trial, and
is given a fifth of the cost.
"""

import optuna
from scipy import stats
from simulators.steel_bracket import deflection

from mfopt import Superquantile
from optuna_mf import MFSampler, recommend, risk_objective

MESHES = {"coarse": 1, "fine": 10}
BOUNDS = {"slope": (10, 35), "taper": (0.1, 1.2), "belly": (-0.2, 0.6)}
LOAD = {"force": stats.lognorm(0.2, scale=10_000), "direction": stats.norm(25, 12)}
RISK = Superquantile(0.95)


def simulate(trial, load):
    design = {name: trial.suggest_float(name, *bounds) for name, bounds in BOUNDS.items()}
    return deflection(trial.user_attrs["fidelity"], **design, **load)


def show(way, study):
    # The part is linear, so a million loads take one solve. Few simulators allow such a check.
    loads = {name: each.rvs(1_000_000, random_state=seed) for seed, (name, each) in enumerate(LOAD.items())}
    best = recommend(study)
    true = RISK(deflection("fine", **best.params, **loads))
    print(f"{way}: estimate {best.value:.3f} +- {best.sd:.3f}, true {true:.3f} mm")


def main(budget=2000.0, seed=0):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=MFSampler(MESHES, budget=budget / 20, seed=seed))
    study.optimize(risk_objective(simulate, uncertain=LOAD, risk=RISK, n_samples=20))
    show("Sampled", study)

    sampler = MFSampler(MESHES, budget=budget / 5, risk=RISK, uncertain=LOAD, seed=seed)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: simulate(trial, trial.user_attrs["uncertain"]))
    show("Through the surrogate", study)


if __name__ == "__main__":
    main()

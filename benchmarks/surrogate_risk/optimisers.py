"""The ways to minimise a superquantile. Each returns a design, and its own estimate if it has one."""

import time
import warnings

import numpy as np

from benchmarks.surrogate_risk.problems import ALPHA, LEVELS, PROBLEMS

SAMPLES = 20  # simulations a design, risk_objective's default


def _study(problem, objective, **options):
    import optuna

    import optuna_mf

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna_mf.MFSampler(LEVELS, **options))
    study.optimize(objective)
    best = optuna_mf.recommend(study)
    x = [best.params[f"x{k}"] for k in range(problem.dim)]
    return {"x": x, "value": best.value, "sd": best.sd, "runs": optuna_mf.spending(study).runs}


def _simulator(problem):
    def simulate(trial, u):
        x = np.array([trial.suggest_float(f"x{k}", 0, 1) for k in range(problem.dim)])
        return float(problem.simulate(x, u, trial.user_attrs["fidelity"]))

    return simulate


def surrogate(problem, cost, seed):
    from mfopt import Superquantile

    simulate, exact = _simulator(problem), dict.fromkeys(problem.inputs, 0.0)
    return _study(
        problem,
        lambda trial: simulate(trial, exact | trial.user_attrs["uncertain"]),
        budget=cost,
        seed=seed,
        risk=Superquantile(ALPHA),
        **{"input_noise" if problem.tolerances else "uncertain": problem.inputs},
    )


def sampled(problem, cost, seed):
    from mfopt import Superquantile
    from optuna_mf import risk_objective

    objective = risk_objective(
        _simulator(problem), uncertain=problem.inputs, risk=Superquantile(ALPHA), n_samples=SAMPLES, seed=seed
    )
    return _study(problem, objective, budget=cost / SAMPLES, seed=seed)


def botorch(problem, cost, seed):
    from benchmarks.surrogate_risk.cvar import search

    return {"x": search(problem, int(cost // LEVELS["fine"]), seed)}


OPTIMISERS = {"surrogate": surrogate, "risk_objective": sampled, "botorch": botorch}


def solve(optimiser, problem, cost, seed):
    """`cost` counts each simulation. Seconds are of the processor, and include the simulator's."""
    if optimiser == "optimum":
        return {"true": PROBLEMS[problem].optimum()}
    warnings.filterwarnings("ignore", "Polynomial chaos does not fit")
    start = time.process_time()
    found = OPTIMISERS[optimiser](PROBLEMS[problem], cost, seed)
    return found | {"seconds": time.process_time() - start, "true": PROBLEMS[problem].true_risk(found["x"])}

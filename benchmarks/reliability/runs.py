"""One optimisation, judged by brute force."""

import time
import warnings

import numpy as np

from benchmarks.reliability import form
from benchmarks.reliability.problems import LEVELS, PROBLEMS


def _mfopt(problem, seed):
    import optuna

    import optuna_mf
    from mfopt import MFWarning, RiskLimit

    def objective(trial):
        design = {name: trial.suggest_float(name, *ends) for name, ends in problem.bounds.items()}
        attrs = trial.user_attrs
        value, constraints = problem.simulate(design, attrs["uncertain"], attrs["fidelity"] == "fine")
        for name, excess in constraints.items():
            trial.set_constraint(name, float(excess))
        return float(value)

    best = dict(zip(problem.bounds, problem.best, strict=True))
    names = problem.fine(best, *problem.scenarios(np.zeros(problem.n_inputs)))[1] if problem.limit else ()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna_mf.MFSampler(
        LEVELS,
        budget=problem.budget,
        seed=seed,
        risk=problem.risk,
        uncertain=problem.uncertain or None,
        input_noise=problem.tolerances or None,
        limits=[RiskLimit(problem.limit, 0, name) for name in names],
    )
    study, start = optuna.create_study(sampler=sampler), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MFWarning)
        study.optimize(objective)
        answer = optuna_mf.recommend(study)
    return answer.params, {
        "cost": optuna_mf.spending(study).spent / LEVELS["fine"],
        "vouched": answer.feasibility >= 0.95,
        "ms": round(1e3 * (time.process_time() - start) / len(study.trials)),
    }


def _form(problem, seed):
    """FORM has no doubts. Its first start is the centre, and the others lie in the middle half of the box."""
    start = 0.5 + np.random.default_rng(seed).uniform(-0.25, 0.25, len(problem.bounds)) * (seed > 0)
    design, cost = form.solve(problem, start)
    return design, {"cost": cost, "vouched": True}


OPTIMISERS = {"mfopt": _mfopt, "form": _form}


def run(optimiser, problem, seed):
    posed = PROBLEMS[problem]
    design, row = OPTIMISERS[optimiser](posed, seed)
    risk, excess, lenient_excess = posed.judge(design)
    return row | {"gap": risk / posed.optimum - 1, "broken": excess > 0, "unsafe": lenient_excess > 0}

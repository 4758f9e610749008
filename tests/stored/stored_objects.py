"""Everything that a user may have pickled. The pickles name this module's functions, so they must stay."""

import numpy as np
import optuna
from pymoo.core.problem import ElementwiseProblem
from scipy import stats

import mfopt
import optuna_mf
import pymoo_mf
from mfopt import parts

LEVELS, BUDGET, RUNS = {"coarse": 1, "fine": 4}, 70, 12
RECIPES = ("korondi2020", "ficini2021", "wackers2025", "garland2020", "ellison2021")
PROBES = np.random.default_rng(1).random((20, 2))


def simulate(x, u, fidelity):
    value = (x[0] - 0.3 - u.get("load", 0.0)) ** 2 + (x[1] - 0.6) ** 2
    return 0.9 * value + 0.1 * x[0] - 1 if fidelity == "coarse" else value


def on_a_range(trial):
    return objective(trial) + 1 / trial.user_attrs["fidelity"] - 1 / 4


def sample(trial, u):
    return simulate(
        [trial.suggest_float(name, 0, 1) for name in ("x0", "x1")], u, trial.user_attrs["fidelity"]
    )


def objective(trial):
    return sample(trial, trial.user_attrs.get("uncertain", {}))


class Bowl(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=2, xl=0.0, xu=1.0)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = simulate(x, kwargs.get("uncertain", {}), kwargs["fidelity"])


def sampled_risk():
    return {
        "uncertain": {"load": stats.norm(0, 0.05)},
        "risk": mfopt.Superquantile(0.9),
        "limits": [mfopt.RiskLimit(mfopt.Std(), 0.5)],
    }


def every_option():
    """Between them, these hold every part, surrogate and recipe."""
    per_cost = parts.ImprovementPerCost()
    own = mfopt.Strategy(
        surrogate=mfopt.CoKriging(structure="symmetric"),
        acquisition=per_cost,
        level_rule=per_cost.level_rule,
        start=parts.LatinHypercubeStart(counts=(6, 3)),
        search=parts.SubsetSimulation(samples=40),
    )
    return {
        "plain": {},
        "risk": sampled_risk() | {"input_noise": {"x1": 0.02}},
        "parts": {"strategy": own},
        "lower_bound": {"strategy": mfopt.Strategy(acquisition=parts.LowerBoundImprovement(kappa=1.0))},
        "recipe_by_name": {"strategy": "wackers2025", "noisy": {"fine": False}},
        "default_by_parts": {"strategy": mfopt.Strategy()},
        "staged": {"staged": True},
    } | {name: {"strategy": mfopt.Strategy.named(name)} for name in RECIPES}


def algorithm_after_some_runs(problem, termination=None, **options):
    algorithm = pymoo_mf.MFAlgorithm(LEVELS, budget=BUDGET, seed=0, **options)
    algorithm.setup(problem, **({"termination": termination} if termination else {}))
    for _ in range(RUNS):
        algorithm.next()
    return algorithm


def study_after_some_runs(function, levels=LEVELS, **options):
    study = optuna.create_study(sampler=optuna_mf.MFSampler(levels, budget=BUDGET, seed=0, **options))
    study.optimize(function, n_trials=RUNS)
    return study


def fitted(model, noise=0.0):
    """The model, with its mean and deviation at `PROBES`."""
    rng = np.random.default_rng(0)
    xs = [rng.random((count, 2)) for count in (30, 9)]
    ys = [
        np.array([np.sin(5 * x[0]) + simulate(x, {}, level) for x in points])
        + rng.normal(0, noise, len(points))
        for points, level in zip(xs, LEVELS, strict=True)
    ]
    return model.fit(xs, ys), *model.predict(PROBES)


def everything():
    """Each object by a name whose first word is its kind."""
    from pymoo.termination.default import DefaultSingleObjectiveTermination

    found = {}
    for name, options in every_option().items():
        found[f"checkpoint {name}"] = algorithm_after_some_runs(Bowl(), **options)
        found[f"study {name}"] = study_after_some_runs(objective, **options)
        found[f"unused {name}"] = optuna_mf.MFSampler(LEVELS, budget=BUDGET, seed=0, **options)
    found["study range"] = study_after_some_runs(on_a_range, mfopt.FidelityRange(1.0, 4.0))
    problem = pymoo_mf.RiskProblem(simulate, n_var=2, xl=0.0, xu=1.0, n_samples=6, **sampled_risk())
    found["checkpoint risk_problem"] = algorithm_after_some_runs(problem)
    found["checkpoint tolerance"] = algorithm_after_some_runs(Bowl(), DefaultSingleObjectiveTermination())
    wrapper = pymoo_mf.MultiFidelityProblem(dict.fromkeys(LEVELS, Bowl()))
    found["checkpoint wrapper"] = algorithm_after_some_runs(wrapper)
    found["objective sampled"] = optuna_mf.risk_objective(sample, n_samples=6, **sampled_risk())
    found["sampler risk"] = optuna_mf.MFSampler(LEVELS, budget=BUDGET, seed=0, **sampled_risk())
    study = found["study risk"]
    found["records risk"] = (
        optuna_mf.recommend(study),
        optuna_mf.spending(study),
        optuna_mf.verify(study, objective, 10),
    )
    found["measures all"] = mfopt.Mean(), mfopt.MeanStd(2), mfopt.Quantile(0.9), mfopt.WorstCase()
    for name in ("MFKriging", "AdditiveGP", "CoKriging", "StochasticRBF"):
        found[f"model {name}"] = fitted(getattr(mfopt, name)())
        found[f"model noisy {name}"] = fitted(getattr(mfopt, name)(), 0.1)
    found["model MFKriging without priors"] = fitted(mfopt.MFKriging(priors=False, poly="linear"))
    return found

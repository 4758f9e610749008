"""Drivers: each runs one optimiser through its public interface until the meter ends the run.

Imports are inside the drivers, since the peers are an optional install: ``pip install ".[peers]"``.
"""

import traceback
import warnings
from functools import partial

import numpy as np

from benchmarks.comparison.meter import Finished, Meter
from benchmarks.comparison.problems import PROBLEMS

MAX_EVALUATIONS = 5000


def optuna_sampler(name: str, seed: int, **options):
    """A sampler by its name in the tables. ``options`` go to this project's sampler only."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if name == "GPSampler":
        import scipy.optimize  # Loaded now, or their import would count as thinking.
        import scipy.stats  # noqa: F401
        import torch  # noqa: F401

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            return optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    if name == "TPE":
        return optuna.samplers.TPESampler(seed=seed)
    from mfopt import MFKriging  # noqa: F401  (Loads SMT and SciPy now, as for the peers.)
    from optuna_mf import MFSampler

    return MFSampler(seed=seed, **options)


def _budgeted_levels(meter: Meter) -> dict:
    return {"fidelities": dict(enumerate(meter.problem.costs)), "budget": meter.problem.budget}


def _run_optuna(name: str, meter: Meter, seed: int) -> None:
    import optuna

    levels = _budgeted_levels(meter) if name == "optuna_mf" else {}

    def objective(trial):
        u = [trial.suggest_float(f"u{i}", 0, 1) for i in range(meter.problem.dim)]
        return meter.evaluate(u, trial.user_attrs["fidelity"] if levels else -1)

    optuna.create_study(sampler=optuna_sampler(name, seed, **levels)).optimize(objective, MAX_EVALUATIONS)


def _run_pymoo(meter: Meter, seed: int) -> None:
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    from mfopt import MFKriging  # noqa: F401  (Loads SMT and SciPy now, as for the peers.)
    from pymoo_mf import MFAlgorithm

    class Simulator(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = meter.evaluate(x, kwargs["fidelity"])

    problem = Simulator(n_var=meter.problem.dim, xl=0.0, xu=1.0)
    minimize(problem, MFAlgorithm(**_budgeted_levels(meter)), seed=seed)


def _run_by_hand(meter: Meter, seed: int) -> None:
    """An engineer's script: a few tries, then COBYQA on the cheapest level and on the top one."""
    from scipy.optimize import Bounds, minimize

    problem, rng = meter.problem, np.random.default_rng(seed)
    stages = ((0, 0.2, int(0.15 * problem.budget / problem.costs[0])), (-1, 0.1, 1000))
    while True:
        tries = rng.random((2 * problem.dim + 2, problem.dim))
        best = tries[np.nanargmin([meter.evaluate(u, 0) for u in tries])]
        for level, radius, calls in stages:
            best = minimize(
                lambda u, level=level: meter.evaluate(u.clip(0, 1), level),
                best,
                method="COBYQA",
                bounds=Bounds(0, 1),
                options={"initial_tr_radius": radius, "final_tr_radius": 3e-3, "maxfev": calls},
            ).x


def _run_smt_optim(meter: Meter, seed: int) -> None:
    """MFSEGO, which smt-optim picks when it is given several levels."""
    import smt_optim

    problem = meter.problem
    smt_optim.minimize(
        [partial(meter.evaluate, level=level) for level in range(len(problem.levels))],
        np.array([[0.0, 1.0]] * problem.dim),
        costs=list(problem.costs),
        max_iter=MAX_EVALUATIONS,
        driver_kwargs={"seed": seed, "results_dir": None},
        verbose=False,
    )


def _run_botorch(meter: Meter, seed: int) -> None:
    from benchmarks.comparison.gibbon import search

    search(meter, seed)


OURS = ("optuna_mf", "pymoo_mf", "mfopt_single")
OPTIMISERS = {
    "optuna_mf": partial(_run_optuna, "optuna_mf"),
    "pymoo_mf": _run_pymoo,
    "mfopt_single": partial(_run_optuna, "mfopt_single"),
    "by_hand": _run_by_hand,
    "GPSampler": partial(_run_optuna, "GPSampler"),
    "TPE": partial(_run_optuna, "TPE"),
    "smt-optim": _run_smt_optim,
    "BoTorch": _run_botorch,
}


def solve(optimiser: str, problem: str, seed: int, max_thinking: float) -> dict:
    """One run. Its outcome is "solved", "budget", "time" or "crash"."""
    meter = Meter(PROBLEMS[problem], max_thinking)
    try:
        OPTIMISERS[optimiser](meter, seed)
    except Finished:
        pass
    except ImportError:
        raise  # A missing install is no result.
    except Exception:
        traceback.print_exc()
        meter.outcome = "crash"
    return {
        "outcome": meter.outcome,
        "cost": round(meter.spent, 3),
        "counts": meter.counts,
        "thinking": round(meter.thinking, 3),
        "trace": meter.trace,
    }

"""One way to run a problem on the unit box through either host, so that each test covers both."""

from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np
import optuna
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

import optuna_mf
import pymoo_mf

HOSTS = ("optuna", "pymoo")
LEVELS = {"coarse": 1, "fine": 10}


def forrester(x, fidelity="fine"):
    """The minimum is -6.02074, at 0.75725."""
    value = (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)
    return 0.5 * value + 10 * (x[0] - 0.5) - 5 if fidelity == "coarse" else value


def bowl(x, fidelity="fine"):
    """The minimum is 0, with every variable at 0.3. The coarse level lies lower everywhere."""
    value = np.sum((x - 0.3) ** 2)
    return 0.8 * value + 0.1 * x[0] - 1 if fidelity == "coarse" else value


@dataclass
class Run:
    """`subject` is the study or the result, which the functions of `plugin` take."""

    plugin: ModuleType
    subject: object = None
    objective: Callable | None = None
    calls: list = field(default_factory=list)  # (x, fidelity) of each simulation

    @property
    def levels(self):
        return [fidelity for _, fidelity in self.calls]

    @property
    def best(self):
        """The host's own answer: rows of designs and rows of objectives."""
        if self.plugin is pymoo_mf:
            return np.atleast_2d(self.subject.X), np.atleast_2d(self.subject.F)
        trials = self.subject.best_trials
        return np.array([design(t) for t in trials]), np.array([t.values for t in trials])


def design(holder):
    """The parameters of a trial or a recommendation as an array."""
    return np.array([holder.params[f"x{k}"] for k in range(len(holder.params))])


def run(host, simulate, dim, *, n_obj=1, n_constr=0, n_trials=None, seed=0, **options):
    """`simulate(x, fidelity)` returns the objectives, then the constraints.

    With `uncertain=`, it is `simulate(x, fidelity, u)`. The variables are named x0, x1 and so on.
    """
    done = Run(optuna_mf if host == "optuna" else pymoo_mf)

    def outputs(x, given):
        done.calls.append((x.copy(), given.get("fidelity")))
        extra = [given["uncertain"]] if "uncertain" in options else []
        return np.ravel(simulate(x, given.get("fidelity"), *extra)).astype(float)

    def objective(trial):
        found = outputs(np.array([trial.suggest_float(f"x{k}", 0, 1) for k in range(dim)]), trial.user_attrs)
        for k, value in enumerate(found[n_obj:]):
            if not np.isnan(value):
                trial.set_constraint(str(k), value)
        return found[:n_obj].tolist()

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], out["G"] = np.split(outputs(x, kwargs), [n_obj])

    if host == "optuna":
        sampler = optuna_mf.MFSampler(seed=seed, **options)
        done.subject = optuna.create_study(directions=["minimize"] * n_obj, sampler=sampler)
        done.subject.optimize(objective, n_trials=n_trials, catch=ArithmeticError)
        done.objective = objective
    else:
        problem = Problem(n_var=dim, n_obj=n_obj, n_ieq_constr=n_constr, xl=0.0, xu=1.0)
        termination = ("n_eval", n_trials) if n_trials else None
        done.subject = minimize(problem, pymoo_mf.MFAlgorithm(**options), termination, seed=seed)
    return done

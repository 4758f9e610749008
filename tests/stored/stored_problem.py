"""The problem of the stored runs. The checkpoints name this module and `Plate`, so both must stay."""

import math

from optuna.distributions import FloatDistribution, IntDistribution
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer, Real

from optuna_mf import report

LEVELS, BUDGET = {"coarse": 1, "fine": 10}, 120
COSTS = {"coarse": 1.5, "fine": 10}  # what the runs report
SPACE = {"gap": FloatDistribution(0, 1), "plies": IntDistribution(1, 9)}


def simulate(gap, plies, fidelity):
    """The value and the constraint. The best design has a gap of 0.3 and 4 plies."""
    value = (gap - 0.3) ** 2 + (plies - 4) ** 2 / 16
    if fidelity == "coarse":
        value = math.nan if plies == 9 else 0.9 * value - 1
    return value, 0.2 - gap


def objective(trial):
    level = trial.user_attrs["fidelity"]
    value, excess = simulate(trial.suggest_float("gap", 0, 1), trial.suggest_int("plies", 1, 9), level)
    trial.set_constraint("0", excess)
    report(trial, cost=COSTS[level])
    return value


class Plate(ElementwiseProblem):
    def __init__(self):
        super().__init__(vars={"gap": Real(bounds=(0, 1)), "plies": Integer(bounds=(1, 9))}, n_ieq_constr=1)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = simulate(x["gap"], x["plies"], kwargs["fidelity"])
        out["run_cost"] = COSTS[kwargs["fidelity"]]

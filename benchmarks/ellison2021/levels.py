"""The paper's comparison of two levels with one, at the size of its duct case (Section 4.2.1, Fig. 7).

The duct needs a flow solver, so the airfoil stands in for it, with its weights moved in four groups.
"""

from dataclasses import replace

import moocore
import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from scipy.stats import norm, qmc

import pymoo_mf
from benchmarks.ellison2021.airfoil import LEVELS, LOWER, UPPER, objectives
from mfopt import Mean, Strategy
from mfopt.parts import ScreeningStart

DIM, DEVIATION, TOP = 4, np.sqrt(0.025), "xxxlarge"
# The levels, the start design's counts and the batch size. Each plan costs 44 top-level runs.
PLANS = {"two levels": (LEVELS, (80, 20), 10), "one level": ({TOP: LEVELS[TOP]}, (40,), 1)}
REFERENCE = [0.0, 0.25]  # No lift, and more thickness than any design has.
_OFFSETS = DEVIATION * norm.ppf(qmc.Sobol(DIM, seed=0).random(64))


def simulate(u, network):
    return objectives(LOWER + (UPPER - LOWER) * np.repeat(u, 5, axis=1), network)


class GroupedAirfoil(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=DIM, n_obj=2, xl=0.0, xu=1.0)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = simulate(x[None], kwargs["fidelity"])[0]


def solve(plan, seed):
    """The hypervolume of the returned designs' true means, and the error of their predicted lift-to-drag."""
    levels, counts, batch = PLANS[plan]
    algorithm = pymoo_mf.MFAlgorithm(
        levels,
        budget=44 * LEVELS[TOP],
        strategy=replace(Strategy.named("ellison2021"), start=ScreeningStart(counts=counts)),
        batch_size=batch,
        risk=Mean(),
        input_noise=[DEVIATION] * DIM,
    )
    front = pymoo_mf.recommend_front(minimize(GroupedAirfoil(), algorithm, seed=seed))
    true = np.array([simulate(np.clip(one.x + _OFFSETS, 0, 1), TOP).mean(axis=0) for one in front])
    return {
        "hypervolume": moocore.hypervolume(true, ref=REFERENCE),
        "error": np.abs(true[:, 0] - [one.values[0] for one in front]).mean(),
    }

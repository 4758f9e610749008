"""The paper's airfoil case in kind: its 20 variables, objectives, run counts and batches, on NeuralFoil."""

import resource
import sys
import time
from dataclasses import replace

import numpy as np
from neuralfoil import get_aero_from_kulfan_parameters
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from scipy.stats import binom

import pymoo_mf
from mfopt import Mean, Strategy
from mfopt.parts import ScreeningStart

# Table 2: ten shape weights of the upper side, then ten of the lower, positive outwards.
LOWER = np.array([1, 1, 0, 0, -1, -1, -1, 0, 0, 1, 1, 1, 1, 0, 0, 0, -1, -2, -2, -2]) / 10
UPPER = np.array([3, 5, 6, 7, 7, 7, 7, 6, 5, 4, 3, 4, 5, 6, 5, 4, 4, 4, 3, 3]) / 10
DEVIATIONS = np.sqrt(0.025) * (UPPER - LOWER)
LEVELS = {"xxsmall": 1, "xxxlarge": 20}
COUNTS, ADAPTIVE, BATCH = (600, 120), 80, 20
CHECKED_DESIGNS, CHECKS = 4, 100

_STATIONS = np.linspace(0, 1, 101)[:, None]
_TEN, _EIGHT = (
    np.sqrt(_STATIONS) * (1 - _STATIONS) * binom.pmf(np.arange(n), n - 1, _STATIONS) for n in (10, 8)
)
_TO_EIGHT = np.linalg.lstsq(_EIGHT, _TEN, rcond=None)[0]  # NeuralFoil takes eight weights a side.


def objectives(x, network):
    """For rows of weights: minus the lift-to-drag ratio at 4 degrees and Re = 1e6, and the thickness."""
    upper, lower = np.split(x.T, 2)
    shape = {
        "upper_weights": _TO_EIGHT @ upper,
        "lower_weights": -_TO_EIGHT @ lower,
        "leading_edge_weight": 0.0,
        "TE_thickness": 0.0,
    }
    aero = get_aero_from_kulfan_parameters(shape, alpha=4.0, Re=1e6, model_size=network)
    return np.column_stack([-aero["CL"] / aero["CD"], (_TEN @ (upper + lower)).max(axis=0)])


class Airfoil(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=20, n_obj=2, xl=LOWER, xu=UPPER)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = objectives(x[None], kwargs["fidelity"])[0]


def solve(strategy, seed):
    start, processor = time.perf_counter(), time.process_time()
    algorithm = pymoo_mf.MFAlgorithm(
        LEVELS,
        budget=np.dot(COUNTS, list(LEVELS.values())) + ADAPTIVE * LEVELS["xxxlarge"],
        strategy=replace(Strategy.named(strategy), start=ScreeningStart(counts=COUNTS)),
        batch_size=BATCH,
        risk=Mean(),
        input_noise=list(DEVIATIONS),
    )
    result = minimize(Airfoil(), algorithm, seed=seed)
    front = pymoo_mf.recommend_front(result)
    seconds, processor = time.perf_counter() - start, time.process_time() - processor
    inside, designs = [], []
    for k in np.linspace(0, len(front) - 1, CHECKED_DESIGNS).round().astype(int):
        check = pymoo_mf.verify(result, CHECKS, front[k])
        values, (low, high) = np.array([run["values"] for run in check.runs]), np.transpose(front[k].bands)
        inside.append((low <= values) & (values <= high))
        designs.append([*front[k].values, *front[k].sds, *check.values, *inside[-1].mean(axis=0)])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "runs": list(pymoo_mf.spending(result).runs.values()),
        "seconds": seconds,
        "processor": processor,
        "megabytes": peak / 1e6,
        "front": len(front),
        "inside": np.vstack(inside).mean(axis=0),
        "both": np.vstack(inside).all(axis=1).mean(),
        "designs": designs,
    }

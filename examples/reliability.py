"""Reliability-based design in pymoo: the lightest tie rod that yields with a probability of 0.1% at most.

The load and the steel's strength are uncertain. The cheap level ignores the bending from an off-centre load.
"""

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from scipy import stats

from mfopt import FailureProbability, Mean, RiskLimit
from pymoo_mf import MFAlgorithm, ProgressBar

UNCERTAIN = {"load": stats.gumbel_r(50e3, 4e3), "strength": stats.lognorm(0.06, scale=355)}  # N and MPa
OFFSET = 2.0  # The load acts so many millimetres off the axis, across the depth.


def overload(width, depth, model, load, strength):
    """The share by which the greatest stress exceeds the strength. The rod fails above 0."""
    bending = 6 * OFFSET / depth if model == "beam" else 0.0
    return load / (width * depth) * (1 + bending) / strength - 1


class Rod(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = x[0] * x[1]
        out["G"] = overload(*x, kwargs["fidelity"], **kwargs["uncertain"])


def main(budget=200.0, seed=0):
    algorithm = MFAlgorithm(
        {"bar": 1, "beam": 10},
        budget=budget,
        uncertain=UNCERTAIN,
        risk=Mean(),
        limits=[RiskLimit(FailureProbability(), 1e-3, output="0")],  # "0" is the first G.
    )
    rod = Rod(n_var=2, n_ieq_constr=1, xl=[8, 15], xu=[20, 40])
    result = minimize(rod, algorithm, seed=seed, callback=ProgressBar())
    print(f"Width and depth {result.X.round(2)} mm, for an area of {result.F[0]:.1f} mm2.")

    # This simulator is a formula, so brute force can check the answer. With a real one, use `verify`.
    rng = np.random.default_rng(0)
    draws = {name: each.rvs(1_000_000, random_state=rng) for name, each in UNCERTAIN.items()}
    print(f"Of a million rods, {np.mean(overload(*result.X, 'beam', **draws) > 0):.3%} yield.")


if __name__ == "__main__":
    main()

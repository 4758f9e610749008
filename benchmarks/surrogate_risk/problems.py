"""Problems on the unit box, whose true superquantile is cheap to find by brute force."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize, stats

from benchmarks.comparison import functions

ALPHA = 0.95
LEVELS = {"coarse": 1, "fine": 10}


@dataclass(frozen=True)
class Problem:
    """`simulate(x, u, level)` takes numbers or arrays in `u`. Tolerances are offsets to x0, x1 and so on."""

    dim: int
    simulate: Callable
    inputs: dict
    tolerances: bool = False

    @cached_property
    def scenarios(self):
        uniform = stats.qmc.Sobol(len(self.inputs), seed=0).random_base2(16).T
        return {name: d.ppf(p) for (name, d), p in zip(self.inputs.items(), uniform, strict=True)}

    def true_risk(self, x):
        outcomes = np.sort(self.simulate(np.asarray(x), self.scenarios, "fine"))
        return float(outcomes[round(ALPHA * len(outcomes)) :].mean())

    def optimum(self):
        """Local searches from the best of many designs."""
        starts = sorted(stats.qmc.Sobol(self.dim, seed=0).random(32), key=self.true_risk)[:3]
        searches = (optimize.minimize(self.true_risk, x, bounds=[(0, 1)] * self.dim) for x in starts)
        return min(search.fun for search in searches)


@lru_cache(maxsize=4)
def _flexibility(x, mesh):
    from examples.simulators.steel_bracket import deflection

    slope, taper, belly = functions.scale(np.array(x), (10, 0.1, -0.2), (35, 1.2, 0.6))
    return deflection(mesh, force=1.0, direction=np.array([0, 45, 90]), slope=slope, taper=taper, belly=belly)


def bracket(x, u, level):
    """The part of examples/bracket.py. It is linear, so three directions give the deflection in all."""
    flat, oblique, upright = _flexibility(tuple(x), level)
    mean, twice = (flat + upright) / 2, 2 * np.radians(u["direction"])
    return u["force"] * (mean + (flat - mean) * np.cos(twice) + (oblique - mean) * np.sin(twice))


def branin(x, u, level):
    """Branin's function at a design that is made with errors, and stays in the box. Its valley is flatter
    at the coarse level.
    """
    a, b = 15 * np.clip(x[0] + u["x0"], 0, 1) - 5, 15 * np.clip(x[1] + u["x1"], 0, 1)
    valley = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return (0.5 if level == "coarse" else 1) * valley + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def hartmann(x, u, level):
    """Hartmann's wells in three variables, at uncertain places and depths. The coarse level errs in both."""
    coarse = level == "coarse"
    stretch, drift = np.multiply(u["stretch"], 0.95 if coarse else 1), np.add(u["drift"], 2 * coarse)
    depths = functions.HARTMANN_DEPTHS + drift[..., None] * np.array([0.01, -0.01, -0.1, 0.1])
    gaps = x - stretch[..., None, None] * functions.HARTMANN_CENTRES[3]
    return -(depths * np.exp(-(functions.HARTMANN_STEEPNESS[3] * gaps**2).sum(axis=-1))).sum(axis=-1)


PROBLEMS = {
    "bracket": Problem(3, bracket, {"force": stats.lognorm(0.2, scale=1e4), "direction": stats.norm(25, 12)}),
    "branin": Problem(2, branin, {"x0": stats.norm(0, 0.03), "x1": stats.norm(0, 0.03)}, tolerances=True),
    "hartmann": Problem(3, hartmann, {"stretch": stats.norm(1, 0.04), "drift": stats.uniform(-3, 6)}),
}

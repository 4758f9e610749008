"""Design problems with limits on thin tails, and the brute-force judge of their answers.

Each simulator takes the design as built, the uncertain inputs and whether the level is the fine one. It gives
the objective and the constraints, which hold at or below 0. The coarse levels are this project's own.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import ndtr

from mfopt import Correlated, Mean, Quantile, RiskMeasure, Superquantile

LEVELS = {"coarse": 1, "fine": 5}
THREE_SIGMA = Quantile(float(ndtr(3)))


@dataclass(frozen=True)
class Problem:
    """`optimum` is the least risk that meets `limit` on every constraint, by `judge`, and lies at `best`."""

    simulate: Callable
    bounds: dict
    optimum: float
    best: tuple
    risk: RiskMeasure = field(default_factory=Mean)
    limit: RiskMeasure | None = THREE_SIGMA
    uncertain: dict | Correlated = field(default_factory=dict)
    tolerances: dict = field(default_factory=dict)

    @property
    def n_inputs(self):
        return len(self.uncertain) + len(self.tolerances)

    @property
    def budget(self):
        """Twenty fine simulations, and four more for each variable and uncertain input."""
        return LEVELS["fine"] * (20 + 4 * (len(self.bounds) + len(self.uncertain)))

    @property
    def is_table(self):
        return any(isinstance(column, np.ndarray) for column in self.uncertain.values())

    def scenarios(self, scores):
        """The inputs and the offsets at independent normal scores, which have one row an input."""
        own, others = scores[: len(self.uncertain)], scores[len(self.uncertain) :]
        if isinstance(self.uncertain, Correlated):
            own = np.linalg.cholesky(self.uncertain.correlation) @ own
        inputs = {name: law.ppf(ndtr(z)) for (name, law), z in zip(self.uncertain.items(), own, strict=True)}
        return inputs, {name: sd * z for (name, sd), z in zip(self.tolerances.items(), others, strict=True)}

    def fine(self, design, inputs, offsets):
        built = {
            name: np.clip(design[name] + offsets.get(name, 0), *ends) for name, ends in self.bounds.items()
        }
        return self.simulate(built, inputs, True)

    @cached_property
    def _many_scenarios(self):
        if self.is_table:
            return self.uncertain, {}
        cube = stats.qmc.Sobol(self.n_inputs, seed=7).random_base2(20)
        return self.scenarios(stats.norm.ppf(cube.clip(1e-12, 1 - 1e-12)).T)

    def judge(self, design):
        """The true risk; the worst excess over a limit; and that excess with the tails half as wide again."""
        value, constraints = self.fine(design, *self._many_scenarios)
        risk = self.risk(np.atleast_1d(value))
        if not constraints:
            return risk, -np.inf, -np.inf
        lenient = type(self.limit)(1 - 1.5 * self.limit.tail)
        return risk, *(max(map(measure, constraints.values())) for measure in (self.limit, lenient))


def youn_choi(x, u, fine):
    """Youn and Choi (2004): two toleranced variables and three curved limits. Coarse: both are distorted."""
    first, second = x["a"], x["b"]
    if not fine:
        first, second = 0.95 * first + 0.3, 1.05 * second
    margins = [
        first**2 * second / 20,
        (first + second - 5) ** 2 / 30 + (first - second - 12) ** 2 / 120,
        80 / (first**2 + 8 * second + 5),
    ]
    return x["a"] + x["b"], {f"g{k}": 1 - margin for k, margin in enumerate(margins, start=1)}


def short_column(x, u, fine):
    """Kuschel and Rackwitz (1997): yield under a correlated force and moment. Coarse: linear in the force."""
    squash_load = x["b"] * x["h"] * u["Y"]
    bending, compression = 4 * u["M"] / (squash_load * x["h"]), u["P"] / squash_load
    return x["b"] * x["h"], {"yield": bending + compression * (compression if fine else 0.5) - 1}


def cantilever(x, u, fine):
    """Wu et al. (2001): stress and deflection. Coarse: 7% too stiff, and a fifth of the side load is lost."""
    width, depth, length = x["w"], x["t"], 100.0
    area, give, sideways = width * depth, 1.0 if fine else 0.93, u["X"] * (1.0 if fine else 0.8)
    stress = give * 6 * length / area * (sideways / width + u["Y"] / depth)
    deflection = give * 4 * length**3 / (u["E"] * area) * np.hypot(sideways / width**2, u["Y"] / depth**2)
    return area, {"stress": stress / u["R"] - 1, "tip": deflection / 2.2535 - 1}


def steel_column(x, u, fine):
    """Kuschel and Rackwitz (1997): nine inputs. Coarse: the load does not amplify the initial bow.

    Unlike the paper's, the section scatters in proportion to its size, the height is at least 250, and the
    amplification stops at 20, so that the column does not buckle within the bounds.
    """
    flange, height = x["b"] * u["kb"] * x["d"] * u["kd"], x["h"] * u["kh"]
    load = u["P1"] + u["P2"] + u["P3"]
    buckling_load = u["E"] * flange / 2 * (np.pi * height / 7500) ** 2
    bow = u["F0"] / (np.maximum(1 - load / buckling_load, 0.05) if fine else 1.0)
    return x["b"] * x["d"] + 5 * x["h"], {"yield": load / flange * (0.5 + bow / height) / u["Fs"] - 1}


def branin_williams(x, u, fine):
    """Williams, Santner and Notz (2000): a product of two Branin functions. Coarse: a flatter valley."""
    curvature = 5.1 / (4 * np.pi**2) - (0.0 if fine else 0.02)
    product = 1.0
    for along, across in ((x["x1"], u["x2"]), (u["x3"], x["x4"])):
        t = 15 * along - 5
        valley = 15 * across - curvature * t**2 + 5 * t / np.pi - 6
        product = product * (valley**2 + (10 - 10 / (8 * np.pi)) * np.cos(t) + 10)
    return product, {}


def two_modes(x, u, fine):
    """A capacity against two ways to fail. Coarse: the steep one, which decides the tail, is missing."""
    demand = np.maximum(u["a"], 5 * u["b"] - 8) if fine else 0.9 * u["a"]
    return x["c"], {"load": demand - x["c"]}


def _lognormal(mean, deviation):
    ratio = 1 + (deviation / mean) ** 2
    return stats.lognorm(np.sqrt(np.log(ratio)), scale=mean / np.sqrt(ratio))


_VARIABLE_LOAD = stats.gumbel_r(6e5 - 0.45005 * 9e4, 0.77970 * 9e4)  # mean 600 kN, deviation 90 kN
# Williams's twelve weights are the products of these two marginals', so eighty rows hold them exactly.
_X2, _X3 = np.meshgrid(np.repeat([0.25, 0.5, 0.75], [1, 2, 1]), np.repeat([0.2, 0.4, 0.6, 0.8], [3, 7, 7, 3]))

PROBLEMS = {
    "youn_choi": Problem(
        youn_choi, {"a": (0, 10), "b": (0, 10)}, 6.7308, (3.4546, 3.2762), tolerances={"a": 0.3, "b": 0.3}
    ),
    "short_column": Problem(
        short_column,
        {"b": (5, 15), "h": (15, 25)},
        222.58,
        (8.9031, 25),
        limit=Superquantile(0.99),
        uncertain=Correlated(
            {"P": stats.norm(500, 100), "M": stats.norm(2000, 400), "Y": _lognormal(5, 0.5)},
            [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]],
        ),
    ),
    "cantilever": Problem(
        cantilever,
        {"w": (1, 4), "t": (1, 4)},
        9.5161,
        (2.475, 3.8449),
        uncertain={
            "R": stats.norm(40_000, 2000),
            "E": stats.norm(29e6, 1.45e6),
            "X": stats.norm(500, 100),
            "Y": stats.norm(1000, 100),
        },
    ),
    "steel_column": Problem(
        steel_column,
        {"b": (200, 400), "d": (10, 30), "h": (250, 500)},
        6098.9,
        (213.17, 21.03, 323.2),
        uncertain={
            "Fs": _lognormal(400, 35),
            "P1": stats.norm(5e5, 5e4),
            "P2": _VARIABLE_LOAD,
            "P3": _VARIABLE_LOAD,
            "kb": _lognormal(1, 3 / 300),
            "kd": _lognormal(1, 2 / 20),
            "kh": _lognormal(1, 5 / 300),
            "F0": stats.norm(30, 10),
            "E": stats.weibull_min(63.4, scale=211_880),  # mean 210 GPa, deviation 4.2 GPa
        },
    ),
    "branin_williams": Problem(
        branin_williams,
        {"x1": (0, 1), "x4": (0, 1)},
        637.99,
        (0.2273, 0.2937),
        risk=Superquantile(0.7),
        limit=None,
        uncertain={"x2": _X2.ravel(), "x3": _X3.ravel()},
    ),
    "two_modes": Problem(
        two_modes,
        {"c": (0, 8)},
        5.3293,
        (5.3293,),
        limit=Superquantile(0.99),
        uncertain={"a": stats.norm(), "b": stats.norm()},
    ),
}

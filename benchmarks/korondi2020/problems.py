"""The paper's test problems (Section 6), and their exact risks. Designs are rows on the unit box."""

import functools
from dataclasses import dataclass

import moocore
import numpy as np
from scipy import stats

from mfopt import Superquantile
from pymoo_mf import RiskProblem

TAIL = 0.95
SAMPLES = 20  # simulations for each design's risk
SAFEST = 0.4  # where the uncertain term is smallest


def rastrigin(x):
    """Eq. 35."""
    return np.sum(1 + (x - 0.5) ** 2 - np.cos(20 * np.pi * (x - 0.5)), axis=-1)


def nominal(x):
    """The objectives without uncertainty: Eq. 35 for one variable, and Eq. 52-53 for two."""
    if x.shape[-1] == 1:
        return rastrigin(x)[..., None]
    angle = np.pi / 2 * x[..., :1]
    return np.concatenate([np.cos(angle), np.sin(angle)], axis=-1) * (1 + rastrigin(x[..., 1:]))[..., None]


def residual(x, phi, rng):
    """Eq. 37-40."""
    alpha = 1 - 0.1 * phi
    return np.sum(alpha * np.cos(10 * np.pi * alpha * x + 0.5 * np.pi * alpha + np.pi), axis=-1)


def stochastic(x, phi, rng):
    """Eq. 41-45."""
    nu = 1 - 0.1 * phi
    return rng.normal(0.1 * nu * np.mean(1 - np.abs(x), axis=-1), 0.1 * nu)


def instability(x, phi, rng):
    """Eq. 46."""
    return 10.0 * x.shape[-1] * (rng.random(x.shape[:-1]) <= 0.1 * (1 - 0.1 * phi))


def steepness(x):
    """What multiplies u in Eq. 49."""
    return 0.1 * np.pi * (2 - np.sum(1 - np.abs(x - SAFEST), axis=-1))


def uncertain_term(slope, u):
    """Eq. 49 for phi_u = 5, with sinh for the printed cosh."""
    return 0.5 * np.sinh(slope * u).sum(axis=-1)


@dataclass(frozen=True)
class Case:
    """A row of Tables 1, 3 or 5, with its result in Tables 2, 4 or 6. Without errors it has one level."""

    paper: float
    errors: tuple = ()
    phi: float = 5
    cheap_cost: float = 5
    top_cost: float = 10
    dim: int = 1

    @property
    def fidelities(self):
        return ({"low": self.cheap_cost} if self.errors else {}) | {"high": self.top_cost}

    def error(self, x, rng):
        return sum(error(x, self.phi, rng) for error in self.errors)


CASES = {
    "TD0": Case(0.1522),
    "TD1": Case(0.0548, (residual,)),
    "TD2": Case(0.0442, (stochastic,)),
    "TD3": Case(0.1545, (instability,)),
    "TD4": Case(0.0593, (residual, stochastic)),
    "TU0": Case(0.425),
    "TU1": Case(0.360, (residual, stochastic), phi=1, cheap_cost=1),
    "TU2": Case(0.383, (residual, stochastic), phi=5, cheap_cost=5),
    "TU3": Case(0.383, (residual, stochastic), phi=9, cheap_cost=9),
    "TMU0": Case(0.303, top_cost=20, dim=2),
    "TMU1": Case(0.172, (residual, stochastic), cheap_cost=2.5, top_cost=20, dim=2),
    "TMU2": Case(0.233, (instability,), cheap_cost=2.5, top_cost=20, dim=2),
    "TMU3": Case(0.209, (residual, stochastic), phi=9, cheap_cost=5, top_cost=20, dim=2),
}


class UncertainProblem(RiskProblem):
    """Eq. 47-48 and 54. The cheap level's error does not depend on u, so it is drawn once for a design."""

    def __init__(self, case, seed):
        self.case, self.rng = case, np.random.default_rng([seed, 2020])
        super().__init__(
            lambda x, u, fidelity: nominal(x) + uncertain_term(steepness(x), np.array([*u.values()])),
            n_var=case.dim,
            xl=0.0,
            xu=1.0,
            uncertain={f"u{k}": stats.norm() for k in range(case.dim)},
            risk=[Superquantile(TAIL)] * case.dim,
            n_samples=SAMPLES,
            seed=seed,
        )

    def _evaluate(self, x, out, *args, **kwargs):
        super()._evaluate(x, out, *args, **kwargs)
        if kwargs["fidelity"] == "low":
            out["F"] = out["F"] + self.case.error(x, self.rng)


def true_risk(x):
    """The superquantile of each objective, shape (n, objectives), to about 1e-4."""
    return nominal(x) + np.interp(steepness(x), *_tail_means(x.shape[1]))[:, None]


@functools.cache
def _tail_means(dim):
    """The superquantile of the uncertain term against its steepness, by the trapezoidal rule over u."""
    nodes = np.linspace(-7, 7, 20_001 if dim == 1 else 301)
    u = np.stack(np.meshgrid(*[nodes] * dim), axis=-1).reshape(-1, dim)
    weights = np.exp(-0.5 * (u**2).sum(axis=1))
    weights /= weights.sum()
    slopes, means = np.linspace(0, 0.2 * np.pi, 41), []
    for slope in slopes:
        values = uncertain_term(slope, u)
        order = np.argsort(-values)
        shares = np.diff(np.minimum(np.cumsum(weights[order]), 1 - TAIL), prepend=0.0)
        means.append(shares @ values[order] / (1 - TAIL))
    return slopes, np.array(means)


def nominal_front():
    """100 points of DTLZ3's own front, the quarter circle."""
    return nominal(np.column_stack([np.linspace(0, 1, 100), np.full(100, 0.5)]))


@functools.cache
def risk_front():
    """100 points of the front of the true superquantiles, from a fine grid."""
    grid = np.stack(np.meshgrid(np.linspace(0, 1, 1001), np.linspace(0.25, 0.55, 301)), axis=-1)
    front = moocore.filter_dominated(true_risk(grid.reshape(-1, 2)))
    return front[np.argsort(front[:, 0])][np.linspace(0, len(front) - 1, 100).astype(int)]

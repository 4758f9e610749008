"""Two-level problems with several objectives or with constraints.

The top levels are published: Branin and Currin as two objectives (Belakaria et al. 2019), ZDT1
(Zitzler et al. 2000), DTLZ2 (Deb et al. 2002), and the constrained problems of Gano et al. 2005,
Gramacy et al. 2016 and CEC 2006 (G4). The cheap levels of Branin, Currin and Gano are published too.
The others are this project's own: see `distorted`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import moocore
import numpy as np
from pymoo.problems import get_problem

from benchmarks.comparison import functions

COSTS = (0.1, 1.0)


@dataclass(frozen=True)
class Tradeoff:
    """A problem on the unit box. A level returns the objectives to minimise, then constraints <= 0."""

    dim: int
    levels: tuple[Callable[[np.ndarray], np.ndarray], ...]
    n_constraints: int = 0
    reference: tuple[float, ...] | None = None  # Of the hypervolume; None with one objective.

    @property
    def n_objectives(self) -> int:
        return len(self.reference) if self.reference else 1

    def loss(self, outputs: np.ndarray) -> float:
        """Of the feasible rows: the best value, or the hypervolume negated. Infinite if there is none."""
        objectives, constraints = np.hsplit(outputs, [self.n_objectives])
        feasible = objectives[(constraints <= 0).all(axis=1)]
        if not len(feasible):
            return np.inf
        return float(-moocore.hypervolume(feasible, ref=self.reference) if self.reference else feasible.min())


def branin_currin(u, cheap):
    if cheap:
        return np.array([functions.branin(u, a=0), -functions.currin_blurred(u)])
    return np.array([functions.branin(u), -functions.currin(u)])


def gano(u, cheap):
    x, y = functions.scale(u, 0.1, 10)
    if cheap:
        return np.array([4 * (x + 0.1) ** 2 + (y - 0.1) ** 3 + x * y + 0.1, 1 / x + 1 / (y + 0.1) - 2.001])
    return np.array([4 * x**2 + y**3 + x * y, 1 / x + 1 / y - 2])


def gramacy(u):
    x, y = u
    return np.array([x + y, 1.5 - x - 2 * y - np.sin(2 * np.pi * (x**2 - 2 * y)) / 2, x**2 + y**2 - 1.5])


def _outputs(problem, u):
    x = functions.scale(u, problem.xl, problem.xu)
    return np.concatenate(problem.evaluate(x, return_values_of=["F", "G"]))


def distorted(top, dim):
    """A cheap level that misplaces the design, and scales and tilts each objective and constraint.

    The tilt is a slow wave, whose amplitude is a fifth of the output's deviation over the box.
    """
    spread = np.std([top(u) for u in np.random.default_rng(0).random((100, dim))], axis=0)
    phases = np.arange(len(spread))
    return lambda u: 0.8 * top(0.92 * u + 0.06) + 0.2 * spread * np.sin(3 * u.mean() + phases)


def _with_distorted_level(top, dim, **details):
    return Tradeoff(dim, (distorted(top, dim), top), **details)


def _from_pymoo(problem, **details):
    top = partial(_outputs, problem)
    return _with_distorted_level(top, problem.n_var, n_constraints=problem.n_ieq_constr, **details)


def _both_levels(function):
    return partial(function, cheap=True), partial(function, cheap=False)


TRADEOFFS = {
    "branin_currin": Tradeoff(2, _both_levels(branin_currin), reference=(18, 6)),
    "zdt1": _from_pymoo(get_problem("zdt1", n_var=5), reference=(1.1, 2.0)),
    "dtlz2": _from_pymoo(get_problem("dtlz2", n_var=5, n_obj=3), reference=(1.2, 1.2, 1.2)),
    "gano": Tradeoff(2, _both_levels(gano), n_constraints=1),
    "gramacy": _with_distorted_level(gramacy, 2, n_constraints=2),
    "g4": _from_pymoo(get_problem("g4")),
}

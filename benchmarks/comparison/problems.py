"""Single-objective multi-fidelity problems, each with the value that counts as solving it.

The default strategy was tuned on the groups "core", "solvers" and "tuning", and never on "held_out". The
last two each have a misleading cheap level, an engineering formula with its optimum in a corner, a weakly
correlated cheap level, and a simulator with many variables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.comparison import functions, simulators, solvers

GROUPS = ("core", "solvers", "tuning", "held_out")


@dataclass(frozen=True)
class Problem:
    """A function to minimise on the unit box.

    Attributes:
        levels: cheapest first.
        costs: one a level; the top level costs 1.
        budget: the most that a run may spend.
        best: the top level's minimum, known or found by a global search with a local polish.
        tolerance: how far above ``best`` a value still solves the problem.
    """

    name: str
    dim: int
    levels: tuple[Callable[[np.ndarray], float], ...]
    costs: tuple[float, ...]
    budget: float
    best: float
    tolerance: float
    group: str

    @property
    def target(self) -> float:
        return self.best + self.tolerance


def _levels(function, **setting):
    """One level for each value of a single keyword argument."""
    ((name, values),) = setting.items()
    return tuple(partial(function, **{name: value}) for value in values)


def _shifted(function, u):
    return function(u - 0.15)


_forrester = _levels(functions.forrester, cheap=(True, False))
_hartmann3 = _levels(functions.hartmann, drift=(2, 1, 0))
_spring_mass = _levels(simulators.spring_mass, dt=(0.6, 0.01))
_rosenbrock = _levels(functions.rosenbrock, level=(0, 1, 2))
# Unshifted, the centre of the box would meet the target.
_shifted_rosenbrock = tuple(partial(_shifted, level) for level in _rosenbrock)
_hartmann6 = _levels(functions.hartmann, drift=(2, 0))
_airfoil8 = _levels(simulators.airfoil, model=("xsmall", "xxxlarge"))
_useless = (functions.waves, functions.hartmann)
_currin = (functions.currin_blurred, functions.currin)
_branin = _levels(functions.branin, a=(0.6, None))
_borehole = _levels(functions.borehole, cheap=(True, False))
_trid = _levels(functions.trid, a=(0.4, None))
_airfoil16 = _levels(
    partial(simulators.airfoil, alpha=5, reynolds=3e5, lift=0.9), model=("xxsmall", "xlarge")
)
_moved_wells = _levels(functions.hartmann, stretch=(1.4, 1.0))
_wing = _levels(functions.wing_weight, cheap=(True, False))
_levy = (functions.levy_weak, functions.levy)
_section = _levels(solvers.naca_section, solver=("neuralfoil", "xfoil"))
_farm = _levels(solvers.wind_farm, fine=(False, True))
_beam = _levels(simulators.beam, elements=(20, 400))

PROBLEMS: dict[str, Problem] = {
    problem.name: problem
    for problem in (
        Problem("forrester", 1, _forrester, (0.1, 1), 20, -6.02074, 0.02, "core"),
        Problem("hartmann3", 3, _hartmann3, (0.01, 0.1, 1), 40, -3.86278, 0.02, "core"),
        Problem("spring_mass4", 4, _spring_mass, (1 / 60, 1), 60, -1.0, 0.005, "core"),
        Problem("hartmann6", 6, _hartmann6, (0.1, 1), 80, -3.32237, 0.15, "core"),
        Problem("airfoil8", 8, _airfoil8, (0.05, 1), 80, 48.01, 1.0, "core"),
        Problem("useless_low3", 3, _useless, (0.1, 1), 40, -3.86278, 0.02, "core"),
        Problem("xfoil4", 4, _section, (0.02, 1), 50, -105.9, 2.5, "solvers"),
        Problem("floris8", 8, _farm, (0.1, 1), 80, -11.023, 0.07, "solvers"),
        Problem("shifted_rosenbrock4", 4, _shifted_rosenbrock, (0.1, 0.5, 1), 80, 0.0, 5.0, "tuning"),
        Problem("currin2", 2, _currin, (0.1, 1), 40, -13.79872, 0.01, "tuning"),
        Problem("misleading_branin2", 2, _branin, (0.1, 1), 60, 0.397887, 0.05, "tuning"),
        Problem("borehole8", 8, _borehole, (0.1, 1), 40, -309.5756, 1.0, "tuning"),
        Problem("weak_trid10", 10, _trid, (0.1, 1), 80, -210.0, 2000.0, "tuning"),
        Problem("airfoil16", 16, _airfoil16, (0.05, 1), 80, 88.6143, 8.0, "tuning"),
        Problem("misleading_hartmann3", 3, _moved_wells, (0.1, 1), 60, -3.86278, 0.02, "held_out"),
        Problem("wing_weight10", 10, _wing, (0.1, 1), 40, 123.2537, 0.5, "held_out"),
        Problem("weak_levy5", 5, _levy, (0.1, 1), 80, 0.0, 2.5, "held_out"),
        Problem("beam20", 20, _beam, (0.05, 1), 80, 1.1692, 0.02, "held_out"),
    )
}

"""A `FidelityRange` against two levels chosen by hand: the cost to solve, in top-level evaluations.

    python -m benchmarks.ranges --seeds 10

Each problem is also run with each of a few cheap values beside the top level. The best of those pairs is
known only in hindsight, so it is a hard rival. An unsolved run counts as its whole budget.
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from scipy.sparse.linalg import spsolve

from benchmarks.comparison.simulators import spring_mass
from benchmarks.runner import print_table, run_jobs
from mfopt import FidelityRange
from pymoo_mf import MFAlgorithm

REACH, MEAN_DEPTH = 200.0, 40.0  # These are the arm's, in millimetres.


def arm(u, size):
    """The deflection in millimetres of a steel arm of fixed weight, on bilinear elements of that size.

    `u` sets the arm's slope, and its depth at four stations beyond the wall. The tip carries 10 kN, and the
    deflection is the mean of three directions of it. Coarse elements lock in bending, so they are too stiff.
    """
    from skfem import Basis, ElementQuad1, ElementVector, MeshQuad
    from skfem.models.elasticity import linear_elasticity, plane_stress

    along, across = math.ceil(REACH / size), math.ceil(MEAN_DEPTH / size)
    square = MeshQuad.init_tensor(np.linspace(0, 1, along + 1), np.linspace(-0.5, 0.5, across + 1))
    s, t = square.p
    stations = np.append(1.0, 0.15 + 1.1 * u[1:])
    stations *= MEAN_DEPTH / np.trapezoid(stations, dx=1 / (len(stations) - 1))
    depth = np.interp(s, np.linspace(0, 1, len(stations)), stations)
    nodes = np.array([REACH * s, t * depth - REACH * s * np.tan(np.radians(45 * u[0]))])
    basis = Basis(MeshQuad(nodes, square.t), ElementVector(ElementQuad1()), intorder=2)
    stiffness = 5.0 * linear_elasticity(*plane_stress(210e3, 0.3)).assemble(basis)
    shares = (s == 1) * np.where(np.abs(t) == 0.5, 0.5, 1.0) / across
    angles, loads = np.radians([10, 25, 40]), np.zeros((basis.N, 3))
    loads[basis.nodal_dofs] = shares[:, None] * np.array([np.cos(angles), -np.sin(angles)])[:, None]
    free = basis.nodal_dofs[:, s > 0].ravel()
    return 1e4 * np.sum(loads[free] * spsolve(stiffness[free][:, free].tocsc(), loads[free])) / len(angles)


def springs(u, step):
    """`spring_mass`, with the step adjusted so that a whole number of them ends at t = 6."""
    return spring_mass(u, 6 / round(6 / step))


@dataclass(frozen=True)
class Problem:
    """It is solved once a top-level value is at most `target`. The top level costs 1."""

    simulate: Callable
    dim: int
    span: FidelityRange
    by_hand: tuple[float, ...]
    budget: float
    target: float


PROBLEMS = {
    "arm5": Problem(arm, 5, FidelityRange(40.0, 2.5, lambda h: (2.5 / h) ** 2), (40, 20, 10, 5), 40, 0.2813),
    "spring_mass4": Problem(
        springs, 4, FidelityRange(0.6, 0.01, lambda dt: 0.01 / dt), (0.6, 0.3, 0.1), 40, -0.995
    ),
}


class Simulated(ElementwiseProblem):
    def __init__(self, problem: Problem):
        super().__init__(n_var=problem.dim, xl=0.0, xu=1.0)
        self.problem, self.spent, self.solved, self.used = problem, 0.0, False, []

    def _evaluate(self, x, out, *args, fidelity, **kwargs):
        out["F"] = value = self.problem.simulate(x, fidelity)
        self.spent += self.problem.span.cost(fidelity)
        self.solved |= fidelity == self.problem.span.high and value <= self.problem.target
        self.used.append(fidelity)


def solve(name: str, cheap: float | None, seed: int) -> dict:
    """With `cheap`, that value and the top are the two levels; without, the whole range is open."""
    problem = PROBLEMS[name]
    span, simulated = problem.span, Simulated(problem)
    fidelities = span if cheap is None else {cheap: span.cost(cheap), span.high: 1.0}
    algorithm = MFAlgorithm(fidelities, budget=problem.budget, seed=seed).setup(simulated)
    while algorithm.has_next() and not simulated.solved:
        algorithm.next()
    cost = simulated.spent if simulated.solved else problem.budget
    return {"cost": cost, "solved": bool(simulated.solved), "used": simulated.used}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", help="a JSON Lines file, from which an interrupted benchmark resumes")
    args = parser.parse_args()
    cases = [(name, cheap) for name, problem in PROBLEMS.items() for cheap in (None, *problem.by_hand)]
    jobs = [
        {"name": name, "cheap": cheap, "seed": seed} for seed in range(args.seeds) for name, cheap in cases
    ]
    rows, table = run_jobs(solve, jobs, args.out, workers=args.workers), []
    for name, cheap in cases:
        runs = [row for row in rows if (row["name"], row["cheap"]) == (name, cheap)]
        fidelities = "the range" if cheap is None else f"{cheap} and {PROBLEMS[name].span.high}"
        solved = f"{sum(run['solved'] for run in runs)} of {len(runs)}"
        table.append([name, fidelities, float(np.median([run["cost"] for run in runs])), solved])
    print_table(["problem", "fidelities", "median cost", "solved"], table)


if __name__ == "__main__":
    main()

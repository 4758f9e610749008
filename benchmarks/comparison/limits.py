"""Designs with limits: the cost to solve them, and what limits add to the time of a suggestion.

A study has solved its problem once a top-level evaluation meets every limit exactly, within 0.3% of the
optimum. One that has not counts as its whole budget, 20 top-level evaluations and 5 for each variable.
"""

import argparse
import contextlib
import time
from collections.abc import Callable
from functools import cache
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import optuna
from scipy.optimize import NonlinearConstraint, minimize

from benchmarks.comparison import structures
from benchmarks.comparison.meter import Finished
from benchmarks.comparison.optimisers import MAX_EVALUATIONS, optuna_sampler
from benchmarks.runner import print_table, run_jobs

COSTS, TOLERANCE = (0.05, 1.0), 0.003


class Design(NamedTuple):
    """`best` is the top level's optimum, by SLSQP from five starts."""

    simulate: Callable[[np.ndarray, int], np.ndarray]
    dim: int
    resolutions: tuple[int, int]
    best: float


DESIGNS = {
    "column7": Design(structures.column, 7, (8, 96), 0.972054),
    "fin6": Design(structures.fin, 6, (6, 96), 0.564215),
    "lander6": Design(structures.lander, 6, (12, 400), 0.208827),
    "chimney8": Design(structures.chimney, 8, (6, 60), 35.9351),
}


class Meter:
    def __init__(self, design: Design):
        self.design, self.budget, self.spent, self.solved = design, 20 + 5 * design.dim, 0.0, False

    def __call__(self, u, level: int) -> np.ndarray:
        if self.spent + COSTS[level] > self.budget + 1e-9:
            raise Finished
        self.spent += COSTS[level]
        outputs = self.design.simulate(np.clip(u, 0, 1), self.design.resolutions[level])
        if level and (outputs[1:] <= 0).all() and outputs[0] <= (1 + TOLERANCE) * self.design.best:
            self.solved = True
            raise Finished
        return outputs


def _study(simulate, dim: int, seed: int, trials: int, **options) -> None:
    def objective(trial):
        value, *limits = simulate(
            [trial.suggest_float(f"u{i}", 0, 1) for i in range(dim)], trial.user_attrs["fidelity"]
        )
        for k, excess in enumerate(limits):
            trial.set_constraint(f"g{k}", float(excess))
        return value

    sampler = optuna_sampler("optuna_mf", seed, fidelities=dict(enumerate(COSTS)), **options)
    optuna.create_study(sampler=sampler).optimize(objective, trials)


def optuna_mf(meter: Meter, seed: int) -> None:
    _study(meter, meter.design.dim, seed, MAX_EVALUATIONS, budget=meter.budget)


def by_hand(meter: Meter, seed: int) -> None:
    """COBYQA on the cheap level and then on the top one, a little inside the limits, with restarts."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(0.4, 0.6, meter.design.dim)
    while True:
        for level, (first, last, calls) in enumerate([(0.2, 3e-3, 5 * meter.budget), (0.05, 1e-4, 1000)]):
            at = cache(lambda u, level=level: meter(u, level))
            u = minimize(
                lambda u, at=at: at(tuple(u))[0],
                u,
                method="COBYQA",
                bounds=[(0, 1)] * len(u),
                constraints=NonlinearConstraint(lambda u, at=at: at(tuple(u))[1:], -np.inf, -1e-4),
                options={"initial_tr_radius": first, "final_tr_radius": last, "maxfev": calls},
            ).x
        u = rng.random(len(u))


OPTIMISERS = {"optuna_mf": optuna_mf, "by_hand": by_hand}


def solve(optimiser: str, problem: str, seed: int) -> dict:
    meter = Meter(DESIGNS[problem])
    with contextlib.suppress(Finished):
        OPTIMISERS[optimiser](meter, seed)
    return {"cost": meter.spent if meter.solved else meter.budget, "solved": meter.solved}


def suggestions(limits: int, seed: int) -> dict:
    """The CPU time of each of 110 trials of a bowl in six variables, with curved limits at random."""
    normals, stamps = np.random.default_rng(seed).normal(size=(limits, 6)), []
    normals[:1] = 1.0

    def simulate(u, level):
        stamps.append(time.process_time())
        x = np.array(u) - 0.5 + 0.02 * (1 - level)
        return np.sum((x - 0.3) ** 2), *(normals @ x + np.sum(x**2) - 0.4)

    _study(simulate, 6, seed, 110)
    return {"ms": (1e3 * np.diff(stamps)).tolist()}


def report_costs(seeds: int) -> None:
    jobs = [
        {"optimiser": o, "problem": p, "seed": s} for s in range(seeds) for p in DESIGNS for o in OPTIMISERS
    ]
    rows = run_jobs(solve, jobs)

    def cell(optimiser, problem):
        own = [row for row in rows if row["optimiser"] == optimiser and problem in (row["problem"], "all")]
        cost, solved = geometric_mean(row["cost"] for row in own), sum(row["solved"] for row in own)
        return f"{cost:.1f} ({solved}/{len(own)})"

    print("Geometric mean cost to solve, in top-level evaluations (studies solved)\n")
    print_table(["problem", *OPTIMISERS], [[p, *(cell(o, p) for o in OPTIMISERS)] for p in [*DESIGNS, "all"]])


def report_times(seeds: int) -> None:
    counts, table = (0, 1, 50), []
    rows = run_jobs(suggestions, [{"limits": n, "seed": s} for s in range(seeds) for n in counts], workers=1)
    for count in counts:
        ms = np.array([row["ms"] for row in rows if row["limits"] == count])
        table.append(
            [count, *(f"{np.median(part):.0f} ({part.mean():.0f})" for part in (ms[:, 20:40], ms[:, 89:]))]
        )
    print("Median (mean) ms a suggestion\n")
    print_table(["limits", "at 30 trials", "at 100 trials"], table)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison.limits", description=__doc__)
    parser.add_argument("measure", nargs="?", choices=["cost", "time"], default="cost")
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    (report_costs if args.measure == "cost" else report_times)(args.seeds)


if __name__ == "__main__":
    main()

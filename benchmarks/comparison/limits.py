"""Designs with limits: the cost to solve them, the time of a suggestion, and where `tolerance=` stops.

A study has solved its problem once a top-level evaluation meets every limit exactly, within 0.3% of the
optimum. One that has not counts as its whole budget, 20 top-level evaluations and 5 for each variable.
The gradients of all outputs cost one more evaluation of their level, as from an adjoint.
"""

import argparse
import contextlib
import time
from collections.abc import Callable
from functools import cache, partial
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import optuna
from scipy.optimize import NonlinearConstraint, approx_fprime, minimize

import optuna_mf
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

    def _charge(self, level: int) -> None:
        if self.spent + COSTS[level] > self.budget + 1e-9:
            raise Finished
        self.spent += COSTS[level]

    def jacobian(self, u, level: int) -> np.ndarray:
        self._charge(level)
        return approx_fprime(np.clip(u, 0, 1), self.design.simulate, 1e-7, self.design.resolutions[level])

    def __call__(self, u, level: int) -> np.ndarray:
        self._charge(level)
        outputs = self.design.simulate(np.clip(u, 0, 1), self.design.resolutions[level])
        if level and (outputs[1:] <= 0).all() and outputs[0] <= (1 + TOLERANCE) * self.design.best:
            self.solved = True
            raise Finished
        return outputs


def _study(simulate, dim: int, trials: int, sampler, jacobian=None) -> None:
    names = [f"u{i}" for i in range(dim)]

    def objective(trial):
        u, level = [trial.suggest_float(name, 0, 1) for name in names], trial.user_attrs.get("fidelity", 1)
        rows = [dict(zip(names, row, strict=True)) for row in jacobian(u, level)] if jacobian else None
        value, *limits = simulate(u, level)
        for k, excess in enumerate(limits):
            trial.set_constraint(f"g{k}", float(excess))
        if rows:
            of_limits = {f"g{k}": row for k, row in enumerate(rows[1:])}
            optuna_mf.report(trial, gradient=rows[0], constraint_gradients=of_limits)
        return value

    optuna.create_study(sampler=sampler).optimize(objective, trials)


def _sampler(seed: int, budget: float | None = None, **options):
    return optuna_sampler("optuna_mf", seed, fidelities=dict(enumerate(COSTS)), budget=budget, **options)


def default(meter: Meter, seed: int) -> None:
    _study(meter, meter.design.dim, MAX_EVALUATIONS, _sampler(seed, meter.budget))


def with_gradients(meter: Meter, seed: int) -> None:
    _study(meter, meter.design.dim, MAX_EVALUATIONS, _sampler(seed, meter.budget / 2), meter.jacobian)


def gp_sampler(meter: Meter, seed: int) -> None:
    _study(meter, meter.design.dim, MAX_EVALUATIONS, optuna_sampler("GPSampler", seed))


def slsqp(meter: Meter, seed: int) -> None:
    """With gradients, on the cheap level and then on the top one, a little inside the limits."""
    u = np.random.default_rng(seed).uniform(0.4, 0.6, meter.design.dim)
    for level in (0, 1):
        at, slopes = (cache(partial(function, level=level)) for function in (meter, meter.jacobian))
        size = abs(at(tuple(u))[0])
        limits = {
            "type": "ineq",
            "fun": lambda u, at=at: -1e-4 - at(tuple(u))[1:],
            "jac": lambda u, slopes=slopes: -slopes(tuple(u))[1:],
        }
        u = minimize(
            lambda u, at=at, size=size: at(tuple(u))[0] / size,
            u,
            jac=lambda u, slopes=slopes, size=size: slopes(tuple(u))[0] / size,
            method="SLSQP",
            bounds=[(0, 1)] * len(u),
            constraints=limits,
            options={"ftol": 1e-8 if level else 1e-4},
        ).x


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


OPTIMISERS = {
    "optuna_mf": default,
    "by_hand": by_hand,
    "GPSampler": gp_sampler,
    "mf_gradients": with_gradients,
    "SLSQP": slsqp,
}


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

    _study(simulate, 6, 110, _sampler(seed))
    return {"ms": (1e3 * np.diff(stamps)).tolist()}


def stopped(problem: str, seed: int) -> dict:
    """What a study with `tolerance=` spends, and its answer's excess over the optimum, in tolerances."""
    design, spent, excess = DESIGNS[problem], [], [np.inf]

    def simulate(u, level):
        outputs = design.simulate(np.array(u), design.resolutions[level])
        spent.append(COSTS[level])
        if level and (outputs[1:] <= 0).all():
            excess.append((outputs[0] / design.best - 1) / TOLERANCE)
        return outputs

    budget = Meter(design).budget
    _study(simulate, design.dim, MAX_EVALUATIONS, _sampler(seed, budget, tolerance=TOLERANCE * design.best))
    return {"spent": sum(spent), "early": sum(spent) < budget - 1, "excess": min(excess)}


def report_stops(seeds: int) -> None:
    jobs = [{"problem": p, "seed": s} for s in range(seeds) for p in DESIGNS]
    rows, costs = run_jobs(stopped, jobs), run_jobs(solve, [job | {"optimiser": "optuna_mf"} for job in jobs])
    ratio = np.median([row["spent"] / solved["cost"] for row, solved in zip(rows, costs, strict=True)])
    early = [row["excess"] for row in rows if row["early"]]
    print(f"{len(early)} of {len(rows)} stop early, at a median of {ratio:.2f} times the cost to solve.")
    print("Their excess over the optimum, in tolerances:", np.sort(early).round(2))


def report_costs(solve: Callable[..., dict], optimisers: list[str], problems: list[str], seeds: int) -> None:
    jobs = [
        {"optimiser": o, "problem": p, "seed": s} for s in range(seeds) for p in problems for o in optimisers
    ]
    rows = run_jobs(solve, jobs)

    def cell(optimiser, problem):
        own = [row for row in rows if row["optimiser"] == optimiser and problem in (row["problem"], "all")]
        cost, solved = geometric_mean(row["cost"] for row in own), sum(row["solved"] for row in own)
        return f"{cost:.1f} ({solved}/{len(own)})"

    print("Geometric mean cost to solve, in top-level evaluations (studies solved)\n")
    print_table(
        ["problem", *optimisers], [[p, *(cell(o, p) for o in optimisers)] for p in [*problems, "all"]]
    )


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
    parser.add_argument("measure", nargs="?", choices=["cost", "time", "stop"], default="cost")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument(
        "--optimisers",
        nargs="+",
        choices=OPTIMISERS,
        default=[name for name in OPTIMISERS if name != "GPSampler"],
    )
    args = parser.parse_args()
    if args.measure == "cost":
        report_costs(solve, args.optimisers, list(DESIGNS), args.seeds)
    else:
        (report_times if args.measure == "time" else report_stops)(args.seeds)


if __name__ == "__main__":
    main()

"""How often the default's 95% band holds an unseen top-level value: python -m benchmarks.coverage

The model is the one that a user gets from `optuna_mf.surrogate`, in the middle of a search. Its data then
gather at an optimum, and the values to be covered are drawn from the whole box.
"""

import argparse
import functools

import numpy as np
import optuna

import optuna_mf
from benchmarks.comparison.problems import PROBLEMS as COMPARED
from benchmarks.comparison.problems import Problem
from benchmarks.runner import print_table, run_jobs

SHARES = (0.2, 0.5)  # of the budget
PROBES = 150


def goldstein_price(u, drift):
    """The logarithm of Goldstein and Price's function."""
    x, y = 4 * u - 2 + 0.15 * drift
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    second = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
    return np.log(first * second)


def kinked(u, drift):
    """A bowl with a crease, which the cheap level smooths over."""
    return np.hypot(u[0] + u[1] - 0.8, 0.3 * drift) + 2 * np.sum((u[1:] - 0.4) ** 2) + 0.2 * drift * u[2]


def resonance(u, drift):
    """The log amplitude of a damped oscillator, with a price on its damping and its mass."""
    stiffness, damping, mass, frequency = 0.5 + 1.5 * u
    detuning = stiffness - mass * frequency**2 * (1 - 0.15 * drift)
    return -np.log(np.hypot(detuning, 0.4 * damping * frequency)) + (damping - 1) ** 2 + mass**2 / 2


def dixon_price(u, drift):
    x = 3 * u - 1.5
    return (x[0] - 1) ** 2 + np.arange(2, len(x) + 1) @ ((2 - 0.4 * drift) * x[1:] ** 2 - x[:-1]) ** 2


def rippled(u, drift):
    """A bowl with oblique ripples, of which the cheap level has a half."""
    return np.sum((u - 0.6) ** 2) + 0.2 * (1 - drift / 2) * np.sin(5 * u[:-1] + 3 * u[1:]).sum()


def two_wells(u, drift):
    wells = [
        np.exp(-np.sum((u - centre - 0.06 * drift) ** 2) / width)
        for centre, width in ((0.25, 0.2), (0.8, 0.06))
    ]
    return -wells[0] - 1.4 * wells[1] + 0.2 * drift * u[0]


def three_humps(u, drift):
    x, y = 4 * u - 1.7
    return 2 * x**2 - 1.05 * x**4 + x**6 / 6 * (1 - 0.3 * drift) + x * y + y**2 + drift * y


def tank(u, drift):
    """The price of a tank's wall and of the heat that it loses, for each unit of its volume."""
    radius, height, lagging, wall = 0.4 + 1.6 * u
    area = radius * height + radius**2 * (1 - 0.5 * drift)
    return area * (wall + lagging + 3 / (lagging + 0.3 * wall)) / (radius**2 * height) + radius**2 + height


def zakharov(u, drift):
    x = 2 * u - 0.7
    tilt = np.arange(1, len(x) + 1) @ x / len(x) + 0.3 * drift
    return x @ x + tilt**2 + 0.1 * tilt**4


def saturating(u, drift):
    return np.tanh((3 - drift) * (u[:-1] - u[1:] ** 2)) @ np.cos(np.arange(len(u) - 1)) + np.sum(
        (u - 0.3) ** 2
    )


def _problem(function, dim):
    levels = tuple(functools.partial(function, drift=drift) for drift in (1, 0))
    return Problem(f"{function.__name__}{dim}", dim, levels, (0.1, 1), 20 + 5 * dim, np.nan, np.nan, "bands")


SEEN = list(map(_problem, (goldstein_price, kinked, resonance, dixon_price, rippled), (2, 3, 4, 5, 7)))
# These were written after the bands' rule was settled, and had no say in it.
UNSEEN = list(map(_problem, (three_humps, two_wells, tank, zakharov, saturating), (2, 3, 4, 5, 6)))
PROBLEMS = COMPARED | {problem.name: problem for problem in SEEN + UNSEEN}


@functools.cache
def unseen_values(problem):
    """Random designs and their top-level values, but for those at which the solver fails."""
    case = PROBLEMS[problem]
    probes = np.random.default_rng(0).random((1000 if case.group == "bands" else PROBES, case.dim))
    truth = np.array([case.levels[-1](u) for u in probes])
    return probes[np.isfinite(truth)], truth[np.isfinite(truth)]


def run(problem, seed):
    """At each share of the budget, the coverage, and the median half-width over the values' deviation."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    case, (probes, truth) = PROBLEMS[problem], unseen_values(problem)
    sampler = optuna_mf.MFSampler(dict(enumerate(case.costs)), budget=case.budget, seed=seed)
    study, spent, row = optuna.create_study(sampler=sampler), [], {"coverage": [], "width": []}

    def objective(trial):
        u = np.array([trial.suggest_float(f"x{k}", 0, 1) for k in range(case.dim)])
        return float(case.levels[trial.user_attrs["fidelity"]](u))

    def stop_at(share, study, trial):
        spent.append(case.costs[trial.user_attrs["fidelity"]])
        if sum(spent) >= share * case.budget:
            study.stop()

    for share in SHARES:
        study.optimize(objective, callbacks=[functools.partial(stop_at, share)])
        mean, deviation = optuna_mf.surrogate(study).predict(probes)
        row["coverage"].append(np.mean(np.abs(mean - truth) <= 1.96 * deviation))
        row["width"].append(1.96 * np.median(deviation) / truth.std())
    return row


def report(rows):
    def line(name, own):
        coverage, width = np.mean([r["coverage"] for r in own], 0), np.median([r["width"] for r in own], 0)
        return [name, *(f"{c:.1%}" for c in coverage), *(f"{w:.2g}" for w in width), len(own)]

    names = dict.fromkeys(row["problem"] for row in rows)
    lines = [line(name, [row for row in rows if row["problem"] == name]) for name in names]
    header = [f"{what} at {share:.0%}" for what in ("coverage", "half-width") for share in SHARES]
    print_table(["problem", *header, "seeds"], [*lines, line("**all**", rows)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS), metavar="NAME")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", help="JSON Lines file that keeps finished jobs, to resume from")
    parser.add_argument("--time-limit", type=float, help="seconds after which no new job starts")
    args = parser.parse_args()
    jobs = [{"problem": problem, "seed": seed} for seed in range(args.seeds) for problem in args.problems]
    report(run_jobs(run, jobs, args.out, workers=args.workers, time_limit=args.time_limit))


if __name__ == "__main__":
    main()

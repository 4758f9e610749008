"""How often the default's 95% band holds an unseen top-level value: python -m benchmarks.coverage

The model is the one that a user gets from `optuna_mf.surrogate`, in the middle of a search. Its data then
gather at an optimum, and the values to be covered are drawn from the whole box.
"""

import argparse
import functools

import numpy as np
import optuna

import optuna_mf
from benchmarks.comparison.problems import PROBLEMS
from benchmarks.runner import print_table, run_jobs

SHARES = (0.2, 0.5)  # of the budget
PROBES = 150


@functools.cache
def unseen_values(problem):
    """Random designs and their top-level values, but for those at which the solver fails."""
    case = PROBLEMS[problem]
    probes = np.random.default_rng(0).random((PROBES, case.dim))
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

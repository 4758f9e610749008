"""How good and how safe the answers to reliability problems are, by a million scenarios.

An answer is vouched for if it is called 95% feasible. It is broken if a limit does not hold, and unsafe if a
limit fails even with its tail half as wide again. Costs are in fine simulations. "form" needs openturns.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.reliability.problems import PROBLEMS
from benchmarks.reliability.runs import OPTIMISERS, run
from benchmarks.runner import print_table, run_jobs

HEADER = [
    "problem",
    "optimiser",
    "runs",
    "cost",
    "median gap",
    "worst",
    "vouched",
    "yet broken",
    "yet unsafe",
    "ms a trial",
]


def table_row(rows):
    gaps, vouched = np.abs([row["gap"] for row in rows]), [row for row in rows if row["vouched"]]
    return [
        len(rows),
        round(np.median([row["cost"] for row in rows])),
        f"{np.median(gaps):.1%}",
        f"{gaps.max():.1%}",
        len(vouched),
        sum(row["broken"] for row in vouched),
        sum(row["unsafe"] for row in vouched),
        round(np.median([row["ms"] for row in rows])) if "ms" in rows[0] else "",
    ]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reliability", description=__doc__)
    parser.add_argument("--optimisers", nargs="+", choices=OPTIMISERS, default=list(OPTIMISERS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--time-limit", type=float, help="wall seconds after which no run starts")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="JSON Lines file to append to, and to resume from")
    options = parser.parse_args()
    pairs = [
        {"problem": problem, "optimiser": optimiser}
        for problem in options.problems
        for optimiser in options.optimisers
        if optimiser != "form" or PROBLEMS[problem].limit
    ]
    jobs = [pair | {"seed": seed} for seed in range(options.seeds) for pair in pairs]
    rows = run_jobs(run, jobs, options.out, workers=options.workers, time_limit=options.time_limit)
    groups = [(pair, [row for row in rows if pair.items() <= row.items()]) for pair in pairs]
    print_table(HEADER, [[*pair.values(), *table_row(group)] for pair, group in groups if group])


if __name__ == "__main__":
    main()

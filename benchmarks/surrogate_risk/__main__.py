"""The true 0.95-superquantile of the design that each way returns, for what its simulations cost.

A coarse simulation costs 1 and a fine one 10. risk_objective gets five times the cost of the others.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.runner import print_table, read_rows, run_jobs
from benchmarks.surrogate_risk.optimisers import OPTIMISERS, solve
from benchmarks.surrogate_risk.problems import PROBLEMS

PEERS = Path(__file__).parent / "peers.jsonl"  # BoTorch's runs, and each problem's optimum


def table_row(rows, optimum):
    true = np.array([row["true"] for row in rows])
    excess = 100 * (true - optimum) / abs(optimum)
    cells = [len(rows), f"{np.median(true):.4f}", f"{np.median(excess):.2f}", f"{excess.max():.2f}"]
    if "value" in rows[0]:
        mistakes, sds = np.abs([row["value"] for row in rows] - true), np.array([row["sd"] for row in rows])
        cells += [f"{100 * np.median(mistakes) / abs(optimum):.2f}", int((mistakes <= 2 * sds).sum())]
    else:
        cells += ["", ""]
    return [*cells, f"{np.median([row['seconds'] for row in rows]):.1f}"]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.surrogate_risk", description=__doc__)
    parser.add_argument(
        "--optimisers", nargs="*", choices=OPTIMISERS, default=["surrogate", "risk_objective"]
    )
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--costs", type=int, nargs="+", default=[400])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--time-limit", type=float, help="wall seconds after which no run starts")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="JSON Lines file to append to, and to resume from")
    parser.add_argument("--show", type=Path, default=PEERS, help="earlier runs to show too")
    args = parser.parse_args()

    kept = [row for row in read_rows(args.show) if row["optimiser"] not in args.optimisers]
    known = {row["problem"] for row in kept if row["optimiser"] == "optimum"}
    jobs = [
        {"optimiser": "optimum", "problem": p, "cost": 0, "seed": 0} for p in args.problems if p not in known
    ]
    jobs += [
        {
            "optimiser": name,
            "problem": problem,
            "cost": cost * (5 if name == "risk_objective" else 1),
            "seed": seed,
        }
        for cost in args.costs
        for seed in range(args.seeds)
        for problem in args.problems
        for name in args.optimisers
    ]
    groups = {}
    for row in run_jobs(solve, jobs, args.out, workers=args.workers, time_limit=args.time_limit) + kept:
        groups.setdefault((row["problem"], row["optimiser"], row["cost"]), []).append(row)
    table = []
    for problem in args.problems:
        optimum = groups[problem, "optimum", 0][0]["true"]
        table.append([problem, "brute force", "", "", f"{optimum:.4f}", *[""] * 5])
        for key in sorted(key for key in groups if key[0] == problem and key[1] != "optimum"):
            table.append(["", *key[1:], *table_row(groups[key], optimum)])
    header = ["median true risk", "above optimum %", "worst %", "mistake in value %", "within 2 sd", "CPU s"]
    print_table(["problem", "way", "cost", "seeds", *header], table)


if __name__ == "__main__":
    main()

"""Cost to solve: what an optimiser spends until a top-level evaluation reaches the target.

The start design counts. Peers that are not named are shown from their kept results.
"""

import argparse
from functools import partial
from pathlib import Path

from benchmarks.comparison.optimisers import OPTIMISERS, solve
from benchmarks.comparison.problems import GROUPS, PROBLEMS
from benchmarks.comparison.report import plot_convergence, print_report
from benchmarks.runner import read_rows, run_jobs

PEERS = Path(__file__).parent / "results" / "peers.jsonl"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison", description=__doc__)
    parser.add_argument("optimisers", nargs="*", metavar="OPTIMISER", help=", ".join(OPTIMISERS))
    selection = parser.add_mutually_exclusive_group()
    selection.add_argument("--group", nargs="+", choices=GROUPS, default=GROUPS)
    selection.add_argument("--problems", nargs="+", choices=PROBLEMS, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--max-thinking", type=float, default=300, help="CPU seconds allowed to one run")
    parser.add_argument("--time-limit", type=float, help="wall seconds after which no run starts")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, help="JSON Lines file to append to, and to resume from")
    parser.add_argument("--show", type=Path, nargs="*", default=[PEERS], help="earlier runs to show too")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the convergence plots")
    args = parser.parse_args()
    if unknown := set(args.optimisers) - set(OPTIMISERS):
        parser.error(f"unknown optimiser {sorted(unknown)}: choose from {list(OPTIMISERS)}")
    if missing := [str(path) for path in args.show if not path.exists()]:
        parser.error(f"no such file: {missing}")

    problems = args.problems or [name for name, problem in PROBLEMS.items() if problem.group in args.group]
    jobs = [
        {"optimiser": optimiser, "problem": problem, "seed": seed}
        for seed in range(args.first_seed, args.first_seed + args.seeds)
        for problem in problems
        for optimiser in args.optimisers
    ]
    run = partial(solve, max_thinking=args.max_thinking)
    rows = run_jobs(run, jobs, args.out, workers=args.workers, time_limit=args.time_limit)
    for path in args.show:
        rows += [
            r for r in read_rows(path) if r["problem"] in problems and r["optimiser"] not in args.optimisers
        ]
    print_report(rows)
    if args.plot:
        plot_convergence(rows, args.plot)


if __name__ == "__main__":
    main()

"""Ellison et al. 2021: the synthetic case, two levels against one, or one run of the airfoil case."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.runner import print_table, run_jobs


def synthetic_case(args):
    from benchmarks.ellison2021.synthetic import solve

    jobs = [{"strategy": name, "seed": seed} for name in args.strategies for seed in range(args.seeds)]
    rows = run_jobs(solve, jobs, args.out, time_limit=args.time_limit)
    table = [["paper", "50 + 23", "most within 1", "", "", "", "", ""]]
    for name in args.strategies:
        if own := [row for row in rows if row["strategy"] == name]:
            column = {key: np.array([row[key] for row in own]) for key in own[0]}
            table.append(
                [
                    name,
                    " + ".join(f"{count:g}" for count in np.median(column["runs"], axis=0)),
                    f"{100 * np.median(column['distance']):.2f}",
                    f"{100 * column['distance'].max():.2f}",
                    f"{column['broad'].sum()}/{len(own)}",
                    f"{np.median(np.abs(column['error'])):.4f}",
                    f"{(np.abs(column['error']) <= 2 * column['sd']).sum()}/{len(own)}",
                    f"{np.median(column['seconds']):.1f}",
                ]
            )
    header = [
        "runs",
        "median distance %",
        "worst %",
        "broad peak",
        "error in value",
        "within 2 sd",
        "CPU s",
    ]
    print_table(["", *header], table)


def levels_case(args):
    from benchmarks.ellison2021.levels import PLANS, solve

    jobs = [{"plan": plan, "seed": seed} for seed in range(args.seeds) for plan in PLANS]
    rows, table = run_jobs(solve, jobs, args.out, time_limit=args.time_limit), []
    for plan in PLANS:
        volumes, errors = np.array([[r["hypervolume"], r["error"]] for r in rows if r["plan"] == plan]).T
        table.append(
            [plan, np.median(volumes), volumes.min(), volumes.max(), np.median(errors), len(volumes)]
        )
    print_table(["", "median hypervolume", "least", "most", "error in lift-to-drag", "seeds"], table)


def airfoil_case(args):
    from benchmarks.ellison2021.airfoil import solve

    (row,) = run_jobs(solve, [{"strategy": "ellison2021", "seed": 0}], args.out, workers=1)
    print(
        f"{row['runs'][0]} + {row['runs'][1]} runs in {row['seconds']:.0f} s "
        f"({row['processor']:.0f} s of CPU) and {row['megabytes']:.0f} MB."
    )
    print(
        f"{row['front']} designs on the front. Checks inside the band: "
        f"lift-to-drag {row['inside'][0]:.1%}, thickness {row['inside'][1]:.1%}, "
        f"both {row['both']:.1%} (paper: all).\n"
    )
    table = []
    for a, b, sd_a, sd_b, true_a, true_b, in_a, in_b in row["designs"]:
        ratio = f"{-a:.1f} ± {sd_a:.1f}", f"{-true_a:.1f}", f"{in_a:.0%}"
        table.append([*ratio, f"{b:.4f} ± {sd_b:.4f}", f"{true_b:.4f}", f"{in_b:.0%}"])
    print_table(["lift-to-drag", "measured", "inside", "thickness", "measured", "inside"], table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ellison2021", description=__doc__)
    parser.add_argument("case", nargs="?", choices=["synthetic", "levels", "airfoil"], default="synthetic")
    parser.add_argument("--strategies", nargs="+", default=["ellison2021", "default"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--time-limit", type=float, help="wall seconds after which no run starts")
    parser.add_argument("--out", type=Path, help="JSON Lines file to append to, and to resume from")
    args = parser.parse_args()
    {"synthetic": synthetic_case, "levels": levels_case, "airfoil": airfoil_case}[args.case](args)

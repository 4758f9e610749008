"""The modified Branin cases of Garland et al. (2020): python -m benchmarks.garland2020"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.garland2020 import runs
from benchmarks.garland2020.problems import CHEAP_LEVELS
from benchmarks.runner import print_table, run_jobs

PAPER_ERRORS = {"kriging": 313.07, "markovian": 0.98, "symmetric": 0.04, "default": ""}


def errors(run, options):
    rows = run(runs.squared_errors, [{"seed": seed} for seed in range(options.seeds)])
    print(f"Mean squared error from 14 top-level and 64 cheap points, {len(rows)} seeds.\n")
    lines = []
    for model, paper in PAPER_ERRORS.items():
        found, alone = np.array([[row[model], row["kriging"]] for row in rows]).T
        lines.append([model, paper, np.median(found), found.mean(), found.max(), (alone / found).min()])
    print_table(["model", "paper", "median", "mean", "worst", "least gain on kriging"], lines)


def costs(run, options):
    jobs = [
        {"case": case, "method": method, "seed": seed}
        for seed in range(options.seeds)
        for method in options.methods
        for case in (CHEAP_LEVELS if "fidelities" in runs.sampler_options(method) else [None])
    ]
    rows = run(runs.cost_to_solve, jobs)
    print(f"Cost to come within {runs.TOLERANCE} of the minimum, start included: median (worst), seeds.\n")

    def cell(method, case):
        found = [row["cost"] for row in rows if row["method"] == method and row["case"] in (case, None)]
        return f"{np.median(found):.1f} ({max(found):.1f}), {len(found)}" if found else "not run"

    lines = [[method, *(cell(method, case) for case in CHEAP_LEVELS)] for method in options.methods]
    print_table(["method", *CHEAP_LEVELS], lines)


def sources(run, options):
    rows = run(runs.useless_share, [{"seed": seed} for seed in range(options.seeds)])
    print(
        f"The default's shares of the spending after the start design, and its regret, {len(rows)} seeds.\n"
    )
    columns = {name: [row[name] for row in rows] for name in ("useless", "useful", "target", "regret")}
    lines = [[name, np.median(found), np.mean(found), max(found)] for name, found in columns.items()]
    print_table(["", "median", "mean", "largest"], lines)


def main():
    tables = {"errors": errors, "costs": costs, "sources": sources}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--methods", nargs="+", choices=runs.METHODS, default=runs.METHODS)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--out", type=Path, help="a folder that keeps finished runs, to resume from")
    parser.add_argument("--time-limit", type=float, help="seconds a table after which no new run starts")
    options = parser.parse_args()
    for name in options.tables:
        out = options.out and options.out / f"{name}.jsonl"
        tables[name](partial(run_jobs, out=out, time_limit=options.time_limit), options)


if __name__ == "__main__":
    main()

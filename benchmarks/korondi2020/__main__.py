"""Tables 2, 4 and 6 of Korondi et al. (2020): python -m benchmarks.korondi2020"""

import argparse

import moocore
import numpy as np

from benchmarks.korondi2020.problems import CASES, nominal_front, risk_front
from benchmarks.korondi2020.runs import STOCK, optimise, surrogate_error
from benchmarks.runner import print_table, run_jobs

RECIPE, DEFAULT = "korondi2020", "default"
BUDGETS = {"TU": {RECIPE: 2000, DEFAULT: 1000}, "TMU": {RECIPE: 6000, DEFAULT: 6000}}

PAPER_RUNS = {
    "TU0": ", runs 200 + 0",
    "TU1": ", runs 126 + 711",
    "TU2": ", runs 138 + 124",
    "TU3": ", runs 60 + 150",
}


def measure(table, options):
    """The rows of a table's cases, seed by seed, so that a time limit cuts all cases alike."""
    strategies = options.strategies + list(STOCK) * (table == "TD")
    jobs = [
        {"case": case, "strategy": strategy, "seed": seed}
        | ({"budget": round(options.share * BUDGETS[table][strategy])} if table in BUDGETS else {})
        for seed in range(options.seeds)
        for case in cases_of(table)
        for strategy in strategies
    ]
    function = surrogate_error if table == "TD" else optimise
    return run_jobs(
        function, jobs, options.out, workers=options.workers, time_limit=options.time_limit
    ), strategies


def cases_of(table):
    return [case for case in CASES if case[:-1] == table]


def summary(rows):
    if not rows:
        return "not run"
    scores = [row["score"] for row in rows]
    text = f"{np.mean(scores):.4f} (median {np.median(scores):.4f}, worst {max(scores):.4f})"
    if any(row.get("outliers") for row in rows):
        clean = [row["score"] for row in rows if not row["outliers"]]
        text += f", at most {max(clean, default=np.nan):.4f} in the {len(clean)} draws without an outlier"
    if "gap" in rows[0]:
        text += f", gap {np.mean([row['gap'] for row in rows]):.3f}"
    if "high" in rows[0]:
        text += ", runs {:.0f} + {:.0f}".format(*np.mean([[row["high"], row["low"]] for row in rows], axis=0))
        text += f", {sum(not row['low after the start'] for row in rows)} with no cheap run after the start"
        text += f", budget {rows[0]['budget']}"
    return f"{text}, {len(rows)} seeds"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=["TD", "TU", "TMU"], default=["TD", "TU", "TMU"])
    parser.add_argument("--strategies", nargs="+", choices=[RECIPE, DEFAULT], default=[RECIPE, DEFAULT])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument(
        "--share", type=float, default=1, help="of the budgets of TU and TMU, for shorter runs"
    )
    parser.add_argument("--out", help="a JSON Lines file that keeps finished runs, to resume from")
    parser.add_argument("--time-limit", type=float, help="seconds a table after which no new run starts")
    options = parser.parse_args()
    titles = {
        "TD": "Table 2: mean absolute error",
        "TU": "Table 4: true superquantile of the returned design",
        "TMU": "Table 6: IGD from the quarter circle. The true front of the "
        f"risks scores {moocore.igd(risk_front(), nominal_front()):.4f}, and the gap is the IGD from it",
    }
    for table in options.tables:
        rows, strategies = measure(table, options)
        print(f"{titles[table]}.\n")
        lines = [
            [case, f"{CASES[case].paper}{PAPER_RUNS.get(case, '')}"]
            + [summary([r for r in rows if (r["case"], r["strategy"]) == (case, s)]) for s in strategies]
            for case in cases_of(table)
        ]
        print_table(["case", "paper", *strategies], lines)


if __name__ == "__main__":
    main()

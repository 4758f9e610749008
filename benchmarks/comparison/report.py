"""Tables and convergence plots of the cost to solve."""

from collections import Counter, defaultdict
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.comparison.optimisers import OPTIMISERS
from benchmarks.comparison.problems import GROUPS, PROBLEMS
from benchmarks.runner import print_table

PLOTTED = {
    "optuna_mf": {"label": "mfopt", "color": "C0", "linewidth": 3},
    "mfopt_single": {"label": "mfopt, top level alone", "color": "C0", "linestyle": ":"},
    "by_hand": {"label": "COBYQA by hand", "color": "C1"},
    "GPSampler": {"label": "Optuna's GPSampler", "color": "C2"},
}


def median_cost(runs: list[dict]) -> tuple[float, float]:
    """Lower and upper bound of the median cost to solve. An unsolved run counts as the whole budget.

    The two differ only through runs that ran out of time: such a run would have ended somewhere
    between what it had spent and the budget.
    """

    def median(ended_at_cost):
        costs = [r["cost"] if r["outcome"] in ended_at_cost else PROBLEMS[r["problem"]].budget for r in runs]
        return float(np.median(costs))

    return median({"solved", "time"}), median({"solved"})


def print_report(rows: list[dict]) -> None:
    runs, problems, optimisers = _index(rows)
    table = []
    for group in GROUPS:
        names = [name for name in problems if PROBLEMS[name].group == group]
        table += [[name, *(_cell(runs[name, o]) for o in optimisers)] for name in names]
        if names:
            means = [_summary([runs[name, o] for name in names]) for o in optimisers]
            table.append([f"**{group}**, geometric mean", *means])
    thinking = [_thinking([row for row in rows if row["optimiser"] == o]) for o in optimisers]
    table.append(["thinking, ms an evaluation", *thinking])
    print("Median cost to solve, in top-level evaluations (studies solved)\n")
    print_table(["problem", *optimisers], table)


def plot_convergence(rows: list[dict], path: Path) -> None:
    """The share of runs that have reached their target, against the cost spent."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, held_out in zip(figure.subplots(1, 2, sharey=True), (True, False), strict=True):
        runs, problems, _ = _index(
            [r for r in rows if (PROBLEMS[r["problem"]].group == "held_out") == held_out]
        )
        costs = np.geomspace(1, max(problem.budget for problem in PROBLEMS.values()), 300)
        for optimiser, style in PLOTTED.items():
            if problems and all(runs[name, optimiser] for name in problems):
                shares = [_share_solved(runs[name, optimiser], costs) for name in problems]
                axes.step(costs, 100 * np.mean(shares, axis=0), where="post", **style)
        title = f"{len(problems)} problems {'never ' if held_out else ''}tuned on"
        axes.set(title=title, xlabel="cost, in top-level evaluations", xscale="log", ylim=(0, 101))
        axes.set_xticks([1, 2, 5, 10, 20, 40, 80], labels=["1", "2", "5", "10", "20", "40", "80"])
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("studies solved, %")
    figure.axes[0].legend(loc="upper left")
    figure.savefig(path, dpi=100)


def _index(rows):
    runs = defaultdict(list)
    for row in rows:
        runs[row["problem"], row["optimiser"]].append(row)
    problems = [name for name in PROBLEMS if any(name == key[0] for key in runs)]
    return runs, problems, [name for name in OPTIMISERS if any(name == key[1] for key in runs)]


def _share_solved(runs, costs):
    return np.mean([(run["outcome"] == "solved") & (costs >= run["cost"]) for run in runs], axis=0)


def _cell(runs):
    if not runs:
        return "not run"
    low, high = median_cost(runs)
    outcomes = Counter(run["outcome"] for run in runs)
    notes = [f"{outcomes['solved']}/{len(runs)}"]
    for outcome, words in (("time", "out of time"), ("crash", "crashed")):
        if outcomes[outcome]:
            notes.append(f"{outcomes[outcome]} {words}")
    return f"{'' if low == high else '>'}{low:.1f} ({', '.join(notes)})"


def _summary(runs_by_problem):
    if not all(runs_by_problem):
        return ""
    low, high = zip(*map(median_cost, runs_by_problem), strict=True)
    if low != high:
        return ""
    solved = np.mean([run["outcome"] == "solved" for runs in runs_by_problem for run in runs])
    return f"**{geometric_mean(low):.1f}** ({solved:.0%})"


def _thinking(runs):
    evaluations = sum(sum(run["counts"]) for run in runs)
    return f"{1e3 * sum(run['thinking'] for run in runs) / evaluations:.0f}" if evaluations else ""

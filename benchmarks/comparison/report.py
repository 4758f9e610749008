"""Tables and convergence plots of the cost to solve."""

from collections import Counter, defaultdict
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.comparison.optimisers import OPTIMISERS
from benchmarks.comparison.problems import GROUPS, PROBLEMS
from benchmarks.runner import print_table

ENDED_EARLY = ("time", "cut")


def median_cost(runs: list[dict]) -> tuple[float, float]:
    """Lower and upper bound of the median cost to solve. An unsolved run counts as the whole budget.

    The two differ only through runs that were ended early: such a run would have ended somewhere
    between what it had spent and the budget.
    """

    def median(ended_at_cost):
        costs = [r["cost"] if r["outcome"] in ended_at_cost else PROBLEMS[r["problem"]].budget for r in runs]
        return float(np.median(costs))

    return median({"solved", *ENDED_EARLY}), median({"solved"})


def median_costs(rows: list[dict], optimiser: str) -> dict[str, float]:
    """An optimiser's median cost on each problem that it has run."""
    runs, problems, _ = _index(rows)
    return {name: median_cost(runs[name, optimiser])[1] for name in problems if runs[name, optimiser]}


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
    print("Median cost to solve, in top-level evaluations (runs solved)\n")
    print_table(["problem", *optimisers], table)


def plot_convergence(rows: list[dict], path: Path) -> None:
    """Median and quartiles of the best top-level value so far, floored at the target."""
    from matplotlib.figure import Figure

    runs, problems, optimisers = _index(rows)
    columns = min(4, len(problems) + 1)
    lines = len(problems) // columns + 1  # One panel is left for the legend.
    figure = Figure(figsize=(3.2 * columns, 2.4 * lines), layout="constrained")
    handles = {}
    for panel, name in enumerate(problems, start=1):
        problem, axes = PROBLEMS[name], figure.add_subplot(lines, columns, panel)
        for optimiser in optimisers:
            mine = runs[name, optimiser]
            if not mine:
                continue
            # A curve ends where its first run was ended early: nothing is known beyond.
            ends = [run["cost"] for run in mine if run["outcome"] in ENDED_EARLY]
            end = min(ends, default=problem.budget)
            costs = np.linspace(0, end, 400)
            regrets = np.maximum([_regret_at(run, costs) for run in mine], problem.tolerance)
            low, median, high = np.quantile(regrets, [0.25, 0.5, 0.75], axis=0, method="nearest")
            colour = f"C{list(OPTIMISERS).index(optimiser)}"
            (handles[optimiser],) = axes.step(costs, median, where="post", color=colour)
            axes.fill_between(costs, low, high, step="post", color=colour, alpha=0.12, linewidth=0)
        axes.axhline(problem.tolerance, color="black", linestyle=":", linewidth=1)
        axes.set(title=f"{name} ({problem.group})", xlabel="cost", ylabel="regret", yscale="log")
        axes.set_xlim(0, problem.budget)
        axes.tick_params(which="minor", labelleft=False)
    legend = figure.add_subplot(lines, columns, len(problems) + 1)
    legend.set_axis_off()
    legend.legend(handles.values(), handles.keys(), loc="center", title="dotted: target")
    figure.savefig(path, dpi=90)


def _index(rows):
    runs = defaultdict(list)
    for row in rows:
        runs[row["problem"], row["optimiser"]].append(row)
    problems = [name for name in PROBLEMS if any(name == key[0] for key in runs)]
    return runs, problems, [name for name in OPTIMISERS if any(name == key[1] for key in runs)]


def _regret_at(run, costs):
    regrets = np.array([np.inf, *(regret for _, regret in run["trace"])])
    return regrets[np.searchsorted([cost for cost, _ in run["trace"]], costs, side="right")]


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

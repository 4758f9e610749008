"""Several objectives, and constraints: the plugins at cost 20, GPSampler at 40, NSGA-II or GA at 200.

The score is the hypervolume, or the best value, of all feasible top-level evaluations so far.
Peers that are not named are shown from their kept results.
"""

import argparse
import contextlib
from pathlib import Path

import numpy as np

from benchmarks.comparison.meter import Finished
from benchmarks.comparison.optimisers import MAX_EVALUATIONS, optuna_sampler
from benchmarks.comparison.tradeoff_problems import COSTS, TRADEOFFS, Tradeoff
from benchmarks.runner import print_table, read_rows, run_jobs

KEPT = Path(__file__).parent / "results" / "tradeoff_peers.jsonl"
PEER_BUDGETS = {"GPSampler": 40, "genetic": 200}
OURS = ("optuna_mf", "pymoo_mf")
POPULATION = 20  # pymoo's default of 100 would leave the genetic peers two generations.


class Ledger:
    """Evaluates a problem within a budget, and notes the cost and the loss at each improvement."""

    def __init__(self, problem: Tradeoff, budget: float):
        self.problem, self.budget = problem, budget
        self.spent = 0.0
        self.trace: list[tuple[float, float]] = []
        self._outputs: list[np.ndarray] = []

    def evaluate(self, u, level: int = 1) -> list[np.ndarray]:
        """The objectives and the constraints."""
        if self.spent + COSTS[level] > self.budget + 1e-9:
            raise Finished
        self.spent += COSTS[level]
        outputs = self.problem.levels[level](np.array(u, dtype=float))
        if level == 1:
            self._outputs.append(outputs)
            loss = float(f"{self.problem.loss(np.array(self._outputs)):.8g}")
            if loss < final_loss(self.trace):
                self.trace.append((round(self.spent, 3), loss))
        return np.split(outputs, [self.problem.n_objectives])


def final_loss(trace) -> float:
    return trace[-1][1] if trace else np.inf


def cost_to_reach(trace, loss: float) -> float:
    return next((cost for cost, reached in trace if reached <= loss), np.inf)


def _run_optuna(name: str, ledger: Ledger, seed: int) -> None:
    import optuna

    problem = ledger.problem

    def objective(trial):
        u = [trial.suggest_float(f"u{i}", 0, 1) for i in range(problem.dim)]
        objectives, constraints = ledger.evaluate(u, trial.user_attrs["fidelity"] if name in OURS else 1)
        for i, value in enumerate(constraints):
            trial.set_constraint(f"g{i}", float(value))
        return objectives.tolist()

    sampler = optuna_sampler(name, seed, fidelities=dict(enumerate(COSTS)), budget=ledger.budget)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * problem.n_objectives)
    study.optimize(objective, MAX_EVALUATIONS)


def _run_pymoo(name: str, ledger: Ledger, seed: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Simulator(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], constraints = ledger.evaluate(x, kwargs["fidelity"] if name in OURS else 1)
            if len(constraints):
                out["G"] = constraints

    p = ledger.problem
    simulator = Simulator(n_var=p.dim, n_obj=p.n_objectives, n_ieq_constr=p.n_constraints, xl=0.0, xu=1.0)
    if name in OURS:
        from pymoo_mf import MFAlgorithm

        minimize(simulator, MFAlgorithm(fidelities=dict(enumerate(COSTS)), budget=ledger.budget), seed=seed)
    else:
        algorithm = (NSGA2 if p.n_objectives > 1 else GA)(pop_size=POPULATION)
        minimize(simulator, algorithm, ("n_eval", ledger.budget), seed=seed)


DRIVERS = {"optuna_mf": _run_optuna, "pymoo_mf": _run_pymoo, "GPSampler": _run_optuna, "genetic": _run_pymoo}


def run(optimiser: str, problem: str, seed: int, budget: float) -> dict:
    ledger = Ledger(TRADEOFFS[problem], budget)
    with contextlib.suppress(Finished):
        DRIVERS[optimiser](optimiser, ledger, seed)
    return {"trace": ledger.trace}


def print_report(rows: list[dict], problems: list[str]) -> None:
    budgets = {row["optimiser"]: row["budget"] for row in rows}
    peers, ours = ([name for name in names if name in budgets] for names in (PEER_BUDGETS, OURS))
    header = ["problem", "score", *(f"{name} at {budgets[name]:g}" for name in peers)]
    for name in ours:
        header += [f"{name} at {budgets[name]:g}", *(f"cost to match {peer}" for peer in peers)]
    table = []
    for problem in problems:
        score, sign = ("hypervolume", -1) if TRADEOFFS[problem].reference else ("best value", 1)
        traces = {
            name: [row["trace"] for row in rows if (row["problem"], row["optimiser"]) == (problem, name)]
            for name in budgets
        }
        if not all(traces.values()):
            continue  # Cut short by the time limit.
        medians = {name: np.median([final_loss(trace) for trace in traces[name]]) for name in traces}
        line = [problem, score, *(f"{sign * medians[peer]:.7g}" for peer in peers)]
        for name in ours:
            line.append(f"{sign * medians[name]:.7g}")
            for peer in peers:
                costs = np.array([cost_to_reach(trace, medians[peer]) for trace in traces[name]])
                median = f"{np.median(costs):.1f}" if np.isfinite(np.median(costs)) else f">{budgets[name]:g}"
                line.append(f"{median} ({np.isfinite(costs).sum()}/{len(costs)})")
        table.append(line)
    print("Medians over the seeds (runs that match). genetic: pymoo's NSGA-II, or GA for one objective.\n")
    print_table(header, table)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison.tradeoffs", description=__doc__)
    parser.add_argument("optimisers", nargs="*", default=["optuna_mf"], help=", ".join(DRIVERS))
    parser.add_argument("--problems", nargs="+", choices=TRADEOFFS, default=list(TRADEOFFS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--budget", type=float, default=20.0, help="the plugins' budget")
    parser.add_argument("--time-limit", type=float, help="wall seconds after which no run starts")
    parser.add_argument("--out", type=Path, help="JSON Lines file to append to, and to resume from")
    args = parser.parse_args()
    if unknown := set(args.optimisers) - set(DRIVERS):
        parser.error(f"unknown optimiser {sorted(unknown)}: choose from {list(DRIVERS)}")
    jobs = [
        {"optimiser": name, "problem": problem, "seed": seed, "budget": PEER_BUDGETS.get(name, args.budget)}
        for seed in range(args.seeds)
        for problem in args.problems
        for name in args.optimisers
    ]
    rows = run_jobs(run, jobs, args.out, time_limit=args.time_limit)
    print_report(
        rows + [row for row in read_rows(KEPT) if row["optimiser"] not in args.optimisers], args.problems
    )


if __name__ == "__main__":
    main()

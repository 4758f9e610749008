"""What four workers gain, and what random crashes cost, on the core comparison problems.

    python -m benchmarks.cluster               # ask and tell on a simulated clock, where thinking is free
    python -m benchmarks.cluster --sleep 10    # real threads; a top-level run sleeps for 10 s

A run lasts as long as it costs. Times and costs are in top-level runs, until the first top-level result
that reaches the problem's target. A run that never gets there counts with the end of its budget.
"""

import argparse
import heapq
import itertools
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from statistics import geometric_mean

import numpy as np
import optuna
from pymoo.core.problem import Problem

from benchmarks.comparison.problems import PROBLEMS
from benchmarks.runner import print_table, run_jobs
from optuna_mf import BudgetSpent, MFSampler
from pymoo_mf import MFAlgorithm

NAMES = [name for name, problem in PROBLEMS.items() if problem.group == "core"]
CASES = {"one worker": (1, 0.0), "four workers": (4, 0.0), "15% crashes": (1, 0.15)}


class Simulator:
    """A problem's levels, which crash at random, with accounts kept outside the optimiser."""

    def __init__(self, name, crashes, seed):
        self.problem, self._crashes, self._rng = PROBLEMS[name], crashes, np.random.default_rng([seed, 7])
        self.options = {"fidelities": dict(enumerate(self.problem.costs)), "budget": self.problem.budget}
        self.spent, self.solved = 0.0, False

    def finish(self, x, level):
        self.spent += self.problem.costs[level]
        if self._rng.random() < self._crashes:
            return np.nan
        value = float(self.problem.levels[level](np.array(x)))
        self.solved |= level == len(self.problem.costs) - 1 and value <= self.problem.target
        return value


class OptunaHost:
    """`ask` gives a design, a level and the function that tells its value; None when the budget is spent."""

    def __init__(self, dim, **options):
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._dim, self._study = dim, optuna.create_study(sampler=MFSampler(**options))

    def ask(self):
        trial = self._study.ask()

        def tell(value):
            failed = {"state": optuna.trial.TrialState.FAIL}
            self._study.tell(trial, **(failed if np.isnan(value) else {"values": value}))

        try:
            x = [trial.suggest_float(f"x{k}", 0, 1) for k in range(self._dim)]
        except BudgetSpent:
            return None
        return x, trial.user_attrs["fidelity"], tell


class PymooHost:
    def __init__(self, dim, **options):
        self._algorithm = MFAlgorithm(**options).setup(Problem(n_var=dim, xl=0.0, xu=1.0))

    def ask(self):
        for one in self._algorithm.ask():
            return (
                one.X,
                one.get("fidelity"),
                lambda value, one=one: self._algorithm.tell(one.set("F", [value])),
            )
        return None


HOSTS = {"optuna": OptunaHost, "pymoo": PymooHost}


def on_a_simulated_clock(host, simulator, workers):
    now, running, order = 0.0, [], itertools.count()
    while not simulator.solved:
        while len(running) < workers and (job := host.ask()) is not None:
            heapq.heappush(running, (now + simulator.problem.costs[job[1]], next(order), job))
        if not running:
            break
        now, _, (x, level, tell) = heapq.heappop(running)
        tell(simulator.finish(x, level))
    return now


def in_sleeping_threads(host, simulator, workers, sleep):
    running, start = {}, None
    with ThreadPoolExecutor(workers) as pool:
        while not simulator.solved:
            while len(running) < workers and (job := host.ask()) is not None:
                start = start or time.monotonic()  # after the imports of the first proposal
                running[pool.submit(time.sleep, sleep * simulator.problem.costs[job[1]])] = job
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                x, level, tell = running.pop(future)
                tell(simulator.finish(x, level))
        return (time.monotonic() - start) / sleep


def run(host, problem, case, seed, sleep):
    workers, crashes = CASES[case]
    simulator = Simulator(problem, crashes, seed)
    optimiser = HOSTS[host](simulator.problem.dim, seed=seed, **simulator.options)
    if sleep:
        duration = in_sleeping_threads(optimiser, simulator, workers, sleep)
    else:
        duration = on_a_simulated_clock(optimiser, simulator, workers)
    return {"time": duration, "cost": simulator.spent, "solved": bool(simulator.solved)}


def report(rows):
    def line(host, problem):
        chosen = [row for row in rows if row["host"] == host and problem in (row["problem"], "all")]
        one, four, crashing = (
            geometric_mean([row["time"] for row in chosen if row["case"] == case] or [np.nan])
            for case in CASES
        )
        solved = f"{sum(row['solved'] for row in chosen)}/{len(chosen)}"
        crashes = ("", "") if np.isnan(crashing) else (crashing, f"{crashing / one - 1:+.0%}")
        return host, problem, one, four, one / four, *crashes, solved

    hosts, problems = (list(dict.fromkeys(row[key] for row in rows)) for key in ("host", "problem"))
    header = ["host", "problem", "one worker", "four workers", "sooner by", "15% crashes", "rise", "solved"]
    print_table(header, [line(host, problem) for host in hosts for problem in [*problems, "all"]])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hosts", nargs="+", choices=HOSTS, default=list(HOSTS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=NAMES)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--sleep", type=float, default=0.0, help="seconds of a top-level run")
    parser.add_argument("--processes", type=int, default=2, help="runs at a time")
    parser.add_argument("--out", help="a JSON Lines file, from which an interrupted benchmark goes on")
    parser.add_argument("--time-limit", type=float, help="seconds after which no run starts")
    args = parser.parse_args()
    jobs = [
        {"host": host, "problem": problem, "case": case, "seed": seed, "sleep": args.sleep}
        for seed in range(args.seeds)
        for host in args.hosts
        for problem in args.problems
        for case in CASES
        if not (args.sleep and CASES[case][1])
    ]
    report(run_jobs(run, jobs, args.out, workers=args.processes, time_limit=args.time_limit))


if __name__ == "__main__":
    main()

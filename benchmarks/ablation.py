"""What each heuristic of the default earns: python -m benchmarks.ablation

A variant replaces a few private names for the length of a job, so the product needs no switch. Each is
compared with the default on the same problems and seeds.
"""

import argparse
import contextlib
import pkgutil
import time
from unittest import mock

import numpy as np
from scipy.stats import qmc

from benchmarks import ficini2021
from benchmarks.comparison.optimisers import solve
from benchmarks.comparison.problems import PROBLEMS
from benchmarks.coverage import unseen_values
from benchmarks.ficini2021_problems import FIDELITIES
from benchmarks.ficini2021_problems import PROBLEMS as NOISY
from benchmarks.runner import print_table, run_jobs
from mfopt import MFKriging

DEFAULT = "default"
_START = "mfopt._parts.start.lean"
_SEARCH = "mfopt._engine.search"
_KRIGING = "mfopt._surrogates.kriging"


def returning(value):
    """A replacement for a function, which always gives `value`."""
    return lambda original: lambda *args, **named: value


def keeping(wanted):
    """A replacement for a function that gives several items, which gives only those that are `wanted`."""
    return lambda original: lambda *args, **named: list(filter(wanted, original(*args, **named)))


# For each variant, the names to replace. Each has a function from the original object to its replacement.
VARIANTS = {
    DEFAULT: {},
    "no ridge": {f"{_KRIGING}.selection._shaped": keeping(lambda one: "ridged" not in one.kernel)},
    "no additive kernel": {f"{_KRIGING}.selection._shaped": keeping(lambda one: one.kernel != "additive")},
    "no noise ramp": {f"{_KRIGING}.selection._ramped": returning(None)},
    "no tilted coupling": {
        f"{_KRIGING}.level.LevelModel.other_couplings": keeping(lambda one: one.coupling.name != "TILTED")
    },
    "no joint tuning": {f"{_KRIGING}.autoregressive.worth_tuning_jointly": returning(False)},
    "no region": {f"{_SEARCH}._is_refined": returning(False)},
    "no sweep": {f"{_SEARCH}._sweep": returning(None)},
    "no greedy step": {f"{_SEARCH}._is_creeping": returning(False)},
    "no descent": {f"{_START}.LeanStart.descends": returning(False)},
    "no third start point": {f"{_START}._promoted": lambda original: lambda *args: original(*args)[:1]},
    "no hypercube cap": {f"{_START}._MOST_CHEAP_COST": lambda original: np.inf},
    "no noise coverage": {f"{_SEARCH}.noise_coverage": returning(())},
    "no knowledge gradient": {"mfopt._parts.acquisition.knowledge.is_its_turn": returning(False)},
}


def model_quality(problem, seed):
    """The error and the coverage of one fit to Latin hypercubes, which no search has had a say in."""
    rng = np.random.default_rng(seed)
    if problem in NOISY:
        case = NOISY[problem]
        dim, counts = case.dim, [40 * case.dim, 12 * case.dim]

        def scaled(u):
            return case.low + (case.high - case.low) * u

        levels = [lambda u, level=level: case.simulate(scaled(u), level, rng) for level in FIDELITIES[2]]
        probes = rng.random((300, dim))
        truth = case.truth(scaled(probes))
    else:
        dim, levels = PROBLEMS[problem].dim, PROBLEMS[problem].levels
        counts = np.geomspace(min(8 * dim + 8, 90), min(2 * dim + 4, 30), len(levels)).round().astype(int)
        probes, truth = unseen_values(problem)
    xs = [qmc.LatinHypercube(dim, seed=rng).random(count) for count in counts]
    ys = [[level(u) for u in x] for level, x in zip(levels, xs, strict=True)]
    started = time.process_time()
    model = MFKriging().fit(xs, ys)
    seconds = time.process_time() - started
    mean, deviation = model.predict(probes)
    return {
        # Errors below a hundredth of the spread are all as good as none.
        "error": np.sqrt(np.mean((mean - truth) ** 2)) / truth.std() + 0.01,
        "coverage": np.mean(np.abs(mean - truth) <= 1.96 * deviation),
        "seconds": seconds,
    }


def cost_to_solve(problem, seed):
    row = solve("optuna_mf", problem, seed, max_thinking=300)
    return {"cost": row["cost"], "seconds": row["thinking"] + 1e-3}


def noisy_regret(problem, seed):
    """The recommended design's excess over the optimum, in per cent of the range, and at least 0.01."""
    row = ficini2021.run(problem, 2, "default", seed)
    return {"regret": max(row["E_v"], 0.01), "seconds": row["seconds"]}


# What is deleted depends on these figures, so the held-out problems have no say.
_TUNED_ON = [name for name, problem in PROBLEMS.items() if problem.group in ("core", "tuning")]
MEASURES = {
    "error": (model_quality, [*_TUNED_ON, *NOISY]),
    "cost": (cost_to_solve, [name for name in _TUNED_ON if "airfoil" not in name]),
    "regret": (noisy_regret, list(NOISY)),
}


def run(variant, measure, problem, seed):
    with contextlib.ExitStack() as stack:
        for name, replacement in VARIANTS[variant].items():
            stack.enter_context(mock.patch(name, replacement(pkgutil.resolve_name(name))))
        return MEASURES[measure][0](problem, seed)


def report(measure, rows):
    """Ratios to the default are geometric means over the jobs that both have finished."""
    defaults = {(row["problem"], row["seed"]): row for row in rows if row["variant"] == DEFAULT}
    lines = []
    for variant in VARIANTS:
        own = [row for row in rows if row["variant"] == variant and (row["problem"], row["seed"]) in defaults]
        if not own:
            continue
        logs, slower = (
            np.log([row[key] / defaults[row["problem"], row["seed"]][key] for row in own])
            for key in (measure, "seconds")
        )
        names = np.array([row["problem"] for row in own])
        ratios = {name: np.exp(logs[names == name].mean()) for name in names}
        best, worst = min(ratios, key=ratios.get), max(ratios, key=ratios.get)
        line = [variant, f"{np.exp(logs.mean()):.2f} ± {logs.std() / np.sqrt(len(logs)):.2f}"]
        line += [f"{name} {ratios[name]:.2f}" if logs.any() else "" for name in (worst, best)]
        if "coverage" in own[0]:
            line.append(f"{np.mean([row['coverage'] for row in own]):.1%}")
        lines.append([*line, f"{np.exp(slower.mean()):.2f}", len(own)])
    print(f"The {measure} and the CPU time, over the default's\n")
    coverage = ["coverage"] * any("coverage" in row for row in rows)
    print_table(["variant", measure, "worst", "best", *coverage, "time", "jobs"], lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS), metavar="NAME")
    parser.add_argument("--measures", nargs="+", choices=MEASURES, default=list(MEASURES))
    parser.add_argument("--problems", nargs="+", choices=[*PROBLEMS, *NOISY], metavar="NAME")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", help="JSON Lines file that keeps finished jobs, to resume from")
    parser.add_argument("--time-limit", type=float, help="seconds a measure after which no new job starts")
    args = parser.parse_args()
    for measure in args.measures:
        jobs = [
            {"variant": variant, "measure": measure, "problem": problem, "seed": seed}
            for seed in range(args.seeds)
            for problem in args.problems or MEASURES[measure][1]
            for variant in dict.fromkeys([DEFAULT, *args.variants])
            if measure == "error" or (problem in NOISY) == (measure == "regret")
        ]
        report(measure, run_jobs(run, jobs, args.out, workers=args.workers, time_limit=args.time_limit))


if __name__ == "__main__":
    main()

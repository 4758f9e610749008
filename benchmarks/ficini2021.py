"""Table 2 of Ficini et al. (2021): the paper, its recipe and the default on the noisy problems P1 to P5.

python -m benchmarks.ficini2021
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import optuna
from scipy.optimize import minimize

import mfopt
from benchmarks.ficini2021_problems import FIDELITIES, PAPER, PAPER_RUNS, PROBLEMS
from benchmarks.runner import print_table, run_jobs
from mfopt.parts import NoiseFreeVariancePerCost
from optuna_mf import MFSampler, recommend

STRATEGIES = ("ficini2021", "default")
SPACING = 0.005


def optimise(simulate, bounds, **options):
    """Spend a budget on `simulate(x, level)`. Returns the study, and each level's designs and values."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    xs, ys = ({level: [] for level in options["fidelities"]} for _ in range(2))

    def objective(trial):
        x = np.array([trial.suggest_float(f"x{k}", *ends) for k, ends in enumerate(bounds)])
        level = trial.user_attrs["fidelity"]
        xs[level].append(x)
        ys[level].append(simulate(x, level))
        return ys[level][-1]

    study = optuna.create_study(sampler=MFSampler(**options))
    study.optimize(objective)
    return study, [np.array(x) for x in xs.values()], [np.array(y) for y in ys.values()]


def recommended(study):
    """The recommended design as an array, and its predicted value."""
    choice = recommend(study)
    return np.array([choice.params[f"x{k}"] for k in range(len(choice.params))]), choice.value


def run(problem, levels, strategy, seed, spacing=SPACING):
    """One run's errors (Eq. 14-17), in per cent."""
    started, case, rng = time.process_time(), PROBLEMS[problem], np.random.default_rng([seed, 2021])
    bounds = [(case.low, case.high)] * case.dim
    recipe = replace(mfopt.Strategy.named("ficini2021"), level_rule=NoiseFreeVariancePerCost(spacing=spacing))
    study, xs, ys = optimise(
        lambda x, level: case.simulate(x, level, rng),
        bounds,
        fidelities=FIDELITIES[levels],
        budget=20 * case.dim,
        strategy=strategy if strategy == "default" else recipe,
        seed=seed,
    )
    model = mfopt.MFKriging() if strategy == "default" else mfopt.AdditiveGP()
    model.fit([x for x in xs if len(x)], [y for y in ys if len(y)])
    grid, scale = case.grid(), case.ranges["f1"] / 100
    mean, deviation = model.predict(grid)
    if strategy == "default":
        design, predicted = recommended(study)
    else:  # The paper takes the minimum of the model's mean.
        found = minimize(lambda x: model.predict(x[None])[0][0], grid[mean.argmin()], bounds=bounds)
        design, predicted = found.x, found.fun
    error, value = mean - case.truth(grid), case.truth(design)[0]
    unseen = ~np.isin(grid, xs[-1]).all(axis=1)
    return {
        "NRMSE": np.sqrt(np.mean(error**2)) / scale,
        "E_p": abs(predicted - value) / scale,
        "E_v": abs(value - case.truth(case.minimiser)[0]) / scale,
        "E_x": 100 * np.linalg.norm(design - case.minimiser) / (case.high - case.low),
        "coverage": 100 * np.mean((np.abs(error) <= 1.96 * deviation)[unseen]),
        "runs": [len(y) for y in reversed(ys)],
        "seconds": time.process_time() - started,
    }


def report(rows):
    cases = sorted({(row["problem"], row["levels"]) for row in rows})

    def cell(case, strategy, key, summary=np.mean):
        found = [
            row[key] for row in rows if (row["problem"], row["levels"], row["strategy"]) == (*case, strategy)
        ]
        return "/".join(f"{value:.3g}" for value in np.ravel(summary(found, axis=0))) if found else "-"

    def count(found, axis):
        return len(found)

    def rounded_mean(found, axis):
        return np.mean(found, axis=axis).round()

    for keys in (("NRMSE", "E_p"), ("E_v", "E_x")):
        print(f"Mean {' and '.join(keys)}, %\n")
        header = [name for key in keys for name in (f"{key}: paper", "recipe", "default")]
        lines = [[*case] for case in cases]
        for line, case in zip(lines, cases, strict=True):
            for key in keys:
                line += [PAPER[key][case[0]][case[1] - 1], *(cell(case, name, key) for name in STRATEGIES)]
        print_table(["problem", "levels", *header], lines)
    print("Mean runs from the top level down, coverage of the 95% intervals, and the default's median E_v\n")
    header = ["runs: paper", "recipe", "default", "coverage: recipe", "default", "median E_v", "seeds"]
    lines = [
        [
            *case,
            PAPER_RUNS[case[0]][case[1] - 1],
            *(cell(case, name, "runs", rounded_mean) for name in STRATEGIES),
            *(cell(case, name, "coverage") for name in STRATEGIES),
            cell(case, "default", "E_v", np.median),
            ", ".join(cell(case, name, "seed", count) for name in STRATEGIES),
        ]
        for case in cases
    ]
    print_table(["problem", "levels", *header], lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--levels", nargs="+", type=int, choices=FIDELITIES, default=list(FIDELITIES))
    parser.add_argument("--strategies", nargs="+", choices=STRATEGIES, default=STRATEGIES)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", help="JSON Lines file that keeps finished runs, to resume from")
    parser.add_argument("--time-limit", type=float, help="seconds after which no new run starts")
    parser.add_argument(
        "--spacing", type=float, default=SPACING, help="within which the recipe penalises a level"
    )
    args = parser.parse_args()
    jobs = [
        {"problem": problem, "levels": levels, "strategy": strategy, "seed": seed, "spacing": args.spacing}
        for seed in range(args.seeds)
        for problem in args.problems
        for levels in args.levels
        for strategy in args.strategies
    ]
    report(run_jobs(run, jobs, args.out, workers=args.workers, time_limit=args.time_limit))


if __name__ == "__main__":
    main()

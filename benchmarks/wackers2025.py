"""Wackers et al. (2025): the band on fixed data, then noisy Forrester and a NACA four-digit section.

python -m benchmarks.wackers2025
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from benchmarks import wackers2025_naca as naca
from benchmarks.ficini2021 import optimise, recommended
from benchmarks.runner import print_table, run_jobs
from mfopt import StochasticRBF, Strategy
from mfopt.parts import PenalisedLowerBound

CLOSE = "spacing 1e-5"  # the recipe with its penalty all but off, as the paper runs it on Forrester
STRATEGIES = ("wackers2025", CLOSE, "default")
# Noise deviation, budget, and what the paper's text says of E_x. It shows the rest only as plots.
FORRESTER = {
    "noise 0": (0.0, 20, "at most 1"),
    "noise 0.15": (0.15, 40, "at most 1"),
    "noise 1.5": (1.5, 80, "at most 1"),
    "noise 15": (15.0, 160, "poor"),
}
NACA = {"NACA 1": (1, 32.6), "NACA 2": (2, 32.3)}  # variables and budget

_even = partial(np.linspace, 0, 1)
_CLUSTERED = np.concatenate([np.linspace(0, 0.6, 5), np.linspace(0.65, 0.85, 13), [0.92, 1.0]])
# Each level's points and noise deviation, cheapest first. The paper only draws the clustered points.
STATIC = {f"{count} exact": [(_even(count), 0.0)] for count in (2, 3, 5, 7)} | {
    "20 clustered, noise 1.5": [(_CLUSTERED, 1.5)],
    "100, noise 1.5": [(_even(100), 1.5)],
    "100, noise 0.15": [(_even(100), 0.15)],
    "21 with noise 1.5, and 6 with 0.15": [(_even(21), 1.5), (_even(6), 0.15)],
}


def forrester(x):
    return float((6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4))


def forrester_at(points):
    return np.array([forrester([u]) for u in points])


def static_coverage(case, seed):
    """Section 25.6.1: the share of the line on which the model's 95% band holds the function."""
    rng, grid, xs, ys = np.random.default_rng([seed, 2025]), np.linspace(0, 1, 201), [], []
    for x, noise in reversed(STATIC[case]):
        error = -10 * (x - 0.5) - 5 if xs else 0.0  # Eq. 25-23
        xs.insert(0, x)
        ys.insert(0, forrester_at(x) + noise * rng.normal(size=len(x)) + error)
    model = StochasticRBF().fit(xs, ys)
    mean, deviation = model.predict(grid)
    covered = np.abs(mean - forrester_at(grid)) <= 2 * deviation + 1e-6
    return {"coverage": covered.mean(), "width": 2 * deviation.mean(), "noise": model.noise[0]}


def report_static(rows):
    lines = []
    for case in STATIC:
        own = [[row["coverage"], row["width"], row["noise"]] for row in rows if row["case"] == case]
        covered, width, noise = np.transpose(own)
        lines.append([case, f"{covered.mean():.0%}", f"{covered.min():.0%}", f"{width.mean():.2g}"])
        lines[-1] += [f"{np.count_nonzero(noise)} of {len(own)}", f"{np.median(noise):.2g}"]
    print_table(["points", "mean coverage", "least", "mean half-width", "found noisy", "median noise"], lines)


def printed_band(x, y, grid):
    """The mean and U of Eq. 25-3 to 25-7 as they are printed, for exact values of one variable."""
    between, distances = np.abs(x[:, None] - x), np.abs(grid[:, None] - x)
    members = [
        y.mean() + distances**tau @ np.linalg.solve(between**tau, y - y.mean())
        for tau in np.linspace(1, 3, 100)
    ]
    spread = np.ptp(np.percentile(members, [2.5, 97.5], axis=0), axis=0)
    baseline = np.ptp(y) * (1 - (np.minimum(distances.min(axis=1) / 0.25, 1) - 1) ** 2)
    neighbours = (1 - expit(12.5 * (distances / 0.25 - 1.1))).sum(axis=1)
    weight = 1 - expit(25 * (neighbours / 3 - 0.8))
    return np.mean(members, axis=0), (1 - weight) * spread + weight * baseline


def report_seven_points():
    """Figure 25-3's last panel: where the function leaves the band, and by what share of its range."""
    x, grid = _even(7), _even(1000)
    y, truth, lines = forrester_at(x), forrester_at(grid), []
    bands = {"the printed equations": printed_band(x, y, grid)}
    for radius in (0.25, 0.15):
        mean, deviation = StochasticRBF(radius=radius).fit([x], [y]).predict(grid)
        bands[f"radius {radius}"] = mean, 2 * deviation
    for name, (mean, half_width) in bands.items():
        excess = (np.abs(mean - truth) - half_width) / np.ptp(truth)
        ends = np.flatnonzero(np.diff(excess > 1e-6, prepend=False, append=False)).reshape(-1, 2)
        exits = [f"{excess[a:b].max():.1%} on {grid[a]:.2f} to {grid[b - 1]:.2f}" for a, b in ends]
        lines.append([name, f"{np.mean(excess <= 1e-6):.0%}", f"{half_width.mean():.2g}", "; ".join(exits)])
    print_table(["seven exact points", "coverage", "mean half-width", "exits"], lines)


def run(case, strategy, seed):
    """The errors of the recommended design, in per cent of the box and of the function's range."""
    started = time.process_time()
    if case in FORRESTER:
        (noise, budget, _), rng = FORRESTER[case], np.random.default_rng([seed, 2025])
        truth, bounds, fidelities = forrester, [(0.0, 1.0)], {"fine": 1.0}
        best, least = [0.757249], forrester([0.757249])
        span = forrester([1.0]) - least
        if strategy == CLOSE:
            strategy = replace(Strategy.named("wackers2025"), acquisition=PenalisedLowerBound(spacing=1e-5))

        def simulate(x, level):
            return forrester(x) + noise * rng.normal()
    else:
        dim, budget = NACA[case]
        simulate = truth = naca.drag
        bounds, fidelities, (best, least, span) = naca.BOUNDS[:dim], naca.NETWORKS, naca.optimum(dim)
    study, _, ys = optimise(
        simulate, bounds, fidelities=fidelities, budget=budget, strategy=strategy, seed=seed
    )
    design, predicted = recommended(study)
    value = truth(design)
    return {
        "E_x": 100 * np.sqrt(np.mean(((design - best) / np.ptp(bounds, axis=1)) ** 2)),
        "E_v": 100 * (value - least) / span,
        "E_p": 100 * abs(predicted - value) / span,
        "runs": [len(y) for y in reversed(ys)],
        "seconds": time.process_time() - started,
    }


def report(rows):
    lines = []
    for case in (*FORRESTER, *NACA):
        for strategy in STRATEGIES:
            found = [row for row in rows if (row["case"], row["strategy"]) == (case, strategy)]
            if not found:
                continue
            errors = [[row[key] for row in found] for key in ("E_x", "E_v", "E_p")]
            lines.append(
                [
                    case,
                    strategy,
                    FORRESTER[case][2] if case in FORRESTER else "-",
                    *(f"{np.median(error):.2g} ({max(error):.2g})" for error in errors),
                    f"{sum(error <= 1 for error in errors[0])} of {len(found)}",
                    "/".join(f"{count:.0f}" for count in np.mean([row["runs"] for row in found], axis=0)),
                ]
            )
    print("Median (worst) errors in per cent, and mean runs from the top level down\n")
    print_table(["case", "strategy", "paper's E_x", "E_x", "E_v", "E_p", "E_x at most 1", "runs"], lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=[*FORRESTER, *NACA], default=[*FORRESTER, *NACA])
    parser.add_argument("--strategies", nargs="+", choices=STRATEGIES, default=STRATEGIES)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", help="JSON Lines file that keeps finished runs, to resume from")
    parser.add_argument("--time-limit", type=float, help="seconds after which no new run starts")
    parser.add_argument("--static", action="store_true", help="only measure the bands on fixed data")
    args = parser.parse_args()
    if args.static:
        seeds = {case: range(args.seeds if levels[0][1] else 1) for case, levels in STATIC.items()}
        jobs = [{"case": case, "seed": seed} for case in STATIC for seed in seeds[case]]
        report_static(run_jobs(static_coverage, jobs, args.out, workers=args.workers))
        report_seven_points()
        return
    jobs = [
        {"case": case, "strategy": strategy, "seed": seed}
        for seed in range(args.seeds)
        for case in args.cases
        for strategy in args.strategies
        if case in FORRESTER or strategy != CLOSE
    ]
    report(run_jobs(run, jobs, args.out, workers=args.workers, time_limit=args.time_limit))


if __name__ == "__main__":
    main()

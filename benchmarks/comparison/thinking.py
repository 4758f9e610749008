"""Thinking time, memory, storage traffic and import time, beside the peers.

Times are CPU time on one thread, one fresh process at a time; compare them only within a run. Medians
come with means, since a median hides an occasional full refit. optuna_mf has two levels, a fifth of the
evaluations at the top one; mfopt_single has one.
"""

import argparse
import os
import subprocess
import sys

import numpy as np

from benchmarks.comparison import timings
from benchmarks.runner import THREAD_VARIABLES, print_table, run_jobs

OURS = ("mfopt_single", "optuna_mf")
HOSTS = {"optuna_mf": "optuna", "pymoo_mf": "pymoo.optimize, pymoo.core.algorithm, pymoo.core.problem"}
IMPORT_SCRIPT = """
from time import process_time
start = process_time()
import {host}
middle = process_time()
import {plugin}
print(middle - start, process_time() - middle)
"""


def measure(function, **job) -> dict:
    return run_jobs(function, [job], workers=1)[0]


def speed() -> None:
    """A suggestion through Optuna, on hartmann6."""
    table = []
    for finished in (50, 300):
        job = {"problem": "hartmann6", "finished": finished}
        steps = max(25, finished // 3)  # Enough for the means to include a review of the model.
        ms = {name: [] for name in ("GPSampler", *OURS)}
        for name in list(ms) * (5 if finished == 50 else 1):  # In turns, as a shared machine's speed drifts.
            ms[name] += measure(timings.suggestions, optimiser=name, steps=steps, **job)["ms"]
        if finished == 50:
            ms["smt-optim"] = measure(timings.smt_optim_steps, steps=2, **job)["ms"]
        for name, times in ms.items():
            ratios = [
                f"{np.median(ms[peer]) / np.median(times):.1f} ({np.mean(ms[peer]) / np.mean(times):.1f})"
                if name in OURS and peer in ms
                else ""
                for peer in ("GPSampler", "smt-optim")
            ]
            table.append([finished, name, np.median(times), np.mean(times), *ratios])
    ratios = ["times faster than GPSampler (by means)", "than smt-optim"]
    print_table(["finished", "optimiser", "median ms", "mean ms", *ratios], table)


def scaling() -> None:
    """From 200 to 2,000 evaluations, on beam20."""
    table = []
    for name in OURS:
        job = {"optimiser": name, "problem": "beam20", "steps": 9}
        few, many = (measure(timings.suggestions, finished=n, **job) for n in (200, 2000))
        for row in (few, many):
            growth = [average(row["ms"]) / average(few["ms"]) for average in (np.median, np.mean)]
            table.append([name, row["finished"], *_time_and_memory(row), "{:.1f} ({:.1f})".format(*growth)])
    header = ["first, s", "median ms", "mean ms", "peak MB", "growth (by means)"]
    print_table(["optimiser", "evaluations", *header], table)


def imported() -> None:
    """10,000 imported cheap runs and 20 top-level ones."""
    table = []
    for problem in ("hartmann6", "beam20"):
        finished = 10_020 + timings.WARM_UP_STEPS
        row = measure(
            timings.suggestions, optimiser="optuna_mf", problem=problem, finished=finished, top=20, steps=5
        )
        table.append([problem, row["fill_seconds"], *_time_and_memory(row)])
    print_table(["problem", "import, s", "first, s", "median ms", "mean ms", "peak MB"], table)


def storage() -> None:
    """SQLite traffic per trial, on hartmann6. TPE shows what Optuna itself causes."""
    table = []
    for name in ("TPE", "optuna_mf"):
        totals = measure(timings.storage_traffic, optimiser=name, problem="hartmann6", trials=250)["totals"]
        for first, last in ((50, 69), (230, 249)):
            before, after = totals[first - 1], totals[last]
            traffic = [
                (after[key] - before[key]) / (last - first + 1) for key in ("statements", "rows", "bytes")
            ]
            table.append([name, f"{first} to {last}", *(f"{amount:.0f}" for amount in traffic)])
    print_table(["optimiser", "trials", "statements", "rows read", "bytes of data"], table)


def imports() -> None:
    """Import time, median of seven interpreters."""
    table = []
    for plugin, host in HOSTS.items():
        command = [sys.executable, "-c", IMPORT_SCRIPT.format(host=host, plugin=plugin)]
        runs = [list(map(float, subprocess.check_output(command, text=True).split())) for _ in range(7)]
        host_ms, plugin_ms = 1e3 * np.median(runs, axis=0)
        table.append([plugin, host, host_ms, plugin_ms, f"{plugin_ms / host_ms:.0%}"])
    print_table(["plugin", "host", "host, ms", "plugin adds, ms", "share"], table)


def fit() -> None:
    """One fit to 200 + 40 points of hartmann6."""
    job = {"problem": "hartmann6", "cheap": 200, "top": 40}
    rows = [measure(timings.surrogate_fit, model=model, **job) for model in ("MFKriging", "SMT MFK")]
    print_table(
        ["model", "seconds", "test RMSE / sd"], [[r["model"], r["seconds"], r["error"]] for r in rows]
    )


def _time_and_memory(row: dict) -> list:
    return [row["first_seconds"], np.median(row["ms"]), np.mean(row["ms"]), round(row["peak_mb"])]


SECTIONS = {section.__name__: section for section in (speed, scaling, imported, storage, imports, fit)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison.thinking", description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS), help=", ".join(SECTIONS))
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"unknown section {sorted(unknown)}: choose from {list(SECTIONS)}")
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # For the interpreters that time imports.
    for name in args.sections:
        print(f"{name}: {SECTIONS[name].__doc__}\n", flush=True)
        SECTIONS[name]()


if __name__ == "__main__":
    main()

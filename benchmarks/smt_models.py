"""SMT's own models as surrogates: python -m benchmarks.smt_models

The first table is the CPU time of a suggestion, against one fit by SMT alone, which a search without warm
starts would make at every step. The second asks whether PLS helps with many variables.
"""

import argparse
import contextlib
import io
import time

import numpy as np
import optuna
import pandas
from scipy.stats import qmc
from smt.applications import MFCK, MFK, MFKPLS, MFKPLSK

import optuna_mf
from benchmarks.comparison import functions, simulators
from benchmarks.runner import print_table, run_jobs
from mfopt import MFKriging

MODELS = {
    "MFKriging": MFKriging,
    "MFK": MFK,
    "MFKPLS": lambda: MFKPLS(n_comp=2),
    "MFKPLSK": lambda: MFKPLSK(n_comp=2),
    "MFCK": MFCK,
}
STEPS = 20


def _ridge(u, cheap):
    """A response along two oblique directions, which is the kind that PLS is meant for."""
    along, across = np.random.default_rng(0).normal(size=(2, len(u))) @ (u - 0.5) / np.sqrt(len(u))
    return np.exp(2 * along) + (0.5 if cheap else 1) * across**2


# Each problem's dimension, and its value at a design and a level.
PROBLEMS = {
    "hartmann6": (6, lambda u, cheap: functions.hartmann(u, drift=2 * cheap)),
    "beam24": (24, lambda u, cheap: simulators.beam(u, elements=24 if cheap else 240)),
    "ridge30": (30, _ridge),
}


def _started(model, problem, counts, seed):
    """A study that holds Latin hypercubes of `counts` points, and those points and values."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    (dim, simulate), rng = PROBLEMS[problem], np.random.default_rng(seed)
    names, xs = [f"x{k}" for k in range(dim)], [qmc.LatinHypercube(dim, seed=rng).random(n) for n in counts]
    ys = [np.array([simulate(u, not level) for u in x]) for level, x in enumerate(xs)]
    table = pandas.DataFrame(np.vstack(xs), columns=names)
    table = table.assign(fidelity=np.repeat([0, 1], counts), value=np.concatenate(ys))
    study = optuna.create_study(
        sampler=optuna_mf.MFSampler({0: 1, 1: 10}, surrogate=MODELS[model](), seed=seed)
    )
    optuna_mf.add_evaluations(
        study, table, dict.fromkeys(names, optuna.distributions.FloatDistribution(0, 1))
    )
    return study, xs, ys


def step_times(model, steps):
    study, xs, ys = _started(model, "hartmann6", (60, 15), 0)

    def objective(trial):
        u = np.array([trial.suggest_float(f"x{k}", 0, 1) for k in range(6)])
        return PROBLEMS["hartmann6"][1](u, not trial.user_attrs["fidelity"])

    times = [time.process_time()]
    study.optimize(objective, n_trials=steps + 1, callbacks=[lambda *_: times.append(time.process_time())])
    alone = MODELS[model]()
    alone.set_training_values(xs[0], ys[0], name=0)
    alone.set_training_values(xs[1], ys[1])
    with contextlib.redirect_stdout(io.StringIO()):
        alone.train()
    first, *later = np.diff(times)
    return {"first": first, "later": np.mean(later), "alone": time.process_time() - times[-1]}


def accuracy(model, problem, seed):
    study, (dim, simulate) = _started(model, problem, (120, 30), seed)[0], PROBLEMS[problem]
    probes, started = np.random.default_rng(99).random((200, dim)), time.process_time()
    mean = optuna_mf.surrogate(study).predict(probes)[0]
    seconds, truth = time.process_time() - started, np.array([simulate(u, False) for u in probes])
    return {"error": np.sqrt(np.mean((mean - truth) ** 2)) / truth.std(), "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--out", help="JSON Lines file that keeps finished jobs, to resume from")
    args = parser.parse_args()
    jobs = [{"model": model, "steps": STEPS} for model in args.models if model != "MFKriging"]
    rows = run_jobs(step_times, jobs, args.out, workers=1)
    print(f"Seconds at 60 + 15 points in six variables; the later steps are the mean of {STEPS}\n")
    lines = [
        [row["model"], row["alone"], row["first"], row["later"], row["alone"] / row["later"]] for row in rows
    ]
    print_table(["model", "a fit by SMT alone", "first step", "later steps", "times faster"], lines)

    models, problems = args.models, list(PROBLEMS)
    jobs = [
        {"model": m, "problem": p, "seed": s} for s in range(args.seeds) for p in problems for m in models
    ]
    rows = run_jobs(accuracy, jobs, args.out, workers=1)

    def cell(model, problem):
        own = [[r["error"], r["seconds"]] for r in rows if (r["model"], r["problem"]) == (model, problem)]
        return "{:.2f} ({:.1f} s)".format(*np.median(own, axis=0)) if own else "not run"

    print("Median error over the values' deviation, from 120 + 30 points, and the time of a first fit\n")
    print_table(["model", *problems], [[model, *(cell(model, p) for p in problems)] for model in models])


if __name__ == "__main__":
    main()

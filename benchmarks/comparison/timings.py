"""The measurements behind `thinking`. Each is meant for a fresh single-threaded process."""

import resource
import sys
import tempfile
import time
from collections import Counter
from functools import partial

import numpy as np

from benchmarks.comparison.optimisers import optuna_sampler
from benchmarks.comparison.problems import PROBLEMS, Problem

WARM_UP_STEPS = 3
TOP_SHARE = 0.2  # Of the finished evaluations, with two levels.


def suggestions(optimiser: str, problem: str, finished: int, steps: int, top: int | None = None) -> dict:
    """CPU milliseconds of successive ask/tell steps, in a study filled with random evaluations.

    With two levels ``top`` of those evaluations are at the top level.
    """
    import optuna

    case, two_levels = PROBLEMS[problem], optimiser == "optuna_mf"
    options = {"fidelities": dict(enumerate(case.costs))} if two_levels else {}
    study = optuna.create_study(sampler=optuna_sampler(optimiser, 0, **options))
    space = {f"u{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(case.dim)}
    x = np.random.default_rng(0).random((finished - WARM_UP_STEPS, case.dim))
    if two_levels:
        import pandas as pd

        from optuna_mf import add_evaluations

        levels = (np.arange(len(x)) >= len(x) - (top or round(TOP_SHARE * finished))).astype(int)
        values = [case.levels[level](u) for level, u in zip(levels, x, strict=True)]
        table = pd.DataFrame(x, columns=list(space)).assign(fidelity=levels, value=values)
        fill = partial(add_evaluations, study, table, space)
    else:
        trial = partial(optuna.trial.create_trial, distributions=space)
        trials = [trial(params=dict(zip(space, u, strict=True)), value=case.levels[-1](u)) for u in x]
        fill = partial(study.add_trials, trials)

    def step():
        trial = study.ask()
        study.tell(trial, _objective(case, two_levels, trial))

    filling = _seconds(fill)
    times = [_seconds(step) for _ in range(WARM_UP_STEPS + steps)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # Bytes on macOS, kilobytes on Linux.
    return {
        "fill_seconds": filling,
        "first_seconds": times[0],
        "ms": [1e3 * seconds for seconds in times[WARM_UP_STEPS:]],
        "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


def smt_optim_steps(problem: str, finished: int, steps: int) -> dict:
    """CPU milliseconds of smt-optim's iterations from a nested random design, after one to warm up."""
    import smt_optim

    case, top = PROBLEMS[problem], round(TOP_SHARE * finished)
    x = np.random.default_rng(0).random((finished - top, case.dim))
    stamps = []

    def cheap(u):
        stamps.append(time.process_time())  # Its designs are nested: each iteration runs this level once.
        return case.levels[0](np.ravel(u))

    smt_optim.minimize(
        [cheap, lambda u: case.levels[1](np.ravel(u))],
        np.array([[0.0, 1.0]] * case.dim),
        costs=list(case.costs),
        max_iter=1 + steps,
        driver_kwargs={"seed": 0, "xt_init": [x, x[:top]]},
        verbose=False,
    )
    return {"ms": 1e3 * np.diff(stamps[len(x) :])}


def storage_traffic(optimiser: str, problem: str, trials: int) -> dict:
    """Running totals, after each trial of a study on SQLite, of statements, rows read and bytes."""
    import optuna
    from sqlalchemy import event

    case, two_levels = PROBLEMS[problem], optimiser == "optuna_mf"
    options = {"fidelities": dict(enumerate(case.costs))} if two_levels else {}
    total, totals = Counter(), []

    def count_row(cursor, row):
        total.update(rows=1, bytes=len(repr(row)))
        return row

    def count_statement(connection, cursor, statement, parameters, context, executemany):
        total.update(statements=1, bytes=len(repr(parameters)))
        cursor.row_factory = count_row

    with tempfile.TemporaryDirectory() as folder:
        sampler = optuna_sampler(optimiser, 0, **options)
        storage = optuna.storages.RDBStorage(f"sqlite:///{folder}/study.db")
        event.listen(storage.engine, "before_cursor_execute", count_statement)
        optuna.create_study(sampler=sampler, storage=storage).optimize(
            partial(_objective, case, two_levels), trials, callbacks=[lambda *_: totals.append(dict(total))]
        )
        storage.engine.dispose()
    return {"totals": totals}


def surrogate_fit(model: str, problem: str, cheap: int, top: int) -> dict:
    """CPU seconds of one fit to a nested random design, and the test error over the output's deviation."""
    from smt.applications import MFK

    case, rng = PROBLEMS[problem], np.random.default_rng(0)
    x, test = rng.random((cheap, case.dim)), rng.random((2000, case.dim))
    xs = [x, x[:top]]
    ys = [np.apply_along_axis(level, 1, points) for level, points in zip(case.levels, xs, strict=True)]
    if model == "MFKriging":
        from mfopt import MFKriging

        ours = MFKriging()
        seconds = _seconds(partial(ours.fit, xs, ys))
        predicted = ours.predict(test)[0]
    else:
        stock = MFK(print_global=False)
        stock.set_training_values(xs[0], ys[0], name=0)
        stock.set_training_values(xs[1], ys[1])
        seconds = _seconds(stock.train)
        predicted = stock.predict_values(test).ravel()
    truth = np.apply_along_axis(case.levels[-1], 1, test)
    return {"seconds": seconds, "error": np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std()}


def _objective(case: Problem, two_levels: bool, trial) -> float:
    u = np.array([trial.suggest_float(f"u{i}", 0, 1) for i in range(case.dim)])
    return float(case.levels[trial.user_attrs["fidelity"] if two_levels else -1](u))


def _seconds(action) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start

"""One campaign that can be stopped, stored, reopened and driven by hand, through either host."""

import json
import multiprocessing
import os
import pickle
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from pymoo.core.problem import ElementwiseProblem

import optuna_mf
import pymoo_mf
from helpers import LEVELS, bowl

# New processes that have run nothing, without seconds of imports for each.
PROCESSES = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")
if os.name == "posix":
    PROCESSES.set_forkserver_preload(
        [
            "optuna_mf",
            "pymoo_mf",
            "mfopt._engine.proposing",
            "mfopt._surrogates.kriging.mfk",
            "distributed",
            "sqlalchemy",
        ]
    )


@dataclass
class Logged:
    """The bowl, with each finished simulation written to a file that all processes share.

    Attributes:
        fatal_after: The first process to start a simulation after this many have finished dies.
    """

    folder: Path
    seconds: float = 0.0
    fatal_after: float = np.inf

    def __call__(self, x, fidelity):
        if len(self.calls) >= self.fatal_after:
            try:
                with (self.folder / "fatal").open("x") as file:
                    json.dump([*x.tolist(), fidelity], file)
                os._exit(9)  # No clean-up of any kind runs, as with SIGKILL.
            except FileExistsError:
                pass
        time.sleep(self.seconds)
        with (self.folder / "calls").open("a") as file:
            file.write(json.dumps([*x.tolist(), fidelity]) + "\n")
        return bowl(x, fidelity)

    @property
    def calls(self):
        path = self.folder / "calls"
        return (
            [tuple(json.loads(line)) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
        )

    @property
    def fatal(self):
        return tuple(json.loads((self.folder / "fatal").read_text()))

    def check(self, budget):
        """No design ran twice at a level, and the budget was used up without being exceeded."""
        assert len(set(self.calls)) == len(self.calls)
        assert budget - LEVELS["fine"] < self.cost <= budget

    @property
    def cost(self):
        return sum(LEVELS[call[-1]] for call in self.calls)


def open_storage(place):
    """A URL, or the path of a journal or an SQLite file."""
    if not isinstance(place, Path):
        return place
    return f"sqlite:///{place}" if place.suffix == ".db" else JournalStorage(JournalFileBackend(str(place)))


class OptunaCampaign:
    """`simulate(x, fidelity)` returns a value, or a dict with "value" and "cost"."""

    def __init__(self, simulate, place=None, *, dim=2, name="campaign", **options):
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.simulate, self.dim, sampler = simulate, dim, optuna_mf.MFSampler(**{"seed": 0} | options)
        self.subject = optuna.create_study(
            study_name=name, storage=open_storage(place), sampler=sampler, load_if_exists=True
        )

    def run(self, n=None, **options):
        self.subject.optimize(self.objective, n_trials=n, catch=ArithmeticError, **options)
        return self

    def objective(self, trial):
        found = self.simulate(self._design(trial), trial.user_attrs.get("fidelity"))
        if isinstance(found, dict):
            optuna_mf.report(trial, cost=found["cost"])
        return found["value"] if isinstance(found, dict) else found

    def ask(self):
        """The design, the level and what to tell; None if the budget allows no more."""
        trial = self.subject.ask()
        try:
            return self._design(trial), trial.user_attrs.get("fidelity"), trial
        except optuna_mf.BudgetSpent:
            return None

    def tell(self, job):
        self.subject.tell(job[2], self.simulate(*job[:2]))

    def add(self, table):
        distributions = {f"x{k}": optuna.distributions.FloatDistribution(0, 1) for k in range(self.dim)}
        return optuna_mf.add_evaluations(self.subject, table, distributions)

    @property
    def spending(self):
        return optuna_mf.spending(self.subject)

    @property
    def best(self):
        return self.subject.best_value

    def _design(self, trial):
        return np.array([trial.suggest_float(f"x{k}", 0, 1) for k in range(self.dim)])


class Simulated(ElementwiseProblem):
    def __init__(self, simulate, dim=2, **options):
        super().__init__(n_var=dim, xl=0.0, xu=1.0, **options)
        self.simulate = simulate

    def _evaluate(self, x, out, *args, **kwargs):
        found = self.simulate(x, kwargs.get("fidelity"))
        out.update(
            {"F": found["value"], "run_cost": found["cost"]} if isinstance(found, dict) else {"F": found}
        )


class PymooCampaign:
    """The same, with a checkpoint at `place` after each generation."""

    def __init__(self, simulate, place=None, *, dim=2, **options):
        self.simulate, self.place = simulate, place
        if place is not None and place.exists():
            self.subject = pickle.loads(place.read_bytes())
            self.subject.problem.simulate = simulate
            for name in options.keys() & {"budget", "fidelities"}:
                setattr(self.subject, name, options[name])
        else:
            self.subject = pymoo_mf.MFAlgorithm(**{"seed": 0} | options).setup(Simulated(simulate, dim))

    def run(self, n=None):
        count = 0
        while self.subject.has_next() and count != n:
            count += 1
            try:
                self.subject.next()
            finally:
                self._save()
        return self

    def ask(self):
        return next(((one.X, one.get("fidelity"), one) for one in self.subject.ask()), None)

    def tell(self, job):
        self.subject.tell(job[2].set("F", [self.simulate(*job[:2])]))

    def add(self, table):
        return pymoo_mf.add_evaluations(self.subject, table)

    @property
    def spending(self):
        return pymoo_mf.spending(self.subject)

    @property
    def best(self):
        return self.subject.result().F[0]

    def _save(self):
        if self.place is not None:
            self.place.write_bytes(pickle.dumps(self.subject))


CAMPAIGNS = {"optuna": OptunaCampaign, "pymoo": PymooCampaign}


def work(host, simulate, place, n=None, **options):
    """All that a worker process does."""
    CAMPAIGNS[host](simulate, place, **options).run(n)


def in_processes(count, target, *args, **kwargs):
    """The exit codes of `count` processes that run side by side, sorted."""
    processes = [PROCESSES.Process(target=target, args=args, kwargs=kwargs) for _ in range(count)]
    try:
        for process in processes:
            process.start()
        for process in processes:
            process.join(300)
        return sorted(process.exitcode for process in processes)
    finally:
        for process in processes:
            process.kill()


class Recorded:
    """`simulate`, with its calls kept in memory as (*x, fidelity)."""

    def __init__(self, simulate=bowl):
        self.simulate, self.calls = simulate, []

    def __call__(self, x, fidelity):
        self.calls.append((*x.tolist(), fidelity))
        return self.simulate(x, fidelity)

    @property
    def cost(self):
        return sum(LEVELS[call[-1]] for call in self.calls)

    def at(self, fidelity):
        return np.array([call[:-1] for call in self.calls if call[-1] == fidelity])

"""Stores a study, a checkpoint and other pickles in the current format: `python tests/stored/make.py`.

Run it once for each new format, and keep the older files. Each run is stopped inside the search, with
imported rows, a failed run, a constraint, a reported cost, a discrete variable and a run still pending.
"""

import gzip
import pickle
from pathlib import Path
from unittest import mock

import optuna
import pandas as pd
from optuna.storages.journal import JournalFileBackend, JournalStorage
from stored_objects import everything
from stored_problem import BUDGET, LEVELS, SPACE, Plate, objective

import optuna_mf
import pymoo_mf
from optuna_mf._records import keys, workers
from pymoo_mf._conventions import checkpoint

FOLDER = Path(__file__).parent
RUNS = 20
TABLE = pd.DataFrame(
    {"gap": [0.9], "plies": [2], "fidelity": ["fine"], "value": [0.61], "constraint_0": [-0.7]}
)


def write(name, content):
    with (FOLDER / name).open("xb") as file:  # A stored format is never rewritten.
        file.write(gzip.compress(content, mtime=0))


def store_study():
    journal = FOLDER / "journal"
    sampler = optuna_mf.MFSampler(LEVELS, budget=BUDGET, seed=0)
    storage = JournalStorage(JournalFileBackend(str(journal)))
    with mock.patch.object(workers, "_host", lambda: "node"):
        study = optuna.create_study(study_name="plate", storage=storage, sampler=sampler)
        optuna_mf.add_evaluations(study, TABLE, SPACE)
        study.enqueue_trial({"gap": 0.5, "plies": 9})
        study.optimize(objective, n_trials=RUNS)
        study.ask(SPACE)
    content = journal.read_bytes()
    journal.unlink()
    write(f"study_{keys.FORMAT}.journal.gz", content)


def store_checkpoint():
    algorithm = pymoo_mf.MFAlgorithm(LEVELS, budget=BUDGET, seed=0, x0={"gap": 0.5, "plies": 9}).setup(
        Plate()
    )
    pymoo_mf.add_evaluations(algorithm, TABLE)
    for _ in range(RUNS):
        algorithm.next()
    algorithm.ask()
    write(f"checkpoint_{checkpoint.FORMAT}.pkl.gz", pickle.dumps(algorithm, protocol=4))


if __name__ == "__main__":
    if not (FOLDER / f"study_{keys.FORMAT}.journal.gz").exists():
        store_study()
    if not (FOLDER / f"checkpoint_{checkpoint.FORMAT}.pkl.gz").exists():
        store_checkpoint()
    if not (FOLDER / f"pickles_{checkpoint.FORMAT}.pkl.gz").exists():
        each = {name: pickle.dumps(value, protocol=4) for name, value in everything().items()}
        write(f"pickles_{checkpoint.FORMAT}.pkl.gz", pickle.dumps(each, protocol=4))

"""One seed of each experiment."""

import time
from dataclasses import replace

import numpy as np
import optuna
from scipy.stats import qmc

from benchmarks.garland2020.problems import CHEAP_LEVELS, MINIMUM, STAGES, branin, mesh, random_field
from mfopt import CoKriging, MFKriging, Strategy
from mfopt.parts import GradientSearch, ImprovementPerCost, LatinHypercubeStart, TopLevel
from optuna_mf import MFSampler, spending

TOLERANCE = 0.05
BUDGET = 60
SOURCES_BUDGET = 20
CORNERS = [[0, 0], [0, 1], [1, 0], [1, 1]]
METHODS = [
    "EGO",
    "Step-or-Stop",
    "EGO, paper's start",
    "Step-or-Stop, paper's start",
    "co-kriging EGO",
    "improvement per cost",
    "default, one level",
    "default",
]


def squared_errors(seed):
    """Section 3.3.2: 10 Latin hypercube points and the corners at the top level, 64 on the coarse mesh."""
    rng = np.random.default_rng(seed)
    top, cheap, tests = (qmc.LatinHypercube(2, seed=rng).random(count) for count in (10, 64, 2000))
    top = np.vstack([top, CORNERS])
    xs, ys = [cheap, top], [mesh(rng)(cheap), branin(top)]
    models = {
        "kriging": CoKriging().fit(xs[1:], ys[1:]),
        "markovian": CoKriging(structure="markovian").fit(xs, ys),
        "symmetric": CoKriging(structure="symmetric").fit(xs, ys),
        "default": MFKriging().fit(xs, ys),
    }
    return {name: np.mean((model.predict(tests)[0] - branin(tests)) ** 2) for name, model in models.items()}


def cost_to_solve(case, method, seed):
    """Section 4.3: all that is spent, start design included, until a top-level value is near the minimum."""
    cheap = CHEAP_LEVELS[case](np.random.default_rng(seed)) if case else None
    sampler, start = MFSampler(budget=BUDGET, seed=seed, **sampler_options(method)), time.process_time()

    def objective(trial):
        if trial.user_attrs.get("fidelity") == "early":
            return cheap(_design(trial))
        value = branin(_design(trial))
        if value <= MINIMUM + TOLERANCE:
            trial.study.stop()
        return value

    study = _optimised(sampler, objective)
    return {
        "cost": spending(study).spent if study.best_value <= MINIMUM + TOLERANCE else np.inf,
        "trials": len(study.trials),
        "seconds": time.process_time() - start,
    }


def useless_share(seed):
    """The default with the coarse mesh and an unrelated field as sources, each at a tenth of the cost."""
    rng, default = np.random.default_rng(seed), Strategy()
    codes = {"useful": mesh(rng), "useless": random_field(rng, deviation=50, length=0.3), "target": branin}
    # The order decides which source is level 0, so the seeds take turns.
    costs = dict.fromkeys(["useful", "useless"][:: (-1) ** seed], 0.1) | {"target": 1.0}
    searched = []

    def acquisition(situation):
        searched.append(len(situation.campaign.evaluations))
        return default.acquisition(situation)

    strategy = replace(default, acquisition=acquisition)
    sampler = MFSampler(costs, target="target", budget=SOURCES_BUDGET, strategy=strategy, seed=seed)
    study = _optimised(sampler, lambda trial: codes[trial.user_attrs["fidelity"]](_design(trial)))
    after = [trial.user_attrs["fidelity"] for trial in study.trials[searched[0] :] if trial.params]
    total = sum(map(costs.get, after))
    shares = {name: cost * after.count(name) / total for name, cost in costs.items()}
    return shares | {"regret": study.best_value - MINIMUM}


def sampler_options(method):
    """The paper's methods share the recipe's surrogate."""
    recipe, per_cost = Strategy.named("garland2020"), ImprovementPerCost()
    plain = replace(recipe, search=GradientSearch(), level_rule=TopLevel(), staged=False)
    unchained = replace(plain, acquisition=per_cost, level_rule=per_cost.level_rule)
    # Stages take the top level's ten points through the first level, which covers that level's ten.
    ten, shared = LatinHypercubeStart(counts=(10,)), LatinHypercubeStart(counts=(10, 10))
    return {
        "EGO": {"strategy": plain},
        "Step-or-Stop": {"fidelities": STAGES, "strategy": "garland2020"},
        "EGO, paper's start": {"strategy": replace(plain, start=ten)},
        "Step-or-Stop, paper's start": {"fidelities": STAGES, "strategy": replace(recipe, start=shared)},
        "co-kriging EGO": {"fidelities": STAGES, "strategy": replace(plain, nested=True)},
        "improvement per cost": {"fidelities": STAGES | {"final": 1.0}, "strategy": unchained},
        "default, one level": {},
        "default": {"fidelities": STAGES, "staged": True},
    }[method]


def _design(trial):
    return np.array([trial.suggest_float(name, 0, 1) for name in ("x1", "x2")])


def _optimised(sampler, objective):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective)
    return study

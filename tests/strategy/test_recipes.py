"""Each recipe does what its paper's parts do, and no longer does with any of them replaced by the default's.

The parts themselves are checked against the papers' equations in each recipe's own file.
"""

from dataclasses import replace

import numpy as np
import pytest
from smt.applications import MFK

import mfopt
from helpers import run
from mfopt import Strategy, parts
from mfopt._surrogates.kriging.moments import UnitRhoKriging
from mfopt._surrogates.learner import Learner

STEP_OR_STOP = parts.StepOrStop()
PAPERS_PARTS = {
    "korondi2020": {
        "surrogate": MFK(eval_noise=True, theta_bounds=[0.1, 300.0], noise_bounds=[1e-10, 0.1]),
        "level_rule": parts.VariancePerCost(),
    },
    "ficini2021": {
        "surrogate": mfopt.AdditiveGP(),
        "acquisition": parts.LargestUncertainty(),
        "level_rule": parts.NoiseFreeVariancePerCost(),
    },
    "wackers2025": {
        "surrogate": mfopt.StochasticRBF(),
        "acquisition": parts.PenalisedLowerBound(),
        "level_rule": parts.NestedUncertaintyPerCost(),
    },
    "garland2020": {
        "surrogate": mfopt.CoKriging(structure="markovian"),
        "level_rule": STEP_OR_STOP.level_rule,
        "search": STEP_OR_STOP,
    },
    "ellison2021": {
        "surrogate": UnitRhoKriging(),
        "level_rule": parts.TopLevel(),
        "search": parts.SubsetSimulation(),
    },
}
COSTS = {"coarse": 1, "medium": 2, "fine": 3}
DESIGNS = np.linspace(0.03, 0.97, 12)[:, None]
START = [(0.1, 3), (0.35, 3), (0.6, 3), (0.9, 3), (0.2, 2), (0.75, 2), (0.48, 1), (0.0, 1)]


def simulate(x, fidelity):
    return COSTS[fidelity] * np.sin(9 * x[0]) + np.cos(5 * COSTS[fidelity] * x[0])


def situation_of(strategy):
    """After the start design, in which each design has been through the given number of levels."""
    seen = []

    def start(situation):
        return [(np.array([x]), level) for level in range(3) for x, count in START if level < count]

    def search(situation, score):
        seen.append(situation)
        return np.array([0.5])

    watched = replace(strategy, start=start, search=search)
    run("pymoo", simulate, 1, fidelities=COSTS, n_trials=19, strategy=watched)
    return seen[0]


def behaviour(role, part, situation):
    if role == "surrogate":
        return Learner(part)(situation.models[0].data).predict(DESIGNS)
    if role == "acquisition":
        return part(situation)(DESIGNS)
    if role == "level_rule":
        return [part(situation, design, design) for design in DESIGNS]
    scored = []

    def score(designs):
        """It is highest just beside a design that has paid for two levels."""
        scored.append(len(designs))
        return -np.abs(designs[:, 0] - 0.21)

    return [part(situation, score)[0].round(3), scored[0]]


@pytest.mark.parametrize("name", PAPERS_PARTS)
def test_a_recipe_behaves_as_its_papers_parts_and_not_as_the_default(name):
    recipe = Strategy.named(name)
    situation = situation_of(recipe)
    for role, papers in PAPERS_PARTS[name].items():
        own, expected, default = (
            behaviour(role, part, situation)
            for part in (getattr(recipe, role), papers, getattr(Strategy(), role))
        )
        np.testing.assert_allclose(own, expected, rtol=1e-6, err_msg=role)
        assert not np.allclose(own, default, rtol=0.01), role

"""Cheap sources in no order, with `target=`."""

import numpy as np
import pytest

from helpers import run
from mfopt import CoKriging

COSTS = {"truth": 10, "junk": 1, "mirror": 1}


def simulate(x, source):
    """The minimum is 0, at 0.7. The mirror measures another quantity, which is largest near there."""
    truth = 1 - np.cos(12 * (x[0] - 0.7)) + 3 * (x[0] - 0.7) ** 2
    return {"truth": truth, "mirror": 500 - 80 * truth + 5 * x[0], "junk": np.sin(29 * x[0])}[source]


@pytest.mark.parametrize(
    ("host", "structure"),
    [("optuna", None), ("pymoo", None), ("optuna", "symmetric"), ("pymoo", {2: [0, 1]})],
)
def test_the_target_is_optimised_whatever_the_sources_measure(host, structure):
    surrogate = structure and CoKriging(structure=structure)
    done = run(host, simulate, 1, fidelities=COSTS, target="truth", budget=120, surrogate=surrogate)
    spending = done.plugin.spending(done.subject)
    assert done.best[1][0, 0] == simulate(done.best[0][0], "truth") < 0.01
    assert spending.spent == sum(map(COSTS.get, done.levels)) <= 120
    late = done.levels[done.levels.index("truth", 1) :]
    assert late.count("junk") < 0.1 * sum(map(COSTS.get, late))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fidelities": COSTS}, "name the one to optimise with target="),
        ({"fidelities": COSTS, "target": "trut"}, "not among the fidelities"),
        ({"fidelities": COSTS, "target": "junk"}, "dearer than the target"),
        ({"fidelities": COSTS, "target": "truth", "staged": True}, "must be the last stage"),
    ],
)
def test_bad_sources_are_refused_before_any_run(host, options, message):
    with pytest.raises(ValueError, match=message):
        run(host, lambda x, source: pytest.fail("paid"), 1, budget=50, **options)

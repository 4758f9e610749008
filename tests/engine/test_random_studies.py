"""Seeded studies that mix what the search must cope with. Each keeps its budget, and repeats nothing."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from driving import campaign_of

from mfopt._engine import Choice, Number, Space
from mfopt._engine.proposing import propose
from mfopt._engine.recommending import recommend_front
from mfopt._history.evaluation import final_state

VARIABLES = (
    Number("a", 0.0, 1.0),
    Number("b", 1e-3, 10.0, log=True),
    Number("c", -5.0, 5.0),
    Number("d", 0.0, 1.0),
    Number("n", 1, 9, step=1, integer=True),
    Choice("kind", ("p", "q", "r")),
)
SHAPES = {
    "smooth": lambda x: np.sum((x - 0.3) ** 2) - 0.2,
    "constant": lambda x: -1.0,
    "zero": lambda x: 0.0,
    "never met": lambda x: 1 + x[0],
    "clipped": lambda x: max(0.0, x.mean() - 0.5),
    "flag": lambda x: float(x[0] > 0.6) - 0.5,
    "steep": lambda x: np.exp(20 * (x.mean() - 0.5)) - 1,
    "penalty": lambda x: 1e30 if x[-1] > 0.7 else x[0] - 0.6,
}


def random_study(seed):
    rng = np.random.default_rng(seed)
    chosen = sorted(rng.choice(len(VARIABLES), rng.integers(1, 6), replace=False))
    variables = tuple(VARIABLES[k] for k in chosen)
    rule = (lambda p: p["a"] < 0.8) if 0 in chosen and rng.random() < 0.3 else None
    costs = [1, 3, 10][-rng.integers(1, 4) :]
    options = {"fidelities": dict(enumerate(costs)), "staged": len(costs) > 1 and bool(rng.random() < 0.3)}
    campaign = campaign_of(Space(variables, allowed=rule), budget=150, seed=seed, **options)
    shapes = [SHAPES[name] for name in rng.choice(list(SHAPES), 1 + rng.integers(4))]
    units, crashes, noise = 10.0 ** rng.integers(-12, 13, 4), rng.choice([0, 0.2]), rng.choice([0, 0, 0.02])
    only_at_top = rng.integers(8)

    def finished(run):
        x, below = campaign.space.encode([run.params])[0], len(costs) - 1 - run.level
        outputs = [
            (shape(x + 0.03 * below) + noise * rng.normal()) * u
            for shape, u in zip(shapes, units, strict=False)
        ]
        if below and only_at_top < len(outputs) > 1:
            outputs[only_at_top] = np.nan
        if rng.random() < crashes:
            return replace(run, state="failed")
        values, limits = (float(outputs[0]),), {f"g{k}": float(g) for k, g in enumerate(outputs[1:])}
        return replace(run, state=final_state(values, limits), values=values, constraints=limits)

    workers, runs, busy = rng.choice([1, 3]), [], []
    while True:
        while len(busy) < workers and (run := propose(replace(campaign, evaluations=runs))):
            busy.append(len(runs))
            runs = [*runs, replace(run, key=len(runs))]
        if not busy:
            return replace(campaign, evaluations=runs)
        key = busy.pop(rng.integers(len(busy)))
        runs = [finished(run) if run.key == key else run for run in runs]


@pytest.mark.parametrize("seed", range(6))
def test_a_random_study(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "mfopt: (?!the surrogate)")
        campaign = random_study(seed)
        answers = recommend_front(campaign, quick=True) if campaign.answers else []
    assert campaign.ledger.spent <= 150
    assert campaign.space.holds([run.params for run in campaign.evaluations]).all()
    done = [(run.level, *run.params.values()) for run in campaign.evaluations if run.measured]
    assert len(done) == len(set(done))
    assert all(np.isfinite([answer.value, *answer.constraints.values()]).all() for answer in answers)

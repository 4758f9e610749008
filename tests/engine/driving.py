"""The engine driven with no host."""

from dataclasses import replace

import numpy as np

from mfopt._engine import Number, Options, Session, Space
from mfopt._engine.proposing import propose
from mfopt._history.evaluation import final_state


def box(names, **options):
    return Space(tuple(Number(name, 0.0, 1.0) for name in names), **options)


def campaign_of(space, runs=(), guesses=(), n_obj=1, **options):
    options = Options(**{"seed": 0} | options)
    return Session(
        options.settings, space, runs, (False,) * n_obj, strategy=options.full_strategy, guesses=guesses
    )


def driven(campaign, simulate, count=1000):
    """`simulate(params, label)` gives a value, or a dict of the fields of the finished evaluation."""
    for _ in range(count):
        run = propose(campaign)
        if run is None:
            break
        found = simulate(run.params, campaign.settings.levels.label(run))
        fields = found if isinstance(found, dict) else {"values": (float(found),)}
        state = final_state(fields.get("values", ()), fields.get("constraints", {}))
        run = replace(run, key=len(campaign.evaluations), **{"state": state} | fields)
        campaign = replace(campaign, evaluations=[*campaign.evaluations, run])
    return campaign


def designs(runs):
    return np.array([list(run.params.values()) for run in runs])


def best(campaign):
    return min(run.values[0] for run in campaign.answers if run.feasible)

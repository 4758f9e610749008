"""Failing regions, equalities, a level on probation, and the descent of the cheap level."""

import math

import numpy as np
import pytest
from driving import best, box, campaign_of, designs, driven

from helpers import LEVELS
from mfopt._engine import Evaluation
from mfopt._engine.guards import guarded
from mfopt._parts.situation import Situation
from mfopt.parts import ValuePerCost


def wavy(params, label):
    x = np.array(list(params.values()))
    return np.sum(1 - np.cos(4 * (x - 0.3))) + 0.02 * x[0] * (label == "coarse")


def situation_of(runs, **options):
    campaign = campaign_of(box("x"), runs, **options)
    return Situation(campaign, campaign.strategy)


def done(x, value, level=0):
    return Evaluation({"x": x}, level, "done", values=(value,))


def test_no_score_is_high_enough_to_enter_a_failing_region():
    failures = [Evaluation({"x": x}, 0, "failed") for x in (0.0, 0.05, 0.1, 0.15, 0.2)]
    situation = situation_of([*failures, *(done(x, x) for x in (0.5, 0.6, 0.7, 0.8, 0.9))])
    inside, outside = guarded(situation, lambda x: -1e12 * x[:, 0])(np.array([[0.12], [0.75]]))
    assert inside < outside


@pytest.mark.parametrize("options", [{"budget": 25}, {"budget": 110, "fidelities": LEVELS}])
def test_a_curved_equality_is_met_at_its_optimum(options):
    """The nearest point of the sphere of radius 0.8 to a point at distance 0.7 is 0.1 away."""

    def simulate(params, label):
        x, bias = np.array(list(params.values())), 0.03 * (label == "coarse")
        h = x @ x - 0.64 + bias * x[1]
        constraints = {"above": h - 1e-4, "below": -h - 1e-4}
        return {"values": (np.sum((x - [0.2, 0.3, 0.6]) ** 2) + bias,), "constraints": constraints}

    assert best(driven(campaign_of(box("abc"), **options), simulate)) == pytest.approx(0.01, abs=3e-4)


def test_a_level_without_merit_gets_another_evaluation_in_time():
    def choice(top_runs):
        cheap = [done(x, math.sin(40 * x)) for x in np.linspace(0, 1, 21).tolist()]
        runs = [*cheap, *(done(x, x * x, 1) for x in (0.1, 0.9, 0.5, 0.3)[:top_runs])]
        point = np.array([0.7])  # The cheap level is known here, so it has nothing to add.
        return ValuePerCost()(situation_of(runs, fidelities=LEVELS), point, point).argmax()

    assert (choice(3), choice(4)) == (1, 0)


def test_the_cheap_level_is_used_up_before_the_top_is_paid_for_again():
    campaign = driven(campaign_of(box("ab"), fidelities={"coarse": 1, "fine": 50}, budget=1000), wavy, 36)
    first, second = [run for run in campaign.evaluations if run.level == 1][:2]
    assert first.key == 0 and np.abs(designs([second]) - 0.3).max() < 0.02


def test_without_a_budget_a_long_descent_gives_an_answer_on_the_way():
    campaign = driven(campaign_of(box("abcdefghij"), fidelities=LEVELS), wavy, 32)
    assert campaign.ledger.spent < 55 and best(campaign) < 0.7 * campaign.evaluations[0].values[0]

"""Fidelity as a number, and costs that depend on the design."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from driving import best, box, campaign_of, driven

from helpers import LEVELS
from mfopt import FidelityRange, Mean
from mfopt._engine import Evaluation, Levels
from mfopt._engine.proposing import propose
from mfopt._engine.recommending import recommend, recommend_front
from mfopt._inference.costs import CostModel
from mfopt._inference.dataset import Dataset

MESH = FidelityRange(0.5, 0.02, cost=lambda h: (0.02 / h) ** 2)


def meshed(params, h):
    """The minimum of the top level is 0, at 0.3 in each variable."""
    x = np.array(list(params.values()))
    return np.sum(1 - np.cos(3 * (x - 0.3))) + 8 * (h**2 - 0.02**2) * (1 + np.sin(6 * x[0]))


def labels(campaign):
    return [campaign.settings.levels.label(run) for run in campaign.evaluations]


class TestFidelityRange:
    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ((5, 5), "both 5"),
            (("1", 5), "low must be a finite number"),
            ((1, math.inf), "high must be a finite number"),
            ((0.5, 0.02), "needs cost="),
            ((0, 10), "needs cost="),
            ((1, 9, lambda s: 10 - s), r"cost\(1\) is 9 and cost\(2\) is 8"),
            ((1, 9, lambda s: 3), "must rise"),
            ((1, 9, lambda s: s - 1), r"cost\(1\) is 0"),
            ((1, 9, lambda s: {1: 1, 9: 9}[s]), r"cost\(2\) raised KeyError"),
            ((1, 9, 3), "must be a function"),
        ],
    )
    def test_a_bad_one_is_refused(self, arguments, message):
        with pytest.raises((ValueError, TypeError), match=message):
            FidelityRange(*arguments)

    def test_values_are_whole_only_if_both_ends_are(self):
        assert FidelityRange(1, 52).values == tuple(range(1, 53))
        assert {type(value) for value in FidelityRange(10, 10**6).values} == {int}
        assert {type(value) for value in FidelityRange(1, 52.0).values} == {float}
        assert FidelityRange(1, 52).find(2.5) is None and FidelityRange(1, 52).find(53) is None

    def test_it_is_stored_without_its_function(self):
        levels = Levels.parse(MESH, staged=True)
        assert Levels.from_stored(json.loads(json.dumps(levels.stored()))) == levels
        assert pickle.loads(pickle.dumps(MESH)).cost(0.123) == pytest.approx((0.02 / 0.123) ** 2)
        with pytest.raises(ValueError, match=r"they were FidelityRange\(0.5, 0.02"):
            levels.check_same(Levels.parse(FidelityRange(1, 9), staged=True))

    def test_another_surrogate_is_refused(self):
        with pytest.raises(ValueError, match="model of its own"):
            campaign_of(box("x"), fidelities=MESH, strategy="korondi2020")


class TestSearchOfARange:
    def test_many_values_are_used_and_charged_and_the_answer_is_from_the_top(self):
        campaign = driven(campaign_of(box("xy"), fidelities=MESH, budget=8), meshed, 60)
        used, spending = labels(campaign), campaign.ledger.spending()
        assert len(set(used)) > 2 and all(0.02 <= h <= 0.5 for h in used)
        assert spending.spent == pytest.approx(sum((0.02 / h) ** 2 for h in used)) and spending.spent <= 8
        assert spending.runs == {h: used.count(h) for h in used}
        answer = recommend(campaign)
        assert answer.value == meshed(answer.params, 0.02) < 1e-3

    def test_the_first_descent_is_coarse_and_the_second_is_finer(self):
        used = labels(driven(campaign_of(box("xy"), fidelities=MESH, budget=8), meshed, 60))
        promotion = used.index(MESH.high, 1)
        (coarse,) = set(used[1:promotion])
        assert MESH.cost(coarse) == pytest.approx(0.015, rel=0.1)
        assert MESH.cost(used[promotion + 1]) > 3 * MESH.cost(coarse)

    def test_stages_pay_the_difference_and_never_go_back(self):
        reached, paid = {}, []

        def train(params, epochs):
            before = reached.get(repr(params), 0)
            assert isinstance(epochs, int) and epochs > before
            reached[repr(params)] = epochs
            paid.append(epochs - before)
            return meshed(params, 0.02) + (1 + np.sin(9 * params["x"])) / epochs

        options = {"fidelities": FidelityRange(1, 40), "budget": 400, "staged": True}
        campaign = driven(campaign_of(box("xy"), **options), train, 50)
        assert campaign.ledger.charges.tolist() == paid and sum(paid) <= 400 and best(campaign) < 0.05
        for row, run in enumerate(campaign.evaluations):
            stage = replace(campaign, evaluations=campaign.evaluations[:row]).previous(run)
            assert labels(campaign)[row] - paid[row] == (labels(campaign)[stage.key] if stage else 0)

    def test_reported_costs_correct_the_declared_ones(self):
        def simulate(params, steps):
            return {"values": (meshed(params, 1 / steps),), "cost": 3.0 * steps}

        campaign = driven(campaign_of(box("x"), fidelities=FidelityRange(2, 50), budget=700), simulate, 40)
        costs = campaign.ledger.spending().costs
        assert costs == pytest.approx({steps: 3 * steps for steps in costs}) and campaign.ledger.spent <= 700

    @pytest.mark.parametrize("result", [math.nan, 1e20])
    def test_it_retreats_from_values_that_never_work(self, result):
        def unstable(params, h):
            return result if h > 0.06 else meshed(params, h)

        campaign = driven(campaign_of(box("xy"), fidelities=MESH, budget=8), unstable, 40)
        assert sum(h > 0.06 for h in labels(campaign)) <= 6 and best(campaign) < 2e-3

    def test_a_constrained_front(self):
        def simulate(params, h):
            values = params["x"] + h**2, 1 - params["x"] + (params["y"] - 0.3) ** 2 + h**2
            return {"values": values, "constraints": {"g": 0.4 - params["x"] - h**2}}

        front = recommend_front(
            driven(
                campaign_of(box("xy"), n_obj=2, fidelities=FidelityRange(0.1, 0.02, MESH.cost), budget=8),
                simulate,
                40,
            )
        )
        assert len(front) > 1 and all(choice.params["x"] >= 0.3996 for choice in front)

    def test_risk(self):
        options = {"fidelities": MESH, "budget": 5, "risk": Mean(), "input_noise": {"x": 0.05}}
        answer = recommend(driven(campaign_of(box("x"), **options), meshed, 25))
        assert answer.params["x"] == pytest.approx(0.3, abs=0.02)
        assert answer.value == pytest.approx(1 - math.exp(-(0.15**2) / 2), abs=2e-3)

    def test_workers_get_different_work(self):
        campaign = driven(campaign_of(box("xy"), fidelities=MESH, budget=12), meshed, 24)
        campaign = driven(campaign, lambda params, h: {"state": "pending"}, 4)
        asked = [(*run.params.values(), run.fidelity) for run in campaign.evaluations[24:]]
        assert len(set(asked)) == 4 and campaign.ledger.spent <= 12


class TestCostOfADesign:
    def test_the_factors_are_learned_and_scatter_is_not(self):
        rng = np.random.default_rng(0)
        x, others = rng.random((25, 3)), rng.random((100, 3))

        def factors(costs):
            runs = [
                Evaluation(dict(zip("abc", row.tolist(), strict=True)), 0, "done", values=(0.0,), cost=cost)
                for row, cost in zip(x, costs, strict=True)
            ]
            return CostModel(Dataset(campaign_of(box("abc"), runs))).factors(others, 0) * np.mean(costs)

        np.testing.assert_allclose(factors(1 + 9 * x[:, 0]), 1 + 9 * others[:, 0], rtol=0.3)
        assert np.log(factors(np.exp(0.3 * rng.normal(size=25)))).std() < 0.1

    @pytest.mark.parametrize("seed", range(3))
    def test_the_budget_is_kept_when_the_best_designs_are_expensive(self, seed):
        def simulate(params, label):
            value = (params["x"] - 0.9) ** 2 + (params["y"] - 0.3) ** 2 + 0.1 * (label == "coarse")
            return {"values": (value,), "cost": LEVELS[label] * 8 ** (2 * params["x"] - 1)}

        campaign = driven(
            campaign_of(box("xy"), fidelities=LEVELS, budget=200 + 17 * seed, seed=seed), simulate
        )
        assert campaign.ledger.spent <= 200 + 17 * seed and best(campaign) < 0.02

    def test_of_two_equal_basins_the_cheaper_is_searched(self):
        runs = [
            Evaluation({"x": x}, 0, "done", values=(math.cos(4 * math.pi * x),), cost=1.0)
            for x in (0.0, 0.15, 0.4, 0.5, 0.6, 0.85, 1.0)
        ]
        for rising in (True, False):
            priced = [replace(run, cost=20.0 ** (run.params["x"] * (1 if rising else -1))) for run in runs]
            assert (propose(campaign_of(box("x"), priced, budget=1000)).params["x"] < 0.5) == rising

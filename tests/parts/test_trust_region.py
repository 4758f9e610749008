"""The trust region, and the search around it, on problems whose optimum has a closed form."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from scipy.spatial.distance import pdist
from smt.applications import MFK

from engine.driving import best, box, campaign_of, designs, driven
from helpers import LEVELS, run
from mfopt import MFWarning, Strategy, parts
from mfopt._engine import Evaluation, Number, Space
from mfopt._engine.proposing import propose
from mfopt._inference.optimum import differenced, local_optimum
from mfopt._parts.trust.region import TrustRegion
from pymoo_mf import MFAlgorithm

# The least of sum(x) with sum(WEIGHTS / x**3) <= 1 follows from Lagrange's condition.
WEIGHTS = np.array([61.0, 37.0, 19.0, 7.0])
LIGHTEST = np.sum(WEIGHTS**0.25) ** (4 / 3)


def cantilever(u, level="fine"):
    x = 2.5 + 5 * np.asarray(u)
    return x.sum(), np.sum(WEIGHTS / (x + 0.2 * (level == "coarse") * np.cos(np.arange(4))) ** 3) - 1


def with_limits(function, limits=lambda x, g: {"g": g}):
    def simulate(params, level):
        x = np.array(list(params.values()))
        value, excess = function(x, level)
        return {"values": (float(value),), "constraints": limits(x, float(excess))}

    return simulate


def bowl(params, level):
    x = np.array(list(params.values()))
    return np.sum((x - 0.3) ** 2 * np.arange(1, len(x) + 1)) + 0.1 * np.sin(3 * x[0]) * (level == "coarse")


def region_of(campaign):
    return TrustRegion(parts.Situation(campaign, campaign.strategy))


class TestLimits:
    def test_a_curved_limit_is_met_at_its_optimum(self, host):
        x, value = run(host, cantilever, 4, n_constr=1, fidelities=LEVELS, budget=170).best
        assert cantilever(x[0])[1] <= 0 and value.item() == pytest.approx(LIGHTEST, rel=3e-4)

    def test_the_slopes_are_the_centres_though_a_far_design_beyond_a_limit_looks_better(self):
        rows = [(0.5, 0.5), (0.15, 0.46), (0.45, 0.01), (0, 0), (0, 0.67), (0.56, 0.46), (0.6, 0.42)]
        runs = [
            Evaluation(
                {"x": x, "y": y}, 0, "done", values=(x + 2 * y,), constraints={"g": 0.25 - x * y}, key=k
            )
            for k, (x, y) in enumerate(rows)
        ]
        region = region_of(campaign_of(box("xy"), runs))
        assert region.centre == pytest.approx([0.6, 0.42])
        assert region.units[1] == pytest.approx(np.hypot(0.6, 0.42), rel=0.3)

    def test_smts_own_model_drives_the_same_search(self):
        campaign = campaign_of(box("abcd"), fidelities=LEVELS, budget=170, surrogate=MFK())
        campaign = driven(campaign, with_limits(cantilever))
        assert best(campaign) == pytest.approx(LIGHTEST, rel=3e-3)
        assert any("centre" in (one.role or ()) for one in campaign.evaluations)

    @pytest.mark.parametrize("unit", [1e-8, 1e8])
    def test_no_output_needs_a_scale_or_a_zero(self, unit):
        def scaled(u, level):
            value, excess = cantilever(u, level)
            return (value + 1e3) / unit, excess * unit

        campaign = driven(campaign_of(box("abcd"), fidelities=LEVELS, budget=170), with_limits(scaled))
        assert best(campaign) * unit - 1e3 == pytest.approx(LIGHTEST, rel=3e-4)

    def test_a_limit_that_every_design_meets_changes_nothing(self):
        start = campaign_of(box("abcd"), fidelities=LEVELS, budget=200)
        idle = with_limits(lambda x, level: (bowl(dict(enumerate(x)), level), -1 - x[0]))
        without, with_idle = (driven(start, simulate, 20).evaluations for simulate in (bowl, idle))
        assert [one.level for one in without] == [one.level for one in with_idle]
        np.testing.assert_allclose(designs(without), designs(with_idle), atol=0.01)

    def test_a_vertex_of_many_limits_takes_few_top_level_evaluations(self):
        normals = np.vstack([np.eye(4), np.random.default_rng(0).random((26, 4))])
        offsets = normals @ np.full(4, 0.7) + 0.1 * (np.arange(30) >= 4)

        def simulate(params, level):
            x = np.array(list(params.values())) + 0.03 * (level == "coarse")
            return {
                "values": (-x.sum(),),
                "constraints": dict(zip(map(str, range(30)), normals @ x - offsets, strict=True)),
            }

        assert best(driven(campaign_of(box("abcd"), fidelities=LEVELS, budget=70), simulate)) < -2.795

    def test_a_step_stays_near_the_evidence_along_a_flat_limit_and_gives_up_less_than_the_doubt(self):
        def simulate(params, level):
            x = np.array(list(params.values()))
            error = 0.003 * x[2:].sum() * (level == "coarse")
            return {"values": (x[0],), "constraints": {"g": 0.3 + (x[1] - 0.4) ** 2 - x[0] + error}}

        campaign = driven(campaign_of(box("abcdef"), fidelities=LEVELS, budget=400), simulate, 15)
        region = region_of(campaign)
        design, role = region.next_at(1)
        assert role["move"] == "step"
        assert np.linalg.norm(design[2:] - 0.5) < np.linalg.norm(region.optimum[2:] - 0.5) / 2
        assert design[0] - region.optimum[0] < region.gains[-1]

    def test_a_small_reported_variance_leaves_the_region_on(self):
        def simulate(params, level):
            return with_limits(cantilever)(params, level) | {"variances": {"0": 1e-10}}

        campaign = driven(campaign_of(box("abcd"), fidelities=LEVELS, budget=170), simulate)
        assert best(campaign) == pytest.approx(LIGHTEST, rel=1e-3)

    def test_an_integer_beside_a_limit(self):
        space = Space((Number("n", 1, 12, step=1, integer=True), Number("t", 0.05, 1.0)))

        def simulate(params, level):
            n, t = params["n"], params["t"]
            return {
                "values": (n * t + 0.1 * n**2,),
                "constraints": {"g": 1 - n**2 * t / (8 + (level == "coarse"))},
            }

        campaign = driven(campaign_of(space, fidelities=LEVELS, budget=150), simulate)
        assert best(campaign) == pytest.approx(min(8 / n + 0.1 * n**2 for n in range(3, 13)), rel=2e-3)

    def test_a_front_meets_an_equality(self):
        def simulate(params, level):
            a, b = params.values()
            h = b - 0.2 - 0.5 * a**2
            return {"values": (a, 1 - a + b), "constraints": {"above": h - 1e-3, "below": -h - 1e-3}}

        campaign = driven(campaign_of(box("ab"), n_obj=2, budget=18), simulate)
        assert sum(one.feasible for one in campaign.evaluations) >= 6

    def test_the_optimiser_gives_the_least_violation_where_the_limits_conflict(self):
        def losses(x):
            return np.column_stack([x[:, 1], 0.6 - x[:, 0], x[:, 0] - 0.4])

        found = local_optimum(box("ab"), differenced(box("ab"), losses), np.array([0.9, 0.9]), np.ones(3))
        np.testing.assert_allclose(found, [0.5, 0.0], atol=1e-4)


class TestSize:
    def after_a_step(self, gain):
        campaign = driven(campaign_of(box("abcd")), bowl, 7)
        step = propose(campaign)
        assert step.role["move"] == "step"
        done = replace(step, state="done", key=7, values=(best(campaign) - gain,))
        return step.role, replace(campaign, evaluations=[*campaign.evaluations, done])

    def test_a_step_that_loses_shrinks_the_region_and_one_that_gains_does_not(self):
        (role, lost), (_, won) = self.after_a_step(-0.5), self.after_a_step(0.5)
        assert region_of(lost).radius < role["radius"] <= region_of(won).radius
        assert region_of(lost).reach < role["reach"] == region_of(won).reach

    def test_imported_rows_shrink_nothing(self):
        _, campaign = self.after_a_step(0.5)
        rows = [dict(zip("abcd", x, strict=True)) for x in np.random.default_rng(0).uniform(0.7, 1, (6, 4))]
        imported = [
            Evaluation(p, 0, "done", values=(bowl(p, None),), imported=True, key=8 + k)
            for k, p in enumerate(rows)
        ]
        longer = replace(campaign, evaluations=[*campaign.evaluations, *imported])
        assert (region_of(longer).radius, region_of(longer).reach) == (region_of(campaign).radius, 1.0)


class TestSearch:
    def test_the_top_level_leaves_a_sharp_valley_that_only_the_cheap_level_has(self):
        def simulate(params, level):
            x = np.array(list(params.values()))
            return np.sum((x - 0.7) ** 2) + (level == "coarse") * np.abs(x - 0.4).sum()

        assert best(driven(campaign_of(box("abc"), fidelities=LEVELS, budget=200), simulate)) < 2e-3

    def test_an_optimum_in_a_corner_is_bought_once(self):
        campaign = driven(
            campaign_of(box("abc"), budget=20), lambda p, _: sum((v + 0.2) ** 2 for v in p.values())
        )
        assert best(campaign) == pytest.approx(0.12)
        assert (pdist(designs(campaign.evaluations)) < 1e-3).sum() == 0

    @pytest.mark.parametrize("seed", range(3))
    def test_a_penalty_beside_the_optimum_does_not_spoil_the_region(self, seed):
        def simulate(params, level):
            return 1e6 if params["a"] > 0.55 or params["b"] < 0.2 else bowl(params, level)

        with pytest.warns(MFWarning, match="taken for a penalty"):
            assert best(driven(campaign_of(box("abc"), budget=25, seed=seed), simulate)) < 1e-3

    def test_one_failed_step_is_taken_for_a_crash_and_two_for_the_designs_doing(self):
        once = driven(driven(campaign_of(box("abcd")), bowl, 7), lambda *_: np.nan, 1)
        twice = driven(once, lambda *_: np.nan, 1)
        assert [one.role["move"] for one in twice.evaluations[-2:]] == ["step", "step"]
        assert region_of(once).reach == 1.0 and region_of(twice).reach < 0.2

    def test_workers_get_different_designs_while_the_first_evaluation_is_under_way(self):
        first = driven(
            campaign_of(box("abcd"), fidelities=LEVELS, budget=200), lambda *_: {"state": "pending"}, 1
        )
        campaign = driven(driven(first, bowl, 14), lambda *_: {"state": "pending"}, 4)
        asked = [np.append(designs([one])[0], one.level) for one in campaign.evaluations[-4:]]
        assert pdist(asked).min() > 1e-3 and campaign.evaluations[-5].role["centre"] > 0

    @pytest.mark.parametrize(
        ("strategy", "has_descent", "has_steps"),
        [
            (Strategy(), True, True),
            (Strategy(start=parts.LeanStart(descend=False)), False, True),
            (Strategy(acquisition=parts.ExpectedImprovement(refine=False)), True, False),
        ],
    )
    def test_refine_and_descend_each_turn_their_own_part_off(self, strategy, has_descent, has_steps):
        runs = driven(
            campaign_of(box("abcd"), fidelities=LEVELS, budget=70, strategy=strategy), bowl
        ).evaluations
        second = [one.key for one in runs if one.level][1]
        stepped = np.array(["centre" in (one.role or ()) for one in runs])
        assert (stepped[:second].any(), stepped[second + 1 :].any()) == (has_descent, has_steps)

    def test_a_users_own_acquisition_chooses_every_design(self):
        def near_a_corner(situation):
            return lambda x: -np.sum((x - 0.9) ** 2, axis=1)

        campaign = campaign_of(box("abc"), strategy=Strategy(acquisition=near_a_corner))
        found = driven(campaign, lambda params, level: sum(params.values()), 14).evaluations
        assert np.abs(designs(found[6:]) - 0.9).max() < 0.1

    def test_a_users_own_search_places_every_step(self):
        catalogue = np.random.default_rng(0).random((200, 3))
        strategy = Strategy(search=lambda situation, score: catalogue[score(catalogue).argmax()])
        found = designs(driven(campaign_of(box("abc"), strategy=strategy), bowl, 12).evaluations[6:])
        assert np.isin(found.round(9), catalogue.round(9)).all()

    def test_the_debug_log_says_why_a_design_and_its_level_were_chosen(self, caplog):
        with caplog.at_level(logging.DEBUG, logger="mfopt"):
            driven(campaign_of(box("ab"), fidelities=LEVELS, budget=120), bowl)
        for reason in ("next in the start design", "region's radius", "highest score", "with the merits"):
            assert reason in caplog.text


def test_generations_that_end_within_the_descent_are_warned_of():
    class Bowl(ElementwiseProblem):
        def _evaluate(self, x, out, *args, fidelity, **kwargs):
            out["F"] = bowl(dict(enumerate(x)), fidelity)

    problem = Bowl(n_var=6, xl=0.0, xu=1.0)
    with pytest.warns(UserWarning, match="within its start design"):
        result = minimize(problem, MFAlgorithm(LEVELS), ("n_gen", 16), seed=0)
    assert result.algorithm._logbook.runs[-1].role

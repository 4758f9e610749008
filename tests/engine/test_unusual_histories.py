"""Partial and pruned evaluations, guesses, known rules, and a space that changes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from driving import best, box, campaign_of, designs, driven

from helpers import LEVELS
from mfopt import MFWarning
from mfopt._engine import Choice, Curve, Evaluation, Number, Space
from mfopt._engine.proposing import propose
from mfopt._engine.recommending import recommend
from mfopt._history.evaluation import final_state
from mfopt._inference.dataset import Dataset


def bowl(params, label=None):
    return sum((value - 0.3) ** 2 for value in params.values()) * (0.8 if label == "coarse" else 1)


def tilted(params, label=None):
    x, y, z = params["x"], params["y"], params.get("z", 0.0)
    return (x - 0.3) ** 2 + (y - 0.2 - 0.6 * z) ** 2 + (z - 0.8) ** 2


def row(x, value, level=0, **fields):
    state = final_state((value,), fields.get("constraints", {}))
    return Evaluation({"x": x}, level, **{"state": state, "values": (value,)} | fields)


class TestPartialResults:
    def test_states(self):
        assert final_state((1.0,), {"g": 0.0}) == "done"
        assert final_state((1.0,), {"g": math.nan}) == final_state((math.inf,), {"g": 0.0}) == "partial"
        assert final_state((math.nan,), {"g": math.nan}) == final_state((), {}) == "failed"

    def test_a_constraint_that_only_the_top_level_gives(self):
        def simulate(params, label):
            limit = 0.5 - params["x"] if label == "fine" else math.nan
            return {"values": (bowl(params, label),), "constraints": {"g": limit}}

        campaign = driven(campaign_of(box("xy"), fidelities=LEVELS, budget=110), simulate)
        data = Dataset(campaign)
        assert not data.failed.any() and len(data.level_data(0, 0)) > 3 and not len(data.level_data(1, 0))
        assert recommend(campaign).value == pytest.approx(0.04, abs=3e-3)

    def test_a_region_without_full_results_is_avoided_and_is_no_answer(self):
        def simulate(params, label):
            return {"values": (params["x"],), "constraints": {"g": -1.0 if params["x"] > 0.4 else math.nan}}

        campaign = driven(campaign_of(box("x"), budget=16), simulate)
        assert 0.4 < recommend(campaign).params["x"] <= 0.5
        assert sum(run.params["x"] < 0.3 for run in campaign.evaluations) <= 4

    def test_an_unchecked_row_teaches_and_is_checked_but_marks_no_failure(self):
        runs = [row(0.1, 0.0, imported=True), row(0.6, 1.0, constraints={"g": -1.0})]
        campaign = campaign_of(box("x"), runs)
        data = Dataset(campaign)
        assert [run.params["x"] for run in campaign.answers] == [0.6] and not data.failed.any()
        assert data.level_data(0, 0).y.tolist() == [0.0, 1.0] and propose(campaign).params == {"x": 0.1}

    def test_a_constraint_that_is_left_out_later_warns(self):
        campaign = campaign_of(box("x"), [row(0.6, 1.0, constraints={"g": -1.0}), row(0.1, 0.0)])
        with pytest.warns(MFWarning, match="did not set the constraint 'g'"):
            propose(campaign)
        assert Dataset(campaign).failed.tolist() == [False, True]


class TestPruned:
    def test_it_is_no_failure_no_answer_and_no_place_to_go_back_to(self):
        def simulate(params, label):
            return {"state": "pruned"} if params["x"] > 0.6 else bowl(params)

        campaign = driven(campaign_of(box("xy"), budget=16), simulate)
        data = Dataset(campaign)
        assert 0 < data.pruned.sum() <= 5 and not data.failed.any() and best(campaign) < 1e-3

    def test_it_is_charged_for_the_steps_that_it_took(self):
        def curve(steps):
            return Curve.of(dict.fromkeys(range(steps), 1.0))

        runs = [row(0.1, 1.0, curve=curve(10)), Evaluation({"x": 0.2}, 0, "pruned", curve=curve(3))]
        longer = row(0.3, 1.0, curve=curve(50))
        assert campaign_of(box("x"), [*runs, longer]).ledger.charges.tolist() == [1, 0.3, 1]


class TestGuesses:
    def test_a_guess_is_run_exactly_at_every_level_first(self):
        space, guess = Space((Number("x", 1e-3, 7.0, log=True),)), {"x": 0.123}
        campaign = driven(campaign_of(space, guesses=[guess], fidelities=LEVELS | {"finest": 50}), bowl, 3)
        assert [(run.params, run.level) for run in campaign.evaluations] == [(guess, k) for k in (2, 0, 1)]

    def test_many_guesses_are_sifted_by_the_cheap_level(self):
        guesses = [{"x": x} for x in np.linspace(0, 1, 8).tolist()]
        campaign = driven(campaign_of(box("x"), guesses=guesses, fidelities=LEVELS, budget=60), bowl, 9)
        assert [run.level for run in campaign.evaluations] == [1] + [0] * 8
        assert [run.params for run in campaign.evaluations[1:]] == guesses

    @pytest.mark.parametrize("params", [{"kind": "Steel", "x": 0.5}, {"kind": "alu", "x": "0.5"}])
    def test_a_mistyped_one_harms_nothing(self, params):
        space = Space((Choice("kind", ("steel", "alu")), Number("x", 0.0, 1.0)))
        campaign = campaign_of(replace(space, fixed=params), [Evaluation(params, 0, "failed")], [params])
        assert space.contains(propose(campaign).params)
        with pytest.raises(ValueError, match="A guess has"):
            space.check_guess(params)


class TestKnownRules:
    @pytest.mark.parametrize("strategy", [None, "wackers2025"])
    def test_nothing_refused_is_proposed(self, strategy):
        space = box("xy", allowed=lambda p: p["x"] + p["y"] > 1.2)
        campaign = driven(campaign_of(space, fidelities=LEVELS, budget=100, strategy=strategy), bowl, 24)
        assert (designs(campaign.evaluations).sum(axis=1) > 1.2).all() and best(campaign) < 0.2

    def test_a_region_too_small_to_hit_is_explored_from_a_guess(self):
        names = "abcdefghijkl"
        space = box(names, allowed=lambda p: list(p.values()) == sorted(p.values()))
        guess = dict(zip(names, np.linspace(0.1, 0.9, 12).tolist(), strict=True))
        found = designs(driven(campaign_of(space, guesses=[guess]), bowl, 5).evaluations)
        assert (np.diff(found) >= 0).all() and len(np.unique(found.round(3), axis=0)) == 5

    def test_a_rule_that_allows_nothing_is_an_error(self):
        with pytest.raises(ValueError, match="refused every design"):
            propose(campaign_of(box("x", allowed=lambda p: False)))

    def test_a_discrete_space_is_searched_to_its_end(self):
        space = Space((Number("n", 0, 9, 1, integer=True),), allowed=lambda p: p["n"] % 3 == 0)
        campaign = driven(campaign_of(space, budget=20), bowl)
        assert sorted(run.params["n"] for run in campaign.evaluations) == [0, 3, 6, 9]


@pytest.fixture(scope="module")
def before():
    return driven(campaign_of(box("xyz")), tilted, 16)


class TestChangingSpace:
    def test_a_variable_is_fixed(self, before):
        campaign = driven(replace(before, space=box("xyz", fixed={"z": 0.1})), tilted, 8)
        assert recommend(campaign).params["z"] == 0.1 and best(campaign) < 0.491

    def test_a_range_is_narrowed(self, before):
        space = Space((*box("xy").variables, Number("z", 0.0, 0.4)))
        campaign = driven(replace(before, space=space), tilted, 8)
        assert recommend(campaign).params["z"] <= 0.4 and best(campaign) < 0.161
        assert not Dataset(campaign).inside.all()

    def test_a_variable_becomes_a_constant(self, before):
        later = Evaluation({"x": 0.5, "y": 0.5}, 0, "done", values=(tilted({"x": 0.5, "y": 0.5}),))
        campaign = replace(before, space=box("xy"), evaluations=[*before.evaluations, later])
        assert campaign.answers == [later]

    def test_a_constant_becomes_a_variable(self):
        old = driven(campaign_of(box("xy")), tilted, 12)
        campaign = driven(replace(old, space=box("xyz")), tilted, 18)
        assert campaign.relevant == campaign.evaluations[12:] and best(campaign) < 5e-3
        assert campaign.evaluations[12].params == pytest.approx(recommend(old).params | {"z": 0.5})

    def test_the_bounds_of_a_mixture_are_learned(self):
        shares = np.random.default_rng(0).dirichlet(np.ones(4), 4)[:, :3]
        rows = [dict(zip("cab", each.tolist(), strict=True)) for each in shares]
        ranges = [{"a": (0, 1 - p["c"]), "b": (0, 1 - p["c"] - p["a"])} for p in rows]
        space = box("abc").with_ranges(rows, ranges)
        points = np.random.default_rng(1).random((200, 3))
        snapped, feasible = space.snap(points), points.sum(axis=1) <= 1
        assert (snapped.sum(axis=1) <= 1 + 1e-9).all() and np.allclose(snapped[feasible], points[feasible])


class TestOptions:
    def test_numbers_listed_with_a_budget(self):
        with pytest.warns(MFWarning, match="in seconds"):
            propose(campaign_of(box("x"), fidelities=(1, 10), budget=50))

    def test_a_top_level_that_proves_cheaper(self):
        runs = [row(0.1, 1.0, 1, cost=0.002), row(0.2, 2.0, cost=0.1), row(0.3, 3.0, cost=0.1)]
        with pytest.warns(MFWarning, match="'coarse' has proved cheaper than 'fine'"):
            propose(campaign_of(box("x"), runs, fidelities=["fine", "coarse"]))

    def test_a_flag_as_text(self):
        with pytest.raises(ValueError, match="staged must be True or False"):
            campaign_of(box("x"), fidelities=LEVELS, staged="False")

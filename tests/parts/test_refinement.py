"""The moves by which top-level evaluations converge."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from engine.driving import best, box, campaign_of, designs, driven
from mfopt import Strategy
from mfopt._engine import Evaluation, propose
from mfopt._parts.refinement.progress import Move, replayed
from mfopt.parts import ExpectedImprovement, Situation

GREEDY, LOCAL, SWEEP, GLOBAL = Move.GREEDY, Move.LOCAL, Move.SWEEP, Move.GLOBAL


def history(points, values, **options):
    """A value of None is an evaluation under way."""
    names = "abcdef"[: len(points[0])]
    runs = [
        Evaluation(dict(zip(names, map(float, point), strict=True)), 0, key=key)
        for key, point in enumerate(points)
    ]
    runs = [
        run if value is None else replace(run, state="done", values=(float(value),))
        for run, value in zip(runs, values, strict=True)
    ]
    return campaign_of(box(names), runs, **options)


def progress_after(values, dim=3):
    points = 0.5 + 0.001 * np.arange(len(values))[:, None] * np.ones(dim)
    campaign = history(points, values)
    return replayed(Situation(campaign, campaign.strategy))


@pytest.mark.parametrize("stall", [9.0, None])
def test_without_progress_the_moves_get_bolder_and_the_trust_region_shrinks(stall):
    found = [progress_after([5, 1, *[stall] * count]) for count in range(6)]
    assert [progress.move for progress in found] == [GREEDY, LOCAL, GREEDY, LOCAL, GLOBAL, SWEEP]
    assert found[4].radius < found[2].radius < found[0].radius
    assert all(np.allclose(progress.centre, 0.501) for progress in found)


def test_a_local_move_that_makes_progress_is_repeated_in_a_larger_region():
    before, after = progress_after([5, 1, 2]), progress_after([5, 1, 2, 0])
    assert before.move is after.move is LOCAL and after.radius > before.radius


@pytest.mark.parametrize(("swept", "sweeps_again"), [(2.0, True), (4.0, False)])
def test_a_sweep_that_loses_most_of_the_gain_puts_off_the_next(swept, sweeps_again):
    def move_after(values):
        points = 0.5 + 0.001 * np.arange(len(values))[:, None] * np.ones(6)
        runs = [replace(run, level=1) for run in history(points, values).evaluations]
        campaign = campaign_of(box("abcdef"), runs, fidelities={"cheap": 0.1, "top": 1})
        return replayed(Situation(campaign, campaign.strategy)).move

    assert move_after([5, 3, 2, 1]) is SWEEP
    assert (move_after([5, 3, 2, 1, swept, 0.8, 0.6, 0.4]) is SWEEP) == sweeps_again


def test_a_tiny_gain_moves_the_centre_but_is_no_progress():
    progress = progress_after([5, 1, 1 - 1e-4])
    assert progress.move is LOCAL and np.allclose(progress.centre, 0.502)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_local_move_stays_in_the_trust_region_and_away_from_earlier_designs(unit):
    points = np.vstack([np.random.default_rng(0).uniform(0.55, 1, (14, 3)), [[0.5] * 3, [0.52] * 3]])
    campaign = history(points, unit * points.sum(axis=1))
    progress = replayed(Situation(campaign, campaign.strategy))
    distances = np.linalg.norm(points - designs([propose(campaign)]), axis=1)
    assert progress.move is LOCAL
    assert 0.49 * progress.radius < distances.min() <= distances[-2] < 1.01 * progress.radius


def test_a_sweep_changes_one_variable_by_a_long_step():
    points = np.random.default_rng(0).uniform(0.25, 0.35, (12, 6))
    points[4] = 0.3
    values = np.sum((points - 0.3) ** 2, axis=1)
    campaign = next(
        campaign
        for campaign in (history(points[:count], values[:count]) for count in range(8, 13))
        if replayed(Situation(campaign, campaign.strategy)).move is SWEEP
    )
    steps = np.sort(np.abs(designs([propose(campaign)])[0] - 0.3))
    assert steps[-1] > 0.3 and steps[-2] < 0.01


def test_the_top_level_leaves_a_sharp_valley_that_only_the_cheap_level_has():
    def simulate(params, level):
        x = np.array(list(params.values()))
        return np.sum((x - 0.7) ** 2) + (level == "cheap") * np.abs(x - 0.4).sum()

    campaign = campaign_of(box("abc"), fidelities={"cheap": 0.1, "top": 1}, budget=20)
    assert best(driven(campaign, simulate)) < 2e-3


def test_noisy_values_are_left_to_expected_improvement():
    points = np.random.default_rng(0).random((12, 2))
    values = points.sum(axis=1)
    noisy = history(points, values + np.random.default_rng(1).normal(0, 0.3, 12), noisy=True, budget=14)
    exact = history(points, values, budget=14)
    assert ExpectedImprovement().at_top(Situation(noisy, noisy.strategy)) is None
    assert ExpectedImprovement().at_top(Situation(exact, exact.strategy)) is not None
    assert ExpectedImprovement(refine=False).at_top(Situation(exact, exact.strategy)) is None


def test_a_users_own_acquisition_chooses_every_design():
    def near_a_corner(situation):
        return lambda x: -np.sum((x - 0.9) ** 2, axis=1)

    campaign = campaign_of(box("abc"), strategy=Strategy(acquisition=near_a_corner))
    found = driven(campaign, lambda params, level: sum(params.values()), 14).evaluations
    assert np.abs(designs(found[6:]) - 0.9).max() < 0.1


def test_the_debug_log_says_why_a_design_and_its_level_were_chosen(caplog):
    campaign = campaign_of(box("ab"), fidelities={"cheap": 0.2, "top": 1}, budget=8)
    with caplog.at_level(logging.DEBUG, logger="mfopt"):
        driven(campaign, lambda params, level: (params["a"] - 0.3) ** 2 + params["b"] + (level == "cheap"))
    for reason in ("next in the start design", "highest score", "with the merits", "move is"):
        assert reason in caplog.text

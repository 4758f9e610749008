"""Limits as engineers bring them: steep, thin, noisy, or beside integers. Optima are closed forms."""

import numpy as np
import pytest

from engine.driving import best, box, campaign_of, driven
from helpers import LEVELS, design, run
from mfopt._engine import Number, Space
from mfopt._inference.optimum import differenced, local_optimum
from mfopt._inference.stretching import Stretch, StretchedFit
from mfopt._surrogates.shared.cheapest import Table


def limited(function):
    def simulate(params, level):
        value, *excess = function(*params.values(), level == "coarse")
        return {"values": (float(value),), "constraints": {str(k): float(x) for k, x in enumerate(excess)}}

    return simulate


@pytest.mark.parametrize("seed", range(2))
def test_a_stress_over_a_box_that_spans_decades(seed):
    """The least of w + d with w * d**2 >= 13500 is at 15 and 30."""
    space = Space((Number("w", 1.0, 200.0), Number("d", 1.0, 200.0)))
    beam = limited(lambda w, d, coarse: (w + d, (1 - 0.1 * coarse) * 13500 / (w * d**2) - 1))
    campaign = driven(campaign_of(space, fidelities=LEVELS, budget=120, seed=seed), beam)
    assert best(campaign) == pytest.approx(45, rel=3e-3)


def test_a_stretched_fit_has_the_gradients_of_its_means():
    rng = np.random.default_rng(0)
    x, probe = rng.random((25, 2)), np.array([[0.1, 0.6]])
    y = np.log(0.05 + x[:, :1]) * x[:, 1:]
    fit = StretchedFit(
        Stretch(np.array([19.0, 0.0])), [Table(x, y, 0 * y)], x[0], np.ones(1), None, (True, True)
    )
    changes = fit.means(probe + 1e-4 * np.eye(2)) - fit.means(probe - 1e-4 * np.eye(2))
    assert fit.linearised(probe)[1].ravel() == pytest.approx(changes.ravel() / 2e-4, rel=1e-3)
    assert changes.ravel() / 2e-4 == pytest.approx([0.6 / 0.15, np.log(0.15)], rel=0.02)


def test_an_objective_that_spans_decades():
    """The greatest product under a limit on the sum has equal factors."""
    space = Space(tuple(Number(name, 1e-3, 1e3, log=True) for name in "ab"))
    product = limited(lambda a, b, coarse: (-a * b * (1 + 0.2 * coarse), a + b - 4))
    assert best(driven(campaign_of(space, fidelities=LEVELS, budget=200), product)) == pytest.approx(
        -4, rel=0.02
    )


def test_the_tip_of_a_thin_wedge_is_found_from_beyond_it():
    def losses(x):
        return np.column_stack(
            [x[:, 1], *(side * (x[:, 0] - 0.5) - 0.01 * (x[:, 1] - 0.3) for side in (1, -1))]
        )

    space = box("ab")
    found = local_optimum(space, differenced(space, losses), np.array([0.5, 0.0]), np.ones(3))
    assert found == pytest.approx([0.5, 0.3], abs=1e-3)


def test_integers_move_along_an_equality():
    def simulate(n, x, coarse):
        gap = n / 60 + x - 1 + 0.02 * coarse
        return (n / 60 - 0.8) ** 2 + (x - 0.4) ** 2, gap - 1e-4, -gap - 1e-4

    space = Space((Number("n", 0, 60, step=1, integer=True), Number("x", 0.0, 1.0)))
    assert best(driven(campaign_of(space, fidelities=LEVELS, budget=90), limited(simulate))) < 0.0202


def test_a_front_spreads_along_an_equality():
    def simulate(x, _):
        gap = x[0] ** 2 + x[1] ** 2 - 0.81
        return -x[0], -x[1], gap - 1e-3, -gap - 1e-3

    x, _ = run("optuna", simulate, 2, n_obj=2, n_constr=2, budget=20).best
    assert np.diff(np.sort(np.r_[0, np.arctan2(*x.T), np.pi / 2])).max() < 0.4


def test_a_noisy_limit_is_followed_closely_and_safely():
    rng = np.random.default_rng(0)

    def simulate(x, _):
        return x.sum(), np.sum((x - 0.6) ** 2) - 0.16 + rng.normal(0, 0.005)

    done = run("pymoo", simulate, 2, n_constr=1, budget=25, noisy=True)
    x = design(done.plugin.recommend(done.subject))
    assert x.sum() < 1.2 - 0.4 * 2**0.5 + 0.03 and np.sum((x - 0.6) ** 2) < 0.161


def test_a_limit_that_only_the_first_stage_sets_holds_at_the_top(host):
    def simulate(x, fidelity):
        return x.sum(), 0.7 - x[0] - 2 * x[1] if fidelity == "coarse" else np.nan

    done = run(host, simulate, 2, n_constr=1, fidelities=LEVELS, staged=True, budget=100)
    assert 0.35 <= done.best[1].item() < 0.352


@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_at_a_jump_in_a_known_price_is_reached(seed):
    def price(x):
        return x[0] + 2 * x[1] + 0.3 * (x[0] > 0.5)

    done = run(
        "pymoo",
        lambda x, _: (price(x), 0.2 - x[0] * x[1]),
        2,
        n_constr=1,
        budget=16,
        known={0: price},
        seed=seed,
    )
    assert done.best[1].item() == pytest.approx(1.3, rel=1e-3)

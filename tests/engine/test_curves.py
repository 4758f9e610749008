"""The model of learning curves and the stopping rule, with no host."""

from dataclasses import replace

import numpy as np
import pytest
from driving import box, campaign_of
from scipy.stats import norm

from mfopt._engine import Curve, Evaluation
from mfopt._engine.stopping import StoppingRule, _log_rates
from mfopt._inference.curves.chain import Chain, Forecast, Hyperparameters
from mfopt._inference.curves.model import CurveModel, with_estimates

STEPS = np.arange(1, 28)


def curve_of(values, steps=STEPS, **options):
    return Curve.of(dict(zip(steps, values, strict=False)), **options)


def whole(x, values, steps=STEPS):
    return Evaluation({"x": x}, 0, "done", values=(values[-1],), curve=curve_of(values, steps))


def stop_of(runs, x, values, steps=STEPS, **options):
    """The step at which the rule ends a new curve, or None."""
    runs = [replace(run, key=key) for key, run in enumerate(runs)]
    rule = StoppingRule(campaign_of(box("x"), runs, **options), Evaluation({"x": x}, 0, key=len(runs)))
    return next(
        (steps[n - 1] for n in range(1, len(values)) if rule.stops(curve_of(values[:n], steps))), None
    )


def parallel(x, steps=STEPS):
    return (x - 0.3) ** 2 + 1 / steps


HISTORY = [whole(x, parallel(x)) for x in (0.0, 0.1, 0.5, 0.6, 0.8, 1.0)]


def test_a_curve_is_read_through_spikes_gaps_and_uneven_steps():
    curve = Curve.of({99: 1.0, 0: 9.0, 9: np.nan, 19: 5.0, 89: 1.2, 94: 500.0})
    assert curve.length == 100
    assert [curve.at(step) for step in (1, 10, 20, 55, 100, 400)] == pytest.approx([9, 9, 5, 3.1, 1.2, 1.2])


def test_the_chain_is_a_textbook_process_at_each_rung():
    rng = np.random.default_rng(0)
    x, scores, new = rng.random((9, 2)), rng.normal(size=(9, 3)), rng.random((1, 2))
    scores[6:, 1:] = scores[4:, 2] = np.nan
    lengths, signal, noise = np.array([0.4, 0.7]), np.array([1, 0.3, 0.2]), np.array([0.1, 0.05, 0.02])
    seen = np.array([[0.3, -0.2]])
    forecast = Chain(x, scores, Hyperparameters(lengths, signal, noise))(new, seen)

    points, z = np.vstack([x[:4], new]), np.vstack([scores[:4, :2], seen])
    r = np.sqrt(5) * np.linalg.norm((points[:, None] - points) / lengths, axis=2)
    slopes = z[:, 1] - z[:, 0]
    prior = 0.2 * (1 + r + r**2 / 3) * np.exp(-r) + 1 + 0.16 * np.outer(z[:, 1], z[:, 1])
    prior += 0.09 * np.outer(slopes, slopes)
    gain = np.linalg.solve(prior[:4, :4] + 0.02 * np.eye(4), prior[:4, 4])
    assert forecast.means[0, 2] == pytest.approx(-0.2 + gain @ (scores[:4, 2] - scores[:4, 1]))
    assert forecast.unknown[0] == pytest.approx([0, 0, prior[4, 4] - gain @ prior[:4, 4]])


def test_a_rate_is_that_of_the_best_threshold_found_by_brute_force():
    rng, costs = np.random.default_rng(1), np.array([0.1, 0.9])
    early = 0.5 + rng.normal(size=400_000)
    gains = np.maximum(-(early + 0.5 * rng.normal(size=len(early))), 0)
    brute = max(
        (gains * (early < limit)).mean() / (0.1 + 0.9 * norm.cdf(limit - 0.5))
        for limit in np.linspace(-2, 1, 31)
    )
    forecast = Forecast(np.array([[0, 0.5]]), np.array([[1.0, 0.25]]), np.zeros((1, 2)))
    assert np.exp(_log_rates(forecast, 0.0, costs, 0)[0]) == pytest.approx(brute, rel=0.03)


def test_a_poor_curve_is_stopped_early_and_the_best_one_never():
    assert stop_of(HISTORY, 0.9, parallel(0.9)) <= 3
    assert stop_of(HISTORY, 0.3, parallel(0.3)) is None


def test_nothing_is_stopped_with_nothing_to_beat():
    infeasible = [replace(run, constraints={"c": 1.0}) for run in HISTORY]
    assert stop_of([], 0.9, parallel(0.9)) is None
    assert stop_of(infeasible, 0.9, parallel(0.9)) is None


def test_the_last_evaluation_that_the_budget_allows_may_be_a_long_shot():
    stops = [stop_of(HISTORY, 0.095, parallel(0.095), budget=len(HISTORY) + left) for left in (1, 5)]
    assert (stops[0] or np.inf) > stops[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_starter_is_spared_where_such_curves_have_crossed(seed):
    def crossing(speed):
        return 0.3 * speed + np.exp(-(0.15 + speed) * STEPS)

    # The design says nothing here, so only the shape of the curve can tell.
    rng = np.random.default_rng(seed)
    runs = [whole(rng.random(), crossing(speed)) for speed in rng.uniform(0.1, 1, 15)]
    assert crossing(0.03)[0] > max(run.curve.values[0] for run in runs)
    assert stop_of(runs, 0.5, crossing(0.03)) is None
    assert stop_of(runs, 0.5, crossing(0.9)) is not None


def test_a_stray_nan_is_forgiven_but_divergence_is_not():
    glitch, diverged = parallel(0.3), parallel(0.3)
    glitch[8], diverged[11:] = np.nan, np.nan
    assert stop_of(HISTORY, 0.3, glitch) is None
    assert stop_of(HISTORY, 0.3, diverged) == 13


def test_curves_may_have_their_own_steps_and_lengths_and_be_noisy():
    rng = np.random.default_rng(0)

    def drawn(x):
        steps = np.unique(rng.integers(1, rng.integers(300, 3000), 200))
        return parallel(x, steps / 10 + 1) + 0.01 * rng.normal(size=len(steps)), steps

    runs = [whole(x, *drawn(x)) for x in (0.0, 0.05, 0.55, 0.6, 0.7, 0.8, 0.9, 1.0)]
    assert stop_of(runs, 0.3, *drawn(0.3)) is None
    assert stop_of(runs, 0.95, *drawn(0.95)) < 300


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (100, -7)], ids=["same metric", "another metric"])
def test_a_stopped_curve_gives_an_estimate_of_what_it_would_have_returned(scale, offset):
    runs = [whole(x, parallel(x)) for x in np.linspace(0, 1, 12)]
    runs = [replace(run, values=(scale * run.values[0] + offset,)) for run in runs]
    stopped = Evaluation({"x": 0.77}, 0, "pruned", curve=curve_of(parallel(0.77)[:3]))
    estimate = with_estimates(campaign_of(box("x"), [*runs, stopped])).evaluations[-1]
    error = estimate.values[0] - (scale * parallel(0.77)[-1] + offset)
    assert abs(error) < min(0.1 * scale, 3 * estimate.variances["0"] ** 0.5)


def test_odd_histories_give_finite_forecasts():
    rng = np.random.default_rng(0)
    for _ in range(25):
        runs = [whole(0.5, rng.choice([0.0, 1.0]) * rng.random(rng.integers(1, 28)))]
        for _ in range(rng.integers(6)):
            values = rng.choice([0.0, 1.0, 1e300, np.nan, np.inf, -np.inf], rng.integers(0, 28))
            state, final = [("done", (rng.choice([0.0, 1e200]),)), ("pruned", ()), ("failed", ())][
                rng.integers(3)
            ]
            runs.append(Evaluation({"x": rng.random()}, 0, state, values=final, curve=curve_of(values)))
        campaign = campaign_of(box("x"), runs)
        forecast = CurveModel.of(campaign, 0).believing(np.array([[0.2]]))(np.array([[0.4]]))
        assert np.isfinite(forecast).all()
        assert all(np.isfinite(run.values).all() for run in with_estimates(campaign).evaluations)
        stop_of(runs, 0.1, rng.choice([0.0, 1.0, np.nan], 5))

"""The recipe "ellison2021" and its parts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import pymoo_mf
from benchmarks.ellison2021 import synthetic
from helpers import LEVELS, bowl, design, run
from mfopt import Mean, MeanStd, RiskLimit, Std, Strategy
from mfopt._engine import Options
from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import Evaluation
from mfopt._space.space import Space
from mfopt._space.variables import Number
from mfopt._surrogates.kriging.moments import InputMoments, UnitRhoKriging
from mfopt.parts import ScreeningStart, Situation, SubsetSimulation

NAME = "ellison2021"


def situation_of(runs, dim=1, maximize=False, strategy=NAME, **options):
    """`runs` are (x, value) on [0, 2] in each variable; a value of None is still under way."""
    space = Space(tuple(Number(f"x{k}", 0, 2) for k in range(dim)))
    evaluations = [
        Evaluation({"x0": x}, 0) if y is None else Evaluation({"x0": x}, 0, "done", values=(y,))
        for x, y in runs
    ]
    given = Options(strategy=strategy, seed=0, **options)
    return Situation(Campaign(given.settings, space, evaluations, (maximize,)), given.full_strategy)


@pytest.mark.parametrize("counts", [(12,), (16, 6), (18, 8, 4)])
def test_the_moments_are_those_of_monte_carlo(counts):
    rng = np.random.default_rng(len(counts))
    xs = [rng.random((count, 3)) for count in counts]
    ys = [
        100 + 5 * np.sin(6 * x[:, 0]) * np.cos(4 * x[:, 1]) + k * np.sin(4 * x[:, 2])
        for k, x in enumerate(xs)
    ]
    fit, deviations, designs = (
        UnitRhoKriging().fit(xs, ys)._fit,
        np.array([0.15, 0.0, 0.05]),
        rng.random((3, 3)),
    )
    offsets = deviations * stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(2**13))
    predictions = (fit.predict(centre + offsets) for centre in designs)
    expected = [(mean.mean(), mean.var(), np.mean(deviation**2)) for mean, deviation in predictions]
    found = np.column_stack(InputMoments(fit, deviations)(designs))
    assert found[:, 0] == pytest.approx(np.array(expected)[:, 0], abs=2e-3)
    assert found[:, 1:] == pytest.approx(np.array(expected)[:, 1:], rel=5e-3)

    mean, spread, doubt = InputMoments(fit, np.zeros(3))(designs)
    assert np.array([mean, np.sqrt(doubt)]) == pytest.approx(np.array(fit.predict(designs)), rel=1e-5)
    assert spread == pytest.approx(0, abs=1e-6)


def test_rho_is_one():
    cheap, top = np.linspace(0, 1, 30), np.array([0.0, 0.5, 1.0])  # The top level is run where the sine is 0.
    model = UnitRhoKriging().fit([cheap, top], [np.sin(2 * np.pi * cheap), np.full(3, 7.0)])
    assert model.predict([[0.25], [0.75]])[0] == pytest.approx([8, 6], abs=1e-2)


@pytest.mark.parametrize("maximize", [False, True])
def test_measures_and_limits_of_a_parabola(maximize):
    runs, limits = [(x, x**2) for x in np.linspace(0, 2, 9)], [RiskLimit(Std(), 0.1)]
    situation = situation_of(runs, maximize=maximize, risk=MeanStd(2), input_noise={"x0": 0.2}, limits=limits)
    (mean,), (deviation,) = situation.outlook.predict(np.array([[0.5]]))
    expected, spread = 1 + 0.2**2, np.sqrt(4 * 0.2**2 + 2 * 0.2**4)
    assert mean == pytest.approx([(-expected if maximize else expected) + 2 * spread, spread - 0.1], abs=2e-3)
    assert deviation == pytest.approx([spread, 0], abs=5e-3)


def test_a_run_under_way_scales_the_improvement_by_its_influence():
    runs, designs = [(x, np.sin(3 * x)) for x in (0.0, 0.5, 1.1, 2.0)], np.array([[0.1], [0.7], [0.8]])
    alone, busy = (situation_of(r, input_noise={"x0": 0.1}) for r in (runs, [*runs, (1.5, None)]))
    before, after = (Options(strategy=NAME).full_strategy.acquisition(one)(designs) for one in (alone, busy))
    (length,) = alone.models[0].fit.posterior.latents[0].lengths
    assert np.exp(after - before) == pytest.approx(1 - np.exp(-0.5 * ((designs[:, 0] - 0.75) / length) ** 2))


def test_subset_simulation_climbs_into_a_rare_region():
    def score(designs):
        return -1e3 * np.square(designs - 0.83).sum(axis=1)

    # A ball of radius 0.05 holds 8e-8 of the box, and the search scores about 2,500 designs.
    assert np.linalg.norm(SubsetSimulation(subsets=20)(situation_of([], dim=6), score) - 0.83) < 0.05
    with pytest.raises(ValueError, match="samples must be"):
        SubsetSimulation(samples=3)


def test_a_fifth_of_the_top_level_start_is_the_best_of_the_cheap_one():
    strategy = replace(Strategy.named(NAME), start=ScreeningStart(counts=(15, 10)))
    done = run("pymoo", bowl, 2, fidelities=LEVELS, n_trials=27, strategy=strategy, input_noise=[0.05] * 2)
    assert done.levels == ["coarse"] * 15 + ["fine"] * 12
    best = sorted((x for x, _ in done.calls[:15]), key=lambda x: bowl(x, "coarse"))[:2]
    assert np.array([x for x, _ in done.calls[23:25]]) == pytest.approx(np.array(best))


def test_the_synthetic_case_ends_on_the_broad_peak():
    assert synthetic.robust_mean([1.2062, 1.2062]) == pytest.approx(0.88257, abs=1e-4)
    result = synthetic.solve(NAME, seed=0)
    assert result["runs"] == [50, 23]
    assert result["broad"]
    # The centre of the box is 0.025 from the optimum, and the best top-level run is on the sharp peak.
    assert result["distance"] < 0.015
    assert abs(result["error"]) < 0.03


def test_a_lone_spike_is_kept():
    x = np.linspace(0, 1, 30)
    y = 0.1 * np.sin(3 * x) + 5 * (np.arange(30) == 17)
    assert Strategy.named(NAME).surrogate.fit([x], [y]).predict(x[17:18])[0] > 4


def test_a_spike_is_no_outlier_under_any_risk():
    runs = [(x, 0.1 * np.sin(x) + 5 * (k == 17)) for k, x in enumerate(np.linspace(0, 2, 30))]
    for strategy in (NAME, "default"):
        situation = situation_of(runs, strategy=strategy, risk=Mean(), input_noise={"x0": 0.1})
        assert situation.models[0].predict(np.array([[17 / 29]]))[0] > 4


def test_without_input_noise_it_is_a_plain_optimiser(host):
    done = run(host, bowl, 1, fidelities=LEVELS, budget=90, strategy=NAME)
    assert done.best[1].item() < 1e-4


def test_without_a_measure_it_takes_the_mean(host):
    done = run(host, bowl, 1, fidelities=LEVELS, budget=90, strategy=NAME, input_noise={"x0": 0.1})
    best = done.plugin.recommend(done.subject)
    assert design(best) == pytest.approx(0.3, abs=0.01)
    assert best.value == pytest.approx(0.1**2, abs=1e-3)


def test_a_limit_on_the_spread_cuts_a_front_run_in_batches():
    def simulate(x, fidelity):
        return x[0] ** 2, 1 - x[0]

    options = {"input_noise": [0.05], "limits": [RiskLimit(Std(), 0.06)], "batch_size": 3}
    done = run("pymoo", simulate, 1, n_obj=2, budget=12, strategy=NAME, **options)
    assert pdist([x for x, _ in done.calls[-3:]]).min() > 1e-3
    # The spread is 2 x times 0.05, except at the bound, which cuts the offsets.
    assert 0.55 < done.best[0][done.best[0] < 0.99].max() < 0.605


def test_what_has_no_closed_form_is_sampled_with_a_warning():
    noise = {"x0": stats.uniform(0, 0.2)}
    with pytest.warns(UserWarning, match="over scenarios instead"):
        done = run("pymoo", bowl, 1, budget=8, strategy=NAME, risk=Mean(), input_noise=noise)
    assert pymoo_mf.recommend(done.subject).x == pytest.approx(0.2, abs=0.01)

"""Each plot is checked by the numbers that it draws."""

import re

import matplotlib.pyplot as plt
import numpy as np
import optuna
import pytest
from pymoo.optimize import minimize
from report_cases import imported, mixed_study, table_of
from scipy import stats

import optuna_mf
import pymoo_mf
from helpers import LEVELS, forrester, run
from mfopt import FailureProbability, Mean, RiskLimit, Std, Superquantile
from optuna_mf import plot_front, plot_levels, plot_outcomes, plot_progress, plot_slices, summary

LOAD = {"load": stats.norm(0, 1)}
NORMAL_TAIL = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1  # the 0.9-superquantile of a standard normal


@pytest.fixture(autouse=True)
def closed_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def drawn(ax, label):
    """The x and the y of the line or the marks whose label matches."""
    (artist,) = (one for one in (*ax.lines, *ax.collections) if re.fullmatch(label, one.get_label()))
    return np.array(artist.get_xydata() if artist in ax.lines else artist.get_offsets()).T


def tail_bars(ax):
    (bars,) = (bars for bars in ax.containers if bars.get_label().startswith("worst"))
    return np.array([(bar.get_center()[0], bar.get_height()) for bar in bars if bar.get_height()]).T


def test_progress_follows_the_best_feasible_top_level_value():
    ax = plt.figure().add_subplot()
    assert plot_progress(mixed_study(), ax=ax) is ax
    table = optuna_mf.history(mixed_study())
    answers = table[(table["fidelity"] == "fine") & table["feasible"]]
    np.testing.assert_array_equal(drawn(ax, "fine"), answers[["spent", "value"]].T)
    x, y = drawn(ax, "best so far")
    assert x[-1] == 96 and y.tolist() == [answers["value"][answers["spent"] <= cost].max() for cost in x]
    assert drawn(ax, "failed")[0].tolist() == table["spent"][table["failed"]].tolist()


def test_a_penalty_or_a_level_of_another_scale_does_not_flatten_a_plot(host):
    def simulate(x, fidelity):
        return -500 - x[0] if fidelity == "coarse" else 1e9 if x[0] > 0.9 else x[0]

    ax = plot_progress(imported(host, table_of(simulate, {"coarse": 5, "fine": 10})))
    assert np.abs(ax.get_ylim()).max() < 2
    assert [len(drawn(ax, f"{level}, off scale")[0]) for level in LEVELS] == [5, 1]


def test_front_and_hypervolume(host):
    values = iter([(1, 3, -1), (2, 2, -1), (3, 3, -1), (0, 0, 1), (3, 1, -1)])
    names, sign = ("value_0", "value_1", "constraint_0"), -1 if host == "optuna" else 1
    table = table_of(lambda x, _: dict(zip(names, next(values), strict=True)), {"fine": 5})
    table[["value_0", "value_1"]] *= sign
    held = imported(host, table, maximize=sign < 0, reference_point=[4 * sign] * 2, noisy=False)
    ax = plot_front(held)
    assert (sign * drawn(ax, "recommended front")).tolist() == [[1, 2, 3], [3, 2, 1]]
    ax.figure.canvas.draw()
    assert drawn(ax, "fine, infeasible").tolist() == [[0], [0]]
    assert drawn(plot_progress(held), "front so far")[1].tolist() == [3, 5, 5, 5, 6]


def test_three_objectives_get_a_panel_for_each_pair():
    table = table_of(lambda x, _: {"value_0": x[0], "value_1": -x[0], "value_2": 2 * x[0]}, {"fine": 4})
    study = imported("optuna", table, noisy=False)
    assert len(plot_front(study)) == 3
    x, y = drawn(plot_front(study, objectives=[2, 0]), "recommended front")
    np.testing.assert_allclose(x, 2 * y)
    with pytest.raises(ValueError, match="two or more of"):
        plot_front(study, objectives=[0, 3])


def test_slices_draw_each_level_with_the_users_sign_and_shade_what_is_infeasible(host):
    def simulate(x, fidelity):
        return {"value": forrester(x, fidelity), "constraint_0": x[0] - 0.6}

    table = table_of(simulate, {"coarse": 16, "fine": 9})
    ax = plot_slices(imported(host, table, maximize=host == "optuna"))
    for level in LEVELS:
        x, y = drawn(ax, f"model of {level}")
        np.testing.assert_allclose(y[16:-16], forrester([x[16:-16]], level), atol=0.2)
    (shade,) = (patch for patch in ax.patches if patch.get_label() == "predicted infeasible")
    assert ax.transData.inverted().transform(shade.get_verts())[:, 0].min() == pytest.approx(0.6, abs=0.01)


def test_slices_of_a_mixed_space_agree_with_the_surrogate():
    design = {"rate": 0.01, "layers": 2, "model": 3}
    axes = {ax.get_xlabel(): ax for ax in plot_slices(mixed_study(), design=design, output="memory")}
    assert axes.keys() == design.keys() and axes["rate"].get_xscale() == "log"
    assert [label.get_text() for label in axes["model"].get_xticklabels()] == ["svm", "None", "3"]
    y = drawn(axes["layers"], "model of fine")[1]
    rows = [design | {"layers": layers} for layers in range(1, 7)]
    np.testing.assert_allclose(y, optuna_mf.surrogate(mixed_study()).predict(rows, output="memory")[0])
    with pytest.raises(ValueError, match="variables that the design uses"):
        plot_slices(mixed_study(), design=design, params=["gamma"])
    with pytest.raises(ValueError, match="choose fewer with params="):
        plot_slices(mixed_study(), ax=axes["rate"])


def test_levels_pair_simulated_and_predicted_values(host):
    table = table_of(forrester, {"coarse": 20, "fine": 5})
    table.loc[0, ["x0", "value"]] = table["x0"][20], forrester([table["x0"][20]], "coarse")
    ax = plot_levels(imported(host, table, maximize=host == "optuna"))
    assert drawn(ax, "run at both levels").tolist() == [[table["value"][0]], [table["value"][20]]]
    x = [table["x0"][21:].to_numpy()]
    np.testing.assert_allclose(
        drawn(ax, "coarse predicted.*"), [forrester(x, "coarse"), forrester(x)], atol=0.05
    )


def test_each_cheap_level_gets_a_panel():
    assert [ax.get_xlabel() for ax in plot_levels(mixed_study())] == ["value at coarse", "value at medium"]


@pytest.mark.parametrize("maximize", [False, True])
def test_outcomes_of_a_trial_mark_the_weighted_tail(maximize):
    def simulate(trial, u):
        return {"lift": trial.suggest_float("x", 0, 1) + u["load"], "stress": 10 + 2 * u["load"]}

    limits = [RiskLimit(Std(), 5, "stress"), RiskLimit(Mean(), 12, 1)]
    objective = optuna_mf.risk_objective(simulate, uncertain=LOAD, risk=Superquantile(0.9), limits=limits)
    study = optuna.create_study(
        direction="maximize" if maximize else "minimize", sampler=optuna_mf.MFSampler()
    )
    study.optimize(objective, n_trials=3)
    lift, spread, mean = plot_outcomes(study, design=1)
    x, sign = study.trials[1].params["x"], -1 if maximize else 1
    places, heights = tail_bars(lift)
    assert heights.sum() == pytest.approx(10)
    assert places @ heights / 10 == pytest.approx(x + sign * NORMAL_TAIL, abs=0.25)
    assert drawn(lift, r"Superquantile\(0.9\) = .*")[0][0] == study.trials[1].value
    assert "Std = 2, limit 5" in spread.get_legend_handles_labels()[1]
    assert drawn(mean, "Mean = .*")[0][0] == pytest.approx(10, abs=0.01)
    assert (tail_bars(mean)[0] > 10).all()
    assert plot_progress(study).get_ylabel().startswith("Superquantile(0.9) of lift")


def test_a_failure_probability_is_drawn_at_its_threshold_and_named_with_its_limit():
    def simulate(trial, u):
        return trial.suggest_float("x", 1, 1) + u["load"]

    limits = [RiskLimit(FailureProbability(2), 0.2)]
    study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
    study.optimize(optuna_mf.risk_objective(simulate, uncertain=LOAD, risk=Mean(), limits=limits), n_trials=1)
    (line,) = (line for line in plot_outcomes(study, design=0)[1].lines if "Failure" in line.get_label())
    assert re.fullmatch(r"FailureProbability\(2.0\) = 0.1[56]\d*, limit 0.2", line.get_label())
    assert line.get_xdata()[0] == 2


def test_outcomes_of_a_risk_problem():
    problem = pymoo_mf.RiskProblem(
        lambda x, u, _: x[0] + u["load"], n_var=1, xl=0, xu=1, uncertain=LOAD, risk=Superquantile(0.9)
    )
    result = minimize(problem, pymoo_mf.MFAlgorithm(), ("n_eval", 3), seed=0)
    ax = plot_outcomes(result, design=result.X)
    assert drawn(ax, "Superquantile.*")[0][0] == pytest.approx(result.X[0] + NORMAL_TAIL, abs=0.01)
    assert "nearest" not in ax.get_title()


def test_risk_through_the_surrogate(host):
    table = table_of(lambda x, _: x[0] + 8 * x[1] - 4, {"coarse": 10, "fine": 6}, dim=2)
    table, sign = table.assign(load=8 * table.pop("x1") - 4), -1 if host == "optuna" else 1
    held = imported(host, table, maximize=sign < 0, risk=Superquantile(0.9), uncertain=LOAD)
    ax = plot_outcomes(held, design={"x0": 0.4})
    places, heights = tail_bars(ax)
    assert heights.sum() == pytest.approx(10)
    for risk in (places @ heights / 10, drawn(ax, "Superquantile.*")[0][0]):
        assert risk == pytest.approx(0.4 + sign * NORMAL_TAIL, abs=0.03)
    x, y = drawn(plot_slices(held), "model of fine")
    np.testing.assert_allclose(y, x + sign * NORMAL_TAIL, atol=0.03)
    best = drawn(plot_progress(held), "recommended at the time")[1][-1]
    assert best == pytest.approx((sign < 0) + sign * NORMAL_TAIL, abs=0.03)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "strategy", ["korondi2020", "ficini2021", "wackers2025", "garland2020", "ellison2021"]
)
def test_every_strategy_can_be_reported(strategy):
    options = {"input_noise": {"x0": 0.005}} if strategy == "ellison2021" else {}
    study = imported("optuna", table_of(forrester, {"coarse": 20, "fine": 10}), strategy=strategy, **options)
    assert all(0 < fit.error < fit.spread for fit in summary(study).fits)
    x, y = drawn(plot_slices(study, design={"x0": 0.5}), "model of fine")
    assert np.corrcoef(y, forrester([x]))[0, 1] > 0.9


def test_a_single_trial_is_drawn_or_explained(host):
    held = run(host, forrester, 1, n_trials=1).subject
    value = optuna_mf.history(held)["value"][0]
    assert drawn(plot_progress(held), "best so far").tolist() == [[1], [value]]
    np.testing.assert_allclose(drawn(plot_slices(held), "model")[1], value)
    assert f"{value:.6g}" in str(summary(held))
    plt.close("all")
    for plot, words in {
        plot_levels: "one level",
        plot_front: "one objective",
        plot_outcomes: "no outcomes",
    }.items():
        with pytest.raises(ValueError, match=words):
            plot(held)
    assert not plt.get_fignums()


def test_cheap_runs_alone_have_a_progress_but_no_slices(host):
    held = imported(host, table_of(forrester, {"coarse": 3}))
    assert "No feasible top-level result" in plot_progress(held).get_title()
    for plot in (plot_slices, plot_levels):
        with pytest.raises(ValueError, match="No evaluation at the level 'fine' has succeeded"):
            plot(held)
    with pytest.raises(ValueError, match="No evaluation has succeeded"):
        plot_progress(optuna.create_study())

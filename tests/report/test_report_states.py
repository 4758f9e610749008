"""Reports of a range of fidelities, of results that are no answer, and of awkward names."""

import io

import numpy as np
import optuna
import pandas as pd
import pytest
from matplotlib import pyplot
from optuna.distributions import CategoricalDistribution, FloatDistribution
from report_cases import imported, table_of

import optuna_mf
from helpers import LEVELS, forrester, run
from mfopt import FidelityRange
from optuna_mf import history, plot_levels, plot_progress, plot_slices, summary, surrogate

STEPS = FidelityRange(1, 256)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def converging(x, steps):
    """The error falls with the square of the steps. At one step it swamps all else."""
    return forrester(x) + 300 * np.sin(40 * x[0]) / steps**2


def legend_of(ax):
    return [text.get_text() for text in (ax.get_legend() or ax.figure.legends[0]).get_texts()]


def test_the_summary_tells_the_fidelities_that_earned_their_cost(host):
    table = table_of(converging, {1: 5, 20: 8, 32: 8, 256: 4})
    study = imported(host, table, fidelities=STEPS)
    found = summary(study)
    assert found.earning == {1: False, 20: True, 32: True}
    assert "fidelity 20 to 32 is earning its cost" in str(found)
    assert history(study)["fidelity"].tolist() == table["fidelity"].tolist()
    for row in table.iloc[[0, 6, -1]].itertuples():
        assert surrogate(study).predict([row.x0], fidelity=row.fidelity)[0] == pytest.approx(
            row.value, rel=0.05
        )

    ax = plot_levels(study, fidelity=1)
    drawn = np.vstack([marks.get_offsets() for marks in ax.collections if hasattr(marks, "get_sizes")])
    np.testing.assert_allclose(drawn[drawn[:, 0] == 1, 1], 300 * np.sin(40 * table.x0[:5]), atol=5)
    assert "model of fidelity 32" in legend_of(plot_slices(study))
    assert "fidelity 20 to 32" in legend_of(plot_progress(study))


@pytest.mark.parametrize("cell", [0, 2.5, 300])
def test_a_fidelity_outside_the_range_is_refused(host, cell):
    with pytest.raises(ValueError, match=f"column 'fidelity': {cell} is not a value of FidelityRange"):
        imported(host, pd.DataFrame({"x0": [0.5], "fidelity": [cell], "value": [1]}), fidelities=STEPS)


def test_the_progress_bar_and_the_history_of_a_range(host, capsys):
    done = run(host, converging, 1, fidelities=STEPS, n_trials=4)
    assert history(done.subject)["fidelity"].tolist() == done.levels
    optuna_mf.ProgressBar()(done.subject)
    top = done.levels.count(256)
    assert f"fidelity below 256: {4 - top}, fidelity 256: {top}" in capsys.readouterr().err


def test_a_partial_row_is_counted_apart_and_is_never_the_best(host):
    table = table_of(lambda x, level: {"value": forrester(x, level), "constraint_0": -1.0}, {"fine": 6})
    table.loc[table["value"].idxmin(), "constraint_0"] = None
    study = imported(host, table)
    assert "partial" in str(summary(study))
    assert history(study)["value"].tolist() == table["value"].tolist()
    assert not history(study)["failed"].any()
    ax = plot_progress(study)
    assert ax.lines[0].get_ydata()[-1] == table.dropna()["value"].min()
    assert "fine, partial or out of bounds" in legend_of(ax)


def test_a_pruned_trial_is_no_failure_and_is_not_read_back():
    def objective(trial):
        x = trial.suggest_float("x0", 0, 1)
        if trial.number == 2:
            raise optuna.TrialPruned
        return x

    study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
    study.optimize(objective, n_trials=4)
    table, text = history(study), str(summary(study))
    assert table["pruned"].tolist() == [False, False, True, False]
    assert "pruned" in text and "failed" not in text
    assert len(imported("pymoo", table, fidelities=None).pop) == 3


def test_names_stay_text():
    number, choices, levels = (
        "_cost in $ (10% of $)",
        ["$a^$", "_b"],
        dict(zip(["_$c_$", "$f^$"], LEVELS.values(), strict=True)),
    )
    table = table_of(forrester, dict.fromkeys(levels, 5)).rename(columns={"x0": number})
    table = table.assign(kind=choices * 5, **{"constraint_lift(a=1)\n$^$": -1.0})
    study = optuna.create_study(sampler=optuna_mf.MFSampler(levels))
    space = {number: FloatDistribution(0, 1), "kind": CategoricalDistribution(choices)}
    optuna_mf.add_evaluations(study, table, space)
    for plot in (plot_levels, plot_slices, plot_progress):
        ax = np.ravel(plot(study))[0]
        ax.figure.savefig(io.BytesIO(), dpi=20)
    assert set(levels) <= set(legend_of(ax))
    assert "lift(a=1)\\n$^$" in str(summary(study))

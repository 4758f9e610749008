"""`summary` and `ProgressBar`."""

import pickle
import re

import numpy as np
import optuna
import pandas as pd
import pytest
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from report_cases import imported, mixed_study, table_of
from scipy import stats

import mfopt
import optuna_mf
import pymoo_mf
from helpers import LEVELS, bowl, forrester, run
from optuna_mf import ProgressBar, summary


class Average:
    """Predicts the mean of the top level, so its leave-one-out error has a closed form."""

    def fit(self, xs, ys):
        self.mean = np.mean(ys[-1])

    def predict(self, x):
        return np.full(len(x), self.mean), np.ones(len(x))


def test_the_error_is_that_at_held_out_runs(host):
    table = table_of(forrester, {"coarse": 4, "fine": 4})
    for fit in summary(imported(host, table, surrogate=Average())).fits:
        y = table["value"][table["fidelity"] == fit.fidelity].to_numpy()
        assert fit.error == pytest.approx(y.std() * 4 / 3)
        assert fit.spread == pytest.approx(y.std())


def test_noise_and_correlation_are_recovered():
    rng = np.random.default_rng(0)

    def simulate(x, fidelity):
        return forrester(x, fidelity) + 0.5 * rng.normal() * (fidelity == "coarse")

    table = table_of(simulate, {"coarse": 60, "fine": 9})
    coarse, fine = summary(imported("pymoo", table)).fits
    x = [table["x0"][60:].to_numpy()]
    assert coarse.correlation == pytest.approx(
        np.corrcoef(forrester(x, "coarse"), forrester(x))[0, 1], abs=0.04
    )
    assert coarse.noise == pytest.approx(0.5, rel=0.3)
    assert coarse.error == pytest.approx(0.55, rel=0.3)
    assert fine.noise < 0.1


def paid_study(table, costs):
    """A study that has paid for the runs of `table`."""
    study = optuna.create_study(sampler=optuna_mf.MFSampler(costs, seed=0))
    for row in table.itertuples():
        study.enqueue_trial({"x0": row.x0}, {"fidelity": row.fidelity})

    def objective(trial):
        trial.suggest_float("x0", 0, 1)
        return table["value"][trial.number]

    study.optimize(objective, n_trials=len(table))
    return study


@pytest.mark.parametrize(
    ("cheap", "counts", "earning", "words"),
    [
        (lambda x: 2 * forrester(x) + 1, (16, 6), True, "coarse is earning its cost"),
        (lambda x: np.cos(41 * x[0]), (16, 9), False, "coarse is not earning its cost"),
        (lambda x: 2 * forrester(x) + 1, (16, 3), None, "too early"),
        (lambda x: 2 * forrester(x) + 1, (16, 40), None, "now does as well without it"),
        (lambda x: np.inf, (3, 5), False, "none of its evaluations succeeded"),
        (lambda x: 0.0, (0, 5), None, "has not been used"),
    ],
)
def test_verdicts(cheap, counts, earning, words):
    def simulate(x, fidelity):
        return cheap(x) if fidelity == "coarse" else forrester(x)

    report = summary(paid_study(table_of(simulate, dict(zip(LEVELS, counts, strict=True))), LEVELS))
    assert report.earning == {"coarse": earning}
    assert words in " ".join(str(report).split())


def test_the_same_help_earns_a_low_price_and_not_a_high_one():
    rng = np.random.default_rng(0)

    def simulate(x, fidelity):
        return forrester(x) + rng.normal() * (fidelity == "coarse")

    table = table_of(simulate, {"coarse": 60, "fine": 4})
    cheap, dear = (summary(paid_study(table, {"coarse": cost, "fine": 10})) for cost in (0.01, 9.9))
    assert (cheap.earning["coarse"], dear.earning["coarse"]) == (True, None)
    assert "more evaluations of fine might have done as well" in " ".join(str(dear).split())


def test_text_and_html_hold_the_recommendation_and_the_spending():
    study = mixed_study()
    report, best = summary(study), optuna_mf.recommend(study)
    rows = [line.split() for line in str(report).splitlines()]
    assert ["layers", str(best.params["layers"])] in rows
    assert float(rows[1][2]) == pytest.approx(best.value, abs=1e-3) and rows[1][0] == "Highest"
    assert ["coarse", "18", "2", "18", "19%"] in rows and ["fine", "6", "0", "60", "62%"] in rows
    assert max(map(len, str(report).splitlines())) <= 100
    assert ">coarse</td>" in report._repr_html_() and "Spent 96" in report._repr_html_()


def test_html_escapes_the_users_names():
    study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
    study.optimize(lambda trial: trial.suggest_float("<b>", 0, 1), n_trials=1)
    assert "&lt;b&gt;" in summary(study)._repr_html_()


@pytest.mark.filterwarnings("ignore:mfopt. every top-level evaluation has failed")
def test_summary_before_any_success(host):
    assert "No top-level evaluation has succeeded" in str(summary(optuna.create_study()))
    report = summary(run(host, lambda x, _: np.nan, 1, fidelities=LEVELS, n_trials=1).subject)
    assert "No top-level evaluation has succeeded" in str(report) and "failed" in str(report)


def test_summary_of_a_front_says_when_nothing_is_feasible(host):
    table = table_of(lambda x, _: {"value_0": x[0], "value_1": -x[0], "constraint_0": 1 + x[0]}, {"fine": 5})
    with pytest.warns(UserWarning, match="no design is feasible"):
        assert "No design is known to be feasible" in str(summary(imported(host, table)))


def test_progress_bar_of_a_study(capsys):
    def objective(trial):
        return -bowl(np.array([trial.suggest_float("x", 0, 1)]), trial.user_attrs["fidelity"])

    study = optuna.create_study(direction="maximize", sampler=optuna_mf.MFSampler(LEVELS, budget=36, seed=0))
    bar = ProgressBar()
    study.optimize(objective, callbacks=[bar])
    shown, levels = capsys.readouterr().err, [trial.user_attrs["fidelity"] for trial in study.trials]
    coarse, fine = map(levels.count, LEVELS)
    assert (
        f"spent {coarse + 10 * fine}/36, coarse: {coarse}, fine: {fine}, best {study.best_value:.6g} ["
        in shown
    )
    assert f"{(coarse + 10 * fine) / 36:.0%}|" in shown and shown.endswith("\n")
    study.optimize(objective, callbacks=[bar])
    assert not capsys.readouterr().err


def test_progress_bar_of_minimize_survives_a_checkpoint(capsys):
    problem, algorithm = get_problem("zdt1", n_var=2), pymoo_mf.MFAlgorithm(callback=ProgressBar())
    result = minimize(problem, algorithm, ("n_eval", 4), seed=0)
    shown = capsys.readouterr().err
    assert f"spent 4, evaluations: 4, front of {len(result.F)} [" in shown and shown.endswith("\n")
    assert isinstance(pickle.loads(pickle.dumps(result.algorithm)).callback, ProgressBar)


def test_each_limits_failure_probability_and_the_sensitivities_match_closed_forms(host):
    """The excess is normal with the deviation 0.5, of whose variance `a` causes 64% and `b` 36%."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x0": rng.random(30), "a": rng.uniform(-4, 4, 30), "b": rng.uniform(-4, 4, 30)})
    table = table.assign(value=table.x0, constraint_0=0.4 * table.a + 0.3 * table.b - 2 * table.x0)
    limit = mfopt.RiskLimit(mfopt.FailureProbability(), 0.02, output="0")
    options = {"risk": mfopt.Mean(), "uncertain": dict.fromkeys("ab", stats.norm()), "limits": [limit]}
    text = str(summary(imported(host, table, fidelities=None, **options)))
    design = float(re.search(r"x0 +(\S+)", text)[1])
    _, deviation, chance = map(
        float, re.search(r"of constraint 0 <= 0.02 +(\S+) +(\S+) +(\S+)", text).groups()
    )
    assert chance == pytest.approx(stats.norm.sf(4 * design), rel=0.1)
    assert 0 < deviation < 0.005
    assert f"beyond any limit is {chance:g}." in text
    shares = [int(re.search(rf"constraint 0 +{name} +\S+ +(\d+)%", text)[1]) for name in "ab"]
    assert shares == pytest.approx([64, 36], abs=2)

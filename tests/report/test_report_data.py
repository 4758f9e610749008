"""`history`, `surrogate` and `top_level_study`."""

import io
import subprocess
import sys

import numpy as np
import optuna
import pandas as pd
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from report_cases import MIXED_SPACE, accuracy, imported, mixed_shell, mixed_study, table_of
from scipy import stats

import optuna_mf
import pymoo_mf
from helpers import LEVELS, bowl, forrester, run
from mfopt import Mean
from optuna_mf import history, surrogate, top_level_study


def test_history_lists_what_was_simulated_and_reads_back_from_csv(host):
    def simulate(x, fidelity):
        return [np.nan if x[0] > 0.8 else bowl(x, fidelity), x[1] - 0.5]

    done = run(host, simulate, 2, n_constr=1, fidelities=LEVELS, n_trials=10)
    table = done.plugin.history(done.subject)
    expected = np.array([simulate(*call) for call in done.calls])
    failed = np.isnan(expected[:, 0])
    assert failed.any()
    np.testing.assert_array_equal(table[["x0", "x1"]], [x for x, _ in done.calls])
    np.testing.assert_array_equal(table["value"], expected[:, 0])
    assert table["failed"].tolist() == failed.tolist()
    assert table["feasible"].tolist() == (~failed & (expected[:, 1] <= 0)).tolist()
    assert table["spent"].tolist() == np.cumsum([LEVELS[level] for level in done.levels]).tolist()
    again = history(imported(host, pd.read_csv(io.StringIO(table.to_csv()))))
    pd.testing.assert_frame_equal(
        again.drop(columns=["cost", "spent"]), table.drop(columns=["cost", "spent"])
    )


def test_history_of_a_conditional_space_reads_back():
    table, fresh = history(mixed_study()), mixed_shell()
    assert optuna_mf.add_evaluations(fresh, table, MIXED_SPACE, conditional=["gamma"]) == 30
    complete = [[t for t in study.trials if t.values] for study in (fresh, mixed_study())]
    for new, old in zip(*complete, strict=True):
        assert (new.params, new.value, new.constraints) == (old.params, old.value, old.constraints)


def test_history_gives_equalities_as_pymoo_has_them():
    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], out["G"], out["H"] = x[0], x[0] - 2, x[0] + 3

    problem = Problem(n_var=1, n_ieq_constr=1, n_eq_constr=1, xl=0, xu=1)
    table = history(minimize(problem, pymoo_mf.MFAlgorithm(), ("n_eval", 3), seed=0))
    np.testing.assert_allclose(
        table[["constraint_0", "constraint_1"]], table[["x0"]].to_numpy() + np.array([-2, 3])
    )
    assert pymoo_mf.add_evaluations(pymoo_mf.MFAlgorithm(), table, problem) == 3


def test_history_leaves_out_running_trials_and_keeps_a_parameter_named_like_a_column():
    study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
    assert history(study).empty
    study.optimize(lambda trial: trial.suggest_float("cost", 5, 6), n_trials=2)
    study.ask()
    table = history(study)
    assert table["cost"].tolist() == [trial.value for trial in study.trials[:2]]
    assert table["cost_"].tolist() == [1, 1]


def test_surrogate_predicts_every_level_and_output(host):
    def simulate(x, fidelity):
        return {"value": forrester(x, fidelity), "constraint_0": 100 * x[0] - 40}

    model = surrogate(
        imported(host, table_of(simulate, {"coarse": 14, "fine": 8}), maximize=host == "optuna")
    )
    x = np.linspace(0.1, 0.9, 9)
    for fidelity in LEVELS:
        mean, sd = model.predict(pd.DataFrame({"x0": x}), fidelity=fidelity)
        np.testing.assert_allclose(mean, forrester([x], fidelity), atol=0.3)
        assert sd.shape == x.shape and (sd < 0.3).all()
    assert model.predict({"x0": 0.7}, output="0")[0] == pytest.approx(30, abs=0.1)
    forms = [[{"x0": 0.1}, {"x0": 0.2}], np.array([[0.1], [0.2]]), pd.DataFrame({"x0": [0.1, 0.2]})]
    assert len({tuple(model.predict(form)[0]) for form in forms}) == 1
    assert isinstance(model.predict(np.array([0.1]))[0], float)


def test_surrogate_of_a_conditional_space_reproduces_its_data_and_ignores_unused_variables():
    study = mixed_study()
    model, table = surrogate(study), history(study).query("fidelity == 'fine' and not failed")
    np.testing.assert_allclose(model.predict(table)[0], table["value"], atol=0.01)
    assert model.predict(study.best_trial)[0] == pytest.approx(accuracy(study.best_params), abs=0.01)
    design = {"rate": 0.01, "layers": 2, "model": None}
    assert model.predict(design) == model.predict(design | {"gamma": 0.1})
    with pytest.raises(ValueError, match=r"lacks \['gamma'\]"):
        model.predict(design | {"model": "svm"})


def test_surrogate_under_risk_takes_the_uncertain_inputs(host):
    table = table_of(lambda x, _: x[0] + 3 * x[1], {"fine": 12}, dim=2).rename(columns={"x1": "load"})
    model = surrogate(imported(host, table, risk=Mean(), uncertain={"load": stats.uniform(-1, 3)}))
    assert model.predict({"x0": 0.5, "load": 0.4})[0] == pytest.approx(1.7, abs=0.01)
    with pytest.raises(ValueError, match="finite number for 'load'"):
        model.predict({"x0": 0.5})
    with pytest.raises(ValueError, match="No evaluation at the level 'coarse'"):
        model.predict({"x0": 0.5, "load": 0.4}, fidelity="coarse")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"rate": "fast"}, {}, "finite number for 'rate'"),
        ({"rate": 0}, {}, "log scale"),
        ({"model": "tree"}, {}, "not one of the choices"),
        ({}, {"fidelity": "finest"}, "not one of the levels"),
        ({}, {"output": 1}, "output=1 is unknown"),
    ],
)
def test_surrogate_names_bad_input(change, options, message):
    with pytest.raises(ValueError, match=message):
        surrogate(mixed_study()).predict({"rate": 0.01, "layers": 2, "model": 3} | change, **options)


def test_surrogate_warns_when_it_extrapolates():
    with pytest.warns(UserWarning, match="layers is outside its bounds"):
        surrogate(mixed_study()).predict({"rate": 0.01, "layers": 9, "model": 3})


def test_top_level_study_keeps_only_the_top_level_with_its_constraints():
    study, storage = mixed_study(), optuna.storages.InMemoryStorage()
    view = top_level_study(study)
    top = [trial for trial in study.trials if trial.user_attrs["fidelity"] == "fine"]
    assert [(t.user_attrs["original_number"], t.value, t.constraints) for t in view.trials] == [
        (t.number, t.value, t.constraints) for t in top
    ]
    assert view.best_params == study.best_params
    assert not any("original_number" in trial.user_attrs for trial in study.trials)
    name = top_level_study(study, storage=storage).study_name
    assert len(optuna.load_study(study_name=name, storage=storage).trials) == len(top)


def test_importances_of_the_top_level_study_ignore_a_misleading_cheap_level():
    def simulate(x, fidelity):
        return 10 * x[1] if fidelity == "coarse" else x[0]

    study = imported("optuna", table_of(simulate, {"coarse": 30, "fine": 12}, dim=2))
    evaluator = optuna.importance.MeanDecreaseImpurityImportanceEvaluator(n_trees=8, seed=0)
    leading = [
        next(iter(optuna.importance.get_param_importances(s, evaluator=evaluator)))
        for s in (study, top_level_study(study))
    ]
    assert leading == ["x1", "x0"]


def test_anything_else_than_a_run_is_refused():
    with pytest.raises(TypeError, match=r"Expected an optuna\.Study, or the result"):
        history([1, 2])
    with pytest.raises(TypeError, match=r"result\.algorithm"):
        history(pymoo_mf.MFAlgorithm())


@pytest.mark.parametrize(
    ("module", "report"), [("pandas", history), ("matplotlib.pyplot", optuna_mf.plot_progress)]
)
def test_a_missing_extra_is_named(monkeypatch, module, report):
    study = mixed_study()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"mfopt\[plot\]"):
        report(study)


def test_the_reports_import_no_heavy_library():
    code = "import sys; from mfopt._report import *; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "pandas", "scipy", "smt", "optuna", "pymoo"} & set(loaded.split())


@pytest.mark.parametrize("plugin", ["optuna_mf", "pymoo_mf"])
def test_a_plugin_loads_its_reports_on_first_use(plugin):
    code = f"import sys, {plugin}; print(*sys.modules); from {plugin} import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    before, after = (set(line.split()) for line in loaded.splitlines())
    assert {
        "mfopt._report.summarise",
        "mfopt._report.plots.front",
        f"{plugin}._functions.risk",
    } <= after - before
    assert "smt" not in after

import copy
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.variable import Choice, Real
from pymoo.optimize import minimize
from scipy import stats

from mfopt._risk.measures import Mean, RiskLimit, Std, Superquantile
from pymoo_mf._functions.risk import RiskProblem

TAIL, NORMAL_TAIL = Superquantile(0.95), 2.06271


def line(x, u, fidelity):
    return x[0] + u["a"]


def problem_of(simulate=line, **options):
    defaults = {"uncertain": {"a": stats.norm()}, "risk": TAIL, "n_samples": 6, "n_var": 1, "xl": 0, "xu": 2}
    return RiskProblem(simulate, **{**defaults, **options})


def evaluate(problem, x=1.0, **kwargs):
    return problem.evaluate(np.array([x]), return_as_dictionary=True, **kwargs)


@pytest.mark.parametrize(
    ("returned", "risk", "expected"),
    [
        (lambda a: a, [Mean(), TAIL], [0, NORMAL_TAIL]),
        (lambda a: (a, 3 * a), TAIL, [NORMAL_TAIL]),
        (lambda a: np.array([a + 1, 3 * a]), [Mean(), Std()], [1, 3]),
        (lambda a: {"p": a + 1, "q": 3 * a}, {"q": [Mean(), Std()], "p": Mean()}, [0, 3, 1]),
        (lambda a: [a, 3 * a], {1: Std()}, [3]),
    ],
)
def test_measures_find_their_outputs(returned, risk, expected):
    problem = problem_of(lambda x, u, fidelity: returned(u["a"]), risk=risk)
    assert problem.n_obj == len(expected)
    assert evaluate(problem)["F"] == pytest.approx(expected, abs=1e-3)


def test_a_plain_algorithm_finds_the_design_at_the_risk_limit():
    def simulate(x, u, fidelity):
        assert fidelity is None
        return {"weight": -x[0], "stress": x[0] * (1 + 0.1 * u["a"])}

    problem = problem_of(simulate, risk=Mean(), limits=[RiskLimit(TAIL, 1.0, "stress")])
    result = minimize(problem, GA(pop_size=15), ("n_gen", 12), seed=0, save_history=True)
    assert result.X[0] == pytest.approx(1 / (1 + 0.1 * NORMAL_TAIL), abs=0.02)
    assert result.opt[0].get("G_variance") == [0]
    assert len(result.opt[0].get("risk_samples")["outputs"]["stress"]) == 6


def test_mixed_variables():
    variables = {"size": Real(bounds=(0, 1)), "kind": Choice(options=["a", "bb"])}
    problem = RiskProblem(
        lambda x, u, fidelity: x["size"] * len(x["kind"]) * u["a"],
        vars=variables,
        uncertain={"a": stats.norm()},
        risk=Std(),
    )
    assert problem.evaluate([{"size": 0.25, "kind": "bb"}])[0, 0] == pytest.approx(0.5, rel=1e-3)


def test_each_level_has_its_own_points_and_every_design_shares_them():
    problem = problem_of(n_samples={"coarse": 9, "fine": 4})
    first, second = (evaluate(problem, x, fidelity="coarse")["risk_samples"] for x in (0.0, 1.0))
    assert first["inputs"] == second["inputs"]
    assert second["outputs"]["value"] == [1 + a for a in first["inputs"]["a"]]
    assert (len(first["weights"]), sum(first["weights"])) == (9, pytest.approx(1))
    assert len(evaluate(problem)["risk_samples"]["weights"]) == 4
    problem.check_levels(["coarse", "fine"])
    with pytest.raises(ValueError, match=r"n_samples.*medium"):
        problem.check_levels(["coarse", "medium", "fine"])


def test_a_simulator_may_change_its_arguments():
    def simulate(x, u, fidelity):
        x += u.pop("a")
        return x[0]

    assert evaluate(problem_of(simulate))["F"] == evaluate(problem_of())["F"]


def test_one_warning_for_plain_sampling():
    problem = problem_of(lambda x, u, fidelity: abs(u["a"] - x[0]), n_samples=20)
    with pytest.warns(UserWarning, match="plain sampling") as caught:
        out = problem.evaluate(np.array([[0.0], [0.1], [0.2]]), return_as_dictionary=True)
    assert len(caught) == 1
    assert (out["risk_error"] > 0).all()
    assert out["F_variance"] == pytest.approx(out["risk_error"] ** 2)


@pytest.mark.parametrize("threads", [0, 2])
@pytest.mark.parametrize("fail", [lambda: 1 / 0, lambda: np.nan, lambda: (1.0, np.inf)])
def test_a_failed_design_keeps_every_sample_that_ran(fail, threads):
    ran = []

    def simulate(x, u, fidelity):
        ran.append(u["a"])
        return fail() if u["a"] < -1 else (u["a"], 0.0)

    with ThreadPoolExecutor(2) as pool, pytest.warns(UserWarning, match="failed.*at u="):
        problem = problem_of(simulate, limits=[RiskLimit(TAIL, 1, 1)], executor=pool if threads else None)
        out = evaluate(problem)
    assert np.isnan([out["F"], out["G"]]).all()
    samples = out["risk_samples"]
    assert sorted(samples["inputs"]["a"]) == sorted(ran)
    assert samples["outputs"]["1"] == [None if a < -1 else 0 for a in samples["inputs"]["a"]]
    assert threads or ran[-1] < -1


def test_failures_can_be_replaced():
    with pytest.warns(UserWarning, match="failed"):
        assert evaluate(problem_of(lambda *_: np.nan, replace_nan_values_by=99))["F"] == [99]


def test_processes_and_copies():
    expected = evaluate(problem_of())
    with ProcessPoolExecutor(1) as pool:
        problem = problem_of(executor=pool)
        assert evaluate(problem)["risk_samples"] == expected["risk_samples"]
        assert copy.deepcopy(problem).executor is pool
        restored = pickle.loads(pickle.dumps(problem))
        with pytest.warns(UserWarning, match="pickling"):
            assert evaluate(restored)["F"] == expected["F"]
        restored.executor = pool
        assert evaluate(restored)["F"] == expected["F"]
        with pytest.raises(TypeError, match="top level"):
            problem_of(lambda *_: 0, executor=pool)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulate": 3}, "simulate"),
        ({"n_samples": 2}, "at least 3"),
        ({"n_samples": 10.5}, "whole number"),
        ({"n_samples": {}}, "n_samples"),
        ({"n_samples": {"fine": 1}}, r"n_samples\['fine'\]"),
        ({"risk": "mean"}, "risk must"),
        ({"risk": []}, "risk must"),
        ({"risk": {}}, "risk is empty"),
        ({"risk": {"drag": Mean}}, r"risk\['drag'\]"),
        ({"limits": RiskLimit(Mean(), 1)}, "list"),
        ({"executor": 4}, "Executor"),
        ({"seed": None}, "seed"),
        ({"n_obj": 2}, "n_obj=2"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        problem_of(**options)


@pytest.mark.parametrize(
    ("results", "risk", "message"),
    [
        ([None], TAIL, "must return a number"),
        ([{"lift": 1}], {"drag": TAIL}, "'drag'.*lift"),
        ([(1, 2, 3)], [Mean(), TAIL], "2 measures.*3 outputs"),
        ([(1, 2), (1, 2, 3)], TAIL, "same ones"),
    ],
)
def test_wrong_outputs_raise_at_once(results, risk, message):
    remaining = iter(results)
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(problem_of(lambda *_: next(remaining), risk=risk))

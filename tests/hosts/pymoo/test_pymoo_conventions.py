"""What pymoo's users take for granted: terminations, keywords, `out`, guesses, wrappers and checkpoints."""

import copy
import pickle
import threading
import warnings
from dataclasses import replace
from multiprocessing.pool import ThreadPool

import numpy as np
import pandas as pd
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core.algorithm import Algorithm
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.core.variable import Choice, Real
from pymoo.operators.sampling.lhs import LHS
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.optimize import minimize
from pymoo.parallelization import JoblibParallelization, StarmapParallelization
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem
from pymoo.termination.default import DefaultSingleObjectiveTermination
from scipy import stats

import mfopt
from campaigns import Recorded, Simulated
from helpers import LEVELS, bowl
from mfopt import MFWarning
from pymoo_mf import (
    MFAlgorithm,
    MultiFidelityProblem,
    add_evaluations,
    assess,
    history,
    recommend,
    spending,
    verify,
)

pytestmark = pytest.mark.filterwarnings("error::mfopt.MFWarning")


class Given(ElementwiseProblem):
    """`outputs(x, **kwargs)` gives the entries of `out`."""

    def __init__(self, outputs, **options):
        super().__init__(**options if "vars" in options else {"n_var": 2, "xl": 0, "xu": 1} | options)
        self.outputs = outputs

    def _evaluate(self, x, out, *args, **kwargs):
        out.update(self.outputs(x, **kwargs))


def reloaded(algorithm):
    return pickle.loads(pickle.dumps(algorithm))


def progress(values, n_var):
    """Of the default termination, once a search has had these results."""
    algorithm = MFAlgorithm().setup(Simulated(bowl, n_var))
    designs = np.random.default_rng(0).random((len(values), n_var))
    add_evaluations(algorithm, pd.DataFrame(designs).add_prefix("x").assign(value=values))
    algorithm._logbook.runs[7] = replace(algorithm._logbook.runs[7], searched=True)
    return algorithm.termination.update(algorithm)


def test_the_default_termination_waits_longer_with_more_variables_at_any_scale():
    stalled = 1e-9 * np.arange(48)
    assert (progress(stalled, 1), progress(stalled, 3)) == (1, 40 / 60)
    stalled[30] = -1e-10
    assert progress(stalled, 1) == 17 / 40


def test_a_run_that_n_gen_ends_within_its_start_design_warns():
    with pytest.warns(MFWarning, match="n_gen ended the study within its start design, after 3"):
        minimize(Simulated(bowl, 6), MFAlgorithm(), ("n_gen", 3), seed=0)
    assert len(minimize(Simulated(bowl, 1), MFAlgorithm(), ("n_gen", 7), seed=0).pop) == 7


def test_the_users_termination_is_left_as_it_was_and_can_still_end_the_run():
    termination = DefaultSingleObjectiveTermination(period=2)
    before = pickle.dumps(termination)
    algorithm = MFAlgorithm(LEVELS, seed=0).setup(Simulated(bowl), termination=termination)
    for _ in range(4):
        algorithm.next()
    assert pickle.dumps(termination) == before
    assert minimize(Simulated(bowl), GA(pop_size=4), termination, seed=0).X is not None
    termination.terminate()
    assert len(algorithm.run().pop) == 5


def test_the_keys_of_out_are_the_users_own():
    own = {"error": 0.01, "run": "job-7", "fidelity": 1.0, "seconds": 1e6, "uncertain": 2.0, "f": 3.0}
    problem = Given(lambda x, fidelity, **_: {"F": bowl(x, "fine" if fidelity == 2 else "coarse"), **own})
    result = minimize(problem, MFAlgorithm([1, 2]), ("n_eval", 5), seed=0)
    assert all({key: one.data[key] for key in own} == own for one in result.pop)
    assert history(result)["fidelity"].tolist() == [2, 1, 1, 1, 1]
    assert spending(result).spent < 100
    assert result.F[0] == bowl(result.X)


def test_an_output_named_fidelity_does_not_hide_a_plain_evaluator():
    problem = Given(lambda x, **_: {"F": bowl(x), "fidelity": 0.99})
    algorithm = MFAlgorithm(LEVELS, seed=0).setup(problem)
    with pytest.raises(ValueError, match="without its 'fidelity'"):
        algorithm.tell(Evaluator().eval(problem, algorithm.ask()))
    algorithm.next()
    assert history(algorithm)["fidelity"].tolist() == ["fine"]


def test_options_that_would_do_nothing_are_named():
    for name, hint in (("budjet", "did you mean budget"), ("pop_size", "batch_size")):
        with pytest.warns(MFWarning, match=f"{name}=.*{hint}"):
            algorithm = MFAlgorithm().setup(Simulated(bowl), verbose=False, save_history=False, **{name: 5})
    algorithm.noisy = True
    with pytest.warns(MFWarning, match="algorithm.noisy has no effect"):
        algorithm.ask()


def test_scripts_that_cannot_do_what_was_meant_are_warned_of():
    with pytest.warns(MFWarning, match=r"out\['G'\] was unset"):
        algorithm = MFAlgorithm(seed=0).setup(Simulated(bowl, n_ieq_constr=1))
        for _ in range(3):
            algorithm.next()
    with pytest.warns(MFWarning, match="has not reached fmin=-4.99"):
        minimize(Simulated(lambda x, _: bowl(x) - 5), MFAlgorithm(), ("fmin", -4.99), seed=0)
    with pytest.warns(MFWarning, match="100 designs of sampling="):
        MFAlgorithm(budget=40, sampling=np.random.default_rng(0).random((100, 2))).setup(Simulated(bowl))
    with pytest.warns(MFWarning, match=r"\['x2', 'constraint_0'\] match nothing"):
        table = pd.DataFrame(0.5, index=[0], columns=["x0", "x1", "x2", "value", "constraint_0"])
        add_evaluations(MFAlgorithm(), table, Simulated(bowl))


def test_a_pymoo_without_the_hooks_is_refused(monkeypatch):
    monkeypatch.delattr(Algorithm, "_post_advance")
    with pytest.raises(RuntimeError, match="_post_advance"):
        MFAlgorithm()


def test_permutations():
    class Ranks(Repair):
        def _do(self, problem, x, **kwargs):
            return np.argsort(x, axis=1)

    ordering = Given(lambda x, **_: {"F": x[0]}, n_var=5, xu=4, vtype=int)
    with pytest.raises(ValueError, match="permutation"):
        MFAlgorithm().setup(create_random_tsp_problem(6, 100, seed=1))
    with pytest.raises(ValueError, match="permutation"):
        MFAlgorithm(sampling=PermutationRandomSampling()).setup(ordering)
    with pytest.warns(MFWarning, match="permutation"):
        MFAlgorithm().setup(ordering)
    assert sorted(MFAlgorithm(repair=Ranks()).setup(ordering).ask()[0].X) == list(range(5))


GUESS = [0.21, 0.34]


@pytest.mark.parametrize(
    "given",
    [
        {"x0": GUESS},
        {"x0": Population.new(X=np.array([GUESS]))[0]},
        {"sampling": np.array([GUESS])},
        {"sampling": Population.new(X=np.array([GUESS]))},
    ],
)
def test_a_guess_runs_first_at_every_level(given):
    for options, keywords in ((given, {}), ({}, given)):
        simulate = Recorded()
        minimize(Simulated(simulate), MFAlgorithm(LEVELS, **options), ("n_eval", 2), seed=0, **keywords)
        assert [call[2] for call in simulate.calls] == ["fine", "coarse"]
        np.testing.assert_allclose([call[:2] for call in simulate.calls], [GUESS] * 2)


def test_a_sampling_draws_the_first_designs_and_they_outlive_a_spent_budget():
    problem = Simulated(bowl)
    algorithm = MFAlgorithm(budget=6, sampling=LHS(), seed=3).setup(problem)
    algorithm.budget = 1
    algorithm = reloaded(algorithm.run().algorithm)
    algorithm.budget = 3
    drawn = LHS()(problem, 3, random_state=np.random.default_rng(3)).get("X")
    np.testing.assert_allclose(algorithm.run().pop.get("X"), drawn)


def test_an_evaluated_population_is_free_unless_its_level_is_unknown():
    earlier = Evaluator().eval(Simulated(bowl), Population.new(X=np.array([GUESS, [0.9, 0.9]])))
    algorithm = MFAlgorithm(sampling=earlier).setup(Simulated(bowl))
    assert len(algorithm.setup(algorithm.problem, x0=GUESS).pop) == 2
    assert (algorithm.result().F[0], spending(algorithm).spent) == (earlier[0].f, 0)
    with pytest.warns(MFWarning, match="evaluated again"):
        assert MFAlgorithm(LEVELS, sampling=earlier).setup(Simulated(bowl)).result().X is None
    earlier.set("fidelity", ["coarse", "fine"])
    assert MFAlgorithm(LEVELS, sampling=earlier).setup(Simulated(bowl)).result().F[0] == earlier[1].f


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"x0": [0.1, 0.2, 0.3]}, "x0 has the design .* 2 numbers"),
        ({"x0": ["a", "b"]}, "x0 has the design"),
        ({"sampling": [[0.1, 1.5]]}, "x1=1.5; it must be a value from 0.0 to 1.0"),
        ({"x0": [0.1, np.nan]}, "x1=nan"),
        ({"sampling": LHS}, r"give an instance, LHS\(\)"),
        ({"allowed": True}, "allowed must be a function"),
        ({"allowed": lambda x: x[0] - x[1]}, "must return True or False"),
        ({"batch_size": 10**6}, "at most"),
    ],
)
def test_bad_guesses_and_rules_are_refused_before_any_simulation(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(Given(pytest.fail), MFAlgorithm(budget=3, **given))


def test_a_design_that_allowed_refuses_is_never_simulated():
    simulate, options = Recorded(), {"allowed": lambda x: x[1] > x[0] + 0.2, "x0": [0.5, 0.5]}
    with pytest.warns(MFWarning, match="allowed= refuses"):
        result = minimize(Simulated(simulate), MFAlgorithm(LEVELS, budget=80, **options), seed=0)
    assert all(x1 > x0 + 0.2 for x0, x1, _ in simulate.calls)
    assert result.F[0] == pytest.approx(0.02, abs=0.005)


def test_a_constraint_that_only_the_top_level_gives():
    def outputs(x, fidelity, **_):
        return {"F": bowl(x, fidelity)} | ({"G": 0.4 - x[0]} if fidelity == "fine" else {})

    result = minimize(Given(outputs, n_ieq_constr=1), MFAlgorithm(LEVELS, budget=90), seed=0)
    assert not history(result)["failed"].any()
    assert result.G[0] <= 0
    assert result.F[0] == pytest.approx(0.01, abs=0.005)


@pytest.mark.parametrize(("low", "high", "best"), [(0.5, 1.0, 0.04), (0.6, 0.6, 0.09)])
def test_bounds_that_change_after_a_checkpoint(low, high, best):
    algorithm = minimize(Simulated(bowl), MFAlgorithm(budget=10), seed=0).algorithm
    algorithm.problem.xl[0], algorithm.problem.xu[0] = low, high
    algorithm.budget = 18
    result = minimize(algorithm.problem, reloaded(algorithm))
    assert all(low <= one.X[0] <= high for one in [*result.pop[10:], *result.opt])
    assert result.F[0] == recommend(result).value == pytest.approx(best, abs=1e-3)


def test_a_variable_and_a_constraint_that_are_added():
    def outputs(x, **_):
        return {"F": bowl(np.array([x["a"], x.get("b", 0.0)]))} | ({"G": 0.5 - x["a"]} if "b" in x else {})

    variables = {"a": Real(bounds=(0, 1)), "kind": Choice(options=["plain"])}
    algorithm = MFAlgorithm(budget=20, seed=0).setup(Given(outputs, vars=variables))
    for _ in range(6):
        algorithm.next()
    algorithm.ask()
    algorithm.problem = Given(outputs, vars=variables | {"b": Real(bounds=(0, 1))}, n_ieq_constr=1)
    assert algorithm.run().F[0] == pytest.approx(0.04, abs=3e-3)
    algorithm.problem = Given(outputs, vars=variables, n_obj=2)
    with pytest.raises(ValueError, match="Restore them"):
        algorithm.ask()


def test_a_looser_equality_tolerance_applies_to_earlier_results():
    algorithm = MFAlgorithm().setup(Problem(n_var=1, n_eq_constr=1, xl=0, xu=1))
    add_evaluations(algorithm, pd.DataFrame({"x0": [0.1, 0.2], "value": [1, 2], "constraint_0": [-0.01, 0]}))
    assert algorithm.result().F[0] == 2
    algorithm.equality_tolerance = 0.02
    assert algorithm.result().F[0] == recommend(algorithm).value == 1


def test_rows_beyond_the_bounds_teach_and_are_no_answer():
    algorithm = MFAlgorithm().setup(Problem(n_var=1, xl=0, xu=1))
    table = pd.DataFrame({"x0": [0.5, 1.2], "value": [2.0, 1.0]})
    assert add_evaluations(algorithm, table, beyond_bounds=True) == 2
    assert algorithm.result().X[0] == 0.5


@pytest.mark.parametrize("levels", [False, True])
def test_a_wrapper_keeps_the_runner_of_the_problem_inside(levels):
    together = threading.Barrier(2, timeout=20)

    def outputs(x, **_):
        together.wait()
        return {"F": bowl(x), "G": x[0] - 2}

    with ThreadPool(2) as pool:
        problem = Given(outputs, n_ieq_constr=1, elementwise_runner=StarmapParallelization(pool.starmap))
        problem = ConstraintsAsPenalty(problem)
        problem = MultiFidelityProblem(dict.fromkeys(LEVELS, problem)) if levels else problem
        algorithm = MFAlgorithm(LEVELS if levels else None, batch_size=2)
        result = minimize(problem, algorithm, ("n_eval", 2), seed=0)
    assert [one.f for one in result.pop] == [bowl(one.X) for one in result.pop]


def test_a_checkpoint_keeps_joblibs_runner():
    problem = Simulated(bowl, elementwise_runner=JoblibParallelization(2, backend="threading"))
    algorithm = reloaded(minimize(problem, MFAlgorithm(budget=2, batch_size=2), seed=0).algorithm)
    algorithm.budget = 4
    assert algorithm.problem.elementwise_runner.kwargs == {"backend": "threading"}
    assert np.isfinite(minimize(problem, algorithm).pop.get("F")).sum() == 4


def test_a_loop_resumed_between_ask_and_tell_comes_to_its_end():
    simulate = Recorded()
    algorithm = MFAlgorithm(budget=3, seed=0).setup(Simulated(bowl))
    first = algorithm.ask()[0].X
    algorithm = reloaded(algorithm)
    with pytest.warns(MFWarning, match="algorithm.pending"):
        for _ in range(4):
            algorithm.tell(algorithm.evaluator.eval(Simulated(simulate), algorithm.ask()))
    assert not algorithm.has_next()
    assert len(set(simulate.calls)) == 3
    assert simulate.calls[-1][:2] == tuple(first)


def test_a_checkpoint_does_not_hide_a_plain_evaluator():
    problem = Simulated(bowl)
    algorithm = MFAlgorithm(LEVELS, seed=0).setup(problem)
    asked, resumed = algorithm.ask(), reloaded(algorithm)
    with pytest.raises(ValueError, match="without its 'fidelity'"):
        algorithm.tell(Evaluator().eval(problem, asked))
    with pytest.warns(MFWarning, match="without its 'fidelity'"):
        resumed.tell(Evaluator().eval(problem, resumed.pending))


def test_a_checkpoint_keeps_its_output_and_its_risk(capsys):
    options = {"uncertain": {"u": stats.norm()}, "limits": [mfopt.RiskLimit(mfopt.Std(), 5.0)]}
    algorithm = MFAlgorithm(risk=mfopt.Mean(), seed=0, verbose=True, **options).setup(Simulated(bowl))
    algorithm = copy.deepcopy(reloaded(algorithm))
    algorithm.next()
    assert "spent" in capsys.readouterr().out
    assert algorithm.opt[0].G.shape == (1,)


@pytest.mark.filterwarnings("ignore::mfopt.MFWarning")
def test_g_and_h_under_risk():
    def outputs(x, uncertain, **_):
        return {"F": x[0] + uncertain["u"], "G": [-1.0] * 10 + [-2.0], "H": x[0] - 0.5}

    problem = Given(outputs, n_var=1, n_ieq_constr=11, n_eq_constr=1)
    options = {"risk": mfopt.Mean(), "uncertain": {"u": stats.norm(0, 0.1)}, "equality_tolerance": 0.1}
    algorithm = MFAlgorithm(seed=0, **options).setup(problem)
    rows = [{"x0": x, "u": u, "value": x + u} for x in (0.1, 0.45, 0.9) for u in (-0.2, 0.2)]
    cells = [[*outputs([row["x0"]], row)["G"], row["x0"] - 0.5] for row in rows]
    add_evaluations(algorithm, pd.DataFrame(rows).join(pd.DataFrame(cells).add_prefix("constraint_")))
    result = algorithm.opt[0]
    np.testing.assert_allclose(result.G, [-1.0] * 10 + [-2.0], atol=1e-3)
    np.testing.assert_allclose(result.H, result.X - 0.5, atol=0.02)


def test_verify_passes_through_the_stages_and_keeps_what_an_interrupt_leaves():
    calls = []

    def outputs(x, fidelity, previous, **_):
        calls.append((fidelity, previous and previous.get("fidelity")))
        if len(calls) == 6:
            raise KeyboardInterrupt
        return {"F": bowl(x, fidelity)}

    algorithm = MFAlgorithm(LEVELS, staged=True, budget=11, seed=0).setup(Given(outputs))
    choice = recommend(algorithm.run())
    calls.clear()
    checked = verify(algorithm, 1, choice)
    assert calls == [("coarse", None), ("fine", "coarse")]
    assert (checked.cost, checked.values[0]) == (11, choice.value)


def test_correlated_tolerances_by_position_stay_correlated():
    noise = mfopt.Correlated({0: stats.norm(0, 0.05), 1: stats.norm(0, 0.05)}, [[1, 0.9], [0.9, 1]])
    algorithm = MFAlgorithm(risk=mfopt.Std(), input_noise=noise, seed=0).setup(Simulated(bowl))
    designs = np.random.default_rng(0).random((12, 2))
    add_evaluations(algorithm, pd.DataFrame(designs).add_prefix("x").assign(value=designs.sum(axis=1)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MFWarning)
        assert assess(reloaded(algorithm), [0.5, 0.5]).value == pytest.approx(0.05 * 3.8**0.5, rel=0.05)


def test_an_imported_design_that_needs_repair_is_no_answer():
    class AtLeastHalf(Repair):
        def _do(self, problem, x, **kwargs):
            return np.maximum(x, 0.5)

    algorithm = MFAlgorithm(repair=AtLeastHalf()).setup(Problem(n_var=1, xl=0.0, xu=1.0))
    add_evaluations(algorithm, pd.DataFrame({"x0": [0.1, 0.6, 0.9], "value": [0.1, 0.6, 0.9]}))
    assert algorithm.result().X[0] == recommend(algorithm).x[0] == 0.6
    assert algorithm.ask()[0].X[0] >= 0.5


def test_one_column_cannot_stand_for_two_constraints():
    algorithm = MFAlgorithm().setup(Problem(n_var=1, n_ieq_constr=1, n_eq_constr=1, xl=0.0, xu=1.0))
    with pytest.raises(ValueError, match="could mean two things"):
        add_evaluations(algorithm, pd.DataFrame({"x0": [0.1], "value": 1, "g": -1}), constraints=["g", "g"])

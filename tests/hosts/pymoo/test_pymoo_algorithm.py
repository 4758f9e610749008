"""`MFAlgorithm` in the scripts that pymoo's users write."""

import pickle

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.callback import Callback
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.core.result import Result
from pymoo.core.termination import NoTermination, TerminateIfAny
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.static import StaticProblem
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultMultiObjectiveTermination, DefaultSingleObjectiveTermination
from pymoo.util.archive import SingleObjectiveArchive

from helpers import LEVELS, bowl
from pymoo_mf import MFAlgorithm, MultiFidelityProblem, spending


class Bowl(Problem):
    """Vectorised. It keeps the number of rows and the level of each call."""

    def __init__(self, level="fine", n_var=2):
        super().__init__(n_var=n_var, xl=0.0, xu=1.0)
        self.level, self.calls = level, []

    def _evaluate(self, x, out, *args, **kwargs):
        level = kwargs.get("fidelity", self.level)
        self.calls.append((len(x), level))
        out["F"] = np.array([bowl(row, level) for row in x])
        out["mass"] = x.sum(axis=1)


def solved(problem=None, termination=None, run=None, **options):
    algorithm = MFAlgorithm(**{"fidelities": LEVELS} | options)
    return minimize(problem or Bowl(), algorithm, termination, seed=0, **run or {})


def is_at_its_level(pop):
    return all(one.f == bowl(one.X, one.get("fidelity")) for one in pop)


def test_minimize_evaluates_the_users_own_problem():
    problem, algorithm = Bowl(), MFAlgorithm(LEVELS, budget=50)
    result = minimize(problem, algorithm, seed=0)
    assert len(problem.calls) == len(result.pop) == result.algorithm.evaluator.n_eval
    assert sum(LEVELS[level] for _, level in problem.calls) == spending(result).spent
    assert result.pop.get("F").min() < 0 <= result.F[0] == bowl(result.X)
    np.testing.assert_array_equal(result.pop.get("mass"), result.pop.get("X").sum(axis=1))
    np.testing.assert_array_equal(minimize(problem, algorithm, seed=0).pop.get("X"), result.pop.get("X"))


def test_an_unchanged_script():
    assert minimize(get_problem("sphere", n_var=3), MFAlgorithm(), ("n_eval", 8), seed=0).F[0] < 1e-2
    front = minimize(get_problem("bnh"), MFAlgorithm(), ("n_gen", 12), seed=0, verbose=True)
    assert len(front.F) >= 5
    assert (front.G <= 0).all()


def test_a_vectorised_problem_gets_each_levels_designs_at_once():
    result = solved(termination=("n_gen", 2), batch_size=4)
    assert result.problem.calls == [(1, "fine"), (3, "coarse"), (4, "coarse")]
    assert is_at_its_level(result.pop)


def test_a_vectorised_problem_that_has_raised_gets_them_singly():
    class Fragile(Bowl):
        def _evaluate(self, x, out, *args, **kwargs):
            super()._evaluate(x, out, *args, **kwargs)
            assert len(self.calls) > 1, "diverged"

    with pytest.warns(UserWarning, match="diverged"):
        result = solved(Fragile(), fidelities=None, budget=4, batch_size=2)
    assert [rows for rows, _ in result.problem.calls] == [2, 1, 1]


def test_callbacks_history_archive_and_output(capsys):
    class Best(Callback):
        def notify(self, algorithm):
            self.data[algorithm.n_gen] = algorithm.opt[0].f

    extras = {"callback": Best(), "verbose": True, "save_history": True, "archive": SingleObjectiveArchive()}
    result = solved(budget=40, run=extras)
    assert list(extras["callback"].data.values()) == [past.opt[0].f for past in result.history]
    assert [len(past.pop) for past in result.history] == list(range(1, len(result.pop) + 1))
    assert set(result.archive.get("fidelity")) == {"fine"}
    lines = [[cell.strip() for cell in line.split("|")] for line in capsys.readouterr().out.splitlines()]
    assert lines[1] == ["n_gen", "n_eval", "spent", "coarse", "fine", "best"]
    spent = spending(result)
    expected = [len(result.pop), len(result.pop), spent.spent, *spent.runs.values(), result.F[0]]
    assert list(map(float, lines[-1])) == pytest.approx(expected)


def test_a_callback_can_end_the_run_and_write_checkpoints():
    checkpoints = []

    class Stop(Callback):
        def notify(self, algorithm):
            if algorithm.n_gen == 3:
                algorithm.termination.terminate()
            checkpoints.append(len(pickle.loads(pickle.dumps(algorithm.pop))))

    assert len(solved(budget=100, callback=Stop()).pop) == len(checkpoints) == 4  # as for pymoo's own


@pytest.mark.parametrize(
    ("termination", "count"),
    [
        (("n_eval", 5), 5),
        (("n_gen", 4), 4),
        (("time", 1e-9), 1),
        (("fmin", 0.1), 1),
        (TerminationCollection(get_termination("n_gen", 9), get_termination("n_eval", 3)), 3),
        (TerminateIfAny(get_termination("n_gen", 2), NoTermination()), 2),
    ],
)
def test_terminations(termination, count):
    assert len(solved(termination=termination, budget=100).pop) == count


def test_the_budget_holds_under_any_termination():
    assert 20 < spending(solved(termination=NoTermination(), budget=30)).spent <= 30


def test_tolerances_wait_out_the_cheap_generations():
    result = solved(termination=DefaultSingleObjectiveTermination(ftol=1e-3, period=3))
    assert spending(result).runs["fine"] > 3
    assert result.F[0] < 1e-2


def test_the_default_termination_for_several_objectives():
    termination = DefaultMultiObjectiveTermination(ftol=0.5, period=2, n_skip=0)
    assert 2 < len(minimize(get_problem("bnh"), MFAlgorithm(), termination, seed=0).pop) < 20


def test_ask_and_tell():
    problem, algorithm = Bowl(), MFAlgorithm(LEVELS, budget=40, seed=0)
    algorithm.setup(problem)
    while algorithm.has_next():
        pop = algorithm.ask()
        algorithm.evaluator.eval(problem, pop)
        answer = algorithm.tell(infills=pop)
    assert isinstance(answer, Result)
    np.testing.assert_array_equal(answer.pop.get("X"), solved(budget=40).pop.get("X"))


@pytest.mark.parametrize("problem", [Bowl(), MultiFidelityProblem({k: Bowl(k) for k in LEVELS})])
def test_ask_and_tell_with_a_static_problem(problem):
    algorithm = MFAlgorithm(LEVELS, batch_size=3, seed=0).setup(problem, termination=("n_eval", 6))
    while algorithm.has_next():
        pop = algorithm.ask()
        values = np.array(list(map(bowl, *pop.get("X", "fidelity"))))
        Evaluator().eval(StaticProblem(problem, F=values), pop)
        algorithm.tell(infills=pop)
    assert len(algorithm.pop) == 6
    assert is_at_its_level(algorithm.pop)


@pytest.mark.parametrize("problem", [Bowl(), MultiFidelityProblem({k: Bowl(k) for k in LEVELS})])
def test_a_plain_evaluator_records_nothing_at_the_wrong_level(problem):
    algorithm = MFAlgorithm(LEVELS, batch_size=3, seed=0).setup(problem)
    pop = Evaluator().eval(problem, algorithm.ask())
    with pytest.raises(ValueError, match=r"without its 'fidelity'.*algorithm\.evaluator\.eval"):
        algorithm.tell(infills=pop)
    assert len(algorithm.pending) == 3
    algorithm.tell(infills=pop[:2].set("fidelity", "fine"))  # what really ran
    algorithm.tell(infills=algorithm.evaluator.eval(problem, algorithm.pending))
    assert algorithm.pop.get("fidelity").tolist() == ["fine", "fine", "coarse"]
    assert is_at_its_level(algorithm.pop)


def test_a_plain_evaluator_serves_a_run_without_levels():
    problem, algorithm = Bowl(), MFAlgorithm(seed=0)
    algorithm.setup(problem).tell(infills=Evaluator().eval(problem, algorithm.ask()))
    assert algorithm.result().F[0] == pytest.approx(0.08)


def test_pending_individuals_outlive_a_checkpoint():
    algorithm = MFAlgorithm(budget=2, batch_size=2, seed=0).setup(Bowl())
    asked = algorithm.ask().get("X")
    algorithm = pickle.loads(pickle.dumps(algorithm))
    with pytest.warns(UserWarning, match="algorithm.pending"):
        algorithm.tell(infills=algorithm.ask())
    pop = algorithm.evaluator.eval(algorithm.problem, algorithm.pending)
    for _ in range(2):  # Telling twice counts once.
        algorithm.tell(infills=pop)
    np.testing.assert_array_equal(algorithm.pop.get("X"), asked)
    assert not algorithm.has_next()


def test_tell_refuses_what_it_cannot_record():
    algorithm = MFAlgorithm(seed=0).setup(Bowl())
    pop = algorithm.ask()
    with pytest.raises(ValueError, match="0 values of F, but the problem has 1"):
        algorithm.tell(infills=pop)
    for stranger in (None, Population.new(X=np.zeros((1, 2)), F=np.zeros((1, 1)))):
        with pytest.raises(ValueError, match="the individuals that ask"):
            algorithm.tell(infills=stranger)
    assert algorithm.tell(infills=pop.set("F", [1.5]))[0].f == 1.5


def test_mixed_variables():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            assert isinstance(x["plies"], int) and isinstance(x["ribs"], bool)
            value = (x["gap"] - 0.3) ** 2 + (x["plies"] - 4) ** 2 / 9 + x["ribs"] + (x["resin"] != "peek")
            out["F"] = value + 0.1 * x["gap"] * (kwargs["fidelity"] == "coarse")

    variables = {"gap": Real(bounds=(0, 1)), "plies": Integer(bounds=(1, 9)), "ribs": Binary()}
    result = solved(Mixed(vars=variables | {"resin": Choice(options=["epoxy", "peek", "ester"])}), budget=130)
    assert dict(result.X) == {"gap": pytest.approx(0.3, abs=0.1), "plies": 4, "ribs": False, "resin": "peek"}


def test_a_small_integer_space_is_run_once():
    problem = Bowl()
    problem.vtype, problem.xu = int, np.array([2.0, 1.0])
    result = solved(problem, fidelities=None, budget=50, batch_size=4)
    assert sorted(map(tuple, result.pop.get("X"))) == [(a, b) for a in range(3) for b in range(2)]


def test_inequalities_and_equalities():
    """The least x0 + x1 with x0 >= 0.4, on the line x1 = x0 / 2, is 0.6."""

    class Constrained(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            error = 0.1 * (kwargs["fidelity"] == "coarse")
            out["F"], out["G"], out["H"] = x.sum() + error, 0.4 - x[0] - error, x[1] - x[0] / 2 + error

    problem = Constrained(n_var=2, n_ieq_constr=1, n_eq_constr=1, xl=0.0, xu=1.0)
    result = solved(problem, budget=110, equality_tolerance=0.01)
    assert result.G[0] <= 0 and abs(result.H[0]) <= 0.01
    assert result.F[0] == pytest.approx(0.6, abs=0.02)


def test_only_repaired_designs_are_simulated():
    class SumToOne(Repair):
        def _do(self, problem, x, **kwargs):
            return (x + 1e-9) / (x + 1e-9).sum(axis=1, keepdims=True)

    result = solved(Bowl(n_var=3), budget=90, repair=SumToOne())
    np.testing.assert_allclose(result.pop.get("X").sum(axis=1), 1)
    np.testing.assert_allclose(result.X, 1 / 3, atol=0.03)


def test_two_unchanged_problems_as_the_levels():
    class Unchanged(ElementwiseProblem):
        calls = 0

        def _evaluate(self, x, out):
            self.calls += 1
            out["F"] = bowl(x, "coarse")

    coarse, fine = Unchanged(n_var=2, xl=0.0, xu=1.0), Bowl()
    problem = MultiFidelityProblem({"coarse": coarse, "fine": fine})
    result = solved(problem, budget=40)
    assert is_at_its_level(result.pop)
    assert spending(result).runs == {"coarse": coarse.calls, "fine": len(fine.calls)}
    assert minimize(problem, GA(pop_size=5), ("n_gen", 2), seed=0).F[0] >= 0
    assert coarse.calls == spending(result).runs["coarse"]


class Deaf(Problem):
    def _evaluate(self, x, out):
        pytest.fail("it was simulated")


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda: solved(MultiFidelityProblem({"fine": Bowl()})), "'coarse' has no problem"),
        (lambda: MultiFidelityProblem({"coarse": Bowl(n_var=3), "fine": Bowl()}), "must agree in n_var"),
        (lambda: MultiFidelityProblem({"fine": Bowl}), "instance of a pymoo Problem"),
        (lambda: solved(Deaf(n_var=1, xl=0, xu=1)), r"takes no \*\*kwargs"),
        (lambda: solved(Deaf(n_var=1)), "needs both bounds"),
        (lambda: solved(Deaf(n_var=1, xl=0, xu=np.inf)), "must be finite"),
        (lambda: solved(Deaf(n_var=1, xl=0.2, xu=0.8, vtype=int)), "none lies within its bounds"),
        (lambda: solved(evaluator=Evaluator()), "custom evaluator"),
        (lambda: solved(batch_size=0), "batch_size"),
        (lambda: solved(run={"batch_size": 2.5}), "batch_size"),
        (lambda: solved(repair=Repair), "repair must be an instance"),
        (lambda: solved(fidelities=None, target="fine"), "give fidelities="),
    ],
)
def test_bad_input(start, message):
    with pytest.raises((TypeError, ValueError), match=message):
        start()

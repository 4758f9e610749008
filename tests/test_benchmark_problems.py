"""The comparison's problems, accounts and runner, against answers known independently."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

from benchmarks.comparison import simulators
from benchmarks.comparison.meter import Finished, Meter
from benchmarks.comparison.problems import PROBLEMS
from benchmarks.comparison.report import median_cost
from benchmarks.runner import read_rows, run_jobs

HARTMANN3 = [0.114614, 0.555649, 0.852547]
PUBLISHED_OPTIMA = {
    "forrester": [0.757249],
    "hartmann3": HARTMANN3,
    "useless_low3": HARTMANN3,
    "misleading_hartmann3": HARTMANN3,
    "shifted_rosenbrock4": [0.9] * 4,
    "hartmann6": [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
    "currin2": [13 / 60, 0],
    "misleading_branin2": [(np.pi + 5) / 15, 2.275 / 15],
    "borehole8": [1, 0, 1, 1, 1, 0, 0, 1],
    "weak_trid10": [(i * (11 - i) + 140) / 200 for i in range(1, 11)],
    "wing_weight10": [0, 0, 0, 0.5, 0, 0, 1, 0, 0, 0],
    "weak_levy5": [11 / 15] * 5,
}
QUICK = [name for name, p in PROBLEMS.items() if not name.startswith("airfoil") and p.group != "solvers"]


@pytest.mark.parametrize("name", PUBLISHED_OPTIMA)
def test_best_is_the_value_at_the_known_optimum(name):
    problem = PROBLEMS[name]
    value = problem.levels[-1](np.array(PUBLISHED_OPTIMA[name], dtype=float))
    assert value == pytest.approx(problem.best, abs=problem.tolerance / 100)


@pytest.mark.parametrize("name", QUICK)
def test_the_centre_of_the_box_solves_none(name):
    problem = PROBLEMS[name]
    assert problem.levels[-1](np.full(problem.dim, 0.5)) > problem.target


@pytest.mark.parametrize("name", QUICK)
def test_a_local_search_does_not_beat_best(name):
    problem = PROBLEMS[name]
    found = minimize(problem.levels[-1], np.full(problem.dim, 0.5), bounds=[(0, 1)] * problem.dim)
    assert found.fun > problem.best - problem.tolerance / 100


@pytest.mark.parametrize(
    "name", ["useless_low3", "misleading_branin2", "misleading_hartmann3", "weak_trid10"]
)
def test_poor_cheap_levels_are_poor(name):
    problem = PROBLEMS[name]
    points = np.random.default_rng(0).random((300, problem.dim))
    assert np.corrcoef([[level(u) for u in points] for level in problem.levels])[0, 1] < 0.5


def test_spring_mass_converges_to_the_matrix_exponential():
    rates = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-5, 4, 0, 0], [1, -1.25, 0, 0]])
    position = simulators.spring_mass(np.array([0.0, 1, 0, 1]), dt=0.01)
    assert position == pytest.approx(expm(6 * rates)[0, 0], abs=1e-6)


def test_a_uniform_beam_has_the_textbook_compliance():
    assert simulators.beam(np.full(20, 0.5), elements=400) == pytest.approx(100 / 320 + 1, rel=1e-4)


def test_only_the_top_level_solves_and_the_budget_is_never_exceeded():
    meter = Meter(PROBLEMS["forrester"])
    assert meter.evaluate([0.1], level=0) < meter.problem.target
    with pytest.raises(Finished):
        meter.evaluate([0.757], level=1)
    assert (meter.outcome, meter.spent, meter.counts) == ("solved", 1.1, [1, 1])

    meter = Meter(PROBLEMS["forrester"])
    with pytest.raises(Finished):
        for _ in range(21):
            meter.evaluate([0.5])
    assert (meter.outcome, meter.spent) == ("budget", 20)


def test_a_run_out_of_time_bounds_the_median_and_is_no_failure():
    def runs(*ends):
        return [{"problem": "forrester", "outcome": outcome, "cost": cost} for outcome, cost in ends]

    assert median_cost(runs(("solved", 5), ("time", 7), ("crash", 3))) == (7, 20)
    assert median_cost(runs(("solved", 5), ("solved", 6), ("time", 7))) == (6, 6)


def test_the_runner_resumes_and_keeps_to_its_time_limit(tmp_path):
    out = tmp_path / "runs.jsonl"
    out.write_text('{"seed": 1, "earlier": true}\n')
    jobs = [{"seed": 0}, {"seed": 1}]
    assert run_jobs(dict, jobs, out, time_limit=0) == [{"seed": 1, "earlier": True}]
    assert run_jobs(dict, jobs, out) == [{"seed": 0}, {"seed": 1, "earlier": True}]
    assert len(read_rows(out)) == 2

"""Made-up values for failures are told from values that are merely bad."""

import numpy as np
import pytest
from scipy import stats

from helpers import LEVELS, bowl, run
from mfopt import Mean, MFWarning
from mfopt._inference.penalties import penalties


def flagged(values, x=None, levels=None):
    x = np.arange(len(values)) if x is None else np.array(x)
    levels = np.zeros(len(values), dtype=int) if levels is None else np.array(levels)
    return np.flatnonzero(penalties(x[:, None], np.array(values, dtype=float)[:, None], levels)).tolist()


def test_each_of_several_penalties_is_found():
    assert flagged([1, 1e6, 2, 1e6, 999, 3, 999, np.nan]) == [1, 3, 4, 6]


def test_a_penalty_of_one_level_is_one_at_all():
    assert flagged([1, 2, 3, 1e6, 1e6, 1e6], levels=[0, 0, 0, 0, 0, 1]) == [3, 4, 5]


def test_a_bad_start_is_no_penalty_however_close_the_later_values_are():
    assert flagged([10, 1e-6, 2e-6, 3e-6]) == []
    assert flagged([10, 10, 1e-6, 2e-6, 3e-6], x=[0, 0, 1, 2, 3]) == []


def test_graded_ones_are_found_unless_the_search_has_made_the_others_alike():
    assert flagged([1.5e6, 1.9e6, 1, 2, 3]) == [0, 1]
    assert flagged([1.5e6, 1.9e6, 1, 2, 3], x=[0, 0.1, 0.5, 0.501, 0.502]) == []
    assert flagged([1e4, 1e7, 1, 2, 3]) == []
    assert flagged([0.16, 0.15, 0.09, 0.09001, 0.0904], x=[0.5, 0.4, 0, 0.01, 0.7]) == []


def test_under_risk_a_penalty_stays_an_outcome_and_is_named():
    options = {"budget": 14, "risk": Mean(), "uncertain": {"u": stats.norm()}}
    with pytest.warns(MFWarning, match="makes the risks unreliable"):
        run("pymoo", lambda x, _, u: 1e6 if x[0] > 0.45 else bowl(x) + 0.01 * u["u"], 2, **options)


def test_a_plateau_within_reach_of_the_other_values_is_no_penalty():
    assert flagged([0.9, 0.9, 0.1, 0.2, 0.05]) == []


def test_a_penalty_counts_as_a_failure_and_is_named(host):
    def simulate(x, fidelity):
        return 1e6 if x[0] > 0.6 else bowl(x, fidelity)

    with pytest.warns(MFWarning, match="gave 1e\\+06 for the objective.*return NaN"):
        done = run(host, simulate, 2, fidelities=LEVELS, budget=100)
    assert done.plugin.recommend(done.subject).value == pytest.approx(0, abs=1e-3)

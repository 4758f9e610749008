"""What the two hosts promise alike."""

import numpy as np
import pytest

from helpers import LEVELS, bowl, run


def test_there_is_a_top_level_answer_after_one_trial(host):
    done = run(host, bowl, 2, fidelities=LEVELS, n_trials=1)
    assert done.levels == ["fine"]
    assert done.best[1].item() == bowl(done.calls[0][0])


def test_the_budget_ends_the_run_on_a_top_level_trial(host):
    done = run(host, bowl, 2, fidelities=LEVELS, budget=75)
    assert 65 < sum(LEVELS[level] for level in done.levels) <= 75
    assert done.levels[-1] == "fine"
    assert done.best[1].item() == min(bowl(x) for x, level in done.calls if level == "fine")


def test_both_run_the_same_designs():
    first, second = (run(host, bowl, 2, fidelities=LEVELS, budget=70).calls for host in ("optuna", "pymoo"))
    assert [level for _, level in first] == [level for _, level in second]
    np.testing.assert_allclose([x for x, _ in first], [x for x, _ in second])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fidelities": {"coarse": 0, "fine": 1}}, r"fidelities\['coarse'\] is 0"),
        ({"fidelities": {"coarse": np.nan, "fine": 1}}, r"fidelities\['coarse'\] is nan"),
        ({"fidelities": {"coarse": "1", "fine": 2}}, r"fidelities\['coarse'\] is '1'"),
        ({"fidelities": {"fine": 10, "coarse": 1}}, "must rise"),
        ({"fidelities": {"coarse": 1, "fine": 1}}, "must rise"),
        ({"fidelities": {}}, "must map each level"),
        ({"fidelities": "fine"}, "must map each level"),
        ({"fidelities": ["fine", "fine"]}, "twice"),
        ({"fidelities": {None: 1, 1.0: 2}}, "label None"),
        ({"fidelities": LEVELS, "budget": 9}, "budget=9 cannot pay"),
        ({"fidelities": LEVELS, "target": "medium"}, "target='medium'"),
        ({"fidelities": LEVELS, "noisy": {"medium": True}}, "noisy names 'medium'"),
        ({"budget": 0.5}, "budget=0.5 cannot pay"),
        ({"budget": -1}, "budget must be"),
        ({"lost_after": 0}, "lost_after must be"),
        ({"strategy": "korondi"}, "strategy='korondi' is unknown"),
        ({"reference_point": [1, 1]}, "reference_point"),
        ({"bugdet": 10}, "bugdet"),
    ],
)
def test_bad_options_are_refused_before_any_simulation(host, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(host, lambda x, fidelity: pytest.fail("it was simulated"), 2, n_trials=2, **options)


def test_an_objective_that_ignores_its_level_gets_one_warning(host):
    with pytest.warns(UserWarning, match="seems to ignore its level") as caught:
        run(host, lambda x, fidelity: bowl(x), 2, fidelities=LEVELS, budget=80)
    assert len(caught) == 1


def test_an_ignored_level_is_told_of_within_a_dozen_trials(host):
    with pytest.warns(UserWarning, match="seems to ignore its level"):
        run(host, lambda x, fidelity: bowl(x), 3, fidelities=LEVELS, n_trials=12)


def test_levels_that_agree_only_at_the_centre_pass_that_test(host, recwarn):
    def simulate(x, fidelity):
        return bowl(x) + (x[0] - 0.5 if fidelity == "coarse" else 0)

    assert run(host, simulate, 3, fidelities=LEVELS, n_trials=12).levels.count("fine") == 2
    assert not recwarn

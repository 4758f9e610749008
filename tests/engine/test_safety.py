"""An answer that is called safe is safe: against closed forms, mostly from a history that is given."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from driving import campaign_of
from scipy import stats

from mfopt import (
    Correlated,
    FailureProbability,
    Mean,
    MFWarning,
    Quantile,
    Relative,
    RiskLimit,
    Std,
    Superquantile,
)
from mfopt._engine import Evaluation, Number, Space
from mfopt._engine.proposing import propose
from mfopt._engine.recommending import assess, recommend, recommend_front, sensitivity
from mfopt._engine.verifying import verify
from mfopt._history.evaluation import final_state
from readme_snippets import run_snippets

NORMAL = stats.norm()
CAPACITY = {"c": (0, 8)}


def finished(run, simulate):
    """`simulate` takes the design, the inputs and `level` by name; it gives values and constraints."""
    values, constraints = simulate(**run.params, **run.uncertain, level=run.level)
    values, constraints = tuple(np.ravel(values).tolist()), {k: float(g) for k, g in constraints.items()}
    return replace(run, state=final_state(values, constraints), values=values, constraints=constraints)


def study(simulate, bounds, count=0, reach=4.5, points=(), maximize=None, **options):
    """A campaign with runs that fill the bounds, and take each uncertain input to `reach` either way."""
    space = Space(tuple(Number(name, *map(float, ends)) for name, ends in bounds.items()))
    campaign = campaign_of(space, **{"risk": Mean()} | options)
    names = campaign.settings.robustness.names
    low, high = np.transpose([*bounds.values(), *[(-reach, reach)] * len(names)])
    cube = stats.qmc.Halton(len(low), seed=0).random(count)
    runs = [
        Evaluation(
            dict(zip(bounds, row, strict=False)),
            0,
            uncertain=dict(zip(names, row[len(bounds) :], strict=True)),
        )
        for row in [*(low + cube * (high - low)).tolist(), *points]
    ]
    runs = [finished(run, simulate) for run in runs]
    return replace(campaign, evaluations=runs, maximize=maximize or campaign.maximize)


def bearing(c, level, **loads):
    """The least capacity that bears a load which is standard normal, however many inputs it has."""
    return c, {"g": sum(loads.values()) / np.sqrt(len(loads)) - c}


def limited(measure, limit=0, names="u"):
    return {"uncertain": dict.fromkeys(names, NORMAL), "limits": [RiskLimit(measure, limit, "g")]}


def only(mapping):
    (value,) = mapping.values()
    return value


def test_a_failure_mode_that_the_cheap_level_lacks_is_found():
    def simulate(c, a, b, level):
        return c, {"g": (max(a, -5 * b - 8) if level else 0.9 * a) - c}

    levels = {"coarse": 1, "fine": 5}
    campaign = study(
        simulate, CAPACITY, fidelities=levels, budget=110, **limited(Superquantile(0.99), 0, "ab")
    )
    while run := propose(campaign):
        campaign = replace(campaign, evaluations=[*campaign.evaluations, finished(run, simulate)])
    best = recommend(campaign)
    assert 5.329 < best.params["c"] < 5.8
    assert best.feasibility > 0.95


def test_an_exact_model_keeps_its_optimum_but_owns_to_unvisited_tails():
    campaign = study(bearing, CAPACITY, 24, reach=3, **limited(Quantile(NORMAL.cdf(3)), 0, "pqrs"))
    for _ in range(2):
        with pytest.warns(MFWarning, match="No top-level evaluation near it .* high p"):
            best = recommend(campaign)
    assert 3 < best.params["c"] < 3.06
    assert best.feasibility < 0.5


@pytest.mark.parametrize(
    ("measure", "limit", "needed"),
    [
        (Quantile(1 - 1e-6), 0, NORMAL.isf(1e-6)),
        (FailureProbability(0.5), 1e-3, NORMAL.isf(1e-3) - 0.5),
        (FailureProbability(buffered=True), 1e-2, NORMAL.pdf(NORMAL.isf(1e-2)) / 1e-2),
    ],
    ids=str,
)
def test_thin_tails_and_probabilities_as_limits(measure, limit, needed):
    tails = [(needed, -5.5), (needed, 5.5)]
    best = recommend(study(bearing, CAPACITY, 10, points=tails, **limited(measure, limit)))
    assert needed < best.params["c"] < needed + 0.04
    assert (best.feasibility > 0.95, best.doubts) == (True, ())
    chance = NORMAL.sf(best.params["c"] + getattr(measure, "threshold", 0))
    assert (only(best.failure_probabilities), best.failure_probability) == pytest.approx(
        [chance] * 2, rel=0.03
    )
    assert only(best.constraints) < -1.645 * only(best.constraint_sds)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_probability_as_the_objective(sign):
    def simulate(x, u, level):
        return sign * ((x - 1) ** 2 + (1 + 0.2 * x) * u), {}

    options = {"risk": FailureProbability(sign * 4), "uncertain": {"u": NORMAL}}
    best = recommend(
        study(simulate, {"x": (0, 2)}, 20, points=[(1, 5.5), (1, -5.5)], maximize=(sign < 0,), **options)
    )
    x = np.linspace(0, 2, 2001)
    chances = NORMAL.sf((4 - (x - 1) ** 2) / (1 + 0.2 * x))
    assert best.params["x"] == pytest.approx(x[chances.argmin()], abs=0.03)
    assert best.value == pytest.approx(chances.min(), rel=0.03)


@pytest.mark.filterwarnings("ignore::mfopt.MFWarning")
def test_the_chance_that_any_limit_fails_counts_an_overlap_once():
    def simulate(c, a, b, level):
        return c + a, {"first": a - c, "again": 2 * (a - c), "other": b - c}

    options = {"uncertain": dict.fromkeys("ab", NORMAL), "limits": [RiskLimit(Std(), 2)]}
    found = assess(study(simulate, CAPACITY, 14, **options), {"c": 1.5})
    assert list(found.failure_probabilities.values()) == pytest.approx([NORMAL.sf(1.5)] * 3, rel=0.02)
    assert found.failure_probability == pytest.approx(1 - NORMAL.cdf(1.5) ** 2, rel=0.02)
    assert found.feasibility < 0.01


def test_correlated_and_relative_tolerances():
    def simulate(x, y, level):
        return x + y, {}

    tolerances = Correlated({"x": Relative(0.1), "y": 0.3}, [[1, 0.5], [0.5, 1]])
    campaign = study(simulate, {"x": (0, 8), "y": (0, 8)}, 10, risk=Std(), input_noise=tolerances)
    exact = np.sqrt(0.4**2 + 0.3**2 + 0.4 * 0.3)
    assert assess(campaign, {"x": 4, "y": 4}).value == pytest.approx(exact, rel=0.01)
    check = verify(campaign, lambda runs, _: [finished(run, simulate) for run in runs], 64, {"x": 4, "y": 4})
    assert check.values[0] == pytest.approx(exact, rel=0.05)


def test_crashes_in_the_deciding_tail_lower_the_feasibility():
    def simulate(c, u, level):
        return (np.nan, {}) if u > 2.5 else bearing(c, level, u=u)

    with pytest.warns(MFWarning, match="in the deciding tail"):
        assert recommend(study(simulate, CAPACITY, 40, **limited(Quantile(0.999)))).feasibility < 0.3


@pytest.mark.filterwarnings("ignore::mfopt.MFWarning")
def test_a_front_keeps_within_its_limit_and_out_of_a_region_that_crashes():
    def simulate(x, u, level):
        return ([np.nan] * 2, {}) if x > 0.8 else ([x, 1 - x], {"g": 0.1 * u - x})

    front = recommend_front(study(simulate, {"x": (0, 1)}, 32, n_obj=2, **limited(Quantile(0.99))))
    designs = [one.params["x"] for one in front]
    assert 0.2326 < min(designs) < 0.26
    assert 0.7 < max(designs) < 0.81  # The runs, which are 0.03 apart, place the edge no better.


def test_a_design_that_only_clipping_makes_safe_is_warned_of():
    def simulate(x, y, level):
        return 5 * x + y, {"g": 3 - x - y}

    campaign = study(simulate, {"x": (1, 2), "y": (0, 5)}, 10, input_noise={"x": 0.1})
    with pytest.warns(MFWarning, match="x stops at a bound"):
        assess(campaign, {"x": 1, "y": 2.05})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert "bound" not in " ".join(assess(campaign, {"x": 1, "y": 2.3}).doubts)


def test_verify_aims_at_the_tail_and_keeps_what_an_interruption_leaves():
    campaign = study(bearing, CAPACITY, 12, **limited(Quantile(0.999), 0, "ab"))
    with pytest.warns(MFWarning, match="exceed these constraints"):
        check = verify(campaign, lambda runs, _: [finished(run, bearing) for run in runs], 40, {"c": 2.5})
    assert (len(check.runs), sum(run["weight"] for run in check.runs)) == pytest.approx((40, 1))
    assert abs(only(check.constraints) - (NORMAL.isf(1e-3) - 2.5)) < only(check.constraint_errors) < 0.3
    assert only(check.expected_constraints) == pytest.approx(only(check.constraints), abs=0.02)
    for count in (0, 3):
        with pytest.warns(MFWarning, match=f"stopped after {count} of 40"):
            check = verify(
                campaign, lambda runs, _, n=count: [finished(run, bearing) for run in runs[:n]], 40, {"c": 6}
            )
        assert (len(check.runs), check.cost) == (count, count * campaign.ledger.costs[-1])


@pytest.mark.parametrize(("design", "message"), [({"C": 1}, "lacks"), ({"c": 9}, "from 0"), (3, "dict")])
def test_a_bad_design_is_refused(design, message):
    with pytest.raises((TypeError, ValueError), match=message):
        assess(study(bearing, CAPACITY, 3, **limited(Mean())), design)


def test_ishigamis_indices():
    def simulate(x, a, b, c, level):
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a), {}

    inputs = dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi))
    found = sensitivity(study(simulate, {"x": (0, 1)}, 200, reach=np.pi, uncertain=inputs), {"x": 0.5})
    alone, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = alone + second + joint
    first_order, total = (np.array(list(only(one).values())) for one in (found.first_order, found.total))
    assert first_order == pytest.approx(np.array([alone, second, 0]) / variance, abs=0.02)
    assert total == pytest.approx(np.array([alone + joint, second, joint]) / variance, abs=0.02)


def test_indices_of_correlated_inputs_and_of_a_constant():
    loads = Correlated(dict.fromkeys("ab", NORMAL), [[1, 0.6], [0.6, 1]])
    found = sensitivity(study(bearing, CAPACITY, 14, uncertain=loads), {"c": 4})
    assert found.first_order == {"objective 0": {}, "g": pytest.approx(dict.fromkeys("ab", 0.8), abs=0.01)}
    assert found.total["g"] == pytest.approx(dict.fromkeys("ab", 0.2), abs=0.01)


@pytest.mark.filterwarnings("error::mfopt.MFWarning")
def test_the_manuals_tie_rod():
    names = run_snippets(Path(__file__).parents[2] / "docs/risk.md")

    def chance(area):
        return NORMAL.sf((250 * area - 10_000) / np.hypot(2000, 0.02 * 250 * area))

    assert 0.8e-3 < chance(names["best"].params["area"]) < 1e-3
    assert names["own"].failure_probability == pytest.approx(chance(66), rel=0.05)
    assert names["sampled"].best_value == pytest.approx((10_000 + 2.6652 * 2000) / 250, rel=0.01)

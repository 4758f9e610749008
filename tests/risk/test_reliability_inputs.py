"""The measures and inputs of reliability, and weighted scenarios, against closed forms."""

import copy
import json
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mfopt import (
    Correlated,
    FailureProbability,
    Mean,
    MeanStd,
    MFWarning,
    Quantile,
    Relative,
    RiskLimit,
    RiskMeasure,
    Std,
    Superquantile,
    WorstCase,
)
from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.robustness import Robustness
from mfopt._risk.tails import mixture, tail_modes
from mfopt._util.diagnostics import Warner

NORMAL, TEN = stats.norm(), np.arange(1.0, 11)


@dataclass(frozen=True)
class Entropic(RiskMeasure):
    def value(self, losses, probabilities):
        return np.log(np.exp(losses) @ probabilities)


@pytest.mark.parametrize(
    "measure",
    [Mean(), Std(), MeanStd(2), Quantile(0.7), Superquantile(0.8), WorstCase(), Entropic()]
    + [FailureProbability(0.3, buffered=buffered) for buffered in (False, True)],
    ids=str,
)
def test_a_weight_is_as_good_as_repeating_the_sample(measure):
    rng = np.random.default_rng(0)
    for maximize in (False, True):
        y, counts = rng.normal(size=12), rng.integers(1, 6, 12)
        assert measure(y, maximize, counts) == pytest.approx(measure(np.repeat(y, counts), maximize))


def test_probabilities_of_failure():
    assert FailureProbability(7.5)(TEN) == pytest.approx(0.3)
    assert FailureProbability(7.5)(TEN, maximize=True) == pytest.approx(0.7)
    buffered = [FailureProbability(threshold, buffered=True)(TEN) for threshold in (11, 10, 9.2, 9, 5.5, 0)]
    assert buffered == pytest.approx([0, 0, 0.25, 0.3, 1, 1])
    y = np.random.default_rng(0).normal(size=50)
    for tail in (0.05, 0.33, 0.9):
        assert FailureProbability(Superquantile(1 - tail)(y), buffered=True)(y) == pytest.approx(tail)


def test_a_users_measure_gets_a_gradient():
    y = np.random.default_rng(0).normal(size=8)
    assert Entropic().weights(y) == pytest.approx(np.exp(y) / np.exp(y).sum(), abs=1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RiskLimit(FailureProbability(), 250), "probability"),
        (lambda: FailureProbability(buffered="no"), "True or False"),
        (lambda: Relative(-0.1), "positive share"),
        (lambda: Correlated({"a": NORMAL, "b": NORMAL}, 0.5), "2 by 2"),
        (lambda: Correlated({"a": NORMAL, "b": NORMAL}, [[4, 1], [1, 4]]), "covariance"),
        (lambda: Correlated({"a": NORMAL, "b": NORMAL}, [[1, 2], [2, 1]]), "eigenvalue"),
        (lambda: Correlated({"a": [1, 2]}, [[1]]), "table"),
        (lambda: UncertainInputs({"a": Relative(0.1)}), "only in input_noise"),
        (lambda: UncertainInputs({f"u{k}": NORMAL for k in range(201)}), "at most 200"),
        (lambda: Mean()(TEN, probabilities=[1, 2]), "10 numbers"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_a_tail_beyond_one_in_a_million_is_warned_of():
    with pytest.warns(MFWarning, match="thinner"):
        Robustness.parse(Mean(), {"u": NORMAL}, limits=[RiskLimit(FailureProbability(), 1e-8)])


def test_a_copula_keeps_its_marginals_and_reads_labels():
    labelled = pd.DataFrame([[1, 0, 0.8], [0, 1, 0], [0.8, 0, 1]], list("bca"), list("bca"))
    inputs = UncertainInputs(Correlated({"a": stats.expon(), "b": stats.uniform(), "c": NORMAL}, labelled))
    a, b, _ = inputs.sample(1024, 0).T
    assert (a.mean(), b.mean()) == pytest.approx((1, 0.5), rel=2e-3)
    assert stats.spearmanr(a, b)[0] == pytest.approx(6 / np.pi * np.arcsin(0.4), abs=0.01)


@pytest.mark.parametrize(
    "change",
    [
        lambda v: v,
        lambda v: 2 * v + 1,
        stats.abs,
        lambda v: stats.truncate(v, lb=9),
        lambda v: stats.Mixture([v, v]),
    ],
)
def test_scipys_new_variables_survive_pickling(change):
    load = change(stats.Normal(mu=10, sigma=2))
    inputs = UncertainInputs({"load": load})
    expected = inputs.sample(16, 0)
    assert expected.mean() == pytest.approx(load.mean(), rel=0.005)
    options, whole = pickle.loads(pickle.dumps({"load": load})), pickle.loads(pickle.dumps(inputs))
    for again in (UncertainInputs(options), whole, copy.deepcopy(inputs)):
        assert again.sample(16, 0) == pytest.approx(expected)


@pytest.mark.parametrize("load", [stats.cauchy(), stats.lognorm(2), stats.pareto(1.5)])
def test_a_heavy_tail_does_not_stretch_the_box(load):
    box = Robustness.parse(Mean(), {"load": load}).box
    inputs = load.ppf([0.1, 0.9, 1 - 1e-6])[:, None]
    low, high, far = box.encode(inputs).ravel()
    assert high - low > 0.2
    assert far < 4
    assert box.decode(box.encode(inputs)) == pytest.approx(inputs)


TABLE = dict(
    zip("ab", np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 4000).T, strict=True)
)


@pytest.mark.parametrize(
    ("uncertain", "offsets", "loss", "tail", "exceeded"),
    [
        (dict.fromkeys("abcdefghi", NORMAL), None, lambda u: u.sum(axis=1) / 3, 1e-6, NORMAL.sf),
        (
            dict.fromkeys("ab", NORMAL),
            None,
            lambda u: np.abs(u).max(axis=1),
            1e-4,
            lambda y: 4 * NORMAL.sf(y),
        ),
        (dict.fromkeys("abc", NORMAL), None, lambda u: (u**2).sum(axis=1), 1e-4, stats.chi2(3).sf),
        (dict.fromkeys("ab", stats.expon()), None, lambda u: u.sum(axis=1), 1e-5, stats.gamma(2).sf),
        (
            {"n": stats.poisson(2), "a": NORMAL},
            None,
            lambda u: u.sum(axis=1),
            1e-4,
            lambda y: stats.poisson(2).pmf(np.arange(30)) @ NORMAL.sf(y - np.arange(30)),
        ),
        (
            TABLE,
            {"x": 1.0},
            lambda u: u.sum(axis=1),
            1e-4,
            lambda y: NORMAL.sf(y - TABLE["a"] - TABLE["b"]).mean(),
        ),
    ],
    ids=["nine inputs", "four modes", "ring", "skewed", "discrete", "table and tolerance"],
)
def test_aimed_scenarios_find_a_thin_quantile(uncertain, offsets, loss, tail, exceeded):
    space = Robustness.parse(Mean(), uncertain, offsets).space
    modes = tail_modes(lambda scores: loss(space.at(scores)), space.dim, tail)
    values, probabilities, _ = space.aimed(mixture([modes]), 4096, 0)
    assert exceeded(Quantile(1 - tail)(loss(values), False, probabilities)) == pytest.approx(tail, rel=0.15)


def test_a_stored_record_tells_every_change():
    limit = RiskLimit(FailureProbability(buffered=True), 1e-3, "g")
    loads = {"a": NORMAL, "b": stats.expon()}
    options = {"risk": Entropic(), "uncertain": loads, "input_noise": {"x": 0.1}, "limits": [limit]}
    stored = json.loads(json.dumps(Robustness.parse(**options).record))

    def reopened(**changes):
        return Robustness.parse(**options | changes).reconciled(stored, warn)

    warn = Warner()
    assert reopened(uncertain={"b": stats.expon(), "a": stats.Normal()}).limits == (limit,)
    assert not warn.given
    for changes, message in [
        ({"limits": []}, "stay in force"),
        ({"limits": [RiskLimit(Mean(), 0, "g")]}, "may be looser"),
        ({"risk": Mean()}, "it was Entropic"),
        ({"uncertain": loads | {"a": stats.norm(0, 0.99)}}, r"uncertain= of \['a'\]"),
        ({"uncertain": Correlated(loads, [[1, 0.1], [0.1, 1]])}, "uncertain="),
        ({"input_noise": {"x": Relative(0.1)}}, "input_noise="),
        ({"input_noise": None}, "input_noise="),
    ]:
        warn = Warner()
        with pytest.warns(MFWarning, match=message):
            assert len(reopened(**changes).limits) == 1

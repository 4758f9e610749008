"""The fit that several outputs share, against a dense textbook GP and against differences."""

import json

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime

from mfopt._inference.bending import Bends
from mfopt._surrogates.shared.cheapest import Table
from mfopt._surrogates.shared.evidence import Evidence
from mfopt._surrogates.shared.fit import SharedFit
from mfopt._surrogates.shared.sloped import Sloped

CENTRE = np.full(3, 0.5)


def truth(x):
    return np.column_stack([np.sin(3 * x).sum(axis=1) + x[:, 0] * x[:, 1], (x**2).sum(axis=1), x[:, 0]])


def ladder(counts, seed=0, unit=1.0):
    """Each level below the top has its inputs shifted, and its outputs scaled."""
    rng, tables = np.random.default_rng(seed), []
    for below, count in zip(range(len(counts) - 1, -1, -1), counts, strict=True):
        x = rng.random((count, 3))
        y = truth(x + 0.02 * below) * (1 + 0.05 * below) * (unit if below else 1.0)
        tables.append(Table(x, y, np.zeros_like(y)))
    return tables


def fitted(tables):
    first = SharedFit(tables, CENTRE, np.ones(3), None, (True, True))
    return SharedFit(tables, CENTRE, np.ones(3), json.loads(json.dumps(first.warm_start)), (True, True))


def test_one_level_is_a_dense_gp_with_the_same_kernel():
    (table,), probes = ladder([12]), np.random.default_rng(1).random((5, 3))
    fit = fitted([table])
    logs, ridge, _ = map(np.array, fit.warm_start[0])
    lengths, (share, noise, size) = np.exp(logs[:4]), np.exp(logs[4:])
    extent = np.mean(np.sum((table.x - CENTRE) ** 2, axis=1))

    def kernel(a, b):
        gaps = np.append(a - b, ridge @ (a - b)) / lengths
        product, floor = np.prod(1 - share + share * np.exp(-(gaps**2) / 2)), (1 - share) ** 4
        return size**2 * (product - floor) / (1 - floor) + 4 + (a - CENTRE) @ (b - CENTRE) / extent

    def matrix(rows, columns):
        return np.array([[kernel(a, b) for b in columns] for a in rows])

    offset = table.y[np.abs(table.x - CENTRE).sum(axis=1).argmin()]
    inverse = np.linalg.inv(matrix(table.x, table.x) + (size * noise) ** 2 * np.eye(12))
    cross, y = matrix(probes, table.x), table.y - offset
    left = np.diag(matrix(probes, probes) - cross @ inverse @ cross.T)
    np.testing.assert_allclose(fit.means(probes), offset + cross @ inverse @ y, atol=1e-3)
    np.testing.assert_allclose(
        fit.variances(probes), np.outer(left, np.diag(y.T @ inverse @ y) / 12), rtol=0.01
    )


@pytest.mark.parametrize("counts", [(15,), (20, 1), (20, 6), (20, 4, 5)])
def test_gradients_are_those_of_the_means_and_the_top_level_is_interpolated(counts):
    tables, probes = ladder(counts), np.random.default_rng(1).random((4, 3))
    fit = fitted(tables)
    differences = [(fit.means(probes + step) - fit.means(probes - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(fit.linearised(probes)[1], np.stack(differences, axis=2), atol=1e-4)
    np.testing.assert_allclose(fit.linearised(probes)[0], fit.means(probes), atol=1e-7)
    np.testing.assert_allclose(fit.means(tables[-1].x), tables[-1].y, atol=1e-3)
    assert fit.variances(tables[-1].x).max() < 1e-6


def test_a_higher_level_removes_more_doubt_and_the_top_removes_all():
    fit, probes = fitted(ladder((12, 4, 3))), np.random.default_rng(1).random((6, 3))
    removed = np.einsum("klnn->lnk", fit.covariances(probes, np.arange(3)))
    assert (removed[0] > -1e-9).all() and (np.diff(removed, axis=0) > 0).all()
    np.testing.assert_allclose(removed[-1], fit.variances(probes), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_a_cheap_level_helps_in_any_units(unit):
    probes, errors = np.random.default_rng(1).random((100, 3)), []
    for seed in range(3):
        tables = ladder((40, 6), seed, unit)
        errors.append(
            [np.abs(fitted(one).means(probes) - truth(probes))[:, 0].mean() for one in (tables, tables[1:])]
        )
    with_cheap, alone = np.median(errors, axis=0)
    assert with_cheap < 0.3 * alone


def test_noise_is_found_as_the_fit_is_trained_again():
    rng, warm_start = np.random.default_rng(0), None
    x = rng.random((60, 3))
    y = truth(x)[:, 1:2] + rng.normal(0, 0.05, (60, 1))
    for count in range(50, 61):
        fit = SharedFit([Table(x[:count], y[:count], 0 * y[:count])], CENTRE, np.ones(1), warm_start, (True,))
        warm_start = fit.warm_start
    assert fit.noise.item() == pytest.approx(0.05, rel=0.4)


@pytest.mark.parametrize("noisy", [None, True])
@pytest.mark.parametrize("terms", [0, 2])
def test_the_evidence_has_the_gradient_of_its_loss(noisy, terms):
    rng = np.random.default_rng(0)
    roots, prior = rng.normal(size=(terms, 2, 7, 2)), np.r_[np.zeros(3), -1.0, -3.0, np.zeros(1 + terms)]
    fixed = np.ones((2 if terms else 1, 7, 7))
    evidence = Evidence(
        rng.random((7, 3)),
        rng.normal(size=(7, 2)),
        fixed,
        prior,
        noisy,
        1,
        0.5,
        [r @ r.swapaxes(1, 2) for r in roots],
    )
    logs = prior + rng.normal(0, 0.3, len(prior))
    expected = approx_fprime(logs, lambda logs: evidence.loss(logs)[0], 1e-6)
    np.testing.assert_allclose(evidence.loss(logs)[1], expected, rtol=1e-3, atol=1e-3)


def test_a_stress_is_bent_and_keeps_its_sign_while_a_linear_limit_is_left():
    x = np.random.default_rng(0).random((30, 2))
    y = np.column_stack([0.2 / ((0.2 + x[:, 0]) * (0.2 + x[:, 1]) ** 2) - 1, x[:, 0] - x[:, 1]])
    warps = Bends.chosen(x, y, y)[0]
    assert warps.bends[0] > 0 and warps.bends[1] == 0
    np.testing.assert_array_equal(np.sign(warps(y)), np.sign(y))


class TestGradientsAsData:
    """Against a dense process that takes each derivative as a central difference."""

    @pytest.fixture
    def parts(self):
        rng = np.random.default_rng(0)
        x, ways = rng.random((6, 3)), rng.normal(size=(3, 2))
        slopes = np.cos(x @ ways)[:, :, None] * ways.T
        slopes[1], slopes[2, :, 0] = np.nan, np.nan
        table = Table(x, np.sin(x @ ways), np.zeros((6, 2)), None, slopes)
        return Sloped(table, x[0], np.ones(2), [0.0, -26.0], False), table, rng.random((4, 3))

    def test_the_posterior(self, parts):
        fit, table, probes = parts
        rows, columns = np.isfinite(table.slopes[:, 0]).nonzero()
        steps = 1e-3 * np.eye(3)[columns]
        points = np.vstack([table.x, table.x[rows] + steps, table.x[rows] - steps])
        operator = block_diag(np.eye(6), np.hstack([np.eye(len(rows)), -np.eye(len(rows))]) / 2e-3)
        cross = fit.covariance(probes, points) @ operator.T
        weights = np.linalg.solve(operator @ fit.covariance(points, points) @ operator.T, cross.T).T
        y = np.vstack([table.y - fit.offset, table.slopes[rows, :, columns]])
        np.testing.assert_allclose(fit.linearised(probes, fit.weights)[0], weights @ y, atol=1e-4)
        variances = fit.covariance(probes, probes).diagonal() - np.sum(weights * cross, axis=1)
        np.testing.assert_allclose(fit.variances(probes, fit.explained(probes)), variances, atol=1e-5)

    def test_its_slopes_and_curvature(self, parts):
        fit, _, probes = parts
        step = 1e-5 * np.array([0.3, -1.0, 0.6])
        ahead, behind, here = (fit.linearised(probes + way * step, fit.weights) for way in (1, -1, 0))
        np.testing.assert_allclose(here[1] @ step, (ahead[0] - behind[0]) / 2, atol=1e-10)
        np.testing.assert_allclose(here[2](np.tile(step, (4, 2, 1))), (ahead[1] - behind[1]) / 2, atol=1e-10)

"""What the doubt about a slope is said to cost, against brute force on a bowl."""

import numpy as np
import pytest

from engine.driving import box
from mfopt._parts.trust.doubt import doubt_at

CURVATURE, DEVIATION = 2.0, 0.1


class Bowl:
    """One variable, whose slope at `optimum` is `slope`, give or take `DEVIATION`."""

    def __init__(self, optimum, slope):
        self.optimum, self.slope = optimum, slope

    def linearised(self, designs):
        away = designs - self.optimum
        return (self.slope + CURVATURE * away / 2) * away, (self.slope + CURVATURE * away)[:, None]

    def doubts(self, designs, outputs):
        away = designs[:, 0] - self.optimum
        return DEVIATION**2 * np.outer(away, away)[None, None]


def cost_at(optimum, slope):
    rng, design = np.random.default_rng(0), np.array([optimum])
    return doubt_at(Bowl(optimum, slope), box("x"), np.ones(1), design, design, 0.5, rng).of_slope[-1]


@pytest.mark.parametrize(("optimum", "slope"), [(0.5, 0.0), (0.0, 0.5)])
def test_the_cost_is_the_expected_gain_from_knowing_the_slope(optimum, slope):
    slopes = np.random.default_rng(0).normal(slope, DEVIATION, 10**6)
    moves = np.clip(-slopes / CURVATURE, -optimum, 1 - optimum)
    gain = -np.mean((slopes + CURVATURE * moves / 2) * moves)
    assert cost_at(optimum, slope) == pytest.approx(gain, rel=0.05, abs=1e-9)


def test_a_bound_that_probably_holds_is_tested_like_an_open_direction():
    assert cost_at(0.0, 2 * DEVIATION) == pytest.approx(cost_at(0.5, 0.0))

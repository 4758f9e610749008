"""Analytic test functions. Each takes a point ``u`` of the unit box and is minimised.

Sources:
    Forrester, Sobester and Keane 2007, "Multi-fidelity optimization via surrogate modelling".
    Kandasamy et al. 2016, "Gaussian process bandit optimisation with multi-fidelity evaluations".
    Mainini et al. 2022, "Analytical benchmark problems for multifidelity optimization methods".
    Toal 2015, "Some considerations regarding the use of multi-fidelity Kriging in the construction
        of surrogate models".
    Xiong, Qian and Wu 2013, "Sequential design and analysis of high-accuracy and low-accuracy
        computer codes".
"""

import numpy as np

HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
HARTMANN_STEEPNESS = {
    3: np.array([[3, 10, 30], [0.1, 10, 35]] * 2),
    6: np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
}
HARTMANN_CENTRES = {
    3: np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]) / 1e4,
    6: np.array(
        [
            [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
            [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
            [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
            [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
        ]
    ),
}


def scale(u, lower, upper):
    """The point of the box [lower, upper] that ``u`` stands for."""
    return lower + u * np.subtract(upper, lower)


def forrester(u, cheap=False):
    """Forrester et al. 2007."""
    (x,) = u
    value = (6 * x - 2) ** 2 * np.sin(12 * x - 4)
    return value / 2 + 10 * x - 10 if cheap else value


def hartmann(u, drift=0, stretch=1.0):
    """Four Gaussian wells in 3 or 6 variables.

    ``drift`` changes their depths (Kandasamy et al. 2016). ``stretch`` moves them, and is
    ``0.75 (A + 1)`` in Toal 2015.
    """
    depths = HARTMANN_DEPTHS + drift * np.array([0.01, -0.01, -0.1, 0.1])
    distances = (HARTMANN_STEEPNESS[len(u)] * (u - stretch * HARTMANN_CENTRES[len(u)]) ** 2).sum(axis=1)
    return -np.dot(depths, np.exp(-distances))


def waves(u):
    """A sum of sines, to stand below a function that it has nothing to do with."""
    return sum(np.sin(5 * x + i) for i, x in enumerate(u))


def rosenbrock(u, level=2):
    """The three levels of Mainini et al. 2022."""
    x = scale(u, -2, 2)
    head, total = x[:-1], x.sum()
    valley = np.sum((x[1:] - head**2) ** 2)
    if level == 1:
        return 50 * valley + np.sum((head + 2) ** 2) - total / 2
    value = 100 * valley + np.sum((head - 1) ** 2)
    return value if level == 2 else (value - 4 - total / 2) / (10 + total / 4)


def currin(u):
    """Currin's exponential function, negated."""
    x, y = u
    decay = 1 - np.exp(-0.5 / y) if y > 1e-12 else 1.0
    return -decay * np.polyval([2300, 1900, 2092, 60], x) / np.polyval([100, 500, 4, 20], x)


def currin_blurred(u):
    """The mean of four neighbours (Xiong et al. 2013)."""
    steps = (-0.05, 0.05)
    return np.mean([currin((u[0] + dx, max(0.0, u[1] + dy))) for dx in steps for dy in steps])


def branin(u, a=None):
    """Branin's function, or with ``a`` in [0, 1] the cheap level of Toal 2015."""
    x, y = scale(u, (-5, 0), (10, 15))
    valley = (y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2
    value = valley + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10
    return value if a is None else value - (a + 0.5) * valley


def trid(u, a=None):
    """The Trid function, or with ``a`` in [0, 1] the cheap level of Toal 2015.

    The usual box [-100, 100] is shifted, because its centre is nearly optimal.
    """
    x = scale(u, -140, 60)
    pairs = x[1:] * x[:-1]
    if a is None:
        return np.sum((x - 1) ** 2) - pairs.sum()
    return np.sum((x - a) ** 2) - (a - 0.65) * np.arange(2, len(x) + 1) @ pairs


def levy(u):
    """Levy's function on [-10, 5], a box that puts the optimum off its centre."""
    w = (scale(u, -10, 5) + 3) / 4
    body = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
    return np.sin(np.pi * w[0]) ** 2 + body + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)


def levy_weak(u):
    """A cheap level of this project's own: Levy's function, mostly hidden by unrelated waves."""
    return 0.3 * levy(u) + 10 * waves(u)


def borehole(u, cheap=False):
    """Water flow through a borehole, negated; the cheap level is that of Xiong et al. 2013."""
    lower = (0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855)
    upper = (0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045)
    radius, reach, t_upper, h_upper, t_lower, h_lower, length, conductivity = scale(u, lower, upper)
    factor, offset = (5, 1.5) if cheap else (2 * np.pi, 1)
    log_ratio = np.log(reach / radius)
    resistance = offset + 2 * length * t_upper / (log_ratio * radius**2 * conductivity) + t_upper / t_lower
    return -factor * t_upper * (h_upper - h_lower) / (log_ratio * resistance)


def wing_weight(u, cheap=False):
    """Weight of a light aircraft's wing (Forrester et al. 2008, "Engineering design via surrogate
    modelling"). The cheap level has the wrong power of the area, and leaves out the paint.
    """
    lower = (150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025)
    upper = (200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08)
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = scale(u, lower, upper)
    cos = np.cos(np.radians(sweep))
    structure = 0.036 * fuel**0.0035 * (aspect / cos**2) ** 0.6 * pressure**0.006 * taper**0.04
    structure *= (100 * thickness / cos) ** -0.3 * (load * gross) ** 0.49
    return structure * area**0.9 if cheap else structure * area**0.758 + area * paint

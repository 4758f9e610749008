"""The noisy problems P1 to P5 of Ficini et al. (2021), Table 1, and the paper's results on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

NOISE = 0.025  # of each level's range
# For one, two and three levels. The paper numbers its functions from the top down.
FIDELITIES = {1: {"f1": 1.0}, 2: {"f3": 0.05, "f1": 1.0}, 3: {"f3": 0.05, "f2": 0.1, "f1": 1.0}}

# Table 2, in per cent, for one, two and three levels.
PAPER = {
    "NRMSE": {
        "P1": (7.008, 24.46, 5.397),
        "P2": (7.053, 23.33, 4.718),
        "P3": (2.891, 2.972, 2.849),
        "P4": (22.23, 10.33, 2.401),
        "P5": (12.03, 19.48, 10.78),
    },
    "E_p": {
        "P1": (47.38, 41.99, 67.63),
        "P2": (37.75, 42.27, 68.52),
        "P3": (0.218, 0.173, 0.130),
        "P4": (7.816, 12.02, 1.707),
        "P5": (4.392, 4.356, 1.717),
    },
    "E_v": {
        "P1": (26.84, 36.02, 1.762),
        "P2": (33.49, 38.92, 0.755),
        "P3": (0.260, 0.209, 0.165),
        "P4": (1.755, 2.153, 0.061),
        "P5": (1.584, 1.965, 1.352),
    },
    "E_x": {
        "P1": (23.05, 19.62, 27.39),
        "P2": (25.73, 16.75, 27.50),
        "P3": (27.05, 17.96, 24.85),
        "P4": (2.661, 2.978, 0.506),
        "P5": (65.37, 62.21, 3.208),
    },
}
PAPER_RUNS = {
    "P1": ("20", "12/188", "3/90/162"),
    "P2": ("20", "12/181", "3/91/160"),
    "P3": ("40", "39/40", "33/52/53"),
    "P4": ("40", "37/85", "26/82/115"),
    "P5": ("40", "39/40", "10/131/349"),
}


@dataclass(frozen=True)
class NoisyProblem:
    """`function(x, level)` takes rows of designs; `loudness` scales the noise by the first variable."""

    function: Callable
    loudness: Callable
    low: float
    high: float
    minimiser: tuple[float, ...]

    @property
    def dim(self):
        return len(self.minimiser)

    def truth(self, x):
        return self.function(np.atleast_2d(x), "f1")

    @cached_property
    def ranges(self):
        """R of each level: its range over the centre of the box and the centres of the faces."""
        steps = np.vstack([np.zeros(self.dim), np.eye(self.dim), -np.eye(self.dim)])
        start = (self.low + self.high + steps * (self.high - self.low)) / 2
        return {level: float(np.ptp(self.function(start, level))) for level in FIDELITIES[3]}

    def simulate(self, x, level, rng):
        noise = NOISE * self.ranges[level] * self.loudness(x[0]) * rng.normal()
        return float(self.function(x[None], level)[0] + noise)

    def grid(self):
        """The paper's validation set of 100^D points."""
        axes = np.meshgrid(*[np.linspace(self.low, self.high, 100)] * self.dim)
        return np.column_stack([axis.ravel() for axis in axes])


def wave(x, level):
    x = x[:, 0]
    if level == "f3":
        ripple = np.sin(20 * (x - 0.87) ** 4) * np.cos(2 * (x - 0.87))
        return ripple + (x - 0.87) / 2 - (2.5 - (0.7 * x - 0.14) ** 2) + 2 * x
    top = np.sin(30 * (x - 0.9) ** 4) * np.cos(2 * (x - 0.9)) + (x - 0.9) / 2
    return top if level == "f1" else (top - 1 + x) / (1 + 0.25 * x)


def rosenbrock(x, level):
    a, b = x.T
    if level == "f2":
        return 50 * (b - a**2) ** 2 + (2 + a) ** 2 - 0.5 * (a + b)
    top = 100 * (b - a**2) ** 2 + (1 - a) ** 2
    return top if level == "f1" else (top - 4 - 0.5 * (a + b)) / (10 + 0.25 * (a + b))


def griewank(x, level):
    squares = (x**2).sum(axis=1)
    if level == "f3":
        return squares / 20 - np.cos(x / np.sqrt([2, 3])).prod(axis=1) - 1
    return squares / 25 * (level == "f1") - np.cos(x / np.sqrt([1, 2])).prod(axis=1) + 1


def rastrigin(x, level):
    cos, sin = np.cos(0.2), np.sin(0.2)
    z = (x - 0.1) @ np.array([[cos, -sin], [sin, cos]]).T
    theta = 1 - 1e-4 * {"f1": 10000, "f2": 5000, "f3": 2500}[level]
    error = theta * np.cos(10 * np.pi * theta * z + 0.5 * np.pi * theta + np.pi) ** 2
    return (z**2 + 1 - np.cos(10 * np.pi * z) + error).sum(axis=1)


def step(x, *, at, slope):
    return expit(slope * (x - at))


# Eq. 12 prints x + 0.5, which would leave P1 without noise and P2 with the same noise everywhere.
LEFT, RIGHT = partial(step, at=0.5, slope=-32), partial(step, at=0.5, slope=32)
PROBLEMS = {
    "P1": NoisyProblem(wave, LEFT, 0.0, 1.0, (0.2755,)),
    "P2": NoisyProblem(wave, RIGHT, 0.0, 1.0, (0.2755,)),
    "P3": NoisyProblem(rosenbrock, LEFT, -2.0, 2.0, (1.0, 1.0)),
    "P4": NoisyProblem(griewank, LEFT, -6.0, 5.0, (0.0, 0.0)),
    "P5": NoisyProblem(rastrigin, partial(step, at=0.05, slope=128), -0.1, 0.2, (0.1, 0.1)),
}

"""The modified Branin function, and cheap levels for it. The paper describes these in words only."""

import numpy as np

MINIMUM = 0.76733
STAGES = {"early": 0.01, "final": 0.99}  # A design that goes through both costs 1.


def branin(x):
    """Eq. 28, on the unit square."""
    a, b = 15 * x[..., 0] - 5, 15 * x[..., 1]
    valley = (b - 5 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return valley + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 11 - np.exp(-((a - 0.5) ** 2) / 15)


def random_field(rng, deviation, length):
    """A smooth random function: 64 Fourier features of a squared-exponential process."""
    frequencies, phases = rng.normal(size=(2, 64)) / length, rng.uniform(0, 2 * np.pi, 64)
    return lambda x: deviation * np.sqrt(2 / 64) * np.cos(x @ frequencies + phases).sum(axis=-1)


def mesh(rng):
    """10^4 nodes of 10^8: by the logarithms, half Branin and half a quadratic with another minimum."""
    return lambda x: 0.5 * branin(x) + 0.5 * 200 * np.sum((x - [0.3, 0.6]) ** 2, axis=-1)


def monte_carlo(rng):
    """The mean of 10^4 samples of deviation 100."""
    return lambda x: rng.normal(branin(x), 1.0)


def time_step(rng):
    """Step 2 of `y[t] = 0.8 y[t - 1] + e[t]`, whose step 4 is Branin. Each e is a random field."""
    third, fourth = (random_field(rng, deviation=10, length=0.5) for _ in range(2))
    return lambda x: ((branin(x) - fourth(x)) / 0.8 - third(x)) / 0.8


CHEAP_LEVELS = {"mesh": mesh, "Monte Carlo": monte_carlo, "time step": time_step}

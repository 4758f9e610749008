"""Points that are spread evenly."""

import numpy as np

from mfopt._util.types import Array, Indices


def on_unit_box(points: Array) -> Array:
    width = np.ptp(points, axis=0)
    return (points - points.min(axis=0)) / np.where(width > 0, width, 1.0)


def farthest_first(points: Array, count: int, first: int) -> Indices:
    """At most `count` rows, each the farthest from those before it. Repeats are left out."""
    chosen, distance = [first], np.linalg.norm(points - points[first], axis=1)
    while len(chosen) < count and distance.max() > 1e-4:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen)


def latin_ranks(n: int, k: int, seed: int | np.random.Generator | None) -> Indices:
    """Shape (n, k): each column a permutation of 0..n-1. Ranking a Sobol' sequence keeps its spread."""
    from scipy.stats import qmc

    points = qmc.Sobol(k, seed=np.random.default_rng(seed)).random_base2(int(n - 1).bit_length())[:n]
    return points.argsort(axis=0).argsort(axis=0)

"""The expected gain from a normal outcome."""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx, ndtr

from mfopt._util.types import Array


def log_improvement(best: Array | float, mean: Array, deviation: Array) -> Array:
    """`log E[max(best - Y, 0)]` for a normal Y, finite however far above `best` (Ament et al. 2023)."""
    gap = best - mean
    deviation = np.maximum(deviation, 1e-7 * np.abs(gap) + 1e-300)
    z = gap / deviation
    near, far = np.maximum(z, -1.0), np.maximum(-z, 1.0)
    direct = np.log(near * ndtr(near) + np.exp(-0.5 * near**2) / np.sqrt(2 * np.pi))
    mills = np.where(far < 1e3, 1 - far * np.sqrt(np.pi / 2) * erfcx(far / np.sqrt(2)), far**-2.0)
    tail = np.log(mills) - 0.5 * far**2 - 0.5 * np.log(2 * np.pi)
    return np.log(deviation) + np.where(z > -1, direct, tail)


def log_noise_discount(deviation: Array, noise: Array) -> Array:
    """Where noise outweighs what is unknown, one more value tells little (Huang et al. 2006)."""
    return np.log(np.maximum(1 - noise / np.maximum(np.hypot(deviation, noise), 1e-300), 1e-12))

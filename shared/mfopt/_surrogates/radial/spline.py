"""What the paper leaves open about noise: whether there is any, and what to do with reported variances.

The ensemble's cubic member is the mean of a Gaussian process, so its restricted likelihood (Wahba 1985)
answers both. Values have a range of about 1.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.spatial.distance import cdist

from mfopt._surrogates.data import LevelData
from mfopt._surrogates.kernels import SQUARED_EXPONENTIAL, correlation
from mfopt._surrogates.radial.interpolation import PowerInterpolator
from mfopt._util.types import Array, Indices

_NOISE_PENALTY = 2.0  # These are the log odds against noise while a few values may look noisy by chance.
_ENOUGH = 16  # From this many values for each variable on, a slight preference for noise is believed.
_MOST_FOR_SMOOTH_KERNELS = 100
_PLAIN_NOISE = 0.03
_GUESSED_NOISE = 0.01  # A level that is declared noisy has this much until its data show more.
_ROUNDING = 1e-5  # Less is not noise.


def further_noise(data: LevelData, groups: Indices) -> float:
    """The deviation of the noise beyond what was reported; 0 unless it is declared, or the data show it."""
    if data.noisy is False:
        return 0.0
    weights = 1 / (data.variance + np.median(data.variance) + _GUESSED_NOISE**2)
    weights /= weights.max()
    odds, deviation = _evidence(data, weights)
    scatter = data.y - (np.bincount(groups, data.y) / np.bincount(groups))[groups]
    penalty = _NOISE_PENALTY if len(data) < _ENOUGH * data.x.shape[1] else 0.5
    if odds < penalty and np.abs(scatter).max() > _ROUNDING:
        # There are too few points to judge by, but one of them gave two values.
        odds, deviation = np.inf, np.sqrt(weights @ scatter**2 / (len(data) - groups.max() - 1))
    reported = np.mean(weights * data.variance)
    further = float(np.sqrt(max(deviation**2 - reported, 0.0) / weights.mean()))
    if data.noisy:
        return max(further, _ROUNDING) if odds else _GUESSED_NOISE
    # Reported variances are estimates too, so they have to fall well short.
    return further if odds >= penalty and deviation**2 > 2 * reported + _ROUNDING**2 else 0.0


def smoothed(x: Array, values: Array, variances: Array) -> tuple[Array, Array]:
    """The smoothing spline of values whose noise is known, and its variance, at the points `x`."""
    contrasts, signal = _contrasts(x, np.ones(len(x)))
    if not len(signal):
        return values, variances
    total = signal + (contrasts.T * (variances + _ROUNDING**2)) @ contrasts
    shares, axes = eigh(signal, total)
    axes, shares = contrasts @ axes, shares.clip(0, 1)
    # Along these axes the data are independent. Each row is a candidate for the signal's variance.
    spectra = np.geomspace(1e-4, 1e8, 49)[:, None] * shares + 1 - shares
    spectrum = spectra[((values @ axes) ** 2 / spectra + np.log(spectra)).sum(axis=1).argmin()]
    explained = variances * (axes**2 @ (1 / spectrum))
    return values - variances * (axes @ (values @ axes / spectrum)), variances * np.maximum(1 - explained, 0)


def _evidence(data: LevelData, weights: Array) -> tuple[float, float]:
    """The log odds that noise of variance `s ** 2 / weights` is present, and the likeliest `s`.

    The cubic kernel is rough enough to pass for the noise in a few dozen values, so smooth ones compete.
    """
    contrasts, signal = _contrasts(data.x, weights)
    if len(signal) < 2:
        return 0.0, 0.0
    signals, dim = [signal], data.x.shape[1]
    if _ENOUGH * dim <= len(data) <= _MOST_FOR_SMOOTH_KERNELS:
        for length in np.sqrt(dim) * np.geomspace(0.07, 0.8, 7):
            signals.append(contrasts.T @ correlation(SQUARED_EXPONENTIAL, data.x, data.x, length) @ contrasts)
    spectrum, axes = np.linalg.eigh(signals)
    ratios = np.geomspace(1e-12, 100.0, 43)  # These are of noise to signal, and the first stands for none.
    spectra = np.maximum(spectrum, 0.0) + ratios[:, None, None]
    scales = np.mean((data.y @ contrasts @ axes) ** 2 / spectra, axis=-1) + 1e-300
    losses = 0.5 * (len(signal) * np.log(scales) + np.log(spectra).sum(axis=-1))
    deviations, odds = np.sqrt(scales * ratios[:, None]), losses[0].min() - losses
    if len(signals) > 1:
        # This many exact values rule out plain noise by far, so where they do not, it is the safer guess.
        odds += _NOISE_PENALTY * (deviations > _PLAIN_NOISE)
    return float(odds.max()), float(deviations.flat[odds.argmax()])


def _contrasts(x: Array, weights: Array) -> tuple[Array, Array]:
    """Combinations of the values that no plane changes, and their covariance under the cubic kernel."""
    root = np.sqrt(weights)[:, None]
    contrasts = root * null_space((root * PowerInterpolator(x).polynomial(x)).T)
    distances = cdist(x, x)
    return contrasts, contrasts.T @ (distances * distances * distances) @ contrasts

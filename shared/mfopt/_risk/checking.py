"""Reading and checking what users give as uncertain inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfopt._risk.distributions import mend, quantiles
from mfopt._risk.specifications import Relative
from mfopt._util.checks import brief
from mfopt._util.types import Array

# The probability that an input's range leaves out at an unbounded end: 3.7 deviations of a normal input.
_LEFT_OUT = 1e-4
_EXAMPLE = "{'load': scipy.stats.norm(1, 0.1)}"


def columns_of(spec: Any, argument: str) -> dict[str, Any]:
    if not isinstance(spec, Mapping) and not (hasattr(spec, "columns") and hasattr(spec, "__getitem__")):
        raise TypeError(
            f"{argument} must map names to distributions, as in {_EXAMPLE}, "
            f"or be a table of scenarios, got {brief(spec)}."
        )
    names = list(spec if isinstance(spec, Mapping) else spec.columns)
    if not names:
        raise ValueError(f"{argument} is empty; name at least one input, as in {_EXAMPLE}.")
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(
            f"{argument} needs a different string as the name of each input, got {brief(names)}."
        )
    return {name: spec[name] for name in names}


def checked_table(columns: dict[str, Any], argument: str) -> Array:
    arrays = {}
    for name, column in columns.items():
        try:
            values = np.array(column, dtype=float)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{argument}[{name!r}] must be a distribution or a sequence of numbers ({error}); "
                "for labels, give mfopt.Cases(table)."
            ) from None
        if values.ndim != 1 or len(values) < 2:
            raise ValueError(
                f"{argument}[{name!r}] must be a flat sequence of two or more scenarios, got {brief(column)}."
            )
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            raise ValueError(f"{argument}[{name!r}] is {values[row]} in row {row}; drop or fill that row.")
        arrays[name] = values
    lengths = {name: len(values) for name, values in arrays.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"{argument} has columns of lengths {lengths}; give each one value a scenario.")
    return np.column_stack(list(arrays.values()))


def rank_correlation(samples: dict[str, Array], names: tuple[str, ...]) -> Array | None:
    """That of the normal scores, between columns of one length. None if there are no two such."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    correlation = np.eye(len(names))
    for length in set(map(len, samples.values())):
        group = [name for name, column in samples.items() if len(column) == length and np.ptp(column)]
        if len(group) > 1:
            places = [names.index(name) for name in group]
            correlation[np.ix_(places, places)] = np.corrcoef(
                [ndtri((rankdata(samples[n]) - 0.5) / length) for n in group]
            )
    return correlation if np.count_nonzero(correlation) > len(names) else None


def checked_bounds(distribution: Any, label: str) -> Array:
    """The range of a distribution, which is checked on the way."""
    if isinstance(distribution, Relative):
        raise TypeError(f"{label} is {distribution}, which has a nominal value only in input_noise=.")
    mend(distribution)
    try:
        median = quantiles(distribution, 0.5)
    except (AttributeError, TypeError):
        raise TypeError(
            f"{label} must be a frozen scipy.stats distribution of one variable, such as "
            f"scipy.stats.norm(1, 0.1), got {brief(distribution)}; dependent inputs go in Correlated or "
            "a table."
        ) from None
    if median.ndim != 0:
        raise ValueError(f"{label} has parameters of shape {median.shape}; give each input its own name.")
    if not np.isfinite(median):
        raise ValueError(f"{label} has the median {median}; check its parameters (a scale must be positive).")
    support = np.array(distribution.support(), dtype=float)
    inner = quantiles(distribution, np.array([_LEFT_OUT, 1 - _LEFT_OUT]))
    # An end of the support that lies far from all the probability, as 0 does for a narrow
    # log-normal, would leave most of the range empty.
    return np.where(np.abs(support - inner) <= 0.1 * (inner[1] - inner[0]), support, inner)

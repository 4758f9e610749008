"""The groups in which reports show evaluations: each level, or a few bands of a range's many values."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mfopt._history.campaign import Campaign
from mfopt._history.levels import Levels

_MOST_BANDS = 4  # A range has at most so many bands below its top.


class Band(NamedTuple):
    """`labels` are those that its evaluations were given, cheapest first."""

    name: str
    level: int
    labels: tuple[Any, ...]


def bands_of(campaign: Campaign) -> list[Band]:
    """Cheapest first, the top level last. A range is cut into equal steps of the log of the cost."""
    levels = campaign.settings.levels
    bands = [Band(level_name(levels, level), level, (label,)) for level, label in enumerate(levels.labels)]
    if levels.range is None:
        return bands
    values = np.array(sorted({levels.label(r) for r in campaign.evaluations if not r.level}, key=levels.rank))
    span = levels.range
    edges = np.geomspace(span.cost(span.low), span.cost(span.high), _MOST_BANDS + 1)[1:-1]
    steps = np.digitize([span.cost(value) for value in values], edges)
    groups = [values[steps == step].tolist() for step in np.unique(steps)]
    names = [" to ".join(dict.fromkeys(f"{end:.6g}" for end in (group[0], group[-1]))) for group in groups]
    return [
        *(Band(f"fidelity {n}", 0, tuple(group)) for n, group in zip(names, groups, strict=True)),
        bands[-1],
    ]


def level_name(levels: Levels, level: int) -> str:
    label = levels.labels[level]
    if levels.range is not None:
        return f"fidelity {label}"
    return "evaluations" if label is None else label if isinstance(label, str) else f"level {label}"

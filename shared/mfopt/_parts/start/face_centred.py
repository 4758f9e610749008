"""The start design of Ficini et al. (2021) and of Wackers et al. (2025)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._util.pickles import public
from mfopt._util.types import Array


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class FaceCentredStart:
    """The centre of the box and the centres of its faces, 2d + 1 points, at every level.

    Attributes:
        reduced: Run the faces at the cheapest level only (the reduced start set).
    """

    reduced: bool = False

    def __call__(self, situation: Situation) -> Iterator[tuple[Array, int]]:
        steps = [sign * axis for axis in np.eye(situation.dim) for sign in (-0.5, 0.5)]
        fewest = situation.learner.fewest_points
        for index, step in enumerate([np.zeros(situation.dim), *steps]):
            highest = 0 if self.reduced and index >= fewest else situation.top
            yield from ((0.5 + step, level) for level in range(highest + 1))

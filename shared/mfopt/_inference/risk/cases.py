"""Whether the top level has run each load case near a design. A case says nothing certain of another."""

from __future__ import annotations

import numpy as np

from mfopt._inference.risk.evidence import Tails
from mfopt._inference.risk.response import Response
from mfopt._risk.scenarios import Scenarios
from mfopt._util.types import Array

_TOLERANCE_TAIL = 0.05  # A run within the design's tolerances, out to this tail, is a run of the design.


class CaseVisits:
    """The cases as seen from one design, the likeliest first.

    Attributes:
        unvisited: The names of those in which no top-level run near the design has succeeded.
        probes: A point for each of these that has not been tried there, and is not under way.
        untried: A point for each case that the top level has not been given anywhere.
    """

    def __init__(self, response: Response, design: Array) -> None:
        space, data = response.scenario_space, response.dataset
        self.unvisited: list[str] = []
        self.probes: list[Array] = []
        self.untried: list[Array] = []
        self.count = 0
        if space.cases is None:
            return
        scenarios = space.over_cases(Scenarios(space.at(np.zeros((1, space.dim))), np.ones(1)))
        self.count = len(scenarios.values)
        columns, at_top = len(design) + space.cases.columns, data.levels == data.n_levels - 1
        near = Tails(response, design, _TOLERANCE_TAIL).near
        names = [space.names[k] for k in space.cases.columns]
        for scenario in scenarios.values[np.argsort(-scenarios.probabilities, kind="stable")]:
            point = response.realised(design[None], scenario[None])[0, 0]
            inputs = response.robustness.named(scenario)
            runs = at_top & np.isclose(data.points[:, columns], point[columns]).all(axis=1)
            if not (runs & near & data.done).any():
                self.unvisited.append(" and ".join(f"{name}={inputs[name]!r}" for name in names))
            self.probes += [] if (runs & near).any() else [point]
            self.untried += [] if runs.any() else [point]

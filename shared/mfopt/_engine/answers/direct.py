"""Answers without `risk=`. A noise-free top level is taken at its word, and noise calls for a search."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mfopt._engine.answers.checks import Checks
from mfopt._engine.answers.fronts import VOUCHED, cautious, feasibility_doubts, searched
from mfopt._engine.answers.gain import gain_with_region, share_of_front
from mfopt._engine.records import Recommendation
from mfopt._history.evaluation import Evaluation
from mfopt._inference.failures import chance_of_failing_again
from mfopt._inference.risk.quantities import Quantity, output_names
from mfopt._inference.sensitivity import SobolIndices, variable_indices
from mfopt._parts.situation import Situation
from mfopt._risk.measures import Mean
from mfopt._space.space import Params
from mfopt._util.types import Array, Indices

_TRIES = 4


class _Beliefs(NamedTuple):
    """One row a design.

    Attributes:
        rows: The top-level evaluation of each design, or -1.
    """

    designs: Array
    rows: Indices
    mean: Array
    deviation: Array
    chance_met: Array
    crash_chance: Array


class DirectAnswers:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._objective, self._data = situation, situation.objective, situation.data
        at_top = self._data.done & (self._data.levels == situation.top)
        pairs = zip(situation.models, self._data.values.T, strict=True)
        self._exact = np.column_stack([at_top & model.is_exact(y) & ~np.isnan(y) for model, y in pairs])
        self._at_top = at_top

    def front(self, quick: bool, evaluated: bool | None = None) -> list[Recommendation]:
        objective, rows = self._objective, np.flatnonzero(self._data.answers)
        designs = self._data.points[rows]
        # Runs along a front are too far apart to vouch for the designs between them, unless those are wanted.
        is_noisy = objective.n_objectives == 1 and not self._exact[rows].any(axis=0).all()
        if not quick and (is_noisy if evaluated is None else not evaluated):
            designs = np.vstack([designs, self._searched()])
            rows = np.append(rows, self._rows_of(designs[len(rows) :]))
        beliefs = self._beliefs(designs, rows, quick)
        feasibility = beliefs.chance_met * (1 - beliefs.crash_chance)
        chosen, count = feasibility >= VOUCHED, objective.n_objectives
        losses = cautious(objective, beliefs.mean, beliefs.deviation * (evaluated is not False), 0.0)
        chosen[chosen] = objective.leading(losses[chosen, :count])
        # A design that only its smaller deviation keeps on the front would look dominated to the user.
        chosen[chosen] = objective.leading(beliefs.mean[chosen, :count])
        if not chosen.any():
            # Among designs that are all sure to fail, the least violation is the nearest miss.
            violation = np.maximum(beliefs.mean[:, count:], 0.0).sum(axis=1)
            chosen[np.lexsort((violation, -feasibility))[0]] = True
        return [self._described(beliefs, k, chosen=True) for k in np.flatnonzero(chosen).tolist()]

    def with_gains(self, choices: list[Recommendation]) -> list[Recommendation]:
        objective, best = self._objective, self._objective.front
        if objective.n_objectives > 1:
            share = share_of_front(self._situation, best)
            return [replace(choice, expected_gain=share) for choice in choices]
        if not len(best):
            return [replace(choice, expected_gain=np.inf) for choice in choices]
        optimum = best.min() - gain_with_region(self._situation)
        gains = (objective.signs[0] * one.value - optimum for one in choices)
        return [
            replace(one, expected_gain=max(float(gain), 0.0))
            for one, gain in zip(choices, gains, strict=True)
        ]

    def assessed(self, design: Array) -> Recommendation:
        beliefs = self._beliefs(design[None], self._rows_of(design[None]), quick=False)
        return self._described(beliefs, 0, chosen=False)

    def checks(self, design: Params, count: int) -> Checks:
        """Repeats, whose means are measured."""
        runs = [Evaluation(dict(design), self._situation.top) for _ in range(count)]
        means = [Quantity(Mean(), output, sign) for output, sign in enumerate(self._data.signs.tolist())]
        return Checks(runs, np.full(count, 1 / count), means, self._data.constraints, block=1)

    def sobol_indices(self, design: Params) -> tuple[list[str], dict[str, SobolIndices]]:
        """The variables, and each output's indices. They are of the whole ranges, whatever the design."""
        space, seed = self._situation.space, self._situation.settings.seed
        models = zip(output_names(self._data), self._situation.models, strict=True)
        found = {name: variable_indices(space, model, seed) for name, model in models}
        return [variable.name for variable in space.variables], found

    def _searched(self) -> Array:
        """The model's optimum. It is sought again if the reported deviations prove too wide for it."""
        situation = self._situation
        safety = float(-ndtri(0.8 * (1 - VOUCHED) / max(len(self._data.constraints), 1)))
        found, shift = [], np.zeros(len(self._data.outputs))
        for _ in range(_TRIES):
            found.append(searched(situation, safety, shift=shift))
            beliefs = self._beliefs(found[-1], np.full(len(found[-1]), -1), False)
            if beliefs.chance_met.min() >= VOUCHED:
                break
            shift += (beliefs.mean + safety * beliefs.deviation).max(axis=0).clip(0.0)
            shift[: self._objective.n_objectives] = 0.0
        return np.vstack(found)

    def _rows_of(self, designs: Array) -> Indices:
        same = self._data.matches(designs) & self._at_top
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    def _beliefs(self, designs: Array, rows: Indices, quick: bool) -> _Beliefs:
        situation, count = self._situation, self._objective.n_objectives
        exact = self._exact[rows] & (rows >= 0)[:, None]
        mean, deviation = self._objective.predict(designs)
        for column, model, known in zip(deviation.T, situation.models, exact.T, strict=True):
            if not quick and not known.all():
                column[:] = model.reported(designs)[1]
        mean, deviation = np.where(exact, self._data.values[rows], mean), np.where(exact, 0.0, deviation)
        met = np.where(deviation > 0, ndtr(-mean / np.where(deviation > 0, deviation, 1.0)), mean <= 0)
        crash_chance = np.where(rows >= 0, 0.0, self._crash_chance(designs))
        return _Beliefs(designs, rows, mean, deviation, met[:, count:].prod(axis=1), crash_chance)

    def _crash_chance(self, designs: Array) -> Array:
        """For designs with no top-level result."""
        data = self._data
        failures = data.matches(designs, data.failed & (data.levels == self._situation.top)).sum(axis=1)
        return np.maximum(self._situation.failure_chance(designs), chance_of_failing_again(failures))

    def _described(self, beliefs: _Beliefs, index: int, *, chosen: bool) -> Recommendation:
        design, row, mean, deviation, chance_met, crash_chance = (column[index] for column in beliefs)
        count, names = self._objective.n_objectives, self._data.constraints
        mean = self._data.shown(mean[None], np.array([row]))[0]
        feasibility = float(chance_met * (1 - crash_chance))
        params = self._data.runs[row].params if row >= 0 else self._situation.space.decode(design[None])[0]
        return Recommendation(
            params=dict(params),
            values=tuple((self._objective.signs * mean[:count]).tolist()),
            sds=tuple(deviation[:count].tolist()),
            constraints=dict(zip(names, mean[count:].tolist(), strict=True)),
            feasibility=feasibility,
            evaluated=bool(row >= 0),
            constraint_sds=dict(zip(names, deviation[count:].tolist(), strict=True)),
            doubts=tuple(feasibility_doubts(chance_met, crash_chance, feasibility, chosen)),
        )

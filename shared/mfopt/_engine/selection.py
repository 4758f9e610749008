"""How the recommended designs are found."""

from __future__ import annotations

import numpy as np

from mfopt._engine.campaign import Campaign
from mfopt._engine.outlook import Outlook
from mfopt._engine.recommendation import Recommendation
from mfopt._engine.risk_outlook import RiskOutlook, constraint_names
from mfopt._engine.situation import Situation
from mfopt._parts.search import GradientSearch, jittered, polished
from mfopt._parts.strategy import Score
from mfopt._types import Array

_CAUTION = 0.5  # deviations added to an objective, so that a guess does not beat a known design
_SAFETY = 1.645  # deviations by which a constraint must hold: 95%
_DETAIL = 8  # times the search's number of scenarios
_MOST_DESIGNS = 40  # on a front that is searched for


def select(campaign: Campaign, quick: bool) -> list[Recommendation]:
    """A noise-free top level is taken at its word. Noise or risk call for a search of the model."""
    situation = Situation(campaign)
    outlook, data = situation.outlook, situation.data
    designs, values = outlook.reached
    exact = np.zeros(values.shape, dtype=bool)
    if not isinstance(outlook, RiskOutlook):
        observed = data.values[data.done & (data.levels == situation.top)]
        exact = np.column_stack(
            [model.is_exact(y) for model, y in zip(outlook.models, observed.T, strict=True)]
        )
        exact &= ~np.isnan(observed)
    if not exact.any(axis=0).all() and not quick:
        found = _searched(situation)
        if isinstance(outlook, RiskOutlook):
            designs, outlook = found, RiskOutlook(data, situation.models, _DETAIL)
            if outlook.n_objectives == 1 and situation.dim <= 10:
                designs = np.vstack(
                    [designs, polished(campaign.space, _merit(situation, outlook), designs[:1])]
                )
            values, exact = np.zeros((0, values.shape[1])), exact[:0]
        else:
            designs = np.vstack([designs, found])
    extra = ((0, len(designs) - len(values)), (0, 0))
    values, exact = np.pad(values, extra), np.pad(exact, extra)
    mean, deviation = outlook.predict(designs)
    mean, deviation = np.where(exact, values, mean), np.where(exact, 0.0, deviation)
    chosen = outlook.leading(_cautious(outlook, mean, deviation))
    if not chosen.any():
        chosen[outlook.log_feasibility(mean, deviation).argmax()] = True
        if not quick:
            campaign.warn("infeasible", "no design is feasible with high probability; this is the likeliest.")
    rows = np.flatnonzero(chosen)
    return [_described(situation, outlook, designs[k], mean[k], deviation[k], quick) for k in rows]


def _cautious(outlook: Outlook, mean: Array, deviation: Array) -> Array:
    return mean + deviation * np.where(np.arange(mean.shape[1]) < outlook.n_objectives, _CAUTION, _SAFETY)


def _merit(situation: Situation, outlook: Outlook) -> Score:
    """Minus the cautious objective, in units of its spread, with steep penalties."""
    scale = np.ptp(situation.outlook.reached[1], axis=0) + situation.outlook.predict(situation.anchors)[
        1
    ].mean(axis=0)
    scale = np.where(scale > 0, scale, 1.0) / 100

    def merit(designs: Array) -> Array:
        cautious = _cautious(outlook, *outlook.predict(designs)) / scale
        # The margin lands the optimum of the smooth penalty on the safe side.
        penalty = 100 * (np.maximum(cautious[:, 1:] + 0.05, 0.0) ** 2).sum(axis=1)
        return -cautious[:, 0] - penalty - 1e4 * (situation.failure_chance(designs) > 0.5)

    return merit


def _searched(situation: Situation) -> Array:
    """Designs at or near the model's own optimum or front, the best first if there is one objective."""
    outlook, space, rng = situation.outlook, situation.space, situation.rng
    designs = outlook.reached[0]
    if outlook.n_objectives == 1:
        best = GradientSearch()(situation, _merit(situation, outlook))[None]
        designs = np.vstack([designs, best, space.snap(jittered(space, best, 32, rng))])
    cautious = _cautious(outlook, *outlook.predict(designs))
    for _ in range(8 if outlook.n_objectives > 1 else 0):
        parents = designs[_spaced(outlook, cautious)]
        children = space.snap(jittered(space, parents, outlook.n_random, rng))
        children = children[situation.failure_chance(children) <= 0.5]
        if len(children):
            designs = np.vstack([designs, children])
            cautious = np.vstack([cautious, _cautious(outlook, *outlook.predict(children))])
    if outlook.n_objectives > 1:
        return designs[_spaced(outlook, cautious)]
    return designs[np.lexsort((cautious[:, 0], np.maximum(cautious[:, 1:], 0.0).sum(axis=1)))[:8]]


def _spaced(outlook: Outlook, values: Array) -> list[int]:
    """Rows of the front, evenly spaced; without a feasible row, the one nearest to being so."""
    rows = np.flatnonzero(outlook.leading(values))
    if not len(rows):
        return [int(np.maximum(values[:, outlook.n_objectives :], 0.0).sum(axis=1).argmin())]
    front = values[rows, : outlook.n_objectives]
    front = front / (np.ptp(front, axis=0) + 1e-300)
    chosen, distance = [], np.full(len(rows), np.inf)
    while len(chosen) < min(len(rows), _MOST_DESIGNS):
        row = distance.argmax() if chosen else front[:, 0].argmin()
        chosen.append(int(rows[row]))
        distance = np.minimum(distance, np.linalg.norm(front - front[row], axis=1))
    return chosen


def _described(
    situation: Situation, outlook: Outlook, design: Array, mean: Array, deviation: Array, quick: bool
) -> Recommendation:
    data, count = situation.data, outlook.n_objectives
    params, names, evaluated = situation.space.decode(design[None])[0], data.constraints, False
    if isinstance(situation.outlook, RiskOutlook):
        names = constraint_names(data, situation.outlook.quantities[count:])
        deviation = deviation if quick else situation.outlook.deviations(design)
    else:
        same = data.matches(design[None])[0] & data.done & (data.levels == situation.top)
        if evaluated := bool(same.any()):
            nearest = np.where(same, np.abs(data.points - design).sum(axis=1), np.inf).argmin()
            params = dict(data.runs[nearest].params)
    met = (deviation[count:] == 0).all() and (mean[count:] <= 0).all()
    return Recommendation(
        params=params,
        values=tuple((outlook.signs * mean[:count]).tolist()),
        sds=tuple(deviation[:count].tolist()),
        constraints=dict(zip(names, mean[count:].tolist(), strict=True)),
        feasibility=1.0 if met else float(np.exp(outlook.log_feasibility(mean[None], deviation[None])[0])),
        evaluated=evaluated,
    )

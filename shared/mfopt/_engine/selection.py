"""How the recommended designs are found."""

from __future__ import annotations

from functools import partial

import numpy as np

from mfopt._engine.options import Optimisation
from mfopt._engine.records import Recommendation
from mfopt._inference.objective import ObjectiveModel
from mfopt._inference.risk.objective import RiskModel, constraint_names
from mfopt._inference.risk.uncertainty import calibration, outcome_bands, risk_deviations
from mfopt._parts.protocols import Score
from mfopt._parts.searches.gradient import GradientSearch, jittered, polished
from mfopt._parts.situation import Situation
from mfopt._util.spacing import farthest_first, on_unit_box
from mfopt._util.types import Array, Indices

_CAUTION = 0.5  # deviations added to an objective, so that a guess does not beat a known design
_SAFETY = 1.645  # deviations by which a constraint must hold: 95%
_MOST_DESIGNS = 40  # on a front that is searched for
_RANDOM_DESIGNS = 256  # in the one search that a recommendation under risk makes
_MANY_IN_TAIL = 128  # scenarios that decide a recommended design's risk
_FAILING_SHARE = 0.01  # of a design's scenarios, beyond which the user is told


def select(campaign: Optimisation, quick: bool) -> list[Recommendation]:
    """A noise-free top level is taken at its word. Noise or risk call for a search of the model."""
    return (_by_value if campaign.settings.direct else _by_risk)(
        Situation(campaign, campaign.strategy), quick
    )


def _by_value(situation: Situation, quick: bool) -> list[Recommendation]:
    objective, data = situation.objective, situation.data
    designs, values = objective.incumbents
    at_top = data.answers
    observed = data.values[at_top]
    exact = np.column_stack(
        [model.is_exact(y) for model, y in zip(objective.models, observed.T, strict=True)]
    )
    exact &= ~np.isnan(observed)
    # Runs along a front are too far apart to vouch for the designs between them.
    if objective.n_objectives == 1 and not exact.any(axis=0).all() and not quick:
        designs = np.vstack([designs, _searched(situation)])
    extra = ((0, len(designs) - len(values)), (0, 0))
    values, exact = np.pad(values, extra), np.pad(exact, extra)
    mean, deviation = objective.predict(designs)
    for column, model, known in zip(deviation.T, objective.models, exact.T, strict=True):
        if not quick and not known.all():
            column[:] = model.reported(designs)[1]
    mean, deviation = np.where(exact, values, mean), np.where(exact, 0.0, deviation)
    found = []
    for k in _chosen(situation, mean, deviation, quick):
        params = situation.space.decode(designs[[k]])[0]
        same = data.matches(designs[[k]])[0] & at_top
        if same.any():
            nearest = np.where(same, np.abs(data.points - designs[k]).sum(axis=1), np.inf).argmin()
            params = dict(data.runs[nearest].params)
        estimates = _estimates(objective, data.constraints, mean[k], deviation[k])
        found.append(Recommendation(params, *estimates, evaluated=bool(same.any())))
    return found


def _by_risk(situation: Situation, quick: bool) -> list[Recommendation]:
    """Whatever guided the search, the answer comes from many scenarios, which know of the bounds."""
    data, space = situation.data, situation.space
    model_with = partial(
        RiskModel, data, situation.models, calibration=None if quick else calibration(data, situation.learner)
    )
    objective = few = model_with()
    situation = situation.with_objective(few)
    designs = objective.incumbents[0]
    if not quick:
        if data.done.sum() < data.dim + 2:
            situation.campaign.warn(
                "few runs",
                f"too few runs have succeeded ({data.done.sum()}) to learn how {data.dim} inputs act, so the "
                "risk and its deviation are guesses. Raise the budget.",
            )
        objective.n_random = _RANDOM_DESIGNS
        designs = _searched(situation)
        if objective.n_objectives == 1:
            # A search's scenarios are few enough to shift the optimum a little.
            closer = model_with(_MANY_IN_TAIL // (4 if space.dim <= 10 else 16))
            best = polished(space, _merit(situation, closer), designs[:1], 15)
            designs = np.vstack([designs, _retreats(situation, best, designs[-1])])
        objective = model_with(_MANY_IN_TAIL // (1 if objective.n_objectives == 1 else 2))
    mean, deviation = objective.predict(designs)
    names = constraint_names(data, objective.quantities[objective.n_objectives :])
    found = []
    for k in _chosen(situation, mean, deviation, quick):
        if not quick:
            deviation[k] = risk_deviations(few, designs[k], mean[k], objective.scenarios.count)
            _warn_of_failures(situation, few.realised(designs[[k]])[0])
        estimates = _estimates(objective, names, mean[k], deviation[k])
        bands = () if quick else outcome_bands(few, designs[k])
        found.append(Recommendation(space.decode(designs[[k]])[0], *estimates, evaluated=False, bands=bands))
    return found


def _chosen(situation: Situation, mean: Array, deviation: Array, quick: bool) -> Indices:
    objective = situation.objective
    chosen = objective.leading(_cautious(objective, mean, deviation))
    if not chosen.any():
        chosen[objective.log_feasibility(mean, deviation).argmax()] = True
        if not quick:
            situation.campaign.warn(
                "infeasible", "no design is feasible with high probability; this is the likeliest."
            )
    elif objective.n_objectives > 1:
        # A design that only its smaller deviation keeps on the front would look dominated to the user.
        chosen[chosen] = objective.leading(mean[chosen])
    return np.flatnonzero(chosen)


def _cautious(objective: ObjectiveModel, mean: Array, deviation: Array) -> Array:
    return mean + deviation * np.where(np.arange(mean.shape[1]) < objective.n_objectives, _CAUTION, _SAFETY)


def _violation(objective: ObjectiveModel, values: Array) -> Array:
    """The worst constraint of each row, in units of its spread; below 0 where all are met."""
    constraints = values[:, objective.n_objectives :]
    spread = np.ptp(constraints, axis=0)
    return (constraints / np.where(spread > 0, spread, 1.0)).max(axis=1, initial=-np.inf)


def _merit(situation: Situation, objective: ObjectiveModel) -> Score:
    """Minus the cautious objective, in percent of its spread, with steep penalties."""
    values = situation.objective.incumbents[1]
    doubt = situation.objective.predict(situation.anchors)[1].mean(axis=0)
    scale = np.subtract(*np.percentile(values, [75, 0], axis=0)) + doubt
    scale = np.where(scale > 0, scale, 1.0) / 100

    def merit(designs: Array) -> Array:
        cautious = _cautious(objective, *objective.predict(designs)) / scale
        # The margin lands the optimum of the smooth penalty on the safe side.
        penalty = 10 * (np.maximum(cautious[:, 1:] + 0.1, 0.0) ** 2).sum(axis=1)
        return -cautious[:, 0] - penalty - 1e4 * (situation.failure_chance(designs) > 0.5)

    return merit


def _searched(situation: Situation) -> Array:
    """Designs at or near the model's own optimum or front, the best first, and last the safest."""
    objective, space, rng = situation.objective, situation.space, situation.rng
    designs, single = objective.incumbents[0], objective.n_objectives == 1
    if single:
        best = GradientSearch()(situation, _merit(situation, objective))[None]
        designs = np.vstack([designs, best])
    elif space.grid is not None:
        designs = np.vstack([designs, space.grid[situation.failure_chance(space.grid) <= 0.5]])
    cautious = _cautious(objective, *objective.predict(designs))
    # A few generations of mutation, which also move along the edge of a constraint, where gradients stall.
    for _ in range(4 if single else 8 + min(space.dim, 24)):
        parents = designs[_spaced(objective, cautious)]
        children = space.snap(jittered(space, parents, 48 if single else 96, rng))
        children = children[situation.failure_chance(children) <= 0.5]
        if len(children):
            designs = np.vstack([designs, children])
            cautious = np.vstack([cautious, _cautious(objective, *objective.predict(children))])
    rows = _spaced(objective, cautious)
    safest = (
        _violation(objective, cautious).argmin() if cautious.shape[1] > objective.n_objectives else rows[0]
    )
    return designs[[*rows, safest]]


def _retreats(situation: Situation, best: Array, safest: Array) -> Array:
    """`best`, and steps from it towards `safest`, in case more scenarios put it just beyond a limit."""
    if situation.objective.incumbents[1].shape[1] == 1:
        return best
    shares = np.append(0.0, np.geomspace(1e-3, 0.5, 12))[:, None]
    return situation.space.snap(best + shares * (safest - best))


def _spaced(objective: ObjectiveModel, values: Array) -> Indices:
    """Rows of the front, evenly spaced; without a feasible row, the one nearest to being so."""
    rows = np.flatnonzero(objective.leading(values))
    if not len(rows):
        return np.array([_violation(objective, values).argmin()])
    front = on_unit_box(values[rows, : objective.n_objectives])
    return rows[farthest_first(front, _MOST_DESIGNS, int(front[:, 0].argmin()))]


def _warn_of_failures(situation: Situation, points: Array) -> None:
    share = np.mean(situation.failures.chance(points, situation.top) > 0.5)
    if share > _FAILING_SHARE:
        situation.campaign.warn(
            "failing scenarios",
            f"the simulator is likely to fail in {share:.0%} of a recommended design's scenarios. Its risk "
            "counts what the model extrapolates there; if a failure is a bad outcome, return a bad value.",
        )


def _estimates(
    objective: ObjectiveModel, names: list[str], mean: Array, deviation: Array
) -> tuple[tuple[float, ...], tuple[float, ...], dict[str, float], float]:
    """A recommendation's values, their deviations, its constraints and its feasibility."""
    count = objective.n_objectives
    met = (deviation[count:] == 0).all() and (mean[count:] <= 0).all()
    return (
        tuple((objective.signs * mean[:count]).tolist()),
        tuple(deviation[:count].tolist()),
        dict(zip(names, mean[count:].tolist(), strict=True)),
        1.0 if met else float(np.exp(objective.log_feasibility(mean[None], deviation[None])[0])),
    )

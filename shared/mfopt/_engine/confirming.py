"""Under `risk=`: the top-level runs without which the likely answer could not be called safe."""

from __future__ import annotations

import math

from mfopt._history.budget import Ledger
from mfopt._inference.risk.cases import CaseVisits
from mfopt._inference.risk.evidence import Tails, concerns_failure, step_from_a_bound, thinnest_tail
from mfopt._inference.risk.runs import GuidingRiskModel, is_new
from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_EARLIEST = 0.3  # So much of the budget is spent before the answer is likely enough to be probed.
_CLOSING = 0.2  # So much of it is kept for runs of the answer itself.
_PROBING = 0.3  # So much should pay for a visit to every tail; if it cannot, a probe visits several.
_LESSER_EFFORT = 0.5  # This scales both shares where no failure is at stake, but only a thick tail's risk.
_SPARE_RUNS = 4  # So many runs come after the last probe, to follow up what it finds.
_AT_THE_ANSWER = 0.04  # Spare runs probe again any tail whose evidence lies farther away, on the unit box.
_PROBES_WITHOUT_BUDGET = 16
_MOST_TAILS_IN_A_PROBE = 3  # A probe of more would lie so far out that it misleads the model.
_SETTLED = 0.002  # The answer has settled once the doubt could move it by less of the box than this.
_RECENT = 6  # Half of so many latest runs lie near the answer once it has settled.


def confirming_run(situation: Situation) -> tuple[Array, int] | None:
    """A run of a case or of an input's tail, near the answer; at the end, runs in its deciding tail."""
    data, ledger, top = situation.data, situation.ledger, situation.top
    early = ledger.spent < _EARLIEST * ledger.budget if ledger.budget else len(data.runs) < 2 * data.dim + 3
    robustness = situation.settings.robustness
    if robustness is None or not data.answers.any() or (early and not robustness.space.cases):
        return None
    model = situation.objective
    assert isinstance(model, GuidingRiskModel)
    price = situation.costs.sum() if situation.chained else situation.costs[top]
    if robustness.space.cases:
        # Every case is seen near the answer when the budget is about to end, and early too if that is cheap.
        visits = CaseVisits(model.response, model.answer)
        is_late = ledger.budget is None or ledger.left <= (len(visits.probes) + _SPARE_RUNS) * price
        is_cheap = visits.count * price <= _PROBING * (ledger.budget or math.inf)
        wanted = visits.probes if is_late and not early else visits.untried if is_cheap or is_late else []
        if found := _first_new(situation, wanted):
            return found
    if early:
        return None
    asked = [view.quantity for view in model.views], model.n_objectives
    tail, effort = thinnest_tail(*asked), 1.0 if concerns_failure(*asked) else _LESSER_EFFORT
    if tail is None:
        return None
    tails = Tails(model.response, model.answer, tail)
    count = 2 * len(model.response.columns) / effort
    probes = tails.probes(_tails_per_probe(ledger, price, count, len(tails.unvisited)))
    kept = effort * _CLOSING * (ledger.budget or 0.0)
    closing = ledger.left <= max(kept, (len(probes) + _SPARE_RUNS) * price if probes else 0.0)
    if not closing and tails.near[-_RECENT:].mean() < 0.5:
        return None
    # At the end, other checks must wait while the deciding tail itself is in doubt.
    busy = closing and model.reach(model.answer).max() > _SETTLED
    if not probes and not busy and ledger.left > _SPARE_RUNS * price:
        probes = _spare_probes(
            model, tails, len(situation.tried(top)) % 4, thorough=effort == 1, closing=closing
        )
    if closing:
        probes.append(model.informative_point(model.answer, model.importance(model.answer)))
    return _first_new(situation, probes)


def _first_new(situation: Situation, probes: list[Array]) -> tuple[Array, int] | None:
    for snapped in (situation.snap(probe[None]) for probe in probes):
        if is_new(situation.data, snapped)[0] and situation.affords(snapped[0], situation.top):
            return snapped[0], situation.top
    return None


def _spare_probes(
    model: GuidingRiskModel, tails: Tails, turn: int, *, thorough: bool, closing: bool
) -> list[Array]:
    """Further checks on what the model takes for granted. Each kind has one top-level run in four."""
    if turn == 0 and thorough and (point := tails.least_covered()) is not None:
        return [point]
    if turn == 1 and (moved := step_from_a_bound(model.response, model.answer)) is not None:
        return [model.informative_point(moved, model.importance(model.answer))]
    if turn == 2 and thorough and closing:
        return Tails(model.response, model.answer, tails.tail, _AT_THE_ANSWER).probes(1)
    return []


def _tails_per_probe(ledger: Ledger, price: float, tails: float, unvisited: int) -> int:
    """One, unless visiting all would take too much of the budget, or more than is left."""
    if not ledger.budget:
        return math.ceil(tails / _PROBES_WITHOUT_BUDGET)
    by_share = math.ceil(tails / max(_PROBING * ledger.budget / price, 2))
    by_rest = math.ceil(unvisited / max(ledger.left // price - 1, 1))
    return max(by_share, min(by_rest, _MOST_TAILS_IN_A_PROBE), 1)

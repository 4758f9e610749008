"""Under `risk=`: the top-level runs without which the likely answer could not be called safe."""

from __future__ import annotations

import math

from mfopt._inference.risk.evidence import Tails, thinnest_tail
from mfopt._inference.risk.runs import GuidingRiskModel, is_new
from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_EARLIEST = 0.3  # of the budget is spent before the answer is likely enough to be probed
_CLOSING = 0.2  # of the budget is kept for runs of the answer itself, and half of that without limits
_PROBING = 0.3  # of the budget should pay for a visit to every tail; if it cannot, a probe visits several
_SPARE_RUNS = 4  # after the last probe, to follow up what it finds
_RECENT = 6  # runs, of which half lie near the answer once it has settled


def confirming_run(situation: Situation) -> tuple[Array, int] | None:
    """A probe of an input's tail once the answer has settled; and at the end, runs in its deciding tail."""
    data, ledger, top = situation.data, situation.ledger, situation.top
    early = ledger.spent < _EARLIEST * ledger.budget if ledger.budget else len(data.runs) < 2 * data.dim + 3
    if situation.direct or early or not data.answers.any():
        return None
    model = situation.objective
    assert isinstance(model, GuidingRiskModel)
    tail = thinnest_tail(model.response)
    if tail is None:
        return None
    tails, price = Tails(model.response, model.answer, tail), situation.costs[top]
    price = situation.costs.sum() if situation.chained else price
    affordable = max(_PROBING * ledger.budget / price, 2) if ledger.budget else 16
    probes = tails.probes(math.ceil(2 * len(model.response.columns) / affordable))
    kept = _CLOSING * (ledger.budget or 0.0) / (1 if len(model.quantities) > model.n_objectives else 2)
    closing = ledger.left <= max(kept, (len(probes) + _SPARE_RUNS) * price if probes else 0.0)
    if not closing and tails.near[-_RECENT:].mean() < 0.5:
        return None
    if len(situation.tried(top)) % 4 == 0 and ledger.left > _SPARE_RUNS * price and not probes:
        probes = [point for point in [tails.least_covered()] if point is not None]
    if closing:
        probes.append(model.informative_point(model.answer, model.importance(model.answer)))
    for point in (situation.snap(probe[None]) for probe in probes):
        if is_new(data, point)[0] and situation.affords(point[0], top):
            return point[0], top
    return None

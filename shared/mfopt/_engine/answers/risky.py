"""Answers under `risk=`. Whatever guided the search, they come from many scenarios of the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mfopt._engine.answers.checks import Checks
from mfopt._engine.answers.fronts import feasibility_doubts
from mfopt._engine.answers.gain import largest_improvement, share_of_front
from mfopt._engine.answers.refining import chosen_designs
from mfopt._engine.records import Recommendation
from mfopt._history.evaluation import Evaluation
from mfopt._inference.risk.assessment import Assessment
from mfopt._inference.risk.calibration import calibration
from mfopt._inference.risk.checking import checking_scenarios
from mfopt._inference.risk.objective import CAUTION, RiskModel
from mfopt._inference.risk.quantities import constraint_names, output_names
from mfopt._inference.risk.response import Response
from mfopt._inference.risk.sensitivity import sobol_indices
from mfopt._inference.sensitivity import SobolIndices
from mfopt._parts.situation import Situation
from mfopt._space.space import Params
from mfopt._util.types import Array

_FAILING_SHARE = 0.01  # The user is told if more than this share of a design's scenarios fail.


class RiskAnswers:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._response = situation, Response(situation.data, situation.models)
        self._count = self._response.n_objectives

    def front(self, quick: bool, evaluated: bool | None = None) -> list[Recommendation]:
        if quick:
            return self._at_hand()
        found = chosen_designs(self._situation, self._response, self._calibration)
        return [self._described(assessment, chosen=True) for assessment in found]

    def with_gains(self, choices: list[Recommendation]) -> list[Recommendation]:
        """By the search's few scenarios."""
        model = RiskModel(self._response)
        situation = self._situation.with_objective(model)
        designs = situation.space.encode([choice.params for choice in choices])
        mean, deviation = model.predict(designs)
        if self._count > 1:
            share = share_of_front(situation, model.front if len(choices) == 1 else mean[:, : self._count])
            return [replace(choice, expected_gain=share) for choice in choices]
        # A probability is searched in the outcome's units, and the deviations give the rate between the two.
        rates = (
            model.estimates(designs)[1][:, 0] / np.maximum(deviation[:, 0], 1e-300)
            if model.quantities[0].threshold is not None
            else 1.0
        )
        behind = np.maximum(mean[:, 0] - model.front.min(initial=np.inf), 0.0)
        gains = rates * (behind + largest_improvement(situation))
        return [replace(one, expected_gain=float(gain)) for one, gain in zip(choices, gains, strict=True)]

    def assessed(self, design: Array) -> Recommendation:
        return self._described(Assessment(self._response, design, self._calibration), chosen=False)

    def checks(self, design: Params, count: int) -> Checks:
        """Scenarios of the inputs and the tolerances, whose risks are measured."""
        situation, response, space = self._situation, self._response, self._response.scenario_space
        scenarios = checking_scenarios(response, situation.space.encode([design])[0], count)
        runs = [self._run_in(scenario, design) for scenario in scenarios.values.tolist()]
        block = 1
        if space.cases is not None:
            is_drawn = len(space.cases.columns) < space.dim or situation.settings.is_noisy(situation.top)
            block = len(space.cases.values) if is_drawn else 0
        return Checks(runs, scenarios.probabilities, response.quantities, self._names, block)

    def sobol_indices(self, design: Params) -> tuple[Sequence[str], dict[str, SobolIndices]]:
        """The uncertain inputs and tolerances, and each output's indices at `design`."""
        encoded, names = self._situation.space.encode([design])[0], output_names(self._situation.data)
        found = {name: sobol_indices(self._response, encoded, output) for output, name in enumerate(names)}
        return self._response.scenario_space.names, found

    def _run_in(self, scenario: list[float], design: Params) -> Evaluation:
        robustness, space, params = self._response.robustness, self._situation.space, dict(design)
        offsets = scenario[len(robustness.names) :]
        for (variable, _), offset in zip(self._response.perturbed, offsets, strict=True):
            if variable.name in params:
                built = robustness.as_built(variable.name, params[variable.name], offset)
                params[variable.name] = float(np.clip(built, variable.low, variable.high))
        if space.refuses(params):  # The tolerance stops there, as in the study's own evaluations.
            params |= space.decode(space.encode([params]))[0]
        return Evaluation(params, self._situation.top, uncertain=robustness.named(scenario))

    @cached_property
    def _calibration(self) -> Array:
        return calibration(self._situation.data, self._situation.learner)

    def _at_hand(self) -> list[Recommendation]:
        """The best of the latest designs, by the search's few scenarios."""
        model = RiskModel(self._response)
        designs = model.incumbents[0]
        mean, deviation = model.predict(designs)
        rows = model.best_rows(mean + 0.9 * CAUTION * deviation)
        rows = rows[model.leading(mean[rows, : self._count])]
        chances = np.exp(model.log_feasibility(mean[rows], deviation[rows]))
        found = zip(designs[rows], *model.estimates(designs[rows]), chances, strict=True)
        return [self._recommendation(*one) for one in found]

    def _described(self, assessment: Assessment, *, chosen: bool) -> Recommendation:
        losses, deviations = np.array([(one.loss, one.deviation) for one in assessment.estimates]).T
        plain = self._recommendation(assessment.design, losses, deviations, assessment.feasibility)
        each, union = assessment.failure_probabilities()
        return replace(
            plain,
            bands=assessment.bands(),
            failure_probabilities={
                name: p for name, p in zip(self._names, each, strict=True) if p is not None
            },
            failure_probability=union,
            doubts=tuple(self._doubts(assessment, chosen)),
        )

    @cached_property
    def _names(self) -> list[str]:
        return constraint_names(self._situation.data, self._response.quantities[self._count :])

    def _recommendation(
        self, design: Array, losses: Array, deviations: Array, feasibility: float
    ) -> Recommendation:
        count, data = self._count, self._situation.data
        floors, losses = data.shown(np.full((1, len(data.outputs)), -np.inf))[0], losses.copy()
        for k, one in enumerate(self._response.quantities[count:], count):
            losses[k] = max(losses[k], floors[one.output] - one.limit)
        directions = [quantity.direction for quantity in self._response.quantities[:count]]
        return Recommendation(
            params=self._situation.space.decode(design[None])[0],
            values=tuple((directions * losses[:count]).tolist()),
            sds=tuple(deviations[:count].tolist()),
            constraints=dict(zip(self._names, losses[count:].tolist(), strict=True)),
            feasibility=float(feasibility),
            evaluated=False,
            constraint_sds=dict(zip(self._names, deviations[count:].tolist(), strict=True)),
        )

    def _doubts(self, assessment: Assessment, chosen: bool) -> list[str]:
        data, feasibility = self._situation.data, assessment.feasibility
        doubts = feasibility_doubts(assessment.chance_met, assessment.crash_chance, feasibility, chosen)
        if unvisited := assessment.unvisited:
            more = f" or {len(unvisited) - 6} more" if len(unvisited) > 6 else ""
            doubts.append(
                f"No top-level evaluation near it has succeeded with {', '.join(unvisited[:6])}{more}, "
                "so a failure mode there would be unknown. Go on with a larger budget."
            )
        limits = assessment.margins[self._count :]
        if assessment.crash_share > min(
            [_FAILING_SHARE, *(one.quantity.measure.tail or 1.0 for one in limits)]
        ):
            doubts.append(
                f"The simulator is likely to fail in {assessment.crash_share:.1%} of its scenarios. Its "
                "risks count what the model extrapolates there; if a failure is a bad outcome, return a bad "
                "value."
            )
        if spared := assessment.spared_by_bounds():
            doubts.append(
                f"It meets its limits only as the tolerance of {', '.join(spared)} stops at a bound. "
                "If real parts can cross it, widen the range, and hold the nominal value by a limit."
            )
        if (refused := assessment.refused_share()) > _FAILING_SHARE:
            doubts.append(
                f"Its tolerances take {refused:.0%} of the parts to designs that allowed= refuses. Its risks "
                "count what the model extrapolates there; if such a part is a failure, use a constraint."
            )
        if data.done.sum() < data.dim + 2:
            doubts.append(
                f"Its risks and their deviations are guesses, as too few evaluations have succeeded "
                f"({data.done.sum()}) to learn how {data.dim} inputs act. Raise the budget."
            )
        return doubts + self._table_doubts(assessment)

    def _table_doubts(self, assessment: Assessment) -> list[str]:
        sources = [source for source in self._response.scenario_space.sources if not source.summed(0)]
        rows = min((len(source.table) for source in sources if source.table is not None), default=np.inf)
        tails = [one.quantity.measure.tail for one in assessment.margins[self._count :]]
        thinnest = min((tail for tail in tails if tail), default=1.0)
        if thinnest * rows > 1 - 1e-9:
            return []
        return [
            f"A table of {rows} scenarios cannot show a tail of {thinnest:.2g}, so a limit holds only for "
            "its worst row. Give more rows, or distributions."
        ]

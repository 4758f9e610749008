"""The options for risk through the surrogate: `risk`, `uncertain`, `input_noise` and `limits`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from mfopt._risk import remembering
from mfopt._risk.box import InputBox
from mfopt._risk.cases import Cases
from mfopt._risk.distributions import quantiles
from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.measures import RiskLimit, RiskMeasure, warn_of_thin_tails
from mfopt._risk.scenarios import ScenarioSpace
from mfopt._risk.specifications import Correlated, Relative
from mfopt._space.space import Space
from mfopt._space.variables import Number
from mfopt._util.checks import brief, is_positive
from mfopt._util.diagnostics import Warner
from mfopt._util.types import Array


@dataclass(frozen=True)
class Robustness:
    """`uncertain` are inputs of their own; `input_noise` are offsets added to design variables.

    Attributes:
        relative: The variables whose offsets are shares of their nominal values.
    """

    measures: tuple[RiskMeasure, ...]
    uncertain: UncertainInputs | None
    input_noise: UncertainInputs | None
    limits: tuple[RiskLimit, ...]
    relative: frozenset[str] = frozenset()

    @classmethod
    def parse(
        cls,
        risk: Any = None,
        uncertain: Any = None,
        input_noise: Any = None,
        limits: Sequence[RiskLimit] = (),
        default: RiskMeasure | None = None,
    ) -> Robustness | None:
        if uncertain is None and input_noise is None:
            if risk is not None or limits:
                raise ValueError(
                    f"{'limits' if risk is None else 'risk'}={risk or limits!r} needs something uncertain: "
                    "give uncertain={'load': scipy.stats.norm(1, 0.1)}, input_noise={'x': 0.01}, or both."
                )
            return None
        risk = default if risk is None else risk
        measures = tuple(risk) if isinstance(risk, list | tuple) else (risk,)
        if not measures or not all(isinstance(measure, RiskMeasure) for measure in measures):
            raise ValueError(
                "With uncertain= or input_noise=, risk must be a measure such as Superquantile(0.95), "
                f"or a list of one for each objective; got {brief(risk)}."
            )
        if not isinstance(limits, list | tuple) or not all(isinstance(limit, RiskLimit) for limit in limits):
            raise ValueError(f"limits must be a list such as [RiskLimit(Std(), 0.1)]; got {brief(limits)}.")
        warn_of_thin_tails([*measures, *limits])
        if isinstance(input_noise, Cases):
            raise TypeError(
                "Cases go in uncertain=; input_noise takes a deviation or a distribution of offsets."
            )
        tolerances = input_noise.items() if isinstance(input_noise, Mapping) else ()
        return cls(
            measures,
            None if uncertain is None else UncertainInputs(uncertain),
            None if input_noise is None else UncertainInputs(_tolerances(input_noise), "input_noise"),
            tuple(limits),
            frozenset(name for name, value in tolerances if isinstance(value, Relative)),
        )

    @cached_property
    def record(self) -> dict[str, Any]:
        """A small JSON description, for a study to store."""
        return remembering.record(
            self.measures, self.limits, self.relative, uncertain=self.uncertain, input_noise=self.input_noise
        )

    def reconciled(self, stored: dict[str, Any] | None, warn: Warner) -> Robustness:
        """These options for a study that has stored a `record`. No limit is loosened without a warning."""
        if stored is None or stored == self.record:
            return self
        kept = remembering.limits_to_keep(stored, self.record, warn)
        return replace(self, limits=(*self.limits, *kept)) if kept else self

    @property
    def names(self) -> tuple[str, ...]:
        return self.uncertain.names if self.uncertain else ()

    def objectives(self, n_values: int) -> list[tuple[RiskMeasure, int]]:
        """Each objective's measure, and which of a run's values it measures."""
        if 1 not in (n_values, len(self.measures)) and n_values != len(self.measures):
            raise ValueError(
                f"risk has {len(self.measures)} measures for {n_values} objectives; "
                "give one, or one for each."
            )
        count = max(n_values, len(self.measures))
        for limit in self.limits:
            if isinstance(limit.output, int) and limit.output >= n_values:
                raise ValueError(f"{limit} names objective {limit.output}, but the last is {n_values - 1}.")
        return [(self.measures[k % len(self.measures)], k % n_values) for k in range(count)]

    def check_limits(self, constraints: Sequence[str]) -> None:
        for limit in self.limits:
            if isinstance(limit.output, str) and limit.output not in constraints:
                raise ValueError(f"{limit} names none of the simulator's constraints, {list(constraints)}.")

    def perturbed(self, space: Space) -> list[tuple[Number, int]]:
        """The variable and the column that each input noise acts on."""
        for name in self.names:
            if any(variable.name == name for variable in space.variables):
                raise ValueError(
                    f"{name!r} is both a design variable and in uncertain=. For a tolerance on a design "
                    "variable, use input_noise=."
                )
        found = []
        for name in self.input_noise.names if self.input_noise else ():
            number = space.number(name)
            if number is None:
                allowed = [variable.name for variable in space.variables if space.number(variable.name)]
                raise ValueError(
                    f"input_noise names {name!r}, which is not a continuous variable: {allowed}. If it is "
                    "conditional, enqueue a first trial that uses it."
                )
            found.append(number)
        return found

    def normal_deviations(self, space: Space) -> Array | None:
        """Each column's deviation on the unit box, if nothing but centred normal offsets is uncertain."""
        if self.uncertain or not self.input_noise or not self.input_noise.distributions:
            return None
        if self.relative or self.input_noise.correlation is not None:
            return None
        deviations, scores = np.zeros(space.dim), np.array([-3.0, -1.0, 0.0, 1.0, 2.0])
        probabilities = np.array([NormalDist().cdf(score) for score in scores])
        offsets = self.input_noise.distributions.values()
        for (variable, column), distribution in zip(self.perturbed(space), offsets, strict=True):
            found = quantiles(distribution, probabilities)
            deviation = found[3]
            if variable.log or not np.allclose(found, deviation * scores, 0, 1e-6 * abs(deviation)):
                return None
            if variable.high > variable.low:
                deviations[column] = deviation / (variable.high - variable.low)
        return deviations

    def as_built(self, name: str, nominal: Any, offsets: Any) -> Any:
        """A variable's value with its offset, before it is stopped at the bounds."""
        return nominal * (1 + offsets) if name in self.relative else nominal + offsets

    @cached_property
    def space(self) -> ScenarioSpace:
        """A scenario's columns are the uncertain inputs, and then the offsets."""
        return ScenarioSpace(
            [source for source in (self.uncertain, self.input_noise) if source],
            self.uncertain.cases if self.uncertain else None,
        )

    @cached_property
    def box(self) -> InputBox:
        assert self.uncertain is not None
        tails = [measure.tail for measure in self.measures] + [limit.tail for limit in self.limits]
        return InputBox(self.uncertain, max(min([1.0, *filter(None, tails)]), 1e-12))

    def central_inputs(self) -> dict[str, float]:
        """Uncertain inputs that can occur, in the middle of the model's box."""
        if self.uncertain is None:
            return {}
        inputs = self.uncertain_near(self.box.decode(np.full((1, len(self.names)), 0.5)))[0]
        return self.named(inputs.tolist())

    def named(self, scenario: Sequence[float]) -> dict[str, Any]:
        """The uncertain inputs of a scenario, as the user's code gets them."""
        return self.uncertain.named(scenario) if self.uncertain else {}

    def coded(self, inputs: Sequence[Mapping[str, Any]]) -> Array:
        """The inverse of `named`, for several."""
        return self.uncertain.coded(inputs) if self.uncertain else np.empty((len(inputs), 0))

    @property
    def labels(self) -> Mapping[str, tuple[Any, ...]]:
        return self.uncertain.labels if self.uncertain else {}

    def uncertain_near(self, inputs: Array) -> Array:
        """The nearest inputs that can occur."""
        assert self.uncertain is not None
        return self.uncertain.nearest(inputs)


def _tolerances(input_noise: Any) -> Any:
    """A plain number is the deviation of a normal offset."""
    if np.isscalar(input_noise) or isinstance(input_noise, Relative):
        raise ValueError(
            f"input_noise must map each variable to its tolerance, as in {{'x': 0.01}}; got "
            f"{brief(input_noise)}."
        )
    if not isinstance(input_noise, Mapping):
        return input_noise
    from scipy.stats import norm

    offsets = {}
    for name, given in input_noise.items():
        value = given.share if isinstance(given, Relative) else given
        if np.isscalar(value) and not is_positive(value):
            raise ValueError(
                f"input_noise[{name!r}] is {brief(value)}; give a positive standard deviation, or a frozen "
                "scipy.stats distribution of the offset."
            )
        offsets[name] = norm(0, value) if np.isscalar(value) else value
    return Correlated(offsets, input_noise.correlation) if isinstance(input_noise, Correlated) else offsets

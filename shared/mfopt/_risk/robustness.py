"""The options for risk through the surrogate: `risk`, `uncertain`, `input_noise` and `limits`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._risk.inputs import UncertainInputs, is_discrete, quantiles, strata, with_corners
from mfopt._risk.measures import RiskLimit, RiskMeasure
from mfopt._space.space import Space
from mfopt._space.variables import Number
from mfopt._util.checks import is_positive
from mfopt._util.spacing import farthest_first, latin_ranks, on_unit_box
from mfopt._util.types import Array

if TYPE_CHECKING:
    from mfopt._risk.scenarios import Scenarios


@dataclass(frozen=True)
class Robustness:
    """`uncertain` are inputs of their own; `input_noise` are offsets added to design variables."""

    measures: tuple[RiskMeasure, ...]
    uncertain: UncertainInputs | None
    input_noise: UncertainInputs | None
    limits: tuple[RiskLimit, ...]
    _sets: dict[tuple[int, int, bool], Scenarios] = field(default_factory=dict, compare=False, repr=False)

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
                f"or a list of one for each objective; got {risk!r}."
            )
        if not isinstance(limits, list | tuple) or not all(isinstance(limit, RiskLimit) for limit in limits):
            raise ValueError(f"limits must be a list such as [RiskLimit(Std(), 0.1)]; got {limits!r}.")
        return cls(
            measures,
            None if uncertain is None else UncertainInputs(uncertain),
            None if input_noise is None else UncertainInputs(_tolerances(input_noise), "input_noise"),
            tuple(limits),
        )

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

    def central_inputs(self) -> dict[str, float]:
        """Uncertain inputs that can occur, in the middle of their range."""
        if self.uncertain is None:
            return {}
        inputs = self.uncertain_near(self.uncertain.bounds.mean(axis=1)[None])[0]
        return dict(zip(self.names, inputs.tolist(), strict=True))

    def uncertain_near(self, inputs: Array) -> Array:
        """The nearest inputs that can occur: rows of a table, or values of discrete distributions."""
        source = self.uncertain
        assert source is not None
        if source.table is not None:
            scale = np.ptp(source.bounds, axis=1)
            scale = np.where(scale > 0, scale, np.inf)
            return source.table[
                [(((source.table - row) / scale) ** 2).sum(axis=1).argmin() for row in inputs]
            ]
        assert source.distributions is not None
        inputs = inputs.copy()
        for column, distribution in zip(inputs.T, source.distributions.values(), strict=True):
            if is_discrete(distribution):
                values = np.unique(strata(distribution, 8192))
                column[:] = values[np.abs(column[:, None] - values).argmin(axis=1)]
        return inputs

    def scenarios(self, n: int, seed: int) -> tuple[Array, Array]:
        """At most n equally likely scenarios: the uncertain inputs, and as many rows of offsets.

        Small tables give every combination of their rows, which may be fewer.
        """
        sources = [source for source in (self.uncertain, self.input_noise) if source]
        parts = [source.sample(n, seed) for source in sources]
        if len(parts) == 2:
            parts = _paired(sources, parts, n, seed)
        none = np.empty((len(parts[0]), 0))
        return parts[0] if self.uncertain else none, parts[-1] if self.input_noise else none

    def scenario_set(self, n: int, seed: int, *, interpolated: bool = False) -> Scenarios:
        """`scenarios` as the model is asked about them."""
        from mfopt._risk.scenarios import Scenarios

        if (n, seed, interpolated) not in self._sets:
            inputs, offsets = self.scenarios(n, seed)
            count = len(inputs)
            if any(measure.tail == 0 for measure in (*self.measures, *(one.measure for one in self.limits))):
                inputs, offsets = _cornered(self.uncertain, inputs), _cornered(self.input_noise, offsets)
            found = Scenarios(inputs, offsets, count, np.arange(len(inputs)))
            self._sets[n, seed, interpolated] = found.interpolated() if interpolated else found
        return self._sets[n, seed, interpolated]


def _paired(sources: list[UncertainInputs], parts: list[Array], n: int, seed: int) -> list[Array]:
    """Two independent sources' scenarios side by side."""
    first, second = map(len, parts)
    if first * second <= n:
        return [np.repeat(parts[0], second, axis=0), np.tile(parts[1], (first, 1))]
    # A small table is repeated whole, to keep its rows equally likely.
    rows = n // min(first, second) * min(first, second)
    ranks = latin_ranks(rows, sum(len(source.names) for source in sources), seed).T
    paired = []
    for source, own in zip(sources, np.split(ranks, [len(sources[0].names)]), strict=True):
        sample = source.sample(rows, seed)
        if source.table is None:
            paired.append(np.take_along_axis(np.sort(sample, axis=0), own.T, axis=0))
        else:
            paired.append(sample[own[0] * len(sample) // rows])
    return paired


def _cornered(source: UncertainInputs | None, rows: Array) -> Array:
    """`rows`, then as many again, with bounded inputs at their ends and a table's extreme rows."""
    if source is None:
        return np.vstack([rows, rows])
    if source.table is None:
        return with_corners(source, rows)

    outermost = farthest_first(on_unit_box(source.table), min(len(rows), 256), 0)
    return np.vstack([rows, source.table[np.resize(outermost, len(rows))]])


def _tolerances(input_noise: Any) -> Any:
    """A plain number is the deviation of a normal offset."""
    if np.isscalar(input_noise):
        raise ValueError(
            f"input_noise must map each variable to its tolerance, as in {{'x': 0.01}}; got {input_noise!r}."
        )
    if not isinstance(input_noise, Mapping):
        return input_noise
    from scipy.stats import norm

    for name, value in input_noise.items():
        if np.isscalar(value) and not is_positive(value):
            raise ValueError(
                f"input_noise[{name!r}] is {value!r}; give a positive standard deviation, or a frozen "
                "scipy.stats distribution of the offset."
            )
    return {name: norm(0, value) if np.isscalar(value) else value for name, value in input_noise.items()}

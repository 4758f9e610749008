"""Which measure applies to which of a simulator's outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfopt._risk.measures import RiskLimit, RiskMeasure, checked_output
from mfopt._util.checks import brief

Risk = RiskMeasure | Sequence[RiskMeasure] | Mapping[Any, RiskMeasure | Sequence[RiskMeasure]]


class RiskTargets:
    """The objectives and limits that a user asked for, checked.

    Attributes:
        measures: One for each objective, then one for each limit.
        n_objectives: How many of them are objectives.
    """

    def __init__(self, risk: Risk, limits: Sequence[RiskLimit]) -> None:
        self._outputs: list[int | str] | None = None
        if isinstance(risk, Mapping):
            self._outputs, objectives = [], []
            for output, chosen in risk.items():
                measures = _measures(chosen, f"risk[{output!r}]")
                self._outputs += [checked_output(output, "Each key of risk")] * len(measures)
                objectives += measures
            if not objectives:
                raise ValueError("risk is empty; give at least one measure, as in {'drag': Mean()}.")
        else:
            objectives = _measures(risk, "risk")
        if not isinstance(limits, Sequence) or not all(isinstance(limit, RiskLimit) for limit in limits):
            raise TypeError(
                f"limits must be a list such as [RiskLimit(Superquantile(0.99), 250.0)], got {brief(limits)}."
            )
        self.limits = tuple(limits)
        self.n_objectives = len(objectives)
        self.measures = (*objectives, *(limit.measure for limit in self.limits))

    @property
    def risk(self) -> Risk:
        """What gives these objectives again."""
        objectives = list(self.measures[: self.n_objectives])
        if self._outputs is None:
            return objectives
        pairs = list(zip(self._outputs, objectives, strict=True))
        return {output: [measure for own, measure in pairs if own == output] for output in self._outputs}

    def columns(self, names: Sequence[str]) -> list[int]:
        """The position, among the simulator's outputs, of the one that each of `measures` applies to."""
        outputs: Sequence[int | str]
        if self._outputs is not None:
            outputs = self._outputs
        elif self.n_objectives == 1 or len(names) == 1:
            outputs = [0] * self.n_objectives
        elif self.n_objectives == len(names):
            outputs = range(len(names))
        else:
            raise ValueError(
                f"risk lists {self.n_objectives} measures, but simulate returned {len(names)} outputs; "
                "say which belongs to which with a mapping, as in risk={0: [Mean(), Superquantile(0.95)]}."
            )
        return [_column(output, names) for output in (*outputs, *(limit.output for limit in self.limits))]


def named_outputs(result: Any) -> dict[str, float]:
    """What one simulation returned, by name: "value" for a number, "0", "1"... for a sequence."""
    try:
        if isinstance(result, Mapping):
            outputs = {str(name): _number(value) for name, value in result.items()}
        elif np.ndim(result) == 0:
            outputs = {"value": _number(result)}
        else:
            outputs = {str(index): _number(value) for index, value in enumerate(result)}
    except (TypeError, ValueError):
        outputs = {}
    if not outputs:
        raise TypeError(
            f"simulate must return a number, a sequence of numbers or a mapping of names to numbers, "
            f"got {brief(result)}."
        )
    return outputs


def _number(value: Any) -> float:
    return float(value.item() if isinstance(value, np.ndarray) else value)


def _measures(chosen: Any, argument: str) -> list[RiskMeasure]:
    measures = list(chosen) if isinstance(chosen, Sequence) else [chosen]
    if not measures or not all(isinstance(measure, RiskMeasure) for measure in measures):
        raise TypeError(
            f"{argument} must be a risk measure such as Superquantile(0.95) or Mean(), "
            f"or a list of them, got {brief(chosen)}."
        )
    return measures


def _column(output: int | str, names: Sequence[str]) -> int:
    if isinstance(output, int) and output < len(names):
        return output
    if output in names:
        return names.index(output)
    raise ValueError(
        f"risk or limits refer to the output {output!r}, but simulate returned only {list(names)}; "
        "use one of these names or an index from 0."
    )

"""A constraint on a risk."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from mfopt._risk.measures.base import RiskMeasure, is_number
from mfopt._risk.measures.built_in import FailureProbability
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner
from mfopt._util.pickles import public

THINNEST = 1e-6


@public("mfopt")
@dataclass(frozen=True)
class RiskLimit:
    """The constraint ``measure(output) <= limit``, where `output` is an index or a name.

    High values count as bad. For a lower limit, have the simulator return the negated output.

    Args:
        measure: What is taken of the output's outcomes.
        limit: The most that it may be; for a `FailureProbability`, a probability.
        output: Under `risk=`, an objective's index or a constraint's name.

    Example:
        >>> from mfopt import FailureProbability, RiskLimit
        >>> RiskLimit(FailureProbability(), 1e-3, "stress").tail
        0.001
    """

    measure: RiskMeasure
    limit: float
    output: int | str = 0

    def __post_init__(self) -> None:
        if not isinstance(self.measure, RiskMeasure):
            raise TypeError(
                f"measure must be a risk measure such as Superquantile(0.99) or Mean(), got "
                f"{brief(self.measure)}."
            )
        if not is_number(self.limit):
            raise ValueError(f"limit must be a finite number, got {brief(self.limit)}.")
        if isinstance(self.measure, FailureProbability) and not 0 <= self.limit < 1:
            raise ValueError(
                f"limit must be a probability below 1 for {self.measure}, got {brief(self.limit)}; for one "
                "in a thousand write 1e-3. The outcome that counts as failure is the measure's threshold."
            )
        object.__setattr__(self, "limit", float(self.limit))
        object.__setattr__(self, "output", checked_output(self.output, "output"))

    @property
    def allows_excess(self) -> bool:
        """Whether it is a limit above 0 on a measure in the output's own units."""
        return self.limit > 0 and not isinstance(self.measure, FailureProbability)

    @property
    def tail(self) -> float:
        """The share of the probability that decides whether the limit is met."""
        return self.limit if isinstance(self.measure, FailureProbability) else self.measure.tail


def checked_output(output: object, argument: str) -> int | str:
    """`output` as the name or the index of one of a simulator's outputs."""
    if isinstance(output, str):
        return output
    if isinstance(output, Integral) and not isinstance(output, bool) and int(output) >= 0:
        return int(output)
    raise ValueError(f"{argument} must be an output's name or its index from 0, got {brief(output)}.")


def warn_of_thin_tails(asked: Sequence[RiskMeasure | RiskLimit]) -> None:
    if thin := [one for one in asked if 0 < one.tail < 0.99 * THINNEST]:
        Warner()(
            "thin tail",
            f"{thin[0]} is decided by a tail of {thin[0].tail:.1g}. One thinner than {THINNEST:g} is not "
            "resolved reliably, and no input's distribution is known that well: take the answer as a guess.",
        )

"""The checked options that say what the history means."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mfopt._history.levels import Fidelities, Label, Levels
from mfopt._risk.robustness import Robustness
from mfopt._space.candidates import Candidates
from mfopt._util.checks import brief
from mfopt._util.limits import check_size


@dataclass(frozen=True)
class Settings:
    """See `MFSampler` or `MFAlgorithm` for the meaning of each option."""

    levels: Levels = field(default_factory=Levels)
    budget: float | None = None
    seed: int = 0
    noisy: bool | Mapping[Label, bool] | None = None
    reference_point: tuple[float, ...] | None = None
    robustness: Robustness | None = None
    lost_after: float | None = None
    target: Label | None = None
    staged: bool = False
    tolerance: float | None = None
    candidates: Candidates | None = None

    @property
    def direct(self) -> bool:
        """Whether one top-level evaluation measures a design's objectives. Under `risk=` it does not."""
        return self.robustness is None

    def gives_answers(self, level: int) -> bool:
        """Whether an evaluation at a level can be the best one, as a host reports it."""
        return self.direct and level == self.levels.top

    @property
    def may_run_out(self) -> bool:
        """Whether the study ends once every design has been run. A count of trials gets repeats."""
        return self.budget is not None or self.candidates is not None

    @property
    def toleranced(self) -> tuple[str, ...]:
        """The variables in `input_noise=`."""
        return self.robustness.input_noise.names if self.robustness and self.robustness.input_noise else ()

    @property
    def uncertain_names(self) -> tuple[str, ...]:
        return self.robustness.names if self.robustness else ()

    def parse_levels(self, fidelities: Fidelities) -> Levels:
        return Levels.parse(fidelities, self.target, self.staged)

    def with_levels(self, levels: Levels) -> Settings:
        """An Optuna objective may declare the levels later, so all that depends on them is checked here."""
        if self.budget is not None and self.budget < levels.least_budget * (1 - 1e-12):
            raise ValueError(
                f"budget={self.budget:g} cannot pay for one top-level evaluation, which costs "
                f"{levels.least_budget:g}. Raise it; it is in the same unit as the costs in fidelities."
            )
        for label in self.noisy if isinstance(self.noisy, Mapping) and levels.named else ():
            if label not in levels.labels:
                raise ValueError(
                    f"noisy names {label!r}, which is not one of the levels {list(levels.labels)}."
                )
        return replace(self, levels=levels)

    def is_noisy(self, level: int) -> bool | None:
        """What the user declared of a level's noise."""
        label: Any = self.levels.labels[level]
        return self.noisy.get(label) if isinstance(self.noisy, Mapping) else self.noisy

    def check_objectives(self, count: int) -> None:
        """`count` is the number of values that one run gives."""
        count = len(self.robustness.objectives(count)) if self.robustness else count
        check_size("objectives", count)
        if self.reference_point is not None and (count == 1 or len(self.reference_point) != count):
            raise ValueError(
                f"reference_point={brief(list(self.reference_point))} needs one value for each of two or "
                f"more objectives, but there {'is 1' if count == 1 else f'are {count}'}."
            )

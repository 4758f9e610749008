"""The options that both hosts share, checked once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from mfopt._engine.levels import Fidelities, Label, Levels, is_positive
from mfopt._engine.limits import check_size
from mfopt._engine.robustness import Robustness
from mfopt._parts.strategy import Strategy, as_strategy
from mfopt._risk.measures import Mean
from mfopt._surrogates.foreign import as_surrogate


@dataclass(frozen=True)
class Settings:
    """See `MFSampler` or `MFAlgorithm` for the meaning of each option."""

    levels: Levels = field(default_factory=Levels)
    budget: float | None = None
    strategy: Strategy = field(default_factory=Strategy)
    seed: int = 0
    noisy: bool | Mapping[Label, bool] | None = None
    reference_point: tuple[float, ...] | None = None
    robustness: Robustness | None = None
    lost_after: float | None = None
    target: Label | None = None
    staged: bool = False

    @classmethod
    def parse(
        cls,
        *,
        fidelities: Fidelities | None = None,
        budget: float | None = None,
        strategy: str | Strategy | None = None,
        surrogate: Any = None,
        seed: int | None = None,
        target: Label | None = None,
        staged: bool = False,
        noisy: bool | Mapping[Label, bool] | None = None,
        reference_point: Sequence[float] | None = None,
        lost_after: float | None = None,
        **risk: Any,
    ) -> Settings:
        if seed is not None and (not isinstance(seed, Integral) or seed < 0):
            raise ValueError(f"seed must be a whole number from 0, or None; got {seed!r}.")
        for name, value in (("budget", budget), ("lost_after", lost_after)):
            if value is not None and not is_positive(value):
                raise ValueError(f"{name} must be a positive, finite number, or None; got {value!r}.")
        flags = noisy.values() if isinstance(noisy, Mapping) else [noisy]
        if any(flag is not None and not isinstance(flag, bool) for flag in flags):
            raise ValueError(f"noisy must be True, False or a mapping of levels to these; got {noisy!r}.")
        chosen = as_strategy(strategy)
        settings = cls(
            budget=None if budget is None else float(budget),
            strategy=chosen if surrogate is None else replace(chosen, surrogate=surrogate),
            seed=int(np.random.default_rng().integers(2**53) if seed is None else seed),
            noisy=noisy,
            reference_point=_checked_reference(reference_point),
            robustness=Robustness.parse(**risk, default=Mean() if chosen.closed_form else None),
            lost_after=lost_after,
            target=target,
            staged=bool(staged) or chosen.staged,
        )
        return settings if fidelities is None else settings.with_levels(settings.parse_levels(fidelities))

    def parse_levels(self, fidelities: Fidelities) -> Levels:
        return Levels.parse(fidelities, self.target, self.staged)

    def with_levels(self, levels: Levels) -> Settings:
        """An Optuna objective may declare the levels later, so all that depends on them is checked here."""
        if self.budget is not None and self.budget < levels.least_budget * (1 - 1e-12):
            raise ValueError(
                f"budget={self.budget:g} cannot pay for one top-level run, which costs "
                f"{levels.least_budget:g}. Raise it; it is in the same unit as the costs in fidelities."
            )
        for label in self.noisy if isinstance(self.noisy, Mapping) and levels.named else ():
            if label not in levels.labels:
                raise ValueError(
                    f"noisy names {label!r}, which is not one of the levels {list(levels.labels)}."
                )
        if self.strategy.surrogate is not None and levels.named:
            as_surrogate(self.strategy.surrogate)._check_levels(len(levels))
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
                f"reference_point={list(self.reference_point)} needs one value for each of two or more "
                f"objectives, but there {'is 1' if count == 1 else f'are {count}'}."
            )


def _checked_reference(point: Sequence[float] | None) -> tuple[float, ...] | None:
    if point is None:
        return None
    try:
        return tuple(float(value) for value in np.asarray_chkfinite(point, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(f"reference_point must be one finite number an objective; got {point!r}.") from None

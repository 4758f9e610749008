"""The options that both hosts share, and a campaign with the strategy that guides it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from mfopt._history.campaign import Campaign
from mfopt._history.formulas import check_known
from mfopt._history.levels import Fidelities, Label, Levels
from mfopt._history.settings import Settings
from mfopt._risk.measures import Mean, RiskLimit
from mfopt._risk.robustness import Robustness
from mfopt._space.candidates import Candidates
from mfopt._strategy import Strategy, as_strategy
from mfopt._surrogates.learner import Learner
from mfopt._util.checks import brief, is_positive


@dataclass(frozen=True)
class Optimisation(Campaign):
    """What the engine's functions take: a campaign, and the strategy that guides it."""

    strategy: Strategy = field(default_factory=Strategy, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Options:
    """As the user gave them, which is also how they are pickled. `MFSampler` says what each one means."""

    fidelities: Fidelities | None = None
    budget: float | None = None
    strategy: str | Strategy | None = None
    surrogate: Any = None
    seed: int | None = None
    target: Label | None = None
    staged: bool = False
    noisy: bool | Mapping[Label, bool] | None = None
    reference_point: Sequence[float] | None = None
    risk: Any = None
    uncertain: Any = None
    input_noise: Any = None
    limits: Sequence[RiskLimit] = ()
    lost_after: float | None = None
    known: Mapping[int | str, Callable[[Any], float]] | None = None
    candidates: Any = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.seed is not None and (not isinstance(self.seed, Integral) or self.seed < 0):
            raise ValueError(f"seed must be a whole number from 0, or None; got {brief(self.seed)}.")
        for name in ("budget", "lost_after", "tolerance"):
            if (value := getattr(self, name)) is not None and not is_positive(value):
                raise ValueError(f"{name} must be a positive, finite number, or None; got {brief(value)}.")
        if self.staged not in (True, False, None):
            raise ValueError(f"staged must be True or False; got {brief(self.staged)}.")
        flags = self.noisy.values() if isinstance(self.noisy, Mapping) else [self.noisy]
        if any(flag is not None and not isinstance(flag, bool) for flag in flags):
            raise ValueError(
                f"noisy must be True, False or a mapping of levels to these; got {brief(self.noisy)}."
            )
        check_known({} if self.known is None else self.known)
        self.check_levels(self.settings.levels)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Those of a host's arguments that are shared options."""
        return {option.name: arguments[option.name] for option in fields(cls) if option.name in arguments}

    @cached_property
    def full_strategy(self) -> Strategy:
        """The strategy, with `surrogate` in it."""
        chosen = as_strategy(self.strategy)
        return chosen if self.surrogate is None else replace(chosen, surrogate=self.surrogate)

    @cached_property
    def settings(self) -> Settings:
        default_risk = Mean() if self.full_strategy.closed_form else None
        settings = Settings(
            budget=None if self.budget is None else float(self.budget),
            seed=int(np.random.default_rng().integers(2**53) if self.seed is None else self.seed),
            noisy=self.noisy,
            reference_point=_checked_reference(self.reference_point),
            robustness=Robustness.parse(
                self.risk, self.uncertain, self.input_noise, self.limits, default_risk
            ),
            lost_after=self.lost_after,
            target=self.target,
            tolerance=None if self.tolerance is None else float(self.tolerance),
            candidates=None if self.candidates is None else Candidates(self.candidates),
            staged=bool(self.staged) or self.full_strategy.staged,
        )
        if self.fidelities is None:
            return settings
        return settings.with_levels(settings.parse_levels(self.fidelities))

    def check_outputs(self, objectives: int, constraints: Sequence[str] | None = None) -> None:
        """Raise if `known` names an output that there is not. `constraints` is None if any name may come."""
        names = [*range(objectives), *(constraints or ())]
        for output in self.known or ():
            if output not in names and not (constraints is None and isinstance(output, str)):
                raise ValueError(f"known names the output {output!r}; it must be one of {names}.")

    def check_levels(self, levels: Levels) -> None:
        """Raise if the strategy or its surrogate does not suit these levels."""
        if levels.range is not None and (
            self.full_strategy.surrogate is not None or self.full_strategy.nested
        ):
            raise ValueError(
                "A FidelityRange has a model of its own, and goes with no surrogate=, paper's recipe or "
                "nested strategy. Leave those out, or give a few values as levels, as in {5: 1, 50: 10}."
            )
        if self.full_strategy.surrogate is not None and levels.named:
            Learner(self.full_strategy.surrogate).check_levels(len(levels))


def _checked_reference(point: Sequence[float] | None) -> tuple[float, ...] | None:
    if point is None:
        return None
    try:
        return tuple(float(value) for value in np.asarray_chkfinite(point, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(
            f"reference_point must be one finite number an objective; got {brief(point)}."
        ) from None

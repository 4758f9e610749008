"""A strategy: the parts that together decide what to run next."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mfopt._surrogates.foreign import as_surrogate
from mfopt._types import Array

if TYPE_CHECKING:
    from mfopt._engine.situation import Situation

Score = Callable[[Array], Array]
Acquisition = Callable[["Situation"], Score]
LevelRule = Callable[["Situation", Array, Array], Array]
Start = Callable[["Situation"], Iterable[tuple[Array, int]]]
Search = Callable[["Situation", Score], Array]

# Each is a module of `mfopt._recipes` with a function `recipe`.
_RECIPES = ("korondi2020", "ficini2021", "wackers2025", "garland2020", "ellison2021")


def _default(name: str) -> Callable[[], Any]:
    """A default part, imported only when a strategy is built, as the parts need SciPy."""
    return lambda: getattr(importlib.import_module("mfopt.parts"), name)()


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """Parts from `mfopt.parts`, or your own. A part that is left out is the default's.

    Attributes:
        surrogate: A built-in surrogate, an SMT model, or any object with `fit(xs, ys)` and `predict(x)`.
            It is copied for each output. None is `MFKriging()`.
        acquisition: `acquisition(situation)` gives a function that scores designs, shape (n, d), on a
            log-like scale: higher is better, and a difference of 1 matters.
        level_rule: `level_rule(situation, design, point)` gives each level's merit for the next run.
            The best of the levels that the budget allows is taken.
        start: `start(situation)` yields the start design as (point, level), the same on every call.
        search: `search(situation, score)` gives the design with the highest score.
        nested: Whether a run at one level brings runs of the same point at all levels below it.
        staged: Whether those runs must also finish first, as with `staged=True` on the host.
        closed_form: Whether risk under normal `input_noise` guides the search through the model's moments,
            as in "ellison2021", and not through scenarios. `risk` then defaults to `Mean()`.
    """

    surrogate: Any = None
    acquisition: Acquisition = field(default_factory=_default("ExpectedImprovement"))
    level_rule: LevelRule = field(default_factory=_default("ValuePerCost"))
    start: Start = field(default_factory=_default("LeanStart"))
    search: Search = field(default_factory=_default("GradientSearch"))
    nested: bool = False
    staged: bool = False
    closed_form: bool = False

    def __post_init__(self) -> None:
        if self.surrogate is not None:
            as_surrogate(self.surrogate)
        for name in ("acquisition", "level_rule", "start", "search"):
            part = getattr(self, name)
            if isinstance(part, type) or not callable(part):
                raise TypeError(
                    f"{name} must be an instance of a part in mfopt.parts, or a function; got {part!r}."
                )

    def _may_warp(self) -> bool:
        """Only the default's own model and acquisition search on a warped objective."""
        from mfopt._parts.improvement import ExpectedImprovement

        return self.surrogate is None and type(self.acquisition) is ExpectedImprovement

    @staticmethod
    def named(name: str) -> Strategy:
        """A paper's recipe, to use as it is or to change with `dataclasses.replace`."""
        if name == "default":
            return Strategy()
        if name not in _RECIPES:
            raise ValueError(
                f"strategy={name!r} is unknown; use one of {list(_RECIPES)}, a Strategy, or None."
            )
        return importlib.import_module(f"mfopt._recipes.{name}").recipe()


def as_strategy(strategy: str | Strategy | None) -> Strategy:
    return (
        strategy
        if isinstance(strategy, Strategy)
        else Strategy.named("default" if strategy is None else strategy)
    )

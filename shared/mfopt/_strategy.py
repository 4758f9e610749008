"""A strategy, which composes parts; and the five papers, each as a recipe for one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING, Any

from mfopt._surrogates.learner import Learner
from mfopt._util.checks import brief
from mfopt._util.pickles import check_format, public

if TYPE_CHECKING:
    from mfopt._parts.protocols import Acquisition, LevelRule, Search, Start

_FORMAT = 1


def _parts() -> ModuleType:
    """They are imported only when a strategy is built, as they need SciPy."""
    import mfopt.parts

    return mfopt.parts


def _default(name: str) -> Callable[[], Any]:
    return lambda: getattr(_parts(), name)()


@public("mfopt")
@dataclass(frozen=True, kw_only=True)
class Strategy:
    """Parts from `mfopt.parts`, or your own. A part that is left out is the default's.

    Attributes:
        surrogate: A built-in surrogate, an SMT model, or any object with `fit(xs, ys)` and `predict(x)`.
            It is copied for each output. None is `MFKriging()`.
        acquisition: `acquisition(situation)` gives a function that scores designs, shape (n, d), on a
            log-like scale: higher is better, and a difference of 1 matters.
        level_rule: `level_rule(situation, design, point)` gives each level's merit for the next evaluation.
            The best of the levels that the budget allows is taken.
        start: `start(situation)` yields the start design as (point, level), the same on every call.
        search: `search(situation, score)` gives the design with the highest score.
        nested: Whether an evaluation at one level brings others of the same point at all levels below it.
        staged: Whether those evaluations must also finish first, as with `staged=True` on the host.
        closed_form: Whether risk under normal `input_noise` guides the search through the model's moments,
            as in "ellison2021", and not through scenarios. `risk` then defaults to `Mean()`.

    Example:
        >>> from dataclasses import replace
        >>> from mfopt import Strategy, parts
        >>> exploring = Strategy(acquisition=parts.LargestUncertainty())
        >>> changed = replace(Strategy.named("wackers2025"), start=parts.LatinHypercubeStart())
        >>> changed.nested
        True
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
            Learner(self.surrogate).check_options()
        for name in ("acquisition", "level_rule", "start", "search"):
            part = getattr(self, name)
            if isinstance(part, type) or not callable(part):
                raise TypeError(
                    f"{name} must be an instance of a part in mfopt.parts, or a function; got {brief(part)}."
                )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("strategy", state.pop("format", 1), _FORMAT)
        vars(self).update(state)

    @staticmethod
    def named(name: str) -> Strategy:
        """A paper's recipe, to use as it is or to change with `dataclasses.replace`."""
        if name == "default":
            return Strategy()
        if name not in _RECIPES:
            raise ValueError(
                f"strategy={name!r} is unknown; use one of {list(_RECIPES)}, a Strategy, or None."
            )
        return _RECIPES[name](_parts())


def as_strategy(strategy: str | Strategy | None) -> Strategy:
    return (
        strategy
        if isinstance(strategy, Strategy)
        else Strategy.named("default" if strategy is None else strategy)
    )


def _korondi2020(parts: ModuleType) -> Strategy:
    """SMT's recursive co-kriging, with the level chosen by the variance removed per cost."""
    from mfopt._parts.acquisition.improvement import BY_OBJECTIVES
    from mfopt._surrogates.smt_models.surrogate import KorondiKriging

    return Strategy(
        surrogate=KorondiKriging(),
        acquisition=BY_OBJECTIVES,
        level_rule=parts.VariancePerCost(),
        start=parts.LatinHypercubeStart(),
    )


def _ficini2021(parts: ModuleType) -> Strategy:
    """An accurate model of noisy levels, by sampling where it is least certain."""
    from mfopt._surrogates.kriging.additive import AdditiveGP

    return Strategy(
        surrogate=AdditiveGP(),
        acquisition=parts.LargestUncertainty(),
        level_rule=parts.NoiseFreeVariancePerCost(),
        start=parts.FaceCentredStart(),
        nested=True,
    )


def _wackers2025(parts: ModuleType) -> Strategy:
    """The lower confidence bound of stochastic radial basis functions."""
    from mfopt._surrogates.radial.model import StochasticRBF

    return Strategy(
        surrogate=StochasticRBF(),
        acquisition=parts.PenalisedLowerBound(),
        level_rule=parts.NestedUncertaintyPerCost(),
        start=parts.FaceCentredStart(reduced=True),
        nested=True,
    )


def _garland2020(parts: ModuleType) -> Strategy:
    """Step-or-Stop on Markovian co-kriging."""
    from mfopt._surrogates.coregional.cokriging import CoKriging

    step_or_stop = parts.StepOrStop()
    return Strategy(
        surrogate=CoKriging(structure="markovian"),
        acquisition=parts.ExpectedImprovement(refine=False),
        search=step_or_stop,
        level_rule=step_or_stop.level_rule,
        # The paper's ten points through all stages would cost half of what EGO needs in all.
        start=parts.LeanStart(descend=False),
        staged=True,
    )


def _ellison2021(parts: ModuleType) -> Strategy:
    """Designs that tolerate noisy inputs, from the model's moments in closed form."""
    from mfopt._surrogates.kriging.moments import UnitRhoKriging

    return Strategy(
        surrogate=UnitRhoKriging(),
        acquisition=parts.Influenced(parts.ExpectedImprovement(knowledge_gradient=False, refine=False)),
        level_rule=parts.TopLevel(),
        start=parts.ScreeningStart(),
        search=parts.SubsetSimulation(),
        closed_form=True,
    )


_RECIPES = {
    "korondi2020": _korondi2020,
    "ficini2021": _ficini2021,
    "wackers2025": _wackers2025,
    "garland2020": _garland2020,
    "ellison2021": _ellison2021,
}

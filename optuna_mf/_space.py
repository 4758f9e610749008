"""Optuna's distributions as the engine's variables."""

from __future__ import annotations

from collections.abc import Sequence

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine.space import Space
from mfopt._engine.variables import Choice, Number, Variable

_RECENT = 8  # A range that has been the same for so many trials has replaced the earlier ones.


def as_variable(name: str, distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(name, tuple(distribution.choices))
    if isinstance(distribution, FloatDistribution | IntDistribution):
        integer = isinstance(distribution, IntDistribution)
        return Number(name, distribution.low, distribution.high, distribution.step, distribution.log, integer)
    raise TypeError(
        f"The distribution of {name!r} must be one of optuna.distributions; got {distribution!r}."
    )


def distributions_of(trials: Sequence[FrozenTrial]) -> dict[str, BaseDistribution]:
    """Every parameter that a trial has used, by name, so that no storage's order matters."""
    trials = _telling(trials)
    found = {}
    for name in sorted(set().union(*(trial.distributions for trial in trials))):
        recent = []
        for trial in reversed(trials):
            if name in trial.distributions:
                recent.append(trial.distributions[name])
                if len(recent) == _RECENT:
                    break
        found[name] = _hull(recent)
    return {name: found[name] for name in found if not found[name].single()} or found


def space_of(trials: Sequence[FrozenTrial]) -> Space:
    space = Space(tuple(as_variable(*item) for item in distributions_of(trials).items()))
    designs = [trial.params for trial in trials if trial.state == TrialState.COMPLETE]
    return space.with_conditions(designs) if designs else space


def _telling(trials: Sequence[FrozenTrial]) -> Sequence[FrozenTrial]:
    """A trial that is not complete may have stopped halfway through its parameters."""
    return [trial for trial in trials if trial.state == TrialState.COMPLETE] or trials


def _hull(distributions: list[BaseDistribution]) -> BaseDistribution:
    """One range over those of a parameter whose bounds depend on other parameters. The latest comes first."""
    latest = distributions[0]
    if not isinstance(latest, FloatDistribution | IntDistribution) or all(d == latest for d in distributions):
        return latest
    alike = [d for d in distributions if isinstance(d, type(latest))]
    low, high = min(d.low for d in alike), max(d.high for d in alike)
    if latest.step is not None:  # Stay on the latest grid.
        low = latest.low - (latest.low - low) // latest.step * latest.step
        high = latest.high + (high - latest.high) // latest.step * latest.step
    return type(latest)(low, high, log=latest.log, step=latest.step)  # type: ignore[arg-type]

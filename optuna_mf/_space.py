"""Optuna's distributions as the engine's variables, and values for parameters that it has not seen yet."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Choice, Number, Space, Variable, check_size
from optuna_mf._storage import plan_of

_RECENT = 8  # A range that has been the same for so many trials has replaced the earlier ones.
_UNWANTED = 4  # A parameter that was planned so often in a row, and never asked for, has left the script.


def as_variable(name: str, distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        check_size("choices", len(distribution.choices))
        return Choice(name, tuple(distribution.choices))
    if isinstance(distribution, FloatDistribution | IntDistribution):
        integer = isinstance(distribution, IntDistribution)
        return Number(name, distribution.low, distribution.high, distribution.step, distribution.log, integer)
    raise TypeError(
        f"The distribution of {name!r} must be one of optuna.distributions; got {distribution!r}."
    )


def distributions_of(trials: Sequence[FrozenTrial]) -> dict[str, BaseDistribution]:
    """Every parameter in use, by name, so that no storage's order matters."""
    # A trial that is not complete may have stopped halfway through its parameters.
    trials = [trial for trial in trials if trial.state == TrialState.COMPLETE] or trials
    names = sorted(set().union(*(trial.distributions for trial in trials)))
    found = {name: _hull(recent) for name in names if (recent := _recent_distributions(name, trials))}
    return {name: found[name] for name in found if not found[name].single()} or found


def space_of(trials: Sequence[FrozenTrial]) -> Space:
    space = Space(tuple(as_variable(*item) for item in distributions_of(trials).items()))
    designs = [trial.params for trial in trials if trial.state == TrialState.COMPLETE]
    return space.with_conditions(designs) if designs else space


def draw(
    name: str, distribution: BaseDistribution, earlier: Mapping[str, BaseDistribution], seed: int, index: int
) -> Any:
    """A value for run `index`, which has already asked for the parameters `earlier`. Run 0 is the centre.

    Discrete parameters are scrambled digits of `index`, so that the first trials of parallel workers differ.
    """
    variable, stream = as_variable(name, distribution), [seed, zlib.crc32(name.encode())]
    centre = variable.decode(np.full((1, variable.width), 0.5))[0]
    if _radix(variable) == 1:
        columns = np.random.default_rng([*stream, index]).random((1, variable.width))
        return variable.decode(columns)[0] if index else centre
    higher, lower = divmod(index, math.prod(_radix(as_variable(*item)) for item in earlier.items()))
    options = variable.options()
    order = np.random.default_rng([*stream, lower]).permutation(len(options)).tolist()
    start = 0 if lower else order.index(options.index(centre))
    return options[order[(start + higher) % len(order)]]


def drawn_design(distributions: Mapping[str, BaseDistribution], seed: int, index: int) -> dict[str, Any]:
    """What run `index` draws if it asks for these parameters in this order."""
    items = list(distributions.items())
    return {name: draw(name, each, dict(items[:k]), seed, index) for k, (name, each) in enumerate(items)}


def _radix(variable: Variable) -> int:
    """The number of values, if they are few enough to be drawn with equal chances; otherwise 1."""
    most = 16 if isinstance(variable, Number) and variable.log else 2000
    return int(variable.size) if variable.size <= most else 1


def _recent_distributions(name: str, trials: Sequence[FrozenTrial]) -> list[BaseDistribution]:
    """The latest first; none for a parameter that the script no longer has."""
    recent, unwanted = [], 0
    for trial in reversed(trials):
        if name in trial.distributions:
            recent.append(trial.distributions[name])
        elif not recent and (plan := plan_of(trial)) is not None:
            unwanted += name in (plan["params"] or ())
        if len(recent) == _RECENT or unwanted == _UNWANTED:
            break
    return recent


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

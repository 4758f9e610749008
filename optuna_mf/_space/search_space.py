"""Today's search space, from the distributions that the trials have asked for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from mfopt._engine import Choice, Number, Params, Space, Variable, brief, check_size
from optuna_mf._space.suggestions import SuggestionReader, Suggestions

Range = FloatDistribution | IntDistribution

# A range is tested for dependence on so many of the latest trials, and then on fewer, as its rule may be new.
_WINDOWS = (200, 16)
_UNWANTED = 4  # A parameter that was planned so often in a row, and never asked for, has left the script.


def as_variable(name: str, distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        check_size("choices", len(distribution.choices))
        return Choice(name, tuple(distribution.choices))
    if isinstance(distribution, Range):
        integer = isinstance(distribution, IntDistribution)
        return Number(name, distribution.low, distribution.high, distribution.step, distribution.log, integer)
    raise TypeError(
        f"The distribution of {name!r} must be one of optuna.distributions; got {brief(distribution)}."
    )


@dataclass
class SearchSpace:
    """What the objective asks for today. Parameters are sorted by name, so that no storage's order matters.

    Attributes:
        distributions: For a range that depends on other parameters, one that covers those seen.
        dependent: For each range that depends on other parameters, the trials that show how.
        designs: Those of the trials that got to the end of their suggestions.
        seen: Those of all trials.
    """

    distributions: dict[str, BaseDistribution] = field(default_factory=dict)
    dependent: dict[str, list[Suggestions]] = field(default_factory=dict)
    designs: list[Params] = field(default_factory=list)
    seen: list[Params] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        trials: Sequence[FrozenTrial],
        added: Collection[int] = (),
        reader: SuggestionReader | None = None,
    ) -> SearchSpace:
        """`added` has the numbers of any trials that are known to come from another study."""
        own, others = (reader or SuggestionReader()).by_origin(trials, added)
        whole_own, whole_others = ([trial for trial in group if trial.whole] for group in (own, others))
        whole = whole_others + whole_own
        found = cls(designs=[trial.params for trial in whole_own or whole], seen=[t.params for t in trials])
        for name in sorted(set().union(*(trial.distributions for trial in whole or own + others))):
            if _has_left(name, whole_own):
                continue
            asked = [trial for trial in own if name in trial.distributions]
            asked = asked or [trial for trial in others if name in trial.distributions]
            distribution = asked[-1].distributions[name]
            if window := _dependence(name, asked):
                found.dependent[name], distribution = window, _hull(name, window)
            found.distributions[name] = distribution
        return found

    def for_engine(self, fixed: Params, kept: Collection[str] = ()) -> Space:
        """`kept` names variables that stay such, even if they have only one value."""
        variables = tuple(as_variable(*item) for item in self.distributions.items())
        space = Space(variables, fixed=fixed).with_history(self.seen, kept)
        names = {variable.name for variable in space.variables}
        if not all(names <= design.keys() for design in self.designs):
            space = space.with_conditions(self.designs)
        ranges: dict[int, tuple[Params, dict[str, tuple[float, float]]]] = {}
        for name, trials in self.dependent.items():
            for trial in trials:
                bounds = trial.distributions[name]
                ranges.setdefault(trial.number, (trial.params, {}))[1][name] = bounds.low, bounds.high
        rows = [ranges[number] for number in sorted(ranges)]
        return space.with_ranges([design for design, _ in rows], [bounds for _, bounds in rows])


def _has_left(name: str, trials: Sequence[Suggestions]) -> bool:
    """Whether the script no longer has a parameter.

    Trials without it may only show a condition. That is unlikely if plans keep giving it a value in vain,
    or if every trial had it until two with the same discrete choices did not.
    """
    end = next((k for k in range(len(trials), 0, -1) if name in trials[k - 1].distributions), 0)
    before, since = trials[:end], trials[end:]
    if len(since) < 2:
        return False
    if sum(name in (trial.planned or ()) for trial in since) >= _UNWANTED:
        return True
    if not all(name in trial.distributions for trial in before):
        return False
    choices = [_discrete(trial, name) for trial in before]
    return all(_discrete(trial, name) in choices for trial in since[:2])


def _discrete(trial: Suggestions, but: str) -> Params:
    continuous = {name for name, d in trial.distributions.items() if getattr(d, "step", 1) is None}
    return {name: value for name, value in trial.params.items() if name not in continuous and name != but}


def _dependence(name: str, trials: list[Suggestions]) -> list[Suggestions]:
    """The latest trials, if in them the range follows earlier parameters; none if the script changed it.

    An edit changes a range once in time. A dependent range changes whenever the earlier parameters do, or
    lately often; or else no more often along one of them than in time.
    """
    for size in _WINDOWS:
        window = trials[-size:]
        given = [trial.distributions[name] for trial in window]
        if not isinstance(given[-1], Range) or given.count(given[-1]) == len(given):
            return []
        if not all(isinstance(each, type(given[-1])) for each in given):
            continue
        bounds, order = [(each.low, each.high) for each in given], list(window[-1].distributions)
        parents, in_time = order[: order.index(name)], _changes(bounds)
        if not in_time:  # Only the step has changed.
            return []
        designs = [tuple(trial.params.get(parent) for parent in parents) for trial in window]
        moves, lately = (_changes(items[-_WINDOWS[-1] :]) for items in (designs, bounds))
        if lately >= min(moves, max(3, moves / 3)) and _is_function(designs, bounds):
            return window
        for parent, values in zip(parents, zip(*designs, strict=True), strict=True):
            if not _is_function(values, bounds):
                continue
            if isinstance(window[-1].distributions[parent], CategoricalDistribution):
                follows = in_time >= 2
            else:
                along = sorted(pair for pair in zip(values, bounds, strict=True) if pair[0] is not None)
                follows = in_time >= max(3, _changes([each for _, each in along]))
            if follows:
                return window
    return []


def _changes(items: Sequence[Any]) -> int:
    return sum(first != second for first, second in pairwise(items))


def _is_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> bool:
    return len(set(zip(inputs, outputs, strict=True))) == len(set(inputs))


def _hull(name: str, trials: Sequence[Suggestions]) -> BaseDistribution:
    """One range over those that the trials had, on the grid of the last."""
    latest = trials[-1].distributions[name]
    assert isinstance(latest, Range)
    alike = [each for trial in trials if isinstance(each := trial.distributions[name], type(latest))]
    low, high = min(each.low for each in alike), max(each.high for each in alike)
    if latest.step is not None:
        low = latest.low - (latest.low - low + 1e-9 * latest.step) // latest.step * latest.step
        high = latest.high + (high - latest.high + 1e-9 * latest.step) // latest.step * latest.step
        low, high = (
            round(end) if isinstance(latest, IntDistribution) else round(end, 12) for end in (low, high)
        )
    return type(latest)(low, high, log=latest.log, step=latest.step)  # type: ignore[arg-type]

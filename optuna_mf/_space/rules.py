"""What the user knows without simulating: `allowed=`, `repair=`, `constraints_func=`, and the like."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mfopt._engine import Number, Params, Space, Warner, brief


@dataclass(frozen=True)
class Rules:
    """`MFSampler` says what each one means.

    A rule may be asked before the objective has shown every parameter that it reads. It then raises a
    `KeyError`, and has no say.
    """

    allowed: Callable[[Params], Any] | None = None
    repair: Callable[[Params], Mapping[str, Any]] | None = None
    constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None
    known: Mapping[Any, Callable[[Params], float]] | None = None
    candidates: Any = None

    def __post_init__(self) -> None:
        for name, rule in self.functions.items():
            if rule is not None and (not callable(rule) or isinstance(rule, type) or hasattr(rule, "do")):
                takes = "a FrozenTrial" if name == "constraints_func" else "a dict of parameters"
                raise TypeError(f"{name} must be a function that takes {takes}; got {brief(rule)}.")

    @property
    def functions(self) -> dict[str, Any]:
        """The rules that only Optuna has. The engine's options have the others."""
        return {name: getattr(self, name) for name in ("allowed", "repair", "constraints_func")}

    @property
    def names(self) -> list[str]:
        return [name for name, rule in vars(self).items() if rule is not None]

    def check_kept(self, stored: list[str], warn: Warner) -> None:
        """A study cannot store functions, only that it had them."""
        if dropped := [f"{name}=" for name in stored if name not in self.names]:
            warn(
                "rules dropped",
                f"this study was run with {' and '.join(dropped)}, which its sampler lacks, and which no "
                "longer applies. If it should, stop and give it to the sampler again.",
            )

    def applied(self, space: Space, invalid: Iterable[Params] = ()) -> Space:
        """`space`, under these rules. `invalid` has designs that were run although they break one."""
        constants = space.constants | space.fixed  # The rules get these too, even where no variable has them.
        refused = {frozenset((constants | design).items()) for design in invalid}

        def allowed(design: Params) -> bool:
            design = constants | design
            return not (refused and frozenset(design.items()) in refused) and self._allows(design)

        return replace(
            space,
            allowed=allowed if self.allowed or refused else None,
            repair=None if self.repair is None else partial(self._repaired_all, space, constants),
        )

    def admits(self, params: Params) -> bool:
        """Whether a design is allowed and listed, and needs no repair."""
        is_listed = self.candidates is None or self.candidates.like(params).any()
        return is_listed and self._allows(params) and Space.is_same(self.repaired(params), params)

    def may_be_feasible(self, params: Params) -> bool:
        """By the constraints that are known."""
        with suppress(KeyError):
            return not any(
                isinstance(name, str) and f(dict(params)) > 0 for name, f in (self.known or {}).items()
            )
        return True

    def repaired(self, params: Params) -> Params:
        if self.repair is None:
            return params
        try:
            repaired = self.repair(dict(params))
        except KeyError:
            return params
        if not isinstance(repaired, Mapping):
            raise TypeError(f"repair must return a dict of parameters, but returned {brief(repaired)}.")
        return {name: plain(repaired.get(name, value)) for name, value in params.items()}

    def check_names(self, params: Params) -> None:
        """Raise if a rule reads a parameter that a whole design lacks."""
        formulas = (("known", formula) for formula in (self.known or {}).values())
        for name, rule in (("allowed", self.allowed), ("repair", self.repair), *formulas):
            try:
                if rule is not None:
                    rule(dict(params))
            except KeyError as error:
                raise ValueError(
                    f"{name}= reads {error}, but the trial's parameters are {list(params)}. Mend the name, "
                    "or use params.get for a parameter that only some trials have."
                ) from error

    def constraints(self, trial: FrozenTrial) -> dict[str, float]:
        """Named by their positions, as Optuna names them. One that was not measured is infinite."""
        if self.constraints_func is None:
            return {}
        given = self.constraints_func(trial)
        if given is not None:
            with suppress(TypeError, ValueError):
                values = np.asarray(given, dtype=float).ravel().tolist()
                return storable({str(k): value for k, value in enumerate(values)})
        raise TypeError(f"constraints_func must return a sequence of numbers, but returned {brief(given)}.")

    def _allows(self, params: Params) -> bool:
        try:
            return self.allowed is None or bool(self.allowed(dict(params)))
        except KeyError:
            return True

    def _repaired_all(self, space: Space, constants: Params, designs: list[Params]) -> list[Params]:
        """A repair cannot move a fixed variable, nor any other off its bounds or its steps."""
        repaired = [self.repaired(constants | design) for design in designs]
        for variable in space.variables:
            rows = [params for params in repaired if variable.name in params]
            if variable.name in space.fixed:
                values = [space.fixed[variable.name]] * len(rows)
            elif isinstance(variable, Number) and variable.step:
                values = variable.decode(variable.encode([params[variable.name] for params in rows]))
            elif isinstance(variable, Number):
                values = [float(min(max(p[variable.name], variable.low), variable.high)) for p in rows]
            else:
                continue
            for params, value in zip(rows, values, strict=True):
                params[variable.name] = value
        return [{name: new[name] for name in old} for old, new in zip(designs, repaired, strict=True)]


def plain(value: Any) -> Any:
    """A storage takes Python's numbers, and not NumPy's."""
    return value.item() if isinstance(value, np.generic) else value


def storable(constraints: Mapping[str, float]) -> dict[str, float]:
    """Optuna refuses NaN. Infinity is violated to Optuna, and missing to the engine."""
    return {name: math.inf if math.isnan(value) else value for name, value in constraints.items()}

"""Individuals as the engine's evaluations, and back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual, default_config

from mfopt import Recommendation
from mfopt._engine import (
    Evaluation,
    Settings,
    Warner,
    checked_cost,
    checked_variances,
    constraint_key,
    final_state,
)
from pymoo_mf._space import ProblemSpace, as_constraints, from_constraints


class Records:
    """Converts for one problem.

    Attributes:
        required: What an evaluation cannot do without, beside `X`.
    """

    def __init__(self, problem: Any, settings: Settings, repair: Any, tolerance: float, warn: Warner) -> None:
        self.problem, self.space = problem, ProblemSpace(problem, repair)
        self._levels, self._robustness = settings.levels, settings.robustness
        self._tolerance, self._warn = tolerance, warn
        self._config = default_config()
        self._config["cv_eq"]["eps"] = tolerance
        self.required = {"fidelity"} if len(self._levels) > 1 else set()
        if self._robustness and self._robustness.uncertain:
            self.required.add("uncertain")

    def individual(self, run: Evaluation) -> Individual:
        individual = Individual(config=self._config, X=self.space.to_x(run.params), run=run.key)
        if self._levels.named:
            individual.set("fidelity", self._levels.labels[run.level])
        if self._robustness:
            individual.set("uncertain", dict(run.uncertain))
        if run.state == "pending":
            individual.data = _Watched(individual.data, self.required)
        else:
            individual.F = np.array(run.values or [np.nan] * self.problem.n_obj)
            individual.set_by_dict(**from_constraints(run.constraints, self.problem))
            individual.evaluated.update("FGH")
        return individual

    def finished(self, run: Evaluation, individual: Individual, waited: float = 0.0) -> Evaluation:
        """`run` with what `individual` was evaluated to. Without `seconds`, it took `waited`."""
        f, g, h = self._outputs(individual)
        values, constraints = tuple(f.tolist()), as_constraints(g, h, self._tolerance)
        if final_state(values, constraints) == "done":
            _check_was_read(individual)
            variances = self._variances(individual)
            run = replace(run, state="done", values=values, constraints=constraints, variances=variances)
        else:
            run = replace(run, state="failed")
        # The user may have changed what was asked for.
        return replace(
            run,
            params=self.space.to_params(individual.X),
            level=self._levels.index(individual.get("fidelity")) if self._levels.named else 0,
            uncertain={name: float(individual.get("uncertain")[name]) for name in run.uncertain},
            cost=self._cost(individual, waited),
        )

    def recommended(self, choice: Recommendation) -> Individual:
        """A nominal design with its risks as `F`, and their deviations as `sd`."""
        f, g = np.array(choice.values), np.array(list(choice.constraints.values()))
        return Individual(X=self.space.to_x(choice.params), F=f, G=g, sd=np.array(choice.sds))

    def _outputs(self, individual: Individual) -> list[Any]:
        """`F`, `G` and `H`, also set on the individual as the flat arrays that pymoo needs."""
        sizes = {"F": self.problem.n_obj, "G": self.problem.n_ieq_constr, "H": self.problem.n_eq_constr}
        given = {name: individual.get(name) for name in sizes}
        found = {name: np.ravel(() if part is None else part).astype(float) for name, part in given.items()}
        for name, size in sizes.items():
            if len(found[name]) != size and np.isfinite(found["F"]).all():
                raise ValueError(
                    f"An individual was told with {len(found[name])} values of {name}, but the problem has "
                    f"{size}. Evaluate it with algorithm.evaluator.eval(problem, pop), or set F to NaN if "
                    "it failed."
                )
            individual.set(name, found[name] if len(found[name]) == size else np.full(size, np.nan))
        individual.CV = None  # pymoo caches it.
        return list(individual.get(*sizes))

    def _cost(self, individual: Individual, waited: float) -> float | None:
        reported, seconds = individual.get("run_cost", "seconds")
        try:
            if reported is not None:
                return checked_cost(np.squeeze(reported).tolist(), "out['run_cost']")
        except ValueError as error:  # Raising would lose the runs that are paid for.
            self._warn("cost", f"{error} The level's usual cost is charged instead.")
        if self._levels.costs is not None:
            return None
        return max(waited if seconds is None else float(seconds), 1e-9)

    def _variances(self, individual: Individual) -> dict[str, float]:
        variances: dict[str, float] = {}
        for name, key in (("F_variance", str), ("G_variance", constraint_key)):
            if individual.get(name) is not None:
                given = {
                    key(str(k)): value for k, value in enumerate(np.ravel(individual.get(name)).tolist())
                }
                try:
                    variances |= checked_variances(given, f"out[{name!r}]")
                except ValueError as error:
                    self._warn("variance", f"{error} Such variances are ignored.")
        return variances


class _Watched(dict[str, Any]):
    """An individual's data, which notes whether its level was ever looked at.

    pymoo's own `Evaluator` passes on only `X`, so a problem would fall back on its default level, and
    nothing else in the result would show it.
    """

    def __init__(self, data: dict[str, Any], watched: set[str]) -> None:
        super().__init__(data)
        self.unread = set(watched)

    def __getitem__(self, key: str) -> Any:
        self.unread.discard(key)
        return super().__getitem__(key)

    def __setitem__(self, key: str, value: Any) -> None:
        self.unread.discard(key)
        super().__setitem__(key, value)

    def get(self, key: str, default: Any = None, /) -> Any:
        self.unread.discard(key)
        return super().get(key, default)

    def __reduce__(self) -> tuple[Any, ...]:
        self.unread.clear()  # It may be read in another process.
        return dict, (dict(self),)


def unread(individual: Individual) -> list[str]:
    """What an evaluation of `individual` needed, and nobody has looked at."""
    return sorted(getattr(individual.data, "unread", ()))


def _check_was_read(individual: Individual) -> None:
    for key in unread(individual):
        raise ValueError(
            f"An individual was evaluated without its {key!r}, which a plain Evaluator does not pass on. Use "
            f"algorithm.evaluator.eval(problem, pop), or simulate with pop.get({key!r}) yourself. To keep "
            f"this result, call individual.set({key!r}, ...) with what really ran, and tell it again."
        )

"""Individuals as the engine's evaluations, and back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual, default_config

from mfopt import Recommendation
from mfopt._engine.history import Evaluation, checked_cost, checked_variances, constraint_key, final_state
from mfopt._engine.settings import Settings
from pymoo_mf._space import ProblemSpace, as_constraints, from_constraints


class Records:
    """Converts for one problem. An individual's `run` is its evaluation's key."""

    def __init__(self, problem: Any, space: ProblemSpace, settings: Settings, tolerance: float) -> None:
        self._problem, self._space, self._tolerance = problem, space, tolerance
        self._levels, self._robust = settings.levels, settings.robustness is not None
        self._config = default_config()
        self._config["cv_eq"]["eps"] = tolerance

    def individual(self, run: Evaluation) -> Individual:
        individual = Individual(config=self._config, X=self._space.to_x(run.params), run=run.key)
        if self._levels.named:
            individual.set("fidelity", self._levels.labels[run.level])
        if self._robust:
            individual.set("uncertain", dict(run.uncertain))
        if run.state != "pending":
            individual.F = np.array(run.values or [np.nan] * self._problem.n_obj)
            individual.set_by_dict(**from_constraints(run.constraints, self._problem))
            individual.evaluated.update("FGH")
        return individual

    def finished(self, run: Evaluation, individual: Individual) -> Evaluation:
        """`run` with what `individual` was evaluated to."""
        problem = self._problem
        outputs = [np.ravel(() if part is None else part) for part in individual.get("F", "G", "H")]
        sizes = (problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr)
        cost, seconds = individual.get("run_cost", "seconds")
        if cost is not None:
            cost = checked_cost(np.ravel(cost).item(), "out['run_cost']")
        elif self._levels.costs is None:
            cost = seconds
        run = replace(run, params=self._space.to_params(individual.X), cost=cost)
        if len(outputs[0]) and not np.isfinite(outputs[0]).all():
            return replace(run, state="failed")
        for name, output, size in zip("FGH", outputs, sizes, strict=True):
            if len(output) != size:
                raise ValueError(
                    f"An individual was told with {len(output)} values of {name}, but the problem has {size}. "
                    "Evaluate it with algorithm.evaluator.eval(problem, pop), or set F to NaN if it failed."
                )
        values, constraints = tuple(map(float, outputs[0])), as_constraints(*outputs[1:], self._tolerance)
        if final_state(values, constraints) == "failed":
            return replace(run, state="failed")
        variances = {}
        for name, key in (("F_variance", str), ("G_variance", lambda k: constraint_key(str(k)))):
            if individual.get(name) is not None:
                given = {key(k): value for k, value in enumerate(np.ravel(individual.get(name)).tolist())}
                variances |= checked_variances(given, f"out[{name!r}]")
        return replace(run, state="done", values=values, constraints=constraints, variances=variances)

    def recommended(self, choice: Recommendation) -> Individual:
        """A nominal design with its risks as `F`, and their deviations as `sd`."""
        f, g = np.array(choice.values), np.array(list(choice.constraints.values()))
        return Individual(X=self._space.to_x(choice.params), F=f, G=g, sd=np.array(choice.sds))

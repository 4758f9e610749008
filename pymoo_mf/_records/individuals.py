"""Individuals as the engine's evaluations, and back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual, default_config

from mfopt import Recommendation
from mfopt._engine import Evaluation, Schema, Session, Settings, Warner, reported
from pymoo_mf._records.notes import Watched, note, noted, notes, unread
from pymoo_mf._space.variables import ProblemSpace, as_constraints, from_constraints, output_sizes


class Rules(NamedTuple):
    """The options that only pymoo has, and that say what a design or a result is."""

    repair: Any
    allowed: Callable[[Any], Any] | None
    equality_tolerance: float
    vtype: type | None


class Records:
    """Converts for one problem.

    Attributes:
        required: What an evaluation cannot do without, beside `X`.
    """

    def __init__(self, problem: Any, settings: Settings, rules: Rules, warn: Warner) -> None:
        self.problem, self.space = problem, ProblemSpace(problem, rules.repair, rules.allowed, rules.vtype)
        self._levels, self._robustness = settings.levels, settings.robustness
        self._rules, self._warn, self._sizes = rules, warn, output_sizes(problem)
        self._config = default_config()
        self._config["cv_eq"]["eps"] = rules.equality_tolerance
        self.is_timed = settings.levels.costs is None
        self.required = {"fidelity"} if len(self._levels) > 1 else set()
        if self._robustness and self._robustness.uncertain:
            self.required.add("uncertain")

    def is_label(self, value: Any) -> bool:
        return np.isscalar(value) and self._levels.has(value)

    @property
    def columns(self) -> list[str]:
        """What a table calls the constraints: each `G` and then each `H`, by its number."""
        return list(map(str, range(self.problem.n_constr)))

    def schema(self, session: Session) -> Schema:
        is_computed = session.known_limits.__contains__
        return Schema(self.space.space.variables, (), self.columns, is_computed, self._constraints_of)

    def _constraints_of(self, cells: dict[str, float]) -> dict[str, float]:
        values, split = [cells[name] for name in self.columns], self.problem.n_ieq_constr
        return as_constraints(values[:split], values[split:], self._rules.equality_tolerance)

    def cells_of(self, constraints: dict[str, float]) -> dict[str, float]:
        parts = from_constraints(constraints, self.problem)
        return dict(zip(self.columns, map(float, [*parts["G"], *parts["H"]]), strict=True))

    def individual(self, run: Evaluation) -> Individual:
        individual = Individual(config=self._config, X=self.space.to_x(run.params))
        note(individual, run=run.key)
        if self._levels.named:
            note(individual, fidelity=self._levels.label(run))
        if self._robustness:
            note(individual, uncertain=dict(run.uncertain))
        if run.state == "pending":
            self.watch(individual, self.required, certain=True)
        else:
            individual.F = np.array(run.values or [np.nan] * self.problem.n_obj)
            individual.set_by_dict(**from_constraints(run.constraints, self.problem))
            individual.evaluated.update("FGH")
        return individual

    def watch(self, individual: Individual, keys: Iterable[str], *, certain: bool) -> None:
        individual.data = Watched(individual.data, {key: self._test_of(key) for key in keys}, certain=certain)

    def finished(self, run: Evaluation, individual: Individual, waited: float = 0.0) -> Evaluation:
        """`run` with what `individual` was evaluated to. Without `seconds`, it took `waited`."""
        f, g, h = self._outputs(individual)
        run = run.finished(f.tolist(), as_constraints(g, h, self._rules.equality_tolerance))
        if run.measured:
            self._check_was_read(individual)
            unset = (
                tuple(map(str, range(len(g)))) if notes(individual).get("unset") and np.isinf(g).all() else ()
            )
            run = replace(run, variances=self._variances(individual), unset=unset)
            run = replace(run, gradients=self._gradients(individual), residuals=self._residuals(individual))
        # The user may have changed what was asked for.
        if self._levels.named:
            run = self._levels.placed(run, self._as_run(individual, "fidelity"))
        return replace(
            run,
            params=self.space.to_params(individual.X) if self.space.fits(individual.X) else run.params,
            uncertain=self._inputs(self._as_run(individual, "uncertain")) if run.uncertain else {},
            cost=self._cost(individual, waited),
        )

    def updated(self, run: Evaluation, individual: Individual) -> Evaluation:
        """`run` by today's equality tolerance, and with NaN for any constraint that was added since."""
        same_tolerance = individual.config["cv_eq"]["eps"] == self._rules.equality_tolerance
        individual.config = self._config
        if run.state == "pending":
            return run
        sizes = {name: len(individual.get(name)) for name in self._sizes}
        if sizes == self._sizes and same_tolerance:
            return run
        if sizes["F"] != self._sizes["F"] or any(sizes[name] > self._sizes[name] for name in "GH"):
            raise ValueError(
                f"The problem's outputs have the sizes {self._sizes}, but this study's so far have {sizes}. "
                "Restore them, or start a new study and bring the old results in with add_evaluations."
            )
        for name in "GH":
            individual.set(
                name, np.append(individual.get(name), [np.nan] * (self._sizes[name] - sizes[name]))
            )
        individual.CV = None
        constraints = as_constraints(individual.G, individual.H, self._rules.equality_tolerance)
        return run.finished(run.values, constraints) if run.measured else run

    def recommended(self, choice: Recommendation) -> Individual:
        """A nominal design with its risks as `F`, and their deviations as `sd`.

        `G` has the limits, and then the problem's other inequalities. `H` has each equality's worse side.
        """
        count = len(self._robustness.limits) if self._robustness else 0
        excesses = list(choice.constraints.items())
        others = {name.split(" of ", 1)[1].split(" <= ")[0]: excess for name, excess in excesses[count:]}
        g = [excess for _, excess in excesses[:count]]
        g += [others[str(k)] for k in range(self.problem.n_ieq_constr) if str(k) in others]
        h, tolerance = [], self._rules.equality_tolerance
        for k in range(self.problem.n_eq_constr):
            above, below = (others[f"H{k} {side}"] + tolerance for side in ("above", "below"))
            h.append(above if above >= below else -below)
        arrays = {"F": choice.values, "G": g, "H": h, "sd": choice.sds}
        individual = Individual(config=self._config, X=self.space.to_x(choice.params))
        individual.set_by_dict(**{name: np.array(values) for name, values in arrays.items()})
        return individual

    def _inputs(self, given: Mapping[str, Any]) -> dict[str, Any]:
        assert self._robustness is not None
        return self._robustness.named(self._robustness.coded([given])[0].tolist())

    def _test_of(self, key: str) -> Callable[[Any], bool]:
        return self.is_label if key == "fidelity" else lambda value: isinstance(value, Mapping)

    def _as_run(self, individual: Individual, key: str) -> Any:
        """Through a plain evaluator, as with a `StaticProblem`, an output may say what really ran."""
        if "seconds" not in notes(individual) and self._test_of(key)(individual.get(key)):
            return individual.get(key)
        return noted(individual, key)

    def _check_was_read(self, individual: Individual) -> None:
        for key in unread(individual):
            cause = (
                f"evaluated without its {key!r}, which a plain Evaluator does not pass on. Use "
                f"algorithm.evaluator.eval(problem, pop), or simulate with pop.get({key!r}) yourself."
            )
            if individual.data.certain:
                raise ValueError(
                    f"An individual was {cause} To keep this result, call individual.set({key!r}, ...) with "
                    "what really ran, and tell it again."
                )
            if individual.evaluated:
                self._warn("unread", f"an individual from a checkpoint seems to have been {cause}")

    def _outputs(self, individual: Individual) -> list[Any]:
        """`F`, `G` and `H`, also set on the individual as the flat arrays that pymoo needs."""
        sizes = self._sizes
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
        given, seconds = individual.get("run_cost"), noted(individual, "seconds")
        try:
            if given is not None:
                return reported.cost(np.squeeze(given).tolist(), "out['run_cost']")
        except ValueError as error:  # Raising would lose the runs that are paid for.
            self._warn("cost", f"{error} The level's usual cost is charged instead.")
        if self._levels.costs is not None:
            return None
        return max(waited if seconds is None else float(seconds), 1e-9)

    def _variances(self, individual: Individual) -> dict[str, float]:
        variances: dict[str, float] = {}
        for name in ("F_variance", "G_variance"):
            if individual.get(name) is not None:
                given = np.ravel(individual.get(name)).tolist()
                parts: Any = (
                    (given, {}) if name == "F_variance" else ([], {str(k): x for k, x in enumerate(given)})
                )
                try:
                    variances |= reported.variances(*parts, name=f"out[{name!r}]")
                except ValueError as error:
                    self._warn("variance", f"{error} Such variances are ignored.")
        return variances

    def _gradients(self, individual: Individual) -> dict[str, Any]:
        names, rows = [variable.name for variable in self.space.space.variables], {}
        for output, size in self._sizes.items():
            given = individual.get(f"d{output}")
            if given is not None and np.size(given):
                try:
                    rows[output] = np.asarray(given, dtype=float).reshape(size, len(names))
                except (TypeError, ValueError):
                    self._warn(
                        "gradient shape",
                        f"the gradient out['d{output}'] is ignored, as it must be numbers of shape "
                        f"{size, len(names)}.",
                    )
        limits = {str(k): row for k, row in enumerate(rows.get("G", ()))}
        for k, row in enumerate(rows.get("H", ())):
            limits |= {f"H{k} above": row, f"H{k} below": -row}
        return reported.gradients(
            [dict(zip(names, row, strict=True)) for row in rows.get("F", ())],
            {name: dict(zip(names, row, strict=True)) for name, row in limits.items()},
            name="out['dF']",
        )

    def _residuals(self, individual: Individual) -> dict[str, Any] | None:
        try:
            given = individual.get("residuals")
            return None if given is None else reported.residuals(given, "out['residuals']")
        except (TypeError, ValueError) as error:
            self._warn("residual type", f"{error} Only the value is used.")
            return None

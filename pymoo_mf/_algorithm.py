"""`MFAlgorithm`: populations in, proposals out."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from mfopt import RiskLimit, Strategy
from mfopt._engine.campaign import Campaign, Warner
from mfopt._engine.history import Evaluation
from mfopt._engine.levels import Fidelities, Label, is_positive
from mfopt._engine.recommendation import recommend_front
from mfopt._engine.settings import Settings
from pymoo_mf import _checkpoint
from pymoo_mf._evaluator import FidelityEvaluator, enable_kwargs
from pymoo_mf._output import BudgetOutput, BudgetTermination
from pymoo_mf._records import Records
from pymoo_mf._space import EQUALITY_TOLERANCE, ProblemSpace

_PYMOO_OPTIONS = {
    "termination",
    "output",
    "display",
    "callback",
    "archive",
    "return_least_infeasible",
    "save_history",
    "verbose",
    "evaluator",
}
_ERRORS_FOR_A_BUG = 10  # exceptions in a row, with no success before them


class MFAlgorithm(Algorithm):
    """Bayesian optimisation that chooses each evaluation's fidelity as well as its design.

    The problem's `_evaluate` reads the level from `kwargs["fidelity"]`. It may set `out["run_cost"]`,
    `out["F_variance"]` and `out["G_variance"]`. `result.X` and `result.F` come from top-level evaluations
    only, and `result.pop` holds all. With no arguments, this is a single-level optimiser.

    Args:
        fidelities: Each level's label and the cost of one evaluation, from cheapest to most accurate. A
            list of labels learns the costs from wall time.
        budget: The total cost allowed, in seconds if costs are learned. The run ends when it is spent;
            assign a larger one to go on.
        strategy: A paper's name, such as "korondi2020", or a `mfopt.Strategy`.
        surrogate: A model to use instead of the strategy's, such as SMT's `MFK()`.
        seed: As for any pymoo algorithm.
        batch_size: Designs in a generation.
        repair: A pymoo `Repair`. Only designs that it returns are considered.
        equality_tolerance: How far from 0 a feasible `H` may be.
        target: The level to optimise, when the others form no ladder.
        staged: Each design passes through the levels in order. `kwargs["previous"]` is the individual
            of its last stage, or None.
        noisy: Whether the levels, or those in a mapping, are noisy. None leaves it to the data.
        reference_point: The worst value of interest for each of several objectives.
        risk: The measure, or several, to minimise over `uncertain` and `input_noise`. Each evaluation is
            then one simulation, and `result.X` and `result.F` are nominal designs and their risks.
        uncertain: A frozen `scipy.stats` distribution for each name, or a table of scenarios. The problem
            reads the values to simulate from `kwargs["uncertain"]`.
        input_noise: For real variables, the distribution of an added offset, or its normal deviation: by
            name, by index, or as a list with one for each variable.
        limits: With `risk`, limits on measures of objectives (0, 1, ...) or of `G` ("0", "1", ...).
        lost_after: Seconds after which an individual that was asked for, and not told, no longer holds
            its design and its cost.
        **kwargs: pymoo's own options, such as `callback`.
    """

    def __init__(
        self,
        fidelities: Fidelities | None = None,
        *,
        budget: float | None = None,
        strategy: str | Strategy | None = None,
        surrogate: Any = None,
        seed: int | None = None,
        batch_size: int = 1,
        repair: Any = None,
        equality_tolerance: float = EQUALITY_TOLERANCE,
        target: Label | None = None,
        staged: bool = False,
        noisy: bool | Mapping[Label, bool] | None = None,
        reference_point: Sequence[float] | None = None,
        risk: Any = None,
        uncertain: Any = None,
        input_noise: Any = None,
        limits: Sequence[RiskLimit] = (),
        lost_after: float | None = None,
        **kwargs: Any,
    ) -> None:
        if unknown := sorted(kwargs.keys() - _PYMOO_OPTIONS):
            raise TypeError(f"MFAlgorithm has no option {unknown[0]!r}; see help(MFAlgorithm).")
        if not isinstance(batch_size, Integral) or batch_size < 1:
            raise ValueError(f"batch_size must be a whole number, 1 or more; got {batch_size!r}.")
        if not is_positive(equality_tolerance):
            raise ValueError(f"equality_tolerance must be a positive number; got {equality_tolerance!r}.")
        if repair is not None and (isinstance(repair, type) or not hasattr(repair, "do")):
            raise TypeError(f"repair must be an instance of a pymoo Repair; got {repair!r}.")
        super().__init__(seed=seed, **{"evaluator": FidelityEvaluator(), **kwargs})
        self.batch_size, self.repair, self.equality_tolerance = batch_size, repair, equality_tolerance
        self._options = {
            "fidelities": fidelities,
            "budget": budget,
            "strategy": strategy,
            "surrogate": surrogate,
            "seed": seed,
            "target": target,
            "staged": staged,
            "noisy": noisy,
            "reference_point": reference_point,
            "risk": risk,
            "uncertain": uncertain,
            "input_noise": _by_name(input_noise),
            "limits": limits,
            "lost_after": lost_after,
        }
        self._runs: list[Evaluation] = []  # A run's key is its place here, and in `_individuals`.
        self._individuals: list[Individual] = []
        self._asked: dict[int, float] = {}  # when each pending run was asked for
        self._stuck = False  # whether the engine has found nothing more to buy
        self._warn = Warner()
        self._configure()

    @property
    def budget(self) -> float | None:
        return self._settings.budget

    @budget.setter
    def budget(self, budget: float | None) -> None:
        self._configure(budget=budget)
        self._stuck = False
        if isinstance(self.termination, BudgetTermination):
            self.termination.update(self)

    @property
    def fidelities(self) -> Fidelities | None:
        return self._options["fidelities"]

    @fidelities.setter
    def fidelities(self, fidelities: Fidelities) -> None:
        if self._runs:
            self._settings.levels.check_same(self._settings.parse_levels(fidelities))
        self._configure(fidelities=fidelities)

    def setup(self, problem: Any, **kwargs: Any) -> MFAlgorithm:
        # pymoo copies what `minimize` is given into the algorithm's attributes, where these would be ignored.
        options = {name: kwargs.pop(name) for name in self._options if name in kwargs and name != "seed"}
        seed = kwargs.get("seed", self.seed)
        self._configure(**options, seed=self._settings.seed if seed is None else seed)
        if kwargs.get("termination", self.termination) is None and self.budget is not None:
            kwargs["termination"] = BudgetTermination()
        self.output = self.output or BudgetOutput(self._settings.levels)
        return super().setup(problem, **{"verbose": self.verbose, **kwargs})

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        self._configure()
        settings = self._settings
        settings.check_objectives(problem.n_obj)
        if settings.levels.named and hasattr(problem, "check_levels"):
            problem.check_levels(settings.levels.labels)
        if settings.robustness:
            settings.robustness.perturbed(self._space.space)
            settings.robustness.check_limits(list(map(str, range(problem.n_ieq_constr))))
        if len(settings.levels) > 1 or (settings.robustness and settings.robustness.uncertain):
            enable_kwargs(problem, required=True)
            if not isinstance(self.evaluator, FidelityEvaluator):
                raise TypeError(
                    "A custom evaluator would not pass on each individual's fidelity; leave it out."
                )

    def _configure(self, **changes: Any) -> None:
        """Derive all that follows from the options and the problem."""
        self._settings = Settings.parse(**self._options | changes)
        self._options = self._options | changes
        if self.problem is not None:
            self._space = ProblemSpace(self.problem, self.repair)
            self._records = Records(self.problem, self._space, self._settings, self.equality_tolerance)

    def __getstate__(self) -> dict[str, Any]:
        return _checkpoint.dump(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_checkpoint.load(state))
        self._configure()

    def has_next(self) -> bool:
        return super().has_next() and not self._is_over()

    def next(self) -> None:
        # Whatever is pending here was asked for by a run that was interrupted.
        unfinished = [self._individuals[key] for key in self._asked]
        infills = Population.create(*unfinished) if unfinished else self.infill()
        if len(infills):
            self.evaluator.eval(self.problem, infills, algorithm=self)
            self.advance(infills=infills)

    def infill(self) -> Population:
        if self.problem is not None and self.n_iter is None:
            self._initialize()
        # Skip pymoo's first-generation branch, which would start afresh on each `ask` before a `tell`.
        self.is_initialized = self.problem is not None
        return super().infill()

    def _infill(self) -> Population:
        from mfopt._engine.proposal import propose

        batch = Population.empty()
        while len(batch) < self.batch_size and (run := propose(self._campaign())) is not None:
            individual = self._add(run)
            self._asked[individual.get("run")] = time.time()
            if self._settings.levels.staged:
                individual.set("previous", self._previous(run))
            batch = Population.merge(batch, Population.create(individual))
        self._stuck = not len(batch) and not self._asked
        return batch

    def _advance(self, infills: Any = None, **kwargs: Any) -> None:
        for individual in [infills] if isinstance(infills, Individual) else infills:
            key = individual.get("run")
            if key is None or not 0 <= key < len(self._runs):
                raise ValueError(
                    "This individual did not come from ask(); bring in other runs with add_evaluations."
                )
            if self._runs[key].state != "pending":
                continue
            if individual.get("seconds") is None:
                individual.set("seconds", time.time() - self._asked[key])
            self._runs[key] = self._records.finished(self._runs[key], individual)
            self._individuals[key] = individual
            del self._asked[key]
            if individual.get("error"):
                self._warn(
                    "error",
                    f"an evaluation raised, and counts as failed, as will later ones:\n{individual.get('error')}",
                )
        errors = [
            one.get("error")
            for one, run in zip(self._individuals, self._runs, strict=True)
            if run.state != "pending"
        ]
        if len(errors) >= _ERRORS_FOR_A_BUG and all(errors):
            raise RuntimeError(f"All {len(errors)} evaluations so far have raised. The last:\n{errors[-1]}")

    def _set_optimum(self, *, quick: bool = True) -> None:
        from pymoo.util.optimum import filter_optimum

        finished = [
            (run, one)
            for run, one in zip(self._runs, self._individuals, strict=True)
            if run.state != "pending"
        ]
        self.pop = Population.create(*(one for _, one in finished))
        answers = [
            one for run, one in finished if run.state == "done" and run.level == self._settings.levels.top
        ]
        if not answers:
            # pymoo's terminations need an optimum; an infeasible one is never returned.
            nothing = Individual(
                X=finished[0][1].X if finished else None, F=np.full(self.problem.n_obj, np.inf)
            )
            self.opt = Population.create(nothing.set("CV", np.array([np.finfo(float).max])))
        elif self._settings.robustness:
            self.opt = Population.create(
                *map(self._records.recommended, recommend_front(self._campaign(), quick=quick))
            )
        else:
            self.opt = filter_optimum(Population.create(*answers), least_infeasible=True)

    def result(self) -> Result:
        self.start_time = self.start_time or time.time()
        self._set_optimum(quick=False)
        if not np.isfinite(self.opt.get("F")).all():
            self.opt = None
        result = super().result()
        result.algorithm = self
        return result

    def _campaign(self) -> Campaign:
        lost_after = self._settings.lost_after or np.inf
        lost = {key for key, since in self._asked.items() if time.time() - since > lost_after}
        runs = [run for run in self._runs if run.key not in lost]
        return Campaign(self._settings, self._space.space, runs, (False,) * self.problem.n_obj, self._warn)

    def _is_over(self) -> bool:
        from mfopt._engine.proposal import is_over

        return not self._asked and (self._stuck or is_over(self._campaign()))

    def _add(self, run: Evaluation) -> Individual:
        self._runs.append(replace(run, key=len(self._runs)))
        self._individuals.append(self._records.individual(self._runs[-1]))
        return self._individuals[-1]

    def _previous(self, run: Evaluation) -> Individual | None:
        same = [
            other for other in self._runs if (other.params, other.uncertain) == (run.params, run.uncertain)
        ]
        below = [other for other in same if other.state == "done" and other.level < run.level]
        return self._individuals[max(below, key=lambda other: other.level).key] if below else None


def _by_name(input_noise: Any) -> Any:
    """An array problem's variables may be given by position."""
    if isinstance(input_noise, list | tuple | np.ndarray):
        input_noise = {k: noise for k, noise in enumerate(input_noise) if noise is not None and noise != 0}
    if not isinstance(input_noise, Mapping):
        return input_noise
    return {f"x{key}" if isinstance(key, Integral) else key: noise for key, noise in input_noise.items()}

"""`MFAlgorithm`: pymoo's loop of asking and telling, over the engine."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.result import Result

from mfopt import RiskLimit, Strategy
from mfopt._engine import Fidelities, Label, Options, Warner, public
from pymoo_mf._conventions import checks, symptoms
from pymoo_mf._conventions.configured import Configured
from pymoo_mf._conventions.evaluator import FidelityEvaluator
from pymoo_mf._conventions.optimum import optimum
from pymoo_mf._conventions.output import BudgetOutput
from pymoo_mf._conventions.termination import BudgetTermination, adapted, evaluations_left
from pymoo_mf._records.logbook import Logbook
from pymoo_mf._records.notes import note
from pymoo_mf._space.variables import EQUALITY_TOLERANCE


@public("pymoo_mf")
class MFAlgorithm(Configured):
    """Bayesian optimisation that chooses each evaluation's fidelity as well as its design.

    The problem's `_evaluate` reads the level from `kwargs["fidelity"]`. It may set `out["run_cost"]`,
    `out["F_variance"]` and `out["G_variance"]`; the gradients `out["dF"]`, `out["dG"]` and `out["dH"]`; and
    `out["residuals"]`, with whose sum of squares the first objective rises. `result.X` and `result.F` come
    from top-level evaluations only, and `result.pop` holds all. With no arguments, this is a single-level
    optimiser. With neither a budget nor a termination, it ends after 20 top-level evaluations for each
    variable (at least 40) have brought no progress.

    Args:
        fidelities: Each level's label and the cost of one evaluation, from cheapest to most accurate. A
            list of labels learns the costs from wall time. A cost of None marks a level that is only old
            data.
        budget: The total cost allowed, in seconds if costs are learned. The study ends when it is spent;
            assign a larger one to go on.
        strategy: A paper's name, such as "korondi2020", or a `mfopt.Strategy`.
        surrogate: A model to use instead of the strategy's, such as SMT's `MFK()`.
        seed: As for any pymoo algorithm.
        batch_size: Designs in a generation.
        sampling: Designs to begin with: an array, a `Population`, or a `Sampling`, which draws one more
            than there are variables. Individuals that are already evaluated cost nothing.
        x0: A design to begin with, ahead of those of `sampling`.
        allowed: Takes a design `x` and says whether it may be simulated. It must be quick.
        repair: A pymoo `Repair`. Only designs that it returns are considered.
        equality_tolerance: How far from 0 a feasible `H` may be.
        target: The level to optimise, when the others form no ladder.
        staged: Each design passes through the levels in order. `kwargs["previous"]` is the individual
            of its last stage, or None.
        noisy: Whether the levels, or those in a mapping, are noisy. None leaves it to the data.
        reference_point: The worst value of interest for each of several objectives.
        risk: The measure, or several, to minimise over `uncertain` and `input_noise`. Each evaluation is
            then one simulation, and `result.X` and `result.F` are nominal designs and their risks.
        uncertain: A frozen `scipy.stats` distribution for each name, a table of scenarios, or `Cases`. The
            problem reads the values to simulate from `kwargs["uncertain"]`.
        input_noise: For real variables, the distribution of an added offset, or its normal deviation: by
            name, by index, or as a list with one for each variable.
        limits: With `risk`, limits on measures of objectives (0, 1, ...) or of `G` ("0", "1", ...).
        lost_after: Seconds after which an individual that was asked for, and not told, no longer holds
            its design and its cost.
        known: Formulas for objectives (0, 1, ...) and for `G` ("0", "1", ...), which are called like
            `allowed`. They are computed and never modelled, and no design that they rule out is paid for.
        candidates: The only designs that may be run: a data frame with a column for each variable, or an
            array.
        tolerance: The study stops once `Recommendation.expected_gain` is below this.
        **kwargs: pymoo's own options, such as `callback`.

    Example:
        >>> from pymoo.core.problem import ElementwiseProblem
        >>> from pymoo.optimize import minimize
        >>> from pymoo_mf import MFAlgorithm
        >>> class Bowl(ElementwiseProblem):
        ...     def _evaluate(self, x, out, *args, **kwargs):
        ...         error = 0.1 * x[0] if kwargs["fidelity"] == "coarse" else 0.0
        ...         out["F"] = (x[0] - 0.3) ** 2 + error
        >>> algorithm = MFAlgorithm({"coarse": 1, "fine": 10}, budget=70)
        >>> result = minimize(Bowl(n_var=1, xl=0, xu=1), algorithm, seed=0)
        >>> print(result.X.round(1))
        [0.3]
    """

    archive: Any
    is_initialized: bool
    start_time: float | None
    _given_termination: Any  # The user's own object, of which `termination` may be an adapted copy.
    _opt: Population | None
    _searched: bool  # Whether `_opt` is the result's.
    _idle = False  # Whether the last `tell` was empty.
    _is_reporting = False  # Whether the callback, the output or the termination is being called.

    def __init__(
        self,
        fidelities: Fidelities | None = None,
        *,
        budget: float | None = None,
        strategy: str | Strategy | None = None,
        surrogate: Any = None,
        seed: int | None = None,
        batch_size: int = 1,
        sampling: Any = None,
        x0: Any = None,
        allowed: Callable[[Any], Any] | None = None,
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
        known: Mapping[int | str, Callable[[Any], float]] | None = None,
        candidates: Any = None,
        tolerance: float | None = None,
        **kwargs: Any,
    ) -> None:
        checks.check_hooks()
        checks.check_pymoo_options(kwargs, _OWN_OPTIONS)
        super().__init__(seed=seed, **{"evaluator": FidelityEvaluator(), **kwargs})
        self.batch_size, self.repair, self.equality_tolerance = batch_size, repair, equality_tolerance
        self.sampling, self.x0, self.allowed = sampling, x0, allowed
        self._guesses = self._given_termination = None
        self._logbook, self._warn, self._stuck = Logbook(), Warner(), False
        self._options = Options.among(locals())
        self._configure()

    @property
    def budget(self) -> float | None:
        return self._settings.budget

    @budget.setter
    def budget(self, budget: float | None) -> None:
        self._configure(budget=budget)
        self._reopen()

    @property
    def fidelities(self) -> Fidelities | None:
        return self._options["fidelities"]

    @fidelities.setter
    def fidelities(self, fidelities: Fidelities) -> None:
        self._configure(fidelities=fidelities)

    @property
    def pending(self) -> Population:
        """The individuals that were asked for, and are neither told nor lost."""
        self._follow_changes()
        logbook, lost = self._logbook, self._logbook.lost(self._settings.lost_after)
        return Population.create(*(logbook.individuals[key] for key in logbook.asked if key not in lost))

    @property
    def opt(self) -> Population | None:
        # On demand, as under `risk` it takes a fit of the model.
        self._follow_changes()
        if self._opt is None and self.problem is not None and self._logbook.finished():
            self._opt = optimum(self._session(), self._logbook, self._records, quick=True)
        return self._opt

    @opt.setter
    def opt(self, opt: Population | None) -> None:
        self._opt, self._searched = opt, False

    @property
    def pop(self) -> Any:
        """Every finished evaluation, of any level."""
        pop = vars(self)["pop"]
        if self._is_reporting and self._settings.levels.top:
            self._warn(
                "pop",
                "a callback reads algorithm.pop, which holds cheap evaluations too, and their F is no "
                "result. Read algorithm.opt for the best, or select by pop.get('fidelity').",
            )
        return pop

    @pop.setter
    def pop(self, pop: Any) -> None:
        self.__dict__["pop"] = pop

    def setup(self, problem: Any, **kwargs: Any) -> MFAlgorithm:
        checks.check_unwrapped(self)
        # pymoo copies what `minimize` is given into the algorithm's attributes, where these would be ignored.
        checks.check_keywords(kwargs, _OWN_OPTIONS, self._warn)
        options = {name: kwargs.pop(name) for name in Options.among(kwargs) if name != "seed"}
        seed = kwargs.get("seed", self.seed)
        self._configure(**options, seed=self._settings.seed if seed is None else seed)
        if kwargs.get("termination", self.termination) is None:
            kwargs["termination"] = BudgetTermination()
        if kwargs.keys() & {"sampling", "x0"}:
            self._guesses = None
        self.output = self.output or BudgetOutput(self._settings.levels)
        return super().setup(problem, **{"verbose": self.verbose, **kwargs})

    def has_next(self) -> bool:
        self._follow_changes()
        return super().has_next() and not self._is_over()

    def next(self) -> None:
        # Whatever is pending here was asked for by a run that was interrupted.
        self._follow_changes()
        self._logbook.drop_unwanted(self._logbook.asked, self._records)
        infills = self.pending if len(self.pending) else self.infill()
        if len(infills):
            self.evaluator.eval(self.problem, infills, algorithm=self)
            self._advance(infills)

    def infill(self) -> Population:
        if self.problem is None:
            raise RuntimeError("Call algorithm.setup(problem) before asking.")
        checks.check_attributes(vars(self), self._warn)
        self._follow_changes()
        self._start()
        return super().infill()

    def _start(self) -> None:
        if not self.is_initialized:
            # pymoo's own first generation would start afresh on each `ask` before the first `tell`.
            self._initialize()
            self.is_initialized = True

    def advance(self, infills: Any = None, **kwargs: Any) -> Population | Result:
        """Record evaluated individuals, in any order. Returns the optimum, or the result at the end."""
        self._advance(infills if isinstance(infills, np.ndarray | list | tuple) else [infills])
        return self.opt if self.has_next() else self.result()

    def result(self) -> Result:
        self._follow_changes()
        self.start_time = self.start_time or time.time()
        if not self._searched:
            self._set_optimum()
            self._opt = optimum(self._session(), self._logbook, self._records, quick=False)
            self._searched = True
        is_reporting, self._is_reporting = self._is_reporting, False
        result, self._is_reporting = super().result(), is_reporting
        result.algorithm = self
        return result

    def _infill(self) -> Population:
        logbook = self._logbook
        batch: list[Any] = []
        # A loop that has told nothing waits in vain for what was asked for before the checkpoint.
        abandoned = logbook.inherited.copy() if self._idle and self._settings.lost_after is None else set()
        logbook.drop_unwanted(abandoned, self._records)
        session = self._session()
        for run in session.ask(self.batch_size, first_key=len(logbook.runs), left=evaluations_left(self)):
            batch.append(logbook.add(run, self._records))
            if self._settings.levels.staged:
                stage = session.previous(run)
                note(batch[-1], previous=stage and logbook.individuals[stage.key])
        if not batch:
            batch = [one for one in self.pending if logbook.run_of(one).key in abandoned][: self.batch_size]
            logbook.inherited -= {logbook.run_of(one).key for one in batch}
        self._stuck = not len(self.pending)
        return Population.create(*batch)

    def _advance(self, infills: Any = None, **kwargs: Any) -> None:
        """A generation. Unlike pymoo's `advance`, it keeps cheap evaluations out of the archive."""
        self._follow_changes()
        logbook = self._logbook
        try:
            told = [individual for individual in infills if logbook.finish(individual, self._records)]
        finally:
            self._set_optimum()
        self._idle = not told and not len(infills)
        symptoms.check_progress(told, logbook, self._warn)
        symptoms.check_outputs(logbook, self._settings.levels.top, self._warn)
        if told:
            self._count(told)

    def _count(self, told: list[Any]) -> None:
        """End a generation, in which these individuals were told."""
        logbook, self.off = self._logbook, Population.create(*told)
        # Terminations and the output count on this evaluator, whoever has evaluated.
        paid = sum(run.state != "pending" and not run.imported for run in logbook.runs)
        self.evaluator.n_eval = max(self.evaluator.n_eval, paid)
        if self.archive is not None:
            answers = [
                one for run in self._session().reportable if (one := logbook.individuals[run.key]) in told
            ]
            self.archive = self.archive.add(Population.create(*answers)) if answers else self.archive
        if (own := adapted(self.termination)) is not self.termination:
            self._given_termination, self.termination = self.termination, own
        self.termination.force_termination |= getattr(self._given_termination, "force_termination", False)
        try:
            self._is_reporting = True
            self._post_advance()
        finally:
            self._is_reporting = False
        if not self.has_next():
            symptoms.check_end(self, logbook, self._warn)
            self.finalize()

    def _is_over(self) -> bool:
        return not len(self.pending) and (self._stuck or self._session().status.is_final)


_OWN_OPTIONS = inspect.signature(MFAlgorithm).parameters.keys() - {"kwargs"}

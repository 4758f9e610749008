"""The state of an `MFAlgorithm`: its options, its problem and its history, as the engine needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population

from mfopt._engine import Options, Params, Session, Settings, Warner
from pymoo_mf._conventions import checkpoint, checks
from pymoo_mf._conventions.guesses import read_guesses
from pymoo_mf._conventions.output import BudgetOutput
from pymoo_mf._conventions.runners import make_runners_picklable
from pymoo_mf._conventions.termination import BudgetTermination
from pymoo_mf._records.individuals import Records, Rules
from pymoo_mf._records.logbook import Logbook
from pymoo_mf._space.variables import noise_by_name, output_sizes, type_drawn_by, variables_of


class Configured(Algorithm):
    """Follows the user's changes, and survives a checkpoint. `MFAlgorithm` adds pymoo's loop."""

    output: Any
    termination: Any
    batch_size: int
    sampling: Any
    x0: Any
    allowed: Callable[[Any], Any] | None
    repair: Any
    equality_tolerance: float
    _options: dict[str, Any]  # These are as the user gave them.
    _settings: Settings
    _records: Records
    _logbook: Logbook
    _warn: Warner
    _guesses: list[Params] | None  # None until `sampling` and `x0` are read.
    _stuck: bool  # Whether the engine has found nothing more to buy.
    _accepted: tuple[Any, ...] | None = None  # The task that was last set up.

    def __getstate__(self) -> dict[str, Any]:
        return checkpoint.dump(self.__dict__) | {"_accepted": self._accepted == self._task()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(checkpoint.load(state))
        self._configure()
        self._accepted = self._task() if self._accepted else None
        if self.output is None and self.problem is not None:
            self.output = BudgetOutput(self._settings.levels)
        if getattr(self.display, "output", True) is None:
            self.display.output = self.output

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        self._configure()
        checks.check_problem(self._records, self._settings, self.evaluator)
        self._checked.check_outputs(problem.n_obj, self._records.columns[: problem.n_ieq_constr])
        checks.check_permutations(self._records, self.sampling, self._warn)
        if self._guesses is None:
            self._guesses, earlier = read_guesses(
                self.x0, self.sampling, self._records, self._settings, self._warn
            )
            for run in earlier:
                if all(replace(run, key=known.key) != known for known in self._logbook.runs):
                    self._logbook.add(run, self._records)
        self._accepted = self._task()
        if self._logbook.runs:
            self._set_optimum()
            self._reopen()

    def _follow_changes(self) -> None:
        """The user may assign a problem, its bounds or a rule at any time, as after loading a checkpoint."""
        if self.problem is not None and self._accepted != self._task():
            self._setup(self.problem)

    def _task(self) -> tuple[Any, ...] | None:
        """All that the user can change in place. It is compared, and never read."""
        if self.problem is None:
            return None
        return self.problem, variables_of(self.problem), output_sizes(self.problem), self._rules()

    def _reopen(self) -> None:
        self._stuck = False
        if isinstance(self.termination, BudgetTermination):
            self.termination.update(self)

    def _set_optimum(self) -> None:
        self.pop, self.opt = Population.create(*self._logbook.finished()), None

    def _configure(self, **changes: Any) -> None:
        """Derive all that follows from the options and the problem."""
        checks.check_options(self.batch_size, self._rules())
        given = self._options | changes
        given["input_noise"] = noise_by_name(given["input_noise"])
        options = Options(**given)
        settings = options.settings
        if changes and self._logbook.runs:
            self._settings.levels.check_same(settings.levels)
        if self.problem is not None:
            records = Records(self.problem, settings, self._rules(), self._warn)
            self._logbook.adopt(records)
            self._records = records
            make_runners_picklable(self.problem)
        self._options, self._settings, self._checked = given, settings, options

    def _rules(self) -> Rules:
        return Rules(self.repair, self.allowed, self.equality_tolerance, type_drawn_by(self.sampling))

    def _session(self) -> Session:
        runs, own, settings = self._logbook.runs, self._records.space, self._settings
        space = own.space.with_history([run.params for run in runs], settings.toleranced)
        # Under risk an evaluation is no answer anyway, and its tolerances may have moved its design.
        imported = [run.params for run in runs if run.imported and settings.direct]
        return Session.of(
            self._checked,
            settings,
            own.refusing_unrepaired(space, imported),
            runs,
            maximize=[False] * self._records.problem.n_obj,
            warn=self._warn,
            lost=self._logbook.lost(settings.lost_after),
            guesses=self._guesses or (),
            as_given=own.to_x,
        )

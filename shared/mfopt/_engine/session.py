"""`Session`: every decision about a study that is not a host's convention."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any

from mfopt._engine import recommending, verifying
from mfopt._engine.ending import Status, patience_used
from mfopt._engine.options import Optimisation, Options
from mfopt._history.budget import Spending
from mfopt._history.evaluation import Evaluation
from mfopt._history.formulas import Formula, with_formulas
from mfopt._history.levels import Label
from mfopt._history.reading import read_together
from mfopt._history.settings import Settings
from mfopt._history.tables import importing, rounds
from mfopt._history.tables.layout import Schema
from mfopt._space.space import Params, Space
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner
from mfopt._util.extras import require
from mfopt._util.limits import check_size

if TYPE_CHECKING:
    from mfopt._engine.stopping import StoppingRule

# After so many cheap evaluations, a loop's last goes to the top level. A shorter loop is taken to be followed
# by another. If no end is in sight, it may come at any time, and the second number holds.
_CHEAP_BEFORE_LAST, _CHEAP_WITH_NO_END = 7, 12
_STRANDED = 12  # So many first stages of enqueued designs in a row suggest that no others will come.


@dataclass(frozen=True)
class Session(Optimisation):
    """It keeps no state: a host makes one from its records whenever it has a question.

    The modules that need SciPy are imported by the methods that use them, as that takes seconds.

    Attributes:
        learns_space: Whether the host knows the variables only from the evaluations that asked for them.
        lost: The evaluations that were given up. Their results may still come in a sheet.
        options: As the user gave them.
    """

    learns_space: bool = field(default=False, kw_only=True)
    lost: Sequence[Evaluation] = field(default=(), kw_only=True)
    options: Options | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls,
        options: Options,
        settings: Settings,
        space: Space,
        evaluations: Sequence[Evaluation],
        *,
        maximize: Sequence[bool],
        warn: Warner,
        lost: Collection[int] = (),
        guesses: Sequence[Params] = (),
        learns_space: bool = False,
        as_given: Callable[[Params], Any] = dict,
    ) -> Session:
        """From what a host has translated.

        Args:
            lost: The keys of the evaluations that will give no result.
            as_given: Turns a design into what the functions in `known=` take.
        """
        known, evaluations = with_formulas(
            options.known or {},
            lambda design: as_given(space.constants | design),
            evaluations,
            settings.levels.top,
            warn,
        )
        if settings.candidates is not None and space.variables:
            space = replace(space, candidates=settings.candidates)
            settings.candidates.check_fit(space.variables, warn)
        return cls(
            settings,
            space,
            read_together(evaluations, lost, warn, staged=settings.levels.staged),
            tuple(maximize),
            warn,
            strategy=options.full_strategy,
            guesses=guesses,
            known=known,
            lost=[run for run in evaluations if run.key in lost],
            options=options,
            learns_space=learns_space,
        )

    @staticmethod
    def get_ready() -> None:
        """Import the search and its model now, as those seconds must not count against a host's timeout."""
        import mfopt._engine.proposing
        import mfopt._surrogates.kriging.mfk  # noqa: F401

    recommend = recommending.recommend
    recommend_front = recommending.recommend_front
    assess = recommending.assess
    sensitivity = recommending.sensitivity
    verify = verifying.verify

    def ask(self, n: int = 1, *, first_key: int = -1, left: float = math.inf) -> list[Evaluation]:
        """Up to `n` evaluations, with keys from `first_key` on. Each knows of those before it.

        A surrogate is trained only when its data have grown, so a batch shares one training. The `params`
        are empty while the host does not know the variables.

        Args:
            left: How many more evaluations the host will ask for, these included, if it knows.
        """
        session, batch = self, list[Evaluation]()
        while len(batch) < n and (run := session._next(left - len(batch))) is not None:
            batch.append(replace(run, key=first_key + len(batch)))
            if len(batch) < n:
                session = replace(self, evaluations=[*self.evaluations, *batch])
        return batch

    def ask_with(
        self, params: Params, label: Label | None, uncertain: Mapping[str, float], left: float = math.inf
    ) -> Evaluation | None:
        """The next evaluation, within what the user has chosen: some parameters, the level, some inputs.

        A design of the user's runs at the top level, or from the first stage.
        """
        from mfopt._engine.proposing import propose_at

        levels = self.settings.levels
        session = (
            replace(self, space=replace(self.space, fixed=self.space.fixed | params)) if params else self
        )
        if label is not None:
            run = propose_at(session, levels.index(label), label)
        elif params:
            run = propose_at(session, levels.top)
            run = replace(run, level=0) if run and levels.staged else run
            if sum(other.level == 0 < other.goal for other in self.evaluations[-_STRANDED:]) == _STRANDED:
                self.warn(
                    "stranded",
                    "each enqueued trial starts a new design at the first stage, and none has had a turn to "
                    "go on. Run trials with nothing enqueued, and they take these designs to the top level.",
                )
        else:
            run = self._next(left)
        if run is None:
            return None
        inputs = run.uncertain and run.uncertain | dict(uncertain)
        return replace(run, params=run.params | params, uncertain=inputs)

    @cached_property
    def status(self) -> Status:
        """Evaluations under way count as paid for, but may still call for more."""
        from mfopt._engine.converging import is_converged
        from mfopt._engine.proposing import is_exhausted

        if self.ledger.finished:
            return Status.SPENT
        if self._knows_space and not self.stages_under_way and is_exhausted(self):
            return Status.EXHAUSTED
        if is_converged(self):
            return Status.CONVERGED
        return Status.STALLED if self.settings.budget is None and self.progress >= 1 else Status.RUNNING

    def spending(self) -> Spending:
        """A tolerance that is met or a list that has ended finishes a study, as a spent budget does."""
        return replace(self.ledger.spending(), finished=self.status.is_final)

    @property
    def progress(self) -> float:
        """The share of the budget that is spent; without one, that of the patience with a stall."""
        budget = self.settings.budget
        return patience_used(self) if budget is None else self.ledger.spent / budget

    @property
    def is_idle(self) -> bool:
        """Whether no evaluation is under way."""
        return all(run.state != "pending" for run in self.evaluations)

    @property
    def reportable(self) -> list[Evaluation]:
        """Those whose values the host may report as the best. Under `risk=` no single evaluation is that."""
        return [run for run in self.answers if self.settings.gives_answers(run.level)]

    @property
    def known_limits(self) -> dict[str, Formula]:
        """The formulas of constraints, by the constraints' own names."""
        return {name.partition(":")[2]: formula for name, formula in self.known.items() if ":" in name}

    def sheet(self, runs: Sequence[Evaluation], schema: Schema, constraints: Sequence[str] = ()) -> Any:
        """A data frame of evaluations that have been asked for. Without any, the user is told why."""
        if not runs:
            waiting = "the evaluations under way must be told first"
            self.warn(
                "empty round",
                f"the round is empty, as {self.status.value if self.status.is_final else waiting}.",
            )
        return require("pandas").DataFrame(rounds.sheet_columns(self, runs, schema, constraints))

    def read_table(self, table: Any, schema: Schema, **arguments: Any) -> tuple[list[Evaluation], Any]:
        """`importing.read_table`, with the `arguments` of `add_evaluations`."""
        runs, label = importing.read_table(self, table, schema, **arguments)
        return self._with_known(runs), label

    def read_round(self, table: Any, schema: Schema) -> list[Evaluation]:
        """A sheet's results that are new or corrected. One of the user's own has the key -1."""
        known = {run.key: run for run in (*self.evaluations, *self.lost)}
        return self._with_known(rounds.read_round(self, known, table, schema))

    @staticmethod
    def check_round(n: Any, constraints: Sequence[str] = ()) -> None:
        """Raise unless a round of `n` can be written, with columns for these further `constraints`."""
        if not isinstance(n, Integral) or isinstance(n, bool) or n < 1:
            raise ValueError(f"n must be a whole number of runs, 1 or more; got {brief(n)}.")
        if isinstance(constraints, str):
            raise ValueError(
                f"constraints must list names, as in [{constraints!r}]; got {brief(constraints)}."
            )
        check_size("batch_size", int(n))
        require("pandas")

    def stopping_rule(self, run: Evaluation, *, proposed: bool) -> StoppingRule:
        """What judges a running evaluation's curve."""
        from mfopt._engine.stopping import StoppingRule

        return StoppingRule(self, run, proposed=proposed)

    def _with_known(self, runs: Sequence[Evaluation]) -> list[Evaluation]:
        """Evaluations from elsewhere, with the known constraints that they lack."""
        return with_formulas(self.known_limits, dict, runs, -1, self.warn)[1]

    def _next(self, left: float) -> Evaluation | None:
        from mfopt._engine.opening import opening_run
        from mfopt._engine.proposing import promoted, propose, propose_at

        if self.settings.tolerance and self.status is Status.CONVERGED:
            return None
        # Without variables, designs cannot be told apart, and so neither can what their stages will cost.
        stages = 0 if self.space.variables else len(self.stages_under_way)
        if stages and not self.ledger.affords(self.ledger.costs.sum() * (stages + 1)):
            return None
        levels, run = self.settings.levels, propose(self)
        if run and run.params and run.goal < levels.top and self._owes_an_answer(left):
            run = (promoted(self) if levels.staged else propose_at(self, levels.top)) or run
        return opening_run(self) if run is None and not (self._knows_space or self.ledger.finished) else run

    def _owes_an_answer(self, left: float) -> bool:
        """A study must not end with its opening runs as the only answers."""
        levels, runs = self.settings.levels, self.evaluations
        tops = [row for row, run in enumerate(runs) if max(run.level, run.goal) == levels.top]
        if any(runs[row].role or row - before > _CHEAP_BEFORE_LAST for before, row in pairwise(tops)):
            return False
        cheap = len(runs) - 1 - max(tops, default=-1)
        if left == math.inf and self.settings.budget is None:
            return cheap >= _CHEAP_WITH_NO_END
        return left <= (levels.top if levels.staged else 1) and cheap >= _CHEAP_BEFORE_LAST

    @property
    def _knows_space(self) -> bool:
        """Evaluations that failed may have shown only a fragment of it, which would be exhausted too soon."""
        return not self.learns_space or any(run.state != "failed" for run in self.evaluations)

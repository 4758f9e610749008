"""Warnings of trials that Optuna's `best_trial` may return, although they are no answers.

Optuna lets nobody change a finished trial. One that was added unmarked, or that the script has since
outdated, cannot be kept out of `best_trial`, so the user is told.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Evaluation, Session
from optuna_mf._records.keys import corrected, label_of

_SETTLED = 4  # The space has changed for good when so many trials in a row have asked for the same.
_HOW_TO_ADD = (
    " Earlier results are kept out of best_trial if add_evaluations adds them, from a table with the columns "
    "fidelity and constraint_<name>."
)


def audit(session: Session, trials: Sequence[FrozenTrial]) -> None:
    complete = [trial for trial in corrected(trials) if trial.state == TrialState.COMPLETE and trial.params]
    runs = {run.key: run for run in session.evaluations}
    added = [trial for trial in complete if trial.number not in runs or runs[trial.number].imported]
    _check_levels(session, added, runs)
    top = session.settings.levels.top
    own = [t for t in complete if (run := runs.get(t.number)) and not run.imported and run.level == top]
    for trial in _false_bests(session, added + own):
        if found := _cause(session, trial, runs.get(trial.number), complete):
            advice = _HOW_TO_ADD if trial.number not in runs or runs[trial.number].imported else ""
            session.warn(
                f"best {found[0]}",
                f"Optuna's best_trial may be trial {trial.number}, although it {found[1]}. Take the answer "
                f"from optuna_mf.recommend.{advice}",
            )


def _check_levels(session: Session, added: list[FrozenTrial], runs: dict[int, Evaluation]) -> None:
    levels, labelled = session.settings.levels, [trial for trial in added if label_of(trial) is not None]
    labels = {repr(label_of(trial)) for trial in labelled if trial.number not in runs}
    if labels:
        known = f"the levels are {list(levels.labels)}" if levels.named else "this study has no levels"
        session.warn(
            "unknown level",
            f"the trials added at the fidelity {', '.join(sorted(labels))} are left out, as {known}. Give "
            "the sampler that level too, or import them with add_evaluations under one that it has.",
        )
    kept = [trial for trial in labelled if trial.number in runs]
    if not levels.named and len(labels := {repr(label_of(trial)) for trial in kept}) > 1:
        session.warn(
            "unnamed levels",
            f"trials were added at the fidelities {', '.join(sorted(labels))}, but this study has no levels, "
            "so all count as top-level results. Give the sampler fidelities=.",
        )


def _false_bests(session: Session, complete: list[FrozenTrial]) -> list[FrozenTrial]:
    """The trials that are feasible to Optuna and no answers, and that no feasible answer is as good as."""
    answers = {run.key for run in session.reportable}
    suspects = [trial for trial in complete if trial.number not in answers and _is_feasible(trial)]
    if not suspects:
        return []
    signs = session.signs
    rivals = [trial.values for trial in complete if trial.number in answers and _is_feasible(trial)]
    values = signs * np.reshape(rivals, (-1, len(signs)))
    return [trial for trial in suspects if not (values <= signs * trial.values).all(axis=1).any()]


def _is_feasible(trial: FrozenTrial) -> bool:
    return max(trial.constraints.values(), default=0) <= 0


def _cause(
    session: Session,
    trial: FrozenTrial,
    run: Evaluation | None,
    complete: list[FrozenTrial],
) -> tuple[str, str] | None:
    """The kind of the warning, and why the trial is no answer."""
    if run is None or run.level < session.settings.levels.top:
        return "level", f"ran at the fidelity {label_of(trial)!r}"
    if not session.settings.direct:
        return "risk", "is one scenario, and not a risk"
    if run.state != "done":
        names = {
            name for other in session.evaluations if other.level == run.level for name in other.constraints
        }
        missing = sorted(names - run.constraints.keys())
        return "partial", f"lacks {f'the constraint {missing[0]!r}' if missing else 'a finite result'}"
    latest = [other.distributions for other in complete[-_SETTLED:]]
    if run.imported or latest.count(latest[-1]) == _SETTLED:
        return "space", "lies outside today's search space"
    return None

"""What mfopt keeps in a study: the keys, and the form of their values.

The study has the system attributes whose keys begin with `STUDY`, and each trial has those of the others
that apply. Format 2 added the study's identity and its risk, and keeps a long warm start in pieces. Format 3
added residuals, gradients, levels without a cost, labels among the uncertain inputs, and corrections.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, TypedDict

from optuna.trial import FrozenTrial, create_trial

from mfopt._engine import Label

FORMAT = 3

STUDY = "mfopt:study"  # The format, levels, budget, seed and risk, and which rules were given.
STUDY_ID = "mfopt:study id"  # Plans are signed with it. `copy_study` keeps it, and `add_trials` does not.
STUDY_UNSIGNED = "mfopt:study unsigned"  # Set if the study began in format 1, whose plans have no signature.
STUDY_CHECKS = "mfopt:study checks"  # How many trial numbers `verify` has taken.

WORKER = "mfopt:worker"  # A `Worker`.
PLAN = "mfopt:plan"  # A `Plan`.
MEMO = "mfopt:memo"  # With a number after it, a piece of a warm start that is too long for the plan.
PULSE = "mfopt:pulse"  # When the trial's worker last showed that it is alive.
COST = "mfopt:cost"  # Reported by the objective.
VARIANCES = "mfopt:variances"  # Reported by the objective.
RESIDUALS = "mfopt:residuals"  # Reported by the objective, and packed by the engine.
GRADIENTS = "mfopt:gradients"  # Reported by the objective: in how many pieces, each with a number after this.
SECONDS = "mfopt:seconds"  # Written when a trial is timed, or ends early while its worker lives.
STOPPED = "mfopt:stopped"  # Set if `MFPruner` stopped the trial.
MAXIMIZE = "mfopt:maximize"  # The study's directions, for a `risk_objective` that gets the trial without it.
ORDER = "mfopt:order"  # The names in the order of their suggestions, if the storage loses it, as gRPC does.
IMPORTED = "mfopt:imported"  # The uncertain inputs of a trial from `add_evaluations`.
SHEET = "mfopt:sheet"  # Set if `ask_table` asked for the trial, which then has all its parameters.
OWN = "mfopt:own"  # The level to which a sheet's design goes on, if nobody had asked for it. It is paid for.
CORRECTS = "mfopt:corrects"  # The number of the trial for which this one stands, as a sheet has corrected it.
BOUNDS = "mfopt:bounds"  # The bounds that were widened to let `add_evaluations` add the trial.

# A violated constraint keeps a trial out of `best_trial`, `best_trials` and the log line.
NOT_AN_ANSWER = "mfopt:not an answer"

FIDELITY, UNCERTAIN = "fidelity", "uncertain"  # These are user attributes.


class Worker(TypedDict):
    """Who took a trial. It is written before the trial is planned."""

    trial: int
    round: int  # How many plans the trial has had before.
    ticket: int | None  # Its place among the workers that wait to plan.
    time: float
    host: str
    pid: int
    born: str | None  # This tells the process from a later one with the same pid.
    thread: int
    optimizing: bool  # Only then does a trial die with its process: `ask` may be told by another.


class _SinceFormat2(TypedDict, total=False):
    study: str  # The study's `STUDY_ID`.
    guess: bool  # Whether the user enqueued the design, and left its level open.
    error: str  # Why an enqueued design cannot be run.
    redundant: bool  # Whether it is a retry of a design that has been run meanwhile.
    memo_pieces: int
    searched: bool  # Whether the search chose the trial, after the start design.
    role: Any  # The engine's `Role`, if the search chose the trial.


class Plan(_SinceFormat2):
    """What a trial is to run. The fields from `params` on are those of the engine's `Evaluation`."""

    trial: int
    round: int
    time: float
    seed: int
    index: int  # How many evaluations came before.
    fidelity: Label | None
    params: dict[str, Any] | None  # None if the trial is to run nothing.
    uncertain: dict[str, float]
    goal: int
    memo: Any


def worker_of(trial: FrozenTrial) -> Worker | None:
    return _own(trial, WORKER)


def plan_of(trial: FrozenTrial) -> Plan | None:
    return _own(trial, PLAN)


def _own(trial: FrozenTrial, key: str) -> Any:
    """A retry, like a trial from `add_trial`, has the attributes of one with another number."""
    record = trial.system_attrs.get(key)
    return record if record and record["trial"] == trial.number else None


def label_of(trial: FrozenTrial) -> Any:
    """A trial's level, or None. The plan decides, as an objective may reuse the attribute."""
    planned = trial.system_attrs.get(PLAN, {}).get("fidelity")
    return trial.user_attrs.get(FIDELITY) if planned is None else planned


def mark(*, breaks_rules: bool = False) -> dict[str, float]:
    """The constraint of a trial that is no answer. Its value tells a reader who lacks the rules why."""
    return {NOT_AN_ANSWER: 2.0 if breaks_rules else 1.0}


_BREAKS_RULES = create_trial(value=0.0, constraints=mark(breaks_rules=True)).system_attrs.items()


def breaks_rules(trial: FrozenTrial) -> bool:
    return trial.system_attrs.items() >= _BREAKS_RULES


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """The user's own."""
    return {name: value for name, value in trial.constraints.items() if name != NOT_AN_ANSWER}


def free_params(trial: FrozenTrial) -> dict[str, Any]:
    """Without those that had only one value, for which Optuna asks no sampler."""
    return {name: value for name, value in trial.params.items() if not trial.distributions[name].single()}


def corrected(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """`trials`, with each one's latest correction in its place and under its number."""
    current = {}
    for trial in trials:
        if (number := trial.system_attrs.get(CORRECTS)) is not None and number in current:
            trial = copy.copy(trial)
            trial.number = number
        current[trial.number] = trial
    return list(current.values())

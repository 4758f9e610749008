"""Storing and reading the study's settings and each trial's plan."""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, create_trial

from mfopt._engine import check_format
from optuna_mf._internals import access
from optuna_mf._records import keys
from optuna_mf._records.keys import FORMAT, Plan, plan_of, worker_of

_LONGEST = 24_000  # MySQL holds 65,535 bytes in an attribute, and JSON inside JSON may double in length.


def read_study(study: Study) -> dict[str, Any] | None:
    stored = access.study_attrs(study).get(keys.STUDY)
    if stored is not None:
        check_format("study", stored["format"], FORMAT)
    return stored


def write_study(study: Study, stored: dict[str, Any]) -> None:
    if None in signatures(study):
        access.set_study_attr(study, keys.STUDY_UNSIGNED, True)
    access.set_study_attr(study, keys.STUDY, stored)


def signatures(study: Study) -> set[str | None]:
    """What the study's own plans are signed with."""
    attrs = access.study_attrs(study)
    found = {attrs[keys.STUDY_ID]} if keys.STUDY_ID in attrs else set()
    unsigned = keys.STUDY_UNSIGNED in attrs or attrs.get(keys.STUDY, {}).get("format") == 1
    return found | {None} if unsigned else found


def set_constraints(study: Study, trial: FrozenTrial, constraints: dict[str, float]) -> None:
    for key, value in create_trial(value=0.0, constraints=constraints).system_attrs.items():
        access.set_system_attr(study, trial, key, value)


def disqualify(study: Study, trial: FrozenTrial) -> None:
    set_constraints(study, trial, keys.mark())


def retire_corrected(study: Study) -> bool:
    """Keep corrected trials out of `best_trial`. Returns whether the storage keeps that."""
    marks, is_kept = create_trial(value=0.0, constraints=keys.mark()).system_attrs, True
    latest: dict[int, FrozenTrial] = {}
    for trial in access.all_trials(study):
        number = trial.system_attrs.get(keys.CORRECTS, trial.number)
        old, latest[number] = latest.get(number), trial
        if old is not None and old.values and keys.NOT_AN_ANSWER not in old.constraints:
            is_kept &= access.amend_finished(study, old, marks)
    return is_kept


def write_plan(study: Study, trial: FrozenTrial, plan: Plan) -> None:
    """Sign and store a plan. Only the worker whose turn it is may, so a study gets one identity."""
    signature = access.study_attrs(study).get(keys.STUDY_ID)
    if signature is None:
        access.set_study_attr(study, keys.STUDY_ID, signature := uuid.uuid4().hex)
    plan = {**plan, "study": signature}
    if len(json.dumps(plan["memo"])) > _LONGEST:
        plan = {**plan, "memo": None, "memo_pieces": _write_pieces(study, trial, keys.MEMO, plan["memo"])}
    access.set_system_attr(study, trial, keys.PLAN, plan)


def memo_of(trial: FrozenTrial, plan: Plan) -> Any:
    return _read_pieces(trial, keys.MEMO, plan.get("memo_pieces")) or plan["memo"]


def write_gradients(study: Study, trial: FrozenTrial, gradients: dict[str, Any]) -> None:
    count = _write_pieces(study, trial, keys.GRADIENTS, gradients_of(trial) | gradients)
    access.set_system_attr(study, trial, keys.GRADIENTS, count)


def gradients_of(trial: FrozenTrial) -> dict[str, Any]:
    return _read_pieces(trial, keys.GRADIENTS, trial.system_attrs.get(keys.GRADIENTS)) or {}


def _write_pieces(study: Study, trial: FrozenTrial, key: str, value: Any) -> int:
    text = json.dumps(value)
    pieces = [text[start : start + _LONGEST] for start in range(0, len(text), _LONGEST)]
    for number, piece in enumerate(pieces):
        access.set_system_attr(study, trial, f"{key} {number}", piece)
    return len(pieces)


def _read_pieces(trial: FrozenTrial, key: str, count: int | None) -> Any:
    if not count:
        return None
    return json.loads("".join(trial.system_attrs[f"{key} {number}"] for number in range(count)))


def withdraw(study: Study, trial: FrozenTrial) -> None:
    """Take back a trial's plan, which frees its design and its cost."""
    plan, worker = plan_of(trial), worker_of(trial)
    if plan is not None and worker is not None:
        withdrawn = {**plan, "round": worker["round"], "params": None, "memo": None}
        access.set_system_attr(study, trial, keys.PLAN, withdrawn)


@contextmanager
def free_on_error(study: Study, trial: FrozenTrial) -> Iterator[None]:
    """For checks that run inside the objective: a trial that they stop has simulated nothing."""
    try:
        yield
    except BaseException:
        withdraw(study, trial)
        raise

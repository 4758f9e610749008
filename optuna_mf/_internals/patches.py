"""Changes to Optuna's own objects. Each is for one trial, and takes itself away once that is through."""

from __future__ import annotations

import logging
import threading
from functools import partial
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Label

_LOCK = threading.Lock()


def show_level(number: int, label: Label | None, state: TrialState) -> None:
    """End the line that Optuna is about to log for a trial with the trial's level."""
    logger = logging.getLogger(
        "optuna.study.study" if state == TrialState.COMPLETE else "optuna.study._optimize"
    )
    thread = threading.get_ident()

    def add_level(record: logging.LogRecord) -> bool:
        if threading.get_ident() == thread:
            with _LOCK:  # Other threads may be going through the list, so it is replaced and never changed.
                logger.filters = [other for other in logger.filters if other is not add_level]
            if (message := record.getMessage()).startswith(f"Trial {number} "):
                record.msg, record.args = f"{message.rstrip()} Trial {number} ran at fidelity {label!r}.", ()
        return True

    if logger.isEnabledFor(logging.WARNING if state == TrialState.FAIL else logging.INFO):
        with _LOCK:
            logger.filters = [*logger.filters, add_level]


def prune_refused(study: Study, number: int) -> None:
    """End a refused trial. A loop that tells every `TrialPruned` as such may still tell this one."""
    type(study).tell(study, number, state=TrialState.PRUNED)
    patch = vars(study).get("tell")
    vars(study)["tell"] = _Tell(study, {number} | (patch.refused if isinstance(patch, _Tell) else set()))


class _Tell:
    """`study.tell`, until the refused trials have been told or the study has another sampler."""

    def __init__(self, study: Study, refused: set[int]) -> None:
        self._study, self._sampler, self.refused = study, study.sampler, refused

    def __call__(self, trial: Any, *args: Any, **kwargs: Any) -> FrozenTrial:
        study, number = self._study, getattr(trial, "number", trial)
        if number in self.refused and len(args) < 3:
            kwargs["skip_if_finished"] = True
        self.refused.discard(number)
        if not self.refused or study.sampler is not self._sampler:
            vars(study).pop("tell", None)
        return type(study).tell(study, trial, *args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (type(self._study).tell, self._study)

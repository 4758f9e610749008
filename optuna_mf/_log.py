"""Each trial's level, at the end of the line that Optuna logs for it."""

import logging
import threading

from mfopt._engine import Label

_told = threading.local()


def show_level(number: int, label: Label | None) -> None:
    """For the trial that this thread is telling, whose line comes next."""
    _told.trial = number, label
    for name in ("optuna.study.study", "optuna.study._optimize"):
        logging.getLogger(name).addFilter(_add_level)


def _add_level(record: logging.LogRecord) -> bool:
    told = vars(_told).pop("trial", None)
    if told is not None and (message := record.getMessage()).startswith(f"Trial {told[0]} "):
        record.msg, record.args = f"{message.rstrip()} Trial {told[0]} ran at fidelity {told[1]!r}.", ()
    return True

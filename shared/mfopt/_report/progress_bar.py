"""Progress in cost rather than in trials."""

from __future__ import annotations

import threading
from typing import Any

from mfopt._report.best import best_after
from mfopt._report.layout import printable
from mfopt._report.subject import Subject, subject_of

_WITH_BUDGET = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
_WITHOUT_BUDGET = "{desc} [{elapsed}]"


class ProgressBar:
    """Shows the cost spent, the evaluations at each level and the best so far, on standard error.

    Pass it as `study.optimize(objective, callbacks=[ProgressBar()])`, or as
    `minimize(problem, algorithm, callback=ProgressBar())`. It counts the evaluations of all workers.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(budget=3))
        >>> study.optimize(lambda trial: trial.suggest_float("x", 0, 1), callbacks=[optuna_mf.ProgressBar()])
    """

    def __init__(self) -> None:
        self._bar: Any = None
        self._shown = ""
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type[ProgressBar], tuple[()]]:
        # A pymoo checkpoint holds the callback, and neither a stream nor a lock can be pickled.
        return ProgressBar, ()

    def __call__(self, run: Any, trial: Any = None) -> None:
        from tqdm.auto import tqdm

        with self._lock:
            subject = subject_of(run)
            budget, text = subject.campaign.settings.budget, _status(subject)
            done = min(subject.campaign.ledger.spent, budget or 0.0)
            if self._bar is None and text == self._shown:
                return  # Trials that the budget refused still call back.
            if self._bar is None:
                layout = _WITHOUT_BUDGET if budget is None else _WITH_BUDGET
                self._bar = tqdm(desc=text, total=budget, initial=done, bar_format=layout, dynamic_ncols=True)
            self._bar.n, self._bar.total, self._shown = done, budget, text
            self._bar.set_description_str(text)
            if subject.ended:
                self._bar.close()
                self._bar = None


def _status(subject: Subject) -> str:
    campaign = subject.campaign
    spending = campaign.ledger.spending()
    parts = [f"spent {spending.spent:.6g}" + ("" if spending.budget is None else f"/{spending.budget:g}")]
    paid = [run.level for run in campaign.evaluations if not run.imported]
    parts += [
        f"{printable(subject.level_name(level))}: {paid.count(level)}" for level in range(subject.top + 1)
    ]
    best = best_after(subject, len(campaign.evaluations)).values
    if len(best):
        parts.append(f"best {best[0, 0]:.6g}" if best.shape[1] == 1 else f"front of {len(best)}")
    return ", ".join(parts)

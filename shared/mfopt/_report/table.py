"""The history as a data frame."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from mfopt._history.cells import written
from mfopt._history.evaluation import AMPLY_MET
from mfopt._history.tables.columns import free_name
from mfopt._report.subject import constraint_column, subject_of
from mfopt._util.extras import require

if TYPE_CHECKING:
    import pandas


def history(run: Any) -> pandas.DataFrame:
    """The finished evaluations of a study or a result, as a data frame that `add_evaluations` can read back.

    Args:
        run: A study or a result.

    Returns:
        A row for each evaluation, indexed by its trial's number or its own. The columns are the parameters,
        the uncertain inputs, `fidelity`, `value` (or `value_0`, `value_1` and so on), each
        `constraint_<name>`, `failed`, `pruned` if any was, `feasible`, `cost` and `spent`, the cost so far.
        A column whose name a parameter has taken gets a trailing underscore. Cells are empty for outputs
        that were not measured, and for parameters not in use.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=6)
        >>> list(optuna_mf.history(study).columns)
        ['x', 'value', 'failed', 'feasible', 'cost', 'spent']
    """
    pandas, subject = require("pandas"), subject_of(run)
    campaign = subject.campaign
    runs, levels = campaign.evaluations, campaign.settings.levels
    limits = [subject.constraint_cells(run.constraints if run.measured else {}) for run in runs]
    table: dict[str, Any] = {}

    def add(name: str, column: Any) -> None:
        table[free_name(name, table)] = column

    for rows, expected in (
        ([run.params for run in runs], [variable.name for variable in campaign.space.variables]),
        ([run.uncertain for run in runs], campaign.settings.uncertain_names),
    ):
        for name in _keys([*rows, expected]):
            add(name, written(rows, name))
    if levels.named:
        add("fidelity", [levels.label(run) for run in runs])
    for k, name in enumerate(subject.value_columns):
        add(name, [_finite(run.values[k]) if run.measured and run.values else math.nan for run in runs])
    for name in _keys([*limits, subject.constraint_cells({})]):
        add(constraint_column(name), [_limit(row.get(name, math.nan)) for row in limits])
    add("failed", [subject.campaign.has_failed(run) for run in runs])
    if any(run.state == "pruned" for run in runs):
        add("pruned", [run.state == "pruned" for run in runs])
    add("feasible", [run.state == "done" and run.feasible for run in runs])
    add("cost", campaign.ledger.charges)
    add("spent", subject.spent)
    return pandas.DataFrame(
        table, index=pandas.Index([run.key for run in runs], name=free_name("run", table))
    )


def _keys(rows: list[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _finite(output: float) -> float:
    return output if math.isfinite(output) else math.nan


def _limit(value: float) -> float:
    return -math.inf if value <= AMPLY_MET else _finite(value)

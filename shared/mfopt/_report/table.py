"""The history as a data frame."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from mfopt._report.extras import require
from mfopt._report.subject import constraint_column, subject_of

if TYPE_CHECKING:
    import pandas


def history(run: Any) -> pandas.DataFrame:
    """The finished runs of a study or a result, as a data frame that `add_evaluations` can read back.

    The index is the trial's number, or the evaluation's. The columns are the parameters, the uncertain
    inputs, `fidelity`, `value` (or `value_0`, `value_1` and so on), each `constraint_<name>`, `failed`,
    `feasible`, `cost` and `spent`, the cost so far. A column whose name a parameter has taken gets a
    trailing underscore. Cells are empty for the outputs of a failed run, and for parameters not in use.
    """
    pandas, subject = require("pandas"), subject_of(run)
    campaign = subject.campaign
    runs, levels = campaign.evaluations, campaign.settings.levels
    inputs = [run.params | run.uncertain for run in runs]
    limits = [subject.constraint_cells(run.constraints) if run.state == "done" else {} for run in runs]

    def columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
        # None is a legal choice, but would read as an empty cell.
        rows = [{name: "None" if cell is None else cell for name, cell in row.items()} for row in rows]
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name, math.nan) for row in rows] for name in names}

    results: dict[str, Any] = {"fidelity": [levels.labels[run.level] for run in runs]} if levels.named else {}
    for k, name in enumerate(subject.value_columns):
        results[name] = [run.values[k] if run.state == "done" else math.nan for run in runs]
    results |= {constraint_column(name): cells for name, cells in columns(limits).items()}
    results |= {
        "failed": [run.state == "failed" for run in runs],
        "feasible": [run.state == "done" and run.feasible for run in runs],
        "cost": campaign.ledger.charges,
        "spent": subject.spent,
    }
    table = columns(inputs)
    for name, cells in results.items():
        while name in table:
            name += "_"
        table[name] = cells
    return pandas.DataFrame(table, index=pandas.Index([run.key for run in runs], name="run"))

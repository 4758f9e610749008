"""A round as a sheet: the evaluations that were asked for go out, and their results come back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mfopt._history import cells, reported
from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import Evaluation
from mfopt._history.tables.columns import Row, check_unshifted, column_names, columns_like, free_name, rows_of
from mfopt._history.tables.layout import Layout, Schema
from mfopt._space.variables import Number
from mfopt._util.limits import check_size

_ROUNDING = 1e-3  # A rounded cell stands for what was asked if it is this close, as a share of its range.


def sheet_columns(
    campaign: Campaign, runs: Sequence[Evaluation], schema: Schema, constraints: Sequence[str] = ()
) -> dict[str, list[Any]]:
    """The sheet for `runs`. It has empty columns for the results, and for these further `constraints`."""
    layout, settings = Layout(campaign, schema, None, None, None), campaign.settings
    columns: dict[str, list[Any]] = {layout.key: [run.key for run in runs]}
    columns |= {v.name: cells.written([run.params for run in runs], v.name) for v in schema.variables}
    columns |= {column: [run.uncertain[name] for run in runs] for name, column in layout.inputs.items()}
    if settings.levels.named:
        columns[layout.level] = [settings.levels.label(run) for run in runs]
    if settings.levels.staged:
        stages = map(campaign.previous, runs)
        columns[free_name("previous_run", columns)] = [stage.key if stage else None for stage in stages]
    limited = [limit.output for limit in settings.robustness.limits] if settings.robustness else []
    further = (
        name for name in (*constraints, *limited) if isinstance(name, str) and not schema.computed(name)
    )
    results = [*layout.outputs, *(free_name(f"constraint_{name}", layout.design) for name in further)]
    columns |= {name: [math.nan] * len(runs) for name in results}
    columns |= {layout.failed: [False] * len(runs), layout.cost: [math.nan] * len(runs)}
    return {cells.for_sheet(name): list(map(cells.for_sheet, column)) for name, column in columns.items()}


def read_round(
    campaign: Campaign, known: Mapping[int, Evaluation], table: Any, schema: Schema
) -> list[Evaluation]:
    """What the sheet changes: finished evaluations under their keys, and new ones with the key -1.

    Args:
        known: All evaluations by their keys, the lost ones too, as those may still be told.
    """
    column_names(table)
    check_size("evaluations", len(table))
    if cells.plain_name(table.index.name).rstrip("_") == "run" and table.index.name not in table.columns:
        table = table.reset_index()
    layout, levels = Layout(campaign, schema, table, None, None), campaign.settings.levels
    # A row that has a key needs no design.
    keyed = layout.present(layout.key)
    design = [name for name in layout.design if not keyed or columns_like(table, name)]
    further = layout.present(layout.level, layout.failed, layout.cost)
    charges = dict(
        zip((run.key for run in campaign.evaluations), campaign.ledger.charges.tolist(), strict=True)
    )
    # Keys that were all asked for show that no column has shifted.
    if not keyed or not table.iloc[:, columns_like(table, layout.key)[0]].dropna().isin(list(known)).all():
        check_unshifted(table, [*design, *layout.objectives], campaign.warn)
    rows = rows_of(table, [*keyed, *design, *layout.outputs, *further])
    named = [
        None if row.cells.get(layout.key) is None else row.read(layout.key, partial(_asked, known))
        for row in rows
    ]
    unnamed = _unnamed(known, named, has_keys=bool(keyed))
    told = dict[Any, Evaluation]()
    for row, asked in zip(rows, named, strict=True):
        _fill(campaign, layout, schema, row, asked)
        if not _has_result(campaign, layout, row, asked):
            continue
        run = _evaluation(campaign, layout, row)
        if asked is None and unnamed[layout.place(run)]:
            asked = unnamed[layout.place(run)].pop(0)
            if asked.state != "pending" and layout.identity(run) != layout.identity(asked):
                campaign.warn(
                    "own corrected",
                    f"a row without a run number corrects run {asked.key}, which has the same design. To "
                    "record a repeat instead, list both rows.",
                )
        if asked is None:
            told[row.line, None] = replace(run, own=True, goal=run.level if not levels.staged else levels.top)
        elif asked.key in told and layout.identity(told[asked.key]) != layout.identity(run):
            row.read(layout.key, _refuse_repeat)
        else:
            told[asked.key] = _as_told(asked, run)
    return [run for run in told.values() if run.key < 0 or _is_news(layout, run, known[run.key], charges)]


def _unnamed(
    known: Mapping[int, Evaluation], named: Sequence[Evaluation | None], *, has_keys: bool
) -> dict[Any, list[Evaluation]]:
    """The evaluations that a row without a key may stand for, by their place.

    In a sheet with keys, these are the user's own, unless they are older than the sheet.
    """
    keys, found = {run.key for run in named if run}, defaultdict(list)
    oldest = min(keys, default=-1)
    for run in known.values():
        if not has_keys or (run.own and run.key not in keys and run.key > oldest):
            found[Layout.place(run)].append(run)
    return found


def _evaluation(campaign: Campaign, layout: Layout, row: Row) -> Evaluation:
    for k, column in enumerate(layout.objectives):
        if str(k) in campaign.known and row.cells[column] is None and not row.says(layout.failed):
            row.cells[column] = campaign.known[str(k)](layout.point(row)[0])
    run = layout.evaluation(row)
    if row.cells.get(layout.cost) is None:
        return run
    return replace(run, cost=row.read(layout.cost, lambda cell: reported.cost(cells.finite(cell), "it")))


def _asked(known: Mapping[int, Evaluation], cell: Any) -> Evaluation:
    if (key := cells.finite(cell)) not in known:
        raise ValueError(f"no run {cell!r} was asked for; for a design of your own, leave the cell empty")
    return known[int(key)]


def _refuse_repeat(cell: Any) -> None:
    raise ValueError(
        f"an earlier row has other results for run {cell!r}; for a repeat, leave this cell empty"
    )


def _has_result(campaign: Campaign, layout: Layout, row: Row, asked: Evaluation | None) -> bool:
    """A blank waits. Below the top, some outputs are enough, as a level need not give them all."""
    computed = [column for k, column in enumerate(layout.objectives) if str(k) in campaign.known]
    measured = [name for name in layout.outputs if name not in computed] or layout.outputs
    blank = [name for name in measured if math.isnan(row.read(name, cells.result))]
    if row.says(layout.failed) or len(blank) in (0, len(measured)):
        return row.says(layout.failed) or not blank
    is_cheap = layout.evaluation(row).level < campaign.settings.levels.top
    if not is_cheap and (asked is None or asked.state == "pending"):
        campaign.warn(
            "half a row",
            f"row {row.line} of the sheet waits, as it lacks {blank}. Fill those in, or mark it as "
            f"{layout.failed!r}.",
        )
    return is_cheap


def _fill(campaign: Campaign, layout: Layout, schema: Schema, row: Row, asked: Evaluation | None) -> None:
    """Give a row the exact design that was asked for, where it lacks a column or a file has blurred it."""
    levels = campaign.settings.levels
    for name in layout.design:
        row.cells.setdefault(name, None if asked is None else _cell_of(asked, layout, name))
    if len(levels) > 1 or (levels.named and asked):
        row.cells.setdefault(layout.level, None if asked is None else levels.label(asked))
    if asked is None:
        return
    exact = {name: _cell_of(asked, layout, name) for name in layout.design}
    rounded = {name: x for name, x in exact.items() if cells.is_rounding_of(row.cells[name], x)}
    widths = {
        v.name: v.stretch(v.encode([rounded[v.name]])[0])[0]
        for v in schema.variables
        if isinstance(v, Number) and v.name in rounded
    }
    for name, x in exact.items():
        is_near = name in rounded and abs(cells.finite(row.cells[name]) - x) <= _ROUNDING * widths.get(
            name, abs(x)
        )
        if is_near or cells.is_misread(row.cells[name], x):
            row.cells[name] = x
    # Rounding may cross a bound, or leave a list, a rule or the cases. Nobody means to run such a point.
    restored = replace(row, cells=row.cells | rounded)
    if restored != row and not _can_be_run(campaign, layout, row) and _can_be_run(campaign, layout, restored):
        row.cells.update(rounded)


def _can_be_run(campaign: Campaign, layout: Layout, row: Row) -> bool:
    space, robustness = campaign.space, campaign.settings.robustness
    try:
        params, inputs = layout.point(row)
    except ValueError:
        return False
    if robustness and inputs:
        coded = robustness.coded([inputs])
        if not np.allclose(robustness.uncertain_near(coded), coded, rtol=1e-9, atol=0.0):
            return False
    return space.contains(params) and (not space.repair or space.is_same(space.repair([params])[0], params))


def _cell_of(run: Evaluation, layout: Layout, column: str) -> Any:
    inputs = {column: name for name, column in layout.inputs.items()}
    return run.uncertain.get(inputs[column]) if column in inputs else run.params.get(column)


def _as_told(asked: Evaluation, run: Evaluation) -> Evaluation:
    """What was asked for, with the row's design, level and results."""
    kept = {name: getattr(asked, name) for name in ("key", "memo", "imported", "own", "searched")}
    is_moved = Layout.place(asked) != Layout.place(replace(run, params=asked.params | run.params))
    goal = asked.goal if asked.goal > asked.level else run.level
    params = asked.params | run.params
    return replace(
        run,
        **kept,
        params=params if is_moved else asked.params,
        goal=goal,
        role=None if is_moved else asked.role,
    )


def _is_news(layout: Layout, run: Evaluation, old: Evaluation, charges: Mapping[int, float]) -> bool:
    is_same_cost = run.cost is None or math.isclose(run.cost, charges.get(run.key, math.nan), rel_tol=1e-9)
    return old.state == "pending" or not is_same_cost or layout.identity(run) != layout.identity(old)

"""Earlier evaluations from a data frame. The whole table is checked before any of it is used."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mfopt._history import cells
from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import Evaluation
from mfopt._history.levels import Levels
from mfopt._history.tables.columns import Row, check_unshifted, column_names, rows_of
from mfopt._history.tables.layout import Layout, Schema
from mfopt._util.checks import brief
from mfopt._util.limits import check_size


def read_table(
    campaign: Campaign,
    table: Any,
    schema: Schema,
    *,
    objectives: Any = None,
    constraints: Any = None,
    fidelity: Any = None,
    beyond_bounds: bool = False,
) -> tuple[list[Evaluation], Any]:
    """The rows that are not in the campaign yet, as evaluations that cost nothing; and a label.

    That is the table's only fidelity, if the study has no levels yet. It may declare them later.
    """
    column_names(table)
    levels, new, label = campaign.settings.levels, list[Evaluation](), None
    is_wide = isinstance(objectives, Mapping)
    check_size("evaluations", len(campaign.evaluations) + int(table.notna().any(axis=1).sum()))
    if is_wide and fidelity is not None:
        raise ValueError(
            f"objectives={objectives!r} names the levels already; leave out fidelity={fidelity!r}."
        )
    whole = [(fidelity, objectives, constraints)]
    for given, own, limits in _parts(campaign, schema, objectives, constraints) if is_wide else whole:
        layout = Layout(campaign, schema, table, own, limits)
        check_unshifted(table, [*layout.design, *layout.objectives], campaign.warn)
        rows = _rows(layout, table, levels, given, is_wide)
        label = None if levels.named else _sole_level(rows, layout.level, campaign)
        seen = {layout.identity(run) for run in campaign.evaluations if run.state != "pending"}
        for row in rows:
            used = [v.name for v in schema.variables if v.name not in schema.conditional]
            if row.says(layout.failed) and any(row.cells[name] is None for name in used):
                continue  # It failed before it had a whole design.
            run = replace(layout.evaluation(row, beyond_bounds=beyond_bounds), imported=True)
            if (identity := layout.identity(run)) not in seen:
                seen.add(identity)
                new.append(run)
    check_size("evaluations", len(campaign.evaluations) + len(new))
    asked = {Layout.place(run) for run in campaign.evaluations if run.state == "pending"}
    if any(Layout.place(run) in asked for run in new):
        campaign.warn(
            "imported round",
            "these rows are of designs that were asked for, which still wait for their results and hold "
            "their cost. add_evaluations is for earlier results; for rounds, use ask_table and tell_table.",
        )
    return new, label


def _rows(layout: Layout, table: Any, levels: Levels, label: Any, is_wide: bool) -> list[Row]:
    """With a `label`, each row is of that level. With a column for each level, a blank is no evaluation."""
    if label is not None and levels.named:
        levels.index(label)
    optional = layout.present(layout.level, layout.failed, layout.pruned)
    required = [layout.level] if len(levels) > 1 and label is None and layout.level not in optional else []
    rows = [
        row
        for row in rows_of(table, [*layout.design, *layout.outputs, *required, *optional])
        if not row.says(layout.pruned)
    ]
    if is_wide:
        rows = [row for row in rows if any(row.cells[name] is not None for name in layout.objectives)]
    for row in rows if label is not None else ():
        if not is_wide and row.cells.get(layout.level) is not None:
            row.read(layout.level, lambda cell: cells.choice([label], cell))
        row.cells[layout.level] = label
    return rows


def _parts(
    campaign: Campaign, schema: Schema, objectives: Mapping[Any, Any], constraints: Any
) -> list[tuple[Any, Any, Any]]:
    """For each level that has columns of its own: its label, and its `objectives` and `constraints`."""
    levels = campaign.settings.levels
    if not levels.named or not all(map(levels.has, objectives)):
        labels = list(levels.labels) if levels.named else "not given; give fidelities="
        raise ValueError(
            f"objectives={objectives!r} must map levels to columns, and the levels are {labels}."
        )
    if not isinstance(constraints, Mapping):
        return [(label, _listed(own), constraints) for label, own in objectives.items()]
    if not all(label in objectives for label in constraints):  # It goes by name, and then by level.
        by_level = {
            label: {
                n: c[label] if isinstance(c, Mapping) else c
                for n, c in constraints.items()
                if not isinstance(c, Mapping) or label in c
            }
            for label in objectives
        }
        return [(label, _listed(own), by_level[label]) for label, own in objectives.items()]
    highest = _listed(constraints[max(constraints, key=levels.rank)])
    known = {name for run in campaign.evaluations for name in run.constraints}
    names = schema.declared or (list(known) if len(known) == len(highest) == 1 else list(highest))
    parts = []
    for label, own in objectives.items():
        limits = _listed(constraints.get(label, {}))
        if not isinstance(limits, Mapping) and len(limits) != len(names):
            raise ValueError(
                f"constraints[{label!r}] must list a column for each of {names}; got {brief(limits)}."
            )
        by_name = limits if isinstance(limits, Mapping) else dict(zip(names, limits, strict=True))
        parts.append((label, _listed(own), by_name))
    return parts


def _listed(columns: Any) -> Any:
    return [columns] if isinstance(columns, str) else columns


def _sole_level(rows: Sequence[Row], level: str, campaign: Campaign) -> Any:
    labels = {cells.plain(row.cells[level]): row.cells[level] for row in rows if level in row.cells}
    if len(labels) > 1:
        raise ValueError("The table has several fidelities, but this study has none; give it fidelities=.")
    for label in set(labels.values()) - {None}:
        campaign.warn(
            "table level",
            f"the table's fidelity is {brief(label)}, but this study knows no levels, so its rows count as "
            "top-level results. If they are not, give fidelities= before importing.",
        )
    return next(iter(labels.values()), None)

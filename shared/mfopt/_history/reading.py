"""What evaluations mean in the light of one another."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from mfopt._history.cells import plain_name
from mfopt._history.evaluation import Evaluation
from mfopt._util.diagnostics import Warner


def read_together(
    runs: Sequence[Evaluation], lost: Collection[int], warn: Warner, *, staged: bool
) -> list[Evaluation]:
    """A host's evaluations as the engine counts them."""
    runs = _with_flags_lowered(_spelled_alike(_without_lost(runs, lost)), warn)
    return _with_limits_carried(runs) if staged else runs


def with_partial_results(runs: Sequence[Evaluation], top: int) -> list[Evaluation]:
    """`runs`, in which a top-level result is partial if it lacks a constraint that another one names."""
    names = {name for run in runs if run.level == top and run.measured for name in run.constraints}
    return [
        replace(run, state="partial")
        if len(run.constraints) < len(names) and run.level == top and run.state == "done"
        else run
        for run in runs
    ]


def _without_lost(runs: Sequence[Evaluation], lost: Collection[int]) -> list[Evaluation]:
    """`runs` without those whose keys are `lost`, which frees their designs and their costs.

    A design that takes a second worker with it is the likely cause, so that run counts as failed.
    """
    kept, suspects = [], []
    for run in runs:
        if run.key not in lost:
            kept.append(run)
        elif (run.params, run.uncertain, run.level) in suspects:
            kept.append(replace(run, state="failed"))
        else:
            suspects.append((run.params, run.uncertain, run.level))
    return kept


def _spelled_alike(runs: list[Evaluation]) -> list[Evaluation]:
    """A table may be imported before the objective has shown how it spells its constraints' names."""
    names = {name for run in runs if not run.imported for name in run.constraints}
    spelling = {plain_name(name): name for name in sorted(names)}
    others = {name for run in runs if run.imported for name in run.constraints} - names
    renamed = {name: spelling[plain_name(name)] for name in others if plain_name(name) in spelling}
    if not renamed:
        return runs
    return [
        replace(run, constraints={renamed.get(name, name): value for name, value in run.constraints.items()})
        if run.imported
        else run
        for run in runs
    ]


def _with_limits_carried(runs: list[Evaluation]) -> list[Evaluation]:
    """A constraint that a stage never measures keeps the value that the design's earlier stage gave it."""
    own = {(run.level, name) for run in runs for name, x in run.constraints.items() if math.isfinite(x)}
    latest, found = dict[str, dict[str, float]](), []
    for run in runs:
        if run.measured:
            point = run.point_key
            carried = {name: x for name, x in latest.get(point, {}).items() if (run.level, name) not in own}
            if carried:
                run = replace(run, unset=()).finished(run.values, run.constraints | carried)
            latest[point] = {name: x for name, x in run.constraints.items() if math.isfinite(x)}
        found.append(run)
    return found


def _with_flags_lowered(runs: list[Evaluation], warn: Warner) -> list[Evaluation]:
    """Many objectives set a constraint only to flag a violation, so that a run without it has met it.

    Such a constraint has never been set to a value that meets it, and has been left out since it came.
    """
    whole = {
        row: {name: x for name, x in run.constraints.items() if name not in run.unset}
        if run.unset
        else run.constraints
        for row, run in enumerate(runs)
        if not run.imported and (run.state == "done" or (run.unset and run.has_objective))
    }
    met: dict[int, dict[str, float]] = {}
    for level, name in sorted({(runs[row].level, name) for row, own in whole.items() for name in own}):
        values = [own.get(name) for row, own in whole.items() if runs[row].level == level]
        given = [value for value in values if value is not None]
        if min(given) > 0 and None in values[values.index(given[0]) :]:
            met.setdefault(level, {})[name] = -min(given)
            warn(
                "flag",
                f"an evaluation did not set the constraint {name!r}, and is taken to meet it, as only "
                "violations are ever set. The search does better with a margin from every evaluation.",
            )
    return [
        run.finished(run.values, run.constraints | met[run.level] | whole[row])
        if run.level in met and row in whole
        else run
        for row, run in enumerate(runs)
    ]

"""Reconciling a sampler's options with those that its study began with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mfopt._engine import Fidelities, Levels, Settings, Warner
from optuna_mf._records.keys import FORMAT


def as_stored(settings: Settings) -> dict[str, Any]:
    levels, robustness = settings.levels, settings.robustness
    return {
        "format": FORMAT,
        **levels.stored(),
        "budget": settings.budget,
        "seed": settings.seed,
        "uncertain": None if robustness is None else sorted(robustness.names),
        "risk": None if robustness is None else robustness.record,
    }


def reconciled(
    settings: Settings,
    stored: dict[str, Any] | None,
    declared: Fidelities | None,
    warn: Warner,
    *,
    seeded: bool,
) -> Settings:
    """`settings`, completed by the study and by the levels that its objective declares, or an error."""
    if stored is not None:
        settings = _completed(settings, stored, warn)
        settings = settings if seeded else replace(settings, seed=stored["seed"])
    if declared is None:
        return settings
    levels = settings.parse_levels(declared)
    if settings.levels.named:
        settings.levels.check_same(levels)
    return settings.with_levels(levels)


def _completed(settings: Settings, stored: dict[str, Any], warn: Warner) -> Settings:
    uncertain = as_stored(settings)["uncertain"]
    if stored["uncertain"] is not None and stored["uncertain"] != uncertain:
        raise ValueError(
            "This study computes risk through the surrogate, with the uncertain inputs "
            f"{stored['uncertain']}, but its sampler has {'no risk=' if uncertain is None else uncertain}. "
            "Load it with an MFSampler that has the same risk=, uncertain= and input_noise=."
        )
    if settings.robustness:
        settings = replace(settings, robustness=settings.robustness.reconciled(stored.get("risk"), warn))
    levels = Levels.from_stored(stored)
    if levels.named and settings.levels.named:
        levels.check_same(settings.levels)
    elif levels.named:
        target = None if levels.ladder else levels.labels[-1]
        settings = replace(settings, target=target, staged=levels.staged).with_levels(levels)
    return replace(settings, budget=settings.budget or stored["budget"])

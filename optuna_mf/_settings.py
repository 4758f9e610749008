"""Reconciling a sampler's options with those that its study began with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mfopt._engine.levels import Levels
from mfopt._engine.settings import Settings
from optuna_mf._storage import FORMAT


def as_stored(settings: Settings) -> dict[str, Any]:
    levels, robustness = settings.levels, settings.robustness
    return {
        "format": FORMAT,
        "labels": list(levels.labels),
        "costs": None if levels.costs is None else list(levels.costs),
        "ladder": levels.ladder,
        "staged": levels.staged,
        "budget": settings.budget,
        "seed": settings.seed,
        "uncertain": None if robustness is None else sorted(robustness.names),
    }


def reconciled(settings: Settings, stored: dict[str, Any] | None, *, seeded: bool) -> Settings:
    """`settings`, with the study's levels and seed where it gives none. Raises where the two conflict."""
    if stored is None:
        return settings
    uncertain = as_stored(settings)["uncertain"]
    if stored["uncertain"] is not None and stored["uncertain"] != uncertain:
        raise ValueError(
            f"This study computes risk through the surrogate, with the uncertain inputs {stored['uncertain']}, "
            f"but its sampler has {'no risk=' if uncertain is None else uncertain}. Load it with an MFSampler "
            "that has the same risk=, uncertain= and input_noise=."
        )
    costs = None if stored["costs"] is None else tuple(stored["costs"])
    levels = Levels(tuple(stored["labels"]), costs, stored["ladder"], stored["staged"])
    if levels.named and settings.levels.named:
        levels.check_same(settings.levels)
    elif levels.named:
        target = None if levels.ladder else levels.labels[-1]
        settings = replace(settings, target=target, staged=levels.staged).with_levels(levels)
    return settings if seeded else replace(settings, seed=stored["seed"])

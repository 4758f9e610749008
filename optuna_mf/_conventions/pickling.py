"""The pickled form of an `MFSampler`.

Formats 2 and 3 are the options and rules as the user gave them, the seed in use and the warnings given.
Format 1 had no number, and held the planner with the checked settings.
"""

from dataclasses import replace
from typing import Any

from mfopt._engine import Options, Warner, check_format
from optuna_mf._conventions.planner import Planner
from optuna_mf._space.rules import Rules

FORMAT = 3


def dump(attributes: dict[str, Any]) -> dict[str, Any]:
    planner = attributes["_planner"]
    options = Options.among(vars(planner.options))
    seed, rules = planner.own_settings.seed, planner.rules.functions
    stored = {"options": options, "rules": rules, "seed": seed, "warned": planner.warn.given}
    return attributes | {"format": FORMAT, "_planner": stored}


def load(state: dict[str, Any]) -> dict[str, Any]:
    version = state.pop("format", 1)
    check_format("sampler", version, FORMAT)
    stored = _from_format_1(state["_planner"]) if version == 1 else state["_planner"]
    planner = Planner(Options(**stored["options"]), Rules(**stored.get("rules", {})))
    planner.own_settings = replace(planner.own_settings, seed=stored["seed"])
    planner.warn = Warner(stored["warned"])
    return state | {"_planner": planner}


def _from_format_1(planner: Any) -> dict[str, Any]:
    settings = planner.options
    levels, robustness = settings.levels, settings.robustness
    options = Options.among(vars(settings)) | {"seed": settings.seed if planner._seeded else None}
    if levels.labels != (None,):
        costs = levels.costs and dict(zip(levels.labels, levels.costs, strict=True))
        options["fidelities"] = costs or list(levels.labels)
    if robustness:
        options |= {"risk": robustness.measures, "limits": robustness.limits}
        for name in ("uncertain", "input_noise"):
            if inputs := getattr(robustness, name):
                options[name] = inputs.distributions or dict(zip(inputs.names, inputs.table.T, strict=True))
    return {"options": options, "seed": settings.seed, "warned": planner.warn.given}

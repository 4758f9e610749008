"""The private paths that released pickles name, and where their contents are now.

Move or rename anything that is named here, and its entry must follow. `tests/stored` opens such pickles.
"""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

# An object that unpickles as a plain record of its attributes, which its owner's `__setstate__` reads.
_RECORD = f"{__name__}:Record"

# Each old module's successor; or, for each of its names, "module:name".
_MOVED: dict[str, str | dict[str, str]] = {
    "mfopt._engine.budget": "mfopt",
    "mfopt._engine.campaign": {"Warner": _RECORD},
    "mfopt._engine.levels": {"Levels": _RECORD},
    "mfopt._engine.recommendation": "mfopt",
    "mfopt._engine.robustness": {"Robustness": _RECORD},
    "mfopt._engine.scenarios": {"Scenarios": _RECORD},
    "mfopt._engine.settings": {"Settings": _RECORD},
    "mfopt._engine.verification": "mfopt",
    "mfopt._parts.face_centred": "mfopt.parts",
    "mfopt._parts.improvement": "mfopt.parts",
    "mfopt._parts.influence": "mfopt.parts",
    "mfopt._parts.level_improvement": "mfopt.parts",
    "mfopt._parts.level_rules": "mfopt.parts",
    "mfopt._parts.lower_bound": "mfopt.parts",
    "mfopt._parts.screening": "mfopt.parts",
    "mfopt._parts.search": "mfopt.parts",
    "mfopt._parts.stages": "mfopt.parts",
    "mfopt._parts.starts": "mfopt.parts",
    "mfopt._parts.strategy": "mfopt",
    "mfopt._parts.subset": "mfopt.parts",
    "mfopt._parts.uncertainty": "mfopt.parts",
    "mfopt._recipes": {},
    "mfopt._recipes.korondi2020": {"_improvement": "mfopt._parts.acquisition.improvement:BY_OBJECTIVES"},
    "mfopt._risk.analysis": "mfopt._risk.sampled.analysis",
    "mfopt._risk.outputs": "mfopt._risk.sampled.outputs",
    "mfopt._surrogates.additive": "mfopt._surrogates.kriging.additive",
    "mfopt._surrogates.autoregressive": "mfopt._surrogates.kriging.autoregressive",
    "mfopt._surrogates.cokriging": "mfopt._surrogates.coregional.cokriging",
    "mfopt._surrogates.level": {
        "LevelModel": "mfopt._surrogates.kriging.level:LevelModel",
        "Recipe": "mfopt._surrogates.kriging.level:Configuration",
        "View": "mfopt._surrogates.kriging.level:Coupling",
        "constant_trend": "mfopt._surrogates.kriging.level:constant_trend",
        "linear_trend": "mfopt._surrogates.kriging.level:linear_trend",
    },
    "mfopt._surrogates.lmc": "mfopt._surrogates.coregional.posterior",
    "mfopt._surrogates.mfk": "mfopt._surrogates.kriging.mfk",
    "mfopt._surrogates.moments": "mfopt._surrogates.kriging.moments",
    "mfopt._surrogates.posterior": "mfopt._surrogates.kriging.posterior",
    "mfopt._surrogates.rbf": "mfopt._surrogates.radial.model",
    "mfopt._surrogates.rbf_interpolation": "mfopt._surrogates.radial.interpolation",
    "mfopt._surrogates.rbf_term": "mfopt._surrogates.radial.term",
    "mfopt._surrogates.review": "mfopt._surrogates.kriging.selection",
    "mfopt._surrogates.training": "mfopt._surrogates.kriging.training",
    "optuna_mf._history": {"History": _RECORD},
    "optuna_mf._planner": {"Planner": _RECORD},
    "optuna_mf._risk": "optuna_mf._functions.risk",
    "optuna_mf._sampler": "optuna_mf",
    "pymoo_mf._algorithm": "pymoo_mf",
    "pymoo_mf._evaluator": "pymoo_mf._conventions.evaluator",
    "pymoo_mf._output": "pymoo_mf._conventions.output",
    "pymoo_mf._problem": "pymoo_mf",
    "pymoo_mf._risk": "pymoo_mf",
    "pymoo_mf._termination": "pymoo_mf._conventions.termination",
}


class Record(SimpleNamespace):
    """The attributes of an object whose class is gone, or has changed."""


class _Finder:
    """Imports an old path as an empty module that looks its names up in `_MOVED`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_successor, _MOVED[module.__name__])


def _successor(moved: str | dict[str, str], name: str) -> Any:
    if name.startswith("__") or (isinstance(moved, dict) and name not in moved):
        raise AttributeError(name)
    module, name = (moved, name) if isinstance(moved, str) else moved[name].split(":")
    return getattr(importlib.import_module(module), name)


def install() -> None:
    sys.meta_path.append(_Finder())

"""A session as plain data and public classes: all that its models are fitted to."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

from mfopt._engine.options import Options
from mfopt._engine.session import Session
from mfopt._history.curve import Curve
from mfopt._history.evaluation import Evaluation
from mfopt._history.levels import Levels
from mfopt._space.conditions import Condition
from mfopt._space.space import Space
from mfopt._space.variables import Choice, Number
from mfopt._util.pickles import check_format

_FORMAT = 1
# The other options change no fit.
_KEPT = ("strategy", "surrogate", "noisy", "risk", "uncertain", "input_noise")


def dump(session: Session) -> dict[str, Any]:
    if session.known:
        session.warn(
            "stored formulas", "a pickled model lacks the functions in known=, and models their values."
        )
    space = session.space
    return {
        "format": _FORMAT,
        "options": {name: getattr(session.options, name) for name in _KEPT}
        | {
            "seed": session.settings.seed,
            "limits": session.settings.robustness.limits if session.settings.robustness else (),
        },
        "levels": session.settings.levels.stored(),
        "variables": [{f.name: getattr(one, f.name) for f in fields(one)} for one in space.variables],
        "conditions": list(map(vars, space.conditions)),
        "maximize": session.maximize,
        "evaluations": [
            vars(run) | {"curve": run.curve and (run.curve.steps, run.curve.values, run.curve.resumable)}
            for run in session.evaluations
        ],
    }


def load(state: dict[str, Any]) -> Session:
    check_format("fitted surrogate", state["format"], _FORMAT)
    options = Options(**state["options"])
    space = Space(
        tuple((Choice if "choices" in given else Number)(**given) for given in state["variables"]),
        tuple(Condition(**given) for given in state["conditions"]),
    )
    runs = [
        Evaluation(**run | {"curve": run["curve"] and Curve(*run["curve"])}) for run in state["evaluations"]
    ]
    settings = replace(options.settings, levels=Levels.from_stored(state["levels"]))
    return Session(settings, space, runs, state["maximize"], strategy=options.full_strategy, options=options)

"""The fitted surrogate in the user's units and signs."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._engine import storing
from mfopt._engine.recommending import central_choice
from mfopt._history import cells
from mfopt._history.levels import Label
from mfopt._report.subject import Subject, subject_of
from mfopt._space.space import Params
from mfopt._space.variables import Choice, Number
from mfopt._surrogates.protocols import SupportsDepths
from mfopt._util.checks import brief
from mfopt._util.diagnostics import MFWarning
from mfopt._util.pickles import public
from mfopt._util.types import Array

if TYPE_CHECKING:
    from mfopt._inference.models import OutputModel

_CHUNK = 4096  # So many points are predicted at a time, to bound the memory.


def surrogate(run: Any) -> FittedSurrogate:
    """The strategy's model of a study or a result, fitted to the evaluations that have finished.

    Args:
        run: A study or a result.

    Returns:
        A model whose `predict(designs, fidelity=None, output=0)` gives a mean and a standard deviation.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=6)
        >>> mean, deviation = optuna_mf.surrogate(study).predict({"x": 0.6})
        >>> round(mean, 1)
        0.1
    """
    return FittedSurrogate(subject_of(run))


@public("mfopt")
class FittedSurrogate:
    """A model of every output at every level. Later runs do not change it, and it pickles on its own."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._situation = subject, subject.situation
        self._space = subject.campaign.space.unruled
        designs = [run.params for run in self._situation.data.runs if run.measured]
        # Variables that runs have left out by no rule that the engine knows.
        self._optional = {
            name
            for design, in_use in zip(designs, self._in_use(designs), strict=True)
            for name in in_use - design.keys()
        }

    def __getstate__(self) -> dict[str, Any]:
        names = self._subject.metric_names or self._subject.output_names[: len(self._subject.whole.maximize)]
        return storing.dump(self._subject.campaign) | {"names": list(names)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        FittedSurrogate.__init__(self, Subject(storing.load(state), lambda key: None, state["names"]))

    def __repr__(self) -> str:
        inputs = [variable.name for variable in self._space.variables]
        inputs += self._situation.data.uncertain_names
        return f"<surrogate of {self._subject.output_names} over {inputs}>"

    def predict(
        self, designs: Any, *, fidelity: Label | None = None, output: int | str = 0
    ) -> tuple[Any, Any]:
        """The mean and the standard deviation of one simulation's output, without its noise.

        Args:
            designs: A dict of parameters, which gives two floats; or a list of dicts or a data frame, which
                gives two arrays. Variables named x0, x1 and so on may come as an array. With `uncertain=`,
                each design needs its uncertain inputs too. Other keys and columns are ignored.
            fidelity: A level's label, or any value of a range. By default, the top level.
            output: An objective's index, or a constraint's name.
        """
        subject, situation = self._subject, self._situation
        level = subject.top if fidelity is None else situation.settings.levels.index(fidelity)
        index = subject.output_index(output)
        model = situation.models[index]
        if level not in model.known:
            raise ValueError(
                f"No evaluation at the level {subject.level_name(level)!r} has given "
                f"{subject.output_names[index]} yet; ask for another with fidelity=."
            )
        if situation.settings.levels.range is not None and level < subject.top:
            model = at_fidelity(subject, index, fidelity)
        rows, single = _as_rows(designs)
        points = self._points(rows)
        mean, deviation = np.empty((2, len(points)))
        for start in range(0, len(points), _CHUNK):
            part = slice(start, start + _CHUNK)
            mean[part], deviation[part] = model.reported(points[part], level)
        mean *= situation.data.signs[index]
        return (float(mean[0]), float(deviation[0])) if single else (mean, deviation)

    def _points(self, rows: Sequence[Mapping[str, Any]]) -> Array:
        """Designs with their uncertain inputs on the engine's unit box."""
        data = self._situation.data
        robustness = self._situation.settings.robustness
        columns: Array = np.empty((len(rows), 0))
        if robustness:
            inputs = [
                {n: row.get(n) if n in robustness.labels else _number(row, n) for n in robustness.names}
                for row in rows
            ]
            columns = data.encode_uncertain(robustness.coded(inputs))
        return np.hstack([self._space.encode(self._checked(rows)), columns])

    def _checked(self, rows: Sequence[Mapping[str, Any]]) -> list[Params]:
        """The variables that each design uses, and no others."""
        designs: list[Params] = [{} for _ in rows]
        for variable in self._space.variables:
            given = [k for k, row in enumerate(rows) if not _is_empty(row, variable)]
            for k in given:
                read = _choice if isinstance(variable, Choice) else _in_range
                designs[k][variable.name] = read(rows[k], variable)  # type: ignore[arg-type]
        in_use = self._in_use(designs)
        for row, design, names in zip(rows, designs, in_use, strict=True):
            if missing := names - design.keys() - self._optional:
                raise ValueError(f"The design {dict(row)} lacks {sorted(missing)}; give each a value.")
        return [
            {name: value for name, value in design.items() if name in names}
            for design, names in zip(designs, in_use, strict=True)
        ]

    def _in_use(self, designs: Sequence[Params]) -> list[set[str]]:
        return [set(design) for design in self._space.decode(self._space.encode(designs))]


def at_fidelity(subject: Subject, output: int, fidelity: Any) -> OutputModel:
    """An output's model under a range, with level 0 standing for that one value."""
    from mfopt._inference.models import OutputModel

    model, span = subject.situation.models[output], subject.campaign.settings.levels.range
    if span is None or not isinstance(model.latent, SupportsDepths):
        raise ValueError(
            "This surrogate does not tell the fidelities of a range apart; ask for the top level."
        )
    data = [replace(model.data[0], usual=float(span.depth(fidelity))), *model.data[1:]]  # type: ignore[call-arg]
    fit = model.learn(data, model.fit.warm_start, frozen=True)
    return OutputModel(fit, data, model.known, subject.top + 1, model.learn)


def chosen_design(subject: Subject, design: Any) -> Params:
    """The user's design, checked; or else the recommendation, or the middle one of a front."""
    model = FittedSurrogate(subject)
    rows = _as_rows(central_choice(subject.campaign) if design is None else design)[0]
    if len(rows) != 1:
        raise ValueError(f"design must be a single design, but holds {len(rows)}.")
    return model._checked(rows)[0]


def _as_rows(designs: Any) -> tuple[list[Mapping[str, Any]], bool]:
    """Designs in any accepted form as mappings, and whether a single one was given."""
    designs = getattr(designs, "params", designs)  # of a trial or a recommendation
    if hasattr(designs, "to_dict"):
        designs = designs.to_dict("records") if hasattr(designs, "columns") else designs.to_dict()
    if isinstance(designs, Mapping):
        return [designs], True
    if isinstance(designs, list | tuple | np.ndarray):
        rows: list[Any] = [getattr(design, "params", design) for design in designs]
        if all(isinstance(row, Mapping) for row in rows):
            return rows, False
        array = np.asarray(designs)
        if array.dtype.kind in "biuf" and array.ndim <= 2:
            named = [{f"x{k}": x for k, x in enumerate(row)} for row in np.atleast_2d(array).tolist()]
            return list(named), array.ndim == 1
    raise TypeError(
        f"Give a dict of parameters, a list of such dicts, or a data frame; got {brief(designs)}."
    )


def _is_empty(row: Mapping[str, Any], variable: Number | Choice) -> bool:
    if variable.name not in row:
        return True
    cell = row[variable.name]
    blank = cell is None or (isinstance(cell, float) and math.isnan(cell))
    return blank and not (isinstance(variable, Choice) and repr(cell) in map(repr, variable.choices))


def _choice(row: Mapping[str, Any], variable: Choice) -> Any:
    try:
        return cells.choice(variable.choices, row[variable.name])
    except ValueError:
        raise ValueError(
            f"{variable.name}={row[variable.name]!r} is not one of the choices {list(variable.choices)}."
        ) from None


def _number(row: Mapping[str, Any], name: str) -> float:
    cell = row.get(name)
    if not isinstance(cell, Real) or not math.isfinite(cell):
        raise ValueError(f"The design {dict(row)} needs a finite number for {name!r}.")
    return float(cell)


def _in_range(row: Mapping[str, Any], variable: Number) -> float:
    number = _number(row, variable.name)
    if variable.log and number <= 0:
        raise ValueError(f"{variable.name}={number!r} must be positive, as the variable has a log scale.")
    if not variable.low <= number <= variable.high:
        warnings.warn(
            f"mfopt: {variable.name} is outside its bounds [{variable.low:g}, {variable.high:g}], where the "
            "model only extrapolates.",
            MFWarning,
            stacklevel=5,
        )
    return round(number) if variable.integer and number.is_integer() else number

"""What a report is about: a study or a result, read into one form."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._engine.session import Session
from mfopt._history.evaluation import Evaluation
from mfopt._report.bands import Band, bands_of, level_name
from mfopt._risk.measures import FailureProbability
from mfopt._util.checks import brief
from mfopt._util.threads import one_thread
from mfopt._util.types import Array, Indices

if TYPE_CHECKING:
    from mfopt._inference.dataset import Dataset
    from mfopt._parts.situation import Situation


@dataclass(frozen=True)
class Subject:
    """A campaign, with what only its host knows.

    An *output* is what one run gives: its values, then its constraints by name. The *objectives* are the
    values themselves or, under `risk=`, measures of them.

    Attributes:
        whole: The campaign, with its runs under way.
        samples: The record of the samples behind a run's risk, by the run's key; None if it has none.
        metric_names: The user's name for each value.
        constraint_cells: Turns a run's constraints into those that the host's `add_evaluations` reads.
        ended: Whether the host will start no further run.
    """

    whole: Session
    samples: Callable[[int], dict[str, Any] | None]
    metric_names: Sequence[str] | None = None
    constraint_cells: Callable[[dict[str, float]], dict[str, float]] = dict
    ended: bool = False

    @cached_property
    def campaign(self) -> Session:
        """The finished runs alone."""
        finished = [run for run in self.whole.evaluations if run.state != "pending"]
        return replace(self.whole, evaluations=finished)

    @property
    def top(self) -> int:
        return self.whole.settings.levels.top

    @cached_property
    def spent(self) -> Array:
        """The cost so far, after each finished run."""
        return np.cumsum(self.campaign.ledger.charges)

    @property
    def has_model(self) -> bool:
        return bool(np.isfinite(self._data.values).any(axis=0).all())

    @cached_property
    def situation(self) -> Situation:
        """The engine's view of the finished runs, with its models fitted."""
        from mfopt._parts.situation import Situation

        self.require_success()
        if not self.campaign.space.variables:
            raise ValueError("The evaluations have no parameters, so there is nothing to model.")
        if not self.has_model:
            raise ValueError(
                "No evaluation in today's space has given every objective, so there is nothing to model."
            )
        situation = Situation(self.campaign, self.campaign.strategy)
        with one_thread():
            _ = situation.models
        return situation

    def succeeded(self, level: int | None = None) -> list[Evaluation]:
        """The evaluations that gave results, although some of their outputs may be NaN."""
        runs = self.campaign.evaluations
        return [
            run
            for run in runs
            if run.measured and level in (None, run.level) and not self.campaign.has_failed(run)
        ]

    @cached_property
    def answer_keys(self) -> set[int]:
        return {run.key for run in self.campaign.answers}

    def require_success(self) -> None:
        if not self.succeeded():
            raise ValueError("No evaluation has succeeded yet, so there is nothing to show.")

    def require_answer(self) -> None:
        if not self.answer_keys:
            where = f" at the level {self.level_name(self.top)!r}" if self.top else ""
            how = " with every output, in today's space" if self.succeeded(self.top) else ""
            raise ValueError(f"No evaluation{where} has succeeded yet{how}, so there is nothing to show.")

    def level_name(self, level: int) -> str:
        return level_name(self.whole.settings.levels, level)

    @cached_property
    def bands(self) -> list[Band]:
        return bands_of(self.whole)

    def band_of(self, runs: Sequence[Evaluation]) -> Indices:
        """Each evaluation's place in `bands`."""
        places = {label: k for k, band in enumerate(self.bands) for label in band.labels}
        return np.array([places[self.whole.settings.levels.label(run)] for run in runs], dtype=int)

    @cached_property
    def value_columns(self) -> list[str]:
        count = len(self.whole.maximize)
        return ["value"] if count == 1 else [f"value_{index}" for index in range(count)]

    @cached_property
    def output_names(self) -> list[str]:
        """What to call each output in a report."""
        values = self.metric_names or self.value_columns
        record = next((self.samples(run.key) for run in reversed(self.succeeded())), None)
        if record and not self.metric_names:
            values = [risk_name(one["measure"], one["output"]) for one in record["measures"][: len(values)]]
        return [*values, *map(constraint_name, self._constraints)]

    def output_index(self, output: int | str) -> int:
        """`output` is a value's index, a constraint's name, or a name from the history or a report."""
        count = len(self.whole.maximize)
        if isinstance(output, Integral) and 0 <= int(output) < count:
            return int(output)
        columns = [*self.value_columns, *map(constraint_column, self._constraints)]
        for names in ([*[None] * count, *self._constraints], columns, self.output_names):
            if isinstance(output, str) and output in names:
                return names.index(output)
        raise ValueError(
            f"output={output!r} is unknown; give an objective's index, one of {list(range(count))}, or a "
            f"constraint's name, one of {self._constraints}."
        )

    @cached_property
    def objectives(self) -> list[tuple[str, bool]]:
        """Each objective's name, and whether it is maximised."""
        maximize, robustness, names = self.whole.maximize, self.whole.settings.robustness, self.output_names
        if robustness is None:
            return list(zip(names[: len(maximize)], maximize, strict=True))
        return [
            (risk_name(measure, names[k]), maximize[k] and not isinstance(measure, FailureProbability))
            for measure, k in robustness.objectives(len(maximize))
        ]

    @cached_property
    def signs(self) -> Array:
        """What turns each objective into one to minimise."""
        return np.array([-1.0 if maximize else 1.0 for _, maximize in self.objectives])

    @cached_property
    def _data(self) -> Dataset:
        from mfopt._inference.dataset import Dataset

        return Dataset(self.campaign)

    @property
    def _constraints(self) -> list[str]:
        return self._data.constraints


@singledispatch
def subject_of(run: Any) -> Subject:
    """Each host registers its own types."""
    raise TypeError(
        f"Expected an optuna.Study, or the result of minimize with an MFAlgorithm; got {brief(run)}."
    )


def constraint_column(name: str) -> str:
    return f"constraint_{name}"


def constraint_name(name: str) -> str:
    """A limit on a risk already reads as a constraint."""
    return limit_name(name) if "<=" in name else f"constraint {name}"


def limit_name(name: str) -> str:
    """A constraint's name with its measure, if any, shortened. The user's own words stay as they are."""
    return re.sub(r"^\w+\(.*?\)(?= of .* <= )", lambda measure: measure_name(measure[0]), name)


def measure_name(measure: object) -> str:
    """A measure as a user writes it, without keywords or empty brackets."""
    return re.sub(r"(?<=\()\w+=|\(\)|, buffered=False", "", str(measure))


def risk_name(measure: object, output: str) -> str:
    return f"{measure_name(measure)} of {output_title(output)}"


def output_title(name: str) -> str:
    """A simulator that returns a sequence names its outputs by bare numbers."""
    return f"output {name}" if name.isdigit() else name

"""The simulations of one design, kept as they arrive."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, as_completed
from functools import partial
from typing import Any

import numpy as np

from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.measures import FailureProbability
from mfopt._risk.sampled.outputs import RiskTargets, named_outputs
from mfopt._risk.sampled.points import SamplePoints
from mfopt._util.checks import brief
from mfopt._util.types import Array

Simulation = Callable[[dict[str, float]], Any]


class Batch:
    """Runs a design at the sample points, until all are done or one fails.

    A failing simulation is recorded, not raised. Outputs that do not match the targets are an
    error in the script, and are raised.

    Attributes:
        failure: Why the design failed, or None.
        exception: What the simulator raised, if that is why.
    """

    def __init__(self, inputs: UncertainInputs, points: SamplePoints, targets: RiskTargets) -> None:
        self.failure: str | None = None
        self.exception: Exception | None = None
        self.columns: list[int] = []
        self._points, self._targets = points, targets
        self._scenarios = [inputs.named(row) for row in points.values.tolist()]
        self._output_names: list[str] = []
        self._results: dict[int, dict[str, float]] = {}

    def __len__(self) -> int:
        return len(self._scenarios)

    def run(self, simulate: Simulation, executor: Executor | None = None, stop: int | None = None) -> None:
        """Simulate at those of the first `stop` points that have not been run."""
        indices = [i for i in range(len(self))[:stop] if i not in self._results]
        if executor is not None and self.failure is None:
            self._run_on(executor, simulate, indices)
            return
        for index in indices:
            if self.failure is None:
                self._take(index, partial(simulate, dict(self._scenarios[index])))

    def responses(self, column: int) -> Array:
        name = self._output_names[column]
        return np.array([self._results[index][name] for index in range(len(self))])

    def record(self) -> dict[str, Any]:
        """The samples run so far and their probabilities, as strict JSON: None stands for a failed output."""
        done = sorted(self._results)

        def output(index: int, name: str) -> float | None:
            value = self._results[index].get(name, math.nan)
            return value if math.isfinite(value) else None

        targets = self._targets
        limits = [*[None] * targets.n_objectives, *(limit.limit for limit in targets.limits)]
        return {
            "inputs": {name: [self._scenarios[i][name] for i in done] for name in self._scenarios[0]},
            "outputs": {name: [output(i, name) for i in done] for name in self._output_names},
            "weights": self._points.weights[done].tolist(),
            # Objectives, then limits, for the plots. Empty until a sample has named the outputs.
            "measures": [
                {"measure": str(measure), "tail": measure.tail, "output": self._output_names[k], "limit": cap}
                | ({"threshold": measure.threshold} if isinstance(measure, FailureProbability) else {})
                for measure, k, cap in zip(targets.measures, self.columns, limits, strict=False)
            ],
        }

    def _run_on(self, executor: Executor, simulate: Simulation, indices: Iterable[int]) -> None:
        waiting: dict[Future[Any], int] = {}
        try:
            for index in indices:
                waiting[executor.submit(simulate, dict(self._scenarios[index]))] = index
            for future in as_completed(waiting):
                self._take(waiting.pop(future), future.result)
                if self.failure is not None:
                    break
        finally:
            begun = [future for future in waiting if not future.cancel()]
        # Those that could not be cancelled are being paid for.
        for future in begun:
            self._take(waiting[future], future.result)

    def _take(self, index: int, result: Callable[[], Any]) -> None:
        where = f"at u={self._scenarios[index]}"
        try:
            returned = result()
        except Exception as exception:
            self._results[index] = {}
            if self.failure is None:
                self.failure, self.exception = f"simulate raised {exception!r} {where}", exception
            return
        outputs = self._results[index] = named_outputs(returned)
        if not all(map(math.isfinite, outputs.values())):
            self.failure = self.failure or f"simulate returned {brief(returned)} {where}"
            # A bare NaN may stand for a whole set of outputs.
            if list(outputs) == ["value"]:
                return
        if not self._output_names:
            self._output_names = list(outputs)
            self.columns = self._targets.columns(self._output_names)
        elif outputs.keys() != set(self._output_names):
            raise ValueError(
                f"simulate returned the outputs {list(outputs)} {where}, but {self._output_names} before; "
                "return the same ones every time."
            )

"""Sampled risk as both hosts use it: checked options, a batch of samples a design, and its estimates."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from numbers import Integral
from typing import Any

import numpy as np

from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.measures import FailureProbability, RiskLimit, warn_of_thin_tails
from mfopt._risk.sampled.batch import Batch
from mfopt._risk.sampled.estimator import RiskEstimator
from mfopt._risk.sampled.outputs import Risk, RiskTargets
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner
from mfopt._util.limits import check_size
from mfopt._util.pickles import check_format
from mfopt._util.types import Array

SampleCounts = int | Mapping[Any, int]

_FORMAT = 2  # Format 1 had no number, and pickled this class itself.


class RiskAnalysis:
    """The arguments are those of `optuna_mf.risk_objective`."""

    def __init__(
        self,
        simulate: Callable[..., Any],
        *,
        uncertain: Any,
        risk: Risk,
        n_samples: SampleCounts,
        limits: Sequence[RiskLimit],
        executor: Executor | None,
        seed: int,
    ) -> None:
        if not callable(simulate):
            raise TypeError(f"simulate must be a function, got {brief(simulate)}.")
        if not _is_count(seed):
            raise ValueError(f"seed must be a whole number, 0 or more, got {brief(seed)}.")
        self.inputs = UncertainInputs(uncertain)
        self.targets = RiskTargets(risk, limits)
        warn_of_thin_tails([*self.targets.measures, *self.targets.limits])
        self._n_samples = _checked_counts(n_samples, self.inputs)
        self.executor = checked_executor(executor, simulate)
        self._had_executor = executor is not None
        self._seed = int(seed)
        self._estimators: dict[int, RiskEstimator] = {}
        self.warn = Warner()

    def dump(self) -> dict[str, Any]:
        """What a pickle holds of this: the options, in public classes. An executor does not survive."""
        options: dict[str, Any] = {
            "uncertain": self.inputs.spec,
            "risk": self.targets.risk,
            "limits": list(self.targets.limits),
        }
        options |= {"n_samples": self._n_samples, "seed": self._seed}
        return {
            "format": _FORMAT,
            "options": options,
            "had_executor": self._had_executor,
            "warned": self.warn.given,
        }

    @classmethod
    def load(cls, simulate: Callable[..., Any], stored: "dict[str, Any] | RiskAnalysis") -> "RiskAnalysis":
        if isinstance(stored, RiskAnalysis):
            return stored
        check_format("risk objective", stored["format"], _FORMAT)
        analysis = cls(simulate, executor=None, **stored["options"])
        analysis._had_executor, analysis.warn = stored["had_executor"], Warner(stored["warned"])
        return analysis

    def use(self, executor: Executor | None, simulate: Callable[..., Any]) -> None:
        """Run the samples of `simulate` on another executor."""
        self.executor = checked_executor(executor, simulate)

    def check_directions(self, maximize: Sequence[bool]) -> None:
        for measure, up in zip(self.targets.measures, maximize, strict=False):
            if up and isinstance(measure, FailureProbability):
                raise ValueError(
                    f"This study would maximise {measure}. Give it the direction 'minimize'; if low outcomes "
                    "are the failures, negate the output and the threshold."
                )

    def check_levels(self, labels: Sequence[Any]) -> None:
        """Raise unless an `n_samples` mapping has exactly these levels."""
        if isinstance(self._n_samples, dict) and labels and set(labels) != set(self._n_samples):
            raise ValueError(
                f"n_samples has the levels {list(self._n_samples)}, but the fidelities are {list(labels)}; "
                "give a number for each of these, or one number for all."
            )

    def count(self, level: Any) -> int:
        """The number of samples at a level; None stands for the last one."""
        if not isinstance(self._n_samples, dict):
            return self._n_samples
        if level is None:
            return list(self._n_samples.values())[-1]
        if level not in self._n_samples:
            raise ValueError(f"n_samples has the levels {list(self._n_samples)} but not {level!r}; add it.")
        return self._n_samples[level]

    def batch(self, level: Any) -> Batch:
        """An empty batch at the points that every design of this level is simulated at."""
        if self._had_executor and self.executor is None:
            self.warn("executor", "An executor does not survive pickling, so samples now run one by one.")
        points, cases = self._estimator(self.count(level)).points, self.inputs.cases
        if (
            cases
            and len(np.unique(points.values[:, cases.columns], axis=0)) < len(cases.values)
            and self.inputs.distributions
        ):
            self.warn(
                "missed case",
                f"{len(points.values)} samples miss some values of the discrete inputs, whose outcomes are "
                "then only extrapolated. Raise n_samples, or give risk= to the sampler or algorithm, which "
                "runs every case.",
            )
        return Batch(self.inputs, points, self.targets)

    def estimate(self, batch: Batch, maximize: Sequence[bool]) -> tuple[Array, Array]:
        """The objectives, then each limit's excess, and their standard errors; NaN for a failed batch."""
        measures, n_objectives = self.targets.measures, self.targets.n_objectives
        values, errors = np.full((2, len(measures)), np.nan)
        if batch.failure is not None:
            return values, errors
        requests = list(zip(measures, [*maximize, *[False] * len(self.targets.limits)], strict=True))
        estimator = self._estimator(len(batch))
        for column in set(batch.columns):
            rows = [row for row, used in enumerate(batch.columns) if used == column]
            estimates = estimator.estimate(batch.responses(column), [requests[row] for row in rows])
            values[rows], errors[rows] = [e.value for e in estimates], [e.error for e in estimates]
            if estimates[0].misfit is not None:
                self.warn(
                    "misfit",
                    f"Polynomial chaos does not fit output {column} of a design (cross-validation error "
                    f"{estimates[0].misfit:.1%} of the variance): it has a kink, a jump or noise, or "
                    f"{len(batch)} samples are too few. Such designs use plain sampling; if their "
                    "risk_error is too large, raise n_samples.",
                )
        values[n_objectives:] -= [limit.limit for limit in self.targets.limits]
        return values, errors

    def _estimator(self, n: int) -> RiskEstimator:
        if self.inputs.table is not None:
            n = min(n, len(self.inputs.table))
        if n not in self._estimators:
            tail = min((limit.tail or 1.0 for limit in self.targets.limits), default=1.0)
            self._estimators[n] = RiskEstimator(self.inputs, n, self.targets.measures, self._seed, tail)
        return self._estimators[n]

    def __deepcopy__(self, memo: dict[int, Any]) -> "RiskAnalysis":
        # Copies share the executor, the estimators and the warnings given: pymoo makes one each generation.
        copy = object.__new__(RiskAnalysis)
        copy.__dict__.update(self.__dict__)
        return copy

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"warn": Warner(state.pop("_warned", ()))} | state)


def checked_executor(executor: Executor | None, simulate: Callable[..., Any]) -> Executor | None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {brief(executor)}; "
            "for Dask, pass client.get_executor()."
        )
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(simulate)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"simulate cannot be sent to the executor's processes ({error}); "
                "define it at the top level of a module."
            ) from None
    return executor


def _checked_counts(n_samples: SampleCounts, inputs: UncertainInputs) -> int | dict[Any, int]:
    least = len(inputs.names) + 2
    if inputs.table is not None:
        least = 1 if inputs.summed(0) else min(least, len(inputs.table))

    def checked(n: Any, label: str) -> int:
        if not _is_count(n) or n < least:
            raise ValueError(
                f"{label} must be a whole number, at least {least} for {len(inputs.names)} uncertain "
                f"input(s) so that a linear fit can be cross-validated, got {brief(n)}."
            )
        check_size("samples", n)
        return int(n)

    if isinstance(n_samples, Mapping) and n_samples:
        return {level: checked(n, f"n_samples[{level!r}]") for level, n in n_samples.items()}
    return checked(n_samples, "n_samples")


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0

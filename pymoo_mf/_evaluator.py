"""Evaluating individuals that each have their own level, so that a crash costs only the one."""

from __future__ import annotations

import copy
import inspect
import time
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import LoopedElementwiseEvaluation

FORWARDED = ("fidelity", "uncertain", "previous")  # from an individual to the problem's keyword arguments


class FidelityEvaluator(Evaluator):
    """Sets `seconds` on each individual and, where the problem raised, `error` and NaN outputs."""

    def _eval(self, problem: Any, pop: Any, evaluate_values_of: list[str], **kwargs: Any) -> None:
        runner = problem.elementwise_runner if problem.elementwise else LoopedElementwiseEvaluation()
        jobs = [(one.X, {key: one.get(key) for key in FORWARDED if one.has(key)}) for one in pop]
        if any(forwarded for _, forwarded in jobs):
            enable_kwargs(problem, required=False)
        if isinstance(runner, LoopedElementwiseEvaluation):
            # Lazily, so that an interrupt keeps the results so far.
            outs: Iterable[dict[str, Any]] = map(_Job(problem, evaluate_values_of, kwargs), jobs)
        else:
            outs = _in_parallel(runner, _Job(_serial(problem), evaluate_values_of, {}), jobs)
        for individual, out in zip(pop, outs, strict=True):
            for key, value in out.items():
                individual.set(key, value)
            individual.evaluated.update(out)


def enable_kwargs(problem: Any, *, required: bool) -> None:
    """pymoo drops the keyword arguments of a problem that has not asked for them."""
    parameters = inspect.signature(problem._evaluate).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        problem.requires_kwargs = True
    elif required:
        raise TypeError(
            f"{problem.name()}._evaluate takes no **kwargs, so it cannot be told its fidelity or its uncertain "
            "inputs. Define it as _evaluate(self, x, out, *args, **kwargs)."
        )


def evaluate_one(problem: Any, x: Any, **kwargs: Any) -> dict[str, Any]:
    """All outputs of one design, computed in this process."""
    row = np.array([copy.copy(x)], dtype=object if isinstance(x, dict) else None)
    outs = _serial(problem).evaluate(row, return_as_dictionary=True, **kwargs)
    return {key: value[0] if np.ndim(value) else value for key, value in outs.items()}


def _serial(problem: Any) -> Any:
    if not isinstance(problem.elementwise_runner, LoopedElementwiseEvaluation):
        # Not `copy.copy`, which would drop what the problem excludes from serialization.
        problem, attributes = object.__new__(type(problem)), problem.__dict__
        problem.__dict__.update(attributes, elementwise_runner=LoopedElementwiseEvaluation())
    return problem


@dataclass
class _Job:
    problem: Any
    wanted: list[str]
    kwargs: dict[str, Any]

    def __call__(self, job: tuple[Any, dict[str, Any]]) -> dict[str, Any]:
        x, forwarded = job
        start = time.perf_counter()
        try:
            out = evaluate_one(self.problem, x, return_values_of=self.wanted, **self.kwargs, **forwarded)
        except Exception:  # A simulator can raise anything; the algorithm reports it.
            out = self.failure(traceback.format_exc())
        return out | {"seconds": time.perf_counter() - start}

    def failure(self, error: str) -> dict[str, Any]:
        sizes = {"F": self.problem.n_obj, "G": self.problem.n_ieq_constr, "H": self.problem.n_eq_constr}
        return {key: np.full(size, np.nan) for key, size in sizes.items()} | {"error": error}


def _in_parallel(runner: Any, job: _Job, jobs: list[Any]) -> list[dict[str, Any]]:
    """A job that keeps killing its worker makes Dask raise for the whole batch, so Dask's are collected singly."""
    client = getattr(runner, "client", None)
    if not hasattr(client, "submit"):
        return runner(job, jobs)
    outs = []
    for future in [client.submit(job, item, pure=False) for item in jobs]:  # type: ignore[union-attr]
        error = future.exception()
        outs.append(future.result() if error is None else job.failure(repr(error)))
    return outs
